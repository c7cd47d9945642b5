"""A PLC that stops a pump at a high level of its own, or rotates the duty, is not a broken pump."""

import pytest

from adapters.simulation.plant.faults import Disturbances, Fault, Plc
from adapters.simulation.plant.protection import Interlock
from controller.operator import commands
from controller.operator.status import AlarmCode, State
from optimizer.system.clock import DAY, HOUR
from tests.controller.hill import Hill
from tests.controller.rig import MINUTE, Rig

PUMP_ALARMS = {AlarmCode.UNAVAILABLE, AlarmCode.NOT_FOLLOWING, AlarmCode.LOCKED_OUT, AlarmCode.WRITE_FAILED}


def blamed(rig):
    return {key for key in (episode.alarm.key for episode in rig.episodes) if key[0] in PUMP_ALARMS}


def filling_the_tower(*interlocks):
    """B1 is held on, and W's max is 4.8."""
    rig = Hill(10, {"R": 4.5, "W": 4.0}, Disturbances(plc=Plc(interlocks=interlocks)))
    rig.controller.command(commands.HoldLink("B1", True))
    return rig


def until(rig, happened):
    for _ in range(120):
        if happened():
            return rig
        rig.run(5 * MINUTE)
    raise AssertionError("it did not happen in ten hours")


# A high level


@pytest.mark.parametrize("shown", [True, False])
def test_a_pump_that_the_plc_stops_at_its_own_high_level_is_no_fault_and_waits_for_the_tank_to_fall(shown):
    rig = filling_the_tower(Interlock("B1", "W", 4.5, 4.0, shown))
    until(rig, lambda: rig.plant.protection.acting).run(5 * MINUTE)
    starts = rig.controller.status().links["B1"].starts
    until(rig, lambda: "B1" in rig.running)
    link = rig.controller.status().links["B1"]
    assert not blamed(rig)
    assert (link.starts, link.failed_starts) == (starts + 1, 0)
    assert rig.controller.safety.ceilings == {"W": pytest.approx(4.5, abs=0.02)}


def test_the_plc_s_level_outlasts_a_restart_and_goes_when_the_tank_is_reset():
    rig = filling_the_tower(Interlock("B1", "W", 4.5, 4.0))
    until(rig, lambda: rig.plant.protection.acting).run(5 * MINUTE).restart()
    assert not blamed(rig.run(10 * MINUTE)) and "W" in rig.controller.safety.ceilings
    rig.controller.command(commands.Reset("W"))
    assert not rig.controller.safety.ceilings


def test_the_plc_s_level_goes_when_the_tank_is_seen_above_it():
    rig = filling_the_tower(Interlock("B1", "W", 4.5, 4.0))
    until(rig, lambda: rig.plant.protection.acting).run(5 * MINUTE).plant.set_fault(Fault.HAND_START, "B1")
    until(rig, lambda: rig.plant.levels["W"] > 4.65).run(MINUTE)
    assert not rig.controller.safety.ceilings


def test_a_trip_that_passes_for_the_plc_s_level_does_not_cost_the_top_of_the_tank_for_ever():
    rig = filling_the_tower()
    until(rig, lambda: rig.plant.levels["W"] > 4.35).plant.set_fault(Fault.TRIP, "B1")
    rig.run(5 * MINUTE).controller.command(commands.HoldLink("B1", on=False))
    rig.plant.set_fault(Fault.TRIP, "B1", on=False)
    rig.run(5 * MINUTE).restart()
    assert "W" in rig.run(MINUTE).controller.safety.ceilings
    rig.clock.error = DAY
    assert not rig.run(MINUTE).controller.safety.ceilings


@pytest.mark.parametrize("shown", [True, False])
def test_a_real_trip_near_the_top_gets_its_alarm_when_the_tank_has_fallen_and_leaves_no_ceiling(shown):
    rig = filling_the_tower(*() if shown else (Interlock("B1", "W", 4.4, 0.1, shown=False),))
    until(rig, lambda: rig.plant.levels["W"] > 4.35).plant.set_fault(Fault.TRIP, "B1", on=shown)
    until(rig, lambda: blamed(rig))
    assert blamed(rig) == {(AlarmCode.UNAVAILABLE if shown else AlarmCode.NOT_FOLLOWING, "B1")}
    assert rig.lowest("W") > 3.3 and not rig.controller.safety.ceilings


# Rotation


def on_duty(start_delay=0):
    """pmp1 runs, and pmp2 is its standby. pmp6 has shown how long a pump takes to start."""
    rig = Rig(disturbances=Disturbances(plc=Plc(start_delay=start_delay)), levels={"t5": 3.0, "t6": 7.0})
    return rig.run(MINUTE).wish(pmp1=1, pmp6=0).run(11 * MINUTE).wish(pmp6=1).run(11 * MINUTE)


def rotate(rig, manner):
    if manner == "maps the tags":
        rig.plant.set_fault(Fault.SWAPPED, "pmp1,pmp2")
    else:
        rig.plant.write_setpoint("pmp1", 0.0)
        rig.plant.write_setpoint("pmp2", 1.0)


@pytest.mark.parametrize("start_delay", [0, 40])
@pytest.mark.parametrize("manner", ["maps the tags", "rewrites the tags"])
def test_a_duty_that_the_plc_changes_in_mid_run_is_left_so_and_can_be_stopped(manner, start_delay):
    rig = on_duty(start_delay)
    before, rig.search.manner = len(rig.plant.log.switches), "slow"
    rotate(rig, manner)
    rig.run(30 * MINUTE)
    assert [(one.link, one.on) for one in rig.plant.log.switches[before:]] == [("pmp1", False), ("pmp2", True)]
    assert rig.controller.status().links["pmp2"].starts == 1
    rig.controller.command(commands.HoldLink("pmp2", False))
    rig.controller.command(commands.HoldLink("pmp1", False))
    assert rig.run(MINUTE).running == {"pmp6"}
    assert not blamed(rig) and rig.state[0] is State.IN_CHARGE


def test_a_start_that_the_plc_gives_to_the_standby_is_counted_for_the_standby():
    rig = on_duty().wish(pmp1=0).run(11 * MINUTE)
    before = rig.controller.status().links["pmp1"].starts
    rotate(rig, "maps the tags")
    rig.wish(pmp1=1)
    links = rig.controller.status().links
    assert rig.running == {"pmp2", "pmp6"} and not blamed(rig)
    assert (links["pmp1"].starts, links["pmp2"].starts) == (before, 1)


def test_the_planner_goes_on_with_whichever_pump_the_plc_has_chosen():
    rig = Hill(23, {"R": 1.6, "W": 3.0}, groups={"works": {"pumps": ["P1", "P2"], "max_running": 1}}).run(HOUR)
    (duty,) = rig.running - {"B1"}
    before = len(rig.plant.log.switches)
    rig.plant.set_fault(Fault.SWAPPED, "P1,P2")
    rig.run(2 * HOUR)
    assert not any(one.on and one.link == duty for one in rig.plant.log.switches[before:])
    assert not blamed(rig) and not rig.breaches()


def test_a_pump_that_stops_with_no_other_in_its_place_is_still_a_fault():
    rig = on_duty(40)
    rig.plant.write_setpoint("pmp1", 0.0)
    rig.plant.set_fault(Fault.FAIL_TO_START, "pmp1")
    rig.plant.advance_to(rig.plant.now + 1)
    assert blamed(rig.run(3 * MINUTE)) == {(AlarmCode.NOT_FOLLOWING, "pmp1")}
