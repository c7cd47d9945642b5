"""Bring a schedule within its limits as EPANET sees them: mend it, check it, correct the model, and again."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from optimizer import tuning
from optimizer.search.checking import CheckedSchedule, worst_m
from optimizer.search.genetic import Member, Random
from optimizer.search.regimes import by_tank, firm_on_triggers
from optimizer.search.surrogate import Surrogate
from optimizer.search.zoning import Candidate, Zoning
from optimizer.system.arrays import Flags, Floats, Ints, Singles

_LEAST_LEVERAGE = 0.15  # a zone with less on a broken limit leaves it to the others
_LEAST_BREACH = 1e-3
_STRAY_STEPS = 6  # a link that is not as predicted for so long is in another regime


def raised(penalties: Floats, breaches: Floats, ceilings: Floats, turn: int, slot_cost: float) -> Floats:
    """Higher penalties on the broken limits.

    Pumps run by whole slots, so a breach of a millimetre can cost as much to mend as one of a slot. As the turns go
    by it is priced at ever more slots, however small it is; but for an end level, only once all else is kept.
    """
    outputs, higher = len(breaches) // 2, np.minimum(penalties * np.where(breaches > 0, tuning.RAISE, 1), ceilings)
    broken = np.flatnonzero(breaches[: outputs if breaches[:outputs].any() else -1])
    slots = tuning.RAISE ** (turn - 2)
    higher[broken] = np.maximum(higher[broken], slots * slot_cost / np.maximum(breaches[broken], _LEAST_BREACH))
    return np.maximum(higher, penalties)


@dataclass
class Repair:
    """One thread's work on one schedule. `check` may decline a schedule, which ends the attempts."""

    zoning: Zoning
    surrogate: Surrogate
    penalties: Floats
    back_off: Floats  # [(from the limits, from the bottom), tank]: how far to stay
    random: Random
    check: Callable[[Candidate], CheckedSchedule | None]
    late: Callable[[], bool]
    may_add_starts: bool = False
    checked: list[CheckedSchedule] = field(default_factory=list)
    evaluations: int = 0
    work: float = 0.0

    def climb(self, schedule: Singles, stiffness: float, effort: float = 1.0) -> Singles:
        """Look for a better schedule nearby, zone by zone: the stiffer, the nearer."""
        zoning, ceilings = self.zoning, self.zoning.prices.ceilings
        if self.may_add_starts:  # that takes a new shape of day, at penalties that outweigh a start
            self.penalties, effort = ceilings, tuning.EFFORT_FOR_STARTS
        surrogate = self.surrogate.backed_off(*self.back_off)
        measured, sweeps = zoning.measure(surrogate, schedule), tuning.SWEEPS
        heat = float(np.exp(self.random.uniform(*np.log(tuning.CLIMBING_HEAT))))
        heats = [heat] * sweeps
        if self.may_add_starts:
            heats[0] = tuning.HEAT_FOR_STARTS
        for heat in heats:
            for zone in self.random.permutation(len(zoning.zones)).tolist():
                if not self.late():
                    measured = self._anneal(surrogate, zone, measured, effort / sweeps, heat, stiffness)
            self.penalties = np.minimum(self.penalties * np.where(measured.member.breaches > 0, 2, 1), ceilings)
        return measured.schedule

    def climb_within_limits(self, schedule: Singles) -> None:
        """Cheapen a schedule that needs its extra starts."""
        self._put_supply_before_starts()
        self.repair(self.climb(schedule, 0.0, tuning.EFFORT_FOR_STARTS))

    def mend_within_limits(self, schedule: Singles) -> None:
        """Repair a schedule that needs its extra starts."""
        self._put_supply_before_starts()
        self.repair(schedule)

    def _put_supply_before_starts(self) -> None:
        """At the usual penalties, any breach would do to save an extra start."""
        self.surrogate, self.penalties = self.surrogate.for_supply(with_reserves=True), self.zoning.prices.ceilings

    def best_climb(self, schedule: Singles, stiffness: float, tries: int) -> Singles:
        """Climb so many times, mend each result and take the best. That pays where a check is dear."""
        if tries == 1:
            return self.climb(schedule, stiffness)
        penalties, found = self.penalties, list[Member]()
        while len(found) < tries and not (found and self.late()):
            mended = self._mend(self.climb(schedule, stiffness), min(stiffness, tuning.MENDING_STIFFNESS[0]))
            found.append(self.zoning.measure(self.surrogate, mended).member)
            self.penalties = penalties
        return min(found, key=lambda member: (not member.feasible, member.score(penalties))).genome

    def repair(self, schedule: Singles, attempts: range = range(tuning.ATTEMPTS)) -> None:
        """The correction holds only near the schedule that it was learnt on, so later attempts move less."""
        for attempt in attempts:
            first, later = tuning.MENDING_STIFFNESS
            stiffness = later * 2**attempt if attempt else first
            schedule = self._mend(schedule, stiffness)
            if any(np.array_equal(schedule, earlier.schedule) for earlier in self.checked):
                return
            if (checked := self.check_and_correct(measured := self.zoning.measure(self.surrogate, schedule))) is None:
                return
            as_foretold = worst_m(self.surrogate.fitted.problem, checked.errors) < tuning.AS_FORETOLD_M
            if checked.sound or (as_foretold and not measured.member.feasible):
                return
            if self._strayed(measured, checked).any():
                with self.holding(measured.played.states[1:]):  # only this shows the way back to a trigger level
                    schedule = self._mend(schedule, stiffness)

    def secure(self, schedule: Singles) -> None:
        """Repair a schedule that EPANET has run already, by the least change."""
        self.repair(schedule, range(2, tuning.ATTEMPTS + 1))

    def _strayed(self, predicted: Candidate, checked: CheckedSchedule) -> Flags:
        """[step, tank]: whether a link that the tank controls has by then left the predicted regime, to any harm."""
        axes, prices = self.surrogate.fitted.axes, self.zoning.prices
        harm = self.surrogate.neighbours @ (checked.breaches * prices.penalties)[:-1].reshape(2, -1).sum(axis=0)
        differs = axes.positions(checked.run.results)[:, axes.stations :] != predicted.played.states[:-1]
        so_far = np.cumsum(np.vstack([differs, np.zeros((_STRAY_STEPS, differs.shape[1]), bool)]), axis=0)
        lasting = so_far[_STRAY_STEPS:] - so_far[:-_STRAY_STEPS] == _STRAY_STEPS
        strayed = by_tank(self.surrogate.predictor.tables, lasting.cumsum(axis=0) > 0, len(harm))
        return np.asarray(strayed & (harm > tuning.HARMFUL_STRAY * prices.slot_costs.max()))

    @contextmanager
    def holding(self, regime: Ints) -> Iterator[None]:
        """For a while, take the links on level controls to keep to a regime."""
        free, penalties = self.surrogate, self.penalties
        self.surrogate, self.penalties = free.held_to(regime), firm_on_triggers(free.predictor.tables, penalties)
        yield
        self.surrogate, self.penalties = free, penalties

    def check_and_correct(self, measured: Candidate) -> CheckedSchedule | None:
        if checked := self.check(measured):
            self.checked.append(checked)
            self.work += checked.run.work
            self.surrogate = self.surrogate.corrected(checked, self._strayed(measured, checked))
        return checked

    def check_as_they_are(self, schedules: Sequence[Singles]) -> None:
        for schedule in schedules:
            if checked := self.check(self.zoning.measure(self.surrogate, schedule)):
                self.checked.append(checked)
                self.work += checked.run.work

    def _mend(self, schedule: Singles, stiffness: float) -> Singles:
        """Anneal the zones that can mend the broken limits, the ablest first, at ever higher penalties."""
        zoning, prices = self.zoning, self.zoning.prices
        # A tank that is mended is brought well inside its limits, and the others keep what they have to spare.
        spare = self.surrogate.spare(schedule)
        surrogate = self.surrogate.backed_off(*np.where(spare < 0, self.back_off / 2, np.minimum(spare, self.back_off)))
        measured, able = zoning.measure(surrogate, schedule), zoning.leverage >= _LEAST_LEVERAGE
        met, firm = [], self.penalties * tuning.RAISE**3
        for turn in range(tuning.MENDS + 1):
            met.append(zoning.measure(self.surrogate, measured.schedule).member)
            if met[-1].feasible:
                return measured.schedule
            if turn == tuning.MENDS:
                break
            if turn == tuning.MENDS_BEFORE_FIRM:  # the limits seem to conflict, and the tanks' tops come first
                surrogate = surrogate.with_firm_tops()
                measured = zoning.measure(surrogate, measured.schedule)
            breaches = met[-1].breaches
            self.penalties = raised(
                self.penalties, breaches, prices.ceilings, turn, float(np.median(prices.slot_costs))
            )
            for zone in np.argsort(-zoning.leverage @ (breaches * self.penalties), kind="stable").tolist():
                if (measured.member.breaches * breaches)[able[zone]].any() and not self.late():
                    effort, heat = tuning.MENDING_EFFORT, tuning.MENDING_HEAT
                    measured = self._anneal(surrogate, zone, measured, effort, heat, stiffness, only_if_broken=True)
        # What cannot be mended is not worth any price, unless it is the supply that is at stake.
        firm[: len(firm) // 2] = self.penalties[: len(firm) // 2]
        judge = self.surrogate.with_firm_tops()
        return min((member.genome for member in met), key=lambda one: zoning.measure(judge, one).member.score(firm))

    def _anneal(
        self,
        surrogate: Surrogate,
        zone: int,
        around: Candidate,
        effort: float,
        heat: float,
        stiffness: float,
        *,
        only_if_broken: bool = False,
    ) -> Candidate:
        """Anneal one zone, and keep the result if it is better for the whole."""
        zoning, genome = self.zoning, self.zoning.genome(zone, around.schedule)
        schedules, penalties = zoning.schedules(zone, surrogate, around), self.penalties[zoning.breaches[zone]]
        if only_if_broken and len(zoning.zones) > 1 and schedules.measure(genome).feasible:
            return around
        evaluations = int(schedules.effort * effort) + 1
        found = schedules.anneal(genome, penalties, self.random, evaluations, heat, stiffness, self.may_add_starts)
        self.evaluations += found.evaluations
        self.work += found.evaluations * zoning.work[zone]
        trial = zoning.measure(surrogate, zoning.with_genome(zone, around.schedule, found.genome))
        return min(trial, around, key=lambda measured: measured.member.score(self.penalties))
