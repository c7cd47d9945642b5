from dataclasses import replace

import pytest

from adapters.store.sqlite import SqliteStore
from controller.configuration import Configuration, Mode, Settings
from controller.operator import commands
from controller.operator.journal import Journal
from controller.operator.orders import Orders
from controller.operator.status import AlarmCode as Code
from controller.planning.alarms import ViolationWatch
from controller.planning.bands import BandWatch
from controller.safety.guard import Guard
from optimizer.system.clock import HOUR
from optimizer.system.plan import Limit, Plan, Violation
from tests.controller.rig import MINUTE, START, Rig, build

STEADY = Plan(START, START, HOUR, {"pmp1": (1, 1)}, {"t5": (3, 3, 3), "t6": (5, 5, 5)}, 0, 0)


def breaking(*violations, **levels):
    broken = tuple(Violation(limit, name, START, by, f"{name} is out.") for limit, name, by in violations)
    return replace(STEADY, violations=broken, tanks=STEADY.tanks | levels)


SPILLING = replace(STEADY, violations=(Violation(Limit.TANK_MAX, "t5", START, 0.01, "t5 spills.", START + HOUR),))


class Watches:
    """Tank t5 is 5 m high."""

    def __init__(self, mode=Mode.AUTO, **t5):
        config = Configuration(build(tanks={"t5": {"min": 1, "max": 4.99} | t5}).system, Settings(mode=mode))
        journal = Journal(SqliteStore(None), START)
        self.alarms, self.orders = journal.alarms, Orders(config)
        self._bands, self._violations = BandWatch(config, journal), ViolationWatch(config, journal)

    def show(self, plan=STEADY, **levels):
        self._bands.watch(levels, Guard(), plan, self.orders, START)
        self._violations.watch(plan, ())
        return {f"{alarm.code} {alarm.subject}".strip() for alarm in self.alarms.standing if alarm.active}


@pytest.mark.parametrize(
    ("limits", "level", "alarms"),
    [
        ({}, 0.98, set()),
        ({}, 0.94, {"tank_low t5"}),
        ({"min": 0.02}, 0.0, {"tank_low t5"}),
        ({}, 4.995, set()),
        ({}, 5.0, {"overflow t5", "tank_high t5"}),
        ({"max": 4.6}, 4.62, set()),
        ({"max": 4.6}, 4.7, {"tank_high t5"}),
        ({"max": 4.6}, 4.96, {"overflow t5", "tank_high t5"}),
        ({"may_fill": True}, 5.0, set()),
    ],
)
def test_a_level_has_its_alarm_beyond_the_tolerance_or_at_the_end_of_its_tank(limits, level, alarms):
    assert Watches(**limits).show(t5=level) == alarms


@pytest.mark.parametrize(("out", "ripple"), [(0.94, 0.98), (5.0, 4.97)])
def test_neither_a_ripple_nor_a_lost_reading_clears_an_alarm(out, ripple):
    watches = Watches()
    raised = watches.show(t5=out)
    assert watches.show(t5=ripple) == watches.show() == raised != set()
    assert watches.show(t5=3) == set()


@pytest.mark.parametrize(
    ("plan", "alarms"),
    [
        (breaking((Limit.END_LEVEL, "t5", 0.003), (Limit.TANK_MIN, "t6", 0.02), (Limit.TANK_MAX, "t5", 0.003)), set()),
        (breaking((Limit.END_LEVEL, "t5", 0.2)), {"plan_breaks_limit"}),
        (breaking((Limit.TANK_MAX, "t5", 0.003), t5=(4.5, 4.9, 4.993)), set()),
        (SPILLING, {"overflow t5", "plan_breaks_limit"}),
    ],
)
def test_a_plan_has_its_alarm_beyond_the_tolerance_or_at_the_top_of_a_tank(plan, alarms):
    assert Watches().show(plan) == alarms


def test_a_foreseen_overflow_calls_nobody_out_unless_pumpd_is_to_follow_the_plan():
    advisory, paused = Watches(Mode.ADVISORY), Watches()
    paused.orders.apply(commands.Pause(), START)
    assert advisory.show(SPILLING) == paused.show(SPILLING) == {"plan_breaks_limit"}
    assert "overflow t5" in advisory.show(t5=5.0)


def test_an_overflow_calls_again_when_it_comes_although_its_forecast_was_acknowledged():
    watches = Watches()
    watches.show(SPILLING, t5=4.5)
    watches.alarms.apply(commands.Acknowledge())
    watches.show(SPILLING, t5=5.0)
    overflow = watches.alarms.standing[0]
    assert not overflow.acknowledged and "is overflowing" in overflow.message and watches.alarms.announced == 2


def test_a_hold_that_would_fill_a_tank_is_a_high_alarm():
    rig = Rig(planner=True).run(MINUTE)
    rig.controller.command(commands.HoldLink("pmp6", True))
    assert "t6" in rig.run(MINUTE).controller.journal.alarms.active(Code.OVERFLOW)


def test_a_second_tank_at_risk_calls_and_another_customer_of_the_same_district_does_not():
    watches = Watches()
    watches.show(breaking((Limit.TANK_MIN, "t5", 0.5), (Limit.SUPPLY, "n5", 1)))
    watches.alarms.apply(commands.Acknowledge())
    watches.show(breaking((Limit.TANK_MIN, "t5", 0.5), (Limit.TANK_MIN, "t6", 1), (Limit.SUPPLY, "n6", 1)))
    assert [alarm.key for alarm in watches.alarms.standing if not alarm.acknowledged] == [(Code.SUPPLY_AT_RISK, "t6")]


def test_a_locked_out_pump_that_happens_to_run_does_not_end_the_risk_to_supply():
    watches, short = Watches(), breaking((Limit.TANK_MIN, "t5", 0.5))
    watches.alarms.set(Code.LOCKED_OUT, "pmp1 is locked out.", "pmp1")
    watches.show(short)
    assert "supply_at_risk t5" in watches.show(STEADY)
    watches.show(short)
    assert watches.alarms.announced == 2
    watches.alarms.set(Code.LOCKED_OUT, None, "pmp1")
    assert watches.show(STEADY) == set()


def test_a_high_alarm_that_nobody_saw_outlasts_restarts_until_it_is_acknowledged(rig):
    rig.search.violations = breaking((Limit.TANK_MIN, "t5", 0.5)).violations
    assert Code.SUPPLY_AT_RISK in rig.wish().alarms
    rig.search.violations = ()
    rig.wish().restart()
    (alarm,) = rig.run(MINUTE).controller.status().alarms
    assert (alarm.key, alarm.returned) == ((Code.SUPPLY_AT_RISK, "t5"), True)
    assert max(episode.end for episode in rig.episodes) < rig.plant.now - MINUTE
    rig.controller.command(commands.Acknowledge(Code.SUPPLY_AT_RISK))
    rig.restart()
    assert rig.run(MINUTE).controller.status().alarms == ()
