"""The meta-model of one system, kept from plan to plan and refitted where EPANET disagrees."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from optimizer import tuning
from optimizer.epanet.engine import Run, SnapshotEngine
from optimizer.epanet.horizon import DemandPeriod
from optimizer.metamodel.axes import Axes
from optimizer.metamodel.coarse import CoarseModel, ProberAt, measure_coarse
from optimizer.metamodel.factors import Factor, choose_factors, gridded
from optimizer.metamodel.fit import Centre, PeriodFit, SnapshotPlan, borrow_fit, fit_grid, fit_period
from optimizer.metamodel.probing import ITERATIONS, Coupling, Prober
from optimizer.metamodel.sensitivity import (
    Sensitivity,
    find_coupling,
    joinable,
    measure_interactions,
    measure_sensitivity,
    station_effects,
    tanks_at_links,
)
from optimizer.metamodel.tables import Fitted
from optimizer.problem.definition import Problem
from optimizer.problem.layout import Layout
from optimizer.runtime.budget import OutOfTime
from optimizer.runtime.threads import Pool, Workers
from optimizer.system.arrays import Floats
from optimizer.system.clock import DAY

_KEPT_AHEAD = 8 * DAY  # a fit beyond the longest horizon is left over from before the clock was set back
_OVERRUN = 1.15
_GOLDEN = 0.618034  # its multiples spread evenly round a circle, however few they are
Stop = Callable[[], bool]


@dataclass(frozen=True)
class Structure:
    """What is tabulated, which is chosen once for a system."""

    axes: Axes
    factors: list[Factor]
    design: SnapshotPlan | None  # a gridded model has none
    effects: Floats  # [station, output]: of one more pump
    snapshot_work: float


class MetaModel:
    """Chooses the factors for a system, and fits and keeps their tables for each demand period."""

    def __init__(self, layout: Layout, workers: Workers) -> None:
        self._layout, self._workers = layout, workers
        self._engines = Pool(lambda: SnapshotEngine(layout.system, layout.links))
        self._structure: Structure | None = None
        self._coarse: CoarseModel | None = None
        self._fits: dict[int, PeriodFit] = {}
        self.work = 0.0

    @property
    def structure(self) -> Structure:
        assert self._structure
        return self._structure

    def prepare(self, problem: Problem, run: Run, stop: Stop) -> None:
        """Choose the structure, unless it is known. Raises OutOfTime if `stop` comes first."""
        self._structure = self._structure or self._choose_structure(problem, run, stop)

    def coarse(self, problem: Problem, run: Callable[[], Run], stop: Stop) -> CoarseModel:
        """The coarse model, measured around a run of the problem unless it is known. Raises OutOfTime at `stop`."""
        if self._coarse is None:
            with self._engines.borrow() as engine:
                axes, work = Axes(self._layout, engine.controlled_links, tuning.COARSE_KNOTS), engine.iteration_work
            self._coarse = measure_coarse(axes, self.prober_at(axes, problem, stop), run(), work)
        return self._coarse

    def prober_at(self, axes: Axes, problem: Problem, stop: Stop) -> ProberAt:
        return lambda step: self._prober(axes, problem, step, stop)

    def cover(self, problem: Problem, run: Run, enough: Stop, stop: Stop) -> Fitted:
        """Get tables for every period: new ones are fitted around a run until `enough`, and the rest borrow.

        Raises OutOfTime if `stop` comes first; what was fitted is kept.
        """
        first, last = problem.periods[0].begin, problem.now + _KEPT_AHEAD
        self._fits = {begin: fit for begin, fit in self._fits.items() if first <= begin <= last}
        centres = self._centres(problem, run)
        new = [item for item in centres.items() if item[0].begin not in self._fits]
        new = [new[k] for k in sorted(range(len(new)), key=lambda k: _spread(k, len(new)))]
        design = self.structure.design
        if design is None:  # a grid has no base that could be shifted
            self._fit(problem, new, stop)
        else:
            afforded = max(int(tuning.FIRST_TABLES_WORK / (len(design.positions) * self.structure.snapshot_work)), 2)
            self._fit(problem, new[:afforded], stop, lambda: bool(self._fits) and enough())
            self._borrow(problem, centres, stop)
        if any(period.begin not in self._fits for period in problem.periods):
            raise OutOfTime
        return self._fitted(problem)

    def refit(self, problem: Problem, run: Run, errors: Floats, work: float, stop: Stop) -> Fitted | None:
        """Fit again, around a run, the stale periods whose `errors[step]` were largest, for about so much work.

        The periods that borrow may then find a better lender.
        """
        centres = self._centres(problem, run)
        stale = [
            (period, centre)
            for period, centre in centres.items()
            if errors[period.steps].max() > tuning.EXACT or not self._layout.tanks
            if self._is_stale(self._fits[period.begin], centre)
        ]
        stale.sort(key=lambda item: -errors[item[0].steps].sum())
        chosen = stale[: np.searchsorted(np.cumsum([self._fits[period.begin].work for period, _ in stale]), work)]
        if not chosen:
            return None
        self._fit(problem, chosen, stop)
        with contextlib.suppress(OutOfTime):
            self._borrow(problem, centres, stop)
        return self._fitted(problem)

    def _fitted(self, problem: Problem) -> Fitted:
        fits = [self._fits[period.begin] for period in problem.periods]
        return Fitted(problem, self.structure.axes, self.structure.factors, fits)

    @contextlib.contextmanager
    def _prober(self, axes: Axes, problem: Problem, step: int, stop: Stop) -> Iterator[Prober]:
        with self._engines.borrow() as engine:
            yield Prober(engine, axes, problem, step, stop)

    def _choose_structure(self, problem: Problem, run: Run, stop: Stop) -> Structure:
        """Measure sensitivities at two states of a run and at random ones, and choose the factors by them."""
        layout = self._layout
        with self._engines.borrow() as engine:
            coarse, snapshot_work = Axes(layout, engine.controlled_links, 1), engine.iteration_work * ITERATIONS
        inputs = len(coarse.sizes) + len(layout.tanks)
        work = min(inputs / 2, tuning.PAIRS_PER_INPUT[1]) * inputs * snapshot_work
        count = int(np.clip(tuning.SENSITIVITY_WORK / work, *tuning.SENSITIVITY_STATES))
        dear = work > tuning.DEAR_SENSITIVITY
        count = 2 if dear else count  # a large network seldom balances in a random state
        positions, steps = coarse.positions(run.results), np.linspace(0, problem.steps, count, False).astype(int)
        positions[steps[2:]] = np.random.default_rng(0).integers(coarse.sizes, size=(count - 2, len(coarse.sizes)))

        def singly(step: int) -> Sensitivity:
            with self._prober(coarse, problem, step, stop) as prober:
                return measure_sensitivity(prober, positions[step], layout.to_cylinder(run.results.levels[step]))

        def in_pairs(around: Sensitivity) -> Floats:
            with self._prober(coarse, problem, around.step, stop) as prober:
                return measure_interactions(prober, around, coupling, allowed, tuning.PAIRS_PER_INPUT[not dear])

        found = self._workers.map(singly, steps.tolist())
        coupling = find_coupling(coarse, found)
        allowed = joinable(coarse, coupling)
        interactions = np.max(self._workers.map(in_pairs, found), axis=0)
        effects = station_effects(coarse, found)
        chosen = _choose_tables(coarse, interactions, coupling, effects, snapshot_work)
        if np.median([s.nonlinearity for s in found]) > tuning.NONLINEAR and not coarse.fillable:
            grid = gridded(chosen.axes.sizes, len(layout.tanks), int(tuning.GRID_WORK / snapshot_work))
            return replace(chosen, factors=[grid], design=None) if grid else chosen
        return chosen

    def _centres(self, problem: Problem, run: Run) -> dict[DemandPeriod, Centre]:
        """The state around which to fit each period: the run's most typical positions, and its mean levels."""
        positions, levels = self.structure.axes.positions(run.results), self._layout.to_cylinder(run.results.levels)
        forecast, centres = problem.situation.demand, {}
        for period in problem.periods:
            own = positions[period.steps]
            typical = own[(own[:, None] != own).sum(axis=(1, 2)).argmin()]
            moment = float(problem.edges[period.steps[0]])
            demands = [forecast.factor(zone, moment) for zone in forecast.zones] if forecast else []
            centres[period] = Centre(typical, levels[period.steps].mean(axis=0), np.array(demands))
        return centres

    def _is_stale(self, fit: PeriodFit, wanted: Centre) -> bool:
        fitted, factors = fit.centre, self.structure.factors
        if fit.borrowed or fitted.demands.shape != wanted.demands.shape:
            return True
        if np.any(np.abs(fitted.demands - wanted.demands) > tuning.MOVED / 2):
            return True
        moved = np.any(np.abs(fitted.levels - wanted.levels) > tuning.MOVED * self._layout.spans)
        return not factors[0].grid and bool(
            moved or (len(factors) > 2 and np.any(fitted.positions != wanted.positions))
        )

    def _fit(
        self, problem: Problem, jobs: list[tuple[DemandPeriod, Centre]], stop: Stop, enough: Stop = lambda: False
    ) -> None:
        """A fit that has begun goes on in spite of `enough`, and is dropped at `stop`."""
        axes, factors, design = self.structure.axes, self.structure.factors, self.structure.design

        def fit(job: tuple[DemandPeriod, Centre]) -> float:
            (period, centre), work = job, 0.0
            with contextlib.suppress(OutOfTime), self._prober(axes, problem, period.steps[0], stop) as prober:
                if not enough():
                    fit = (
                        fit_period(prober, factors, design, centre) if design else fit_grid(prober, factors[0], centre)
                    )
                    self._fits[period.begin], work = fit, fit.work
            return work

        self.work += sum(self._workers.map(fit, jobs))

    def _borrow(self, problem: Problem, centres: dict[DemandPeriod, Centre], stop: Stop) -> None:
        """Give each period that has no tables of its own those that were fitted nearest to its state and its time."""
        lenders = {begin: fit for begin, fit in self._fits.items() if not fit.borrowed} or dict(self._fits)

        def distance(begin: int, period: DemandPeriod) -> float:
            fitted, wanted = lenders[begin].centre, centres[period]
            levels = np.abs(fitted.levels - wanted.levels) / self._layout.spans
            pumps, days = np.mean(fitted.positions != wanted.positions), abs(begin - period.begin) / DAY
            return float(pumps + days + tuning.LENDER_LEVELS * levels.sum() / max(len(levels), 1))

        for period in (period for period in problem.periods if lenders and period.begin not in lenders):
            lender, present = lenders[min(lenders, key=partial(distance, period=period))], self._fits.get(period.begin)
            if present is None or present.centre is not lender.centre:
                with self._prober(self.structure.axes, problem, period.steps[0], stop) as prober:
                    self._fits[period.begin] = borrow_fit(prober, lender)


def _spread(index: int, count: int) -> int:
    """The turn in which a walk round `count` places, in golden steps, first comes to this one."""
    return next((turn for turn in range(8 * count) if int((0.25 + turn * _GOLDEN) % 1 * count) == index), 8 * count)


def _choose_tables(coarse: Axes, interactions: Floats, coupling: Coupling, effects: Floats, work: float) -> Structure:
    """The finest speeds that leave few interactions out, and the richest factors, for snapshots of so much work."""
    layout, count = coarse.layout, len(coarse.sizes)
    allowed, given = joinable(coarse, coupling), tanks_at_links(coarse, coupling)
    base = Factor((), tuple(range(len(layout.tanks))))
    usual, most = (int(period_work / work) for period_work in tuning.PERIOD_WORK)
    afforded = min(int(np.clip(usual, *tuning.SNAPSHOTS)), most)
    for knots in tuning.KNOTS if any(station.limits.variable for station in layout.stations) else (1,):
        axes = Axes(layout, coarse.controlled_links, knots)
        least = int((allowed[:count, :count] @ axes.sizes + axes.sizes).max())
        factors, left_out = choose_factors(axes.sizes, interactions, allowed, afforded, given)
        if left_out < tuning.LEFT_OUT and least <= afforded:
            break
    # Neighbourhoods that overlap take more snapshots together than any one of them does.
    snapshots, design = afforded, SnapshotPlan(axes, [base, *factors], coupling, effects)
    while len(design.positions) > _OVERRUN * afforded and snapshots > least:
        snapshots = snapshots * 2 // 3
        factors, _ = choose_factors(axes.sizes, interactions, allowed, snapshots, given)
        design = SnapshotPlan(axes, [base, *factors], coupling, effects)
    return Structure(axes, [base, *factors], design, effects, work)
