"""Levels below its max at which a tank has been seen to stop filling."""

from collections.abc import Mapping
from dataclasses import dataclass

from optimizer.system.clock import DAY


@dataclass(frozen=True)
class Sighting:
    level: float
    at: float
    repeated: bool


class Ceilings:
    """Plans stay below a ceiling, so they would never show it to be false.

    A trip or a reading that stood still may have passed for one, so it lapses after a day unless it is met twice.
    """

    def __init__(self, slack: Mapping[str, float]) -> None:
        """`slack` is, for each tank, how far two levels may differ and be the same."""
        self.levels: dict[str, float] = {}  # those in force
        self.sightings: dict[str, Sighting] = {}  # the last of each tank, in force or lapsed
        self._slack, self._now = slack, 0.0

    def take_up(self, sightings: Mapping[str, Sighting]) -> None:
        self.sightings |= {name: one for name, one in sightings.items() if name in self._slack}
        self.levels |= {name: one.level for name, one in self.sightings.items()}

    def review(self, levels: Mapping[str, float], now: float) -> None:
        """At each poll, with the levels that are read."""
        self._now = now
        for name, sighting in list(self.sightings.items()):
            if levels.get(name, sighting.level) > sighting.level + self._slack[name]:
                self.forget(name)
            elif abs(now - sighting.at) >= DAY and not sighting.repeated:
                self.levels.pop(name, None)

    def note(self, name: str, level: float) -> None:
        last = self.sightings.get(name)
        repeated = last is not None and abs(level - last.level) <= self._slack[name]
        self.levels[name], self.sightings[name] = level, Sighting(level, self._now, repeated)

    def forget(self, name: str) -> bool:
        """False if the tank has none."""
        self.sightings.pop(name, None)
        return self.levels.pop(name, None) is not None
