"""Measured pressure in a zone without a tank: the trim, the correction of plans, the alarm and the guard."""

import pytest

from adapters.opcua.tags import tag_warnings
from adapters.simulation.plant.faults import Disturbances, Event, Fault, Plc
from controller.operator.commands import HoldLink, SetMode
from controller.operator.status import AlarmCode, Reason, State
from optimizer.system.clock import HOUR
from optimizer.system.closed_zones import closed_zones
from optimizer.system.errors import InputError
from tests.controller.closed_zone import MODEL, ClosedRig, closed_site
from tests.controller.rig import NETWORK, START, Rig

PAST_THE_STEP = HOUR + 600


def test_without_a_sensor_more_demand_goes_unnoticed_and_auto_mode_gets_a_warning():
    site = closed_site(sensors={})
    rig = ClosedRig(site, demand_bias=0.3).run(PAST_THE_STEP)
    assert rig.lowest < 20 and "No tank and no pressure tag" in rig.controller.command(SetMode("auto"))
    assert any("No [[pressure]] min covers" in text for text in tag_warnings(closed_site(pressure=[])))
    assert any("No tank and no pressure tag watches the customers of duty" in text for text in tag_warnings(site))
    assert not any("No tank" in text for text in tag_warnings(closed_site()))


@pytest.mark.parametrize("plant", [{"demand_bias": 0.3}, {"demand_bias": -0.15}, {"wear": 0.1}])
def test_the_pressure_is_held_a_margin_above_its_minimum_whatever_the_model_lacks(plant):
    rig = ClosedRig(**plant).run(PAST_THE_STEP)
    assert rig.lowest > 25.5 and rig.pressure < 27.5 and not rig.alarms


def test_a_model_in_other_units_keeps_the_same_margin():
    in_kpa = MODEL.replace("Units LPS", "Units LPS\nPressure KPA")
    rig = ClosedRig(closed_site(in_kpa, pressure=[{"nodes": "customers", "min": 245}]), demand_bias=0.3)
    assert rig.run(PAST_THE_STEP).lowest > 25.5 and rig.pressure < 27.5


def test_the_next_plan_is_made_for_the_measured_demand_and_with_the_margin():
    request = ClosedRig(demand_bias=0.3).run(HOUR + 60).search.requests[-1]
    forecast = request.situation.demand
    (zone,) = (name for name, customers in forecast.zones.items() if customers)
    assert forecast.factor(zone, request.situation.now) == pytest.approx(1.3, abs=0.08)
    assert all(limit.min >= 25.5 for limit in request.system.pressures)


def test_a_burst_that_one_pump_cannot_feed_starts_the_other_and_is_soon_made_good():
    rig = ClosedRig(events=(Event(Fault.BURST, "town", START + 1200, size=45),)).run(1200 + 180)
    assert rig.running == {"duty", "assist"} and rig.pressure > 25 and rig.state[0] is State.IN_CHARGE
    assert rig.said("Starting assist") and len(rig.run(1200).plant.log.starts("assist")) == 1


def test_the_trim_starts_nothing_that_the_gate_forbids():
    site = closed_site(pumps={"assist": {"min_rest": "2h"}})
    rig = ClosedRig(site, events=(Event(Fault.BURST, "town", START + 1200, size=45),)).run(1200 + 150)
    assert rig.plant.speeds == {"duty": 1.0, "assist": 0.0} and not rig.breaches()


def test_a_pump_that_is_relieved_runs_on_until_its_slow_relief_does():
    rig = ClosedRig(plc=Plc(start_delay=90)).run(900).wish(duty=0, assist=0.83).run(300)
    assert rig.running == {"assist"} and rig.lowest > 25.5


def test_the_margin_gives_way_to_a_maximum():
    site = closed_site(pressure=[{"nodes": ["hill"], "min": 25, "max": 25.7}])
    assert 25 <= ClosedRig(site).run(900).pressure <= 25.7


def test_a_low_pressure_raises_its_alarm_and_then_trips_the_guard_until_it_has_held_for_a_while():
    rig = ClosedRig(events=(Event(Fault.BURST, "town", START + 1200, size=45),)).run(900)
    rig.controller.command(HoldLink("assist", False, HOUR))
    assert AlarmCode.PRESSURE_LOW in rig.run(300 + 150).alarms and rig.state[0] is State.IN_CHARGE
    assert rig.run(300).state == (State.HANDED_BACK, Reason.SUPPLY_GUARD) and rig.said("The pressure at hill stayed")
    rig.plant.set_fault(Fault.BURST, "town", on=False)
    assert rig.run(600).state[0] is State.HANDED_BACK and rig.run(900).state[0] is State.IN_CHARGE


@pytest.mark.parametrize(
    ("fault", "size", "words"),
    [
        (Fault.SENSOR_BAD, None, "BadSensorFailure"),
        (Fault.SENSOR_STUCK, None, "whatever the pumps do"),
        (Fault.SENSOR_JUMP, 230, "check its scale"),
    ],
)
def test_a_failed_sensor_is_named_and_the_pressure_is_kept_on_the_safe_side(fault, size, words):
    rig = ClosedRig(demand_bias=0.2, events=(Event(fault, "hill", START + 1800, size=size),)).run(PAST_THE_STEP)
    assert rig.alarms == {AlarmCode.INSTRUMENT} and rig.said(words)
    assert rig.lowest > 24.5 and rig.pressure > 27 and rig.controller.status().pressures["hill"].pressure is None


def test_a_sensor_that_drifts_up_cannot_have_the_pumps_slowed_far():
    rig = ClosedRig(events=(Event(Fault.SENSOR_DRIFT, "hill", START + 600, size=20),)).run(3000)
    assert rig.lowest > 21


def test_a_booster_with_a_bypass_makes_a_closed_zone_and_pumps_that_fill_tanks_do_not():
    bypassed = closed_site(MODEL.replace("[PUMPS]", "bypass well works 10 200 120 0 CV\n[PUMPS]"))
    assert [zone.pumps for zone in closed_zones(bypassed.system.network)] == [("duty", "assist")]
    assert closed_zones(NETWORK) == []


def test_a_sensor_must_be_at_a_junction():
    with pytest.raises(InputError, match=r"sensors.*well"):
        closed_site(sensors={"well": {"pressure_tag": "ns=2;s=PT1"}})


def test_a_duty_pump_that_may_not_run_beside_its_standby_is_stopped_for_it():
    site = closed_site(groups={"works": {"pumps": ["duty", "assist"], "max_running": 1}})
    assert ClosedRig(site).run(900).wish(duty=0, assist=0.83).run(60).running == {"assist"}


def test_under_a_power_cap_the_trim_asks_for_as_much_as_the_cap_allows():
    rig = ClosedRig(closed_site(groups={"works": {"pumps": ["duty", "assist"], "max_kw": 38, "max_running": 1}}))
    assert 36.5 < rig.run(PAST_THE_STEP).controller.status().power_kw <= 38 and rig.pressure < 26


def test_an_empty_main_is_not_taken_for_a_stuck_sensor():
    rig = ClosedRig(events=(Event(Fault.BURST, "town", START + 300, size=150),)).run(600)
    assert rig.alarms == {AlarmCode.PRESSURE_LOW, AlarmCode.SUPPLY_GUARD, AlarmCode.HANDED_BACK, AlarmCode.WATER_LOSS}
    assert rig.plant.speeds == {"duty": 1.0, "assist": 1.0}


def test_beside_a_tank_a_sensor_that_reads_low_raises_the_minimum_of_its_own_node_for_plans():
    low = Disturbances(events=(Event(Fault.SENSOR_JUMP, "n5", size=-4),))
    tables = {"sensors": {"n5": {"pressure_tag": "ns=2;s=PT"}}, "pressure": [{"nodes": "customers", "min": 20}]}
    rig = Rig(disturbances=low, control={"poll": "60s"}, **tables).run(1800).wish()
    minimums = {limit.ids: limit.min for limit in rig.search.requests[-1].system.pressures}
    assert minimums == pytest.approx({("n5",): 20 + 4 + 1, ("n6",): 20}, abs=0.4)
