import random

import pytest

from adapters.simulation.plant.faults import Disturbances, Event, Fault, Plc
from adapters.simulation.plant.simulated import SimulatedPlant
from benchmarks import faults
from benchmarks.fault_judge import Witness, judge
from benchmarks.fault_naming import Naming, Stopwatch, names, table
from controller.operator.status import Alarm, AlarmCode
from optimizer.system.clock import DAY, HOUR
from tests.controller.rig import START, Rig


def test_a_short_and_dense_fault_campaign_finds_no_failure():
    outcome = faults.run(seed=0, days=2, evaluations=faults.EVALUATIONS, intensity=3, levels_only=True)
    assert not outcome.failures
    assert sum(count for name, count in outcome.counts.items() if name.startswith("fault")) >= 10
    assert outcome.counts["hours in control"] > 24


def test_the_campaign_s_judge_catches_a_reckless_controller():
    rig = Rig(disturbances=Disturbances(plc=Plc(watchdog=DAY))).run(60)  # in charge, and never polled again
    reckless, local, witness = rig.plant, SimulatedPlant(rig.site, START), Witness(rig)
    reckless.setpoints |= {"pmp1": 0, "pmp6": 0}
    for minute in range(1, 13):
        reckless.write_setpoint("pmp2", minute % 2)
        reckless.advance_to(reckless.now + 60)
    for plant in (reckless, local):
        plant.advance_to(START + DAY / 2)
    witness.look()
    found = " ".join(judge(reckless.log, local.log, [], [], witness, extra_starts=2).failures)
    assert all(words in found for words in ("min_run", "min_rest", "no alarm", "the ceiling", "emptied", "in charge"))


def test_faults_are_drawn_on_every_kind_of_tag_and_the_plant_has_each():
    site = faults.campaign_site(None)
    events = tuple(faults._tag_events(site, random.Random(0), START, days=100, intensity=3))
    SimulatedPlant(site, START, Disturbances(events=events))  # it refuses a tag that it lacks
    signals = {event.subject.rpartition(".")[2] for event in events}
    assert signals == {"flow", "power", "speed", "pressure", "running", "available", "run", "heartbeat", "counter"}


@pytest.mark.parametrize(
    ("fault", "subject", "code", "about", "message", "right"),
    [
        (Fault.NO_FLOW, "pmp1", AlarmCode.WATER_LOSS, "t5", "It may be that pmp1 moves no water.", True),
        (Fault.NO_FLOW, "pmp1", AlarmCode.WATER_LOSS, "t5", "It may be that pmp10 moves no water.", False),
        (Fault.SENSOR_STUCK, "pmp1.flow", AlarmCode.INSTRUMENT, "pmp1", "", True),
        (Fault.SENSOR_STUCK, "pmp1.flow", AlarmCode.NO_FLOW, "pmp1", "", False),
        (Fault.SENSOR_JUMP, "t5", AlarmCode.BAD_READING, "t6", "", False),
        (Fault.BURST, "n5", AlarmCode.WATER_LOSS, "t5", "", True),
    ],
)
def test_an_alarm_names_a_fault_only_by_its_kind_and_its_subject(fault, subject, code, about, message, right):
    assert names(Alarm(code, about, message, START), Event(fault, subject)) == right


def test_a_dry_pump_is_timed_from_its_start_and_a_fault_without_its_alarm_is_never_named():
    events = [Event(Fault.NO_FLOW, "pmp2", START, START + 3 * HOUR), Event(Fault.BURST, "n5", START, START + 2 * HOUR)]
    plant, stopwatch = SimulatedPlant(faults.campaign_site(None), START), Stopwatch(events)
    for minute, speed, alarms in ((0, 0, []), (60, 1, []), (70, 1, [Alarm(AlarmCode.NO_FLOW, "pmp2", "", START)])):
        plant.now, plant.speeds["pmp2"] = START + 60 * minute, speed
        stopwatch.look(plant, alarms)
    namings = stopwatch.namings(START + DAY)
    assert set(namings) == {Naming("no_flow", 2 * HOUR, 600), Naming("burst", 2 * HOUR, None)}
    rows = [row.split() for row in table(namings)]
    assert rows[1:] == [["burst", "1", "-", "-", "1", "1"], ["no_flow", "1", "10.0", "10.0", "0", "0"]]
