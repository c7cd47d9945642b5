import ctypes
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from adapters.simulation.plant.audit import audit
from adapters.simulation.plant.hydraulics import Hydraulics
from adapters.simulation.plant.log import Cause
from adapters.simulation.plant.memory import MemoryPlant
from adapters.simulation.plant.simulated import SimulatedPlant
from optimizer.epanet.toolkit import Project
from optimizer.system import codes as en
from optimizer.system.clock import DAY, HOUR
from optimizer.system.topology import fed_tank
from optimizer.system.triggers import LevelControl, TriggerLevels, TriggerSet
from tests.adapters.simulation.plant.sites import OWN_CONTROLS, SEVEN_AM, hold, site_with

TIMERS = """
LINK pmp1 OPEN AT TIME 1
LINK pmp1 CLOSED AT TIME 13
LINK pmp1 0.95 AT CLOCKTIME 10 PM
LINK pmp2 CLOSED AT TIME 0
LINK pmp6 CLOSED AT CLOCKTIME 9 AM
LINK pmp6 OPEN AT CLOCKTIME 4 PM
[STATUS]
pmp1 CLOSED
"""
RULES = """
[RULES]
RULE night
IF SYSTEM CLOCKTIME >= 11 PM
OR SYSTEM CLOCKTIME < 7 AM
AND TANK t5 LEVEL BELOW 4.9
THEN PUMP pmp1 STATUS IS OPEN
ELSE PUMP pmp1 STATUS IS CLOSED
PRIORITY 1

RULE morning
IF SYSTEM TIME < 5
THEN PUMP pmp1 STATUS IS OPEN
PRIORITY 2

RULE low
IF TANK t5 DRAINTIME < 6
THEN PUMP pmp2 STATUS IS OPEN

RULE high
IF TANK t5 LEVEL ABOVE 4.4
AND PUMP pmp2 STATUS IS OPEN
THEN PUMP pmp2 STATUS IS CLOSED

RULE noon
IF SYSTEM CLOCKTIME = 12 PM
THEN PUMP pmp6 STATUS IS CLOSED

RULE peak
IF SYSTEM DEMAND > 200
AND SYSTEM TIME > 6
THEN PUMP pmp6 STATUS IS OPEN
"""


def plain_epanet(network):
    """A day of the model as it stands: the energy, and each tank's level on each hour."""
    project = Project(network.text)
    for step in (en.HYDSTEP, en.RULESTEP):
        project.call("settimeparam", step, 60)
    project.call("openH")
    project.call("initH", en.FRESH_START)
    kwh, levels, step = 0.0, [], 1
    while step:
        if project.long("runH") % HOUR == 0:
            levels.append([project.node(tank.index, en.HEAD) - tank.elevation for tank in network.tanks.values()])
        power = sum(project.link(pump.index, en.ENERGY) for pump in network.pumps.values())
        step = project.long("nextH")
        kwh += power * step / HOUR
    return kwh, np.array(levels)


@pytest.mark.parametrize("controls", [OWN_CONTROLS, TIMERS, RULES], ids=["levels", "timers", "rules"])
def test_without_a_heartbeat_the_plant_does_what_plain_epanet_does(tmp_path, controls):
    site = site_with(tmp_path, controls)
    plant = SimulatedPlant(site, SEVEN_AM, spills=False)
    plant.advance_to(SEVEN_AM + DAY)
    kwh, levels = plain_epanet(site.system.network)
    assert plant.log.totals().energy_kwh == pytest.approx(kwh, rel=0.01)
    assert plant.log.levels.matrix()[::60] == pytest.approx(levels, abs=0.08)  # rules are scanned once a minute
    assert {switch.cause for switch in plant.log.switches} == {Cause.PLC}


@pytest.mark.parametrize(("more", "version"), [("", 202), ("[LEAKAGE]\np2 1 1", 203)])
def test_the_plant_runs_on_epanet_22_unless_the_model_needs_23(tmp_path, more, version):
    network = site_with(tmp_path, OWN_CONTROLS + more).system.network
    found = ctypes.c_int()
    Hydraulics(network, [], {"t5": 5.0, "t6": 0.0}, 0.0, {}).project._library.EN_getversion(ctypes.byref(found))
    assert found.value // 100 == version


def test_a_plant_that_starts_in_mid_day_finds_its_timers_and_demand_where_the_clock_has_them(tmp_path):
    plant = SimulatedPlant(site_with(tmp_path, TIMERS), SEVEN_AM + 3 * HOUR + 37 * 60 + 11)  # 10:37:11
    assert plant.speeds == {"pmp1": 1, "pmp2": 0, "pmp6": 0}
    plant.advance_to(SEVEN_AM + 5 * HOUR)
    assert plant.log.demand["all"][[22, 23]] == pytest.approx([150 * 0.73, 150 * 0.55])  # 10:59 and 11:00


def test_demand_follows_the_local_clock_over_the_night_that_it_goes_forward(tmp_path):
    start = datetime(2026, 3, 28, 23, tzinfo=ZoneInfo("Europe/London")).timestamp()
    plant = SimulatedPlant(site_with(tmp_path, tables='timezone = "Europe/London"'), start)
    plant.advance_to(start + 4 * HOUR)
    assert plant.log.demand["all"][::60] / 150 == pytest.approx([0.67, 0.62, 0.67, 0.76])


def test_pumps_with_no_controls_get_level_control_that_keeps_the_bands_for_days(tmp_path):
    edit = ("HEAD booster", "HEAD booster PATTERN tariff")
    site = site_with(tmp_path, "", tables="[pump_defaults]\nspeed = [1, 1]", edit=edit)
    assert [fed_tank(site.system.network, pump) for pump in site.system.pumps] == ["t5", "t5", "t6"]
    plant = SimulatedPlant(site, SEVEN_AM)
    plant.advance_to(SEVEN_AM + 4 * DAY)
    assert audit(plant.log) == []
    assert set(plant.log.speeds["pmp6"]) == {0, 1}


def test_a_pump_that_the_model_keeps_in_reserve_is_not_run_to_flatter_the_saving(tmp_path):
    controls = "\n".join(line for line in OWN_CONTROLS.splitlines() if "pmp2" not in line) + "\n[STATUS]\npmp2 CLOSED"
    plant = SimulatedPlant(site_with(tmp_path, controls), SEVEN_AM)
    plant.advance_to(SEVEN_AM + DAY)
    assert plant.log.levels["t5"].min() < 3.2
    assert plant.log.starts("pmp2") == []


def test_a_pump_that_is_not_scheduled_stays_on_its_controls_while_the_others_are_remote(tmp_path):
    plant = SimulatedPlant(site_with(tmp_path, tables="[pumps.pmp6]\nschedule = false"), SEVEN_AM)
    hold(plant, 8 * HOUR, pmp1=1, pmp2=0)
    assert {(switch.link, switch.cause) for switch in plant.log.switches} == {("pmp6", Cause.PLC)}


async def test_trigger_levels_replace_the_models_controls_period_by_period(tmp_path):
    plant = SimulatedPlant(site_with(tmp_path), SEVEN_AM)
    trigger = LevelControl("t6", (TriggerLevels(0, 9.0, 9.9), TriggerLevels(7 * HOUR, 4.0, 5.0)))
    await MemoryPlant(plant).write_triggers(TriggerSet({"pmp6": trigger}))
    plant.advance_to(SEVEN_AM + 18 * HOUR)
    by_day, by_night = plant.log.starts("pmp6")[0], plant.log.starts("pmp6")[-1]
    assert plant.log.levels["t6"][(by_day - SEVEN_AM) // 60] == pytest.approx(4.0, abs=0.03)
    assert by_night == SEVEN_AM + 17 * HOUR
