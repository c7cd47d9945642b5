"""Faults of the simulated plant's tags, and of single requests over its link."""

import pytest

from adapters.simulation.plant.console import obey
from adapters.simulation.plant.faults import Fault
from adapters.simulation.plant.memory import MemoryPlant
from adapters.simulation.plant.simulated import SimulatedPlant
from controller.ports import LinkDown, Reading
from tests.adapters.simulation.plant.sites import SEVEN_AM, hill, hold

MEASURED = {
    "pumps": {"P1": {"power_tag": "s=kW", "actual_speed_tag": "s=rpm"}},
    "meters": {"rising": {"flow_tag": "s=F"}},
    "sensors": {"town": {"pressure_tag": "s=P"}},
}
TAGS = {
    "W": lambda readings: readings.levels["W"],
    "W.level": lambda readings: readings.levels["W"],
    "rising": lambda readings: readings.flows["rising"],
    "town": lambda readings: readings.pressures["town"],
    "P1.power": lambda readings: readings.power_kw["P1"],
    "P1.speed": lambda readings: readings.speeds["P1"],
    "P1.running": lambda readings: readings.running["P1"],
    "P1.available": lambda readings: readings.available["P1"],
    "P1.run": lambda readings: readings.setpoints["P1"],
    "heartbeat": lambda readings: readings.heartbeat,
    "counter": lambda readings: readings.counter,
}


@pytest.fixture
def plant():
    plant = SimulatedPlant(hill(**MEASURED), SEVEN_AM)
    hold(plant, 60, P1=1)
    return plant


@pytest.mark.parametrize("tag", TAGS)
def test_any_tag_can_stick_at_a_given_value_or_go_bad_and_no_other_does(plant, tag):
    true = {name: read(plant.readings()) for name, read in TAGS.items()}
    others = [name for name in TAGS if name.removesuffix(".level") != tag.removesuffix(".level")]
    assert true[tag].value
    for line, reading in ((f"sensor_stuck:{tag}=0", Reading(0)), (f"sensor_bad:{tag}", Reading(0, "BadSensorFailure"))):
        assert obey(plant, line).startswith("Sprung")
        assert TAGS[tag](plant.readings()) == reading
        assert all(TAGS[name](plant.readings()) == true[name] for name in others)
        obey(plant, "clear")
    assert TAGS[tag](plant.readings()) == true[tag]


def test_a_running_tag_can_stick_where_it_is_or_always_lie(plant):
    plant.set_fault(Fault.SENSOR_STUCK, "P1.running")
    plant.set_fault(Fault.SENSOR_JUMP, "B1.running")
    for told in (0, 1):
        hold(plant, 20, P1=told, B1=told)
        running = plant.readings().running
        assert (running["P1"].value, running["B1"].value, plant.speeds["B1"]) == (1, 1 - told, told)


def test_a_transducer_reads_high_only_while_its_pump_runs(plant):
    obey(plant, "sensor_surge:W,B1=0.35")
    for told in (0, 1, 0):
        hold(plant, 20, B1=told)
        assert plant.readings().levels["W"].value == pytest.approx(plant.levels["W"] + 0.35 * told)


async def test_a_beat_or_a_write_is_lost_in_silence_as_many_times_as_asked(plant):
    port = MemoryPlant(plant)
    obey(plant, "beat_lost=2")
    assert [await port.beat() == plant.heartbeat for _ in range(3)] == [False, False, True]
    obey(plant, "write_lost=1")
    assert [list(await port.write({"B1": 1})) for _ in range(2)] == [["B1"], []]
    assert not plant.faults


@pytest.mark.parametrize("kind", ["read", "write", "beat"])
async def test_one_kind_of_request_can_fail_while_the_others_get_through(plant, kind):
    port = MemoryPlant(plant)
    requests = {"read": port.read, "write": lambda: port.write({"B1": 1}), "beat": port.beat}
    obey(plant, f"{kind}_error=1")
    for other in requests.keys() - {kind}:
        await requests[other]()
    with pytest.raises(LinkDown):
        await requests[kind]()
    await requests[kind]()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("sensor_stuck:P1.runing", "did you mean P1.running"),
        ("sensor_stuck:P2.power", "no tank, meter, sensor or tag P2.power"),
        ("sensor_drift:P1.running", "is no measurement"),
        ("sensor_surge:W", "like sensor_surge:TANK,PUMP"),
        ("swapped:P1,P3", "no scheduled pump P3"),
        ("beat_lost:north", "no station north"),
        ("test_signal:W", "give the level"),
    ],
)
def test_a_fault_that_makes_no_sense_is_refused(plant, line, words):
    assert words in obey(plant, line) and not plant.faults
