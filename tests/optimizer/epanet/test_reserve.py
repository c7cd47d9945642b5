"""Hours of supply and reserve levels, against sums by hand on the hill site, and on van Zyl's two joined tanks."""

import math

import pytest

from optimizer.epanet.reserve import PowerCut
from optimizer.system.clock import HOUR
from optimizer.system.situation import DemandForecast
from tests.controller.hill import at, hill_site

TOWER_M2 = math.pi * 6**2
MORNING_M3 = 0.020 * HOUR * (1.35 + 1.6 + 1.45 + 1.15)  # what the hill draws from 06:00 to 10:00


def test_a_tank_lasts_until_its_customers_have_drawn_it_dry():
    hours = PowerCut(hill_site().system).hours_of_supply(at(6), {"W": MORNING_M3 / TOWER_M2}, longest=6 * HOUR)

    assert hours == {"R": math.inf, "W": pytest.approx(4, abs=0.01)}


@pytest.mark.parametrize("factor", [1.0, 1.2])
def test_a_reserve_is_what_the_forecast_draws_in_its_hours(factor):
    cut = PowerCut(hill_site(tanks={"W": {"reserve": "4h"}}).system)
    demand = DemandForecast({"hill": ("hill",)}, at(0), HOUR, {"hill": (factor,)})

    (_, night), (reservoir, morning) = cut.reserve_levels([at(0), at(6)], demand)

    assert reservoir == -math.inf
    assert morning == pytest.approx(factor * MORNING_M3 / TOWER_M2 + 0.05, rel=0.003)
    assert night < morning / 2


def test_a_reserve_that_a_tank_cannot_hold_lies_above_its_top():
    cut = PowerCut(hill_site(tanks={"W": {"reserve": "12h"}}).system)

    assert cut.reserve_levels([at(6)])[0, 1] > 5


@pytest.mark.parametrize("hour", [1, 5.5, 16])
def test_tanks_that_share_a_zone_both_last_from_their_reserve_levels_and_not_much_longer(make_site, hour):
    system = make_site('[tank_defaults]\nreserve = "4h"').system
    cut = PowerCut(system)

    levels = dict(zip(system.tanks, cut.reserve_levels([at(hour)])[0], strict=True))

    assert all(4 <= hours < 4.5 for hours in cut.hours_of_supply(at(hour), levels).values())
