"""One planning problem: the prices and the limits on the tanks, for each step of a horizon."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optimizer import tuning
from optimizer.epanet.horizon import Horizon
from optimizer.epanet.reserve import PowerCut
from optimizer.problem.layout import Layout
from optimizer.problem.rules import GroupLimits, PeakCharge, VolumeLimits, group_limits, peak_charges, volume_limits
from optimizer.system.arrays import Flags, Floats
from optimizer.system.clock import DAY, HOUR
from optimizer.system.situation import Situation
from optimizer.system.topology import fed_tanks, upstream_tanks

_MARGIN_RAMP = 3 * HOUR  # a forecast's error builds up with time, and so does the margin kept for it
_MARGIN_AT_ONCE = 0.6  # this share of a margin holds from the start, since a pump stops a poll or two late
_ROOM_TO_SWITCH = 0.15  # of a tank's band is left to the pumps, however much of it the reserve would take


@dataclass(frozen=True)
class Anchor:
    """A level for a tank to be at or above at some moment, if that can be done."""

    tank: str
    moment: float
    level: float


@dataclass(frozen=True)
class EndValue:
    """What a unit of each tank's level at a plan's end takes off the objective. Levels are those of cylinders."""

    target: Floats
    below: Floats  # up to the target
    above: Floats  # beyond it, which is no more

    def charges(self, levels: Floats) -> Floats:
        """[tank]: what ending at these levels adds to the objective, against ending at the targets."""
        short = self.target - levels
        return np.maximum(short * self.below, short * self.above)


class Problem(Horizon):
    """A horizon with the prices, tank bands and end levels against which a plan is judged."""

    def __init__(
        self,
        layout: Layout,
        situation: Situation,
        *,
        horizon: int | None = None,
        first_commands: Mapping[str, float] | None = None,
        repeat_within: float | None = None,
        anchors: Sequence[Anchor] = (),
        at_risk: tuple[str, ...] = (),
    ) -> None:
        """With `repeat_within`, the start levels are searched too.

        Each tank that has an end limit must then end at its start level, or at most so much above it.
        With tanks `at_risk`, the objective is to fill them and those upstream, at any price.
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
        self.end_value: EndValue | None = None  # if there is one, it replaces the tanks' end levels
        self._anchors = anchors

    def with_risk(self, tanks: tuple[str, ...]) -> "Problem":
        """The same limits, with these tanks at risk."""
        problem = Problem(
            self.layout,
            self.situation,
            horizon=self.end - self.start,
            first_commands=self.first_commands,
            repeat_within=self.repeat_within,
            anchors=self._anchors,
            at_risk=tanks,
        )
        problem.end_value, problem.reserve = self.end_value, self.reserve
        return problem

    def valued(self, end_value: EndValue | None) -> "Problem":
        problem = copy.copy(self)
        problem.end_value = end_value
        return problem

    def looking_ahead(self) -> "Problem":
        """The same problem with the days that follow it, over which its last day's reserve is taken to repeat."""
        ahead = Problem(
            self.layout,
            self.situation,
            horizon=self.system.outlook,
            first_commands=self.first_commands,
            anchors=self._anchors,
        )
        days_beyond = np.ceil(np.maximum(ahead.edges - self.end, 0) / DAY)
        ahead.reserve = self.reserve[np.searchsorted(self.edges, ahead.edges - DAY * days_beyond)]
        return ahead

    @cached_property
    def reserve(self) -> Floats:
        """[edge, tank]: the levels that keep the tanks' reserves, and minus infinity for a tank that has none."""
        if not any(tank.reserve for tank in self.system.tanks.values()):
            return np.full(self.low.shape, -math.inf)
        return PowerCut(self.system).reserve_levels(self.edges.tolist(), self.situation.demand)

    @cached_property
    def kept_levels(self) -> Floats:
        """[edge, tank]: what the search stays above: the floors, and as much of the reserve as there is room for."""
        highest = [tank.max - _ROOM_TO_SWITCH * (tank.max - tank.min) for tank in self.system.tanks.values()]
        return np.maximum(self.low, np.minimum(self.reserve, highest))

    @property
    def end_worth(self) -> EndValue:
        """The end value that counts in the objective, which is nothing while supply is at risk."""
        return EndValue(*np.zeros((3, len(self.levels)))) if self.at_risk or not self.end_value else self.end_value

    @cached_property
    def start_weights(self) -> Floats:
        """[link]: what a start adds to the objective. If that is not money, it is converted at the mean price."""
        costs = np.array([self.system.scheduled[name].start_cost for name in self.layout.links])
        price = np.abs(self.rates.price).sum()
        if self.at_risk:
            return np.zeros_like(costs)
        if self.system.pricing.objective.minimise == "cost" or not price:
            return costs
        return np.asarray(costs * np.abs(self.rates.weight).sum() / price)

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
        for column, tank in enumerate(self.system.tanks.values()):
            if tank.end == "free" or self.end_value:
                continue
            if self.repeat_within is not None:
                low[column], high[column] = levels[column], levels[column] + self.repeat_within
                continue
            low[column] = min(levels[column], self.high[column]) if tank.end == "start" else tank.end
            if tank.end_tolerance is not None:
                low[column], high[column] = low[column] - tank.end_tolerance, low[column] + tank.end_tolerance
        return low, high

    @cached_property
    def margins(self) -> Floats:
        """[(low, high), edge, tank]: how far inside the band to stay, if that can be done."""
        maxima = np.array([tank.max for tank in self.system.tanks.values()])
        wanted = np.array([self.situation.margins.get(name, 0.0) for name in self.system.tanks])
        wanted = np.clip(wanted, 0, np.maximum(maxima - self.kept_levels, 0) / 3)
        if self.repeat_within is not None:
            return np.array([wanted, wanted])
        present = np.array([self.levels - self.kept_levels, np.broadcast_to(maxima - self.levels, self.low.shape)])
        ramp = np.sqrt(np.minimum((self.edges - self.now) / _MARGIN_RAMP, 1))[:, None]
        return np.asarray(np.maximum(wanted * ramp, np.minimum(wanted * _MARGIN_AT_ONCE, present)))

    @cached_property
    def anchored(self) -> Floats:
        """[edge, tank]: each anchor's level at its edge, and minus infinity elsewhere."""
        levels, names = np.full(self.low.shape, -math.inf), list(self.system.tanks)
        for anchor in (anchor for anchor in self._anchors if anchor.moment <= self.end):
            levels[np.searchsorted(self.edges, anchor.moment), names.index(anchor.tank)] = anchor.level
        return levels
