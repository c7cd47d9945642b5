"""A market's prices as they are known at some moment: those that are published, and a forecast of the rest."""

import functools
import statistics
from bisect import bisect_left
from collections import defaultdict
from dataclasses import dataclass, field, replace
from datetime import date

from optimizer.system.clock import DAY
from optimizer.system.pricing.calendar import HOLIDAY, WEEKDAYS, Holidays
from optimizer.system.pricing.tariffs import QUARTER_HOUR, SeriesTariff, Tariff, grid

_HISTORY = 28 * DAY
_PERSISTENCE = 0.7  # this share of a day's departure from the usual prices is still there on the next
_DAYS_OFF = (*WEEKDAYS[5:], HOLIDAY)


@dataclass(frozen=True)
class ForecastTariff:
    """The `known` prices, and after them those of similar days, moved towards the level of the last known day."""

    known: SeriesTariff
    holidays: Holidays
    working_day: tuple[float, ...] = field(repr=False)  # the usual price in each quarter of an hour
    day_off: tuple[float, ...] = field(repr=False)
    departure: float = 0.0  # of the last known day's mean from the usual

    def price(self, moment: float) -> float:
        clock, end = self.known.clock, self.known.ends[-1]
        if moment < end:
            return self.known.price(moment)
        days_ahead = (clock.local(moment).date() - clock.local(end - 1).date()).days
        return self.usual(moment) + self.departure * _PERSISTENCE**days_ahead

    def usual(self, moment: float) -> float:
        clock = self.known.clock
        prices = self.day_off if _is_off(self.holidays, clock.local(moment).date()) else self.working_day
        return prices[clock.time_of_day(moment) // QUARTER_HOUR]

    def changes(self, begin: float, end: float) -> list[float]:
        last = self.known.ends[-1]
        edges = [edge for edge in (last, *grid(max(begin, last), end, QUARTER_HOUR)) if begin < edge < end]
        forecast = [edge for edge in edges if self.price(edge) != self.price(edge - 1)]
        return [*self.known.changes(begin, min(end, last)), *forecast]


def known_at(tariff: Tariff, now: float, holidays: Holidays) -> Tariff:
    """The tariff without the prices that are not yet published. It is the same from one publication to the next.

    A file that has run out is left to its own fallback, of which the operator is told.
    """
    if not isinstance(tariff, SeriesTariff) or tariff.published is None or now >= tariff.ends[-1]:
        return tariff
    until = tariff.clock.day(now)[1]
    if tariff.clock.time_of_day(now) >= tariff.published:
        until = tariff.clock.day(until)[1]
    if until <= tariff.begins[0]:
        return tariff.fallback or tariff
    return _forecast(tariff, until, holidays)


@functools.lru_cache(maxsize=16)
def _forecast(tariff: SeriesTariff, until: float, holidays: Holidays) -> ForecastTariff:
    known, clock = _last_weeks(tariff, until), tariff.clock
    end = known.ends[-1]
    moments: list[float] = [*filter(known.covers, grid(end - _HISTORY - 1, end, QUARTER_HOUR))] or [known.begins[-1]]
    seen: dict[tuple[bool, int], list[float]] = defaultdict(list)
    for moment in moments:
        off = _is_off(holidays, clock.local(moment).date())
        seen[off, clock.time_of_day(moment) // QUARTER_HOUR].append(known.price(moment))

    def usual_day(off: bool) -> tuple[float, ...]:
        """A short file may have no day of this kind, or not even a whole day."""
        quarters = range(DAY // QUARTER_HOUR)
        return tuple(statistics.fmean(seen[off, k] or seen[not off, k] or known.prices) for k in quarters)

    forecast = ForecastTariff(known, holidays, usual_day(False), usual_day(True))
    last_day = moments[-DAY // QUARTER_HOUR :]
    departure = statistics.fmean(known.price(moment) - forecast.usual(moment) for moment in last_day)
    return replace(forecast, departure=departure)


def _last_weeks(tariff: SeriesTariff, until: float) -> SeriesTariff:
    last = bisect_left(tariff.begins, until)
    rows = slice(bisect_left(tariff.ends, min(tariff.ends[last - 1], until) - _HISTORY), last)
    return replace(tariff, begins=tariff.begins[rows], ends=tariff.ends[rows], prices=tariff.prices[rows])


def _is_off(holidays: Holidays, day: date) -> bool:
    return holidays.kind_of(day) in _DAYS_OFF
