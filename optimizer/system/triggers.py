"""Tank levels at which a PLC starts and stops its pumps by itself, for each tariff period."""

from collections.abc import Mapping
from dataclasses import dataclass

from optimizer.system.clock import DailyWindow


@dataclass(frozen=True)
class TriggerLevels:
    """The pair of trigger levels of one pump in one period."""

    on: float  # start below this level
    off: float  # stop above this one


@dataclass(frozen=True)
class PumpTrigger:
    """The tank that one pump follows, and its trigger levels."""

    tank: str
    levels: tuple[TriggerLevels, ...]  # one pair for each period


@dataclass(frozen=True)
class TriggerSet:
    """The trigger levels of all pumps, and the periods of the day for which they hold."""

    periods: tuple[DailyWindow, ...]  # in order of their beginning after local midnight; together, the whole day
    pumps: Mapping[str, PumpTrigger]

    def period(self, time_of_day: int) -> int:
        return next(index for index, window in enumerate(self.periods) if window.covers(time_of_day))
