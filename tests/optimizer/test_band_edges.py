"""No plan fills a tank to its top, and none saves money while a tank is foreseen to fall below its floor."""

import json
import shutil
import statistics
from pathlib import Path

import numpy as np
import pytest

from adapters.inputs.site.load import load_site
from controller.operator.purposes import purpose
from optimizer.epanet.alterations import as_it_stands
from optimizer.planner import Planner
from optimizer.search.checking import level_errors
from optimizer.system.plan import Limit, Plan
from optimizer.system.situation import Hold, Isolation, LinkPast, Situation
from tests.optimizer.conftest import SEVEN, THREE_STARTS, count, search_for, starts

MODELS = Path(__file__).parents[1] / "models"
HOUR = 3600
PEAK = SEVEN + 10 * HOUR  # 17:00, when power is dearest
AT_REST = dict.fromkeys(("P1", "P2", "B1"), LinkPast(False))
NO_BOOSTER = Situation(PEAK, {"R": 1.5, "W": 3.0}, AT_REST, holds=(Hold("B1", False),), extra_starts=2)


@pytest.fixture
def hill(tmp_path):
    def make(model="hill.inp", max_starts=4, more=""):
        text = (MODELS / "hill.toml").read_text().replace("hill.inp", model)
        shutil.copy(MODELS / model, tmp_path)
        site = tmp_path / "site.toml"
        site.write_text(text.replace("max_starts = 4", f"max_starts = {max_starts}") + more)
        return Planner(load_site(site).system, threads=1)

    return make


def broken(plan):
    return {(violation.limit, violation.subject) for violation in plan.violations}


@pytest.mark.parametrize("seed", range(3))
def test_a_small_tower_is_kept_in_its_band(hill, seed):
    plan = hill("small-tower.inp").plan(Situation(SEVEN), count(30_000), seed)

    assert {limit for limit, _ in broken(plan)} <= {Limit.END_LEVEL}
    assert plan.cost < 230  # with every pump on all day it is 376


def test_starts_are_given_up_before_the_band(hill):
    plan = hill("small-tower.inp", max_starts=2).plan(Situation(SEVEN), count(30_000))

    assert (Limit.MAX_STARTS, "B1") in broken(plan)
    assert {limit for limit, _ in broken(plan)} <= {Limit.MAX_STARTS, Limit.END_LEVEL}


def test_the_daemon_s_extra_starts_are_spent_to_keep_a_tower_above_its_floor(hill):
    plan = hill("small-tower.inp", max_starts=2).plan(Situation(SEVEN, past=AT_REST, extra_starts=2), count(30_000), 1)

    assert starts((0, *plan.pumps["B1"], 0)) == 3
    assert {limit for limit, _ in broken(plan)} <= {Limit.MAX_STARTS, Limit.END_LEVEL}


@pytest.mark.parametrize(("max_starts", "seed"), [(2, 3), (3, 0), (3, 3)])
def test_a_short_search_keeps_a_small_tower_s_floor_with_the_fewest_starts_that_can(hill, max_starts, seed):
    plan = hill("small-tower.inp", max_starts).plan(Situation(SEVEN), count(2000), seed)

    assert starts(plan.pumps["B1"]) == 3
    assert {limit for limit, _ in broken(plan)} <= {Limit.MAX_STARTS, Limit.END_LEVEL}


def test_with_no_start_to_spare_the_floor_is_given_up_and_not_the_top(hill):
    plan = hill("small-tower.inp", max_starts=2).plan(Situation(SEVEN, past=AT_REST, extra_starts=0), count(10_000))

    assert (Limit.TANK_MIN, "W") in broken(plan)
    assert max(plan.tanks["W"]) < 4.83


@pytest.mark.parametrize("seed", range(2))
def test_a_tank_is_not_filled_to_push_water_to_another(planner_for, seed):
    planner = planner_for(THREE_STARTS + "[tanks.t5]\nmax = 4.9\n[tanks.t6]\nmin = 1\n")

    plan = planner.plan(Situation(SEVEN, holds=(Hold("pmp6", False),)), count(10_000), seed)

    assert (Limit.TANK_MIN, "t6") in broken(plan)
    assert max(plan.tanks["t5"]) < 4.93


def test_a_tank_is_not_filled_for_a_pressure_that_its_band_cannot_give(hill):
    plan = hill(more='[[pressure]]\nnodes = ["hill"]\nmin = 41\n').plan(Situation(SEVEN), count(20_000))

    assert (Limit.PRESSURE_MIN, "hill") in broken(plan)
    assert max(plan.tanks["R"] + plan.tanks["W"]) < 4.83


def test_an_overflow_that_a_hold_forces_is_named_with_its_time_and_starves_no_other_tank(hill):
    plan = hill().plan(Situation(SEVEN, past=AT_REST, holds=(Hold("B1", True),)), count(20_000))

    [overflow] = [violation for violation in plan.violations if violation.overflows_at]
    assert (overflow.limit, overflow.subject) == (Limit.TANK_MAX, "W")
    assert overflow.at < overflow.overflows_at
    assert plan.level("W", overflow.overflows_at + 900) > 4.9  # EPANET shuts and opens it, so the level ripples
    assert "It overflows from Mon 08:15" in overflow.message
    assert not {(Limit.TANK_MIN, "R"), (Limit.TANK_MAX, "R")} & broken(plan)
    assert Plan.from_json(json.loads(json.dumps(plan.to_json()))) == plan


def test_a_tank_that_begins_full_and_falls_does_not_overflow(hill):
    plan = hill().plan(Situation(SEVEN, {"R": 4, "W": 5}, AT_REST), count(10_000))

    assert [one.overflows_at for one in plan.violations if one.limit is Limit.TANK_MAX] == [None]


@pytest.mark.parametrize("seed", range(2))
def test_the_reservoir_is_filled_at_the_peak_price_while_the_tower_is_at_risk(hill, seed):
    planner, early = hill(), []

    plan = planner.plan(NO_BOOSTER, count(20_000), seed, early.append)

    assert all(plan.pumps["P1"][:8] + plan.pumps["P2"][:8])
    assert 4.6 < max(plan.tanks["R"][:25]) <= max(plan.tanks["R"]) <= 4.8
    assert statistics.fmean(plan.tanks["R"][24:]) > 4.2
    assert {one.at_risk for one in [*early, plan]} == {("W",)}
    assert any("Prices are ignored" in note for note in plan.notes)
    assert plan.cost == pytest.approx(planner.replay(NO_BOOSTER, plan).cost)
    assert Plan.from_json(plan.to_json()).at_risk == ("W",)
    moments = [plan.start + slot * plan.slot_seconds for slot in range(plan.slots)]
    reasons = " ".join(purpose(planner.system, plan, pump, at) for pump in ("P1", "P2") for at in moments)
    assert "to fill R, because the supply from W is at risk" in reasons
    assert not any(word in reasons for word in ("cheap", "dear", "price"))


def test_prices_count_again_once_the_risk_is_over(hill):
    planner = hill()
    planner.plan(NO_BOOSTER, count(10_000))

    plan = planner.plan(Situation(PEAK, {"R": 3.0, "W": 3.0}, AT_REST), count(20_000))

    assert plan.feasible
    assert not plan.at_risk
    assert not any(plan.pumps["P1"][:8] + plan.pumps["P2"][:8])


@pytest.mark.parametrize(("evaluations", "seed"), [(1, 0), (300, 1), (2500, 2), (2500, 3)])
def test_a_well_that_comes_back_is_used_at_once_on_any_budget(hill, evaluations, seed):
    planner, levels = hill("well-town.inp", max_starts=8), {"G": 3.0, "T": 5.5}
    past = dict.fromkeys(("WELL", "B1", "B2"), LinkPast(False))
    without = planner.plan(Situation(SEVEN, levels, past, holds=(Hold("WELL", False),)), count(2500), seed)

    plan = planner.plan(Situation(SEVEN + 1800, levels, past), count(evaluations), seed)

    assert without.at_risk == ("G", "T")
    assert {limit for limit, _ in broken(plan)} <= {Limit.END_LEVEL}


def test_two_empty_tanks_do_not_teach_the_model_that_the_pumps_between_them_deliver_nothing(hill):
    search = search_for(hill("well-town.inp", max_starts=8))
    sound = search.standings.best
    no_well = np.ones_like(sound.schedule)
    no_well[search.problem.layout.links.index("WELL")] = 0
    no_well[:, :48] = 0

    taught = search.surrogate.corrected(search.means.checker.check(no_well))

    assert level_errors(search.problem, taught.play(sound.schedule).outputs, sound.run).max() < 0.5


@pytest.mark.parametrize(
    "situation",
    [
        Situation(PEAK, {"R": 3.0, "W": 0.7}, AT_REST),
        Situation(PEAK, {"R": 3.0, "W": 1.2}, AT_REST, holds=(Hold("B1", False, end=PEAK + 900),)),
    ],
    ids=["being refilled", "a near miss"],
)
def test_a_tank_that_is_below_its_floor_only_in_passing_is_no_reason_to_ignore_prices(hill, situation):
    plan = hill().plan(situation, count(10_000))

    assert (Limit.TANK_MIN, "W") in broken(plan)
    assert not plan.at_risk


def test_a_tank_that_is_shut_off_and_drained_is_no_reason_to_ignore_prices(hill):
    cleaning = Situation(PEAK, {"R": 3.0, "W": 0.2}, AT_REST, isolations=(Isolation("W", SEVEN, PEAK + 48 * HOUR),))
    planner = hill()
    system, situation = as_it_stands(planner.system, cleaning)
    planner.update(system)

    assert "W" not in planner.plan(situation, count(5000)).at_risk
