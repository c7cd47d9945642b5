"""Where a level is heading, from its own readings alone. Times here are monotonic."""

from collections import deque

_WINDOW = 300.0  # a rate is measured over so long, so that waves and surges do not count
_OVERDUE = 1.5  # a reading that has stood for so many of its usual gaps is not late: the level is still


class LevelTrend:
    """Telemetry may report seldom, or only on a change, so the trend is drawn through the changes of the reading."""

    def __init__(self, level: float, moment: float) -> None:
        self.gap = 0.0  # between the last two changes
        self._changes = deque([(moment, level)])
        self._moment = moment

    @property
    def level(self) -> float:
        return self._changes[-1][1]

    @property
    def rate(self) -> float:
        """How fast the level rises, for each second."""
        (first_at, first), (last_at, last) = self._changes[0], self._changes[-1]
        if self._moment - last_at > max(_OVERDUE * self.gap, _WINDOW):
            return 0.0
        return (last - first) / max(last_at - first_at, _WINDOW)

    def see(self, level: float, moment: float) -> None:
        self._moment, changes = moment, self._changes
        if level != self.level:
            self.gap = moment - changes[-1][0]
            changes.append((moment, level))
            while moment - changes[1][0] >= _WINDOW:
                changes.popleft()

    def level_in(self, seconds: float) -> float:
        """The level so long from now, if it goes on as it does."""
        age = min(self._moment - self._changes[-1][0], self.gap)
        return self.level + self.rate * (age + seconds)
