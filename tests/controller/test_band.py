"""The edges of the band, with the real controller and planner on a plant whose tanks spill."""

import pytest

from adapters.simulation.plant.faults import Disturbances, Event, Fault, Plc
from adapters.simulation.plant.log import Cause
from adapters.simulation.plant.memory import MemoryPlant
from adapters.simulation.plant.protection import Interlock
from controller.operator import commands
from controller.operator.status import AlarmCode, GateRule, Priority, State
from controller.planning.search import Failed
from controller.ports import LinkDown
from optimizer.system.clock import HOUR
from tests.controller.hill import FLOOR, MAX, Hill, at
from tests.controller.rig import MINUTE, START, Rig

BOOSTER_APART = {"booster": {"pumps": ["B1"], "heartbeat_tag": "s=Booster"}}
LOW_SUCTION = Disturbances(plc=Plc(interlocks=(Interlock("B1", "R", 1.6, 2.6),)))


def spilt(plant):
    return sum(plant.log.spilt_m3.values())


def without_a_search(rig):
    rig.search.start = lambda request: setattr(rig.search, "_result", Failed("it crashed"))
    return rig


# The floor


@pytest.mark.parametrize("groups", [{}, BOOSTER_APART], ids=["one station", "two"])
def test_a_booster_that_is_interlocked_on_its_suction_tank_leaves_no_tower_empty(groups):
    rig = Hill(17, {"R": 1.5, "W": 3.0}, LOW_SUCTION, groups=groups).run(8 * HOUR)
    assert rig.lowest("W") > min(FLOOR, rig.twin.log.levels["W"].min()) - 0.25
    risks = [one for one in rig.episodes if one.alarm.code is AlarmCode.SUPPLY_AT_RISK]
    savings = [*rig.said("to wait for the cheaper hours"), *rig.said("Stopping P")]
    assert risks and not [said for said in savings for risk in risks if risk.begin <= said.at <= risk.end]
    assert rig.state[0] is State.IN_CHARGE


def test_no_saving_trips_a_booster_whose_suction_tank_has_its_floor_above_the_interlock():
    rig = Hill(20, {"R": 2.8, "W": 2.3}, LOW_SUCTION, tanks={"R": {"min": 1.7}}).run(4 * HOUR)
    assert rig.lowest("R") > 1.6 and not rig.said("B1 is not available")


def test_the_guard_hands_back_every_station_upstream_and_none_downstream():
    tripped = Disturbances(events=(Event(Fault.TRIP, "B1"),))
    tower = Hill(7, {"R": 3.0, "W": 1.3}, tripped, groups=BOOSTER_APART).run(45 * MINUTE)
    assert {one.state for one in tower.controller.status().stations.values()} == {State.HANDED_BACK}
    reservoir = Hill(7, {"R": 0.7, "W": 4.0}, groups=BOOSTER_APART).run(10 * MINUTE)
    stations = reservoir.controller.status().stations
    assert (stations["(main)"].state, stations["booster"].state) == (State.HANDED_BACK, State.IN_CHARGE)


def test_a_duty_pump_that_loses_its_prime_does_not_keep_its_standby_from_the_plc():
    dry = Disturbances(events=(Event(Fault.NO_FLOW, "P1", at(7.5)),))
    works = {"works": {"pumps": ["P1", "P2"], "max_running": 1}}
    rig = Hill(7, {"R": 2.0, "W": 3.5}, dry, groups=works)
    rig.controller.command(commands.HoldLink("P1", True))
    assert rig.run(6 * HOUR).lowest("R") > 0.6 and rig.plant.log.starts("P2")


# The top


def test_a_tripped_booster_does_not_have_another_tank_overfilled_to_push_water_on():
    tripped = Disturbances(events=(Event(Fault.TRIP, "pmp6", START + 600),))
    rig = Rig(planner=True, disturbances=tripped, levels={"t5": 4.5, "t6": 5}, control={"poll": "60s"})
    assert not spilt(rig.run(8 * HOUR).plant)


def test_an_old_plan_on_a_quiet_day_is_stopped_at_the_top():
    rig = without_a_search(Hill(23, {"R": 3.0, "W": 3.0}, Disturbances(demand_bias=-0.25)).run(10 * MINUTE))
    assert not spilt(rig.run(10 * HOUR).plant) and max(rig.highest("R"), rig.highest("W")) < MAX + 0.02
    assert rig.controller.status().refusals[GateRule.TANK_FULL] and rig.state[0] is State.IN_CHARGE


def test_a_forgotten_hold_is_warned_of_and_foreseen_and_then_ended_at_the_top():
    rig = Hill(10, {"R": 4.0, "W": 3.5}).run(10 * MINUTE)
    assert "Warning: this could fill tank W by Mon 11:" in rig.controller.command(commands.HoldLink("B1", True))
    foreseen = next(a for a in rig.run(5 * MINUTE).controller.status().alarms if a.code is AlarmCode.OVERFLOW)
    assert (foreseen.subject, foreseen.priority) == ("W", Priority.HIGH)
    assert not spilt(rig.run(4 * HOUR).plant) and rig.highest("W") < MAX + 0.02
    assert rig.said("The hold on B1 has ended") and rig.controller.status().links["B1"].held is None


def test_a_short_hold_with_room_to_spare_gets_no_warning():
    rig = Hill(10, {"R": 4.0, "W": 2.0}).run(10 * MINUTE)
    assert "Warning" not in rig.controller.command(commands.HoldLink("B1", True, HOUR))


def test_a_booked_tank_whose_crew_is_late_is_stopped_like_any_other():
    rig = Hill(9, {"R": 4.0, "W": 3.5})
    rig.controller.command(commands.BookOutage("W", at(9.25), at(20)))
    assert not spilt(rig.run(10 * HOUR).plant) and rig.lowest("W") > 0.75
    assert (AlarmCode.TANK_HIGH, "W") in rig.raised and rig.said("booked out but has gone on filling")


def test_a_booked_tank_that_cannot_be_read_before_it_is_shown_to_be_shut_off_is_handed_back():
    rig = Hill(9, disturbances=Disturbances(events=(Event(Fault.SENSOR_BAD, "W", at(9.3)),)))
    rig.controller.command(commands.BookOutage("W", at(9.25), at(20)))
    assert rig.run(30 * MINUTE).state[0] is State.HANDED_BACK


def test_a_pump_that_will_not_stop_is_left_to_the_plc():
    rig = Hill(10, {"R": 4.0, "W": 4.5}, Disturbances(events=(Event(Fault.HAND_START, "B1"),))).run(45 * MINUTE)
    assert rig.state[0] is State.HANDED_BACK and rig.said("Tank W went on rising past its max")
    rig.plant.set_fault(Fault.HAND_START, "B1", on=False)
    assert rig.run(HOUR).state[0] is State.IN_CHARGE


# The PLC's own band


def test_a_pump_that_the_plc_takes_back_at_its_low_level_is_no_fault():
    rig = Hill(11, {"R": 1.2, "W": 4.8}, Disturbances(plc=Plc(keeps_band=True))).run(5 * MINUTE)
    for pump in ("P1", "P2", "B1"):
        rig.controller.command(commands.HoldLink(pump, False))
    rig.run(2.5 * HOUR)
    assert any(one.cause is Cause.PLC and one.link == "P1" and one.at > at(12) for one in rig.plant.log.switches)
    faults = {AlarmCode.UNAVAILABLE, AlarmCode.NOT_FOLLOWING, AlarmCode.WRITE_FAILED, AlarmCode.HANDED_BACK}
    assert faults.isdisjoint(code for code, _ in rig.raised) and rig.said("taken back by the PLC")


def test_a_pump_that_trips_at_the_floor_is_not_taken_for_one_that_the_plc_has_taken_back():
    rig = Hill(11, {"R": 0.95, "W": 4.8}, Disturbances(events=(Event(Fault.TRIP, "P1", at(11) + 20),)))
    assert (AlarmCode.UNAVAILABLE, "P1") in rig.run(10 * MINUTE).raised


# Taking over


@pytest.mark.parametrize("silently", [False, True])
@pytest.mark.parametrize(("call", "lost"), [(call, n) for call in ("beat", "write", "read") for n in (1, 2, 3, 4)])
def test_taking_over_neither_deadlocks_nor_jolts_whichever_call_is_lost(call, lost, silently, monkeypatch):
    """The plan wants pmp2 started and pmp6 stopped from the first."""
    rig, real, calls = Rig(), getattr(MemoryPlant, call), []
    rig.search.wish |= {"pmp2": 1, "pmp6": 0}

    async def lossy(port, *arguments):
        if rig.controller.safety.state.controls:
            calls.append(call)
        if len(calls) != lost:
            return await real(port, *arguments)
        if silently and call != "read":
            return {} if call == "write" else 12_345
        raise LinkDown("it timed out")

    monkeypatch.setattr(MemoryPlant, call, lossy)
    status = rig.run(2 * MINUTE).controller.status()
    assert status.state is State.IN_CHARGE and rig.plant.remote
    assert sorted((one.link, one.on) for one in rig.plant.log.switches) == [("pmp2", True), ("pmp6", False)]
    assert [status.links[pump].starts for pump in ("pmp1", "pmp2", "pmp6")] == [0, 1, 0]
    assert {episode.alarm.code for episode in rig.episodes} <= {AlarmCode.LINK_DOWN}


@pytest.mark.parametrize("after", range(0, 40, 5))
def test_pumps_that_the_plc_starts_while_it_is_being_taken_over_are_counted_and_have_their_run(after):
    rig = Rig(levels={"t5": 1.5, "t6": 3}, disturbances=Disturbances(plc=Plc(start_delay=after))).run(15 * MINUTE)
    rig.search.wish = dict.fromkeys(rig.search.wish, 0)
    rig.plant.set_fault(Fault.PLC_RESTART)
    status = rig.run(5 * MINUTE).controller.status()
    assert not rig.breaches() and status.state is State.IN_CHARGE
    for pump, link in status.links.items():
        assert link.starts + link.assumed_starts >= len(rig.plant.log.starts(pump))
