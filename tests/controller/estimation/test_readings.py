"""Bad readings, stale data, and the handing over of control."""

import asyncio
from dataclasses import replace

import pytest

from adapters.simulation.backtest.loop import ClosedLoop
from adapters.simulation.plant.faults import Fault
from adapters.simulation.plant.log import Cause
from adapters.store.sqlite import SqliteStore
from controller.configuration import Mode
from controller.operator import commands
from controller.operator.status import AlarmCode, Reason, State
from controller.ports import Reading
from optimizer.system.clock import HOUR
from optimizer.system.triggers import LevelControl, TriggerLevels, TriggerSet
from tests.controller.rig import MINUTE, Rig, Script


def misread(rig, part, name, reading):
    true = rig.plant.readings
    rig.plant.readings = lambda: replace(true(), **{part: {**getattr(true(), part), name: reading}})


def test_a_running_signal_that_chatters_is_not_trusted_and_does_not_use_up_a_day_of_starts(rig):
    before = rig.controller.status().links["pmp2"].starts
    for turn in range(30):
        misread(rig, "running", "pmp2", Reading(turn % 2))
        del rig.run(MINUTE).plant.readings
    assert rig.state[0] is State.HANDED_BACK and rig.said("The running signal of pmp2 is not trusted: it chatters")
    assert rig.controller.status().links["pmp2"].starts <= before + 3
    assert rig.run(15 * MINUTE).state[0] is State.IN_CHARGE


@pytest.mark.parametrize(
    ("reading", "why"),
    [
        (Reading(3.8, "BadSensorFailure"), "BadSensorFailure"),
        (Reading(3.8, "UncertainLastUsableValue"), "Uncertain"),
        (Reading(float("nan")), "not a number"),
        (Reading(float("inf")), "not a number"),
        (Reading(-9999), "far outside"),
        (Reading(4.7), "jumped"),
    ],
)
def test_on_a_bad_level_it_rides_on_the_plan_then_hands_back_then_resumes(rig, reading, why):
    misread(rig, "levels", "t5", reading)
    rig.run(40)
    assert rig.state == (State.DEGRADED, Reason.DATA_DOUBTFUL)
    assert rig.plant.remote and rig.said(why)
    assert rig.controller.status().tanks["t5"].level == pytest.approx(3.8, abs=0.05)
    rig.run(60)
    assert rig.state == (State.HANDED_BACK, Reason.DATA_STALE)
    assert not rig.plant.remote
    assert rig.alarms == {AlarmCode.BAD_READING, AlarmCode.HANDED_BACK}
    del rig.plant.readings
    assert rig.run(10).state == (State.HANDED_BACK, Reason.SETTLING)
    assert rig.run(40).state == (State.IN_CHARGE, Reason.ALL_WELL)
    assert rig.plant.remote and not rig.alarms and not rig.plant.log.switches


def test_a_level_that_jumps_below_its_floor_trips_the_guard_and_is_named(rig):
    misread(rig, "levels", "t5", Reading(0.5))
    assert rig.run(30).state == (State.HANDED_BACK, Reason.SUPPLY_GUARD)
    assert rig.run(4 * MINUTE).said("jumped down by 3.3 m")


@pytest.mark.parametrize(("value", "clamped"), [(5.07, 5.0), (-0.04, 0.0)])
def test_a_level_just_outside_the_model_is_clamped_and_planned_from(value, clamped):
    rig = Rig()
    misread(rig, "levels", "t5", Reading(value))
    assert rig.run(60).controller.status().tanks["t5"].trusted
    assert rig.controller.safety.reason is (Reason.ALL_WELL if clamped else Reason.SUPPLY_GUARD)
    assert rig.search.requests[0].situation.levels["t5"] == clamped


@pytest.mark.parametrize(
    ("fault", "alarm"), [(Fault.FROZEN, AlarmCode.BAD_READING), (Fault.LINK_DOWN, AlarmCode.LINK_DOWN)]
)
def test_a_frozen_plc_or_a_dead_link_hands_back_after_stale_after(rig, fault, alarm):
    rig.plant.set_fault(fault)
    assert rig.run(45).controller.safety.state.controls
    assert rig.run(30).state == (State.HANDED_BACK, Reason.DATA_STALE)
    assert alarm in rig.alarms and not rig.run(30).plant.remote
    rig.plant.set_fault(fault, on=False)
    assert rig.run(60).controller.safety.state is State.IN_CHARGE
    assert not rig.alarms


def test_a_level_that_sticks_while_the_tank_drains_is_found_out(rig):
    rig.wish(pmp1=0, pmp6=0).plant.set_fault(Fault.SENSOR_STUCK, "t5")
    assert rig.run(HOUR).state == (State.HANDED_BACK, Reason.DATA_STALE)
    assert rig.said("stuck at")


def test_a_pump_whose_running_signal_is_bad_is_not_switched(rig):
    misread(rig, "running", "pmp2", Reading(0, "BadCommunicationError"))
    assert "pmp2" not in rig.wish(pmp2=1).running
    assert rig.said("its signals cannot be trusted")


def test_a_flapping_level_is_one_alarm_and_no_storm(rig):
    for turn in range(40):
        rig.plant.set_fault(Fault.SENSOR_BAD, "t5", on=turn % 2 == 0)
        rig.run(10)
    assert len(rig.episodes) == len(rig.search.requests) == 1
    assert rig.plant.remote and not rig.plant.log.switches


def test_advisory_mode_plans_and_writes_nothing():
    rig = Rig(control={"mode": "advisory"})
    rig.settings = replace(rig.settings, triggers=TRIGGERS)
    rig.restart()
    status = rig.run(5 * MINUTE).controller.status()
    assert (status.state, status.ready, status.writes) == (State.ADVISORY, True, 0)
    assert not rig.plant.heartbeat and not rig.plant.remote


@pytest.mark.parametrize(
    ("away", "back"),
    [(commands.Pause(), commands.Resume()), (commands.SetMode(Mode.ADVISORY), commands.SetMode(Mode.AUTO))],
)
def test_giving_up_and_taking_control_jolts_no_pump(rig, away, back):
    rig.controller.command(away)
    assert not rig.run(2 * MINUTE).plant.remote
    assert rig.plant.setpoints == {"pmp1": 1, "pmp2": 0, "pmp6": 1}
    rig.plant.setpoints = {"pmp1": 0, "pmp2": 1, "pmp6": 0}  # as someone may have left the tags
    rig.controller.command(back)
    assert rig.run(MINUTE).plant.remote
    assert not rig.plant.log.switches


def test_there_is_no_first_heartbeat_until_every_set_point_has_stuck():
    rig = Rig()
    rig.plant.set_fault(Fault.WRITE_LOST, "pmp1")
    misread(rig, "running", "pmp1", Reading(0))  # or the PLC's own copying would have put the tag right
    assert rig.run(3 * MINUTE).state == (State.HANDED_BACK, Reason.WRITES_FAILING)
    assert AlarmCode.WRITE_FAILED in rig.alarms
    assert not rig.plant.heartbeat and not rig.plant.log.switches
    rig.plant.set_fault(Fault.WRITE_LOST, "pmp1", on=False)
    del rig.plant.readings
    rig.controller.command(commands.Resume())
    assert rig.run(MINUTE).plant.remote and not rig.alarms


def test_a_stuck_loop_stops_the_heartbeat_and_then_respects_what_the_plc_did():
    rig = Rig(levels={"t6": 7.0}).run(60).wish(pmp6=0).run(15 * MINUTE)
    rig.plant.advance_to(rig.plant.now + 2 * MINUTE)
    assert rig.plant.log.switches[-1].cause is Cause.PLC
    assert "pmp6" in rig.run(8 * MINUTE).running
    assert "pmp6" not in rig.run(5 * MINUTE).running
    assert not rig.breaches()


def test_a_second_daemon_on_the_same_heartbeat_does_not_take_control(rig):
    second = ClosedLoop(rig.plant, rig.settings, SqliteStore(None), Script(rig.site.system))
    for _ in range(30):
        asyncio.run(second.controller.poll())
        rig.run(10)
    assert (second.controller.safety.state, second.controller.safety.reason) == (
        State.HANDED_BACK,
        Reason.OTHER_CONTROLLER,
    )
    assert second.controller.status().writes == 0
    assert rig.controller.safety.state is State.IN_CHARGE


TRIGGERS = TriggerSet({"pmp6": LevelControl("t6", (TriggerLevels(0, 2.5, 3.0),))})


def test_after_handing_back_the_plc_runs_on_the_trigger_levels_that_it_was_given(rig):
    rig.controller.update(rig.site.system, replace(rig.settings, triggers=TRIGGERS))
    rig.run(20).plant.set_fault(Fault.LINK_DOWN)
    assert "pmp6" not in rig.run(2 * MINUTE).running


def test_trigger_levels_that_do_not_stick_are_an_alarm_and_are_tried_again(rig, monkeypatch):
    async def refuse(self, triggers):
        return {"pmp6": "BadNotWritable"}

    with monkeypatch.context() as patch:
        patch.setattr("adapters.simulation.plant.memory.MemoryPlant.write_triggers", refuse)
        rig.controller.update(rig.site.system, replace(rig.settings, triggers=TRIGGERS))
        assert rig.run(5 * MINUTE).alarms == {AlarmCode.TRIGGERS_FAILED}
    assert rig.controller.safety.state is State.IN_CHARGE
    assert not rig.run(HOUR).alarms
