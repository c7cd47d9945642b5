"""What one plan hands to the next: its best schedules, and when each tank was last refilled."""

import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from optimizer.problem.definition import Problem
from optimizer.system.arrays import Singles
from optimizer.system.clock import DAY
from optimizer.system.errors import InputError
from optimizer.system.plan import Plan

ELITE_FORMAT = 2
_KNOWN_FORMATS = (1, 2)  # the first has no refills, and a daily cycle that is of no more use


@dataclass(frozen=True)
class _Setpoints:
    """By name and by time, so that they outlast a change of the site file."""

    start: float
    slot: int
    links: dict[str, list[float]]

    @classmethod
    def of(cls, problem: Problem, schedule: Singles) -> "_Setpoints":
        rows = problem.layout.setpoints(schedule).tolist()
        return cls(problem.start, problem.system.slot, dict(zip(problem.layout.links, rows, strict=True)))

    def schedule(self, problem: Problem) -> Singles:
        """For another horizon. What lies beyond this one is as it was a day before."""
        slots = len(next(iter(self.links.values())))
        span = slots * self.slot
        offsets = problem.start + problem.system.slot * np.arange(problem.slots) - self.start
        outside = (offsets < 0) | (offsets >= span)
        offsets[outside] = max(span - DAY, 0) + (offsets[outside] - max(span - DAY, 0)) % min(span, DAY)
        rows = np.array([self.links.get(name, [0.0] * slots) for name in problem.layout.links])
        return problem.layout.schedule(rows[:, (offsets // self.slot).astype(int)])


def repeated(plan: Plan, problem: Problem) -> Singles:
    """A plan's schedule with its start levels, as if it repeated, for a day that may begin at another time."""
    links = {name: list(row) for name, row in plan.links.items()}
    schedule = _Setpoints(plan.start, plan.slot_seconds, links).schedule(problem)
    if not problem.searched_starts.any():
        return schedule
    moment = plan.start + (problem.now - plan.start) % (plan.end - plan.start)
    starts = np.zeros((len(problem.levels), problem.slots), np.float32)
    starts[:, 0] = problem.layout.to_cylinder(np.array([plan.level(tank, moment) for tank in problem.system.tanks]))
    return np.vstack([schedule, starts])


@dataclass
class Elite:
    schedules: list[_Setpoints] = field(default_factory=list)  # the best first
    refills: dict[str, float] = field(default_factory=dict)

    def keep(self, problem: Problem, schedules: Sequence[Singles]) -> None:
        self.schedules = [_Setpoints.of(problem, schedule) for schedule in schedules]

    def shifted(self, problem: Problem) -> list[Singles]:
        """The last plan and its elite, moved on to a later horizon."""
        return [kept.schedule(problem) for kept in self.schedules]

    def to_bytes(self) -> bytes:
        return zlib.compress(json.dumps({"format": ELITE_FORMAT, **vars(self)}, default=vars).encode())

    @classmethod
    def from_bytes(cls, stored: bytes) -> "Elite":
        try:
            data = json.loads(zlib.decompress(stored))
        except (zlib.error, ValueError):
            raise InputError("the stored warm start is damaged; the next plan starts cold") from None
        if data.get("format") not in _KNOWN_FORMATS:
            raise InputError(f"warm start format {data.get('format')} is not known to this pumpd: upgrade it")
        return cls([_Setpoints(**kept) for kept in data["schedules"]], data.get("refills", {}))
