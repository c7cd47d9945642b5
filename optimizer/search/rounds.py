"""One search from start to finish: breed on the meta-model, let EPANET judge, correct, and breed again.

The steps are paced by *work*, which is counted in nominal seconds and never timed, so that a count of evaluations
and a seed give the same plan on any machine.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from optimizer.epanet.engine import Engine, Run
from optimizer.metamodel.model import MetaModel
from optimizer.problem.definition import Problem
from optimizer.problem.switch_rules import legalised
from optimizer.problem.verdict import observed_setpoints
from optimizer.runtime.budget import Budget
from optimizer.runtime.threads import Pool, Workers
from optimizer.search.checking import CheckedSchedule, check, level_error_m
from optimizer.search.genetic import GeneticSettings, Member, Population
from optimizer.search.goal import build_goal, build_hints
from optimizer.search.parts import Parts
from optimizer.search.repair import ATTEMPTS, Repair, RepairJob, repair
from optimizer.search.schedules import Schedules
from optimizer.search.scorers import EpanetScorer, MetaScorer, Scorer
from optimizer.search.seeds import relaxed, tariff_driven
from optimizer.search.sharing import share_out
from optimizer.system.arrays import Singles

_EFFORT_PER_SLOT = 15  # evaluations for a child, for each link and slot
_CHILD_WORK = (6e-4, 0.5)  # below the first, handling a child takes longer than improving it
_LEAST_CHILDREN = 150  # in a budget: a small one makes them cheaper, not fewer
_BREEDING_PER_CHECK = 20  # work, once the model has had its first corrections
_LONGEST_ROUND, _LAST_ROUND = 0.12, 0.9  # shares of the budget
_LEFT_AFTER_BUILDING = 0.3
_CHEAP_CHECK = 2.0  # times a child's work
_LOOSE_M = 0.1  # tables that miss a level by more than this cannot tell which plans just keep a limit
_REFIT_SHARE = 0.3  # of the work
_MOST_SURPRISES = 40  # in a row, and then the meta-model is given up
_MOST_EPANET_WORK = 60.0  # unless a time limit bounds it

TOO_SLOW = "There was no time to build the meta-model, so the search ran on EPANET itself; allow it more time."
NO_FIT = "The meta-model does not fit this network, so the search went on with EPANET itself, which is far slower."


class Search:
    best: CheckedSchedule

    def __init__(
        self,
        problem: Problem,
        workers: Workers,
        engines: Pool[Engine],
        model: MetaModel,
        budget: Budget,
        seed: int,
        parts: Parts,
        on_best: Callable[["Search"], None],
    ) -> None:
        self.problem, self._workers, self._engines, self._model = problem, workers, engines, model
        self._budget, self._parts, self._on_best = budget, parts, on_best
        self._random = np.random.default_rng(seed)
        self._width = 2 if budget.seconds is None else max(workers.threads, 2)
        self._seen: set[bytes] = set()
        self._announced: CheckedSchedule | None = None
        self._check_seconds = self._work = self._refit_work = 0.0
        self._stiffness, self._surprises = 0.02, 0
        self.checks = 0
        self.notes: tuple[str, ...] = ()

    @property
    def on_epanet(self) -> bool:
        return isinstance(self._schedules.scorer, EpanetScorer)

    @property
    def bare_error_m(self) -> float:
        scorer, best = self._schedules.scorer, self.best
        if not isinstance(scorer, MetaScorer):
            return 0.0
        bare = MetaScorer.of(self.problem, scorer.axes, scorer.tables, scorer.aim, best.run)
        return level_error_m(self.problem, bare.play(best.schedule), best.run)

    @property
    def elite(self) -> list[Singles]:
        return [self.best.schedule, *(member.genome for member in self._population.members[1:4])]

    def run(self, warm: Sequence[Singles], own_controls: Callable[[], Run]) -> None:
        """From the `warm` schedules, the best first, or with none from what the model's own controls do."""
        self._begin(warm, own_controls)
        if warm:
            self._refine(may_add_starts=False, attempts=1)  # in an emergency, the plant waits for this plan
            if not self.best.sound and not self._late():
                self._refine(may_add_starts=False)
        rounds, closing_in = 0, False
        while not self._late():
            rounds += 1
            if self._budget.used < _LAST_ROUND and not closing_in:
                self._explore(rounds)
            before = self.best
            self._refine(may_add_starts=bool(warm) or self._budget.used > 0.5)
            closing_in = self.best.shortfalls < before.shortfalls and not self.best.sound and not self.best.lacks_supply
            self._refit()
            self._give_up_model()
        self.best = share_out(self._engines, self.problem, self.best)
        self._announce()

    def _begin(self, warm: Sequence[Singles], own_controls: Callable[[], Run]) -> None:
        problem, model, parts = self.problem, self._model, self._parts
        self.own_controls = around = None if warm else own_controls()
        first = problem.layout.schedule(observed_setpoints(problem, around)) if around else warm[0]
        self.best = self._check(legalised(problem, first))
        self.checks, around = 1, around or self.best.run
        goal = build_goal(problem)
        scorer: Scorer = EpanetScorer(problem, self._engines, goal, around.work)
        model.find_factors(problem, around)
        if parts.meta_model and model.cover(problem, around, lambda: self._late(_LEFT_AFTER_BUILDING)):
            scorer = MetaScorer.of(problem, model.axes, model.tables(problem, around), goal, around)
        elif parts.meta_model:
            self.notes = (TOO_SLOW,)
        self._schedules = Schedules(problem, build_hints(problem, model.effects), scorer, parts.aimed_mutation)
        seeds = list(warm)
        if not warm and parts.seeds:
            seeds = [first, tariff_driven(problem, first)]
        if not warm and parts.relaxation and not self._late(0.5):
            seeds += relaxed(problem, model.effects, goal, first, around, (self._budget.seconds or math.inf) / 10)
        settings = GeneticSettings(brood=2 * self._width, polish=parts.hill_climber)
        if not parts.population:
            settings = replace(settings, size=1, crossover=0, immigrants=0, patience=2**62)
        legal = [legalised(problem, seed) for seed in seeds]
        self._population = Population(self._schedules, settings, self._workers, self._random, legal)

    def _late(self, spare: float = 0.0) -> bool:
        """Time is kept back for a check under way, and for that of the shared-out plan."""
        shares = len(self.problem.layout.links) > len(self.problem.layout.stations)
        return self._budget.used + spare + self._budget.share((1.3 + shares) * self._check_seconds) >= 1

    def _effort(self) -> int:
        budget, work = self._budget, self._schedules.scorer.work
        total = min(budget.evaluations or math.inf, (budget.seconds or math.inf) * self._width / work)
        full = _EFFORT_PER_SLOT * len(self.problem.layout.links) * self.problem.slots
        afforded = max(total / _LEAST_CHILDREN, min(_CHILD_WORK[0] / work, total / 16))
        return max(int(min(full, _CHILD_WORK[1] / work, afforded)), 2)

    def _spend(self, evaluations: int) -> None:
        self._budget.spend(evaluations)
        self._work += evaluations * self._schedules.scorer.work

    def _explore(self, rounds: int) -> None:
        """Breed, then land the best members that promise to beat the best plan."""
        population, schedules = self._population, self._schedules
        schedules.effort = self._effort()
        until = self._work + self.best.run.work * self._width * min(3 * rounds, _BREEDING_PER_CHECK) + 0.01
        used, child = self._budget.used, schedules.effort * schedules.scorer.work
        doubtful = self.best.run.work < _CHEAP_CHECK * child and self.bare_error_m > _LOOSE_M
        while self._work < until and self._budget.used < used + _LONGEST_ROUND and not self._late():
            self._spend(population.breed())
            if doubtful:
                self._try_unmended()
        self._repair([RepairJob(schedules.scorer, member.genome) for member in self._promising()])

    def _promising(self) -> list[Member]:
        bar = self.best.objective if self.best.sound else math.inf
        members = self._population.members
        return [m for m in members if m.cost < bar and m.genome.tobytes() not in self._seen][: self._width]

    def _try_unmended(self) -> None:
        """The best plan grazes its limits, so a loose model may wrongly hold that it breaks one."""
        scorer = self._schedules.scorer
        tried = [self._check_if_promising(member, scorer) for member in self._promising() if not member.feasible]
        self._take([Repair([checked for checked in tried if checked])])

    def _refine(self, may_add_starts: bool, attempts: int = ATTEMPTS) -> None:
        """Search near the best plan, where the corrected model is nearly exact. Starts give way only to supply."""
        before = self.best
        scorer = self._schedules.scorer.corrected(before.schedule, before.run)
        stiffnesses = self._stiffness * np.geomspace(0.3, 3, self._width)
        repair_jobs = [RepairJob(scorer, before.schedule, stiffness, attempts=attempts) for stiffness in stiffnesses]
        repair_jobs[0] = replace(repair_jobs[0], may_add_starts=may_add_starts and before.needs_starts)
        self._repair(repair_jobs)
        self._stiffness = float(np.clip(self._stiffness * (1.5 if self.best is before else 0.6), 0.001, 0.1))
        self._announce()

    def _repair(self, repair_jobs: list[RepairJob]) -> None:
        schedules, effort = self._schedules, self._effort()
        penalties = np.maximum(self._population.penalties, schedules.penalties)
        jobs = zip(repair_jobs, self._random.spawn(len(repair_jobs)), strict=True)
        repairs = self._workers.map(
            lambda job: repair(job[0], schedules, penalties, effort, job[1], self._check_if_promising, self._late), jobs
        )
        self._take(repairs)

    def _take(self, repairs: Sequence[Repair]) -> None:
        schedules, before = self._schedules, self.best
        for outcome in repairs:
            self._spend(outcome.evaluations)
            self.checks += len(outcome.checked)
            self._seen.update(checked.schedule.tobytes() for checked in outcome.checked)
            self._work += sum(checked.run.work for checked in outcome.checked)
            self._surprises += outcome.surprises
            self.best = min([self.best, *outcome.checked], key=lambda checked: checked.rank)
        if self.best is not before:
            self._surprises = 0
            self._announce()
            self._adopt(schedules.scorer)
            self._population.admit([schedules.measure(self.best.schedule)])

    def _check_if_promising(self, member: Member, scorer: Scorer) -> CheckedSchedule | None:
        no_better = self.best.sound and member.cost >= self.best.objective - 1e-6 * abs(member.cost)
        if no_better or member.genome.tobytes() in self._seen:
            return None
        out_of_time = self._budget.cancelled() or self._budget.share(self._budget.elapsed + self._check_seconds) >= 1
        if out_of_time and self.checks > 1:
            return None
        return self._check(member.genome, scorer.play(member.genome))

    def _check(self, schedule: Singles, predicted: Singles | None = None) -> CheckedSchedule:
        began = self._budget.elapsed
        checked = check(self._engines, self.problem, schedule, predicted)
        self._check_seconds = max(0.7 * self._check_seconds, self._budget.elapsed - began)
        return checked

    def _announce(self) -> None:
        if self.best is not self._announced:
            self._announced = self.best
            self._on_best(self)

    def _adopt(self, scorer: Scorer) -> None:
        self._schedules.scorer = scorer.corrected(self.best.schedule, self.best.run)
        self._population.remeasure()

    def _refit(self) -> None:
        """Fit the tables again around the best plan, where they are furthest from EPANET."""
        scorer, model, best = self._schedules.scorer, self._model, self.best
        allowance = _REFIT_SHARE * self._work - self._refit_work
        if isinstance(scorer, MetaScorer) and allowance > 0 and not self._late(0.05):
            errors, before = scorer.step_errors(best.schedule, best.run), model.work
            if model.refit(self.problem, best.run, errors, allowance, self._late):
                self._refit_work += model.work - before
                self._adopt(replace(scorer, tables=model.tables(self.problem, best.run)))

    def _give_up_model(self) -> None:
        budget, work = self._budget, self.best.run.work
        bounded = budget.seconds is not None or ((budget.evaluations or 0) - budget.spent) * work < _MOST_EPANET_WORK
        if self._surprises > _MOST_SURPRISES and bounded and not self.best.sound and not self.on_epanet:
            self.notes = (NO_FIT,)
            self._adopt(EpanetScorer(self.problem, self._engines, build_goal(self.problem), work))
