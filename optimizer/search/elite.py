"""What one plan hands to the next: its best schedules, and the reference daily cycle."""

import json
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from optimizer.problem.definition import Problem
from optimizer.problem.layout import Layout
from optimizer.system.arrays import Singles
from optimizer.system.clock import DAY
from optimizer.system.errors import InputError
from optimizer.system.plan import Plan

ELITE_FORMAT = 1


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


@dataclass
class Elite:
    schedules: list[_Setpoints] = field(default_factory=list)  # the best first
    reference: _Setpoints | None = None
    reference_levels: dict[str, list[float]] = field(default_factory=dict)  # at its slot edges

    @property
    def reference_start(self) -> float:
        return self.reference.start if self.reference else -math.inf

    def has_reference(self, layout: Layout) -> bool:
        return self.reference is not None and set(layout.system.tanks) <= set(self.reference_levels)

    def reference_level(self, tank: str, moment: float) -> float:
        assert self.reference
        levels = self.reference_levels[tank]
        slots = (moment - self.reference.start) / self.reference.slot % (len(levels) - 1)
        return float(np.interp(slots, range(len(levels)), levels))

    def keep(self, problem: Problem, schedules: Sequence[Singles]) -> None:
        self.schedules = [_Setpoints.of(problem, schedule) for schedule in schedules]

    def take_reference(self, plan: Plan) -> None:
        links = {name: list(row) for name, row in plan.links.items()}
        self.reference = _Setpoints(plan.start, plan.slot_seconds, links)
        self.reference_levels = {name: list(levels) for name, levels in plan.tanks.items()}

    def shifted(self, problem: Problem) -> list[Singles]:
        """The last plan, its elite and the reference cycle, moved on to a later horizon."""
        return [kept.schedule(problem) for kept in [*self.schedules, *filter(None, [self.reference])]]

    def turned_reference(self, problem: Problem) -> list[Singles]:
        """The reference cycle, if there is one, with its start levels, for a day that begins at another time."""
        if not self.reference or not self.has_reference(problem.layout):
            return []
        schedule = self.reference.schedule(problem)
        if not problem.searched_starts.any():
            return [schedule]
        starts = np.zeros((len(problem.levels), problem.slots), np.float32)
        levels = np.array([self.reference_level(tank, problem.now) for tank in problem.system.tanks])
        starts[:, 0] = problem.layout.to_cylinder(levels)
        return [np.vstack([schedule, starts])]

    def to_bytes(self) -> bytes:
        return zlib.compress(json.dumps({"format": ELITE_FORMAT, **vars(self)}, default=vars).encode())

    @classmethod
    def from_bytes(cls, stored: bytes) -> "Elite":
        try:
            data = json.loads(zlib.decompress(stored))
        except (zlib.error, ValueError):
            raise InputError("the stored warm start is damaged; the next plan starts cold") from None
        if data.get("format") != ELITE_FORMAT:
            raise InputError(f"warm start format {data.get('format')} is not known to this pumpd: upgrade it")
        reference = data["reference"] and _Setpoints(**data["reference"])
        return cls([_Setpoints(**kept) for kept in data["schedules"]], reference, data["reference_levels"])
