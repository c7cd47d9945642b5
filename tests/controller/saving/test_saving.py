"""The daemon's saving against a twin of the simulated plant, and the month's report."""

import json
from dataclasses import replace

import pytest

from adapters.simulation.backtest.run import Backtest, PlantRun
from adapters.simulation.plant.faults import Disturbances, Fault
from adapters.simulation.plant.simulated import SimulatedPlant
from adapters.store.sqlite import SqliteStore
from controller.configuration import Mode
from controller.operator.status import BaselineKind
from controller.ports import HourRecord
from controller.saving import hours, ledger
from controller.saving.baseline import unchecked_baseline
from controller.saving.hours import Hour
from controller.saving.twin import LocalTwin
from optimizer.epanet.reader import read_network
from optimizer.system.clock import DAY, HOUR
from optimizer.system.triggers import LevelControl, TriggerLevels
from tests.controller.rig import MODEL, START, Rig, build

SLOW = {"poll": "5min", "replan": "12h"}
FILLS_AT_NIGHT = LevelControl("t6", (TriggerLevels(0, 9.3, 9.8), TriggerLevels(7 * HOUR, 4.0, 6.0)))
DEAR_PLAN = {"pmp1": 1, "pmp2": lambda at: at % DAY >= 16 * HOUR, "pmp6": lambda at: at % DAY >= 14 * HOUR}
MORE = Disturbances(demand_bias=0.15)


@pytest.fixture(scope="module", autouse=True)
def a_day_is_enough():
    with pytest.MonkeyPatch.context() as patch:
        for module in (hours, ledger):
            patch.setattr(module, "LEAST_DAYS", 0.9)
        yield


def recorded(rig):
    return [Hour.from_record(one) for one in rig.store.hours(0, 2 * START)]


def test_the_saving_is_the_twin_plant_s_across_a_restart():
    rig = Rig(disturbances=MORE, control=SLOW, tariff={"demand_charge": 0.1})
    rig.search.wish = {"pmp1": 1} | dict.fromkeys(("pmp2", "pmp6"), lambda at: not 7 * HOUR <= at % DAY < 14 * HOUR)
    early = rig.run(DAY / 2).controller.status().saving
    rig.restart()
    saving = rig.run(DAY / 2 + 60).controller.status().saving
    twin = SimulatedPlant(rig.site, START, MORE)
    twin.advance_to(rig.plant.now)
    true = Backtest(PlantRun.of(rig.plant.log, twin.log), PlantRun.of(twin.log, rig.plant.log), (), 0, (), 0, 0)
    assert not rig.said("supply guard")
    assert early.amount is None and "No saving is shown yet" in early.summary
    assert saving.amount == pytest.approx(true.corrected_saving, rel=0.1) and saving.amount > 30
    assert (saving.baseline, saving.days) == (BaselineKind.MODEL, 1) and "not been checked" in saving.summary
    assert (saving.starts_a_day, saving.baseline_starts_a_day) == pytest.approx(
        true.starts.a_day(rig.site.system), abs=1
    )
    assert "Pump starts: " in saving.summary


@pytest.fixture(scope="module")
def rig():
    """Two days of advisory mode under a PLC that the model does not know, and then a day in auto mode."""
    rig = Rig(disturbances=MORE, control=SLOW | {"mode": "advisory"}, tariff={"demand_charge": 2, "currency": "EUR"})
    rig.plant.write_triggers("pmp6", FILLS_AT_NIGHT)
    rig.run(2 * DAY)
    rig.settings, rig.search.wish = replace(rig.settings, mode=Mode.AUTO), DEAR_PLAN
    rig.restart()
    return rig.run(DAY + 60)


def test_the_fit_finds_the_plc_s_periods_and_levels(rig):
    assert rig.controller.status().saving.baseline is BaselineKind.FITTED
    control = rig.controller.ledger.baseline.fitted["pmp6"]
    by_night, by_day = control.at(HOUR), control.at(15 * HOUR)
    assert (control.tank, len(control.periods)) == ("t6", 2)
    assert by_day.on == pytest.approx(4, abs=0.2) and by_night.on > by_day.off


def test_the_fitted_levels_are_stored_as_they_always_were_and_outlast_a_restart(rig):
    fitted = rig.controller.ledger.baseline.fitted
    control = fitted["pmp6"]
    rows = [[period.begin, period.on, period.off] for period in control.periods]
    stored = json.loads(rig.store.load("saving"))["data"]["baseline"]["fitted"]
    assert stored["pmp6"] == {"tank": "t6", "speed": 1.0, "periods": rows}
    rig.restart()
    assert rig.controller.ledger.baseline.fitted == fitted


def test_the_month_s_report_adds_up_to_the_daemon_s_figure(rig, pumpd, write_site, tmp_path):
    site = write_site('[tariff]\ncurrency = "EUR"')
    assert "run pumpd with this site first" in pumpd("report", site).err
    store = SqliteStore(tmp_path / "state")  # it stays open and locked, as a running daemon's does
    assert "no hour on record" in pumpd("report", site).err
    store.commit({}, [*rig.store.hours(0, 2 * START), *rig.store.decisions(10_000)])
    done = pumpd("report", site, "--json", tmp_path / "r.json", "--html", tmp_path / "r.html")
    month, saving = json.loads((tmp_path / "r.json").read_text()), rig.controller.status().saving
    assert month["saving"] == pytest.approx(saving.amount) and saving.summary in (tmp_path / "r.html").read_text()
    assert list(month["stations"]) == ["pmp1, pmp2", "pmp6"] and list(month["prices"]) == ["0.0244", "0.1194"]
    assert month["cost"] == pytest.approx(rig.plant.log.totals().cost, rel=0.02) and "January 2026" in done.out
    assert month["hours"]["advisory"] == pytest.approx(48, abs=0.2)
    store.close()
    assert "2026-01 to 2026-01" in pumpd("report", site, "--month", "2025-12").err
    assert "write it like 2026-01" in pumpd("report", site, "--month", "January").err


def test_the_twin_loses_the_pumps_that_the_plant_lost_and_skips_the_hours_that_were_not_seen():
    rig = Rig(control=SLOW, volume=[{"links": ["pmp6"], "cost_per_m3": 0.01}])
    rig.plant.set_fault(Fault.TRIP, "pmp1")
    rig.run(HOUR + 600).plant.set_fault(Fault.LINK_DOWN)
    rig.run(HOUR / 2).plant.set_fault(Fault.LINK_DOWN, on=False)
    first, second = recorded(rig.run(HOUR / 2))
    assert first.baseline.usage and "pmp1" not in {line.pump for line in first.baseline.usage}
    assert first.baseline.water_cost == pytest.approx(first.actual.water_cost, rel=0.3) and first.actual.water_cost > 1
    assert second.baseline is None and second.actual.energy_kwh > 0


def test_a_fault_in_the_twin_does_not_stop_the_control(monkeypatch):
    monkeypatch.setattr(LocalTwin, "run", lambda *_: 1 / 0)
    rig = Rig(control=SLOW).run(HOUR + 600)
    assert rig.state[0].controls and [hour.baseline for hour in recorded(rig)] == [None]


def test_a_model_without_controls_is_no_baseline():
    bare = read_network(MODEL.read_text().partition("[CONTROLS]")[0] + "[END]", "bare")
    assert unchecked_baseline(replace(build().system, network=bare)).kind is BaselineKind.NONE


def test_an_hour_of_a_later_format_is_refused():
    with pytest.raises(ValueError, match="format 2"):
        Hour.from_record(HourRecord(0, {"format": 2}))
