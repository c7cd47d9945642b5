"""The search for trigger levels: at a rough hydraulic step, and then at the site's check step."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from optimizer.problem.definition import Problem
from optimizer.problem.layout import Layout
from optimizer.runtime.budget import Budget
from optimizer.runtime.threads import Pool, Workers
from optimizer.search.genetic import GeneticSettings, Population
from optimizer.studies.evolving import Report, generations
from optimizer.studies.trigger_encoding import BROOD, TriggerEncoding
from optimizer.studies.trigger_engine import TriggerEngine
from optimizer.system.arrays import Floats
from optimizer.system.clock import DailyWindow
from optimizer.system.situation import Situation
from optimizer.system.triggers import LevelControl, TriggerLevels, TriggerSet, local_speed
from optimizer.system.water_system import System

MOST_PERIODS = 4
_SETTINGS = GeneticSettings(size=10, brood=BROOD, niche=0.2, crossover=0.35, patience=2**62, kept_share=0.2)
_ROUGH_STEP, _ROUGH_RULE_STEP = 900, 90
_ROUGH_SHARE_OF_TIME = 0.7
_LEADERS_KEPT = 24
_FINE_SHARE_OF_COUNT, _FINE_COUNT = 0.05, 300  # the check step gets the larger of these, but at most half the count


class TriggerSearch:
    """For the pumps in `tank_of`, and the periods in `prices`. Other links stay on the model's own controls.

    Levels are `[pump, period, (on, off)]`, and an evaluation is one run of EPANET over the system's horizon.
    `drawn_m3` is as for `TriggerEngine`.
    """

    def __init__(
        self,
        system: System,
        situation: Situation,
        tank_of: Mapping[str, str],
        prices: Mapping[DailyWindow, float],
        drawn_m3: float = 0.0,
    ) -> None:
        self._system = replace(system, pumps={pump: system.pumps[pump] for pump in tank_of}, valves={})
        self._situation, self._tank_of, self._prices = situation, tank_of, prices
        self._drawn_m3 = drawn_m3
        self.fine = Problem(Layout(self._system), situation)
        self.template = self.triggers(np.tile([0.0, 1.0], (len(tank_of), len(prices), 1)))

    def rough(self, horizon: int | None = None) -> Problem:
        system = replace(self._system, check_step=max(_ROUGH_STEP, self._system.check_step))
        return Problem(Layout(system), self._situation, horizon=horizon)

    def triggers(self, levels: Floats) -> TriggerSet:
        found = {}
        for pump, pairs in zip(self.fine.layout.links, levels.tolist(), strict=True):
            periods = (TriggerLevels(window.begin, *pair) for window, pair in zip(self._prices, pairs, strict=True))
            found[pump] = LevelControl(self._tank_of[pump], tuple(periods), local_speed(self._system.pumps[pump]))
        return TriggerSet(found)

    def run(self, budget: Budget, seed: int, threads: int | None, report: Report = lambda cost: None) -> list[Floats]:
        """The best levels, and after them others that did well."""
        workers, random = Workers(threads), np.random.default_rng(seed)

        def search(problem: Problem, part: Budget, seeds: list[Floats], rule_seconds: int | None) -> list[Floats]:
            def make_engine() -> TriggerEngine:
                engine = TriggerEngine(problem, self.template, rule_seconds, self._drawn_m3)
                engine.damp_if_needed(plain[0])
                return engine

            encoding = TriggerEncoding(problem, self.template, list(self._prices.values()), Pool(make_engine), part)
            if seeds:
                encoding.settled_from = 0
            plain = encoding.seeds()
            first = [encoding.measure(genome) for genome in seeds[:1] or plain]
            part.spend(len(first))
            for genome in seeds[1:]:
                if part.used < 0.5:
                    first.append(encoding.measure(genome))
                    part.spend(1)
            encoding.scale_penalties(first[0].cost)
            population = Population(encoding, _SETTINGS, workers, random, [], encoding.polish)
            population.admit(first)
            leaders: dict[bytes, Floats] = {}
            for _ in generations(population, part, BROOD):
                leader = encoding.shortlist.members[0].genome
                leaders[leader.tobytes()] = leader
                population.penalties = encoding.settle(population.penalties)
                report(encoding.shortlist.cost)
            # The best may owe its place to the rough step's errors, so the earlier leaders are handed on with it.
            return [*[*leaders.values()][::-1][:_LEADERS_KEPT], *(member.genome for member in population.members)]

        found: list[Floats] = []
        if self._system.check_step < _ROUGH_STEP:
            found = search(self.rough(), budget.part(_rough_share(budget)), found, _ROUGH_RULE_STEP)
        return search(self.fine, budget.part(0.95 if budget.seconds else 1), found, None)


def _rough_share(budget: Budget) -> float:
    if budget.seconds is not None or budget.evaluations is None:
        return _ROUGH_SHARE_OF_TIME
    return 1 - min(max(_FINE_SHARE_OF_COUNT, _FINE_COUNT / budget.evaluations), 0.5)
