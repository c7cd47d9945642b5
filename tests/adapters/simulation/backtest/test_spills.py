"""Backtests on a plant that spills, or that is not pumpd's model."""

import json

import pytest

from optimizer.epanet.toolkit import Project
from tests.adapters.simulation.plant.sites import hill_model
from tests.paths import MODELS

NEVER_STOPS = {" LINK B1 CLOSED IF NODE W ABOVE 4.8\n": ""}
CAN_OVERFLOW = 26


@pytest.fixture
def backtest(pumpd, tmp_path):
    def run(changes, *options, more=""):
        (tmp_path / "hill.inp").write_text(hill_model().text)
        (tmp_path / "true.inp").write_text(hill_model(changes).text)
        text = (MODELS / "hill.toml").read_text()
        (tmp_path / "hill.toml").write_text(f'{text}{more}\n[control]\nreplan = "12h"')
        quick = ["--days", 0.15, "--evaluations", 300, "--threads", 1, "--json", tmp_path / "out.json"]
        done = pumpd("backtest", tmp_path / "hill.toml", "--plant", tmp_path / "true.inp", *quick, *options)
        return done, json.loads((tmp_path / "out.json").read_text())

    return run


def test_what_the_yardstick_spills_is_stated_and_is_no_saving(backtest):
    done, spilling = backtest(NEVER_STOPS, "--demand-bias", -0.7)
    _, shutting = backtest(NEVER_STOPS, "--demand-bias", -0.7, more="[tanks.W]\nmay_fill = true")
    own = spilling["own_controls"]
    assert own["spilt_m3"] == own["spilt_by_tank_m3"]["W"] > 300 and not shutting["own_controls"]["spilt_m3"]
    assert own["cost"] == pytest.approx(shutting["own_controls"]["cost"])
    assert f"would spill {own['spilt_m3']:,.0f} m³ from W" in done.out
    assert "The plant is true.inp, and not the model that pumpd plans on, with 70% less demand." in done.out


def test_what_pumpd_s_plant_spills_is_in_every_report(backtest, tmp_path):
    files = ["--html", tmp_path / "out.html", "--inp", tmp_path / "out.inp"]
    done, result = backtest({"0 5 12 0": "0 5 6 0"}, "--event", "hand_start:B1@0s", *files)
    said = f"spills {result['spilt_m3']:,.0f} m³ from W"
    assert done.status == 3 and result["spilt_m3"] > 100
    assert said in done.out and said in (tmp_path / "out.html").read_text()
    assert any("Tank W spilt" in violation["message"] for violation in result["violations"])
    replay = Project((tmp_path / "out.inp").read_text())
    assert [replay.node(tank.index, CAN_OVERFLOW) for tank in hill_model().tanks.values()] == [0, 1]


def test_spilling_at_a_negative_price_is_no_saving(backtest):
    paid = '[[tariff.periods]]\nfrom = "07:00"\nto = "16:00"\nprice = -0.1'
    done, result = backtest({"0 5 12 0": "0 5 6 0"}, "--event", "hand_start:B1@0s", more=paid)
    assert result["cost"] < result["own_controls"]["cost"] and result["corrected_saving"] <= 0
    assert "No saving is claimed, since pumpd spills" in done.out


def test_a_backtest_says_what_was_learnt_of_a_plant_that_differs(backtest):
    done, result = backtest({"0 5 30 0": "0 5 20 0"})
    assert any((one["kind"], one["subject"]) == ("area", "R") and one["value"] < 0.8 for one in result["differences"])
    assert "Learnt: Tank R has" in done.out
