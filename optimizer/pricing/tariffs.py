"""Prices for each kWh, over time."""

import math
from dataclasses import dataclass
from typing import Protocol

from optimizer.modeltime import DailyWindow, ModelClock


class Tariff(Protocol):
    """Implementations are frozen dataclasses, so that they can be compared, hashed and pickled."""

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
    window: DailyWindow
    price: float


@dataclass(frozen=True)
class PeriodTariff:
    """Periods of the local day. The first that matches wins."""

    base: float
    periods: tuple[Period, ...]
    clock: ModelClock

    def price(self, moment: float) -> float:
        time_of_day = self.clock.time_of_day(moment)
        return next((period.price for period in self.periods if period.window.covers(time_of_day)), self.base)

    def changes(self, begin: float, end: float) -> list[float]:
        edges = {edge for period in self.periods for edge in (period.window.begin, period.window.end)}
        minutes = range(math.floor(begin / 60) * 60 + 60, math.ceil(end), 60)
        return [moment for moment in minutes if self.clock.time_of_day(moment) in edges]
