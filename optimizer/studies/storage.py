"""Choose the tanks' start levels with the schedule, for a day that repeats (Behandish and Wu 2014)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from optimizer.planner import Planner
from optimizer.runtime.budget import Budget
from optimizer.studies.objective import objective_of
from optimizer.system.clock import DAY
from optimizer.system.errors import InputError
from optimizer.system.limits import TankLimits
from optimizer.system.plan import Plan
from optimizer.system.situation import Situation
from optimizer.system.water_system import System

TOLERANCE_M = 0.1
_CHECK_ERROR_M = 0.005  # kept in hand, since the verdict lets a level pass its limit by a millimetre or so
_FIXED_SHARE = 0.45  # the share of the budget for the day from the site's own start levels


@dataclass(frozen=True)
class StorageStudy:
    """The best day that repeats, with the site's start levels and with searched ones."""

    fixed: Plan  # the best such day from the site's own start levels
    best: Plan
    tanks: tuple[str, ...]  # those that repeat, which are all but those with a free end


def study_storage(
    system: System,
    start: float,
    budget: Budget,
    seed: int = 0,
    *,
    tolerance_m: float = TOLERANCE_M,
    threads: int | None = None,
    report: Callable[[bool, Plan], None] = lambda levels_free, plan: None,
) -> StorageStudy:
    """Plan the day from the site's own levels, and search on from it, so that the result is never worse."""
    within_m = tolerance_m - _CHECK_ERROR_M
    within = within_m / system.network.units.metres_per_length
    repeating = {name: _repeating(tank, within) for name, tank in system.tanks.items() if tank.end != "free"}
    if not repeating:
        lack = 'every tank has end = "free"; remove that key' if system.tanks else "it has no tank; use pumpd plan"
        raise InputError(f"{system.network.name}: there is no start level to choose, since {lack}")
    horizon = DAY if DAY % system.slot == 0 else system.horizon
    planner = Planner(replace(system, tanks={**system.tanks, **repeating}, horizon=horizon), threads)
    fixed = planner.plan(Situation(start), budget.part(_FIXED_SHARE), seed, lambda plan: report(False, plan))
    free = planner.plan_cycle(
        Situation(start), budget, seed, lambda plan: report(True, plan), start_from=fixed, within_m=within_m
    )
    # The search holds start levels in single precision, so it may not find the fixed day again to the last penny.
    keep_fixed = fixed.feasible and not (free.feasible and objective_of(system, free) < objective_of(system, fixed))
    return StorageStudy(fixed, fixed if keep_fixed else free, tuple(repeating))


def _repeating(tank: TankLimits, within: float) -> TankLimits:
    """Limits under which a tank ends at its start level, or at most so much above it."""
    return replace(tank, end=min(tank.initial, tank.max) + within / 2, end_tolerance=within / 2)
