"""One plan, on the van Zyl network."""

import itertools
import json
from dataclasses import fields

import numpy as np
import pytest
from epanet import toolkit as en

from optimizer.epanet.engine import Engine
from optimizer.planner import NOTHING_SEARCHED
from optimizer.problem.definition import Problem
from optimizer.runtime.budget import Budget, OutOfTime
from optimizer.search.parts import Parts
from optimizer.system.errors import InputError
from optimizer.system.plan import Limit, Plan
from optimizer.system.situation import Situation
from tests.optimizer.conftest import SEVEN, THREE_STARTS, count, starts


def replay(model, plan):
    """The cost and the end levels in plain EPANET, with none of pumpd's code."""
    project = en.createproject()
    en.open(project, str(model), str(model.with_suffix(".rpt")), "")
    for control in range(en.getcount(project, en.CONTROLCOUNT), 0, -1):
        en.deletecontrol(project, control)
    for parameter in (en.HYDSTEP, en.REPORTSTEP):
        en.settimeparam(project, parameter, 60)
    pumps = {en.getlinkindex(project, name): speeds for name, speeds in plan.pumps.items()}
    en.openH(project)
    en.initH(project, 10)
    cost = 0.0
    for now in range(0, 86_400, 60):
        for index, speeds in pumps.items():
            en.setlinkvalue(project, index, en.SETTING, speeds[now // plan.slot_seconds])
        en.runH(project)
        power = sum(en.getlinkvalue(project, index, en.ENERGY) for index in pumps)
        assert en.nextH(project) == 60
        cost += power / 60 * (0.1194 if now < 17 * 3600 else 0.0244)
    tanks = {name: en.getnodeindex(project, name) for name in plan.tanks}
    levels = {
        n: en.getnodevalue(project, i, en.HEAD) - en.getnodevalue(project, i, en.ELEVATION) for n, i in tanks.items()
    }
    en.deleteproject(project)
    return cost, levels


@pytest.mark.parametrize(("speed", "most"), [("", 342), ("speed = [0.7, 1.0]", 295)])
def test_a_plan_is_cheap_and_plain_epanet_agrees_with_it(plan_for, tmp_path, speed, most):
    plan = plan_for(THREE_STARTS + speed, evaluations=100_000)

    cost, levels = replay(tmp_path / "van_zyl.inp", plan)
    assert plan.feasible
    assert plan.cost == pytest.approx(cost, rel=1e-4)
    assert plan.cost < most
    assert levels["t5"] > 4.495
    assert levels["t6"] > 9.495
    assert {name: row[-1] for name, row in plan.tanks.items()} == pytest.approx(levels, abs=1e-3)
    assert all(starts(row) <= 3 for row in plan.pumps.values())
    assert all(value == 0 or 0.7 <= value <= 1 for row in plan.pumps.values() for value in row)
    assert plan.search.method == "meta-model"
    assert speed or plan.search.level_error_m < 0.05


def test_the_meta_model_foretells_the_median_plan_s_levels_within_centimetres_at_variable_speeds(planner_for):
    """The tables are linear in the levels, and the flows are not, least of all where a main reverses.

    A schedule that is the first to meet such a state is foretold less well. If EPANET finds it the best, it is rightly
    the plan, so no bound holds for every seed.
    """
    tables = THREE_STARTS + "speed = [0.7, 1.0]"
    plans = [planner_for(tables).plan(Situation(SEVEN), count(40_000), seed) for seed in range(3)]

    assert sorted(plan.search.level_error_m for plan in plans)[1] < 0.05


def test_a_count_and_a_seed_give_one_plan_on_any_number_of_threads(planner_for):
    plans = [planner_for(threads=n).plan(Situation(SEVEN), count(10_000), seed) for n, seed in [(1, 1), (3, 1), (1, 2)]]

    assert (plans[0].pumps, plans[0].cost) == (plans[1].pumps, plans[1].cost)
    assert plans[0].pumps != plans[2].pumps


def test_a_time_limit_is_kept_by_the_clock_that_is_handed_in(planner_for):
    ticks = itertools.count()
    budget = Budget(lambda: next(ticks) / 100, seconds=2)

    plan = planner_for(threads=1).plan(Situation(SEVEN), budget)

    assert plan.feasible
    assert 1.8 < plan.search.seconds < 2.2


def test_a_cancelled_search_returns_the_best_plan_that_it_has_announced(planner_for):
    seen = []
    budget = Budget(lambda: 0.0, evaluations=10**12, cancelled=lambda: any(plan.feasible for plan in seen))

    plan = planner_for().plan(Situation(SEVEN), budget, on_plan=seen.append)

    assert plan.feasible
    assert plan.pumps == seen[-1].pumps


def test_it_plans_from_any_time_and_any_levels(plan_for):
    now = SEVEN + 3 * 3600 + 37 * 60

    plan = plan_for(now=now, levels={"t5": 2.0, "t6": 6.0})

    assert plan.feasible
    assert (plan.start, plan.tanks["t5"][0], plan.tanks["t6"][0]) == (now, 2.0, 6.0)
    power = dict.fromkeys(plan.prices, 0.0)
    for price, kw in zip(plan.prices, plan.power_kw, strict=True):
        power[price] += kw / plan.prices.count(price)
    assert power[0.0244] > power[0.1194]


def test_the_controls_of_scheduled_pumps_are_named_and_the_others_go_on_working(planner_for):
    planner = planner_for(THREE_STARTS + '[pumps.pmp6]\nschedule = false\n[tanks.t6]\nend = "free"')

    plan = planner.plan(Situation(SEVEN), count(30_000))

    assert planner.removed == ["2 controls on pmp1", "2 controls on pmp2"]
    assert set(plan.pumps) == {"pmp1", "pmp2"}
    assert plan.feasible
    assert 6 < min(plan.tanks["t6"]) < 7.6 < 9.4 < max(plan.tanks["t6"][30:]) < 9.71
    assert plan.search.level_error_m < 0.05


def test_a_site_with_nothing_to_schedule_is_refused(plan_for):
    with pytest.raises(InputError, match="no pump to schedule"):
        plan_for("[pump_defaults]\nschedule = false")


def test_identical_pumps_share_their_hours_as_far_as_they_can_with_no_added_start(plan_for):
    plan = plan_for("[pump_defaults]\nmax_starts = 4")

    first, second = plan.pumps["pmp1"], plan.pumps["pmp2"]
    alone = [len(list(slots)) for one, slots in itertools.groupby(np.not_equal(first, second)) if one]
    assert abs(sum(first) - sum(second)) <= max(alone) < sum(alone)


def test_a_plan_comes_back_whole_from_json(plan_for):
    plan = plan_for("[[pressure]]\nnodes = ['n5']\nmin = 90", evaluations=100)

    assert plan.violations
    assert Plan.from_json(json.loads(json.dumps(plan.to_json()))) == plan


@pytest.mark.parametrize("part", [field.name for field in fields(Parts)])
def test_each_part_can_be_switched_off(planner_for, part):
    plan = planner_for(parts=Parts(**{part: False})).plan(Situation(SEVEN), count(15_000))

    assert plan.feasible
    assert plan.cost < 360


def test_with_no_time_to_build_there_is_still_a_checked_plan_which_says_that_nothing_was_searched(planner_for):
    ticks = itertools.count()

    plan = planner_for().plan(Situation(SEVEN), Budget(lambda: next(ticks), seconds=1))

    assert plan.notes == (NOTHING_SEARCHED.format(source="what the model's own controls do"),)
    assert (plan.search.method, plan.search.evaluations) == ("none", 0)
    assert np.ptp(plan.tanks["t5"]) > 0.5
    assert Limit.MAX_STARTS not in {violation.limit for violation in plan.violations}


def test_the_first_plan_is_shown_before_any_table_is_built(planner_for):
    planner, built = planner_for(), []

    planner.plan(Situation(SEVEN), count(100), on_plan=lambda plan: built.append(planner._model.work))

    assert built[0] == 0 < built[-1]


def test_the_own_controls_are_run_once_for_a_plan_and_its_comparison(planner_for, monkeypatch):
    runs, run = [], Engine.run
    monkeypatch.setattr(Engine, "run", lambda *arguments: runs.append(arguments[2]) or run(*arguments))
    planner = planner_for()

    planner.plan(Situation(SEVEN), count(100))
    own = planner.replay(Situation(SEVEN))

    assert sum(setpoints is None for setpoints in runs) == 1
    assert planner.replay(Situation(SEVEN, {"t5": 3.0})).cost != own.cost


def test_a_run_of_epanet_is_dropped_when_its_work_is_spent(planner_for):
    planner = planner_for()
    problem = Problem(planner._layout, Situation(SEVEN))
    engine, all_on = Engine(planner.system, planner._layout.links), np.ones((3, 96))
    work = engine.run(problem, all_on).work

    with pytest.raises(OutOfTime):
        engine.run(problem, all_on, most_work=work / 2)
    assert engine.run(problem, all_on, most_work=work * 1.01).work == work
