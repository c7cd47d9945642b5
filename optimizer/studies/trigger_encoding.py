"""Trigger levels as a genome: `[pump, period, (on, off)]`, in the model's units (van Zyl et al. 2004)."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from optimizer.problem.definition import Problem
from optimizer.runtime.budget import Budget
from optimizer.runtime.threads import Pool
from optimizer.search.genetic import Member, Random
from optimizer.studies.evolving import Shortlist, evaluations_left
from optimizer.studies.kernels import trigger_day as day
from optimizer.studies.pattern_search import hooke_jeeves
from optimizer.studies.trigger_engine import TriggerEngine
from optimizer.system.arrays import Floats
from optimizer.system.clock import HOUR
from optimizer.system.triggers import TriggerSet

BROOD = 4  # children in a generation
# The next four are shares of a tank's band. The first two guard against days that the search has not seen.
_DEAD_BAND = 0.05  # the least gap between on and off, without which a ripple on the level would cycle the pump
_EDGE = 0.002  # trigger levels stay this far inside the band, so that a pump switches before its tank leaves it
_FIRST_STEP, _LAST_STEP = 0.02, 0.001  # of Hooke and Jeeves
_DECIMALS = 3
# Penalties, as shares of the cost: for a tank's whole range below its band, above it and off its end level; then for
# a start too many, an hour too short, a pressure or flow out of range, and an hour of faults or outside a band.
_WEIGHTS = np.array([4.0, 2.0, 1.0, 0.02, 0.05, 0.05, 0.05])
# The shares of mutations that move a trigger level to where its tank is, and that move only trigger levels that
# switched a pump. The rest move any.
_AIMED, _TUNED = 0.25, 0.5
_SETTLED = 0.8  # niches shrink until this share of the budget is spent, and only then does polishing pay
_POLISH_PER_LEVEL = 8  # evaluations
_MOMENTS = 24  # two days are compared by their levels at this many moments


class _Measured(np.ndarray[Any, np.dtype[np.float64]]):
    """A genome that carries the outcome of its day.

    Many trigger levels are never reached, so genomes are compared and mutated by what their days did.
    """

    outcome: day.Outcome
    profile: list[float]


class TriggerEncoding:
    """Trigger levels for the genetic algorithm, for the pumps and periods of `template`."""

    hill_climber = staticmethod(hooke_jeeves)

    def __init__(
        self,
        problem: Problem,
        template: TriggerSet,
        prices: Sequence[float],
        engines: Pool[TriggerEngine],
        budget: Budget,
    ) -> None:
        self._engines, self._budget = engines, budget
        system = problem.system
        bands = [system.tanks[trigger.tank] for trigger in template.pumps.values()]
        low, high = np.array([(band.min, band.max) for band in bands]).T[:, :, None, None]
        self._span, self._shape = high - low, (len(bands), len(template.windows), 2)
        grain = 10.0**-_DECIMALS
        edge, self._gap = np.maximum(_EDGE * self._span, grain), np.maximum(_DEAD_BAND * self._span, 2 * grain)[..., 0]
        self._low, self._high = low + edge, high - edge
        self._tank_spans = problem.layout.spans
        self._tanks = [list(system.tanks).index(trigger.tank) for trigger in template.pumps.values()]
        self._edges = problem.edges + problem.model_time - problem.now
        self._periods = np.array(
            [template.period(system.clock.time_of_day(edge)) for edge in problem.edges[:-1].tolist()]
        )
        self._relative_price = (np.array(prices) - min(prices))[:, None] / np.ptp(prices) if np.ptp(prices) else 1.0
        self.shortlist = Shortlist(BROOD, _WEIGHTS)
        self.penalties = self.penalty_ceilings = _WEIGHTS
        self.settled_from, self._niche = _SETTLED, 1.0

    def scale_penalties(self, cost: float) -> None:
        self.penalties = _WEIGHTS * (abs(cost) or 1.0)
        self.penalty_ceilings = 100 * self.penalties

    def seeds(self) -> list[Floats]:
        """Keep the tanks full when power is cheap and let them fall, more or less far, when it is dear."""
        stagger = 0.1 * np.arange(self._shape[0])[:, None, None] / self._shape[0] * [1, 0]
        depths = (np.array([0.15, 0.0]) + fall * self._relative_price + stagger for fall in (0, 0.25, 0.5, 0.75))
        return [self._legal(self._high - self._span * np.broadcast_to(depth, self._shape)) for depth in depths]

    def random(self, random: Random) -> Floats:
        """The cheaper a period, the nearer to the top its levels lie."""
        depths = np.sort(random.random(self._shape))[..., ::-1] * (0.25 + 0.75 * self._relative_price)
        return self._legal(self._high - self._span * depths)

    def cross(self, first: Floats, second: Floats, random: Random) -> Floats:
        first, second = np.asarray(first), np.asarray(second)
        if random.random() < 0.5:
            return np.where(random.random((*self._shape[:2], 1)) < 0.5, first, second)
        return self._legal(first + random.uniform(-0.5, 1.0) * (second - first))

    def develop(self, genome: Floats, penalties: Floats, random: Random) -> Member:
        kind, moved = random.random(), random.random(self._shape) < 1.5 / genome.size
        moved.flat[random.integers(genome.size)] = True
        if isinstance(genome, _Measured) and kind < _AIMED:
            return self.measure(self._aimed(genome, random))
        if isinstance(genome, _Measured) and kind < _AIMED + _TUNED and len(acting := self._acting(genome)):
            moved[:] = False
            moved.flat[random.choice(acting, 1 + random.integers(3))] = True
        reach = self._span * 10 ** random.uniform(-2, -0.5)
        return self.measure(self._legal(np.asarray(genome) + moved * reach * random.standard_normal(self._shape)))

    def polish(self, member: Member, penalties: Floats) -> Member:
        """Climb from a member, moving only the trigger levels that switch a pump."""
        assert isinstance(member.genome, _Measured)
        acting, met = self._acting(member.genome), {member.genome.tobytes(): member}
        most = int(min(_POLISH_PER_LEVEL * len(acting), evaluations_left(self._budget) - BROOD))

        def score(_: None, point: Floats) -> float:
            genome = np.array(member.genome)
            genome.flat[acting] = point
            genome = self._legal(genome)
            if genome.tobytes() not in met:
                if self._budget.used >= 1:
                    return math.inf
                met[genome.tobytes()] = self.measure(genome)
            return met[genome.tobytes()].score(penalties)

        if most > 1 and self._budget.used >= self.settled_from:
            spans = np.broadcast_to(self._span, self._shape).flat[acting]
            space = np.array([member.genome.flat[acting], spans * _FIRST_STEP, spans * _LAST_STEP, spans])
            self.hill_climber(score)(None, space, most)
        return replace(min(met.values(), key=lambda other: other.score(penalties)), evaluations=len(met) - 1)

    def measure(self, genome: Floats) -> Member:
        with self._engines.borrow() as engine:
            cost, outcome = engine.play(np.asarray(genome))
        starts, rests, runs, _ = outcome.pumps.sum(axis=1)
        gauges, faults, outside = outcome.network
        tanks = (outcome.tanks / self._tank_spans).sum(axis=1)
        breaches = np.array([*tanks, starts, (rests + runs) / HOUR, math.log1p(gauges), faults + outside])
        measured = genome.view(_Measured)
        profile = outcome.levels[:: max(len(outcome.levels) // _MOMENTS, 1)] / self._tank_spans
        measured.outcome, measured.profile = outcome, (profile.ravel() / math.sqrt(profile.size)).tolist()
        return self.shortlist.offer(Member(measured, cost, breaches))

    def distance(self, first: Floats, second: Floats) -> float:
        """How far apart the tank levels of two genomes' days are.

        It is scaled up as the budget is spent, so that rival strategies are kept apart at first, and the population
        gathers on the best one by the end.
        """
        assert isinstance(first, _Measured) and isinstance(second, _Measured)
        return math.dist(first.profile, second.profile) / self._niche

    def settle(self, penalties: Floats) -> Floats:
        """Shrink the niches between generations, and return the penalties, which near the end may no longer be low."""
        self._niche = max(1 - self._budget.used / self.settled_from, 0.005) if self.settled_from else 0.005
        return np.maximum(penalties, self.penalties) if self._budget.used >= self.settled_from else penalties

    def _acting(self, genome: _Measured) -> list[int]:
        """The flat indices of the levels on which a pump was switched."""
        outcome, found = genome.outcome, set()
        for pump, count in enumerate(outcome.switch_counts.tolist()):
            steps = np.searchsorted(self._edges[1:-1], outcome.switch_times[pump, :count], side="right")
            for k, period in enumerate(self._periods[steps].tolist()):
                found.add((pump * self._shape[1] + period) * 2 + (k + int(outcome.running[pump])) % 2)
        return sorted(found)

    def _aimed(self, genome: _Measured, random: Random) -> Floats:
        """Move a level to one that its tank passes in that period, so that the change is likely to be felt."""
        pump, step, side = random.integers((len(genome), len(self._periods), 2)).tolist()
        level, gap = genome.outcome.levels[step, self._tanks[pump]], self._gap[pump, 0]
        child = np.array(genome)
        on, off = child[pump, self._periods[step]]
        child[pump, self._periods[step]] = (min(on, level - gap), level) if side else (level, off)
        return self._legal(child)

    def _legal(self, genome: Floats) -> Floats:
        """Move the trigger levels into the band, at least a dead band apart."""
        legal = np.minimum(np.maximum(genome, self._low), self._high)
        legal[..., 0] = np.minimum(legal[..., 0], self._high[..., 0] - self._gap)
        legal[..., 1] = np.maximum(legal[..., 1], legal[..., 0] + self._gap)
        return np.asarray(legal.round(_DECIMALS))
