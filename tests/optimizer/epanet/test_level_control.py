"""Level control, as the stepper follows it and as it is written into a model."""

from itertools import pairwise

import pytest

from optimizer.epanet.alterations import as_it_stands
from optimizer.epanet.timeline import Stepper
from optimizer.system import codes as en
from optimizer.system.clock import DAY, HOUR
from optimizer.system.situation import Situation
from optimizer.system.triggers import LevelControl, TriggerLevels
from tests.optimizer.conftest import SEVEN

FILLS_AT_NIGHT = LevelControl("t6", (TriggerLevels(0, 9.3, 9.8), TriggerLevels(7 * HOUR, 6.0, 7.0)), speed=0.98)


def booster_s_day(network, **options):
    """The model time, t6's level and pmp6's command at each solution. The model's time zero is 07:00."""
    stepper = Stepper(network, 900, on_levels={"pmp6": FILLS_AT_NIGHT}, **options)
    stepper.start(0, {"t6": 8.0}, {"pmp6": en.SET_CLOSED})
    return [(time, stepper.levels()["t6"], stepper.command("pmp6")) for time, _ in stepper.run(DAY)]


def test_a_pump_switches_at_the_very_level_of_each_period_and_runs_at_its_speed(planner_for):
    day = booster_s_day(planner_for().system.network)

    switches = [after for before, after in pairwise(day) if before[2] != after[2]]
    (_, started, speed), (_, stopped, _) = switches[:2]
    assert (started, stopped, speed) == pytest.approx((6.0, 7.0, 0.98), abs=1e-3)
    assert {command for time, _, command in day if time == 17 * HOUR} == {0.98}


def test_a_driven_pump_ignores_its_level_control(planner_for):
    day = booster_s_day(planner_for().system.network, driven=["pmp6"])

    assert {command for _, _, command in day} == {en.SET_CLOSED}


def test_a_pump_that_is_handed_back_is_modelled_at_a_speed_that_its_drive_allows(planner_for):
    system = planner_for("[pumps.pmp6]\nspeed = [0.7, 0.9]", edits={"LINK pmp6": ";LINK pmp6"}).system

    altered, _ = as_it_stands(system, Situation(SEVEN, local=frozenset({"pmp6"})))

    commands = [control.command for control in altered.network.controls.simple if control.link == "pmp6"]
    assert commands == [0.9, en.SET_CLOSED]
