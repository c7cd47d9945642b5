"""Check a schedule in EPANET, and rank what it finds."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optimizer import tuning
from optimizer.epanet.engine import TOUCHING_M, Engine, Run
from optimizer.problem.definition import Problem
from optimizer.problem.rule_verdict import slot_power
from optimizer.problem.verdict import band, level_tolerance, objective, outside_band, overflows, violations
from optimizer.runtime.threads import Pool
from optimizer.search.goal import build_goal, measure_outputs, true_outputs
from optimizer.system.arrays import Flags, Floats, Singles
from optimizer.system.clock import HOUR
from optimizer.system.limits import TOLERANCE_M
from optimizer.system.plan import Limit, Violation
from optimizer.system.topology import upstream_tanks

_GRAIN = 1.1  # shortfalls within this ratio count as equal, so that noise in one does not decide over the next
_DOUBT_PER_HOUR = 0.005  # of a tank's range: how far a predicted level may be out, for each hour that it lies ahead
_MARGIN_KEPT = 0.5  # the share of a margin that a plan must keep to count as keeping it
_OF_SUPPLY = (
    *(Limit.HYDRAULICS, Limit.SUPPLY, Limit.NO_FLOW, Limit.TANK_MIN, Limit.TANK_MAX),
    *(Limit.PRESSURE_MIN, Limit.PRESSURE_MAX, Limit.FLOW_MIN, Limit.FLOW_MAX),
)


class Shortfalls(NamedTuple):
    """How badly each kind of limit is broken, the most important first. All are 0 if every limit is kept."""

    overflows: int  # tanks; for how long counts under `supply`, so that none is starved to shorten what a hold forces
    group_rules: float
    above_max: int  # tanks that clearly rise past it; the gate would stop their feeders, so no supply is gained by that
    customers: float  # no gain in a tank's level makes up for failing them
    supply: float
    supply_limits: int  # how many are broken, lest one that cannot be kept should hide the others
    reserves: float
    volumes: float
    starts: float
    margins: float  # and anchors
    end_levels: bool


@dataclass(frozen=True)
class CheckedSchedule:
    schedule: Singles
    run: Run
    violations: tuple[Violation, ...]
    objective: float
    toll: float  # for departing from what was announced
    shortfalls: Shortfalls
    end_miss: float  # in tanks' ranges; 0 where there is no cost to weigh it against
    breaches: Floats  # as a member's, but as EPANET found them, and with the verdict's tolerance
    needs_starts: bool  # it lacks supply so surely that extra starts are worth spending
    errors: Floats  # [edge, tank]: how far out the levels were in the prediction that led to it

    @property
    def rank(self) -> tuple[float, ...]:
        """Lower is better. Among plans that miss an end level, a near miss is not worth any price."""
        missed = self.end_miss * tuning.END_MISS_PRICE * (abs(self.objective) or 1)
        return (*self.shortfalls, self.objective + self.toll + missed)

    @property
    def bar(self) -> float:
        """What another schedule must cost less than, to be better."""
        return self.objective + self.toll if self.sound else math.inf

    @property
    def sound(self) -> bool:
        return not any(self.shortfalls)


def check(engines: Pool[Engine], problem: Problem, schedule: Singles, most_work: float = math.inf) -> CheckedSchedule:
    """Raises OutOfTime if EPANET takes more than so much work. The toll and the errors are left at zero."""
    layout, setpoints = problem.layout, problem.layout.setpoints(schedule)
    with engines.borrow() as engine:
        run = engine.run(problem, setpoints, _start_levels(problem, schedule), most_work)
    results, found = run.results, violations(problem, run, setpoints)

    def total(*limits: Limit) -> float:
        return sum(violation.shortfall for violation in found if violation.limit in limits)

    below, above = outside_band(problem, run)
    hourly = ((4 * below + above) / layout.spans).sum(axis=1)  # a low tank is worse than a high one
    beyond = np.minimum(np.maximum(-results.margins - TOLERANCE_M, 0) / 10, 1)
    hourly += beyond.sum(axis=1)
    unserved = np.zeros(problem.steps)
    if any(violation.limit is Limit.SUPPLY for violation in found):
        lacking = 10 * results.water[:, 1] / max(results.water[:, 0].mean(), 1e-9)  # the share that customers lack
        hourly += lacking
        unserved = lacking + beyond[:, sorted({b.gauge for b in layout.bounds if b.limit is Limit.SUPPLY})].sum(axis=1)
    hourly += 0.1 * (results.dry.sum(axis=1) + (results.unbalanced > 0)) + (np.arange(problem.steps) >= run.steps)
    low, high = band(problem, TOLERANCE_M)
    unreserved = np.maximum(problem.kept_levels - level_tolerance(problem) - results.levels, 0)
    unreserved[problem.kept_levels <= problem.low] = 0
    low = np.maximum(low, problem.kept_levels - level_tolerance(problem))
    margins = _MARGIN_KEPT * problem.margins
    thin = (np.maximum(margins - [results.levels - low, high - results.levels], 0) * (margins > 0)).sum(axis=0)
    thin += np.maximum(problem.anchored - level_tolerance(problem) - results.levels, 0)
    missed = {violation.subject: violation.shortfall for violation in found if violation.limit is Limit.END_LEVEL}
    ends = np.array([missed.get(name, 0.0) for name in problem.system.tanks])
    power, broken = slot_power(problem, run), {v.subject for v in found if v.limit is Limit.MAX_KW}
    over_kw = sum(np.maximum(power @ g.pumps - g.max_kw, 0).mean() for g in problem.groups if g.name in broken)
    risen = results.highest > np.maximum(problem.high, results.levels[0]) + tuning.TOP_CLEARANCE * layout.spans
    shortfalls = Shortfalls(
        overflows=int((overflows(problem, run).any(axis=0) | _starved(problem, run)).sum()),
        group_rules=_grade(total(Limit.MAX_RUNNING) + over_kw),
        above_max=int(risen.any(axis=0).sum()),
        customers=_grade(float(unserved @ problem.hours)),
        supply=_grade(hourly @ problem.hours),
        supply_limits=sum(violation.limit in _OF_SUPPLY for violation in found),
        reserves=_grade((unreserved[1:] / layout.spans).sum(axis=1) @ problem.hours),
        volumes=_grade(total(Limit.VOLUME_MAX, Limit.VOLUME_MIN)),
        starts=total(Limit.MAX_STARTS, Limit.MIN_RUN, Limit.MIN_REST),
        margins=_grade((thin[1:] / layout.spans).sum(axis=1) @ problem.hours),
        end_levels=bool(missed),
    )
    breaches = np.append(measure_outputs(build_goal(problem), true_outputs(problem, run))[1], shortfalls.starts)
    outside = np.maximum(below, unreserved[1:]) + above
    breaches[layout.tank_outputs] = (outside + thin[1:]).sum(axis=0)
    breaches[layout.outputs :][layout.tank_outputs] = ends
    return CheckedSchedule(
        schedule=schedule,
        run=run,
        violations=found,
        objective=objective(problem, run),
        toll=0.0,
        shortfalls=shortfalls,
        end_miss=0.0 if problem.at_risk else float((ends / layout.spans).sum()),
        breaches=breaches * any(shortfalls),
        needs_starts=bool(shortfalls.supply or shortfalls.reserves) and _is_sure(problem, found, outside),
        errors=np.zeros_like(results.levels),
    )


def _starved(problem: Problem, run: Run) -> Flags:
    """[tank]: a hold feeds it, and a tank upstream runs empty. That is no way to avoid the overflow that it forces."""
    held, network = np.asarray(problem.fed_by_hold.any(axis=0)), problem.system.network
    if not held.any():
        return held
    lowest = dict(zip(network.tanks, run.results.lowest.min(axis=0).tolist(), strict=True))
    touching = TOUCHING_M / network.units.metres_per_length
    empty = {name for name, tank in network.tanks.items() if lowest[name] < tank.bottom + touching}
    return np.asarray(
        held & np.array([not empty.isdisjoint(upstream) for upstream in upstream_tanks(network).values()])
    )


def _start_levels(problem: Problem, schedule: Singles) -> Floats:
    if not problem.searched_starts.any():
        return problem.levels
    searched = problem.layout.from_cylinder(schedule[problem.layout.rows :, 0].astype(float)).round(4)
    return np.where(problem.searched_starts > 0, searched, problem.levels)


def _is_sure(problem: Problem, found: tuple[Violation, ...], outside: Floats) -> bool:
    """A rolling plan is made again every hour, so a small excursion that lies far ahead can wait for a later one."""
    in_doubt = (Limit.TANK_MIN, Limit.TANK_MAX, Limit.RESERVE, Limit.END_LEVEL, Limit.MAX_STARTS)
    if not problem.rolling or any(violation.limit not in in_doubt for violation in found):
        return True
    hours_ahead = (problem.edges[:-1] - problem.now) / HOUR
    return bool((outside / problem.layout.spans > _DOUBT_PER_HOUR * (1 + hours_ahead[:, None])).any())


def level_errors(problem: Problem, predicted: Singles, run: Run) -> Floats:
    """[edge, tank]: the gaps between predicted outputs and a run."""
    levels = problem.layout.from_cylinder(predicted[:, problem.layout.tank_outputs].astype(float))
    return np.asarray(np.abs(levels - run.results.levels))


def worst_m(problem: Problem, errors: Floats) -> float:
    return float(errors.max(initial=0)) * problem.system.network.units.metres_per_length


def _grade(shortfall: float) -> float:
    return float(math.ceil(math.log1p(shortfall * 1e3) / math.log(_GRAIN)))
