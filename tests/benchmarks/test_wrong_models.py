import random
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from adapters.simulation.plant.faults import Disturbances
from adapters.simulation.plant.simulated import SimulatedPlant
from benchmarks.wrong_models import Result, campaign_site, outside_band, verdicts
from benchmarks.wrong_plants import Errors, draw_errors, real_demand, true_plant
from optimizer.system.clock import DAY, HOUR
from tests.controller.rig import START

ZONES = {"R": ("town",), "W": ("hill",)}


@pytest.fixture(scope="module")
def hill():
    return campaign_site("hill")


def ran(site, seconds, **disturbances):
    plant = SimulatedPlant(site, START, Disturbances(**disturbances), groups=ZONES)
    plant.advance_to(START + seconds)
    return plant.log


def test_a_true_plant_has_the_errors_even_where_pumps_share_a_curve(hill):
    plant = true_plant(hill, Errors({"R": 0.7}, {"P1": 1.3}, 0.8, {"W": 0.5}))
    assert plant.tanks["R"].m3_per_level == pytest.approx(0.7 * hill.system.network.tanks["R"].m3_per_level, 1e-4)
    assert [plant.pumps[name].head_curve[0][0] for name in ("P1", "P2")] == pytest.approx([169, 130])
    assert "rising d1 R 3000 450 96 " in plant.text
    assert ran(hill, HOUR, plant=plant).demand["W"] == pytest.approx(ran(hill, HOUR).demand["W"] / 2)


def test_moving_demand_keeps_the_total(hill):
    shares = draw_errors(hill, random.Random(0)).demands
    assert 0.5 <= min(shares.values()) < 1
    assert 60 * shares["R"] + 20 * shares["W"] == pytest.approx(80)


def test_a_district_s_shape_replaces_the_pattern_on_the_local_clock_and_at_the_zone_s_mean(hill):
    hours = pd.date_range("2022-05-01", periods=21 * 24, freq="h", tz="Europe/Rome")
    shape = np.where(hours.hour == 9, 25.0, 1.0)
    inflows = pd.DataFrame({"A": shape, "B": 3 * shape, "never read": np.nan}, hours)
    drawn = ran(hill, DAY, demand=real_demand(hill, inflows, START, random.Random(0))).demand["W"]
    assert hill.system.clock.local(START + 60 * int(drawn.argmax())).hour == 9
    assert drawn.max() == pytest.approx(25 * drawn.min(), 0.001)
    assert drawn.mean() == pytest.approx(ran(hill, DAY).demand["W"].mean(), 0.001)


def test_an_excursion_is_a_share_of_the_tank_s_height(hill):
    log = SimulatedPlant(hill, START, levels={"W": 0.5}).log
    assert outside_band(log) == (pytest.approx(0.1), "W low")


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, [True, True, True]),
        ({"in_control": 0.96}, [False, True, True]),
        ({"outside": 0.06}, [True, False, True]),
        ({"saving": 8.4}, [True, True, False]),
    ],
)
def test_each_verdict_fails_by_itself(change, expected):
    right = Result(in_control=1.0, saving=10.0, local_cost=100.0, outside=0.0, worst_tank="", alarms={})
    assert [kept for kept, _ in verdicts([(replace(right, **change), right)])] == expected
