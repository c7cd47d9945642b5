from datetime import UTC, datetime
from itertools import pairwise

import pytest

from adapters.simulation.plant.audit import audit
from controller.operator import commands
from controller.operator.status import AlarmCode, State
from optimizer.system.clock import DAY, HOUR
from optimizer.system.rules import ALL_PUMPS, TemporaryCap
from tests.controller.rig import MINUTE, START, Rig

STEPS = [-2 * DAY, -90, HOUR, 2 * DAY]
YEAR = 365 * DAY


@pytest.mark.parametrize("step", STEPS)
def test_a_clock_step_neither_cuts_a_run_short_nor_frees_a_start(step):
    rig = Rig(pump_defaults={"max_starts": 1}).run(60).wish(pmp2=1)
    rig.clock.error = step
    assert "pmp2" in rig.wish(pmp2=0).run(8 * MINUTE).running
    assert AlarmCode.CLOCK_STEP in rig.alarms and rig.controller.safety.state is State.IN_CHARGE
    assert "pmp2" not in rig.run(3 * MINUTE).running
    assert "pmp2" not in rig.wish(pmp2=1).run(12 * MINUTE).running
    assert not rig.breaches()


@pytest.mark.parametrize("step", [-DAY, DAY])
def test_a_clock_step_skips_no_re_plan(step):
    rig = Rig(control={"replan": "10min"}).run(60)
    rig.clock.error = step
    moments = [request.situation.now for request in rig.run(HOUR).search.requests[1:]]
    assert len(moments) >= 6
    assert max(later - earlier for earlier, later in pairwise(moments)) <= 11.5 * MINUTE


@pytest.mark.parametrize("step", [-DAY, DAY])
def test_a_clock_that_was_set_while_pumpd_was_down_cuts_no_run_short(rig, step):
    rig.wish(pmp2=1)
    rig.clock.error = step
    rig.restart(down_for=5)
    assert "pmp2" not in rig.wish(pmp2=0).run(15 * MINUTE).running
    assert not rig.breaches()


@pytest.mark.parametrize("night", [(2026, 3, 28), (2026, 10, 24)])
def test_daylight_saving_skips_no_re_plan_and_breaks_no_limit(night):
    start = datetime(*night, 23, tzinfo=UTC).timestamp()
    rig = Rig(start, planner=True, levels={"t5": 2.5, "t6": 5}, control={"poll": "60s"}).run(4.5 * HOUR)
    planned = {int((decision.at - start) // HOUR) for decision in rig.said("The new plan")}
    assert planned == {0, 1, 2, 3, 4}
    assert not audit(rig.plant.log) and AlarmCode.CLOCK_STEP not in {e.alarm.code for e in rig.episodes}


def with_orders():
    """The plan wants pmp2, which is booked out."""
    rig = Rig(control={"poll": "60s"})
    for command in (
        commands.BookOutage("pmp2", START, START + 3 * HOUR),
        commands.BookOutage("pmp1", START + 5 * DAY, START + 6 * DAY),
        commands.SetCap(TemporaryCap(ALL_PUMPS, 900, START, START + 3 * HOUR)),
        commands.HoldLink("pmp6", True, 3 * HOUR),
        commands.Shelve(AlarmCode.PUMP_WORN, None, 3 * HOUR),
    ):
        rig.controller.command(command)
    return rig.wish(pmp2=1)


def set_clock(rig, error, while_down):
    rig.clock.error = error
    if while_down:
        rig.restart()


def orders(rig):
    status = rig.controller.status()
    return status.outages, status.caps, rig.controller.orders.held["pmp6"].end, status.shelves[0].until


@pytest.mark.parametrize(("wrong_at_start", "right_at_start"), [(False, False), (True, False), (True, True)])
@pytest.mark.parametrize("error", [YEAR, -YEAR])
def test_a_clock_that_is_wrong_for_three_minutes_loses_nothing(error, wrong_at_start, right_at_start):
    rig = with_orders().run(80 * MINUTE)
    outages, caps, held_until, shelved_until = orders(rig)
    journal, first_sample = rig.store.decisions(10_000), rig.controller.status().history[0]

    set_clock(rig, error, wrong_at_start)
    assert AlarmCode.CLOCK_STEP in rig.run(3 * MINUTE).alarms
    assert rig.controller.status().caps[0].begin < rig.clock.now() < rig.controller.status().caps[0].end
    set_clock(rig, 0, right_at_start)
    rig.run(40 * MINUTE)

    assert not rig.plant.log.starts("pmp2")
    assert orders(rig) == (outages, caps, pytest.approx(held_until, abs=120), pytest.approx(shelved_until, abs=120))
    assert rig.store.decisions(10_000)[: len(journal)] == journal and len(rig.said("Check the time service")) >= 1
    assert rig.controller.status().history[0] == first_sample
    assert [hour.body["seen_seconds"] > 50 * MINUTE for hour in rig.store.hours(START, START + DAY)] == [True, True]


@pytest.mark.parametrize("error", [YEAR, -YEAR])
def test_under_a_wrong_clock_an_outage_begins_and_ends_when_it_really_should(error):
    rig = Rig(control={"poll": "60s"}).run(60)
    rig.controller.command(commands.BookOutage("pmp2", START + 5 * MINUTE, START + 20 * MINUTE))
    rig.clock.error = error
    assert "pmp2" not in rig.run(5 * MINUTE).wish(pmp2=1).run(12 * MINUTE).running
    assert "pmp2" in rig.run(5 * MINUTE).running


def test_orders_that_seemed_to_end_while_pumpd_was_down_come_back_with_the_right_time():
    rig = with_orders()
    before = orders(rig)[:2], rig.controller.orders.held
    set_clock(rig, 5 * HOUR, while_down=True)
    assert not rig.run(60).controller.status().caps and AlarmCode.CLOCK_STEP not in rig.alarms
    rig.clock.error = 0
    status = rig.run(60).controller.status()
    assert ((status.outages, status.caps), rig.controller.orders.held) == before


def test_a_step_that_stands_for_a_day_is_believed_and_a_later_outage_comes_only_at_its_date():
    rig = with_orders()
    orders = rig.controller.orders
    orders.shift(2 * DAY, START + 2 * DAY)
    for day, out in ((2.1, ["pmp2"]), (3, []), (5.5, ["pmp1"]), (7.5, [])):
        orders.expire(START + day * DAY)
        assert [outage.link for outage in orders.booked_out(START + day * DAY)] == out
    orders.expire(START + 8 * DAY)
    assert not orders.memory.outages


def test_a_clock_that_is_behind_writes_over_no_recorded_hour():
    rig = Rig(control={"poll": "60s"}).run(2.1 * HOUR)
    recorded = rig.store.hours(START, START + DAY)
    rig.clock.error = -2 * HOUR
    assert rig.run(2 * HOUR).store.hours(START, START + DAY) == recorded
