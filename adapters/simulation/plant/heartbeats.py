"""The watchdogs of the simulated plant's stations, as PumpdWatchdog in docs/plc.md."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

_BEATS_NEEDED = 3
_SHORTEST_GAP = 30.0
_POLLS_IN_A_GAP = 3


def longest_gap(poll: float) -> float:
    """How late a beat may be, in a PLC that is set up for a controller with this poll."""
    return max(_SHORTEST_GAP, _POLLS_IN_A_GAP * poll)


@dataclass
class _Watchdog:
    beats: int = 0  # timely ones in a row
    timely_until: float = -math.inf
    remote_until: float = -math.inf


class Heartbeats:
    """Each station's heartbeat tag, and until when its links obey their set-points."""

    def __init__(self, stations: Mapping[str, Sequence[str]]) -> None:
        self.values = dict.fromkeys(stations, 0.0)
        self._stations = stations
        self._watchdogs = {station: _Watchdog() for station in stations}

    def beat(self, station: str, now: int, gap: float, timeout: float) -> None:
        """Only a beat in a full run gives remote control, or prolongs it."""
        watchdog = self._watchdogs[station]
        watchdog.beats = watchdog.beats + 1 if now < watchdog.timely_until else 1
        watchdog.timely_until = now + gap
        if watchdog.beats >= _BEATS_NEEDED:
            watchdog.remote_until = now + math.ceil(timeout)

    def beating(self, now: int) -> list[str]:
        """The links of the stations at which a run of beats has begun, and has not broken off."""
        stations = (name for name, watchdog in self._watchdogs.items() if now < watchdog.timely_until)
        return [link for station in stations for link in self._stations[station]]

    def obeying(self, now: int) -> list[str]:
        stations = (name for name, watchdog in self._watchdogs.items() if now < watchdog.remote_until)
        return [link for station in stations for link in self._stations[station]]

    def next_lapse(self, now: int) -> float:
        return min((one.remote_until for one in self._watchdogs.values() if now < one.remote_until), default=math.inf)

    def drop(self, zero_tags: bool) -> None:
        self._watchdogs = {station: _Watchdog() for station in self._stations}
        if zero_tags:
            self.values = dict.fromkeys(self.values, 0.0)
