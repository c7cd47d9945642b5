"""One search from start to finish: breed on the meta-model, let EPANET judge, correct, and breed again."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from optimizer.arrays import Floats, Singles
from optimizer.budget import Budget
from optimizer.hydraulics.crew import Crew, Rack
from optimizer.hydraulics.engine import Engine, Trace
from optimizer.metamodel.model import MetaModel
from optimizer.problem import Problem
from optimizer.search.checking import Checked, check
from optimizer.search.genetic import Population, Random, Settings
from optimizer.search.goal import build_goal, build_guide
from optimizer.search.parts import Parts
from optimizer.search.schedules import Schedules, T
from optimizer.search.scorers import EpanetScorer, MetaScorer, Scorer
from optimizer.search.seeds import tariff_driven
from optimizer.verdict import observed_setpoints

import os
DEBUG = os.environ.get("DEBUG")


class Search:
    def __init__(
        self,
        problem: Problem,
        crew: Crew,
        engines: Rack[Engine],
        model: MetaModel,
        budget: Budget,
        seed: int,
        parts: Parts,
        on_best: Callable[["Search"], None],
    ) -> None:
        self.problem, self._crew, self._engines, self._model = problem, crew, engines, model
        self._budget, self._parts, self._on_best = budget, parts, on_best
        self._random = np.random.default_rng(seed)
        self._width = 2 if budget.seconds is None else max(crew.threads, 2)  # a count gives one plan on any machine
        self._seen: set[bytes] = set()
        self._check_seconds = 0.0
        self._stiffness = 0.02
        self._work = 0.0
        self.checks = 0
        self.on_epanet = not parts.meta_model

    def run(self, warm: Sequence[Singles], own: Callable[[], Trace]) -> Checked:
        problem, budget, model = self.problem, self._budget, self._model
        began, first_work = budget.elapsed, model.work
        around = None if warm else own()
        seeds = list(warm)
        if around:
            level_driven = problem.layout.schedule(observed_setpoints(problem, around))
            seeds = [level_driven, tariff_driven(problem, level_driven)]
        if around is None:
            self.best = check(self._engines, problem, self._legal(seeds[0]))
            around = self.best.trace
        self._check_seconds = budget.elapsed - began
        model.survey(problem, around)
        goal = build_goal(problem)
        self.on_epanet = self.on_epanet or not model.cover(problem, around, lambda: self._late(0.3))
        scorer: Scorer = EpanetScorer(problem, self._engines, goal, around.work)
        if not self.on_epanet:
            scorer = MetaScorer.of(problem, model.axes, model.tables(problem, around), goal, around)
        self._schedules = schedules = Schedules(problem, build_guide(problem, model.effects), scorer, self._parts)
        seeds = [schedules.legal(seed) for seed in seeds]
        if not warm:
            self.best = check(self._engines, problem, seeds[0])
        self.checks += 1
        self._log("built", model.work - first_work, model.factors if DEBUG == "2" else len(model.factors))
        size = len(problem.layout.links) * problem.slots
        self._full_effort = max(int(min(T.get("eff", 15) * size, 0.5 / scorer.work)), 4)
        settings = Settings(size=int(T.get("size", 16)), brood=2 * self._width, polish=self._parts.hill_climber, niche=T.get("niche", 0.01), patience=int(T.get("pat", 100)), crossover=T.get("x", 0.6), kept_share=T.get("ks", 0.4))
        self.population = population = Population(schedules, settings, self._crew, self._random, seeds if self._parts.seeds or warm else [])
        self._refit_work = 0.0
        if warm:
            self._refit()
            self._refine()
            self._on_best(self)
        rounds = 0
        while not self._late():
            rounds += 1
            if budget.used < T.get("ex", 0.9):
                self._explore(rounds)
            self._refine()
            self._refit()
        return self.best

    @property
    def elite(self) -> list[Singles]:
        return [self.best.schedule, *(member.genome for member in self.population.members[1:4])]

    def _legal(self, schedule: Singles) -> Singles:
        from optimizer.kernels.switching import legalise
        from optimizer.switch_rules import room_for_starts, switch_rules
        rules, legal = switch_rules(self.problem), schedule.copy()
        legalise(rules, legal, room_for_starts(rules))
        return legal

    def _log(self, *words: object) -> None:
        if DEBUG:
            print(f"{self._budget.elapsed:6.1f} {self._budget.spent:9d} {self.checks:4d}", *words, "| best", self.best.rank, flush=True)

    def _late(self, spare: float = 0.0) -> bool:
        return self._budget.used + spare + self._budget.share(1.5 * self._check_seconds) >= 1

    def _effort(self) -> int:
        budget, work = self._budget, self._schedules.scorer.work
        total = min(budget.evaluations or np.inf, (budget.seconds or np.inf) * self._width / work)
        return max(int(min(self._full_effort, total / T.get("kids", 150))), 2)

    def _spend(self, evaluations: int) -> None:
        self._budget.spend(evaluations)
        self._work += evaluations * self._schedules.scorer.work

    def _explore(self, rounds: int) -> None:
        population, schedules = self.population, self._schedules
        schedules.effort = self._effort()
        until = self._work + self.best.trace.work * self._width * min(3 * rounds, T.get("ratio", 20)) + 0.01
        used = self._budget.used
        while self._work < until and self._budget.used < used + 0.12 and not self._late():
            self._spend(population.breed())
        fresh = [m for m in population.members if m.genome.tobytes() not in self._seen]
        bar = self.best.objective if self.best.sound else np.inf
        fresh = [m for m in fresh if m.cost < bar + 0.001 * abs(bar)][: self._width]
        self._log("explored", [(round(m.cost, 2), round(m.score(population.penalties), 2)) for m in population.members[:3]])
        self._run_chains([(schedules.scorer, m.genome, None) for m in fresh])

    def _refine(self) -> None:
        before = self.best
        scorer = self._schedules.scorer.corrected(before.schedule, before.trace)
        self._run_chains([(scorer, before.schedule, self._stiffness * f) for f in np.geomspace(0.3, 3, self._width)])
        self._stiffness = float(np.clip(self._stiffness * (0.6 if self.best is not before else 1.5), 0.001, 0.1))

    def _run_chains(self, chains: list[tuple[Scorer, Singles, float | None]]) -> None:
        effort, penalties = self._effort(), np.maximum(self.population.penalties, self._schedules.penalties)
        jobs = list(zip(chains, self._random.spawn(len(chains)), strict=True))
        results = self._crew.map(lambda job: self._land(*job[0], penalties, effort, job[1]), jobs)
        before = self.best
        for (_, schedule, stiffness), (checked, made) in zip(chains, results, strict=True):
            self._spend(made)
            self.checks += len(checked)
            self._seen.update(c.schedule.tobytes() for c in checked)
            self._work += sum(c.trace.work for c in checked)
            self.best = min([self.best, *checked], key=lambda c: c.rank)
            self._log("  chain", stiffness and round(stiffness, 3), [(c.shortfalls, round(c.objective, 2), round(c.level_error_m, 3)) for c in checked])
        if self.best is not before:
            self._on_best(self)
            self._adopt(self._schedules.scorer)
            self.population.admit([self._schedules.measure(self.best.schedule)])

    def _adopt(self, scorer: Scorer) -> None:
        self._schedules.scorer = scorer.corrected(self.best.schedule, self.best.trace)
        self.population.remeasure()

    def _land(
        self, scorer: Scorer, schedule: Singles, stiffness: float | None, penalties: Floats, effort: int, random: Random
    ) -> tuple[list[Checked], int]:
        schedules, checked, made = self._schedules, [], 0
        ceilings = schedules.penalty_ceilings
        if stiffness is not None:
            heat = 0.01 * 10 ** random.random()
            member = schedules.anneal(scorer, schedule, np.minimum(2 * penalties, ceilings), random, effort, heat, stiffness)
            schedule, made = member.genome, member.evaluations
        for attempt in range(6):
            member = schedules.measure(schedule, scorer)
            for _ in range(4):
                if member.feasible or self._late():
                    break
                penalties = np.minimum(penalties * np.where(member.breaches > 0, 8, 2), ceilings)
                member = schedules.anneal(scorer, member.genome, penalties, random, effort // 3 + 1, 0.02, 0.1 * 2**attempt if attempt else 0.02)
                made += member.evaluations
            schedule = member.genome
            hopeless = self.best.sound and (member.cost >= self.best.objective - 1e-6 * abs(member.cost) if attempt or stiffness else False)
            if hopeless or schedule.tobytes() in self._seen or any(np.array_equal(schedule, c.schedule) for c in checked):
                break
            if self._late() and (attempt or self.checks > 1):
                break
            began = self._budget.elapsed
            checked.append(check(self._engines, self.problem, schedule, scorer.play(schedule)))
            self._check_seconds = max(0.8 * self._check_seconds, self._budget.elapsed - began)
            if checked[-1].sound:
                break
            scorer = scorer.corrected(schedule, checked[-1].trace)
        return checked, made

    def _refit(self) -> None:
        scorer, model, problem = self._schedules.scorer, self._model, self.problem
        if not isinstance(scorer, MetaScorer) or self._late(0.05):
            return
        jumps = scorer.corrected(self.best.schedule, self.best.trace).correction.jumps
        layout = problem.layout
        errors = (np.abs(jumps[:, layout.tank_lanes]) / layout.spans).max(axis=1, initial=0)
        errors = np.where(errors > 1e-4, errors, 0)
        before = model.work
        if model.refit(problem, self.best.trace, errors, T.get("refit", 0.3) * self._work - self._refit_work, self._late):
            self._refit_work += model.work - before
            self._adopt(replace(scorer, tables=model.tables(problem, self.best.trace)))
            self._log("refit", round(model.work - before, 2), "raw", np.abs(jumps[:, layout.tank_lanes].cumsum(axis=0)).max(initial=0))
