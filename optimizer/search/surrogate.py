"""The meta-model as the search sees it: corrected by a run of EPANET, and cut down to one zone at a time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optimizer import tuning
from optimizer.epanet.engine import Run
from optimizer.metamodel.kernels.arrays import Correction, Goal
from optimizer.metamodel.predictor import Played, Predictor, evaluation_work
from optimizer.metamodel.tables import Fitted, SearchZone
from optimizer.problem.verdict import band
from optimizer.search.checking import CheckedSchedule
from optimizer.search.correcting import corrected
from optimizer.search.regimes import held_to
from optimizer.system.arrays import Flags, Floats, Ints, Singles

_ERRORS_GROW_HOURS = 4.0


@dataclass(frozen=True)
class Surrogate:
    fitted: Fitted
    whole: SearchZone
    aim: Goal  # before any correction
    neighbours: Flags  # [tank, output]: some station moves both
    predictor: Predictor

    @classmethod
    def of(cls, fitted: Fitted, whole: SearchZone, aim: Goal, neighbours: Flags, run: Run) -> "Surrogate":
        """The tables alone. Links that levels alone do not govern do as they did in `run`."""
        excerpt, steps = fitted.excerpt(whole), fitted.problem.steps
        states = fitted.axes.positions(run.results)[:, excerpt.automatic]
        correction = Correction(
            residuals=np.zeros((steps, len(whole.outputs)), np.float32),
            replayed=np.ascontiguousarray(np.where(excerpt.governed, -1, states), np.int64),
            forbidden=np.full((steps, len(excerpt.factors)), -1),
            needs_lookup=np.ones(steps, bool),
        )
        tables = excerpt.tables._replace(first_states=states[0].copy())
        return cls(fitted, whole, aim, neighbours, Predictor(tables, correction, aim).with_correction())

    def bare(self, run: Run) -> "Surrogate":
        return Surrogate.of(self.fitted, self.whole, self.aim, self.neighbours, run)

    def play(self, schedule: Singles) -> Played:
        return self.predictor.play(schedule)

    def corrected(self, checked: CheckedSchedule, strayed: Flags | None = None) -> "Surrogate":
        """One that agrees with a check, but for the time after a tank has `strayed[step, tank]` from its regime."""
        bare = self.bare(checked.run).predictor
        strayed = np.zeros(checked.run.results.lowest.shape, bool) if strayed is None else strayed
        before = self.predictor.correction
        return replace(self, predictor=corrected(self.fitted, bare, before, checked, self.neighbours, strayed))

    def backed_off(self, inside: Floats, above_bottom: Floats) -> "Surrogate":
        """One that aims so far inside each tank's band and above its end level, and so far above its bottom."""
        goal, layout = self.predictor.goal, self.fitted.problem.layout
        shift, lowest = np.zeros(layout.outputs, np.float32), goal.low.copy()
        ramp = np.minimum(np.cumsum(self.predictor.tables.hours) / _ERRORS_GROW_HOURS, 1)[:, None]
        shift[layout.tank_outputs] = inside
        lowest[:, layout.tank_outputs] = self.fitted.axes.tops - layout.spans + above_bottom * ramp
        end_low = np.minimum(goal.end_low + shift, np.maximum(goal.end_low, (goal.end_low + self._highest_ends()) / 2))
        low, high = np.maximum(goal.low + shift * ramp, lowest), goal.high - shift * ramp
        return replace(self, predictor=replace(self.predictor, goal=goal._replace(low=low, high=high, end_low=end_low)))

    def for_supply(self, with_reserves: bool) -> "Surrogate":
        """One without the anchors, and perhaps the reserves, so that they cannot outweigh what ranks above them."""
        problem, highest = self.fitted.problem, np.full_like(self.aim.low, np.inf)
        kept = problem.kept_levels if with_reserves else problem.low
        floors = problem.layout.to_cylinder(np.maximum(band(problem, 0.0)[0], kept) + problem.margins[0])
        eased = np.isfinite(problem.anchored) | (kept < problem.kept_levels)
        highest[:, problem.layout.tank_outputs] = np.where(eased, floors, np.inf)[1:]
        aim, goal = (one._replace(low=np.minimum(one.low, highest)) for one in (self.aim, self.predictor.goal))
        return replace(self, aim=aim, predictor=replace(self.predictor, goal=goal))

    def with_firm_tops(self) -> "Surrogate":
        """One in which no gain in supply is worth taking a tank above its band, unless a hold feeds it."""
        problem, weight = self.fitted.problem, self.aim.high_weight.copy()
        weight[problem.layout.tank_outputs][~problem.fed_by_hold.any(axis=0)] = tuning.FIRM_TOP
        return replace(self, predictor=replace(self.predictor, goal=self.predictor.goal._replace(high_weight=weight)))

    def spare(self, schedule: Singles) -> Floats:
        """[tank]: the least by which a schedule keeps its limits; negative if it breaks one."""
        goal, outputs = self.predictor.goal, self.play(schedule).outputs
        at_end = outputs[-1] - outputs[0] * goal.searched - goal.end_low
        in_band = np.minimum(outputs[1:] - goal.low, goal.high - outputs[1:]).min(axis=0)
        return np.asarray(np.minimum(in_band, at_end)[self.fitted.problem.layout.tank_outputs], float)

    def _highest_ends(self) -> Singles:
        highest = np.minimum(self.aim.high[-1], self.predictor.tables.most)
        return np.where(self.aim.searched > 0, self.aim.end_high, np.minimum(self.aim.end_high, highest))

    def held_to(self, states: Ints) -> "Surrogate":
        """One in which the links on level controls keep to a regime."""
        return replace(self, predictor=held_to(self.predictor, states))

    def step_errors(self) -> Floats:
        """[step]: the most by which the bare tables miss a tank's rise, as a share of its range."""
        layout, residuals = self.fitted.problem.layout, self.predictor.correction.residuals
        return np.asarray((np.abs(residuals[:, layout.tank_outputs]) / layout.spans).max(axis=1, initial=0))

    def of_zone(self, zone: SearchZone, played: Played, own: Singles, cost_share: float) -> Predictor:
        """The zone's tables, corrected to agree with the whole's on a schedule, whose rows in the zone are `own`.

        All else is thereby held as it is under that schedule: the other pumps, and the levels of the other tanks.
        """
        excerpt, (residuals, _, forbidden, _) = self.fitted.excerpt(zone), self.predictor.correction
        states = self._positions(played, excerpt.automatic)
        goal = self.predictor.goal
        arrays: dict[str, Any] = {
            name: a.take(zone.outputs, axis=-1) for name, a in goal._asdict().items() if isinstance(a, np.ndarray)
        }
        has_peaks = bool(arrays["peak_price"].any())
        goal = goal._replace(**arrays)._replace(start_row=len(zone.rows), has_peaks=has_peaks, cost_share=cost_share)
        free = len(self.predictor.tables.controls) > 0
        tables = excerpt.tables._replace(
            first_states=states[0].copy(), controls=excerpt.tables.controls[: None if free else 0]
        )
        predictor = Predictor(tables, self.predictor.correction, goal).with_correction(
            residuals=(residuals := residuals.take(zone.outputs, axis=1)),
            replayed=np.ascontiguousarray(np.where(np.array(excerpt.governed, bool) & free, -1, states[1:]), np.int64),
            forbidden=forbidden.take(excerpt.factors, axis=1),
        )
        truth = played.outputs.take(zone.outputs, axis=1)
        residuals += truth[1:] - predictor.play(own, truth).outputs[1:]
        np.minimum(residuals[:, zone.fault_output], 0, out=residuals[:, zone.fault_output])  # other zones' faults
        return predictor

    def work_of(self, zone: SearchZone) -> float:
        return evaluation_work(self.fitted.excerpt(zone).tables)

    def _positions(self, played: Played, wanted: list[int]) -> Ints:
        """[edge, wanted axis]: where each stands as the step before the edge ends."""
        axes, slots = self.fitted.axes, np.append(0, self.fitted.problem.step_slot)
        positions = np.zeros((len(slots), len(wanted)), np.int64)
        for column, axis in enumerate(wanted):
            if axis < axes.stations:
                station = axes.layout.stations[axis]
                running = played.schedule[station.rows].sum(axis=0).astype(np.int64)
                settings = played.schedule[station.setting_row].astype(float)  # without such a row there is one knot
                positions[:, column] = axes.station_positions(axis, running, settings)[slots]
            else:
                positions[:, column] = played.states[:, axis - axes.stations]
        return positions
