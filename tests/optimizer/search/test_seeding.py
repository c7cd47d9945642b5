"""The linear programmes and their rounding, and the model's own level controls."""

import numpy as np
import pytest

from optimizer.search.regimes import with_one_switch
from optimizer.search.relaxation import Relaxed, relax
from optimizer.search.rounding import rounded
from optimizer.system.situation import Hold, Situation
from tests.optimizer.conftest import SEVEN, THREE_STARTS, search_for, starts
from tests.optimizer.search.test_kernels import LIMITS, keeps_the_limits

BOOSTER_ON_LEVELS = THREE_STARTS + '[pumps.pmp6]\nschedule = false\n[tanks.t6]\nend = "free"'


def test_a_few_programmes_take_the_own_controls_near_the_best_cost(planner_for):
    search = search_for(planner_for())
    whole, schedule = search.zoning.whole(search.surrogate), search.standings.best.schedule

    for region in (0.6, 0.6, 0.4, 0.3, 0.2, 0.2):
        relaxed = relax(whole, schedule, region, 10.0)
        schedule = rounded(whole, relaxed, schedule)

    assert 325 < relaxed.score < 350 < search.standings.best.objective
    assert whole.measure(schedule).cost == pytest.approx(relaxed.score, rel=0.02)
    assert all(starts(row) <= 3 for row in schedule)


def test_rounding_keeps_the_switch_limits_and_the_holds_and_follows_the_hours_asked_for(planner_for):
    out = Hold("pmp1", False, SEVEN + 4 * 3600, SEVEN + 8 * 3600)
    search = search_for(planner_for(LIMITS), Situation(SEVEN, holds=(out,)))
    whole, random = search.zoning.whole(search.surrogate), np.random.default_rng(0)

    for _ in range(30):
        counts = np.repeat(random.random((2, 24)) * [[1.3], [1]], 4, axis=1)
        shares = [np.maximum(1 - np.abs(np.arange(n + 1)[:, None] - counts[k]), 0) for k, n in enumerate((2, 1))]
        schedule = rounded(
            whole, Relaxed(shares, [np.arange(3.0), np.arange(2.0)], 0.0), search.standings.best.schedule
        )
        assert not schedule[0, 16:32].any()
        assert all(map(keeps_the_limits, schedule[1:]))
        assert starts(schedule[0]) <= 3
        assert [schedule[:2].sum(), schedule[2].sum()] == pytest.approx(counts.sum(axis=1), abs=8)


def test_the_corrected_model_follows_epanet_through_the_switches_of_a_level_control(planner_for):
    planner = planner_for(BOOSTER_ON_LEVELS)
    search = search_for(planner)
    first = search.standings.best

    played = search.surrogate.play(first.schedule)

    assert np.count_nonzero(np.diff(played.states[:, 0])) >= 2
    assert played.outputs[-1, :2] == pytest.approx(first.run.results.levels[-1], abs=1e-3)


def test_a_held_regime_makes_the_trigger_level_a_limit(planner_for):
    search = search_for(planner_for(BOOSTER_ON_LEVELS))
    whole, schedule = search.zoning.whole(search.surrogate), search.standings.best.schedule
    tables, states = whole.predictor.tables, whole.predictor.play(schedule).states[1:]

    held = whole.held_to(with_one_switch(tables, states, 0, 40)).predictor

    assert np.flatnonzero(np.diff(held.play(schedule).states[1:, 0])).tolist() == [39]
    assert held.goal.high[:38, 1].max() < 9.7 < held.goal.low[39, 1]  # the booster stops at 9.7 m and starts at 7.5 m
    assert held.goal.low[40:, 1].min() > 7.5
