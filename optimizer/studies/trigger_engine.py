"""EPANET with trigger rules in place of the pumps' own controls."""

import math

import numpy as np

from optimizer.epanet.engine import Engine
from optimizer.epanet.timeline import set_level
from optimizer.problem.definition import Problem
from optimizer.problem.verdict import band, write_up
from optimizer.studies.kernels import trigger_day as day
from optimizer.studies.trigger_rules import rule_step, rules
from optimizer.system import codes as en
from optimizer.system.arrays import Floats, Ints
from optimizer.system.clock import HOUR
from optimizer.system.limits import TOLERANCE_M
from optimizer.system.plan import Plan
from optimizer.system.triggers import TriggerSet

_SWITCHES_PER_HOUR = 8  # more are not recorded; so many break any limit on starts that a site would set
_SLACK = TOLERANCE_M / 2  # the search keeps further inside the limits than the verdict asks


class TriggerEngine(Engine):
    """Runs one problem under trigger levels, `[pump, period, (on, off)]`, for the pumps and periods of `template`.

    Given `drawn_m3`, about what customers draw in the run, the change in stored water is priced at the mean cost.
    """

    def __init__(
        self, problem: Problem, template: TriggerSet, rule_seconds: int | None = None, drawn_m3: float = 0.0
    ) -> None:
        system, links = problem.system, problem.layout.links
        assert list(template.pumps) == links
        self._problem, self._template, self._drawn_m3 = problem, template, drawn_m3
        self.rule_seconds = rule_seconds or rule_step(system.check_step)
        self._premises: list[tuple[int, int]] = []
        super().__init__(problem.layout.system, problem.layout.links)
        for tank, level in zip(self._tanks, problem.levels.tolist(), strict=True):
            if level != tank.initial:
                set_level(self.project, tank, level)
        limits = [system.pumps[name] for name in links]
        self._speeds = np.array([control.speed for control in template.pumps.values()])
        self._open = np.array([system.network.links[name].open for name in links])
        self._first_levels = problem.levels[[list(system.tanks).index(t.tank) for t in template.pumps.values()]]
        self._first_period = template.period(system.clock.time_of_day(problem.now))
        self._damped = False
        end_low, end_high = problem.end_range(problem.levels)
        self._set_horizon(problem)
        slack = _SLACK / system.network.units.metres_per_length
        low, high = band(problem, _SLACK)
        self._day_problem = day.DayProblem(
            problem.edges + problem.project_time - problem.now,
            system.check_step,
            np.ascontiguousarray(problem.rates.weight),
            np.maximum(low, problem.reserve - slack),
            high,
            end_low - slack,
            end_high + slack,
            problem.owed,
            np.array([math.inf if pump.max_starts is None else pump.max_starts for pump in limits], float),
            np.array([(pump.min_rest, pump.min_run) for pump in limits], float),
            np.array(self._premises, np.int64),
            self._first_commands(problem)[len(links) :],
        )

    def _prepare(self) -> None:
        project = self.project
        project.call("settimeparam", en.HYDSTEP, self._problem.system.check_step)
        project.call("settimeparam", en.RULESTEP, self.rule_seconds)
        for text in rules(self._template):
            project.call("addrule", text)
            rule = project.indices(en.RULECOUNT)[-1]
            self._premises.append((rule, project.get("getrule", rule, kinds="iiid")[0]))

    def first_speeds(self, levels: Floats) -> Floats:
        """The pumps' speeds at time zero, when EPANET has not yet tested the rules.

        A pump whose tank starts between its trigger levels begins as it does in the model.
        """
        on, off = levels[:, self._first_period].T
        return np.asarray(self._speeds * ((self._first_levels <= on) | (self._open & (self._first_levels < off))))

    def damp_if_needed(self, levels: Floats) -> None:
        """Turn damping on if it leaves fewer faults at these levels. Some real models converge only with it."""
        undamped = self.play(levels)[1].network[day.FAULT_HOURS]
        if undamped:
            self._damped = True
            self._damped = bool(self.play(levels)[1].network[day.FAULT_HOURS] < undamped)

    def play(self, levels: Floats) -> tuple[float, day.Outcome]:
        """The objective, and how far the limits are broken."""
        problem, pumps = self._problem, len(levels)
        capacity = 2 * _SWITCHES_PER_HOUR * math.ceil((problem.end - problem.now) / HOUR / 2)
        counts: Ints = np.zeros((2, pumps), np.int64)
        outcome = day.Outcome(
            np.zeros((3, len(problem.levels))),
            np.zeros((4, pumps)),
            np.zeros(3),
            np.zeros(self.gauges),
            np.zeros(self.gauges, np.int64),
            np.zeros(problem.steps),
            np.zeros((problem.steps, len(problem.levels))),
            np.empty((pumps, capacity), np.int64),
            *counts,
        )
        cost = day.run_day(
            self._bindings, self._day_problem, levels.ravel(), self.first_speeds(levels), self._damped, outcome
        )
        outcome.network[day.GAUGES] = max(-outcome.margins.min(initial=0) - _SLACK, 0.0)
        if self._drawn_m3:
            cost -= cost / self._drawn_m3 * self._stored_m3(outcome.levels[-1])
        cost += float(problem.start_weights @ (outcome.switch_counts / 2))
        if problem.rates.peak_weight:
            cost += problem.rates.peak_weight * float((outcome.kwh / problem.hours).max())
        return cost, outcome

    def _stored_m3(self, last: Floats) -> float:
        ends = zip(self._tanks, self._problem.levels.tolist(), last.tolist(), strict=True)
        return sum(tank.volume_m3(tank.clamp(after)) - tank.volume_m3(before) for tank, before, after in ends)

    def verdict(self, levels: Floats) -> tuple[Plan, dict[str, int]]:
        """The run as a plan, judged as any other, and each pump's most starts in 24 h."""
        problem, names = self._problem, self._links
        _, outcome = self.play(levels)  # this also leaves the project's rules at these levels
        problem.first_commands = dict(zip(names, self.first_speeds(levels).tolist(), strict=True))
        plan = write_up(problem, self.run(problem, None), None)
        return plan, dict(zip(names, map(int, outcome.pumps[day.MOST_STARTS]), strict=True))
