"""Make plans for one system, keeping the meta-model and the elite from each plan to the next."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from optimizer import tuning
from optimizer.epanet.engine import Engine, Run
from optimizer.epanet.takeover import take_over
from optimizer.epanet.timeline import timed_changes
from optimizer.epanet.toolkit import Project
from optimizer.metamodel.model import MetaModel
from optimizer.problem.definition import Problem
from optimizer.problem.layout import Layout
from optimizer.problem.risk import tanks_at_risk
from optimizer.problem.switch_rules import legalised
from optimizer.problem.verdict import objective, observed_setpoints, violations, write_up
from optimizer.runtime.budget import Budget, OutOfTime
from optimizer.runtime.threads import Pool, Workers
from optimizer.search.anchors import anchors_for, last_refills, within_reach
from optimizer.search.checker import Checker
from optimizer.search.checking import CheckedSchedule, worst_m
from optimizer.search.elite import Elite, repeated
from optimizer.search.outlook import end_value
from optimizer.search.parts import Parts
from optimizer.search.rounds import evolve, resume
from optimizer.search.state import Means, Search
from optimizer.system.arrays import Singles
from optimizer.system.clock import DAY
from optimizer.system.errors import InputError
from optimizer.system.plan import Plan, SearchStats
from optimizer.system.situation import Situation
from optimizer.system.water_system import System

REPEAT_WITHIN_M = 0.095  # a day that repeats ends at most this far above its start levels
_MOST_CHANGES, _LAST_CHANGE = 4, 0.9  # of objective in one plan, and the share of a time limit after which is none
_SAME_COST = 2e-5  # the costs of two runs with the same starts and stops differ by less than this share
_BEYOND_SLOTS = (
    "The model's own controls keep every limit and do better than this plan. Slots of {minutes:g} min at the site's "
    "speeds cannot express what they do, and the search found nothing as good: allow it more time, shorten "
    "planning.slot, or keep the own controls."
)
NOTHING_SEARCHED = (
    "Nothing was searched, since the time ran out before the meta-model was ready. This plan is only {source}, put "
    "into slots and checked; allow more time."
)

OnPlan = Callable[[Plan], None]


class _Found(NamedTuple):
    plan: Plan
    best: CheckedSchedule
    others: list[Singles]  # worth handing to the next plan


def _has_wrong_objective(problem: Problem, best: CheckedSchedule) -> bool:
    """A day that repeats stands for an ordinary day, and is always searched for its cost."""
    return problem.repeat_within is None and tanks_at_risk(problem, best.run) != problem.at_risk


class Planner:
    """Plans the pumping of one system. Keep it between plans, since each one starts from what the last found."""

    def __init__(self, system: System, threads: int | None = None, parts: Parts | None = None) -> None:
        self._workers = Workers(threads)
        self._parts = parts or Parts()
        self._elite = Elite()
        self._identity: object = None
        self._at_risk: tuple[str, ...] = ()  # in the last plan of a series
        self._last: tuple[Problem, Run, list[str]] | None = None  # with the links on the model's own controls
        self.update(system)

    @property
    def removed(self) -> list[str]:
        """The model's controls, rules and speed patterns that the plan replaces."""
        network = self.system.network
        return take_over(Project(network.text), [network.links[name].index for name in self._layout.links])

    def update(self, system: System) -> None:
        """Take changed limits or prices. The EPANET projects and the meta-model are kept if they still apply."""
        self.system = system
        self._layout = layout = Layout(system)
        self._own_run: tuple[object, Run] | None = None
        if layout.hydraulic_identity != self._identity:
            self._identity, self._at_risk = layout.hydraulic_identity, ()
            self._engines = Pool(lambda: Engine(layout.system, layout.links))
            self._own_engines = Pool(lambda: Engine(layout.system, layout.links, own_controls=True))
            self._model = MetaModel(layout, self._workers)

    def warm_up(self, now: float) -> None:
        """Load the compiled code and build the meta-model, so that the first plan does not pay for it."""
        if self._layout.links:
            budget = Budget(lambda: 0.0, evaluations=1)
            self._search(self._valued(Problem(self._layout, Situation(now, past={})), budget), budget, 0, [], None)

    def plan(self, situation: Situation, budget: Budget, seed: int = 0, on_plan: OnPlan | None = None) -> Plan:
        """The best plan that EPANET has checked; `on_plan` gets each one that is the best so far."""
        if situation.past is None:
            return self._single(Problem(self._layout, situation), budget, seed, on_plan)
        self._elite.refills = last_refills(self.system, situation, self._elite.refills)
        problem = self._valued(self._rolling_problem(situation), budget)
        warm = self._elite.shifted(problem) if self._parts.warm_start else []
        plan, best, others = self._supply_first(problem, budget, seed, warm, on_plan)
        self._at_risk = tanks_at_risk(problem, best.run)
        self._elite.keep(problem, [best.schedule, *others])
        with self._engines.borrow() as engine:
            self._last = problem, best.run, [controlled.link for controlled in engine.controlled_links]
        return plan

    def plan_cycle(
        self,
        situation: Situation,
        budget: Budget,
        seed: int = 0,
        on_plan: OnPlan | None = None,
        start_from: Plan | None = None,
        within_m: float = REPEAT_WITHIN_M,
    ) -> Plan:
        """The best day that repeats, with the tanks' start levels chosen too. A tank with a free end keeps its own.

        The result is no worse than `start_from`, if that plan is such a day itself.
        """
        within = within_m / self.system.network.units.metres_per_length
        horizon = DAY if DAY % self.system.slot == 0 else None
        problem = Problem(self._layout, situation, horizon=horizon, repeat_within=within)
        return self._search(problem, budget, seed, [repeated(start_from, problem)] if start_from else [], on_plan).plan

    def replay(self, situation: Situation, plan: Plan | None = None) -> Plan:
        """Check a plan's set-points in EPANET, or with None, what the model's own controls would do."""
        problem = Problem(self._layout, situation)
        if plan is None:
            return write_up(problem, self._own_controls(problem), None)
        rows = plan.links
        setpoints = np.array([rows[name] for name in self._layout.links]).reshape(-1, problem.slots)
        with self._engines.borrow() as engine:
            return write_up(problem, engine.run(problem, setpoints), setpoints)

    def export_elite(self) -> bytes:
        """The warm start, in a versioned form that can be stored."""
        return self._elite.to_bytes()

    def import_elite(self, stored: bytes) -> None:
        """Take up a stored warm start; what no longer fits the system is left out."""
        self._elite = Elite.from_bytes(stored)

    def _own_controls(self, problem: Problem) -> Run:
        """The last run is kept, since a plan begins from it and is then compared with it."""
        key = problem.situation, problem.end, problem.first_commands, problem.repeat_within
        if self._own_run is None or self._own_run[0] != key:
            with self._own_engines.borrow() as engine:
                self._own_run = key, engine.run(problem, None)
        return self._own_run[1]

    def _single(self, problem: Problem, budget: Budget, seed: int, on_plan: OnPlan | None) -> Plan:
        """Make a plan that is not one of a rolling series.

        Where the model's own controls keep every limit, the plan is no worse than they are, or has a note that says
        why.
        """
        plan, best, _ = self._supply_first(problem, budget, seed, [], on_plan)
        own = self._own_controls(problem)
        if problem.situation.holds or violations(problem, own, None):
            return plan
        to_beat = objective(problem, own) + _SAME_COST * abs(objective(problem, own))
        if plan.feasible and objective(problem, best.run) <= to_beat:
            return plan
        setpoints, layout = observed_setpoints(problem, own), self._layout
        low, high = np.array([self.system.scheduled[name].setting for name in layout.links]).T[:, :, None]
        may_stop = np.array([[self.system.scheduled[name].may_stop] for name in layout.links])
        setpoints = np.where(may_stop & (setpoints == 0), 0.0, setpoints.clip(low, high))
        # The search began from these set-points, unless identical pumps ran at different speeds in them.
        if not np.array_equal(setpoints, layout.setpoints(layout.schedule(setpoints))):
            with self._engines.borrow() as engine:
                run = engine.run(problem, setpoints)
            if objective(problem, run) <= to_beat and (copy := write_up(problem, run, setpoints)).feasible:
                return replace(copy, search=plan.search, notes=plan.notes)
        return replace(plan, notes=(*plan.notes, _BEYOND_SLOTS.format(minutes=self.system.slot / 60)))

    def _supply_first(
        self, problem: Problem, budget: Budget, seed: int, warm: list[Singles], on_plan: OnPlan | None
    ) -> _Found:
        """Search, and go on under another objective whenever the best plan shows that other tanks are at risk."""
        found = self._search(problem, budget, seed, warm, on_plan)
        for _ in range(_MOST_CHANGES):
            out_of_time = budget.cancelled() or budget.share(budget.elapsed) > _LAST_CHANGE
            if out_of_time or not _has_wrong_objective(problem, found.best):
                break
            problem, rest = problem.with_risk(tanks_at_risk(problem, found.best.run)), budget.part(1.0)
            if budget.evaluations:  # a small count is gone in one round
                rest.evaluations = max(rest.evaluations or 0, budget.evaluations // 2)
            found = self._search(problem, rest, seed, warm, on_plan, after=found)
        return found

    def _search(
        self,
        problem: Problem,
        budget: Budget,
        seed: int,
        warm: list[Singles],
        on_plan: OnPlan | None,
        after: _Found | None = None,
    ) -> _Found:
        """Search from the `warm` schedules, the best first, or with none from what the model's own controls do.

        It may go on `after` a search of the same limits. It ends early if its objective proves to be the wrong one.
        """
        layout = self._layout
        if not layout.links:
            raise InputError(
                f"{self.system.network.name}: there is no pump to schedule; add one, or set schedule = true"
            )
        checker, search, told, spent = Checker(self._engines, problem, budget), None, None, budget.spent
        earlier = after.plan.search if after else SearchStats()

        def plan_of(checked: CheckedSchedule) -> Plan:
            plan = write_up(problem, checked.run, layout.setpoints(checked.schedule))
            errors = worst_m(problem, checked.errors), search.bare_error_m(checked) if search else 0.0
            seconds = round(earlier.seconds + budget.elapsed, 3)
            effort = seconds, earlier.evaluations + budget.spent, earlier.checks + checker.count, bool(warm)
            return replace(
                plan,
                search=SearchStats(
                    "meta-model" if after or budget.spent > spent else "none", *effort, *np.round(errors, 4).tolist()
                ),
            )

        def tell(checked: CheckedSchedule) -> None:
            nonlocal told
            if problem.rolling and _has_wrong_objective(problem, checked):
                return  # the daemon might stop a pump on its word, and then have to let it rest
            if on_plan and checked.schedule is not told:
                told = checked.schedule
                on_plan(plan_of(checked))

        own = None if warm or after else self._own_controls(problem)
        seeds = [legalised(problem, s) for s in ([layout.schedule(observed_setpoints(problem, own))] if own else warm)]
        if after:
            seeds = [after.best.schedule, *seeds]  # with any starts that it has added
        best, others = checker.check(seeds[0]), list[Singles]()
        checker.note([best])
        if not problem.rolling:  # the daemon has a plan in force, and waits for one that has been repaired
            tell(best)
        with contextlib.suppress(OutOfTime):
            means = Means(checker, self._model, self._workers, budget, self._parts, seed, tell)
            search = Search(problem, means, best, own or best.run)
            if warm and problem.rolling:
                resume(search, warm[0])
            best, others = evolve(search, seeds, bool(warm or after), partial(_has_wrong_objective, problem))
        tell(best)
        plan = plan_of(best)
        search = None  # it holds `tell`, which holds it, and the garbage collector is slow to free such a cycle
        if budget.spent == spent and not after:
            source = "the last plan" if warm else "what the model's own controls do"
            plan = replace(plan, notes=(*plan.notes, NOTHING_SEARCHED.format(source=source)))
        return _Found(plan, best, others)

    def _valued(self, problem: Problem, budget: Budget) -> Problem:
        """The problem with a value on the water left at its end. If time runs out, it keeps its end levels."""
        if not (problem.layout.tanks and problem.layout.links):
            return problem
        seconds = max(tuning.OUTLOOK_SHARE * (budget.seconds or math.inf), tuning.OUTLOOK_SECONDS)
        until = budget.elapsed + seconds

        def stop() -> bool:
            return budget.cancelled() or budget.elapsed > until

        with contextlib.suppress(OutOfTime):
            coarse, ahead = (
                self._model.coarse(problem, partial(self._own_controls, problem), stop),
                problem.looking_ahead(),
            )
            prober_at = self._model.prober_at(coarse.axes, ahead, stop)
            return problem.valued(end_value(ahead, problem.end, coarse, prober_at, until - budget.elapsed))
        return problem

    def _rolling_problem(self, situation: Situation) -> Problem:
        """The problem for the next plan of a series."""
        anchors, commands = anchors_for(self.system, situation, self._elite.refills), {}
        if self._last and self._last[0].now <= situation.now < self._last[0].end:
            last, run, names = self._last
            anchors = within_reach(anchors, situation, last, run)
            # Nothing measures the links on the model's own controls, so they are where the last plan expected.
            step = np.searchsorted(last.edges, situation.now, side="right") - 1
            commands = dict(zip(names, run.results.commands[step, len(last.layout.links) :].tolist(), strict=True))
            model_time = self.system.clock.model_time(situation.now)
            since = model_time - (math.floor(situation.now) - int(last.edges[step]))
            changes = timed_changes(self.system.network, since, model_time)
            commands |= {name: changes[name] for name in names if name in changes}
        return Problem(self._layout, situation, first_commands=commands, anchors=anchors, at_risk=self._at_risk)
