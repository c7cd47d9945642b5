"""Which readings can be trusted. Times here are monotonic."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from controller.configuration import Configuration
from controller.ports import Reading, Readings
from controller.sensing.levels import LevelCheck, Trend
from controller.sensing.trust import StationTrust

COUNTER = "counter"


@dataclass(frozen=True)
class TrustedReadings:
    """The trusted part of one poll."""

    levels: Mapping[str, float]
    running: Mapping[str, bool]
    available: Mapping[str, bool]
    setpoints: Mapping[str, float]
    flows: Mapping[str, float]
    faults: Mapping[str, str]  # a sentence for each subject; a faulty meter is only left out
    live: bool = True  # False: the PLC's counter does not vouch for any of it
    speeds: Mapping[str, float] = field(default_factory=dict)
    power_kw: Mapping[str, float] = field(default_factory=dict)
    pressures: Mapping[str, float] = field(default_factory=dict)
    plain_levels: Mapping[str, float] = field(default_factory=dict)  # as read, whatever the model makes of them
    unread: Mapping[tuple[str, str], str] = field(default_factory=dict)  # why any of those three is left out


class ReadingChecks:
    """The site's readings count as trusted, or settled, while those of any station with a pump are."""

    def __init__(self, config: Configuration, moment: float) -> None:
        self._config, system, settings = config, config.system, config.settings
        self.tanks = {name: LevelCheck(tank, 2 * settings.stale_after) for name, tank in system.network.tanks.items()}
        self.stations = {station.name: StationTrust(config, station, moment) for station in config.stations}
        self.live = self.ever_trusted = False
        self._working = [self.stations[one.name] for one in config.stations if one.links or not system.scheduled]
        self._scheduled = set(system.scheduled)
        self._counted_at = moment
        self._counter: float | None = None
        self._counter_moves = False

    @property
    def trusted(self) -> bool:
        return any(trust.trusted for trust in self._working)

    @property
    def settled(self) -> bool:
        return any(trust.settled for trust in self._working)

    def stale(self, moment: float) -> bool:
        return all(trust.stale(moment) for trust in self._working)

    def has_settled(self, subject: str) -> bool:
        """Whether every station that needs this tank's or link's readings has had a few good polls."""
        return self.settled and all(trust.settled for trust in self.stations.values() if subject in trust.subjects)

    def miss(self) -> None:
        """A poll in which nothing can be trusted."""
        self.live = False
        for trust in self.stations.values():
            trust.miss()

    def check(
        self,
        readings: Readings,
        moment: float,
        trends: Mapping[str, Trend],
        booked_out: Collection[str] = (),
        shut_off: Collection[str] = (),
    ) -> TrustedReadings:
        """A tank that is `booked_out` is not held against the model, and need not be read once it is `shut_off`."""
        if readings.counter is not None:
            fault = self._counter_fault(readings.counter, moment)
            if fault or not self._counter_moves:  # the data is not proven live until it has been seen to change
                self.miss()
                frozen = {COUNTER: f"No reading is trusted: the PLC's counter {fault}."} if fault else {}
                return TrustedReadings({}, {}, {}, {}, {}, frozen, live=False)
        levels, plain_levels, faults = {}, {}, {}
        for name, reading in readings.levels.items():
            check = self.tanks[name]
            if not (fault := _fault(reading) or check.out_of_range(reading.value)):
                plain_levels[name] = reading.value
            if name in shut_off or (name in booked_out and not fault):
                check.reset()  # it comes back at whatever level it was refilled to
            elif fault := fault or check.fault(reading.value, moment, trends.get(name)):
                faults[name] = f"The level of tank {name} is not trusted: {fault}."
                if check.stuck and readings.counter is None:
                    faults[name] += " If no other value moves either, the PLC has stopped."
            elif check.level is not None:
                levels[name] = check.level
        running = self._flags(readings.running, "running", faults)
        available = self._flags(readings.available, "available", faults)
        for trust in self.stations.values():
            if trust.subjects.isdisjoint(faults):
                trust.count_good(moment)
            else:
                trust.miss()
        self.live, self.ever_trusted = True, self.ever_trusted or self.trusted
        measured = {"speed": readings.speeds, "power": readings.power_kw, "pressure": readings.pressures}
        return TrustedReadings(
            levels,
            running,
            available,
            _sound(readings.setpoints),
            _sound(readings.flows),
            faults,
            speeds=_sound(readings.speeds),
            power_kw=_sound(readings.power_kw),
            pressures=_sound(readings.pressures),
            plain_levels=plain_levels,
            unread={
                (name, what): why for what, of in measured.items() for name, one in of.items() if (why := _fault(one))
            },
        )

    def dump(self) -> Any:
        return {"surplus": {name: check.surplus for name, check in self.tanks.items() if check.surplus}}

    def restore(self, data: Any) -> None:
        for name, check in self.tanks.items():
            check.surplus = data["surplus"].get(name, 0.0)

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
        if moment - self._counted_at < max(1.5 * self._config.settings.poll, self._config.settings.stale_after / 2):
            return None
        for trust in self.stations.values():
            trust.doubt_since(self._counted_at)  # what we have read since then was already old
        return "has stopped"


def _fault(reading: Reading) -> str | None:
    return reading.fault or (None if math.isfinite(reading.value) else "it is not a number")


def _sound(readings: Mapping[str, Reading]) -> dict[str, float]:
    return {name: reading.value for name, reading in readings.items() if not _fault(reading)}
