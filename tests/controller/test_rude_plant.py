"""The real controller on a plant that is slow, deaf or lying, judged by the plant's own log."""

import logging
import math

import pytest

from adapters.inputs.site.load import build_site
from adapters.simulation.backtest.loop import PlantClock
from adapters.simulation.plant.faults import Disturbances, Event, Fault, Plc
from adapters.simulation.plant.log import Cause
from adapters.simulation.plant.simulated import SimulatedPlant
from controller.estimation.estimate import Diagnosis
from controller.operator import commands
from controller.operator.status import AlarmCode, Priority, Reason, ReplanCause, State
from controller.planning.search import Found
from controller.safety.equipment import Equipment
from optimizer.epanet.reader import read_network
from optimizer.system.clock import DAY, HOUR
from optimizer.system.errors import InputError
from optimizer.system.plan import Limit, Violation
from tests.controller.rig import MINUTE, MODEL, NETWORK, START, Rig

SPARING = {"max_starts": 4, "min_run": "30min", "min_rest": "30min"}
FLOORS = {"t5": 1.0, "t6": 2.0}
LINK_DROPS = tuple(Event(Fault.LINK_DOWN, "", at, at + 70) for at in range(int(START) + 600, int(START + DAY), 1500))
SLOW_START = Disturbances(plc=Plc(start_delay=90))
DROPPING = Disturbances(events=LINK_DROPS, plc=Plc(watchdog=120))


def fault(kind, subject="", after=0.0, lasts=math.inf, size=None, **plc):
    return Disturbances(events=(Event(kind, subject, START + after, START + after + lasts, size),), plc=Plc(**plc))


def planned(disturbances, levels=None, poll="20s", **tables):
    """In the dear hours with the tanks low, so that the plan rides the floors and must switch to keep them."""
    levels = levels or {"t5": 1.9, "t6": 3.6}
    control = {"poll": poll, "watchdog": "120s"}
    return Rig(planner=True, disturbances=disturbances, levels=levels, pump_defaults=SPARING, control=control, **tables)


def slowly_polled(disturbances=None, **options):
    return Rig(disturbances=disturbances, pump_defaults={"max_starts": 9}, control={"poll": "60s"}, **options)


def deepest(rig):
    return max(floor - rig.plant.log.levels[tank].min() for tank, floor in FLOORS.items())


def codes(rig):
    return {episode.alarm.code for episode in rig.episodes}


@pytest.fixture
def warnings(caplog):
    return lambda: [record.message for record in caplog.records if record.levelno >= logging.WARNING]


@pytest.mark.parametrize(
    "disturbances",
    [SLOW_START, DROPPING, fault(Fault.SENSOR_FLICKER, "t6", HOUR)],
    ids=["slow start", "link drops", "flickering transmitter"],
)
def test_a_rude_plant_keeps_its_water_and_its_operator_s_peace(disturbances, warnings):
    rig = planned(disturbances).run(8 * HOUR)
    assert deepest(rig) < 0.15
    assert len(warnings()) <= 12
    assert not rig.breaches() and AlarmCode.SUPPLY_GUARD not in codes(rig)


# The guard alone


@pytest.fixture
def no_diagnosis(monkeypatch):
    """Each start is withdrawn after a minute for ever, each gap resets the timers, and no reading is doubted."""
    monkeypatch.setattr(Equipment, "_patience", lambda self, health: 60.0)
    monkeypatch.setattr("controller.safety.equipment.MOST_FAILED_STARTS", math.inf)
    monkeypatch.setattr("controller.safety.control.QUICKEST_CYCLE", 0.0)
    monkeypatch.setattr("controller.estimation.estimator.diagnose", lambda *_: Diagnosis())


@pytest.mark.parametrize(
    "disturbances",
    [SLOW_START, DROPPING, fault(Fault.IGNORE_STARTS)],
    ids=["slow start", "link drops", "ignored starts"],
)
def test_the_guard_alone_keeps_the_tanks_wet(no_diagnosis, disturbances):
    control = {"poll": "10s", "watchdog": "120s"}
    rig = Rig(disturbances=disturbances, levels={"t5": 2.2, "t6": 4.5}, pump_defaults=SPARING, control=control)
    rig.search.wish = dict.fromkeys(rig.search.wish, lambda at: at >= START + 45 * MINUTE)
    rig.run(4 * HOUR)
    assert AlarmCode.SUPPLY_GUARD in codes(rig) and rig.running
    assert all(rig.plant.log.levels[tank].min() > floor * 0.7 for tank, floor in FLOORS.items())


def test_the_guard_hands_back_with_the_highest_alarm_and_after_three_trips_waits_for_an_operator():
    rig = Rig(levels={"t5": 1.4, "t6": 3.2}, pump_defaults={"max_starts": 9}, control={"poll": "30s"})
    rig.plant.watchdog = 90
    rig.search.wish = {"pmp1": 0, "pmp2": 0, "pmp6": 0}  # a plan that nobody thought could be made
    while rig.run(MINUTE).state != (State.HANDED_BACK, Reason.SUPPLY_GUARD):
        assert rig.plant.now < START + 2 * HOUR
    first = rig.controller.status().alarms[0]
    assert (first.code, first.priority) == (AlarmCode.SUPPLY_GUARD, Priority.HIGH) and "pmp1" in first.message
    assert {"pmp1", "pmp2"} <= rig.run(2 * MINUTE).running
    rig.run(14 * HOUR).restart()
    assert rig.run(5 * MINUTE).controller.status().guard.latched and not rig.plant.remote
    rig.controller.command(commands.Reset())
    assert rig.run(5 * MINUTE).plant.remote


def test_the_guard_trips_in_a_burst_although_every_pump_runs_and_local_control_runs_them_on():
    rig = Rig(disturbances=fault(Fault.BURST, "n5", 40 * MINUTE, size=300), levels={"t5": 1.5, "t6": 3}).run(60)
    assert rig.wish(pmp1=1, pmp2=1, pmp6=1).run(2 * HOUR).state == (State.HANDED_BACK, Reason.SUPPLY_GUARD)
    assert rig.running == {"pmp1", "pmp2", "pmp6"}
    assert AlarmCode.WATER_LOSS in codes(rig) and AlarmCode.NO_FLOW not in codes(rig)


# Starts


@pytest.mark.parametrize(("delay", "attempts"), [(90, 1), (420, 2)])
def test_a_slow_start_is_waited_for_and_learnt(delay, attempts):
    rig = Rig(disturbances=Disturbances(plc=Plc(start_delay=delay))).run(60).wish(pmp2=1).run(HOUR)
    rig.restart()
    pump = rig.controller.status().links["pmp2"]
    assert "pmp2" in rig.running and (pump.starts, pump.failed_starts) == (attempts, 0)
    assert pump.start_delay == pytest.approx(delay, abs=10)


def test_three_failed_starts_lock_a_pump_out_until_an_operator_resets_it():
    rig = slowly_polled(fault(Fault.FAIL_TO_START, "pmp2"))
    rig.run(5 * MINUTE).wish(pmp2=1).run(2.5 * HOUR).restart()
    rig.plant.set_fault(Fault.FAIL_TO_START, "pmp2", on=False)
    assert "pmp2" not in rig.run(HOUR).running
    assert len(rig.plant.log.failed_starts) == 3 and AlarmCode.LOCKED_OUT in rig.alarms
    rig.controller.command(commands.Reset("pmp2"))
    assert "pmp2" in rig.run(2 * MINUTE).running and AlarmCode.LOCKED_OUT not in rig.alarms
    with pytest.raises(InputError, match="nothing to reset"):
        rig.controller.command(commands.Reset("pmp2"))


def test_a_pump_that_never_starts_brings_at_most_ten_alarms_in_a_day(warnings):
    rig = planned(fault(Fault.FAIL_TO_START, "pmp6", HOUR), levels={"t5": 4.5, "t6": 9.5}, poll="60s")
    rig.plant.watchdog = 180
    rig.run(DAY)
    assert sum(start.cause is Cause.PUMPD for start in rig.plant.log.failed_starts) == 3
    assert len(warnings()) <= len(rig.episodes) <= 10


def test_each_extra_start_has_an_alarm_of_its_own_and_the_ceiling_is_never_waived(warnings):
    rig = Rig(pump_defaults={"max_starts": 0}).run(60)
    rig.search.violations = (Violation(Limit.MAX_STARTS, "pmp2", START, 9, "Pump pmp2 starts too often."),)
    rig.wish(pmp2=lambda at: at // 900 % 2).run(2 * HOUR)
    assert len(rig.plant.log.starts("pmp2")) == rig.settings.extra_starts == 2
    assert sum("to protect supply" in warning for warning in warnings()) == 2


# Plans


def test_a_final_plan_that_the_early_one_has_made_impossible_is_not_adopted():
    rig = Rig(rehearse=True, pump_defaults=SPARING)
    search = rig.search
    search.manner = "slow"
    rig.run(10)
    final = search.plan()  # it leaves pmp1 running
    search.wish["pmp1"] = 0
    search.result = Found(search.plan())
    assert "pmp1" not in rig.run(50).running
    search.result = Found(final, final=True)
    assert rig.run(10).said("not adopted") and rig.controller.status().plan is not final
    assert len(search.requests) == 2 and not search.requests[-1].situation.past["pmp1"].running


def test_control_is_not_taken_with_a_plan_that_the_gate_would_refuse():
    rig = Rig(planner=True, levels={"t5": 2.5, "t6": 6}, pump_defaults=SPARING).run(2 * MINUTE)
    rig.controller.command(commands.Pause())
    rig.run(2 * MINUTE).controller.orders.paused = False  # a resume would ask for a new plan anyway
    rig.run(20 * MINUTE)
    assert rig.controller.safety.state is State.IN_CHARGE and rig.said("the gate would not let")
    assert not rig.said("Not st")


# Readings


@pytest.mark.parametrize("kind", [Fault.SENSOR_STUCK, Fault.SENSOR_FLICKER, Fault.SENSOR_FORCED])
def test_a_level_that_stands_still_while_the_tank_drains_is_named(kind):
    rig = Rig(disturbances=fault(kind, "t6", 5 * MINUTE)).run(60).wish(pmp1=0, pmp6=0).run(40 * MINUTE)
    assert rig.state == (State.HANDED_BACK, Reason.DATA_STALE) and rig.said("tank t6 is not trusted")


def acquainted(kind, subject, size=None, start=START, **options):
    """A fault is a change, so the plant is first watched in good order for some hours, in which its pumps switch."""
    later = Disturbances(events=(Event(kind, subject, start, size=size),))
    rig = slowly_polled(later, start=start - 5 * HOUR, **options)
    rig.search.wish |= {"pmp1": lambda at: (start - at) // HOUR != 3, "pmp6": lambda at: (start - at) // HOUR != 1}
    return rig.run(5 * HOUR)


@pytest.mark.parametrize(("kind", "size"), [(Fault.SENSOR_DRIFT, 1.0), (Fault.SENSOR_JUMP, 3.0)])
def test_a_level_that_gains_what_no_water_explains_is_not_believed_until_it_is_reset(kind, size):
    rig = acquainted(kind, "t6", size, levels={"t5": 3, "t6": 4}).wish(pmp1=1, pmp6=0)
    rig.run(2 * HOUR).restart()
    assert rig.run(10 * MINUTE).state == (State.HANDED_BACK, Reason.DATA_STALE) and rig.said("drifted up")
    rig.controller.command(commands.Reset("t6"))
    assert rig.run(5 * MINUTE).controller.safety.state is State.IN_CHARGE


def test_a_drift_is_caught_while_a_booster_blurs_the_tank_s_own_balance():
    rig = acquainted(Fault.SENSOR_DRIFT, "t5", 0.5, START + 15 * HOUR, levels={"t5": 3.8, "t6": 4})
    assert rig.wish(pmp1=0, pmp2=0, pmp6=1).run(2 * HOUR).said("tank t5 is not trusted: it has jumped or drifted")


def test_a_drift_does_not_hide_above_the_top_of_the_tank():
    rig = acquainted(Fault.SENSOR_DRIFT, "t5", 0.9, START + 23 * HOUR, levels={"t5": 4.9, "t6": 8})
    assert rig.wish(pmp1=0, pmp2=0, pmp6=0).run(1.5 * HOUR).said("tank t5 is not trusted: it has jumped or drifted")


def test_a_level_that_drifts_down_is_an_alarm_that_names_the_tank():
    assert (
        acquainted(Fault.SENSOR_DRIFT, "t6", -1.5, levels={"t5": 3, "t6": 6}).run(2 * HOUR).said("Tank t6 loses more")
    )


def test_levels_that_are_reported_every_half_hour_are_ordinary():
    rig = planned(Disturbances(demand_bias=0.1, plc=Plc(report_every=30 * MINUTE))).run(8 * HOUR)
    assert deepest(rig) < 0.15 and not codes(rig) & {AlarmCode.HANDED_BACK, AlarmCode.BAD_READING}


@pytest.mark.parametrize("error", [{"demand_bias": 0.3}, {"demand_bias": -0.3}, {"wear": 0.2}, {"demand_noise": 0.1}])
def test_a_model_that_is_merely_wrong_casts_no_doubt_on_a_level_or_a_pump(error):
    rig = slowly_polled(Disturbances(**error), levels={"t5": 3, "t6": 6})
    rig.run(5 * MINUTE).wish(pmp1=lambda at: at // HOUR % 3 > 0, pmp6=lambda at: at // HOUR % 2).run(8 * HOUR)
    assert not codes(rig) & {AlarmCode.BAD_READING, AlarmCode.NO_FLOW, AlarmCode.WATER_LOSS}


WRONG_MODELS = {
    "stronger pumps": {"source      120  90": "source      144  90", "source      150  83": "source      180  83"},
    "smaller tanks": {"5        25 ": "5        22.4 ", "10       20 ": "10       17.9 "},
    "larger tanks": {"5        25 ": "5        27.4 ", "10       20 ": "10       21.9 "},
    "a closed main": {"200       100        0           Open": "200       100        0           Closed"},
}


def on_another_plant(rig, edits, disturbances=None):
    """pumpd keeps its model, while the water behaves by an edited one."""
    text = NETWORK.text
    for old, new in edits.items():
        assert text.count(old) == 1
        text = text.replace(old, new)
    site = build_site(rig.site.tables, MODEL, read_network(text, MODEL.name))
    rig.plant = SimulatedPlant(site, rig.plant.now, disturbances, levels=rig.plant.levels)
    rig.plant.site, rig.clock = rig.site, PlantClock(rig.plant)
    rig.restart()
    return rig


@pytest.mark.parametrize("edits", WRONG_MODELS.values(), ids=WRONG_MODELS)
def test_a_plant_that_is_built_otherwise_casts_no_doubt_on_a_level_or_a_pump(edits):
    rig = slowly_polled(levels={"t5": 2.5, "t6": 6})
    on_another_plant(rig, edits).run(5 * MINUTE)
    rig.wish(pmp1=lambda at: at // HOUR % 3 > 0, pmp6=lambda at: at // HOUR % 2).run(8 * HOUR)
    assert not codes(rig) & {AlarmCode.BAD_READING, AlarmCode.NO_FLOW}


def test_a_meter_and_the_levels_together_show_that_a_pump_moves_no_water():
    rig = acquainted(Fault.NO_FLOW, "pmp1", levels={"t5": 3, "t6": 5}, meters={"p11": {"flow_tag": "s=FT1"}})
    assert "pmp1" not in rig.run(30 * MINUTE).running and rig.run(30 * MINUTE).said(
        "pmp1 says that it runs and moves no"
    )
    assert any(hold.link == "pmp1" and not hold.on for hold in rig.search.requests[-1].situation.holds)


@pytest.mark.parametrize("pump", ["pmp1", "pmp6"])
def test_the_levels_show_that_a_pump_moves_no_water_when_it_is_switched(pump):
    rig = acquainted(Fault.NO_FLOW, pump, start=START + 8 * HOUR, levels={"t5": 4, "t6": 7})
    rig.wish(**{pump: 0}).run(45 * MINUTE).wish(**{pump: 1}).run(90 * MINUTE)
    assert [e.alarm.subject for e in rig.episodes if e.alarm.code is AlarmCode.NO_FLOW] == [pump]
    assert pump not in rig.running


def test_the_levels_show_that_a_booster_which_runs_on_has_stopped_moving_water():
    rig = acquainted(Fault.NO_FLOW, "pmp6", start=START + 8 * HOUR, levels={"t5": 4, "t6": 7})
    assert "pmp6" not in rig.run(2.2 * HOUR).running and rig.said("pmp6 says that it runs and moves no water")


# The link and the PLC


def test_a_gap_too_short_to_hide_a_cycle_resets_no_timer(rig):
    rig.plant.watchdog = 120
    rig.wish(pmp2=1).run(8 * MINUTE).plant.set_fault(Fault.LINK_DOWN)
    rig.run(70).plant.set_fault(Fault.LINK_DOWN, on=False)
    assert "pmp2" not in rig.run(MINUTE).wish(pmp2=0).running and not rig.breaches()


def test_a_link_that_keeps_dropping_is_one_standing_alarm(warnings):
    rig = Rig(disturbances=DROPPING).run(3 * HOUR)
    link, hand_back = rig.controller.status().alarms
    assert (link.code, link.count, hand_back.cause) == (AlarmCode.LINK_DOWN, 6, link.key)
    assert len(warnings()) == 2


def test_a_stopped_plc_with_no_counter_is_noticed_from_its_levels():
    rig = Rig(disturbances=fault(Fault.PLC_STOP, after=10 * MINUTE, counter=False), levels={"t5": 3, "t6": 6})
    assert rig.run(2 * HOUR).state == (State.HANDED_BACK, Reason.DATA_STALE) and rig.said("the PLC has stopped")


def test_after_a_plc_restart_the_plant_is_taken_over_afresh(rig):
    rig.plant.set_fault(Fault.PLC_RESTART)
    assert rig.run(MINUTE).controller.safety.state is State.IN_CHARGE and rig.plant.remote
    assert codes(rig) == {AlarmCode.PLC_RESTART} and rig.searches[ReplanCause.PUMP]
    assert rig.run(11 * MINUTE).running == {"pmp1", "pmp6"} and not rig.breaches()


def test_a_pump_that_a_plc_restart_stopped_and_started_between_two_polls_has_its_minimum_run():
    rig = Rig(levels={"t5": 3, "t6": 6}).run(15 * MINUTE)
    rig.plant.set_fault(Fault.PLC_RESTART)
    rig.plant.advance_to(rig.plant.now + 5)
    assert "pmp6" in rig.run(MINUTE).wish(pmp6=0).run(5 * MINUTE).running
    assert not rig.breaches()


def test_a_running_signal_that_reads_the_wrong_way_round_starts_no_pump():
    rig = Rig().run(60).wish(pmp1=0, pmp2=0, pmp6=0).run(HOUR)
    before = len(rig.plant.log.starts("pmp1"))
    rig.plant.set_fault(Fault.SENSOR_JUMP, "pmp1.running")
    assert rig.run(20 * MINUTE).said("pmp1 did not stop") and len(rig.plant.log.starts("pmp1")) == before
    rig.plant.set_fault(Fault.SENSOR_JUMP, "pmp1.running", on=False)
    assert AlarmCode.NOT_FOLLOWING not in rig.run(5 * MINUTE).alarms


def test_a_running_signal_that_turns_round_near_the_top_stops_its_pump_only_once():
    rig = Rig(START + 18 * HOUR, levels={"t5": 4.3, "t6": 9}).run(60).wish(pmp1=1, pmp2=0, pmp6=0).run(35 * MINUTE)
    before = len(rig.plant.log.starts("pmp1"))
    assert "pmp1" in rig.running and rig.controller.safety.guarding.plc_may_take["pmp1"] is False
    rig.plant.set_fault(Fault.SENSOR_JUMP, "pmp1.running")
    assert len(rig.run(10 * MINUTE).plant.log.starts("pmp1")) == before
