"""One zone's forecast: the model's pattern, times a factor for the kind of day and the hour, plus the recent error."""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from optimizer.system.arrays import Floats, Ints

DAY_KINDS = 3  # working day; Saturday; Sunday or public holiday
MEMORY_HOURS = 28 * 24
_HALF_LIFE_HOURS = 7 * 24
_ERROR_HOURS = 7 * 24
_RECENT_HOURS = 3  # the median of three is blind to a single wild hour
_SETTLING_HOURS = 12
_OUTLIER_SIGMAS = 3.5
_LEAST_SIGMA = 0.02
_SIGMA_PER_DEVIATION = 1.4826
# So many hours of "no difference" are assumed before any is seen, so that a little noise teaches little.
_PRIOR_OVERALL, _PRIOR_KIND, _PRIOR_HOUR, _PRIOR_CELL = 1.0, 24.0, 3.0, 3.0
_FEWEST_FOR_ERROR = 4
_FACTOR_RANGE = (0.1, 5.0)


class DemandHour(NamedTuple):
    """Mean flows over one hour."""

    hour: int  # counted from 1970
    cell: int  # the kind of day times 24, plus the local hour
    model: float
    actual: float
    forecast: float  # as it stood when the hour began


class Learner:
    def __init__(self) -> None:
        self.hours: list[DemandHour] = []
        self.error: float | None = None
        self.pattern_error: float | None = None
        self._factors = np.ones(DAY_KINDS * 24)
        self._earlier = deque([self._factors], _SETTLING_HOURS)  # the factors after each of the last hours
        self._recent = self._persistence = 0.0

    def usual(self, cell: int) -> float:
        return float(self._factors[cell])

    def settled(self, cell: int) -> float:
        """The usual factor as it stood some hours ago, before a fault that has begun since could teach it anything."""
        return float(self._earlier[0][cell])

    def factor(self, hour: int, cell: int) -> float:
        ahead = max(hour - self.hours[-1].hour, 1) if self.hours else 1
        factor = self.usual(cell) + self._recent * self._persistence**ahead
        return min(max(factor, _FACTOR_RANGE[0]), _FACTOR_RANGE[1])

    def learn(self, hours: list[DemandHour]) -> None:
        """The newest hour given ends the series, which drops what a wrong clock may have put after it."""
        if hours:
            first, last = hours[0].hour, hours[-1].hour
            self.hours = [h for h in self.hours if h.hour < first] + hours
            self.hours = [h for h in self.hours if h.hour > last - MEMORY_HOURS and h.model > 0]
        if self.hours:
            self._fit()
        if len(hours) > 1:  # a stored series or a history file, which is taken as it is
            self._earlier.clear()
        self._earlier.append(self._factors)

    def _fit(self) -> None:
        hour, cell, model, actual, forecast = np.array(self.hours).T
        cells, ratio, age = cell.astype(np.int64), actual / model, hour[-1] - hour
        # An hour of little demand says little, since the error of the levels is the same in every hour.
        weight = 0.5 ** (age / _HALF_LIFE_HOURS) * model / model.mean()
        usual = _usual(cells, ratio)
        self._factors = _factors(cells, ratio, weight * usual)
        residual = ratio - self._factors[cells]
        limit = _OUTLIER_SIGMAS * _sigma(residual)
        clipped = np.clip(residual, -limit, limit)[age < _ERROR_HOURS]
        lasting = np.abs(residual[-2:]).min() > limit  # two wild hours running are no outlier: a burst, say
        self._persistence = 0.9 if lasting else float(np.clip(_autocorrelation(clipped), 0.3, 0.9))
        self._recent = float(np.median([*np.zeros(_RECENT_HOURS), *residual[age < _RECENT_HOURS]][-_RECENT_HOURS:]))
        judged = usual & (age < _ERROR_HOURS)
        if judged.sum() >= _FEWEST_FOR_ERROR and (mean := actual[judged].mean()) > 0:
            self.error = float(np.sqrt(np.mean((actual - forecast)[judged] ** 2)) / mean)
            self.pattern_error = float(np.sqrt(np.mean((actual - model)[judged] ** 2)) / mean)


def _usual(cells: Ints, ratio: Floats) -> NDArray[np.bool_]:
    """An hour is an outlier only if it is unlike all hours, its kind of day, and its own time on such days."""
    overall, by_kind, by_cell = (np.abs(ratio - _medians(group, ratio)) for group in (cells * 0, cells // 24, cells))
    return np.asarray(np.minimum(np.minimum(overall, by_kind), by_cell) <= _OUTLIER_SIGMAS * _sigma(by_kind))


def _medians(groups: Ints, values: Floats) -> Floats:
    """For each value, the median of its group, or of all where the group is too small to outvote a wild one."""
    ordered, counts = values[np.lexsort((values, groups))], np.bincount(groups)
    first, count = (np.cumsum(counts) - counts)[groups], counts[groups]
    return np.where(
        count >= 3, (ordered[first + (count - 1) // 2] + ordered[first + count // 2]) / 2, np.median(values)
    )


def _sigma(residual: Floats) -> float:
    return max(_SIGMA_PER_DEVIATION * float(np.median(np.abs(residual))), _LEAST_SIGMA)


def _autocorrelation(values: Floats) -> float:
    return float(values[1:] @ values[:-1] / (values @ values + 1e-12))


def _factors(cells: Ints, ratio: Floats, weight: Floats) -> Floats:
    """From the general to the particular, each effect explains what those before it have left."""
    every = np.arange(DAY_KINDS * 24)
    factors = np.ones(len(every))
    effects = ((every * 0, _PRIOR_OVERALL), (every // 24, _PRIOR_KIND), (every % 24, _PRIOR_HOUR), (every, _PRIOR_CELL))
    for group, prior in effects:
        left = np.bincount(group[cells], weight * (ratio - factors[cells]), len(every))
        factors += (left / (np.bincount(group[cells], weight, len(every)) + prior))[group]
    return factors
