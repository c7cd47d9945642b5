"""Tell our own beats, however late they show in the tag, from another controller's."""

import math
import random
from collections import deque

_LARGEST_BEAT = 32_767  # also for wider tags, since a gateway may pass them on to an Int16
_RECENT_BEATS = 20


class Heartbeat:
    """A gateway may answer from its cache, and a beat that timed out may have landed. Times are monotonic."""

    def __init__(self, patience: float) -> None:
        self.lost = False  # the server takes our beats, yet for `patience` none has shown
        self._patience = patience
        self._count = random.randrange(_LARGEST_BEAT)  # so that two controllers do not beat alike
        self._ours: list[float] = []  # what the tag last read, then each beat sent since
        self._recent: deque[float] = deque(maxlen=_RECENT_BEATS)
        self._expected = math.nan
        self._unseen_since = math.inf

    def next(self, largest: float) -> int:
        """Only a Boolean ever beats 0, which otherwise marks a PLC that has restarted."""
        self._count = _after(self._count, largest)
        if self._ours[:1] == [self._count]:
            self._count = _after(self._count, largest)
        if self._count not in self._ours:
            self._ours.append(self._count)
        self._recent.append(self._count)
        return self._count

    def change_server(self) -> None:
        """The other server of a pair has a cache of its own, which may be some beats behind."""
        self._ours = [*dict.fromkeys(beat for beat in self._recent if beat not in self._ours), *self._ours]
        self._unseen_since = math.inf

    def taken(self, beat: float, moment: float) -> None:
        self._expected, self._unseen_since = beat, min(self._unseen_since, moment)

    def see(self, value: float, moment: float) -> float:
        """Our last beat that the server took, unless someone else has written the tag since."""
        if value not in self._ours:
            self._ours, self._expected = [value], value
        older = self._ours.index(value)
        del self._ours[:older]
        if older or value == self._expected:
            self._unseen_since = math.inf
        self.lost = moment - self._unseen_since > self._patience
        return self._expected


def _after(beat: int, largest: float) -> int:
    top = int(min(largest, _LARGEST_BEAT))
    return (beat + 1) % 2 if top == 1 else beat % top + 1
