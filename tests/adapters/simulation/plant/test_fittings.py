"""Interlocks, the band, duty rotation and altitude valves in the simulated plant."""

import pytest

from adapters.simulation.backtest.fittings import fitted
from adapters.simulation.plant.faults import Disturbances, Fault
from adapters.simulation.plant.log import Cause
from adapters.simulation.plant.simulated import SimulatedPlant
from optimizer.system.clock import DAY, HOUR
from optimizer.system.errors import InputError
from tests.adapters.simulation.plant.sites import SEVEN_AM, hill, hold


def plant_with(levels=None, keeps_band=False, interlocks=(), rotations=(), valves=()):
    disturbances = fitted(Disturbances(), None, keeps_band, interlocks, rotations, valves)
    return SimulatedPlant(hill(), SEVEN_AM, disturbances, levels=levels)


@pytest.mark.parametrize(("ending", "available"), [("", 0), (",hidden", 1)])
def test_a_booster_cuts_out_at_a_low_suction_level_until_it_has_recovered(ending, available):
    plant = plant_with({"R": 1.65, "W": 2}, interlocks=[f"B1,R=1.6..1.9{ending}"])
    hold(plant, 600, B1=1)
    assert (plant.speeds["B1"], plant.readings().available["B1"].value) == (0, available)
    while plant.levels["R"] < 1.9:
        assert not plant.speeds["B1"]
        hold(plant, 20, P1=1, P2=1, B1=1)
    hold(plant, 20, B1=1)
    assert plant.speeds["B1"]


def test_a_high_level_stops_a_pump_on_local_control_too():
    plant = plant_with({"W": 2.9}, interlocks=["B1,W=3.5..2.5"])
    plant.advance_to(SEVEN_AM + DAY / 2)
    assert (min(plant.log.levels["W"]), max(plant.log.levels["W"])) == pytest.approx((2.5, 3.5), abs=0.02)


@pytest.mark.parametrize(("told", "level", "edges"), [(0, 1.0, (0.85, 1.1)), (1, 4.8, (4.65, 4.9))])
def test_a_plc_that_keeps_the_band_overrules_pumpd_until_the_tank_has_recovered(told, level, edges):
    plant = plant_with({"W": level}, keeps_band=True)
    for _ in range(4 * HOUR // 20):
        hold(plant, 20, P1=1, B1=told)
    levels = plant.log.levels["W"]
    assert (min(levels), max(levels)) == pytest.approx(edges, abs=0.02) and not plant.log.spilt_m3["W"]


def test_a_test_signal_reaches_the_plc_as_well_as_the_tag():
    plant = plant_with(keeps_band=True)
    hold(plant, 20)
    plant.set_fault(Fault.TEST_SIGNAL, "W", size=0.5)
    hold(plant, 40)
    readings = plant.readings()
    assert (readings.levels["W"].value, readings.available["B1"].value, plant.speeds["B1"]) == (0.5, 0, 1)
    plant.set_fault(Fault.TEST_SIGNAL, "W", on=False)
    hold(plant, 20)
    assert plant.readings().available["B1"].value == 1 and plant.remote


def test_pumps_that_rotate_take_the_duty_in_turn_and_lift_the_same_water():
    fixed, rotating = plant_with(), plant_with(rotations=["P1,P2"])
    for plant in (fixed, rotating):
        plant.advance_to(SEVEN_AM + 2 * DAY)
    starts = [switch.link for switch in rotating.log.switches if switch.on and switch.link != "B1"]
    assert starts[:2] == ["P2", "P1"] and not fixed.log.starts("P2")
    assert rotating.levels == pytest.approx(fixed.levels, abs=0.01)


def test_swapped_pumps_obey_each_other_s_set_points():
    plant = plant_with()
    plant.set_fault(Fault.SWAPPED, "P1,P2")
    hold(plant, 60, P1=1, P2=0)
    assert (plant.speeds["P1"], plant.speeds["P2"], plant.setpoints["P1"]) == (0, 1, 1)
    assert {switch.cause for switch in plant.log.switches} == {Cause.PUMPD}


def test_an_altitude_valve_shuts_a_tank_below_its_top_while_the_pump_runs_on():
    plant = plant_with({"W": 4.0}, valves=["W=4.2"])
    hold(plant, 2 * HOUR, P1=1, B1=1)
    assert max(plant.log.levels["W"]) == pytest.approx(4.2) and plant.speeds["B1"] and not plant.log.spilt_m3["W"]


@pytest.mark.parametrize(
    ("fitting", "words"),
    [
        ({"interlocks": ["B1"]}, "like B1,R=1.6..2.6"),
        ({"interlocks": ["B2,R=1..2"]}, "no pump B2"),
        ({"interlocks": ["B1,R=1..9"]}, "9 is outside tank R"),
        ({"interlocks": ["B1,R=1..1"]}, "two different levels"),
        ({"rotations": ["P1"]}, "two pumps or more"),
        ({"rotations": ["P1,P2", "P2,B1"]}, "each only once"),
        ({"valves": ["W"]}, "like W=4.2"),
        ({"valves": ["X=1"]}, "no tank X"),
    ],
)
def test_a_fitting_that_does_not_fit_is_refused(fitting, words):
    with pytest.raises(InputError, match=words):
        plant_with(**fitting)
