"""Prices for each kWh, over time. A carbon intensity is a tariff too, in kg, and so is a power cap, in kW."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Protocol

from optimizer.system.clock import DAY, HOUR, DailyWindow, ModelClock
from optimizer.system.pricing.calendar import Holidays

QUARTER_HOUR = 900  # every zone's offset from UTC is a multiple of this


class Tariff(Protocol):
    """A price for each moment. Implementations are frozen dataclasses, to be compared, hashed and pickled."""

    def price(self, moment: float) -> float: ...

    def changes(self, begin: float, end: float) -> list[float]:
        """The moments between the two at which the price may change."""


@dataclass(frozen=True)
class PatternTariff:
    """A pump's price in the model's [ENERGY] section, which follows the pattern clock."""

    prices: tuple[float, ...]
    step: int
    pattern_start: int
    clock: ModelClock

    def price(self, moment: float) -> float:
        return self.prices[(self.clock.model_time(moment) + self.pattern_start) // self.step % len(self.prices)]

    def changes(self, begin: float, end: float) -> list[float]:
        first = math.floor(begin) - (self.clock.model_time(begin) + self.pattern_start) % self.step + self.step
        return list(range(first, math.ceil(end), self.step))


@dataclass(frozen=True)
class Period:
    """A price that holds for some hours of some days."""

    window: DailyWindow
    price: float
    days: frozenset[str] | None = None  # kinds of day; None is every day
    season: tuple[tuple[int, int], tuple[int, int]] = ((1, 1), (12, 31))  # first and last (month, day)

    def applies_on(self, day: date, kind: str) -> bool:
        (first, last), today = self.season, (day.month, day.day)
        in_season = first <= today <= last if first <= last else not last < today < first
        return in_season and (self.days is None or kind in self.days)


@dataclass(frozen=True)
class PeriodTariff:
    """Prices by periods of the local clock and calendar. The first period that matches wins, or else `base`."""

    base: float
    periods: tuple[Period, ...]
    clock: ModelClock
    holidays: Holidays = field(default_factory=Holidays)

    def price(self, moment: float) -> float:
        if not self.periods:
            return self.base
        local = self.clock.local(moment)
        day, time_of_day = local.date(), local.hour * HOUR + local.minute * 60 + local.second
        kind = self.holidays.kind_of(day)
        for period in self.periods:
            if period.window.covers(time_of_day) and period.applies_on(day, kind):
                return period.price
        return self.base

    def changes(self, begin: float, end: float) -> list[float]:
        edges = (edge for period in self.periods for edge in (period.window.begin, period.window.end))
        step = math.gcd(QUARTER_HOUR, *edges)
        return [moment for moment in grid(begin, end, step) if self.price(moment) != self.price(moment - 1)]


@dataclass(frozen=True)
class SeriesTariff:
    """Prices from a file. In its gaps `fallback` holds, or else the price at that clock time on its nearest day."""

    source: str
    begins: tuple[float, ...] = field(hash=False, repr=False)  # rising; too long to hash at every look-up
    ends: tuple[float, ...] = field(hash=False, repr=False)
    prices: tuple[float, ...] = field(hash=False, repr=False)
    clock: ModelClock
    fallback: Tariff | None = None
    published: int | None = None  # the time of day from which the next day's prices are known

    def covers(self, moment: float) -> bool:
        row = bisect_right(self.begins, moment) - 1
        return row >= 0 and moment < self.ends[row]

    def price(self, moment: float) -> float:
        if not self.covers(moment):
            if self.fallback:
                return self.fallback.price(moment)
            moment = self._on_nearest_day(moment)
        return self.prices[max(bisect_right(self.begins, moment) - 1, 0)]

    def changes(self, begin: float, end: float) -> list[float]:
        rows = slice(max(bisect_right(self.begins, begin) - 1, 0), bisect_left(self.begins, end))
        edges = {*self.begins[rows], *self.ends[rows]}
        if self.fallback:
            edges.update(self.fallback.changes(begin, end))
        else:
            step = math.gcd(QUARTER_HOUR, round(self.ends[-1] - self.begins[-1]))
            edges.update(grid(begin, end, max(step, 60)))
        return sorted(edge for edge in edges if begin < edge < end and self.price(edge) != self.price(edge - 1))

    def gap_note(self, moment: float) -> str:
        instead = "the site file's own figures are used" if self.fallback else "its nearest day is repeated"
        return f"{self.source} has nothing for {self.clock.local(moment):%a %d %b %H:%M}; in its gaps {instead}."

    def _on_nearest_day(self, moment: float) -> float:
        row = bisect_right(self.begins, moment) - 1
        days = math.ceil((self.begins[0] - moment) / DAY) if row < 0 else -1 - int((moment - self.ends[row]) // DAY)
        onward = 1 if row < 0 else -1
        # Days are counted on the local clock, so beside a clock change the nearest is one more or one fewer.
        tries = [(self.clock.local(moment) + timedelta(days=days + k * onward)).timestamp() for k in (-1, 0, 1)]
        return next(filter(self.covers, tries), moment)


def grid(begin: float, end: float, step: int) -> range:
    return range(math.floor(begin / step) * step + step, math.ceil(end), step)
