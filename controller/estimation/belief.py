"""The filter's state by name, and the contest between the explanations of a surprise."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from controller.estimation.kalman import KalmanFilter
from controller.estimation.unknowns import FAULTS, PRIORS, Kind, Unknown, jumps
from optimizer.system.arrays import Floats
from optimizer.system.clock import DAY, HOUR

# Logarithms of the odds on a jump against none:
_LIKELY, _CERTAIN = 3.0, 20.0
_PATIENCE = 2400.0  # a jump that is only likely waits so long from its onset, for its rivals to fall away
_TEMPERATURE = 2.0  # errors are not quite Gaussian, so the odds between rivals are taken at their square root
_OLDEST_ONSET = 6 * HOUR  # the filter has by then absorbed all the mark that a jump leaves
_ON_TRIAL = 12 * HOUR  # a fault that is still unproven after so long is dropped, and must show itself again
PROVEN = 2.5  # standard deviations
_OF_THE_MODEL = (Kind.RESPONSE, Kind.DELIVERY, Kind.POWER)


class Belief:
    def __init__(self, unknowns: Sequence[Unknown]) -> None:
        self.index = {unknown: k for k, unknown in enumerate(unknowns)}
        self.faults: dict[Unknown, float] = {}  # each that is held possible, and for how many seconds it has been
        self._differing: set[int] = set()  # the elements in which plans depart from the model
        self.simplification = np.zeros(len(unknowns))  # what plans add to the filter's mean
        self._convicted: set[Unknown] = set()  # the biases that have been proven
        self._sigmas = np.array([PRIORS[unknown.kind].sigma for unknown in unknowns])
        self._memories = np.array([PRIORS[unknown.kind].memory for unknown in unknowns])
        self._bounds = np.array([PRIORS[unknown.kind].bounds for unknown in unknowns]).reshape(-1, 2).T
        self._sound = np.array([unknown.kind not in FAULTS for unknown in unknowns], dtype=bool)
        self.passing = ~self._sound | (self._memories < DAY)  # faults, and what comes and goes within hours
        self._suspects = [unknown for unknown in unknowns if unknown.kind in {jump.kind for jump in jumps(0.0)}]
        variances = np.where(self._sound, self._sigmas**2, 0.0)
        self.filter = KalmanFilter(variances, [self.index[unknown] for unknown in self._suspects])

    def value(self, kind: Kind, subject: str, part: str = "") -> float:
        """0 for what is not among the unknowns."""
        element = self.index.get(Unknown(kind, subject, part))
        return 0.0 if element is None else float(self.filter.mean[element])

    def planned(self, kind: Kind, subject: str, part: str = "") -> float:
        """Its value in the simplest plant that fits the readings."""
        element = self.index.get(Unknown(kind, subject, part))
        return 0.0 if element is None else float(self.filter.mean[element] + self.simplification[element])

    def sigma(self, kind: Kind, subject: str, part: str = "") -> float:
        element = self.index.get(Unknown(kind, subject, part))
        return 0.0 if element is None else math.sqrt(max(self.filter.covariance[element, element], 0.0))

    def proven(self, kind: Kind, subject: str, part: str = "") -> bool:
        """A bias stays proven, for nothing can measure it while it drifts, and doubt of its size is no acquittal."""
        beyond_doubt = abs(self.value(kind, subject, part)) > PROVEN * self.sigma(kind, subject, part)
        return beyond_doubt or Unknown(kind, subject, part) in self._convicted

    def row(self, slopes: Mapping[Unknown, float]) -> Floats:
        row = np.zeros(len(self.index))
        for unknown in slopes.keys() & self.index.keys():
            row[self.index[unknown]] = slopes[unknown]
        return row

    def spread(self, slopes: Mapping[Unknown, float]) -> float:
        """The standard deviation of something that changes by so much with each unknown."""
        row = self.row(slopes)
        return math.sqrt(max(float(row @ self.filter.covariance @ row), 0.0))

    def total(self, unknowns: Sequence[Unknown]) -> tuple[float, float]:
        """Their sum, and its standard deviation."""
        return sum(self.value(*one) for one in unknowns), self.spread(dict.fromkeys(unknowns, 1.0))

    def assume(self, unknown: Unknown, value: float = 0.0, sigma: float = 0.0) -> None:
        if unknown in self.index:
            self.filter.assume(self.index[unknown], value, sigma)
            self.faults.pop(unknown, None)
            self._convicted.discard(unknown)
            if unknown.kind in FAULTS and sigma:
                self.faults[unknown] = 0.0

    def doubt(self, unknown: Unknown) -> None:
        """Know as little of it as at first."""
        self.assume(unknown, self.value(*unknown), PRIORS[unknown.kind].sigma)

    def doubt_valves(self) -> None:
        """Nobody has watched the valves that no tag shows, so each is as likely open as shut."""
        for unknown in self.index:
            if unknown.kind is Kind.SWITCHED:
                self.assume(unknown, 0.5, 0.5)

    def switched_valves(self) -> list[str]:
        """Those that have been shown to be otherwise than the live model has them. The caller puts that right."""
        shown = [one for one in self.faults if one.kind is Kind.SWITCHED and self.proven(*one)]
        switched = [one for one in shown if self.value(*one) > 0.5]
        for valve in switched:
            self.filter.settle(self.index[valve], 1.0)
            del self.faults[valve]
        return [valve.subject for valve in switched]

    def simplify(self) -> None:
        """Take the model to be right in each area and curve that is not shown to differ, and fit the rest to that.

        Levels tell some sums and ratios far better than their parts, so the filter's mean wanders along what they
        cannot tell, and plans would wander with it. The part that is furthest out, given the others, is let go first.
        """
        mean, covariance = self.filter.mean, self.filter.covariance
        held = [k for one, k in self.index.items() if one.kind in _OF_THE_MODEL and covariance[k, k] > 0]
        before, self._differing = self._differing, set()
        while True:
            weights = np.linalg.inv(covariance[np.ix_(held, held)])
            pulls = weights @ mean[held]
            needed = np.array([PROVEN / 2 if k in before else PROVEN for k in held])  # so that none flickers
            excess = np.abs(pulls) / np.sqrt(weights.diagonal()) / needed
            if not (excess > 1).any():
                break
            self._differing.add(held.pop(int(excess.argmax())))
        self.simplification = -covariance[:, held] @ pulls

    def wander(self, seconds: float, swings: Mapping[str, float]) -> tuple[Floats, Floats]:
        """How each unknown decays in so long, and the covariance that it gains. `swings` are the zones' sigmas."""
        sigmas = np.where(self._sound | (self.filter.covariance.diagonal() > 0), self._sigmas, 0.0)
        sigmas += self.row({Unknown(Kind.SWING, zone): sigma for zone, sigma in swings.items()})
        decay = np.exp(-seconds / self._memories)
        self.faults = {fault: age + seconds for fault, age in self.faults.items()}
        return decay, np.diag(sigmas**2 * (1 - decay**2))

    def allow_jumps(self) -> None:
        self.filter.allow_jumps(_OLDEST_ONSET)

    def explain(self, tolerance: float, loads: Mapping[str, float]) -> None:
        """After an update: if some jump explains the innovations better than none, take it with its close rivals.

        `loads` are the zones' demands now, as shares of their usual. What is not drawn cannot fall away.
        """
        tried = [
            (k, one, jump)
            for jump in jumps(tolerance)
            for k, one in enumerate(self._suspects)
            if one.kind is jump.kind and (one in self.faults or not jump.standing)
        ]
        suspects = np.array([k for k, _, _ in tried], dtype=np.int64)
        present = np.array([self.value(*one) if one.kind in FAULTS else 0.0 for _, one, _ in tried])
        low, high, odds = np.array([(jump.low, jump.high, jump.odds) for _, _, jump in tried]).T
        low = low * [loads[one.subject] if one.kind in (Kind.SWING, Kind.DEMAND) else 1.0 for _, one, _ in tried]
        ratios, onsets, sizes = self.filter.weigh_jumps(suspects, low - present, high - present)
        odds = odds + ratios
        best = int(odds.argmax())
        if odds[best] > (_LIKELY if self.filter.ages[suspects[best], onsets[best]] >= _PATIENCE else _CERTAIN):
            chances = np.exp((odds - odds[best]) / _TEMPERATURE)
            chances[odds < 0] = 0.0
            self.filter.take_jumps(suspects, onsets, sizes, high - low, chances / chances.sum())
            if (winner := tried[best][1]).kind is Kind.BIAS:  # a transmitter that steps has stopped creeping
                self.assume(Unknown(Kind.DRIFT, winner.subject))
        self._review_faults()
        self.filter.mean = np.clip(self.filter.mean, *self._bounds)

    def _review_faults(self) -> None:
        """Rule out each fault that has shrunk to nothing, the least first."""
        possible = [one for one, k in self.index.items() if one.kind in FAULTS and self.filter.covariance[k, k] > 0]
        self.faults = {fault: self.faults.get(fault, 0.0) for fault in possible}
        for fault in sorted(possible, key=lambda fault: (fault.kind is Kind.BIAS, self._size(fault))):
            growing = fault.kind is Kind.BIAS and Unknown(Kind.DRIFT, fault.subject) in self.faults
            if self.faults[fault] > _ON_TRIAL and not self.proven(*fault):
                self.assume(fault)
            elif self._size(fault) < 1 and not growing:
                self.filter.settle(self.index[fault])
                del self.faults[fault]
        self._convicted = {one for one in self.faults if one.kind is Kind.BIAS and self.proven(*one)}

    def _size(self, fault: Unknown) -> float:
        """As a multiple of the least that counts."""
        value = self.value(*fault)
        two_sided = fault.kind in (Kind.BIAS, Kind.DEAD, Kind.SHIFT)
        return (abs(value) if two_sided else value) / FAULTS[fault.kind]
