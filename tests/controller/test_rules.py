"""Groups, volumes, peaks, stations and a tank's outage, with the real controller on the simulated plant."""

from dataclasses import replace

import pytest

from adapters.simulation.plant.audit import audit
from adapters.simulation.plant.faults import Disturbances, Event, Fault, Plc
from adapters.simulation.plant.log import Cause
from adapters.simulation.plant.memory import MemoryPlant
from controller.operator import commands
from controller.operator.status import AlarmCode, ReplanCause, State
from controller.ports import LinkDown
from optimizer.epanet.alterations import as_it_stands
from optimizer.system.clock import HOUR
from optimizer.system.errors import InputError
from optimizer.system.plan import Limit
from optimizer.system.rules import ALL_PUMPS, TemporaryCap
from optimizer.system.triggers import LevelControl, TriggerLevels, TriggerSet
from tests.controller.rig import MINUTE, START, Rig

INTAKE = {"pumps": ["pmp1", "pmp2"]}
STATIONS = {"booster": {"pumps": ["pmp6"], "heartbeat_tag": "s=Booster"}}
POLL = {"poll": "20s"}


def broken(rig, *causes):
    return {breach.limit for breach in audit(rig.plant.log, causes or tuple(Cause))}


def test_starts_in_one_slot_are_staggered_without_a_fault_or_a_new_search():
    rig = Rig(
        groups={"intake": INTAKE | {"start_gap": "6min"}},
        disturbances=Disturbances(plc=Plc(start_delay=30)),
        control=POLL,
    )
    rig.run(MINUTE).wish(pmp1=0).run(11 * MINUTE).wish(pmp1=1, pmp2=1).run(8 * MINUTE)
    (first,), (second,) = rig.plant.log.starts("pmp1"), rig.plant.log.starts("pmp2")
    assert 6 * MINUTE <= second - first < 7.5 * MINUTE  # longer than follow_within, which has not begun
    assert not rig.alarms and not rig.searches[ReplanCause.PUMP] and not broken(rig)


def test_a_gap_that_outlasts_the_slot_is_put_to_the_planner():
    rig = Rig(groups={"intake": INTAKE | {"start_gap": "40min"}}, control=POLL).run(MINUTE)
    assert [(hold.link, hold.on, hold.end) for hold in rig.search.requests[-1].situation.holds] == [
        ("pmp2", False, START + 30 * MINUTE)
    ]


def test_on_taking_over_a_crowded_group_the_pump_that_the_plan_needs_is_kept():
    rig = Rig(groups={"all": {"pumps": ["pmp1", "pmp6"], "max_running": 1}})
    rig.search.wish["pmp1"] = 0
    assert rig.run(MINUTE).running == {"pmp6"} and not rig.alarms


def test_neither_a_hold_nor_a_start_by_hand_leaves_duty_and_standby_running_together():
    rig = Rig(groups={"intake": INTAKE | {"max_running": 1}}).run(MINUTE)
    rig.controller.command(commands.HoldLink("pmp2", True))
    with pytest.raises(InputError, match="release pmp2 first"):
        rig.controller.command(commands.HoldLink("pmp1", True))
    assert rig.run(MINUTE).running == {"pmp1", "pmp6"}
    rig.plant.set_fault(Fault.HAND_START, "pmp2")
    rig.plant.advance_to(rig.plant.now + 5)
    assert rig.run(30).running == {"pmp2", "pmp6"}
    assert broken(rig) == {Limit.MAX_RUNNING} and not broken(rig, Cause.PUMPD)


def test_a_plan_that_crowds_a_group_is_not_adopted():
    rig = Rig(groups={"intake": INTAKE | {"max_running": 1}}, rehearse=True).run(MINUTE).wish(pmp2=1)
    assert rig.said("its group would run more pumps") and not any(rig.controller.replanner.plan.pumps["pmp2"])


def test_an_operators_cap_is_kept_against_the_plan_across_a_restart_and_named_while_it_cannot_be(rig):
    rig.controller.command(commands.SetCap(TemporaryCap(ALL_PUMPS, 10, START, START + HOUR)))
    rig.plant.set_fault(Fault.LOCAL, "pmp1")
    rig.restart()
    assert rig.run(MINUTE).running == {"pmp1"} and AlarmCode.GROUP_RULE in rig.alarms
    rig.plant.set_fault(Fault.LOCAL, "pmp1", on=False)
    assert not rig.run(MINUTE).running and not rig.alarms


def test_a_preview_gives_the_cost_and_the_verdict_and_changes_nothing():
    rig = Rig(planner=True, control=POLL).run(MINUTE)
    plan, elite = rig.controller.replanner.plan, rig.search._searcher.planner.export_elite()
    rig.controller.command(commands.PreviewCap(TemporaryCap(ALL_PUMPS, 0, START, START + 20 * HOUR)))
    status = rig.run(20).controller.status()
    assert status.cap_preview.violations and not status.cap_preview.tanks_hold and status.cap_preview.extra_cost is None
    assert status.plan is plan and not status.caps and rig.search._searcher.planner.export_elite() == elite


@pytest.mark.parametrize("meters", [{}, {"pmp1": {"flow_tag": "s=F"}}])
def test_the_days_volume_and_each_meters_peak_outlast_a_restart_and_the_volume_ends_at_midnight(meters):
    rig = Rig(
        START + 16.5 * HOUR,
        volume=[{"links": ["pmp1"], "max_m3": 240}],
        meters=meters,
        pumps={"pmp6": {"power_tag": "s=P"}},
        tariffs={"booster": {"pumps": ["pmp6"], "demand_charge": 5}},
        disturbances=Disturbances(wear=0.2),
        control={"poll": "60s"},
    )
    assert AlarmCode.VOLUME_EXCEEDED in rig.run(28 * MINUTE).alarms
    rig.run(22 * MINUTE).restart(down_for=4 * MINUTE)
    status, log = rig.run(6 * MINUTE).controller.status(), rig.plant.log
    counted, true = status.volumes["pmp1"], log.passed_m3(["pmp1"])[30:].sum()
    assert counted.passed_m3 == pytest.approx(true, rel=0.01) if meters else counted.passed_m3 > 1.1 * true
    assert (counted.metered, counted.assumed_m3) == (bool(meters), 0)
    assert status.peaks_kw["booster"] == pytest.approx(log.totals().peaks_kw["booster"], rel=0.02)
    situation = rig.search.requests[-1].situation
    assert situation.peaks_kw == pytest.approx(status.peaks_kw, rel=0.02) and situation.passed_m3["pmp1"] > 100


def test_a_dead_transmitter_hands_back_only_the_station_that_feeds_its_tank():
    rig = Rig(groups={"intake": INTAKE | {"heartbeat_tag": "s=Intake"}}, planner=True, control=POLL).run(2 * MINUTE)
    rig.plant.set_fault(Fault.SENSOR_BAD, "t5")
    status = rig.run(4 * MINUTE).controller.status()
    assert rig.plant.heartbeats.obeying(rig.plant.now) == ["pmp6"] == list(status.plan.pumps)
    assert status.state is State.IN_CHARGE and status.stations["intake"].state is State.HANDED_BACK
    assert (AlarmCode.HANDED_BACK, "intake") in [alarm.key for alarm in status.alarms]
    rig.plant.set_fault(Fault.SENSOR_BAD, "t5", on=False)
    assert len(rig.run(4 * MINUTE).plant.heartbeats.obeying(rig.plant.now)) == 3 and not rig.alarms


@pytest.mark.parametrize(("losses", "calls"), [([True, False] * 3, 0), ([True, True], 1)])
def test_a_station_s_radio_calls_the_operator_only_when_it_loses_two_writes_in_a_row(monkeypatch, losses, calls):
    rig, real, lost = Rig(groups=STATIONS).run(2 * MINUTE), MemoryPlant.beat, iter(losses)

    async def lossy(port, station):
        if station == "booster" and next(lost, False):
            raise LinkDown("the radio does not answer")
        return await real(port, station)

    monkeypatch.setattr(MemoryPlant, "beat", lossy)
    assert len(rig.run(2 * MINUTE).said("Station booster cannot be written to")) == 2 * calls  # and it is cleared
    assert rig.controller.status().alarms_announced == calls


def test_a_station_that_takes_no_writes_is_handed_back_alone_and_a_lost_link_hands_back_all():
    rig = Rig(groups=STATIONS).run(MINUTE)
    rig.plant.set_fault(Fault.WRITE_LOST, "pmp6")
    assert rig.wish(pmp6=0).run(2 * MINUTE).plant.heartbeats.obeying(rig.plant.now) == ["pmp1", "pmp2"]
    request = rig.search.requests[-1]
    fallback = TriggerSet({"pmp6": LevelControl("t6", (TriggerLevels(0, 3.5, 7.5),))})
    system, _ = as_it_stands(request.system, replace(request.situation, fallback=fallback))
    assert list(system.pumps) == ["pmp1", "pmp2"]
    assert [one.value for one in system.network.controls.simple if one.link == "pmp6"] == pytest.approx([3.5, 7.5])
    rig.plant.set_fault(Fault.LINK_DOWN)
    assert not rig.run(2 * MINUTE).plant.remote and rig.controller.safety.state is State.HANDED_BACK


def test_a_tank_that_is_booked_out_may_read_empty_and_is_planned_as_shut():
    begin, end = START + 15 * MINUTE, START + 45 * MINUTE
    rig = Rig(disturbances=Disturbances(events=(Event(Fault.TANK_OUT, "t6", begin, end),)), planner=True, control=POLL)
    rig.controller.command(commands.BookOutage("t6", begin, end))
    planned = rig.run(MINUTE).controller.replanner.plan
    assert planned.tanks["t6"][1] == planned.tanks["t6"][3] != planned.tanks["t6"][4] and not planned.valves
    status = rig.run(20 * MINUTE).controller.status()
    assert status.tanks["t6"].booked_out and status.state is State.IN_CHARGE
    assert rig.run(30 * MINUTE).controller.status().tanks["t6"].trusted
    assert {episode.alarm.code for episode in rig.episodes} <= {AlarmCode.PLAN_BREAKS_LIMIT} and not broken(rig)
