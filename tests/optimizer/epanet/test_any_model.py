"""Small models that each show one way in which a plan can go wrong."""

import json
from pathlib import Path

import pytest

from adapters import api
from adapters.inputs.site.load import load_site
from adapters.reports.plan import plan_html
from adapters.simulation.plant.hydraulics import Hydraulics, _epanet_22
from optimizer.epanet import toolkit
from optimizer.epanet.supply import own_supply
from optimizer.planner import Planner
from optimizer.runtime.budget import Budget
from optimizer.system import codes as en
from optimizer.system.plan import Limit, Plan
from optimizer.system.situation import LinkPast, Situation
from tests.optimizer.epanet.plain_epanet import Model
from tests.paths import MODELS

USUAL = {"pump_defaults": {"max_starts": 4, "min_run": "30min", "min_rest": "30min"}}
SPEEDS = {"pump_defaults": {"speed": [0.5, 1.0]}}
FAST_PUMP = "LINK P1 1.2 IF NODE Tower BELOW 2.5\nLINK P1 CLOSED IF NODE Tower ABOVE 5"
TIMERS = {FAST_PUMP: "\n".join(f"LINK P1 1.2 AT TIME {on}\nLINK P1 0 AT TIME {on + 4}" for on in (0, 14))}
FREE_END = {"tank_defaults": {"end": "free"}}
PRESSURE_DRIVEN = {"Headloss H-W": "Headloss H-W\nDemand Model PDA\nRequired Pressure 10"}


@pytest.fixture
def model(tmp_path, monkeypatch):
    """Copy a model, with some of its text replaced."""
    monkeypatch.chdir(tmp_path)  # EPANET keeps its scratch files there

    def write(name, edits=()):
        text = (MODELS / f"{name}.inp").read_text()
        for old, new in dict(edits).items():
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "model.inp").write_text(text)
        return tmp_path / "model.inp"

    return write


def plan(path, settings=USUAL, evaluations=4000, **options):
    return api.plan(path, settings, evaluations=evaluations, threads=1, **options)


def replayed(result):
    result.write(inp="replay.inp")
    return Model("replay.inp").run()


def limits(run):
    return {violation.limit for violation in run.violations}


@pytest.mark.parametrize(
    ("tables", "edits"),
    [({}, {}), ({"pressure": [{"nodes": ["N2"], "min": 14}]}, {}), ({}, PRESSURE_DRIVEN)],
    ids=["no pressure limit", "a limit elsewhere", "pressure-driven"],
)
def test_a_district_s_only_booster_runs_all_day_though_the_model_fails_another_customer(model, tables, edits):
    path = model("booster-switched-off", edits)

    result = plan(path, USUAL | tables)

    assert [name for name, customer in own_supply(load_site(path).system).items() if not customer.served] == ["Knoll"]
    assert result.plan.feasible and set(result.plan.pumps["Boost"]) == {1}
    assert result.plan.delivered_m3 == pytest.approx(1699.2 + 424.8, abs=1)


def test_a_customer_whom_the_model_fails_stays_connected(model):
    result = plan(model("booster-switched-off", {"Hill 65": "Hill 105"}))

    assert replayed(result).lowest["Hill"] < 0
    assert result.plan.feasible and set(result.plan.pumps["Boost"]) == {1}


def test_a_customer_whom_nothing_can_connect_excuses_no_other_and_no_saving_is_claimed(model):
    result = plan(model("booster-switched-off", {"100 50 120 0 Open": "100 50 120 0 Closed", "53.5 0.01": "20 1"}))

    assert result.plan.feasible and set(result.plan.pumps["Boost"]) == {1}
    assert result.plan.short_m3 == pytest.approx(84.96, abs=0.1)
    page = plan_html(result._site.system, result.plan, result.own_controls)
    assert "No saving is claimed" in page and "% less" not in page


def test_a_plan_that_cannot_supply_a_customer_names_it_and_claims_no_saving(pumpd, model):
    model("pda-undelivered")
    Path("site.toml").write_text('[network]\nfile = "model.inp"\n[pump_defaults]\nspeed = [0.5, 0.7]')

    done = pumpd("plan", "site.toml", "--evaluations", 1000, "--threads", 1, "--json", "plan.json")

    written = json.loads(Path("plan.json").read_text())
    assert done.status == 3 and "customer N2" in done.out and "No saving is claimed" in done.out
    assert [violation["limit"] for violation in written["violations"]] == ["supply"]
    assert 0.7 * written["wanted_m3"] < written["delivered_m3"] < 0.9 * written["wanted_m3"]
    assert written["own_controls"]["delivered_m3"] == written["wanted_m3"]


def test_a_pressure_driven_customer_gets_all_its_water(model):
    result = plan(model("pda-undelivered"), SPEEDS, 20_000)

    run = replayed(result)
    assert result.plan.feasible and result.plan.cost < 0.8 * result.own_controls.cost
    assert (result.plan.wanted_m3, result.plan.delivered_m3, run.delivered_m3) == pytest.approx([1699.2] * 3, abs=0.1)
    assert run.lowest["N2"] == pytest.approx(30, abs=0.1)


def test_a_pressure_driven_customer_whom_the_model_fails_at_the_peak_gets_no_less(model):
    result = plan(model("pda-undelivered", {"Required Pressure 30": "Required Pressure 40"}), SPEEDS)

    assert result.own_controls.short_m3 > 1 and result.plan.feasible
    assert result.plan.delivered_m3 == pytest.approx(result.own_controls.delivered_m3, abs=0.2)


def test_a_plan_from_before_water_was_counted_still_loads(model):
    stored = plan(model("idle-booster-no-flow"), evaluations=100).plan.to_json()
    assert Plan.from_json(stored).delivered_m3 == pytest.approx(1153.44)

    older = Plan.from_json({key: stored[key] for key in stored if key not in ("wanted_m3", "delivered_m3", "damped")})

    assert (older.delivered_m3, older.short_m3, older.cost) == (None, 0, stored["cost"])


def test_a_constant_power_pump_of_an_si_model_has_its_stated_power_in_plan_plant_and_export(model):
    path = model("si-constant-power")
    plant = Hydraulics(load_site(path).system.network, ["P1"], {"Tower": 3}, 0, {})
    plant.solve(0)

    result = plan(path)

    assert (plant.power_kw("P1"), plant.flow("P1")) == pytest.approx((29.33, 49.8), abs=0.03)
    assert result.plan.peak_kw == result.own_controls.peak_kw == pytest.approx(29.33, abs=0.01)
    assert replayed(result).cost == pytest.approx(result.plan.cost, rel=0.001)


def test_the_export_tells_a_constant_power_pump_to_run_in_every_slot_as_the_check_does(model):
    result = plan(model("si-constant-power"), evaluations=500)

    result.write(inp="replay.inp")

    assert Path("replay.inp").read_text().count("LINK P1 1 AT TIME") == sum(result.plan.pumps["P1"])


def test_a_build_of_epanet_that_converts_power_once_is_left_alone(model):
    if not (sound := _epanet_22()):
        pytest.skip("WNTR has no EPANET 2.2 for this platform")
    project = toolkit.Project(model("si-constant-power").read_text(), build=sound)

    assert toolkit.power_excess(sound) == 1
    assert project.link(project.integer("getlinkindex", "P1"), en.PUMP_POWER) == pytest.approx(22)


@pytest.mark.parametrize("edits", [{}, {"120 0 Open": "120 0 CV"}, PRESSURE_DRIVEN], ids=["", "check valve", "PDA"])
def test_a_booster_that_idles_on_zero_demand_is_not_at_fault(model, edits):
    result = plan(model("idle-booster-no-flow", edits), evaluations=1000)

    assert result.plan.feasible and result.own_controls.feasible
    assert result.plan.cost == pytest.approx(48.05, abs=0.01)


def test_a_pump_may_wait_a_rule_step_for_its_valve(model):
    result = plan(model("valve-follows-pump"), evaluations=20_000)

    assert result.plan.feasible and result.own_controls.feasible
    assert result.plan.cost == pytest.approx(36.0, abs=0.2)


def test_the_own_controls_are_held_to_the_same_tests(model):
    shut = model("valve-follows-pump", {"THEN VALVE Gate STATUS IS OPEN": "THEN VALVE Gate STATUS IS CLOSED"})
    assert Limit.NO_FLOW in limits(plan(shut, evaluations=100).own_controls)

    hunting = model("valve-follows-pump", {"BELOW 2.5": "BELOW 2.98", "ABOVE 5": "ABOVE 3.02"})
    assert limits(plan(hunting, evaluations=100).own_controls) >= {Limit.MAX_STARTS, Limit.MIN_RUN, Limit.MIN_REST}


def test_a_pump_is_planned_at_its_speed_in_the_model(model):
    result = plan(model("model-speed-ignored"))

    assert result.plan.feasible and set(result.plan.pumps["P1"]) == {0, 1.2}
    assert result.plan.cost <= result.own_controls.cost == pytest.approx(46.94, abs=0.01)


@pytest.mark.parametrize(
    "edits",
    [
        {},
        {"AT TIME 2 DISABLED": "IF NODE N2 ABOVE 1 DISABLED"},
        {"[ENERGY]": "[RULES]\nRULE 1\nIF SYSTEM TIME > 1\nTHEN VALVE Export SETTING IS 15\nDISABLED\n[ENERGY]"},
    ],
    ids=["on time", "on pressure", "a rule"],
)
def test_a_disabled_control_is_not_obeyed(model, edits):
    result = plan(model("disabled-control", edits), start="12:00")

    assert result.plan.feasible and result.plan.energy_kwh == pytest.approx(285, rel=0.025)
    assert replayed(result).levels["Tower"][-1] == pytest.approx(result.plan.tanks["Tower"][-1], abs=0.005)


def test_a_rule_on_time_comes_round_the_next_day(model):
    result = plan(model("timed-rule-not-repeated"), start="12:00")

    assert result.plan.feasible and result.plan.energy_kwh == pytest.approx(350, rel=0.02)
    assert replayed(result).levels["Tower"][-1] == pytest.approx(result.plan.tanks["Tower"][-1], abs=0.005)


def test_a_rolling_plan_takes_up_a_timed_switch_that_fell_within_a_step_of_the_last_one(model):
    system = load_site(model("disabled-control", {"AT TIME 2 DISABLED": "AT TIME 2:05"})).system
    planner, zero = Planner(system, threads=1), system.clock.time_zero(1_800_000_000)

    def plan_from(minutes):
        situation = Situation(zero + 60 * minutes, past={"P1": LinkPast(False)})
        return planner.plan(situation, Budget(lambda: 0.0, evaluations=2000))

    before, after = plan_from(120), plan_from(130)

    assert after.energy_kwh == pytest.approx(before.energy_kwh, rel=0.15)
    assert after.energy_kwh > 400  # without the export a day takes about 285


def test_a_price_pattern_that_is_not_a_whole_day_runs_on_as_in_epanet(model):
    result = plan(model("price-pattern-wrap"), start="12:00")

    assert replayed(result).cost == pytest.approx(result.plan.cost, abs=0.01)
    assert result.plan.prices[:48:8] == (0.2, 0.2, 0.2, 0.2, 0.1, 0.1)  # the pattern lasts 20 h
    assert result.plan.prices[48::8] == (0.1, 0.2, 0.2, 0.2, 0.2, 0.2)


def test_however_short_the_search_the_plan_is_no_worse_than_own_controls_that_slots_can_express(model):
    result = plan(model("model-speed-ignored", TIMERS), FREE_END, evaluations=1)

    assert result.own_controls.feasible and result.plan.feasible
    assert result.plan.cost <= result.own_controls.cost


def test_own_controls_that_slots_cannot_express_are_said_to_be_better(model):
    result = plan(model("model-speed-ignored", TIMERS), FREE_END | {"planning": {"slot": "12h"}}, 500)

    assert result.own_controls.feasible and not result.plan.feasible
    assert any("Slots of 720 min" in note for note in result.plan.notes)
