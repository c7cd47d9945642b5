"""Check a schedule in EPANET, and rank what it finds."""

import math
from dataclasses import dataclass

import numpy as np

from optimizer.epanet.engine import Engine, Run
from optimizer.problem.definition import Problem
from optimizer.problem.verdict import band, level_tolerance, objective, outside_band, violations
from optimizer.runtime.threads import Pool
from optimizer.search.scorers import start_levels
from optimizer.system.arrays import Floats, Singles
from optimizer.system.clock import HOUR
from optimizer.system.limits import TOLERANCE_M
from optimizer.system.plan import Limit, Violation

_GRAIN = 1.1  # shortfalls within this ratio count as equal, so that noise in one does not decide over the next
_DOUBT_PER_HOUR = 0.005  # of a tank's range: how far a predicted level may be out, for each hour that it lies ahead
_MARGIN_KEPT = 0.5  # the share of a margin that a plan must keep to count as keeping it


@dataclass(frozen=True)
class CheckedSchedule:
    schedule: Singles
    run: Run
    violations: tuple[Violation, ...]
    objective: float
    shortfalls: tuple[float, ...]  # of supply, starts, margins with anchors, and end levels; all 0 if every one is kept
    unserved: float  # how badly it fails customers, which no gain in a tank's level makes up for
    needs_starts: bool  # it lacks supply so surely that extra starts are worth spending
    level_error_m: float = 0.0  # of the prediction that led to it

    @property
    def rank(self) -> tuple[float, ...]:
        """Lower is better."""
        return (self.unserved, *self.shortfalls, self.objective)

    @property
    def lacks_supply(self) -> bool:
        return self.shortfalls[0] > 0

    @property
    def sound(self) -> bool:
        return not any(self.shortfalls)


def check(
    engines: Pool[Engine], problem: Problem, schedule: Singles, predicted: Singles | None = None
) -> CheckedSchedule:
    layout = problem.layout
    setpoints = layout.setpoints(schedule)
    with engines.borrow() as engine:
        run = engine.run(problem, setpoints, start_levels(problem, schedule))
    results, found = run.results, violations(problem, run, setpoints)
    below, above = outside_band(problem, run)
    hourly = ((4 * below + above) / layout.spans).sum(axis=1)  # an empty tank is worse than a full one
    beyond = np.minimum(np.maximum(-results.margins - TOLERANCE_M, 0) / 10, 1)
    hourly += beyond.sum(axis=1)
    unserved = 0.0
    if any(violation.limit is Limit.SUPPLY for violation in found):
        lacking = 10 * results.water[:, 1] / max(results.water[:, 0].mean(), 1e-9)  # the share that customers lack
        hourly += lacking
        gauges = sorted({bound.gauge for bound in layout.bounds if bound.limit is Limit.SUPPLY})
        unserved = _grade((lacking + beyond[:, gauges].sum(axis=1)) @ problem.hours)
    hourly += 0.1 * (results.dry.sum(axis=1) + (results.unbalanced > 0)) + (np.arange(problem.steps) >= run.steps)
    low, high = band(problem, TOLERANCE_M)
    margins = _MARGIN_KEPT * problem.margins
    thin = (np.maximum(margins - [results.levels - low, high - results.levels], 0) * (margins > 0)).sum(axis=0)
    thin += np.maximum(problem.anchored - level_tolerance(problem) - results.levels, 0)
    spans = dict(zip(problem.system.tanks, layout.spans, strict=True))
    shortfalls = (
        _grade(hourly @ problem.hours),
        sum(v.shortfall for v in found if v.limit in (Limit.MAX_STARTS, Limit.MIN_RUN, Limit.MIN_REST)),
        _grade((thin[1:] / layout.spans).sum(axis=1) @ problem.hours),
        _grade(sum(v.shortfall / spans[v.subject] for v in found if v.limit is Limit.END_LEVEL)),
    )
    error = 0.0 if predicted is None else level_error_m(problem, predicted, run)
    needs_starts = shortfalls[0] > 0 and _is_sure(problem, found, below + above)
    return CheckedSchedule(schedule, run, found, objective(problem, run), shortfalls, unserved, needs_starts, error)


def _is_sure(problem: Problem, found: tuple[Violation, ...], outside: Floats) -> bool:
    """A rolling plan is made again every hour, so a small excursion that lies far ahead can wait for a later one."""
    in_doubt = (Limit.TANK_MIN, Limit.TANK_MAX, Limit.END_LEVEL, Limit.MAX_STARTS)
    if not problem.rolling or any(violation.limit not in in_doubt for violation in found):
        return True
    hours_ahead = (problem.edges[:-1] - problem.now) / HOUR
    return bool((outside / problem.layout.spans > _DOUBT_PER_HOUR * (1 + hours_ahead[:, None])).any())


def level_error_m(problem: Problem, predicted: Singles, run: Run) -> float:
    """The widest gap, at any time and in any tank, between predicted outputs and a run."""
    levels = problem.layout.from_cylinder(predicted[:, problem.layout.tank_outputs].astype(float))
    return float(np.abs(levels - run.results.levels).max(initial=0)) * problem.system.network.units.metres_per_length


def _grade(shortfall: float) -> float:
    return float(math.ceil(math.log1p(shortfall * 1e3) / math.log(_GRAIN)))
