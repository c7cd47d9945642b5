"""Measured pumps against their curves."""

import pytest

from adapters.simulation.plant.faults import Disturbances, Event, Fault
from controller.operator.status import AlarmCode
from optimizer.epanet.condition import PumpCondition, in_condition
from optimizer.epanet.reader import read_network
from optimizer.system.clock import HOUR
from tests.controller.closed_zone import MODEL, ClosedRig, closed_site
from tests.controller.estimation.watching import Watching
from tests.controller.rig import NETWORK, START, Rig, build

TAGS = {"flow_tag": "ns=2;s=FT", "power_tag": "ns=2;s=JT"}


def watched(**disturbances):
    tanks = {"t5": {"min": 0.1, "initial": 3}, "t6": {"min": 0.1, "initial": 6}}
    rig = Rig(disturbances=Disturbances(**disturbances), pump_defaults=TAGS, tanks=tanks, control={"poll": "60s"})
    return rig.run(4 * HOUR + 120)


@pytest.fixture(scope="module")
def worn():
    return watched(wear=0.1)


def test_a_worn_pump_is_shown_against_its_curve_and_reported(worn):
    pump = worn.controller.status().pumps["pmp1"]
    assert (pump.flow_share, pump.efficiency_share) == pytest.approx((0.9, 0.9), abs=0.015) and pump.worn
    assert pump.flow < 0.97 * pump.curve_flow and pump.kwh_per_m3 > 1.03 * pump.curve_kwh_per_m3
    alarm = next(one for one in worn.controller.status().alarms if one.subject == "pmp1")
    assert worn.alarms == {AlarmCode.PUMP_WORN} and "pmp1 has 90% of its curve's flow" in alarm.message
    assert not worn.controller.status().pumps["pmp2"].worn  # it has not run


def test_the_search_is_given_the_worn_curves_also_after_a_restart(worn):
    worn.restart()
    pumps = worn.run(180).search.requests[-1].system.network.pumps
    assert pumps["pmp1"].head_curve[1][0] == pytest.approx(0.9 * NETWORK.pumps["pmp1"].head_curve[1][0])
    assert pumps["pmp1"].efficiency_curve[1][1] == pytest.approx(
        0.9 * NETWORK.pumps["pmp1"].efficiency_curve[1][1], 0.02
    )


def test_a_dry_pump_that_runs_on_does_not_make_its_neighbour_look_worn():
    watching = Watching(build(pump_defaults=TAGS), START)
    for pump in ("pmp1", "pmp2"):
        watching.plant.set_fault(Fault.HAND_START, pump)
    watching.run(0.5).plant.set_fault(Fault.NO_FLOW, "pmp2")
    diagnosis = watching.run(2).estimator.estimate.diagnosis
    assert diagnosis.dry.keys() == {"pmp2"} and not diagnosis.worn


def test_more_demand_and_a_meter_that_is_wrong_for_minutes_are_not_taken_for_wear():
    glitch = Event(Fault.SENSOR_JUMP, "pmp1", START + 2 * HOUR, START + 2 * HOUR + 600, size=-20)
    rig = watched(demand_bias=0.2, events=(glitch,))
    assert rig.search.requests[-1].system.network is NETWORK and AlarmCode.PUMP_WORN not in rig.alarms


def test_with_flow_and_pressure_both_measured_a_closed_zone_tells_wear_from_demand():
    rig = ClosedRig(closed_site(pump_defaults={"speed": [0.6, 1.0], **TAGS}), wear=0.1, demand_bias=0.2)
    status = rig.run(4 * HOUR).controller.status()
    assert status.pumps["duty"].flow_share == pytest.approx(0.9, abs=0.03) and rig.lowest > 25.5


@pytest.mark.parametrize("network", [NETWORK, read_network(MODEL, "closed.inp")], ids=["own curves", "global"])
def test_epanet_reads_the_corrected_curves_and_the_other_pumps_keep_theirs(network):
    first, second, *_ = network.pumps
    corrected = in_condition(network, {first: PumpCondition(0.9, 0.8)})
    read = read_network(corrected.text, "corrected").pumps
    for curve in ("head_curve", "efficiency_curve"):
        stated = getattr(corrected.pumps[first], curve)
        assert stated != getattr(network.pumps[first], curve)
        assert sum(getattr(read[first], curve), ()) == pytest.approx(sum(stated, ()))
    assert read[second] == network.pumps[second]
