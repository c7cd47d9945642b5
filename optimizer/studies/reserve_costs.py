"""What each hour of reserve costs: the cheapest day that repeats, with its start levels chosen too."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from optimizer.planner import Planner
from optimizer.runtime.budget import Budget
from optimizer.studies.objective import objective_of
from optimizer.studies.supply_hours import least_hours, telling_moments
from optimizer.system.clock import DAY, HOUR
from optimizer.system.plan import Plan
from optimizer.system.situation import Situation
from optimizer.system.water_system import System


@dataclass(frozen=True)
class ReserveCosts:
    """The best day for each reserve that can be kept, the shortest first."""

    tanks: tuple[str, ...]  # those that were given it
    plans: dict[int, Plan]  # by its hours
    too_long: int | None  # the hours for which no day was found, if the study came to any


def study_reserves(
    planner: Planner, start: float, budget: Budget, seed: int, points: int, report: Callable[[Plan], None]
) -> ReserveCosts:
    """Try no reserve, and up to `points` in equal steps of whole hours, as far as full tanks would hold.

    A tank with a free end keeps its own reserve, unless all have one, since often no pump can hold it up.
    """
    system = planner.system
    tanks = tuple(name for name, tank in system.tanks.items() if tank.end != "free") or tuple(system.tanks)
    full = {name: tank.max for name, tank in system.tanks.items()}
    held = least_hours(system, dict.fromkeys(telling_moments(start, start + DAY, ()), full))
    most = max(math.floor(min(held[name] for name in tanks)), 1)
    reserves = range(0, most + 1, math.ceil(most / points))
    plans: dict[int, Plan] = {}
    for number, hours in enumerate(reserves):
        if budget.cancelled():
            break
        reserved = {name: replace(system.tanks[name], reserve=hours * HOUR) for name in tanks}
        planner.update(replace(system, tanks={**system.tanks, **reserved}))
        plan = planner.plan_cycle(Situation(start), budget.part(1 / (len(reserves) - number)), seed, report)
        if not plan.feasible:
            return ReserveCosts(tanks, _no_dearer_than_longer(system, plans), hours)
        plans[hours] = plan
    return ReserveCosts(tanks, _no_dearer_than_longer(system, plans), None)


def _no_dearer_than_longer(system: System, plans: dict[int, Plan]) -> dict[int, Plan]:
    """A day that keeps a longer reserve keeps a shorter one too."""
    found = list(plans.values())
    return {hours: min(found[k:], key=lambda plan: objective_of(system, plan)) for k, hours in enumerate(plans)}
