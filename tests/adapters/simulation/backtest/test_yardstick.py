"""What a backtest compares pumpd with, and when it claims a saving."""

import json

import pytest

from adapters.cli.app import main
from adapters.inputs.site.load import load_site
from adapters.simulation.backtest.run import PlantRun
from adapters.simulation.plant.audit import audit
from adapters.simulation.plant.faults import Disturbances, Event, Fault
from adapters.simulation.plant.simulated import SimulatedPlant
from optimizer.system.clock import DAY, HOUR
from tests.paths import MODELS

MIDNIGHT = 1_767_571_200
SITE = """
[planning]
slot = "1h"
check_step = "15min"
[tank_defaults]
may_fill = true
[control]
replan = "12h"
"""
SMALL_TOWER = {"0 6 18 0": "0 6 6 0"}
PRESSURE_DRIVEN = {"Units LPS": "Units LPS\nDemand Model PDA\nRequired Pressure 20"}


@pytest.fixture
def site(tmp_path):
    def write(name="backtest-yardstick", changes=None):
        text = (MODELS / f"{name}.inp").read_text()
        for old, new in (changes or {}).items():
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "net.inp").write_text(text)
        (tmp_path / "site.toml").write_text(f'[network]\nfile = "net.inp"\n{SITE}')
        return tmp_path / "site.toml"

    return write


@pytest.fixture
def backtest(tmp_path, capsys):
    def run(site, days, *options):
        out = tmp_path / "out.json"
        with pytest.raises(SystemExit) as ending:
            arguments = [site, "--days", days, "--evaluations", 300, "--threads", 1, "--json", out, *options]
            main(["backtest", *map(str, arguments)])
        return ending.value.code, json.loads(out.read_text()), capsys.readouterr().out

    return run


def test_a_pump_that_the_model_runs_all_day_runs_all_day_in_the_yardstick(site, backtest):
    status, result, printed = backtest(site(), 1)
    own = result["own_controls"]
    assert (status, result["yardstick"], own["violations"]) == (0, "model", [])
    assert own["cost"] == pytest.approx(71.47, abs=0.01)
    for side in (result, own):
        assert side["delivered_m3"] == side["wanted_m3"] == pytest.approx(1869, abs=1)
    assert "Of the 1,869 m³ wanted, pumpd delivers 1,869 and the model's own controls 1,869." in printed


def test_the_headline_says_when_level_control_is_made_up(site, backtest, tmp_path):
    changes = SMALL_TOWER | {"N1 10 2 day": "N1 10 0", "[END]": "[STATUS]\nP1 Closed"}
    _, result, printed = backtest(site(changes=changes), 0.2, "--html", tmp_path / "report.html")
    assert (result["yardstick"], result["made_up_controls"]) == ("made_up", ["P1"])
    assert "%) against made-up level control" in printed
    report = (tmp_path / "report.html").read_text()
    assert "against made-up level control" in report and "% less" not in report and "% more" not in report


def test_a_yardstick_that_fails_its_customers_gives_no_percentage(site, backtest):
    changes = {"[END]": "[CONTROLS]\nLINK P1 CLOSED AT TIME 1"}
    _, result, printed = backtest(site(changes=changes), 0.1)
    own = result["own_controls"]
    assert own["wanted_m3"] - own["delivered_m3"] == pytest.approx(2 * 0.4 * 3.6 * 1.4, rel=0.02)
    assert (result["yardstick"], result["corrected_saving_share"]) == ("model", None)
    assert "The yardstick fails its customers, so no percentage is given" in printed


def test_no_saving_is_claimed_when_pumpd_s_side_falls_short(site, backtest):
    status, result, printed = backtest(site(), 0.1, "--event", "trip:P1@30min+30min")
    assert (status, result["falls_short"], result["corrected_saving_share"]) == (3, True, None)
    assert result["delivered_m3"] < result["wanted_m3"] and result["corrected_saving"] <= 0
    assert "No saving is claimed" in printed and "Customer N1 had no supply" in printed


def test_negative_pressure_from_demand_beyond_the_mains_is_named_and_held_against_neither_side(write_site):
    def burst(minutes):
        event = Event(Fault.BURST, "n5", MIDNIGHT, MIDNIGHT + 60 * minutes, 1500)
        plant = SimulatedPlant(load_site(write_site()), MIDNIGHT, Disturbances(events=(event,)))
        plant.advance_to(MIDNIGHT + HOUR)
        return plant.log

    ours, alike, spared = burst(10), burst(8), burst(2)
    assert not PlantRun.of(ours, alike).falls_short and not PlantRun.of(alike, ours).falls_short
    assert "negative pressure under both kinds of control" in PlantRun.of(ours, alike).plan.notes[0]
    assert PlantRun.of(ours, spared).falls_short


def test_made_up_control_never_stops_a_customer_s_only_pump(site):
    plant = SimulatedPlant(load_site(site()), MIDNIGHT)
    plant.advance_to(MIDNIGHT + DAY)
    assert plant.log.shortages == {}


def test_a_customer_that_the_model_fails_is_no_breach_and_hides_no_other(site):
    trip = Event(Fault.TRIP, "Boost", MIDNIGHT + 2 * HOUR, MIDNIGHT + 3 * HOUR)
    plant = SimulatedPlant(load_site(site("booster-switched-off")), MIDNIGHT, Disturbances(events=(trip,)))
    plant.advance_to(MIDNIGHT + 4 * HOUR)
    assert "Knoll" in {name for name, _ in plant.log.shortages}
    assert [breach.message for breach in audit(plant.log)] == [
        "Customer Hill had no supply for up to 60 min, beginning at Mon 02:00."
    ]


@pytest.mark.parametrize("more", ["", "[LEAKAGE]\nMain 0 0"], ids=["EPANET 2.2", "EPANET 2.3"])
def test_the_plant_counts_unmet_demand_in_a_pressure_driven_model(site, more):
    changes = PRESSURE_DRIVEN | {"N2 20 20 day": "N2 48 20", "Headloss H-W": "Pattern day", "[END]": more}
    plant = SimulatedPlant(load_site(site(changes=changes)), MIDNIGHT, Disturbances(demand_bias=0.5))
    plant.advance_to(MIDNIGHT + 60)
    assert plant.log.wanted_m3 == pytest.approx(22 * 0.5 * 1.5 * 0.06)
    assert plant.log.delivered_m3 == pytest.approx((2 + 20 * (5 / 20) ** 0.5) * 0.5 * 1.5 * 0.06, rel=0.01)
