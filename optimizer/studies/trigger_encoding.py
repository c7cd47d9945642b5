"""Trigger levels as a genome: `[pump, period, (on, off)]`, in the model's units (van Zyl et al. 2004)."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from optimizer.arrays import Floats
from optimizer.budget import Budget
from optimizer.hydraulics.crew import Rack
from optimizer.kernels.pattern_search import hooke_jeeves
from optimizer.modeltime import HOUR
from optimizer.problem import Problem
from optimizer.search.genetic import Member, Random
from optimizer.studies.kernels import trigger_day as day
from optimizer.studies.evolving import Shortlist, evaluations_left
from optimizer.studies.trigger_engine import RuledEngine
from optimizer.triggers import TriggerSet

BROOD = 4
# Shares of a tank's band. These two hold on days that the search has not seen.
_DEAD_BAND = 0.05  # at least, from on to off, or a ripple on the level would cycle the pump
_EDGE = 0.002  # a pump is switched before its tank leaves the band
_FIRST_STEP, _LAST_STEP = 0.02, 0.001
_POLISH_PER_LEVEL = 6  # evaluations
_DECIMALS = 3


class Triggers:
    def __init__(self, problem: Problem, shape: TriggerSet, engines: Rack[RuledEngine], budget: Budget) -> None:
        self._engines, self._budget = engines, budget
        bands = [problem.system.tanks[trigger.tank] for trigger in shape.pumps.values()]
        low, high = np.array([(band.min, band.max) for band in bands]).T[:, :, None, None]
        self._span, self._shape = high - low, (len(bands), len(shape.periods), 2)
        grain = 10.0**-_DECIMALS
        edge, self._gap = np.maximum(_EDGE * self._span, grain), np.maximum(_DEAD_BAND * self._span, 2 * grain)[..., 0]
        self._low, self._high = low + edge, high - edge
        self._tank_spans = problem.layout.spans
        # A tank's whole range, an hour of faults and so on, each as a share of the cost
        self._weights = np.array([*[4.0, 2.0, 1.0] * 1, 0.02, 0.05, 0.05, 0.05])
        self.shortlist = Shortlist(BROOD, self._weights)
        self.penalties = self.penalty_ceilings = self._weights

    def scale_penalties(self, cost: float) -> None:
        self.penalties = self._weights * (abs(cost) or 1.0)
        self.penalty_ceilings = 100 * self.penalties

    def seeds(self, prices: Sequence[float]) -> list[Floats]:
        """Keep the tanks full when power is cheap and let them fall, more or less far, when it is dear."""
        dearness = (np.array(prices) - min(prices)) / (np.ptp(prices) or 1.0)
        stagger = 0.1 * np.arange(self._shape[0])[:, None, None] / self._shape[0]
        shares = (np.array([0.85, 1.0]) - fall * dearness[:, None] - stagger * [1, 0] for fall in (0, 0.25, 0.5, 0.75))
        return [self._legal(self._low + self._span * share) for share in shares]

    def random(self, random: Random) -> Floats:
        return self._legal(self._low + self._span * np.sort(random.random(self._shape)))

    def cross(self, first: Floats, second: Floats, random: Random) -> Floats:
        if random.random() < 0.5:
            return np.where(random.random((*self._shape[:2], 1)) < 0.5, first, second)
        return self._legal(first + random.uniform(-0.5, 1.0) * (second - first))

    def develop(self, genome: Floats, penalties: Floats, random: Random) -> Member:
        moved = random.random(self._shape) < 1.5 / genome.size
        moved.flat[random.integers(genome.size)] = True
        reach = self._span * 10 ** random.uniform(-2, -0.3)
        return self.measure(self._legal(genome + moved * reach * random.standard_normal(self._shape)))

    def polish(self, member: Member, penalties: Floats) -> Member:
        most = int(min(_POLISH_PER_LEVEL * member.genome.size, evaluations_left(self._budget) - BROOD))
        met = {member.genome.tobytes(): member}

        def score(_: None, point: Floats) -> float:
            genome = self._legal(point.reshape(self._shape))
            if genome.tobytes() not in met:
                if self._budget.used >= 1:
                    return math.inf
                met[genome.tobytes()] = self.measure(genome)
            return met[genome.tobytes()].score(penalties)

        spans = np.broadcast_to(self._span, self._shape).ravel()
        if most > 1:
            hooke_jeeves(score)(None, np.array([member.genome.ravel(), spans * _FIRST_STEP, spans * _LAST_STEP, spans]), most)
        return replace(min(met.values(), key=lambda other: other.score(penalties)), evaluations=len(met) - 1)

    def measure(self, genome: Floats) -> Member:
        with self._engines.borrow() as engine:
            cost, outcome = engine.play(genome)
        starts, rests, runs, _ = outcome.pumps.sum(axis=1)
        gauges, faults = outcome.network[day.GAUGES], outcome.network[day.FAULT_HOURS]
        tanks = (outcome.tanks / self._tank_spans).sum(axis=1)
        breaches = np.array([*tanks, starts, (rests + runs) / HOUR, math.log1p(gauges), faults])
        return self.shortlist.offer(Member(genome, cost, breaches))

    def distance(self, first: Floats, second: Floats) -> float:
        return float((np.abs(first - second) / self._span).mean())

    def _legal(self, genome: Floats) -> Floats:
        legal = np.clip(genome, self._low, self._high)
        legal[..., 0] = np.minimum(legal[..., 0], self._high[..., 0] - self._gap)
        legal[..., 1] = np.maximum(legal[..., 1], legal[..., 0] + self._gap)
        return np.asarray(legal.round(_DECIMALS))
