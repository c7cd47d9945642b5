"""Search the levels at which a PLC should start and stop its pumps by itself."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from optimizer.epanet.engine import Engine
from optimizer.problem.definition import Problem
from optimizer.problem.layout import Layout
from optimizer.problem.verdict import write_up
from optimizer.runtime.budget import Budget
from optimizer.runtime.threads import Pool, Workers
from optimizer.search.genetic import GeneticSettings, Population
from optimizer.studies.evolving import Report, generations
from optimizer.studies.trigger_encoding import BROOD, TriggerEncoding
from optimizer.studies.trigger_engine import TriggerEngine
from optimizer.studies.trigger_rules import pump_tanks, tariff_periods
from optimizer.system.arrays import Floats
from optimizer.system.clock import DAY
from optimizer.system.errors import InputError
from optimizer.system.plan import Plan, SearchStats
from optimizer.system.situation import Situation
from optimizer.system.triggers import LevelControl, TriggerLevels, TriggerSet, local_speed
from optimizer.system.water_system import System

MOST_PERIODS = 4
_SETTINGS = GeneticSettings(size=10, brood=BROOD, niche=0.2, crossover=0.35, patience=2**62, kept_share=0.2)
_ROUGH_STEP, _ROUGH_RULE_STEP = 900, 90
_ROUGH_SHARE_OF_TIME = 0.7
_LEADERS_KEPT = 24
_FINE_SHARE_OF_COUNT, _FINE_COUNT = 0.05, 300  # the check step gets the larger of these, but at most half the count


@dataclass(frozen=True)
class TriggerStudy:
    """The best trigger levels found, and how they do beside the model's own controls."""

    triggers: TriggerSet
    day: Plan  # what the levels do over the horizon, at the check step
    first_speeds: Mapping[str, float]
    starts: Mapping[str, int]  # the most in 24 h
    week: Plan  # what they do when left alone, at a rougher step
    week_starts: Mapping[str, int]
    own: Plan  # the model's own controls


def study_triggers(
    system: System,
    start: float,
    budget: Budget,
    seed: int = 0,
    *,
    tanks: Mapping[str, str | None] | None = None,
    most_periods: int = MOST_PERIODS,
    threads: int | None = None,
    report: Report = lambda cost: None,
) -> TriggerStudy:
    """Search at a rough hydraulic step, and then at the site's check step. An evaluation is one run of EPANET."""
    tank_of = pump_tanks(system, tanks or {})
    if not tank_of:
        raise InputError(
            f"{system.network.name}: no scheduled pump fills a tank, so there is no level to switch on; "
            "if one should follow a tank, name it in pumps.ID.tank"
        )
    without_tank = [pump for pump in system.pumps if pump not in tank_of]
    system = replace(system, pumps={pump: system.pumps[pump] for pump in tank_of}, valves={})
    rough_step = max(_ROUGH_STEP, system.check_step)
    fine, rough, week = (
        Problem(Layout(replace(system, check_step=step)), Situation(start), horizon=horizon)
        for step, horizon in ((system.check_step, None), (rough_step, None), (rough_step, 7 * DAY))
    )
    prices = tariff_periods(system, start, most_periods)

    def controls(levels: Floats) -> dict[str, LevelControl]:
        """From `levels[pump, period, (on, off)]`."""
        found = {}
        for pump, pairs in zip(fine.layout.links, levels.tolist(), strict=True):
            periods = tuple(TriggerLevels(window.begin, *pair) for window, pair in zip(prices, pairs, strict=True))
            found[pump] = LevelControl(tank_of[pump], periods, local_speed(system.pumps[pump]))
        return found

    template = TriggerSet(controls(np.tile([0.0, 1.0], (len(tank_of), len(prices), 1))))
    workers, random = Workers(threads), np.random.default_rng(seed)

    def search(problem: Problem, part: Budget, seeds: list[Floats], rule_seconds: int | None) -> list[Floats]:
        def make_engine() -> TriggerEngine:
            engine = TriggerEngine(problem, template, rule_seconds)
            engine.damp_if_needed(plain[0])
            return engine

        encoding = TriggerEncoding(problem, template, list(prices.values()), Pool(make_engine), part)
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

    own_engine = Engine(fine.layout.system, fine.layout.links, own_controls=True)
    own = write_up(fine, own_engine.run(fine, None), None)
    found: list[Floats] = []
    if rough_step > system.check_step:
        found = search(rough, budget.part(_rough_share(budget)), found, _ROUGH_RULE_STEP)
    best = search(fine, budget.part(0.95 if budget.seconds else 1), found, None)[0]

    engine = TriggerEngine(fine, template)
    engine.damp_if_needed(best)
    day, starts = engine.verdict(best)
    notes = [f"Pump {pump} fills no tank, so it stays on the model's own controls." for pump in without_tank]
    stats = SearchStats("EPANET", round(budget.elapsed, 3), budget.spent, budget.spent)
    pumps = controls(best)
    long_engine = TriggerEngine(week, template, engine.rule_seconds)
    long_engine.damp_if_needed(best)
    return TriggerStudy(
        TriggerSet({pump: pumps[pump] for pump in tank_of}),
        replace(day, notes=(*day.notes, *notes), search=stats),
        dict(zip(template.pumps, engine.first_speeds(best).tolist(), strict=True)),
        starts,
        *long_engine.verdict(best),
        own,
    )


def _rough_share(budget: Budget) -> float:
    if budget.seconds is not None or budget.evaluations is None:
        return _ROUGH_SHARE_OF_TIME
    return 1 - min(max(_FINE_SHARE_OF_COUNT, _FINE_COUNT / budget.evaluations), 0.5)
