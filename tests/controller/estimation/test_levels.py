"""Transmitters that are slow, coarse, noisy or stuck."""

import random

import pytest

from adapters.simulation.plant.faults import Disturbances, Plc
from controller.estimation.estimate import Corrections, Diagnosis
from optimizer.system.clock import HOUR
from tests.controller.estimation.watching import Watching
from tests.controller.hill import at, hill_site


def watched(misread=None, hours=6, **how):
    return Watching(hill_site(), at(7), misread=misread, **how).run(hours)


def anything(diagnosis):
    return diagnosis != Diagnosis()


@pytest.mark.parametrize("seed", range(3))
def test_a_stuck_level_with_flicker_on_it_is_found(seed):
    noise = random.Random(seed)

    def flicker(levels, seconds):
        return levels | ({"W": 3.6 + noise.uniform(-0.002, 0.002)} if seconds >= 0.8 * HOUR else {})

    assert 1.1 < watched(flicker, hours=2).first(lambda diagnosis: "stuck" in diagnosis.doubted.get("W", "")) < 1.8


@pytest.mark.parametrize("minutes", [5, 30, 60])
def test_a_level_that_is_reported_seldom_is_moved_on_between_reports(minutes):
    watching = watched(disturbances=Disturbances(plc=Plc(report_every=60 * minutes)))
    assert watching.first(anything) is None and max(watching.level_errors) < 0.1


def test_a_level_in_whole_per_cent_is_ordinary():
    assert watched(lambda levels, _: {k: round(level * 20) / 20 for k, level in levels.items()}).first(anything) is None


@pytest.mark.parametrize(("metres", "poll"), [(0.05, 60), (0.12, 300)])
def test_waves_are_no_fault_and_no_error_of_the_model(metres, poll):
    noise = random.Random(0)

    def waves(levels, _):
        return {name: level + noise.gauss(0, metres) for name, level in levels.items()}

    watching = watched(waves, hours=12, poll=poll)
    assert watching.first(anything) is None and watching.estimator.estimate.corrections == Corrections()


def test_a_switch_whose_time_a_slow_poll_leaves_unknown_is_no_fault():
    assert watched(hours=24, poll=900).first(anything) is None
