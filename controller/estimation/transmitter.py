"""When a level transmitter last said something new. Levels are shares of the tank's height, and times monotonic."""

import math
from collections import deque

from optimizer.system.clock import HOUR

_FLICKER = 0.002  # a reading that stays within this has not moved, whatever its last digits do
_CREEPING = 8  # so many changes in one direction are a level that moves, however slowly; flicker goes to and fro
_SLOWEST_REPORT = HOUR
_REPORTS_MISSED = 2.2


class Transmitter:
    """A reading that stands still is no evidence: the telemetry may be slow, or the transmitter stuck."""

    def __init__(self) -> None:
        self.reading = self._moved_to = math.nan
        self.read_at = self.changed_at = self.moved_at = -math.inf
        self.is_news = False  # it has moved since the filter last took it
        self._creep = 0  # changes in a row in one direction, negative if downwards
        self.gaps = deque([float(_SLOWEST_REPORT)], 3)  # between changes of the reading

    def see(self, reading: float, moment: float) -> None:
        self.read_at = moment
        if reading == self.reading:
            return
        self.gaps.append(min(moment - self.changed_at, _SLOWEST_REPORT))
        self._creep = max(self._creep, 0) + 1 if reading > self.reading else min(self._creep, 0) - 1
        self.reading, self.changed_at = reading, moment
        if not abs(reading - self._moved_to) <= _FLICKER or abs(self._creep) >= _CREEPING:
            self._moved_to, self.moved_at, self._creep, self.is_news = reading, moment, 0, True

    def overdue(self, at_least: float, since: float | None = None) -> bool:
        """Whether so long has passed since it last moved, or `since`, and longer than its telemetry explains."""
        by_telemetry = min(_REPORTS_MISSED * max(self.gaps), _SLOWEST_REPORT + at_least)
        return self.read_at - (self.moved_at if since is None else since) > max(at_least, by_telemetry)
