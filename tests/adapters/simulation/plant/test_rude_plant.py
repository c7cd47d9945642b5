"""The faults and habits of a real PLC that the simulated plant can put on."""

import pytest

from adapters.inputs.site.load import load_site
from adapters.simulation.backtest.scenario import parse_events
from adapters.simulation.plant.faults import Disturbances, Fault, Plc
from adapters.simulation.plant.log import Cause
from adapters.simulation.plant.simulated import SimulatedPlant
from optimizer.system.clock import DAY, HOUR
from optimizer.system.errors import InputError
from tests.adapters.simulation.plant.sites import take_over
from tests.controller.rig import START, build


def remote_plant(**plc):
    """With pmp1 and pmp6 running under a heartbeat that lasts a day."""
    plant = SimulatedPlant(build(), START, Disturbances(plc=Plc(watchdog=DAY, **plc)))
    take_over(plant)
    return plant


def test_a_slow_pump_runs_only_after_its_delay_and_a_withdrawn_start_never_does():
    plant = remote_plant(start_delay=90)
    for command, until in ((1, 60), (0, 120), (1, 400)):
        plant.write_setpoint("pmp2", command)
        plant.advance_to(START + until)
    assert [(switch.at - START, switch.cause) for switch in plant.log.switches] == [(210, Cause.PUMPD)]


def test_each_command_that_a_pump_fails_to_follow_is_recorded_once():
    plant = remote_plant()
    plant.set_fault(Fault.FAIL_TO_START, "pmp2")
    for turn in range(4):
        plant.write_setpoint("pmp2", 1 - turn % 2)
        plant.advance_to(plant.now + 600)
    assert len(plant.log.failed_starts) == 2 and not plant.log.switches


def test_a_pump_with_no_flow_says_that_it_runs_and_fills_nothing():
    dry, stopped = remote_plant(), remote_plant()
    dry.set_fault(Fault.NO_FLOW, "pmp1")
    stopped.write_setpoint("pmp1", 0)
    for plant in (dry, stopped):
        plant.advance_to(START + HOUR)
    assert dry.readings().running["pmp1"].value == 1
    assert dry.levels == pytest.approx(stopped.levels)


def test_slow_telemetry_holds_a_level_between_reports():
    plant, seen = remote_plant(report_every=1800), set()
    for minute in range(61):
        plant.advance_to(START + 60 * minute)
        seen.add(plant.readings().levels["t5"].value)
    assert len(seen) == 3


def test_a_stopped_plc_stops_its_pumps_and_goes_on_saying_that_they_run():
    plant = remote_plant()
    before = plant.readings()
    plant.set_fault(Fault.PLC_STOP)
    plant.write_heartbeat(2)
    plant.advance_to(START + HOUR)
    assert not any(plant.speeds.values()) and not plant.remote
    assert (plant.readings().levels, plant.readings().running) == (before.levels, before.running)


def test_a_restart_zeroes_the_tags_and_leaves_local_control_in_charge():
    plant = remote_plant()
    plant.set_fault(Fault.PLC_RESTART)
    assert not (plant.heartbeat or plant.remote or any(plant.setpoints.values()) or any(plant.speeds.values()))


def test_an_event_can_repeat():
    events = parse_events("link_down@1h+70s/25min", 0, 2 * HOUR)
    assert [(event.begin, event.end) for event in events] == [(3600, 3670), (5100, 5170), (6600, 6670)]
    with pytest.raises(InputError, match="a longer period"):
        parse_events("link_down@1h/25min", 0, DAY)


def test_a_pump_with_a_curve_of_many_points_can_wear(write_site):
    path = write_site()
    model = path.with_name("van_zyl.inp")
    model.write_text(model.read_text().replace("source      150  83", "source      150  83\nsource      200  60"))
    new, worn = (SimulatedPlant(load_site(path), START, Disturbances(wear=wear), levels={"t5": 1}) for wear in (0, 0.2))
    for plant in (new, worn):
        plant.advance_to(START + HOUR)
    assert worn.log.totals().stored_m3 < new.log.totals().stored_m3 - 20
