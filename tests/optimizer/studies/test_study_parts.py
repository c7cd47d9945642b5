import re

import numpy as np
import pytest

from adapters.inputs.site.load import load_site
from optimizer.search.genetic import Member
from optimizer.studies.evolving import Shortlist
from optimizer.studies.kernels.trigger_day import BELOW
from optimizer.studies.pattern_search import POINT, SMALLEST_STEP, STEP, hooke_jeeves
from optimizer.studies.trigger_engine import TriggerEngine
from optimizer.studies.trigger_rules import pump_tanks, tariff_periods
from optimizer.studies.trigger_search import TriggerSearch
from optimizer.system.clock import HOUR, DailyWindow
from optimizer.system.situation import Situation

MONDAY = 1_767_571_200.0


def periods(make_site, prices, most):
    tables = "".join(f'[[tariff.periods]]\nfrom = "{a}"\nto = "{b}"\nprice = {price}\n' for a, b, price in prices)
    return list(tariff_periods(make_site(f"[tariff]\nprice = 0.2\n{tables}").system, MONDAY + 7 * HOUR, most))


def test_a_flat_tariff_has_one_period(make_site):
    assert periods(make_site, [], 4) == [DailyWindow(0, 0)]


def test_when_there_are_too_many_periods_those_nearest_in_price_are_joined(make_site):
    prices = [("23:00", "06:00", 0.05), ("16:00", "19:00", 0.21)]
    assert [window.begin / HOUR for window in periods(make_site, prices, 4)] == [6, 16, 19, 23]
    assert periods(make_site, prices, 2) == [DailyWindow(6 * HOUR, 23 * HOUR), DailyWindow(23 * HOUR, 6 * HOUR)]
    assert periods(make_site, prices, 1) == [DailyWindow(0, 0)]


def test_a_pump_follows_the_tank_that_the_site_names_or_else_the_one_that_its_controls_watch(make_site):
    system = make_site().system
    assert pump_tanks(system, {}) == {"pmp1": "t5", "pmp2": "t5", "pmp6": "t6"}
    assert pump_tanks(system, {"pmp2": "t6"})["pmp2"] == "t6"


def test_with_no_controls_a_station_that_feeds_two_tanks_gives_each_a_pump(write_site):
    model = write_site().with_name("van_zyl.inp")
    model.write_text(re.sub(r"\[CONTROLS\][^[]*", "", model.read_text()))
    system = load_site(model).system
    assert pump_tanks(system, {}) == {"pmp1": "t5", "pmp2": "t6", "pmp6": "t6"}


def test_the_shortlist_puts_what_keeps_the_limits_first_and_holds_nothing_twice():
    shortlist = Shortlist(3, np.ones(1))
    for gene, cost, breach in [(1, 5.0, 2.0), (2, 9.0, 0.0), (2, 9.0, 0.0), (3, 1.0, 0.1), (4, 8.0, 0.0)]:
        shortlist.offer(Member(np.array([gene]), cost, np.array([breach])))
    assert [member.genome[0] for member in shortlist.members] == [4, 2, 3] and shortlist.cost == 8


def test_hooke_and_jeeves_follows_a_narrow_valley():
    space = np.zeros((4, 2))
    space[STEP], space[SMALLEST_STEP] = 1, 1e-4

    made = hooke_jeeves(lambda _, p: 50 * (p[0] - p[1]) ** 2 + (p[0] + p[1] - 6) ** 2)(None, space, 2000)

    assert space[POINT] == pytest.approx([3, 3], abs=0.01)
    assert made < 2000


def test_trigger_levels_are_charged_for_their_starts_and_held_to_the_reserve(make_site):
    def play(tables):
        tank_of = {"pmp1": "t5", "pmp2": "t5", "pmp6": "t6"}
        search = TriggerSearch(make_site(tables).system, Situation(MONDAY), tank_of, {DailyWindow(0, 0): 0.1})
        return TriggerEngine(search.rough(), search.template).play(np.array([[[2.0, 4.0]]] * 3))

    (cost, free), (worn, reserved) = play(""), play('[pump_defaults]\nstart_cost = 2\n[tank_defaults]\nreserve = "6h"')
    assert worn - cost == pytest.approx(free.switch_counts.sum()) and worn > cost
    assert not free.tanks[BELOW].any() and reserved.tanks[BELOW].any()
