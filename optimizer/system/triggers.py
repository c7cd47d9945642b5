"""Level control: the tank levels at which a PLC starts and stops a pump by itself, for each period of the day."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from optimizer.system.clock import DAY, DailyWindow
from optimizer.system.limits import LinkLimits


class TriggerLevels(NamedTuple):
    """One period's pair of trigger levels. It holds until the next period begins."""

    begin: int  # a local time of day
    on: float  # start at or below this level
    off: float  # stop at or above this one


@dataclass(frozen=True)
class LevelControl:
    """How one pump or valve follows a tank. Between its trigger levels it stays as it is."""

    tank: str
    periods: tuple[TriggerLevels, ...]
    speed: float = 1.0  # at which a pump runs

    def at(self, time_of_day: int) -> TriggerLevels:
        """The levels of the period that began last."""
        return min(self.periods, key=lambda period: (time_of_day - period.begin) % DAY)


@dataclass(frozen=True)
class TriggerSet:
    """The level control of several pumps, whose periods are the same, in order from local midnight."""

    pumps: Mapping[str, LevelControl]

    @property
    def windows(self) -> list[DailyWindow]:
        """When each period begins and ends."""
        begins = [period.begin for period in next(iter(self.pumps.values())).periods]
        return [DailyWindow(begin, end) for begin, end in zip(begins, [*begins[1:], begins[0]], strict=True)]

    def period(self, time_of_day: int) -> int:
        return next(index for index, window in enumerate(self.windows) if window.covers(time_of_day))


def local_speed(limits: LinkLimits) -> float:
    """Under local control a pump runs at its rated speed, or as near to it as it may."""
    return min(max(1.0, limits.setting[0]), limits.setting[1])
