"""One zone's forecast: the model's pattern, times a wandering level plus a repeating shape, plus past misses."""

from typing import NamedTuple

import numpy as np

from optimizer.system.arrays import Floats, Ints

DAY_KINDS = 3  # working days; Saturday; Sunday, which a public holiday counts as
MEMORY_HOURS = 42 * 24  # six Sundays are enough to average, and the season has not yet turned
_HALF_LIFE_HOURS = 24  # weather moves demand from one day to the next
_OUTLIER_DEVIATIONS = 4.0  # times the mean miss, which normal noise exceeds about once a month
_ROUNDS = 4  # of fitting the level, the shape and the outliers in turn; more change nothing that matters
WEEK_HOURS = 7 * 24  # habits repeat after it, so the error is judged over it too
_FEWEST_HOURS_FOR_ERROR = 4  # fewer could all be small by luck
_FACTOR_RANGE = (0.1, 5.0)  # times the model's demand; beyond it an instrument is wrong, and not the customers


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
        self._weekly_miss = np.zeros(WEEK_HOURS)  # how each hour of the week differs from its kind of day
        self._daily_miss = np.zeros(24)  # how each hour of the day has differed in the last few days
        self._last_miss = self._persistence = 0.0

    def usual(self, cell: int) -> float:
        return float(self._factors[cell])

    def factor(self, hour: int, cell: int) -> float:
        ahead = max(hour - self.hours[-1].hour, 1) if self.hours else 1
        miss = self._weekly_miss[hour % WEEK_HOURS] + self._daily_miss[cell % 24]
        miss += self._last_miss * self._persistence**ahead
        return min(max(self.usual(cell) + float(miss), _FACTOR_RANGE[0]), _FACTOR_RANGE[1])

    def learn(self, hours: list[DemandHour]) -> None:
        """The newest hour given ends the series, which drops what a wrong clock may have put after it."""
        if hours:
            first, last = hours[0].hour, hours[-1].hour
            self.hours = [h for h in self.hours if h.hour < first] + hours
            self.hours = [h for h in self.hours if h.hour > last - MEMORY_HOURS and h.model > 0]
        if self.hours:
            self._fit()

    def _fit(self) -> None:
        hour, cell, model, actual, forecast = np.array(self.hours).T
        cells, age, excess = cell.astype(np.int64), (hour[-1] - hour).astype(np.int64), actual / model - 1
        # An hour of little demand says little, since the error of the levels is the same in every hour.
        weight = size = model / model.mean()
        in_week, shape = hour.astype(np.int64) % WEEK_HOURS, np.zeros(len(self._factors))
        for _ in range(_ROUNDS):
            shape = _shape(cells, excess - _level(age, excess - shape[cells], weight), weight)
            level = _level(age, excess - shape[cells], weight)
            self._weekly_miss = _effects(in_week, excess - level - shape[cells], weight)
            miss = excess - level - shape[cells] - self._weekly_miss[in_week]
            limit = _OUTLIER_DEVIATIONS * np.average(np.abs(miss), weights=weight) + 1e-9
            weight = size * limit / np.maximum(np.abs(miss), limit)  # Huber's
        self._factors = 1 + level[-1] + shape
        clipped = np.bincount(age, np.clip(miss, -limit, limit))
        self._last_miss = float(clipped[0])
        self._persistence = max(float(clipped[1:] @ clipped[:-1] / (clipped @ clipped + 1e-12)), 0.0)
        recent = weight * 0.5 ** (age / _HALF_LIFE_HOURS)
        total, count = (_by_hour_of_day(cells, one) for one in (recent * clipped[age], recent))
        self._daily_miss = self._persistence * total / (count + 1)
        judged = (np.abs(miss) <= limit) & (age < WEEK_HOURS)
        if judged.sum() >= _FEWEST_HOURS_FOR_ERROR and (mean := actual[judged].mean()) > 0:
            self.error = float(np.sqrt(np.mean((actual - forecast)[judged] ** 2)) / mean)
            self.pattern_error = float(np.sqrt(np.mean((actual - model)[judged] ** 2)) / mean)


def _level(age: Ints, values: Floats, weight: Floats) -> Floats:
    """For each hour, the mean of those around it. The model itself counts as one more hour, with no excess."""
    nearness = 0.5 ** (np.abs(np.arange(-age.max(), age.max() + 1)) / _HALF_LIFE_HOURS)
    total, count = (np.convolve(nearness, np.bincount(age, one), "valid") for one in (weight * values, weight))
    return np.asarray(total / (count + 1))[age]


def _shape(cells: Ints, values: Floats, weight: Floats) -> Floats:
    """From the general to the particular, each effect explains what those before it have left."""
    every = np.arange(DAY_KINDS * 24)
    shape = np.zeros(len(every))
    for groups in (every % 24, every // 24, every):
        shape += _effects(groups[cells], values - shape[cells], weight)[groups]
    return shape


def _effects(groups: Ints, values: Floats, weight: Floats) -> Floats:
    """Each group's mean, shrunk as far as the scatter within groups could explain it (empirical Bayes)."""
    count = np.bincount(groups, weight, WEEK_HOURS)
    means = np.bincount(groups, weight * values, len(count)) / (count + 1e-12)
    seen, scatter = np.count_nonzero(count), np.average(values**2, weights=weight)
    noise = (weight @ (values - means[groups]) ** 2 + scatter) / (len(values) - seen + 1)
    signal = max(count @ means**2 - seen * noise, 0.0) / count.sum()
    return np.asarray(means * count * signal / (count * signal + noise + 1e-12))


def _by_hour_of_day(cells: Ints, values: Floats) -> Floats:
    """The sum for each hour, with half of each neighbour's."""
    sums = np.bincount(cells % 24, values, 24)
    return np.asarray(sums + (np.roll(sums, 1) + np.roll(sums, -1)) / 2)
