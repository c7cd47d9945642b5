"""The search keeps groups and volumes, pays heed to each meter's peak, and stays near what was announced."""

from dataclasses import replace

import numpy as np
import pytest

from optimizer.problem.definition import Problem
from optimizer.problem.layout import Layout
from optimizer.problem.switch_rules import legalised
from optimizer.system.plan import Limit
from optimizer.system.situation import Announced, Hold, LinkPast, Situation
from tests.optimizer.conftest import SEVEN, THREE_STARTS, count, search_for
from tests.optimizer.search.test_kernels import LIMITS, keeps_the_limits, random_rows

COARSE = THREE_STARTS + '[planning]\ncheck_step = "15min"\n'
INTAKE = '[groups.intake]\npumps = ["pmp1", "pmp2"]\n'
MAY_DRAIN = '[tank_defaults]\nend = "50%"\n'


def test_random_schedules_are_made_to_keep_max_running_and_the_switch_limits_together(make_site):
    group = '[groups.two]\npumps = ["pmp1", "pmp2", "pmp6"]\nmax_running = 2\n'
    problem = Problem(Layout(make_site(LIMITS + group + INTAKE + "max_running = 1").system), Situation(SEVEN))

    for seed in range(100):
        schedule = legalised(problem, random_rows(3, seed))
        assert schedule[:2].sum(axis=0).max() <= 1
        assert all(map(keeps_the_limits, schedule))


def test_duty_and_standby_never_run_together_even_if_a_tank_must_fall(plan_for):
    plan = plan_for(COARSE + INTAKE + "max_running = 1", evaluations=5000, levels={"t5": 0.3, "t6": 0.5})

    assert max(np.add(plan.pumps["pmp1"], plan.pumps["pmp2"])) == 1


def test_a_cap_for_some_hours_is_kept(plan_for):
    cap = '[[groups.intake.caps]]\nfrom = "01:00"\nto = "04:00"\nmax_kw = 220'

    plan = plan_for(COARSE + INTAKE + cap, evaluations=15_000)

    assert plan.feasible
    assert max(plan.group_kw["intake"][72:84]) <= 220 < max(plan.group_kw["intake"])


@pytest.mark.parametrize(("limit", "least", "most"), [("max_m3 = 3000", 0, 3003), ("min_m3 = 8000", 7992, np.inf)])
def test_a_daily_volume_is_kept(plan_for, limit, least, most):
    plan = plan_for(COARSE + f'[[volume]]\nlinks = ["pmp1"]\n{limit}', evaluations=15_000)

    assert plan.feasible
    assert least <= plan.volumes_m3["pmp1"] <= most


def test_dear_water_is_left_for_cheap(plan_for):
    plan = plan_for(COARSE + MAY_DRAIN + '[[volume]]\nlinks = ["pmp1"]\ncost_per_m3 = 1.0', evaluations=15_000)

    assert plan.feasible
    assert not any(plan.pumps["pmp1"])


def test_a_volume_counts_afresh_from_midnight_in_the_daemon(planner_for):
    planner = planner_for(COARSE + '[[volume]]\nlinks = ["pmp1"]\nmax_m3 = 5000')
    past = dict.fromkeys(planner.system.pumps, LinkPast(False))

    plan = planner.plan(Situation(SEVEN, past=past, passed_m3={"pmp1": 5000.0}), count(20_000))

    assert Limit.VOLUME_MAX not in {violation.limit for violation in plan.violations}
    assert not any(plan.pumps["pmp1"][:68])
    assert any(plan.pumps["pmp1"][68:])


def test_a_demand_charge_on_one_meter_spares_that_meter_alone(plan_for):
    meter = '[tariff]\nprice = 0.1\n[tariffs.own]\nprice = 0.05\ndemand_charge = 100\npumps = ["pmp1"]\n'

    fresh, paid = (plan_for(COARSE + MAY_DRAIN + meter, evaluations=10_000, peaks_kw={"own": kw}) for kw in (0, 500))

    assert not any(fresh.pumps["pmp1"])
    assert sum(paid.pumps["pmp1"]) > sum(paid.pumps["pmp2"])


def test_what_was_announced_stands_unless_a_hold_overrules_it(plan_for):
    on = dict.fromkeys(("pmp1", "pmp6"), (False,) * 2 + (True,) * 6) | {"pmp2": (False,) * 8}
    announced = {pump: Announced(SEVEN, 900, states, (3.0,) * 8) for pump, states in on.items()}

    plan = plan_for(COARSE, evaluations=10_000, announced=announced, holds=(Hold("pmp6", False, end=SEVEN + 3600),))

    assert plan.feasible
    assert [list(row[:8]) for row in plan.pumps.values()] == [[0, 0, *[1] * 6], [0] * 8, [0] * 4 + [1] * 4]


def test_a_far_dearer_plan_is_not_kept_for_missing_an_end_level_by_a_little_less(planner_for):
    first = search_for(planner_for(COARSE)).standings.best
    short = first.shortfalls._make([0] * len(first.shortfalls))

    def plan(cost, millimetres):
        return replace(
            first, shortfalls=short._replace(end_levels=millimetres > 0), objective=cost, end_miss=millimetres / 5000
        )

    ranked = [plan(450, 0), plan(340, 8), plan(400, 2), plan(300, 1000)]
    assert [one.rank for one in ranked] == sorted(one.rank for one in ranked)
