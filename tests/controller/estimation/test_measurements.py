"""A pump's measured speed and power replace the model's."""

from dataclasses import replace

import pytest

from adapters.opcua.tags import tag_warnings
from controller.operator.status import AlarmCode
from controller.ports import Reading
from optimizer.system.clock import HOUR
from optimizer.system.errors import InputError
from tests.controller.rig import Rig, build

PUMPS = ("pmp1", "pmp2", "pmp6")
ADVISORY = {"control": {"mode": "advisory", "poll": "60s"}, "pump_defaults": {"speed": [0.7, 1.0]}}


def tagged(*keys):
    return {pump: {key: f"ns=2;s={pump}.{key}" for key in keys} for pump in PUMPS}


def with_the_plc_at_90_percent(pumps):
    rig = Rig(pumps=pumps, **ADVISORY)
    decide = rig.plant._local.decide
    rig.plant._local.decide = lambda *state: {link: 0.9 * bool(on) for link, on in decide(*state).items()}
    return rig.run(3 * HOUR + 60)


def spend(rig):
    return rig.controller.status().totals.cost / rig.plant.log.totals().cost


def demand(rig):
    (zone,) = rig.controller.status().zones.values()
    return zone.factor


def test_with_its_speed_measured_a_slowed_pump_is_not_taken_for_more_demand_or_more_cost():
    rig = with_the_plc_at_90_percent(tagged("actual_speed_tag"))
    assert demand(rig) == pytest.approx(1, abs=0.02)
    assert spend(rig) == pytest.approx(1, abs=0.02)


def test_a_speed_that_is_only_a_guess_teaches_no_demand_and_measured_power_still_gives_the_cost():
    rig = with_the_plc_at_90_percent(tagged("power_tag"))
    assert demand(rig) == pytest.approx(1, abs=0.02)
    assert spend(rig) == pytest.approx(1, abs=0.02)


def test_a_variable_speed_without_a_measured_one_is_warned_of():
    (warning,) = tag_warnings(build(opcua={"url": "opc.tcp://127.0.0.1:4840"}, **ADVISORY))
    assert "add pumps.pmp1.actual_speed_tag" in warning


@pytest.mark.parametrize(
    ("wrong", "mend"),
    [
        ({"speeds": {"pmp1": Reading(100.0)}}, "actual_speed_scale"),
        ({"power_kw": {"pmp1": Reading(150_000.0)}}, "power_scale"),
        ({"power_kw": {"pmp1": Reading(0.0, "BadSensorFailure")}}, "BadSensorFailure"),
    ],
)
def test_a_reading_that_cannot_be_true_is_named_and_the_model_stands_in(wrong, mend):
    rig = Rig(pumps=tagged("actual_speed_tag", "power_tag"))
    true = rig.plant.readings
    rig.plant.readings = lambda: replace(true(), **wrong)
    (alarm,) = rig.run(610).controller.status().alarms
    assert (alarm.code, alarm.subject) == (AlarmCode.INSTRUMENT, "pmp1") and mend in alarm.message
    assert rig.state[0].controls and spend(rig) == pytest.approx(1, abs=0.03)


def test_a_flow_that_is_tagged_twice_is_refused():
    with pytest.raises(InputError, match=r"pumps\.pmp1\.flow_tag: \[meters\.pmp1\]"):
        Rig(pumps=tagged("flow_tag"), meters={"pmp1": {"flow_tag": "ns=2;s=FT1"}})
