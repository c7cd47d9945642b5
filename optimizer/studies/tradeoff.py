"""The front of cost against water in reserve, from the cost-driven plan to the level-driven one (Luna et al. 2019).

Each point is an ordinary plan under other tank limits, so a site file can select it.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from optimizer.epanet.toolkit import Project
from optimizer.planner import Planner
from optimizer.runtime.budget import Budget
from optimizer.studies.objective import objective_of
from optimizer.studies.reserve_costs import ReserveCosts, study_reserves
from optimizer.system import codes as en
from optimizer.system.clock import HOUR
from optimizer.system.errors import InputError
from optimizer.system.limits import TankLimits
from optimizer.system.plan import Plan
from optimizer.system.situation import Situation
from optimizer.system.water_system import System

POINTS = 8
_FRONT_SHARE = 0.6  # of the budget; the rest goes to the hours of reserve
_BISECTIONS = 3  # to find how high the minimum levels can go


@dataclass(frozen=True)
class Point:
    """One plan, with its cost and its reserve."""

    tanks: Mapping[str, TankLimits]  # the limits that select it
    plan: Plan
    objective: float
    reserve_m3: float  # of all tanks, each at its lowest
    hours_of_supply: float | None  # at the mean demand
    end_m3: float

    def dominates(self, other: "Point") -> bool:
        """Whether it is at least as good as the other in both objective and reserve."""
        return self.objective <= other.objective and self.reserve_m3 >= other.reserve_m3


@dataclass(frozen=True)
class Front:
    """The Pareto front of cost against reserve."""

    points: tuple[Point, ...]  # the cheapest first; none if no plan keeps every limit
    present: Point  # under the site's limits as they stand, whether on the front or not
    searched: int
    reserves: ReserveCosts


def study_tradeoff(
    system: System,
    start: float,
    budget: Budget,
    seed: int = 0,
    *,
    points: int = POINTS,
    threads: int | None = None,
    report: Callable[[int, Plan], None] = lambda point, plan: None,
) -> Front:
    """Search up to `points` plans, and keep those that no other beats.

    The first has the site's own limits and the second free end levels. In the rest, the minimum levels are raised by
    a share of the way to the start levels. Then as many again show what each hour of `reserve` costs.
    """
    if not system.tanks:
        raise InputError(f"{system.network.name}: it has no tank, so there is no reserve to trade; use pumpd plan")
    planner, demand = Planner(system, threads), mean_demand_m3s(system, start)
    found: list[Point] = []
    front_budget = budget.part(_FRONT_SHARE)

    def search(tanks: Mapping[str, TankLimits]) -> bool:
        planner.update(replace(system, tanks=tanks))
        # The first plan gets a double share, since it builds the meta-model.
        part = front_budget.part(min((1 if found else 2) / (points - len(found)), 1 if found else 0.5))
        plan = planner.plan(Situation(start), part, seed, lambda plan: report(len(found) + 1, plan))
        found.append(_point(system, tanks, plan, demand))
        return plan.feasible

    kept, broken = [0.0], 1.0
    may_rise = search(system.tanks)
    if any(tank.end != "free" for tank in system.tanks.values()) and not budget.cancelled():
        search({name: replace(tank, end="free") for name, tank in system.tanks.items()})
    tried = [0.0]
    while may_rise and len(found) < points and not budget.cancelled():
        low, high = max(kept), broken
        if len(tried) > _BISECTIONS and len(kept) > 1:
            gaps = itertools.pairwise(sorted(share for share in tried if share <= max(kept)))
            low, high = max([*gaps, (low, high)], key=lambda gap: (gap[1] - gap[0], gap[0]))
        tried.append(share := (low + high) / 2)
        if search(_raised(system.tanks, share)):
            kept.append(share)
        elif share > max(kept):
            broken = share
    planner.update(system)
    reserves = study_reserves(planner, start, budget, seed, points, lambda plan: report(points + 1, plan))
    return Front(undominated([point for point in found if point.plan.feasible]), found[0], len(found), reserves)


def undominated(points: Sequence[Point]) -> tuple[Point, ...]:
    front: list[Point] = []
    for point in sorted(points, key=lambda point: (point.objective, -point.reserve_m3)):
        if not any(other.dominates(point) for other in front):
            front.append(point)
    return tuple(front)


def mean_demand_m3s(system: System, start: float) -> float:
    """The total demand of all customers, averaged over the horizon."""
    network = system.network
    project = Project(network.text, network.name)
    times = system.clock.model_time(start) + network.pattern_start + np.arange(0, system.horizon, 60)
    means = [
        np.take(project.pattern(pattern), times // network.pattern_step, mode="wrap").mean()
        for pattern in (0, *project.indices(en.PATCOUNT))
    ]
    default, total = int(project.real("getoption", en.DEMANDPATTERN)), 0.0
    for node in map(network.nodes.__getitem__, network.customers):
        for category in range(1, project.integer("getnumdemands", node) + 1):
            pattern = project.integer("getdemandpattern", node, category) or default
            total += max(project.real("getbasedemand", node, category) * means[pattern], 0.0)
    total *= project.real("getoption", en.DEMANDMULT) * network.units.m3s_per_flow
    project.close()
    return float(total)


def _raised(tanks: Mapping[str, TankLimits], share: float) -> dict[str, TankLimits]:
    """Raise each minimum by a share of the way to the start level.

    A tank with a free end keeps its own, unless all have one, since often no pump can hold it up.
    """
    all_free = all(tank.end == "free" for tank in tanks.values())

    def raised(tank: TankLimits) -> TankLimits:
        highest = min(tank.initial, tank.max)
        level = round(tank.min + share * (highest - tank.min), 2)
        return replace(tank, min=level) if tank.min < level < highest and (all_free or tank.end != "free") else tank

    return {name: raised(tank) for name, tank in tanks.items()}


def _point(system: System, tanks: Mapping[str, TankLimits], plan: Plan, demand_m3s: float) -> Point:
    def stored(pick: Callable[[Sequence[float]], float]) -> float:
        models = system.network.tanks.items()
        return round(sum(t.volume_m3(pick(plan.tanks[name])) - t.volume_m3(t.bottom) for name, t in models), 1)

    hours = round(stored(min) / demand_m3s / HOUR, 2) if demand_m3s else None
    return Point(tanks, plan, objective_of(system, plan), stored(min), hours, stored(lambda levels: levels[-1]))
