"""The real controller and planner on plants that are not their model."""

from dataclasses import replace

import pytest

from adapters.inputs.site.load import build_site
from adapters.simulation.plant.faults import Disturbances, Event, Fault
from controller.estimation.corrections import differences
from controller.estimation.estimate import Corrections, Diagnosis
from controller.estimation.unknowns import Kind, Unknown
from controller.operator import commands
from controller.operator.status import AlarmCode, DifferenceKind, State
from controller.ports import Reading
from optimizer.epanet.reader import read_network
from optimizer.planner import Planner
from optimizer.system.clock import DAY, HOUR
from optimizer.system.codes import SET_CLOSED
from optimizer.system.situation import Situation
from tests.controller.estimation.watching import Watching
from tests.controller.hill import FLOOR, MAX, Hill, at, hill_site
from tests.controller.rig import MINUTE, NETWORK, START, build
from tests.paths import MODELS

HILL = (MODELS / "hill.inp").read_text()
RISING = {"rising": {"flow_tag": "s=FT1"}}
DUTY_AND_STANDBY = {"works": {"pumps": ["P1", "P2"], "max_running": 1}}


def another(text, edits, **more):
    for old, new in edits.items():
        assert old in text
        text = text.replace(old, new)
    return Disturbances(plant=read_network(text, "true.inp"), **more)


def happening(fault, subject, hour, size=None, hours=99):
    return Disturbances(demand_noise=0.05, events=(Event(fault, subject, at(hour), at(hour + hours), size),))


def told(rig):
    return {(one.kind, one.subject): one for one in rig.controller.status().model}


def in_control_and_in_band(rig):
    log = rig.plant.log
    inside = all(rig.lowest(tank) > FLOOR - 0.25 and rig.highest(tank) < MAX + 0.1 for tank in "RW")
    return inside and log.remote_seconds > 0.99 * log.minutes * MINUTE


def codes(rig):
    return {code for code, _ in rig.raised} - {AlarmCode.PLAN_BREAKS_LIMIT}


def early_in_a_long_run(rig):
    """Run on until a works pump runs and is planned to for two more hours, and return it."""
    for _ in range(48):
        plan, now = rig.controller.replanner.plan, rig.plant.now
        for pump in rig.running & {"P1", "P2"}:
            if all(plan.setpoints(now + minutes * MINUTE)[pump] for minutes in range(0, 121, 15)):
                return pump
        rig.run(15 * MINUTE)
    raise AssertionError("no long run in twelve hours")


# Faults


def test_a_dead_meter_blames_no_pump():
    rig = Hill(20, {"R": 1.8, "W": 2.5}, happening(Fault.SENSOR_STUCK, "rising", 24.3, 0), meters=RISING).run(8 * HOUR)
    assert rig.raised - {(AlarmCode.PLAN_BREAKS_LIMIT, "")} == {(AlarmCode.INSTRUMENT, "rising")}
    assert in_control_and_in_band(rig) and not rig.said("may move no water")


@pytest.mark.parametrize("meters", [{}, RISING], ids=["levels alone", "metered"])
def test_a_dry_duty_pump_is_changed_for_its_standby_and_stays_locked_out(meters):
    rig = Hill(20, {"R": 1.8, "W": 2.5}, groups=DUTY_AND_STANDBY, meters=meters).run(4.3 * HOUR)
    duty, began = early_in_a_long_run(rig), rig.plant.now
    rig.plant.set_fault(Fault.NO_FLOW, duty)
    (standby,) = {"P1", "P2"} - {duty}
    assert rig.run(2 * HOUR).running & {"P1", "P2"} == {standby} and rig.plant.log.starts(standby)[-1] < began + HOUR
    assert rig.said(f"Likeliest is that {duty} moves no water") or meters
    rig.restart()
    assert (AlarmCode.NO_FLOW, duty) in {alarm.key for alarm in rig.run(3 * HOUR).controller.status().alarms}
    assert rig.lowest("R") > 0.6 and rig.plant.log.starts(duty)[-1] < began
    assert rig.controller.status().zones["R"].factor == pytest.approx(1, abs=0.15)  # it was not learnt as demand


def test_no_plan_counts_on_a_dry_pump_while_the_other_has_no_start_to_spare():
    rig = Hill(20, {"R": 3.6, "W": 2.5}, groups=DUTY_AND_STANDBY, pumps={"P2": {"max_starts": 1}}).run(5 * MINUTE)
    rig.controller.command(commands.HoldLink("P2", on=True, seconds=0.6 * HOUR))
    rig.run(0.6 * HOUR).controller.command(commands.HoldLink("P2", on=False))
    early_in_a_long_run(rig.run(4 * HOUR))
    rig.controller.command(commands.ReleaseLink("P2"))
    rig.plant.set_fault(Fault.NO_FLOW, "P1")
    assert rig.running & {"P1", "P2"} == {"P1"} and len(rig.plant.log.starts("P2")) == 1
    assert "P1" not in rig.run(2 * HOUR).running
    assert rig.run(8 * HOUR).lowest("R") > 0.6 and len(rig.plant.log.starts("P2")) > 1
    assert (AlarmCode.EXTRA_START, "P2") in rig.raised


def test_a_burst_as_large_as_a_pump_is_planned_for_at_once_and_condemns_no_pump():
    rig = Hill(20, {"R": 2.5, "W": 2.5}, happening(Fault.BURST, "town", 24.3, 130), groups=DUTY_AND_STANDBY)
    requests, start = [], rig.search.start
    rig.search.start = lambda request: (requests.append(request), start(request))
    rig.run(6.5 * HOUR)
    named = next(one.begin for one in rig.episodes if one.alarm.code is AlarmCode.WATER_LOSS)
    first = next(request.situation for request in requests if request.situation.now >= named)
    assert first.now - at(24.3) < 40 * MINUTE and first.demand.factor("R", at(34)) > 2.3
    assert AlarmCode.NO_FLOW not in codes(rig) and "L/s: look for a burst" in str(rig.controller.status().alarms)


def test_a_pump_is_acquitted_when_the_loss_that_was_put_down_to_it_goes_on_without_it():
    watching = Watching(hill_site(), at(7)).run(5)
    plant, belief = watching.plant, watching.estimator.belief
    plant.set_fault(Fault.TRIP, "P1")
    belief.assume(Unknown(Kind.DRY, "P1"), 0.95, 0.05)
    plant.set_fault(Fault.BURST, "town", size=130)
    assert watching.run(0.1).estimator.estimate.diagnosis.dry.keys() == {"P1"}
    diagnosis = watching.run(1).estimator.estimate.diagnosis
    assert "R" in diagnosis.losses and not diagnosis.dry


def test_a_level_that_has_drifted_up_stays_in_doubt_though_the_size_of_its_error_grows_uncertain():
    rig = Hill(7, disturbances=happening(Fault.SENSOR_DRIFT, "W", 13, 1.0, hours=99)).run(8 * HOUR)
    belief = rig.controller.observer.estimator.belief
    assert rig.controller.status().tanks["W"].needs_reset
    bias = belief.index[Unknown(Kind.BIAS, "W")]
    belief.filter.covariance[bias, bias] += 1.0
    assert rig.run(10 * MINUTE).controller.status().tanks["W"].needs_reset
    rig.restart()
    assert rig.run(10 * MINUTE).controller.status().tanks["W"].needs_reset


def test_a_meter_that_reads_zero_beside_stopped_pumps_is_not_held_against_the_model_s_trickle():
    watching = Watching(hill_site(meters=RISING), at(7))
    for pump in ("P1", "P2"):
        watching.plant.set_fault(Fault.TRIP, pump)
    readings = watching.plant.readings
    watching.plant.readings = lambda: replace(readings(), flows={"rising": Reading(0.0)})
    assert not watching.run(0.5).estimator.belief.faults


def test_a_tower_that_a_fire_has_emptied_is_not_called_stuck():
    watching = Watching(hill_site(), at(7), happening(Fault.BURST, "hill", 12.3, 120, hours=4)).run(12)
    assert watching.plant.log.levels["W"].min() < 0.01 and watching.first(lambda one: one.doubted) is None
    assert watching.first(lambda one: "W" in one.losses) < 5.7 and not watching.estimator.estimate.diagnosis.losses


def test_water_that_runs_back_through_a_stopped_pump_is_not_blamed_on_a_transmitter():
    watching = Watching(hill_site(), at(7)).run(5)

    def backflow(levels, seconds):
        """As if 40 L/s ran back from W to R from now on. B1 is at rest."""
        m3 = 0.04 * (seconds - 5 * HOUR)
        return {"R": levels["R"] + m3 / 707, "W": levels["W"] - m3 / 113}

    watching.plant.set_fault(Fault.TRIP, "B1")
    watching._misread = backflow
    assert "check valve" in watching.run(1).estimator.estimate.diagnosis.losses["W"]
    assert watching.first(lambda one: one.doubted) is None


# Models


def test_customers_who_are_really_in_another_zone_are_learnt():
    rig = Hill(7, disturbances=another(HILL, {"town 30 60": "town 30 70", "hill 80 20": "hill 80 10"})).run(DAY)
    assert in_control_and_in_band(rig) and not codes(rig)
    assert told(rig)[DifferenceKind.DEMAND, "W"].value == pytest.approx(0.5, abs=0.1)


def test_a_cell_that_is_out_of_service_is_learnt_and_planned_with_even_after_a_restart():
    rig = Hill(7, disturbances=another(HILL, {"0 5 30 0": "0 5 21.21 0"}), meters=RISING).run(DAY)
    assert in_control_and_in_band(rig) and not codes(rig)
    rig.restart()
    area = told(rig)[DifferenceKind.AREA, "R"]
    assert area.value == pytest.approx(0.5, abs=0.06) and "of the model's area" in area.message
    assert rig.controller._corrected().network.tanks["R"].m3_per_level == pytest.approx(353, rel=0.1)


def test_a_transducer_that_reads_high_while_its_pump_runs_is_learnt():
    rig = Hill(7, disturbances=happening(Fault.SENSOR_SURGE, "W,B1", 0, 0.35)).run(DAY)
    assert in_control_and_in_band(rig) and not codes(rig)
    assert told(rig)[DifferenceKind.SURGE, "W"].value == pytest.approx(0.35, abs=0.05)


def test_a_pump_is_not_left_to_push_against_an_altitude_valve():
    rig = Hill(23, {"R": 3, "W": 3}, Disturbances(altitude_valves={"W": 4.2})).run(12 * HOUR)
    log = rig.plant.log
    # B1 would raise W by 3 % of its height in 22 minutes, and the estimate takes a step in every five.
    assert 0 < ((log.levels["W"][1:] > 4.19) & (log.speeds["B1"] > 0)).sum() <= 27
    assert told(rig)[DifferenceKind.TOP, "W"].value == pytest.approx(4.2, abs=0.02) and not codes(rig)
    rig.controller.command(commands.Reset("W"))
    assert not told(rig) and rig.state[0] is State.IN_CHARGE


def test_smaller_tanks_and_rougher_mains_are_reported_without_claiming_the_scale():
    edits = {"5        25 ": "5        22.5 ", "10       20 ": "10       18 ", "  100        0  ": "  85        0  "}
    watching = Watching(build(), START, another(NETWORK.text, edits, demand_noise=0.05)).run(48)
    found = differences(watching.estimator._config, watching.estimator.belief, {})
    areas = [one for one in found if one.kind is DifferenceKind.AREA]
    assert areas and all(one.low < 0.81 + 0.1 and one.high < 1 and "no flow meter" in one.message for one in areas)


def with_a_lower_tank():
    """R drains into tank L through a valve that no tag shows."""
    lower = {" W 115": " L 50 3.5 0 5 15 0\n W 115", "[PUMPS]": " spur R L 500 200 120 0 Closed\n[PUMPS]"}
    lower["[STATUS]"] = " LINK spur OPEN IF NODE L BELOW 1.5\n LINK spur CLOSED IF NODE L ABOVE 4.5\n[STATUS]"
    lower |= {" bs 65": " vale 20 15 dem\n bs 65", " hillmain": " valemain L vale 500 200 120 0 Open\n hillmain"}
    return build_site(hill_site().tables, MODELS / "hill.toml", another(HILL, lower).plant)


def test_a_valve_that_no_tag_shows_is_found_to_open_sooner_than_the_model_says():
    site = with_a_lower_tank()
    watching = Watching(site, at(7), another(site.system.network.text, {"BELOW 1.5": "BELOW 2.5"})).run(24)
    assert watching.first(lambda one: one.doubted or one.dry or one.losses) is None
    assert watching.estimator.belief.value(Kind.RESPONSE, "L") == pytest.approx(0, abs=0.13)


def test_a_valve_that_is_otherwise_from_the_start_is_not_learnt_as_an_area_and_plans_begin_with_it_as_it_is():
    """The model's own run has the valve open at midnight. The plant began its run otherwise, and has it shut."""
    site = with_a_lower_tank()
    otherwise = another(site.system.network.text, {"500 200 120 0 Closed": "500 200 120 0 Open"})
    watching = Watching(site, at(0), otherwise, levels={"R": 3.5, "W": 3.0, "L": 2.0}).run(0.5)
    estimate = watching.estimator.estimate
    assert estimate.valves == {"spur": SET_CLOSED} and estimate.corrections == Corrections()
    assert watching.first(lambda one: one != Diagnosis()) is None
    planner, situation = Planner(site.system), Situation(watching.plant.now, estimate.levels)
    as_modelled, as_found = (planner.replay(replace(situation, valves=one)).tanks["L"] for one in ({}, estimate.valves))
    assert as_found[1] < as_found[0] < as_modelled[1]


def test_plans_keep_a_model_that_is_right_however_demand_swings():
    watching, seen = Watching(hill_site(), at(7), Disturbances(demand_noise=0.15)), []
    for _ in range(16):
        seen.append(watching.run(1).estimator.estimate.corrections)
    assert all(corrections == Corrections() for corrections in seen)


@pytest.mark.parametrize("loss, told_of", [(0.8, {"R"}), (0.3, set())])
def test_a_loss_that_stays_unproven_for_an_hour_is_told_unless_it_is_within_a_swing_of_demand(loss, told_of):
    estimator = Watching(hill_site(), at(7)).run(0.1).estimator
    estimator.belief.assume(Unknown(Kind.LOSS, "R"), loss, loss / 2)
    estimator.conclude()
    assert not estimator.estimate.diagnosis.losses
    estimator.belief.wander(HOUR, {})
    estimator.conclude()
    assert estimator.estimate.diagnosis.losses.keys() == told_of
