"""The two ways to score a schedule: on the meta-model, and on EPANET itself."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from optimizer.epanet.engine import TOUCHING_M, Engine, Run
from optimizer.metamodel.axes import Axes
from optimizer.metamodel.kernels.arrays import TERM, TRIED, Correction, Goal, Prediction, Tables, Trajectory, Workspace
from optimizer.metamodel.kernels.predict import fit_residuals, predict
from optimizer.problem.definition import Problem
from optimizer.runtime.threads import Pool
from optimizer.search.goal import measure_outputs, true_outputs
from optimizer.search.kernels import climb
from optimizer.system.arrays import Floats, Singles

_SECONDS_PER_MOVE, _SECONDS_PER_STEP, _SECONDS_PER_VECTOR = 1e-6, 1.5e-8, 5e-10  # on a nominal machine


class Scorer(Protocol):
    """The one interface through which the search evaluates schedules."""

    @property
    def goal(self) -> Goal: ...

    @property
    def work(self) -> float:
        """Of one evaluation, in nominal seconds."""

    def play(self, schedule: Singles) -> Singles:
        """[edge, output]"""

    def anneal(self, penalties: Floats, *arguments: Any) -> int:
        """`kernels.climb.anneal`, which evaluates a batch of schedules."""

    def polish(self, penalties: Floats, *arguments: Any) -> int:
        """`kernels.climb.polish`, likewise."""

    def corrected(self, schedule: Singles, run: Run) -> "Scorer":
        """One that agrees with this run of EPANET."""


def start_levels(problem: Problem, schedule: Singles) -> Floats:
    if not problem.searched_starts.any():
        return problem.levels
    searched = problem.layout.from_cylinder(schedule[problem.layout.rows :, 0].astype(float)).round(4)
    return np.where(problem.searched_starts > 0, searched, problem.levels)


def _blank_trajectory(steps: int, outputs: int, automatic_axes: int = 0) -> Trajectory:
    return Trajectory(
        outputs=np.zeros((2, steps + 1, outputs), np.float32),
        states=np.zeros((2, steps + 1, automatic_axes), np.int64),
        sums=np.zeros((2, steps + 1, 3)),
    )


def _workspace(tables: Tables) -> Workspace:
    outputs, axes = len(tables.is_tank), len(tables.axes)
    terms = (len(tables.factors) + len(tables.inputs)) * (1 + axes)
    return Workspace(
        present=(np.arange(outputs + 1) == outputs).astype(np.float32),
        states=tables.first_states.copy(),
        terms=np.zeros(terms, TERM),
        rates=np.zeros(outputs, np.float32),
        fractions=np.zeros(axes + 1, np.float32),
        strides=np.zeros(axes + 1, np.int64),
        factor_states=np.zeros((len(tables.hours), len(tables.factors)), np.int64),
    )


@dataclass(frozen=True)
class MetaScorer:
    problem: Problem
    axes: Axes
    tables: Tables
    aim: Goal  # before any correction
    goal: Goal
    correction: Correction

    @classmethod
    def of(cls, problem: Problem, axes: Axes, tables: Tables, goal: Goal, run: Run) -> "MetaScorer":
        """The bare tables. Links that levels alone do not govern do as they did in `run`."""
        residuals = np.zeros((problem.steps, problem.layout.outputs), np.float32)
        forbidden = np.full((problem.steps, len(tables.factors)), -1)
        needs_lookup = (np.diff(problem.step_period, prepend=-1) != 0) | (tables.axes["tank"] >= 0).any()
        return cls(
            problem, axes, tables, goal, goal, Correction(residuals, _replayed(axes, run), forbidden, needs_lookup)
        )

    @property
    def work(self) -> float:
        vectors = (len(self.tables.inputs) + len(self.tables.factors)) * self.problem.layout.outputs / 8
        per_step = _SECONDS_PER_STEP * len(self.tables.factors) ** 0.8 + _SECONDS_PER_VECTOR * vectors
        return float(_SECONDS_PER_MOVE + self.problem.steps * per_step / 2)

    def play(self, schedule: Singles) -> Singles:
        return np.asarray(self._play(schedule).outputs[TRIED])

    def anneal(self, penalties: Floats, *arguments: Any) -> int:
        return climb.anneal_compiled(self._prediction(penalties), *arguments)

    def polish(self, penalties: Floats, *arguments: Any) -> int:
        return climb.polish_compiled(self._prediction(penalties), *arguments)

    def corrected(self, schedule: Singles, run: Run) -> "MetaScorer":
        layout, truth = self.problem.layout, true_outputs(self.problem, run)
        fresh = MetaScorer.of(self.problem, self.axes, self.tables, self.aim, run)
        prediction = fresh._prediction()
        fit_residuals(prediction, schedule, truth)
        residuals, states, forbidden = (
            fresh.correction.residuals,
            prediction.scratch.factor_states,
            fresh.correction.forbidden,
        )
        # Where EPANET shut a tank, that tank would have gone at least so far; nothing else can be learnt there.
        shut, lost = _abnormal(self.problem, run)
        abnormal, before = shut.any(axis=1) | lost, self.correction.residuals
        further = (residuals - before)[:, layout.tank_outputs] * shut * ~lost[:, None] > 0
        learnt = np.where(further, residuals[:, layout.tank_outputs], before[:, layout.tank_outputs])
        residuals[abnormal] = before[abnormal]
        residuals[abnormal, layout.tank_outputs] = learnt[abnormal]
        # A fault that the tables missed belongs to the state that the pumps were in, not to the step.
        np.minimum(residuals[:, layout.fault_output], 0, out=residuals[:, layout.fault_output])
        forbidden[:] = np.where(self.correction.forbidden == states, -1, self.correction.forbidden)
        for step, suspects in _suspects(self.problem, schedule, run):
            for index, factor in enumerate(self.tables.factors):
                axes = self.tables.axes[factor["first_axis"] : factor["end_axis"]]
                if any(suspects[axis["first_row"] : axis["end_row"]].any() for axis in axes):
                    forbidden[step, index] = states[step, index]
        fresh.correction.needs_lookup[(forbidden >= 0).any(axis=1)] = True
        # Where a valve switches within a step, a level can turn round between the edges.
        levels, low, high = run.results.levels, self.aim.low.copy(), self.aim.high.copy()
        dips = (run.results.lowest < np.minimum(levels[:-1], levels[1:]) - 1e-4) & ~lost[:, None]
        humps = (run.results.highest > np.maximum(levels[:-1], levels[1:]) + 1e-4) & ~lost[:, None]
        low[:, layout.tank_outputs] += dips * (levels[1:] - run.results.lowest)
        high[:, layout.tank_outputs] -= humps * (run.results.highest - levels[1:])
        return replace(fresh, goal=self.aim._replace(low=low, high=high))

    def step_errors(self, schedule: Singles, run: Run) -> Floats:
        """[step]: the most by which the bare tables miss a tank's rise in this run, as a share of its range."""
        layout, residuals = self.problem.layout, self.corrected(schedule, run).correction.residuals
        return np.asarray((np.abs(residuals[:, layout.tank_outputs]) / layout.spans).max(axis=1, initial=0))

    def _play(self, schedule: Singles) -> Trajectory:
        prediction = self._prediction()
        predict(prediction, schedule, 0, self.problem.slots - 1, np.inf)
        return prediction.trajectory

    def _prediction(self, penalties: Floats | None = None) -> Prediction:
        tables, outputs = self.tables, self.problem.layout.outputs
        weights = np.zeros(2 * outputs) if penalties is None else penalties[: 2 * outputs]
        trajectory = _blank_trajectory(self.problem.steps, outputs, len(tables.first_states))
        singles = weights.astype(np.float32).reshape(2, outputs)
        return Prediction(tables, self.correction, self.goal, singles, trajectory, _workspace(tables))


def _abnormal(problem: Problem, run: Run) -> tuple[Any, Any]:
    """[step, tank]: 1 where EPANET shut a full tank, -1 an empty one. And [step]: from where it lost its way."""
    results, tanks = run.results, problem.layout.tanks
    touching = TOUCHING_M / problem.system.network.units.metres_per_length
    empty = results.lowest < np.array([tank.bottom for tank in tanks]) + touching
    full = (results.highest > np.array([tank.top for tank in tanks]) - touching) & np.isfinite(problem.high)
    lost = (results.unbalanced.cumsum() > 0) | (np.arange(problem.steps) >= run.steps)
    return full.astype(int) - empty, lost


def _suspects(problem: Problem, schedule: Singles, run: Run) -> Iterator[tuple[int, Any]]:
    """The steps with a fault, and for each the links to blame."""
    results, links = run.results, schedule[: len(problem.layout.links)]
    for step in np.flatnonzero(results.dry.any(axis=1) & (results.unbalanced.cumsum() == 0)).tolist():
        yield step, results.dry[step]
    for step in np.flatnonzero(results.unbalanced)[:1].tolist():
        slot = problem.step_slot[step]
        started = links[:, slot] > links[:, max(slot - 1, 0)]  # the solver fails mostly where a pump starts
        yield step, started if started.any() else links[:, slot]


def _replayed(axes: Axes, run: Run) -> Any:
    states = axes.positions(run.results)[:, axes.stations :]
    governed = [link.follows_levels for link in axes.controlled_links] + [True] * len(axes.fillable)
    return np.ascontiguousarray(np.where(governed, -1, states), np.int64)


@dataclass(frozen=True)
class _EpanetEvaluator:
    problem: Problem
    engine: Engine
    goal: Goal
    penalties: Floats
    trajectory: Trajectory

    def evaluate(self, schedule: Singles) -> float:
        problem = self.problem
        run = self.engine.run(
            problem, problem.layout.setpoints(schedule), start_levels(problem, schedule), give_up=True
        )
        self.trajectory.outputs[TRIED] = true_outputs(problem, run)
        cost, breaches = measure_outputs(self.goal, self.trajectory.outputs[TRIED])
        return cost + float(breaches @ self.penalties[: len(breaches)])


@dataclass(frozen=True)
class EpanetScorer:
    problem: Problem
    engines: Pool[Engine]
    goal: Goal
    work: float

    def play(self, schedule: Singles) -> Singles:
        with self._evaluator(np.zeros(2 * self.problem.layout.outputs)) as evaluator:
            evaluator.evaluate(schedule)
            return np.asarray(evaluator.trajectory.outputs[TRIED])

    def anneal(self, penalties: Floats, *arguments: Any) -> int:
        with self._evaluator(penalties) as evaluator:
            return climb.anneal(evaluator, *arguments)

    def polish(self, penalties: Floats, *arguments: Any) -> int:
        with self._evaluator(penalties) as evaluator:
            return climb.polish(evaluator, *arguments)

    def corrected(self, schedule: Singles, run: Run) -> "EpanetScorer":
        return self

    @contextmanager
    def _evaluator(self, penalties: Floats) -> Iterator[climb.Evaluator]:
        with self.engines.borrow() as engine:
            trajectory = _blank_trajectory(self.problem.steps, self.problem.layout.outputs)
            yield _EpanetEvaluator(self.problem, engine, self.goal, penalties, trajectory)
