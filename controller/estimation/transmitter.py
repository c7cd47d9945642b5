"""When a level transmitter last said something new, and how noisy it is.

Levels are shares of the tank's height, and times monotonic.
"""

import math
from collections import deque
from statistics import median

from controller.ports import SAMPLE_EVERY
from optimizer.system.clock import HOUR

NOISE = 0.005  # the least that a reading is taken to have: ripple, and the transmitter's own error
_KINKS = 60  # that the noise is judged by, which gives it to a sixth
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
        self._change = math.nan  # the last, if it came soon after the one before
        self._kinks = deque[float](maxlen=_KINKS)  # differences between such changes

    @property
    def noise(self) -> float:
        """A level moves steadily from one switch to the next, so most kinks in its readings are noise."""
        sigmas_in_a_kink = 0.6745 * math.sqrt(6)  # the median size of a second difference of Gaussian noise
        return max(NOISE, median(self._kinks or [0.0]) / sigmas_in_a_kink)

    def see(self, reading: float, moment: float) -> None:
        self.read_at = moment
        if reading == self.reading:
            return
        self.gaps.append(min(moment - self.changed_at, _SLOWEST_REPORT))
        change = reading - self.reading if self.gaps[-1] <= SAMPLE_EVERY else math.nan
        if math.isfinite(kink := abs(change - self._change)):
            self._kinks.append(kink)
        self._change = change
        self._creep = max(self._creep, 0) + 1 if reading > self.reading else min(self._creep, 0) - 1
        self.reading, self.changed_at = reading, moment
        if not abs(reading - self._moved_to) <= _FLICKER or abs(self._creep) >= _CREEPING:
            self._moved_to, self.moved_at, self._creep, self.is_news = reading, moment, 0, True

    def overdue(self, at_least: float, since: float | None = None) -> bool:
        """Whether so long has passed since it last moved, or `since`, and longer than its telemetry explains."""
        by_telemetry = min(_REPORTS_MISSED * max(self.gaps), _SLOWEST_REPORT + at_least)
        return self.read_at - (self.moved_at if since is None else since) > max(at_least, by_telemetry)
