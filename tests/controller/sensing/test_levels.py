"""One transmitter, held against a water balance that says its tank drains by a metre an hour."""

import random

import pytest

from controller.sensing.levels import LevelCheck, Trend
from optimizer.system.clock import HOUR
from optimizer.system.network import Tank

TANK = Tank(1, 0.0, 0.0, 5.0, 3.0, (0.0, 5.0), (0.0, 2500.0))
DRAINING = Trend(-1 / HOUR, 0.45 / HOUR)


def first_fault(reading, hours=3, poll=10):
    check = LevelCheck(TANK, believe_after=120)
    for moment in range(0, hours * HOUR, poll):
        if check.fault(reading(moment), moment, DRAINING):
            return moment
        assert check.level == pytest.approx(3 - moment / HOUR, abs=0.03) or reading(HOUR) > 3.003
    return None


@pytest.mark.parametrize("seed", range(5))
def test_a_stuck_level_with_noise_on_it_is_found_and_meanwhile_moved_on_by_the_balance(seed):
    noise = random.Random(seed)
    assert 20 * 60 < first_fault(lambda moment: 3 + noise.uniform(-0.002, 0.002)) < 22 * 60


def test_a_level_that_creeps_is_alive_although_the_model_is_wrong_about_it():
    assert first_fault(lambda moment: 3 + 0.004 * moment / HOUR) is None


@pytest.mark.parametrize("minutes", [5, 30, 60])
def test_a_level_that_is_reported_seldom_is_moved_on_between_reports(minutes):
    assert first_fault(lambda moment: 3 - moment // (60 * minutes) * minutes / 60) is None


def test_a_level_in_whole_per_cent_is_ordinary():
    assert first_fault(lambda moment: round((3 - moment / HOUR) * 20) / 20, hours=2) is None
