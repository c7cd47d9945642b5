"""The meta-model of one system, kept from plan to plan and refitted where EPANET disagrees."""

from collections.abc import Callable

import numpy as np

from optimizer.epanet.engine import Run, SnapshotEngine
from optimizer.epanet.horizon import DemandPeriod
from optimizer.metamodel.axes import Axes
from optimizer.metamodel.factors import Factor, choose_factors, gridded
from optimizer.metamodel.fit import Centre, PeriodFit, fit_grid, fit_period
from optimizer.metamodel.kernels.arrays import Tables
from optimizer.metamodel.sensitivity import Sensitivity, measure_sensitivity, same_subnetwork
from optimizer.metamodel.tables import pack_tables
from optimizer.problem.definition import Problem
from optimizer.problem.layout import Layout
from optimizer.runtime.threads import Pool, Workers
from optimizer.system.arrays import Floats, Ints
from optimizer.system.clock import DAY

_PERIOD_WORK = 0.13  # the nominal seconds of snapshots that a period may take, where the network is small enough
_MOST_SNAPSHOTS = 2500
_SNAPSHOTS_PER_POSITION = 4  # a period gets at least this many for each position, however large the network
_ITERATIONS = 4  # a snapshot usually takes this many
_KNOTS = (25, 13, 9, 7, 5, 4)  # the numbers of tabulated speeds to try, the finest first
_LEFT_OUT = 0.02  # finer speeds are not worth leaving out more of the interactions than this
_KEPT_AHEAD = 8 * DAY  # a fit beyond the longest horizon is left over from before the clock was set back
_SENSITIVITY_WORK = 0.4  # in nominal seconds
_NONLINEAR = 0.1  # above this nonlinearity, as when tanks float on each other, levels are tabulated on a grid
_EXACT = 1e-4  # an error in a step below this share of a tank's range is not worth a refit
_MOVED = 0.04  # a fit is stale once a level has moved by this share of its range, or a demand factor by half of it


class MetaModel:
    """Chooses the factors for a system, and fits and keeps their tables for each demand period."""

    def __init__(self, layout: Layout, workers: Workers) -> None:
        self._layout, self._workers = layout, workers
        self._engines = Pool(lambda: SnapshotEngine(layout.system, layout.links))
        self._fits: dict[int, PeriodFit] = {}
        self.factors: list[Factor] = []
        self.work = 0.0

    def find_factors(self, problem: Problem, run: Run) -> None:
        """Choose the factors, once, from states of a run and random ones."""
        if self.factors:
            return
        layout = self._layout
        with self._engines.borrow() as engine:
            coarse, snapshot_work = Axes(layout, engine.controlled_links, 1), engine.iteration_work * _ITERATIONS
        inputs = len(coarse.sizes) + len(layout.tanks)
        count = int(np.clip(_SENSITIVITY_WORK / (min(inputs, 20) * inputs / 2 * snapshot_work + 1e-9), 2, 8))
        random, seen = np.random.default_rng(0), coarse.positions(run.results)
        states = []
        for turn, step in enumerate(np.linspace(0, problem.steps, count, endpoint=False).astype(int)):
            positions = seen[step] if turn < 2 else random.integers(coarse.sizes)
            states.append((step, positions, layout.to_cylinder(run.results.levels[step])))

        def measure_at(state: tuple[int, Ints, Floats]) -> Sensitivity:
            with self._engines.borrow() as engine:
                return measure_sensitivity(engine, coarse, problem, *state)

        found = self._workers.map(measure_at, states)
        effects = np.array([sensitivity.effects for sensitivity in found])
        self.effects: Floats = np.nansum(effects, axis=0) / np.maximum(np.isfinite(effects).sum(axis=0), 1)
        interactions, joinable = (
            np.max([sensitivity.interactions for sensitivity in found], axis=0),
            same_subnetwork(coarse),
        )
        for knots in _KNOTS if any(station.limits.variable for station in layout.stations) else (1,):
            self.axes = Axes(layout, coarse.controlled_links, knots)
            snapshots = min(int(_PERIOD_WORK / snapshot_work), _MOST_SNAPSHOTS)
            least = _SNAPSHOTS_PER_POSITION * int(self.axes.sizes.sum())
            factors, left_out = choose_factors(self.axes.sizes, interactions, joinable, max(snapshots, least))
            if left_out < _LEFT_OUT and least <= snapshots:
                break
        self.factors = [Factor((), tuple(range(len(layout.tanks)))), *factors]
        if np.median([sensitivity.nonlinearity for sensitivity in found]) > _NONLINEAR and not self.axes.fillable:
            whole = gridded(self.axes.sizes, len(layout.tanks), int(_PERIOD_WORK / snapshot_work))
            self.factors = [whole] if whole else self.factors

    def cover(self, problem: Problem, run: Run, stop: Callable[[], bool]) -> bool:
        """Fit the new periods around a run. Returns False if `stop` came first; what was fitted is kept."""
        first, last = problem.periods[0].begin, problem.now + _KEPT_AHEAD
        self._fits = {begin: fit for begin, fit in self._fits.items() if first <= begin <= last}
        centres = self._centres(problem, run)
        self._fit(problem, [(p, centre) for p, centre in centres.items() if p.begin not in self._fits], stop)
        return all(period.begin in self._fits for period in problem.periods)

    def refit(self, problem: Problem, run: Run, errors: Floats, work: float, stop: Callable[[], bool]) -> bool:
        """Fit again, around a run, the stale periods whose `errors[step]` were largest, for about so much work."""
        stale = [
            (period, centre)
            for period, centre in self._centres(problem, run).items()
            if errors[period.steps].max() > _EXACT and self._has_moved(self._fits[period.begin].centre, centre)
        ]
        stale.sort(key=lambda item: -errors[item[0].steps].sum())
        costs = np.cumsum([self._fits[period.begin].work for period, _ in stale])
        chosen = stale[: np.searchsorted(costs, work)]
        self._fit(problem, chosen, stop)
        return bool(chosen)

    def tables(self, problem: Problem, run: Run) -> Tables:
        fits = [self._fits[period.begin] for period in problem.periods]
        return pack_tables(problem, self.axes, self.factors, fits, run)

    def _centres(self, problem: Problem, run: Run) -> dict[DemandPeriod, Centre]:
        """The state around which to fit each period: the run's most typical positions, and its mean levels."""
        positions, levels = self.axes.positions(run.results), self._layout.to_cylinder(run.results.levels)
        forecast, centres = problem.situation.demand, {}
        for period in problem.periods:
            own = positions[period.steps]
            typical = own[(own[:, None] != own).sum(axis=(1, 2)).argmin()]
            moment = float(problem.edges[period.steps[0]])
            demands = [forecast.factor(zone, moment) for zone in forecast.zones] if forecast else []
            centres[period] = Centre(typical, levels[period.steps].mean(axis=0), np.array(demands))
        return centres

    def _has_moved(self, fitted: Centre, wanted: Centre) -> bool:
        if fitted.demands.shape != wanted.demands.shape or np.any(np.abs(fitted.demands - wanted.demands) > _MOVED / 2):
            return True
        if self.factors[0].grid:
            return False
        moved = np.any(np.abs(fitted.levels - wanted.levels) > _MOVED * self._layout.spans)
        return bool(moved or (len(self.factors) > 2 and np.any(fitted.positions != wanted.positions)))

    def _fit(self, problem: Problem, jobs: list[tuple[DemandPeriod, Centre]], stop: Callable[[], bool]) -> None:
        def fit(job: tuple[DemandPeriod, Centre]) -> PeriodFit | None:
            if stop():
                return None
            with self._engines.borrow() as engine:
                if self.factors[0].grid:
                    return fit_grid(engine, self.axes, self.factors[0], problem, job[0].steps[0], job[1])
                return fit_period(engine, self.axes, self.factors, problem, job[0].steps[0], job[1])

        for (period, _), fitted in zip(jobs, self._workers.map(fit, jobs), strict=True):
            if fitted:
                self._fits[period.begin] = fitted
                self.work += fitted.work
