"""One planning problem: a system and a situation, laid out on a grid of steps.

A step is the unit of the meta-model and of EPANET's record. Within one, set-points, demands and prices are constant.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optimizer.arrays import Floats, Ints
from optimizer.hydraulics.timeline import project_time
from optimizer.layout import Layout
from optimizer.modeltime import DAY, HOUR
from optimizer.situation import Situation
from optimizer.supply import supply_floors
from optimizer.system import System

_LONGEST_STEP = 900
_MARGIN_RAMP = 3 * HOUR  # a forecast's error builds up with time, and so does the margin kept for it
_MARGIN_AT_ONCE = 0.6  # the share that holds from the start, since a pump stops a poll or two late


@dataclass(frozen=True)
class Period:
    """Steps with the same demands, at most an hour of them. The meta-model has a table for each."""

    begin: int  # the same in every plan that covers it
    steps: range


def slot_start(system: System, moment: float) -> int:
    """The last slot edge on the local clock's grid."""
    return math.floor(moment) - system.clock.time_of_day(moment) % system.slot


class Problem:
    def __init__(
        self,
        layout: Layout,
        situation: Situation,
        *,
        horizon: int | None = None,
        end_targets: Mapping[str, float] | None = None,
        first_commands: Mapping[str, float] | None = None,
        repeat_within: float | None = None,
        anchors: Mapping[str, float] | None = None,
    ) -> None:
        """`end_targets` replace the tanks' own. `first_commands` is the state of links on the model's controls.

        With `repeat_within`, the start levels are searched too, and each tank that has an end limit must end
        at its start level or at most so much above it. `anchors` are levels to reach each day at the model's
        starting hour, if that can be done.
        """
        self.layout, self.situation = layout, situation
        self.system = system = layout.system
        self.first_commands = first_commands or {}
        self.repeat_within = repeat_within
        self.now = math.floor(situation.now)
        self.model_time = system.clock.model_time(self.now)
        self.project_time = project_time(system.network, self.model_time)
        self.start = slot_start(system, self.now) if self.rolling else self.now
        self.slots = (horizon or system.horizon) // system.slot
        self.end = self.start + self.slots * system.slot
        self._lay_steps()
        self.rates = system.pricing.rates(((self.edges[:-1] + self.edges[1:]) / 2).tolist())

        self.levels = np.array(
            [
                system.network.tanks[name].clamp(situation.levels.get(name, t.initial))
                for name, t in system.tanks.items()
            ]
        )
        times = [system.clock.time_of_day(moment) for moment in self.edges.tolist()]
        self.low = np.empty((len(times), len(system.tanks)))  # [edge, tank]
        for column, tank in enumerate(system.tanks.values()):
            self.low[:, column] = [tank.floor(time) for time in times] if tank.floors else tank.min
        self.high = np.array([math.inf if tank.may_fill else tank.max for tank in system.tanks.values()])
        self._end_targets, self._anchors = end_targets, anchors or {}

    @property
    def rolling(self) -> bool:
        return self.situation.past is not None

    @property
    def steps(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def floors(self) -> Floats:
        """[step, customer]: the least pressure that each is owed, by what the model's own controls give it.

        A single plan is compared with them from the same start. A series of plans, and a day that repeats, are
        compared with the model's cycle from its initial levels, so that tanks that have run low excuse nothing.
        """
        system, elapsed = self.system, self.edges - self.now
        if self.rolling or self.repeat_within is not None:
            initial = {name: tank.initial for name, tank in system.tanks.items()}
            return supply_floors(system, 0, system.network.cycle_days * DAY, initial, self.model_time + elapsed)
        levels = dict(zip(system.tanks, self.levels.tolist(), strict=True))
        return supply_floors(system, self.model_time, self.end - self.now, levels, elapsed)

    @cached_property
    def searched_starts(self) -> Floats:
        """[tank]: 1 where the start level is searched."""
        tanks = self.system.tanks.values()
        return np.array([self.repeat_within is not None and tank.end != "free" for tank in tanks], dtype=float)

    def end_range(self, levels: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest end level of each tank, for these start levels."""
        low, high = np.full(len(levels), -math.inf), np.full(len(levels), math.inf)
        for column, (name, tank) in enumerate(self.system.tanks.items()):
            if tank.end == "free":
                continue
            if self.repeat_within is not None:
                low[column], high[column] = levels[column], levels[column] + self.repeat_within
                continue
            target = min(levels[column], self.high[column]) if tank.end == "start" else tank.end
            low[column] = target if self._end_targets is None else self._end_targets[name]
            if tank.end_tolerance is not None:
                low[column], high[column] = low[column] - tank.end_tolerance, low[column] + tank.end_tolerance
        return low, high

    @cached_property
    def margins(self) -> Floats:
        """[(low, high), edge, tank]: how far inside the band to stay, if that can be done."""
        tops = np.array([tank.max for tank in self.system.tanks.values()])
        wanted = np.array([self.situation.margins.get(name, 0.0) for name in self.system.tanks])
        wanted = np.clip(wanted, 0, np.maximum(tops - self.low, 0) / 3)
        if self.repeat_within is not None:
            return np.array([wanted, wanted])
        present = np.array([self.levels - self.low, np.broadcast_to(tops - self.levels, self.low.shape)])
        ramp = np.sqrt(np.minimum((self.edges - self.now) / _MARGIN_RAMP, 1))[:, None]
        return np.asarray(np.maximum(wanted * ramp, np.minimum(wanted * _MARGIN_AT_ONCE, present)))

    @cached_property
    def anchor_edges(self) -> Ints:
        """The first edge of each of the model's days, but for one that the plan begins on."""
        return np.flatnonzero(np.diff((self.model_time + self.edges - self.now) // DAY)) + 1

    @cached_property
    def anchored(self) -> Floats:
        """[edge, tank]: the anchors, and minus infinity elsewhere."""
        levels = np.full(self.low.shape, -math.inf)
        levels[self.anchor_edges] = [self._anchors.get(name, -math.inf) for name in self.system.tanks]
        return levels

    def _lay_steps(self) -> None:
        system, network = self.system, self.system.network
        longest = max(_LONGEST_STEP // system.check_step, 1) * system.check_step
        slot_edges = self.start + system.slot * np.arange(self.slots + 1)
        pattern_zero = self.now - (self.model_time + network.pattern_start) % network.pattern_step
        period_edges = np.add.outer(
            np.arange(pattern_zero, self.end, network.pattern_step),
            np.arange(0, network.pattern_step, max(HOUR, system.check_step)),
        ).ravel()
        within_slots = np.add.outer(slot_edges, np.arange(0, system.slot, longest)).ravel()
        price_edges = np.round(system.pricing.changes(self.now, self.end))
        edges = np.unique(np.concatenate([[self.now], within_slots, period_edges, price_edges])).astype(np.int64)
        self.edges = edges[(edges >= self.now) & (edges <= self.end)]
        self.hours = np.diff(self.edges) / HOUR
        self.step_slot = (self.edges[:-1] - self.start) // system.slot
        self.slot_step = np.searchsorted(self.edges, slot_edges)  # each slot's first step, and the number of steps
        begins = period_edges[np.searchsorted(period_edges, self.edges[:-1], side="right") - 1]
        unique, first, self.step_period, count = np.unique(begins, True, True, True)
        self.periods = [Period(int(b), range(k, k + n)) for b, k, n in zip(unique, first, count, strict=True)]
