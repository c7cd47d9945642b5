"""Tell our own beats, however late they show in the tag, from another controller's."""

import math
import random
from collections import deque

_LARGEST_BEAT = 32_767  # also for wider tags, since a gateway may pass them on to an Int16
_RECENT_BEATS = 20


class Heartbeat:
    """Chooses each heartbeat value, and recognises our own values when the tag is read.

    They can show late: a gateway may answer from its cache, and a write that timed out may still have arrived. Moments
    are on a monotonic clock.
    """

    def __init__(self, patience: float) -> None:
        self.lost = False  # the server accepts our beats, yet none has been read back for `patience` seconds
        self._patience = patience
        self._count = random.randrange(_LARGEST_BEAT)  # so that two controllers do not beat alike
        self._ours: list[float] = []  # what the tag last read, then each beat sent since
        self._recent: deque[float] = deque(maxlen=_RECENT_BEATS)
        self._expected = math.nan
        self._unseen_since = math.inf

    def next(self, largest: float) -> int:
        """Return the next value to write. It is 0 only for a Boolean tag, since otherwise 0 marks a restarted PLC."""
        self._count = _after(self._count, largest)
        if self._ours[:1] == [self._count]:
            self._count = _after(self._count, largest)
        if self._count not in self._ours:
            self._ours.append(self._count)
        self._recent.append(self._count)
        return self._count

    def change_server(self) -> None:
        """Accept recent beats again, since the other server of a pair has its own cache, which may be behind."""
        self._ours = [*dict.fromkeys(beat for beat in self._recent if beat not in self._ours), *self._ours]
        self._unseen_since = math.inf

    def taken(self, beat: float, moment: float) -> None:
        """Note that the server has accepted a write of this beat."""
        self._expected, self._unseen_since = beat, min(self._unseen_since, moment)

    def see(self, value: float, moment: float) -> float:
        """Take a reading of the tag. Returns our last accepted beat, or the value read if someone else wrote it."""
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
