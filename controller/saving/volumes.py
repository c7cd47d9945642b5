"""How much water has passed each link of a volume since local midnight."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from controller.configuration import Configuration
from controller.operator.journal import Journal
from controller.operator.status import AlarmCode, VolumeStatus
from controller.ports import SAMPLE_EVERY
from optimizer.system.clock import DAY
from optimizer.system.rules import TOLERANCE, Volume

_UNBROKEN = 900.0  # over a gap up to this long the last flow is taken to have gone on, and over a longer one the usual


@dataclass
class _Count:
    at: float
    usual_m3s: float  # the mean over about a day
    flow_m3s: float | None = None  # as last seen
    passed_m3: float = 0.0
    assumed_m3: float = 0.0


class DayVolumes:
    def __init__(self, config: Configuration, journal: Journal, now: float) -> None:
        self._config, self._journal = config, journal
        midnight, _ = config.system.clock.day(now)
        stored = journal.load("volumes", dict[str, _Count]) or {}
        self._counts = {
            link: stored.get(link) or _Count(midnight, _first_guess(volume) / DAY / len(volume.links))
            for volume in config.system.volumes
            for link in volume.links
        }

    def count(self, flows: Mapping[str, float], now: float) -> None:
        """Take the flows that are known now, in the model's unit."""
        for link, count in self._counts.items():
            if link in flows:
                self._counts[link] = self._carried_on(count, now)
                self._counts[link].flow_m3s = flows[link] * self._config.system.network.units.m3s_per_flow
                if now // SAMPLE_EVERY != count.at // SAMPLE_EVERY:
                    self.save()
        self._journal.alarms.set_all(AlarmCode.VOLUME_EXCEEDED, self._excesses(now))

    def save(self) -> None:
        if self._counts:
            self._journal.save("volumes", self._counts)

    def passed_m3(self, now: float) -> dict[str, float]:
        return {link: self._carried_on(count, now).passed_m3 for link, count in self._counts.items()}

    def status(self, now: float) -> dict[str, VolumeStatus]:
        passed, meters = self.passed_m3(now), self._config.settings.forecast.meters
        assumed = {link: self._carried_on(count, now).assumed_m3 for link, count in self._counts.items()}
        return {
            volume.name: VolumeStatus(
                passed_m3=volume.passed_m3(passed),
                assumed_m3=volume.passed_m3(assumed),
                min_m3=volume.min_m3 if math.isfinite(volume.min_m3) else None,
                max_m3=volume.max_m3 if math.isfinite(volume.max_m3) else None,
                metered=all(link in meters for link in volume.links),
            )
            for volume in self._config.system.volumes
        }

    def _excesses(self, now: float) -> dict[str, str]:
        """A sentence for each volume that is past its greatest."""
        excesses = {}
        for name, one in self.status(now).items():
            if one.max_m3 is not None and one.passed_m3 > one.max_m3 * (1 + TOLERANCE) + 1:
                said = f"Today {one.passed_m3:,.0f} m3 have passed {name}, against its max_m3 of {one.max_m3:,.0f}."
                if one.assumed_m3 >= 1:
                    said += f" Of that, {one.assumed_m3:,.0f} m3 are assumed, for time that was not seen."
                excesses[name] = said
        return excesses

    def _carried_on(self, count: _Count, now: float) -> _Count:
        """A clock that is set back over midnight leaves the count as it is, which errs towards the licence."""
        (midnight, _), gap = self._config.system.clock.day(now), max(now - count.at, 0.0)
        seen = count.flow_m3s if gap <= _UNBROKEN else None
        flow = count.usual_m3s if seen is None else seen
        today, m3 = count.at >= midnight, flow * min(gap, now - midnight)
        return _Count(
            at=now,
            usual_m3s=count.usual_m3s + (flow - count.usual_m3s) * gap / DAY,
            flow_m3s=count.flow_m3s,
            passed_m3=count.passed_m3 * today + m3,
            assumed_m3=count.assumed_m3 * today + m3 * (seen is None),
        )


def _first_guess(volume: Volume) -> float:
    """Before anything has been counted, the day so far is taken to have used its share of the limit."""
    return next((limit for limit in (volume.max_m3, volume.min_m3) if math.isfinite(limit)), 0.0)
