"""For how long the readings that one station needs have been good, or bad. Times here are monotonic."""

import math
from collections.abc import Collection

from controller.configuration import Configuration, StationScope

SETTLE_POLLS = 3


class StationTrust:
    def __init__(self, config: Configuration, station: StationScope, moment: float) -> None:
        self.subjects = {*station.links, *station.tanks}
        self.trusted = self.settled = False
        self._config = config
        self._good_at, self._good_since, self._good_polls = moment, moment, 0

    def stale(self, moment: float) -> bool:
        return not self.trusted and moment - self._good_at >= self._config.settings.stale_after

    def miss(self, old_since: float = math.inf) -> None:
        self.trusted = self.settled = False
        self._good_at, self._good_polls = min(self._good_at, old_since), 0

    def count_good(self, moment: float) -> None:
        if not self._good_polls:
            self._good_since = moment
        self._good_polls += 1
        self._good_at, self.trusted = moment, True
        # Polls may come early, so time must have passed too.
        waited = moment - self._good_since >= (SETTLE_POLLS - 1.5) * self._config.settings.poll
        self.settled = waited and self._good_polls >= SETTLE_POLLS


class SiteTrust:
    """The site's readings count as trusted, or settled, while those of any station with a pump are."""

    def __init__(self, config: Configuration, moment: float) -> None:
        self.stations = {station.name: StationTrust(config, station, moment) for station in config.stations}
        self.live = self.ever_trusted = False
        self._working = [self.stations[one.name] for one in config.stations if one.links or not config.system.scheduled]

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

    def miss(self, old_since: float = math.inf) -> None:
        """A poll in which nothing can be trusted. What has been read since some moment may have been old already."""
        self.live = False
        for trust in self.stations.values():
            trust.miss(old_since)

    def count(self, faulty: Collection[str], moment: float) -> None:
        for trust in self.stations.values():
            if trust.subjects.isdisjoint(faulty):
                trust.count_good(moment)
            else:
                trust.miss()
        self.live, self.ever_trusted = True, self.ever_trusted or self.trusted
