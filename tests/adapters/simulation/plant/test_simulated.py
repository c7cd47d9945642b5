import math

import pytest

from adapters.simulation.plant.audit import as_plan, audit
from adapters.simulation.plant.faults import Disturbances, Event, Fault
from adapters.simulation.plant.log import Cause, SwitchEvent
from adapters.simulation.plant.memory import MemoryPlant
from adapters.simulation.plant.simulated import SimulatedPlant
from controller.ports import LinkDown
from optimizer.system.clock import DAY, HOUR
from optimizer.system.errors import InputError
from optimizer.system.plan import Limit, Plan
from optimizer.system.situation import DemandForecast
from tests.adapters.simulation.plant.sites import SEVEN_AM, hold, site_with, take_over


@pytest.fixture
def plant(make_site):
    return SimulatedPlant(make_site(), SEVEN_AM)


def after(site, seconds, disturbances=None, **options):
    plant = SimulatedPlant(site, SEVEN_AM, disturbances, **options)
    plant.advance_to(SEVEN_AM + seconds)
    return plant.log


def test_set_points_are_obeyed_only_while_the_heartbeat_changes(make_site):
    plant = SimulatedPlant(make_site(), SEVEN_AM, levels={"t5": 3.5})
    plant.advance_to(SEVEN_AM + 60)
    assert plant.speeds["pmp1"] == 1
    take_over(plant)
    plant.write_setpoint("pmp1", 0)
    plant.advance_to(SEVEN_AM + 80)
    plant.write_heartbeat(plant.heartbeat)
    plant.advance_to(SEVEN_AM + 300)
    assert [switch for switch in plant.log.switches if switch.link == "pmp1"] == [
        SwitchEvent(SEVEN_AM + 60, "pmp1", False, Cause.PUMPD),
        SwitchEvent(SEVEN_AM + 90, "pmp1", True, Cause.PLC),
    ]
    assert plant.log.remote_seconds == 30


def test_handing_back_between_the_control_levels_jolts_no_pump(plant):
    hold(plant, 60, pmp1=1, pmp2=0, pmp6=0)
    before = list(plant.log.switches)
    plant.advance_to(plant.now + 600)
    assert not plant.remote and plant.log.switches == before


def test_a_scheduled_control_valve_holds_its_setting(tmp_path):
    valve = ("p7    n6    n5    1       200       100        0           Open", "[VALVES]\np7 n5 n6 200 FCV 5")
    site = site_with(tmp_path, tables='[valves.p7]\nsetting = [1, 30]\n[meters.p7]\nflow_tag = "s=F"', edit=valve)
    plant = SimulatedPlant(site, SEVEN_AM)
    assert plant.readings().flows["p7"].value == pytest.approx(5, abs=0.01)
    for setting in (12, 0, 8):
        hold(plant, 60, p7=setting)
        assert plant.readings().flows["p7"].value == pytest.approx(setting, abs=0.01)


@pytest.mark.parametrize(
    ("fault", "told", "running", "available"),
    [(Fault.TRIP, 1, 0, 0), (Fault.FAIL_TO_START, 1, 0, 1), (Fault.HAND_START, 0, 1, 0), (Fault.LOCAL, 1, 0, 0)],
)
def test_a_faulty_pump_ignores_its_set_point_until_it_is_mended(plant, fault, told, running, available):
    hold(plant, 60, pmp6=0)
    plant.set_fault(fault, "pmp6")
    hold(plant, 60, pmp6=told)
    readings = plant.readings()
    assert (readings.running["pmp6"].value, readings.available["pmp6"].value) == (running, available)
    plant.set_fault(fault, "pmp6", on=False)
    hold(plant, 60)
    assert plant.speeds["pmp6"] == (told if available else running)  # the tag of an unavailable pump follows it
    hold(plant, 60, pmp6=told)
    assert plant.speeds["pmp6"] == told


def test_an_event_begins_and_ends_on_its_second_and_overrides_local_control(make_site):
    trip = Event(Fault.TRIP, "pmp1", SEVEN_AM + 75, SEVEN_AM + 1000)
    log = after(make_site(), HOUR, Disturbances(events=(trip,)), levels={"t5": 2.0})
    assert [s for s in log.switches if s.link == "pmp1"] == [
        SwitchEvent(trip.begin, "pmp1", False, Cause.TRIP),
        SwitchEvent(trip.end, "pmp1", True, Cause.PLC),
    ]


def test_sensor_faults_change_the_reading_and_not_the_water(plant):
    def reads(fault):
        plant.set_fault(fault, "t5")
        plant.advance_to(plant.now + 600)
        reading = plant.readings().levels["t5"]
        plant.set_fault(fault, "t5", on=False)
        return reading

    assert reads(Fault.SENSOR_STUCK).value == pytest.approx(4.5) != plant.levels["t5"]
    assert reads(Fault.SENSOR_BAD).fault == "BadSensorFailure"
    assert math.isnan(reads(Fault.SENSOR_NAN).value)
    assert reads(Fault.SENSOR_JUMP).value == pytest.approx(plant.levels["t5"] - 2.5)
    assert plant.readings().levels["t5"].value == plant.levels["t5"]


def test_a_frozen_plant_repeats_its_counter_and_levels(plant):
    plant.set_fault(Fault.FROZEN)
    before = plant.readings()
    plant.advance_to(SEVEN_AM + 600)
    assert plant.readings() == before
    plant.set_fault(Fault.FROZEN, on=False)
    assert plant.readings().counter != before.counter


async def test_the_memory_port_reports_a_lost_write_and_a_lost_link(plant):
    port = MemoryPlant(plant)
    for _ in range(3):
        assert await port.beat() == (await port.read()).heartbeat.value
    plant.set_fault(Fault.WRITE_LOST, "pmp1")
    assert list(await port.write({"pmp1": 0, "pmp2": 0})) == ["pmp1"] and plant.remote
    plant.set_fault(Fault.LINK_DOWN)
    for call in (port.read(), port.beat(), port.write({})):
        with pytest.raises(LinkDown):
            await call


def test_a_fault_on_something_that_the_plant_lacks_is_refused(plant):
    with pytest.raises(InputError, match="did you mean pmp"):
        plant.set_fault(Fault.TRIP, "pmp9")


def test_a_burst_draws_its_flow_at_any_hour_until_it_is_shut(make_site):
    site, burst = make_site(), Event(Fault.BURST, "n3", SEVEN_AM + 600, SEVEN_AM + 2 * HOUR, size=40)
    extra = after(site, 3 * HOUR, Disturbances(events=(burst,)), groups={"n3": ("n3",)}).demand["n3"]
    assert extra[[9, 10, 119, 120]] == pytest.approx([0, 40, 40, 0])


def test_the_same_seed_gives_the_same_demand_however_the_pumps_are_run(make_site):
    site, disturbances = make_site(), Disturbances(seed=3, demand_bias=0.1, demand_noise=0.05)
    local, remote = after(site, 6 * HOUR, disturbances), SimulatedPlant(site, SEVEN_AM, disturbances)
    hold(remote, 6 * HOUR, pmp1=1)
    assert remote.log.demand["all"] == pytest.approx(local.demand["all"])
    factors = local.demand["all"][::60] / after(site, 6 * HOUR).demand["all"][::60]
    assert factors.mean() == pytest.approx(1.1, abs=0.06) and factors.std() > 0.01


def test_replayed_factors_scale_only_their_own_zone(make_site):
    replay = DemandForecast({"west": ("n5",)}, SEVEN_AM, 1800, {"west": (2.0, 0.5)})
    log = after(make_site(), HOUR, Disturbances(demand=replay), groups={"a": ("n5",), "b": ("n6",)})
    assert log.demand.matrix()[[0, 30]].ravel() / 1.71 == pytest.approx([100, 100, 25, 100])


def test_worn_pumps_use_more_energy_and_store_less_water(make_site):
    new, worn = (after(make_site(), HOUR, Disturbances(wear=x), levels={"t5": 2, "t6": 5}).totals() for x in (0, 0.1))
    assert worn.stored_m3 < new.stored_m3 - 10
    assert worn.energy_kwh > new.energy_kwh


def test_cost_is_each_minutes_energy_at_that_minutes_price(make_site):
    site = make_site('[tariff]\nprice = 0.1\n[[tariff.periods]]\nfrom = "07:20"\nto = "07:45"\nprice = 1.0')
    log = after(site, HOUR, levels={"t5": 2})
    kwh = log.power_kw.matrix().sum(axis=1) / 60
    assert log.totals().cost == pytest.approx(0.1 * kwh.sum() + 0.9 * kwh[20:45].sum())
    assert log.totals().peak_kw == pytest.approx(kwh.reshape(4, 15).sum(axis=1).max() * 4)
    plan = as_plan(log)
    assert (plan.slots, len(plan.tanks["t5"])) == (60, 61)
    assert Plan.from_json(plan.to_json()) == plan


def test_the_audit_finds_short_runs_short_rests_and_extra_starts_and_knows_who_made_them(make_site):
    plant = SimulatedPlant(make_site('[pumps.pmp6]\nmax_starts = 1\nmin_run = "10min"\nmin_rest = "10min"'), SEVEN_AM)
    for seconds, speed in [(600, 0), (580, 1), (500, 0), (100, 1)]:
        hold(plant, seconds, pmp1=1, pmp6=speed)
    plant.set_fault(Fault.TRIP, "pmp6")
    ours = [(v.limit, v.shortfall) for v in audit(plant.log, [Cause.PUMPD])]
    assert ours == [(Limit.MIN_RUN, 20), (Limit.MIN_REST, 100), (Limit.MAX_STARTS, 1)]
    assert "stopped by trip 500 s short of min_run" in audit(plant.log)[-1].message


@pytest.mark.parametrize(("apart", "breaches"), [(DAY - 1, 1), (DAY, 0)])
def test_the_audit_counts_starts_over_any_24_hours(make_site, apart, breaches):
    log = after(make_site("[pumps.pmp1]\nmax_starts = 1"), 0)
    log.switches += [SwitchEvent(SEVEN_AM + at, "pmp1", at != 1, Cause.PUMPD) for at in (0, 1, apart)]
    assert len(audit(log)) == breaches


@pytest.mark.parametrize("leakage", ["", "[LEAKAGE]\np2 0 0"], ids=["EPANET 2.2", "EPANET 2.3"])
def test_a_full_tank_spills_what_is_pumped_and_neither_drawn_nor_stored(tmp_path, leakage):
    site = site_with(tmp_path, leakage, '[[volume]]\nlinks = ["pmp1", "pmp2"]\ncost_per_m3 = 0.01')
    plant = SimulatedPlant(site, SEVEN_AM + 17 * HOUR)
    hold(plant, 4 * HOUR, pmp1=1, pmp2=1)
    log, totals = plant.log, plant.log.totals()
    assert log.spilt_m3["t5"] > 100
    assert totals.spilt_m3 == pytest.approx(
        sum(totals.volumes_m3.values()) - log.delivered_m3 - totals.stored_m3, abs=1
    )
    assert any(f"Tank t5 spilt {log.spilt_m3['t5']:,.0f} m³" in breach.message for breach in audit(log))


def test_a_tank_that_may_fill_shuts_its_inlet_and_spills_nothing(make_site):
    plant = SimulatedPlant(make_site("[tank_defaults]\nmay_fill = true"), SEVEN_AM + 17 * HOUR)
    hold(plant, 4 * HOUR, pmp1=1, pmp2=1)
    assert max(plant.log.levels["t5"]) == pytest.approx(5) and not plant.log.totals().spilt_m3


def test_the_audit_finds_a_tank_out_of_its_band_and_a_low_pressure(make_site):
    plant = SimulatedPlant(make_site('[tanks.t5]\nmin = 4\n[[pressure]]\nnodes = ["n5"]\nmin = 52'), SEVEN_AM)
    hold(plant, 3 * HOUR)
    found = {violation.limit: violation for violation in audit(plant.log)}
    assert set(found) == {Limit.TANK_MIN, Limit.PRESSURE_MIN}
    assert found[Limit.TANK_MIN].shortfall == pytest.approx(4 - plant.levels["t5"])
