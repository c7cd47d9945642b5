"""One planning problem: the prices and the limits on the tanks, for each step of a horizon."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from optimizer import tuning
from optimizer.epanet.horizon import Horizon
from optimizer.problem.layout import Layout
from optimizer.problem.rules import GroupLimits, PeakCharge, VolumeLimits, group_limits, peak_charges, volume_limits
from optimizer.system.arrays import Flags, Floats, Ints
from optimizer.system.clock import DAY, HOUR
from optimizer.system.situation import Situation
from optimizer.system.topology import fed_tanks, upstream_tanks

_MARGIN_RAMP = 3 * HOUR  # a forecast's error builds up with time, and so does the margin kept for it
_MARGIN_AT_ONCE = 0.6  # this share of a margin holds from the start, since a pump stops a poll or two late


class Problem(Horizon):
    """A horizon with the prices, tank bands and end levels against which a plan is judged."""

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
        at_risk: tuple[str, ...] = (),
    ) -> None:
        """`end_targets` replace the end levels in the tanks' limits.

        With `repeat_within`, the start levels are searched too, and each tank that has an end limit must end at its
        start level or at most so much above it. `anchors` are levels to reach each day at the model's starting hour,
        if that can be done. With tanks `at_risk`, the objective is to fill them and those upstream, at any price.
        """
        super().__init__(layout.system, situation, horizon, first_commands, repeats=repeat_within is not None)
        self.layout, self.repeat_within, system = layout, repeat_within, layout.system
        self.rates = system.pricing.rates(((self.edges[:-1] + self.edges[1:]) / 2).tolist())
        self.at_risk = at_risk
        if at_risk:
            weight, peak_weights = np.zeros_like(self.rates.weight), np.zeros_like(self.rates.peak_weights)
            self.rates = replace(self.rates, weight=weight, peak_weights=peak_weights)
        times = [system.clock.time_of_day(moment) for moment in self.edges.tolist()]
        self.low = np.empty((len(times), len(system.tanks)))  # [edge, tank]: the floors
        for column, tank in enumerate(system.tanks.values()):
            self.low[:, column] = [tank.floor(time) for time in times] if tank.floors else tank.min
        self.high = np.array([math.inf if tank.may_fill else tank.max for tank in system.tanks.values()])
        self._end_targets, self._anchors = end_targets, anchors or {}

    def with_risk(self, tanks: tuple[str, ...]) -> "Problem":
        """The same limits, with these tanks at risk."""
        return Problem(
            self.layout,
            self.situation,
            horizon=self.end - self.start,
            end_targets=self._end_targets,
            first_commands=self.first_commands,
            repeat_within=self.repeat_within,
            anchors=self._anchors,
            at_risk=tanks,
        )

    @cached_property
    def level_worth(self) -> Floats:
        """[step, tank]: what a unit of level takes off the objective in an hour.

        Water is worth more for each tank that it has passed, so that it is not hoarded upstream. It is worth most in
        the first hours, since a later plan can still mend the others.
        """
        worth = np.zeros(len(self.layout.tanks))
        if self.at_risk:
            upstream = upstream_tanks(self.system.network)
            to_fill = set(self.at_risk).union(*(upstream[name] for name in self.at_risk))
            for column, (name, tank) in enumerate(zip(self.system.tanks, self.layout.tanks, strict=True)):
                if name in to_fill:
                    worth[column] = tuning.FILLING_WORTH * tank.m3_per_level * (1 + len(upstream[name]))
        urgency = 1 + tuning.URGENCY * np.exp(-np.cumsum(self.hours) / tuning.URGENT_HOURS)
        return np.outer(urgency, worth)

    @cached_property
    def groups(self) -> tuple[GroupLimits, ...]:
        """The site's groups, and last that of all pumps if an operator has capped it. No such cap repeats daily."""
        return tuple(group_limits(self, self.layout.links, () if self._repeats else self.situation.caps))

    @cached_property
    def volumes(self) -> tuple[VolumeLimits, ...]:
        return tuple(replace(limits, weight=0.0) if self.at_risk else limits for limits in volume_limits(self))

    @cached_property
    def meters(self) -> tuple[PeakCharge, ...]:
        """The electricity meters, the general one first. Each pump is on exactly one."""
        return tuple(peak_charges(self, self.rates))

    @cached_property
    def fed_by_hold(self) -> Flags:
        """[step, tank]: where a pump or valve that feeds the tank is held on."""
        fed = np.zeros((self.steps, len(self.system.tanks)), bool)
        for hold in self.situation.holds:
            if hold.on and hold.link in self.system.scheduled:
                during = (self.edges[1:] > hold.begin) & (self.edges[:-1] < hold.end)
                tanks = fed_tanks(self.system.network, hold.link)
                fed[during] |= np.array([name in tanks for name in self.system.tanks], bool)
        return fed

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
        maxima = np.array([tank.max for tank in self.system.tanks.values()])
        wanted = np.array([self.situation.margins.get(name, 0.0) for name in self.system.tanks])
        wanted = np.clip(wanted, 0, np.maximum(maxima - self.low, 0) / 3)
        if self.repeat_within is not None:
            return np.array([wanted, wanted])
        present = np.array([self.levels - self.low, np.broadcast_to(maxima - self.levels, self.low.shape)])
        ramp = np.sqrt(np.minimum((self.edges - self.now) / _MARGIN_RAMP, 1))[:, None]
        return np.asarray(np.maximum(wanted * ramp, np.minimum(wanted * _MARGIN_AT_ONCE, present)))

    @cached_property
    def anchor_edges(self) -> Ints:
        """The edges at which a day of the model begins, not counting the plan's own first edge."""
        return np.flatnonzero(np.diff((self.model_time + self.edges - self.now) // DAY)) + 1

    @cached_property
    def anchored(self) -> Floats:
        """[edge, tank]: the anchor levels at the anchor edges, and minus infinity elsewhere."""
        levels = np.full(self.low.shape, -math.inf)
        levels[self.anchor_edges] = [self._anchors.get(name, -math.inf) for name in self.system.tanks]
        return levels
