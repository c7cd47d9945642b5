import json
import re
import shutil
from pathlib import Path

import pytest

from adapters import api
from tests.conftest import DEMO_MODEL
from tests.paths import ROOT

QUICK = {"evaluations": 20_000, "threads": 1, "start": "2026-01-05"}


def test_the_documented_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(DEMO_MODEL, tmp_path)
    page = (ROOT / "docs" / "python-api.md").read_text()
    names = {}
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, names)
    usual, busy = names["result"], names["busy"]
    assert usual.plan.feasible and usual.plan.cost < usual.own_controls.cost
    assert busy.plan.feasible and busy.plan.energy_kwh > usual.plan.energy_kwh
    assert json.loads(Path("plan.json").read_text())["cost"] == usual.plan.cost


def test_settings_override_a_site_file_key_by_key(write_site):
    site = write_site("[tanks.t5]\nmin = 2\ninitial = 4")
    levels = api.plan(site, {"tanks": {"t5": {"initial": 3}}}, **QUICK).plan.tanks["t5"]
    assert levels[0] == 3 and min(levels) > 1.99


@pytest.mark.parametrize(
    ("source", "arguments", "message"),
    [
        ("gone.inp", {}, "cannot be read"),
        (DEMO_MODEL, {"settings": {"tank": {}}}, "unknown key"),
        (DEMO_MODEL, {"time_limit": 0}, "time_limit"),
        (DEMO_MODEL, {"levels": {"t7": 1}}, "no tank t7"),
        (42, {}, "not int"),
    ],
)
def test_bad_input_raises_input_error(source, arguments, message):
    with pytest.raises(api.InputError, match=message):
        api.plan(source, **arguments)


def test_with_a_demand_charge_the_bill_is_lower_than_that_of_the_plan_that_ignores_it():
    charge = 1.5
    blind = api.plan(DEMO_MODEL, **QUICK).plan
    aware = api.plan(DEMO_MODEL, {"tariff": {"demand_charge": charge, "billing_period": "day"}}, **QUICK).plan
    assert aware.feasible and aware.demand_cost == pytest.approx(charge * aware.peak_kw, abs=0.01)
    assert aware.cost < 0.95 * (blind.cost + charge * blind.peak_kw)


def test_a_peak_that_is_already_paid_for_costs_nothing_more():
    plan = api.plan(DEMO_MODEL, {"tariff": {"demand_charge": 50}}, peak_kw=400, **QUICK).plan
    assert plan.demand_cost == 0 and plan.peak_kw > 300


def test_with_no_prices_energy_is_minimised_and_co2_is_reported():
    result = api.plan(DEMO_MODEL, {"tariff": {"price": 0}, "carbon": {"intensity": 0.25}}, **QUICK)
    assert "energy is minimised" in result.plan.notes[0]
    assert result.plan.energy_kwh < result.own_controls.energy_kwh
    assert result.plan.co2_kg == pytest.approx(0.25 * result.plan.energy_kwh, abs=0.01)
