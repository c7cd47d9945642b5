"""Which readings can be trusted. Times here are monotonic."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from controller.ports import Reading, Readings
from controller.settings import Settings
from optimizer.network import Tank
from optimizer.system import System

SETTLE_POLLS = 3
COUNTER = "counter"
# Shares of a tank's range:
_FAR_OUTSIDE = 0.2  # nearer than this is an ordinary mismatch between the transmitter and the model
_RIPPLE = 0.1  # waves, and the surge when a pump starts
_FASTEST_PER_SECOND = 1 / 900  # no service reservoir fills or empties in under a quarter of an hour
_UNNOTICED = 0.05  # a live transmitter shows a movement of this size
_NEARLY_FULL = 0.9  # above this, an altitude valve may really hold the level still
_STILL_SECONDS = 1200.0


class LevelCheck:
    """One tank's transmitter."""

    def __init__(self, tank: Tank, believe_after: float) -> None:
        self.level: float | None = None  # the last trusted one
        self._tank, self._range = tank, tank.top - tank.bottom
        self._believe_after = believe_after
        self._trusted_at = self._read_at = self._moved_at = self._steady_since = 0.0
        self._raw = math.nan
        self._missed = 0.0  # how far the level should have moved since the reading last changed

    def fault(self, reading: Reading, moment: float, expected_rate: float) -> str | None:
        tank, value = self._tank, reading.value
        if fault := _fault(reading):
            return fault
        if not tank.bottom - _FAR_OUTSIDE * self._range <= value <= tank.top + _FAR_OUTSIDE * self._range:
            return f"{value:g} is far outside the tank's {tank.bottom:g} to {tank.top:g}"
        self._follow(value, moment, expected_rate)
        if abs(self._missed) > _UNNOTICED * self._range and moment - self._moved_at > _STILL_SECONDS:
            return f"it is stuck at {value:g} while the tank should be {'filling' if self._missed > 0 else 'draining'}"
        level = tank.clamp(value)
        # A new level that holds is a transmitter that was recalibrated, or has come back from a fault.
        held = moment - self._steady_since >= self._believe_after
        if self.level is not None and not held and not self._possible(level - self.level, moment - self._trusted_at):
            return f"it jumped from {self.level:g} to {value:g}"
        self.level, self._trusted_at = level, moment
        return None

    def _follow(self, value: float, moment: float, expected_rate: float) -> None:
        if not self._possible(value - self._raw, moment - self._read_at):
            self._steady_since = moment
        share = (value - self._tank.bottom) / max(self._range, 1e-9)
        if value != self._raw:
            self._missed, self._moved_at = 0.0, moment
        elif share < _NEARLY_FULL if expected_rate > 0 else share > 0.01:
            self._missed += expected_rate * (moment - self._read_at)
        self._raw, self._read_at = value, moment

    def _possible(self, change: float, seconds: float) -> bool:
        return abs(change) <= self._range * (_RIPPLE + _FASTEST_PER_SECOND * seconds)


@dataclass(frozen=True)
class Checked:
    """The trusted part of one poll."""

    levels: Mapping[str, float]
    running: Mapping[str, bool]
    available: Mapping[str, bool]
    setpoints: Mapping[str, float]
    flows: Mapping[str, float]
    faults: Mapping[str, str]  # a sentence for each subject; a faulty meter is only left out
    live: bool = True  # False: the PLC's counter does not vouch for any of it


class ReadingChecks:
    def __init__(self, system: System, settings: Settings, moment: float) -> None:
        self.settings = settings
        self.tanks = {name: LevelCheck(tank, 2 * settings.stale_after) for name, tank in system.network.tanks.items()}
        self.live = self.trusted = self.settled = self.ever_trusted = False
        self._scheduled = set(system.scheduled)
        self._good_at = self._counted_at = moment
        self._good_since, self._good_polls = moment, 0
        self._counter: float | None = None
        self._counter_moves = False

    def stale(self, moment: float) -> bool:
        return not self.trusted and moment - self._good_at >= self.settings.stale_after

    def miss(self) -> None:
        """A poll that cannot be trusted."""
        self.live = self.trusted = self.settled = False
        self._good_polls = 0

    def check(self, readings: Readings, moment: float, expected_rates: Mapping[str, float]) -> Checked:
        if readings.counter is not None:
            fault = self._counter_fault(readings.counter, moment)
            if fault or not self._counter_moves:  # the data is not proven live until it has been seen to change
                self.miss()
                frozen = {COUNTER: f"No reading is trusted: the PLC's counter {fault}."} if fault else {}
                return Checked({}, {}, {}, {}, {}, frozen, live=False)
        levels, faults = {}, {}
        for name, reading in readings.levels.items():
            check = self.tanks[name]
            if fault := check.fault(reading, moment, expected_rates.get(name, 0.0)):
                faults[name] = f"The level of tank {name} is not trusted: {fault}."
            elif check.level is not None:
                levels[name] = check.level
        running = self._flags(readings.running, "running", faults)
        available = self._flags(readings.available, "available", faults)
        if faults:
            self.miss()
        else:
            self._count_good(moment)
        self.live = True
        return Checked(levels, running, available, _sound(readings.setpoints), _sound(readings.flows), faults)

    def _flags(self, readings: Mapping[str, Reading], word: str, faults: dict[str, str]) -> dict[str, bool]:
        flags = {}
        for link, reading in readings.items():
            if not (fault := _fault(reading)):
                flags[link] = reading.value != 0
            elif link in self._scheduled:
                faults[link] = f"The {word} signal of {link} is not trusted: {fault}."
        return flags

    def _counter_fault(self, counter: Reading, moment: float) -> str | None:
        if fault := _fault(counter):
            return f"cannot be read ({fault})"
        if counter.value != self._counter:
            self._counter_moves = self._counter is not None
            self._counter, self._counted_at = counter.value, moment
        if moment - self._counted_at < max(1.5 * self.settings.poll, self.settings.stale_after / 2):
            return None
        self._good_at = min(self._good_at, self._counted_at)  # what we have read since then was already old
        return "has stopped"

    def _count_good(self, moment: float) -> None:
        if not self._good_polls:
            self._good_since = moment
        self._good_polls += 1
        self._good_at, self.trusted, self.ever_trusted = moment, True, True
        # Polls may come early, so time must have passed too.
        waited = moment - self._good_since >= (SETTLE_POLLS - 1.5) * self.settings.poll
        self.settled = waited and self._good_polls >= SETTLE_POLLS


def _fault(reading: Reading) -> str | None:
    return reading.fault or (None if math.isfinite(reading.value) else "it is not a number")


def _sound(readings: Mapping[str, Reading]) -> dict[str, float]:
    return {name: reading.value for name, reading in readings.items() if not _fault(reading)}
