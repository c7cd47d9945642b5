import random

import numpy as np
import pytest

from controller.estimation.learner import DemandHour, Learner

WEEK = 7 * 24


def cell(hour):
    """Hour 0 begins a Monday."""
    return max(hour // 24 % 7 - 4, 0) * 24 + hour % 24


def taught(ratios):
    learner = Learner()
    learner.learn([DemandHour(hour, cell(hour), 10.0, 10.0 * ratio, 10.0) for hour, ratio in enumerate(ratios)])
    return learner


def day_ahead(ratios):
    learner = taught(ratios)
    return np.array([learner.factor(hour, cell(hour)) for hour in range(len(ratios), len(ratios) + 24)])


def test_a_steady_bias_is_learnt_within_hours_of_a_cold_start():
    assert day_ahead([1.2] * 4) == pytest.approx(1.2, abs=0.05)


@pytest.mark.parametrize("hours", [24, 48, WEEK, 6 * WEEK])
def test_independent_noise_is_not_chased(hours):
    draw = random.Random(0)
    misses = [day_ahead([draw.gauss(1, 0.1) for _ in range(hours)]) - 1 for _ in range(10)]
    assert np.sqrt(np.mean(np.square(misses))) < 0.03


def test_a_change_in_the_weather_outweighs_the_weeks_before_it():
    assert day_ahead([1.0] * 5 * WEEK + [1.2] * 72) == pytest.approx(1.2, abs=0.04)


def test_a_habit_of_one_weekday_is_learnt():
    monday = day_ahead([1.3 if hour % WEEK in (9, 10) else 1.0 for hour in range(6 * WEEK)])
    assert monday[9] > 1.2
    assert monday[15] == pytest.approx(1, abs=0.02)


def test_a_zone_that_draws_just_what_the_model_says_keeps_its_factor():
    assert day_ahead([1.0] * 30) == pytest.approx(1)
    assert day_ahead([1.0]) == pytest.approx(1)
