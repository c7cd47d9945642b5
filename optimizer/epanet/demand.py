"""Put a demand forecast into a project, by giving each zone its own copies of the demand patterns."""

from collections.abc import Mapping

import numpy as np

from optimizer.epanet.toolkit import Project
from optimizer.system import codes as en
from optimizer.system.clock import ModelClock
from optimizer.system.network import Network
from optimizer.system.situation import DemandForecast

_SAMPLES = 4  # the forecast is averaged over this many moments in each pattern step


class ZonePatterns:
    """The demand patterns of one project, scaled zone by zone to follow a forecast."""

    def __init__(self, project: Project, network: Network, clock: ModelClock) -> None:
        self._project = project
        self._network, self._clock = network, clock
        self._zones: Mapping[str, tuple[str, ...]] = {}
        self._own: dict[tuple[int, int], int] = {}  # (node, demand category): the model's pattern
        self._copies: dict[tuple[str, int], tuple[int, tuple[float, ...]]] = {}  # (zone, pattern): index, values

    def apply(self, forecast: DemandForecast | None, now: float, model_time: int, seconds: int) -> None:
        """Make the forecast hold for so many seconds from `now`, which is `model_time` in the project."""
        zones = forecast.zones if forecast else {}
        if zones != self._zones:
            self._rezone(zones)
        if forecast is None:
            return
        step, offset = self._network.pattern_step, model_time + self._network.pattern_start
        periods = range(offset // step, (offset + seconds) // step + 1)
        samples = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        factors = {
            zone: [np.mean([forecast.factor(zone, now - offset + (k + s) * step) for s in samples]) for k in periods]
            for zone in zones
        }
        # Where the clock starts the model's cycle afresh, a pattern that is not whole days does so too.
        middles = (self._clock.model_time(now - offset + (period + 0.5) * step) for period in periods)
        places = [(middle + self._network.pattern_start) // step for middle in middles]
        for (zone, _), (index, own) in self._copies.items():
            if zone in zones:
                values = [0.0] * len(periods)
                for period, place, factor in zip(periods, places, factors[zone], strict=True):
                    # EPANET wraps round to a pattern's beginning when it reaches the end.
                    values[period % len(periods)] = own[place % len(own)] * float(factor)
                self._project.set_pattern(index, values)

    def hold(self, zones: Mapping[str, tuple[str, ...]], factors: Mapping[str, float], model_time: int) -> None:
        """Make each zone draw this multiple of its demand at one model time, whatever the project's clock says."""
        if zones != self._zones:
            self._rezone(zones)
        period = (model_time + self._network.pattern_start) // self._network.pattern_step
        for (zone, _), (index, own) in self._copies.items():
            self._project.set_pattern(index, [own[period % len(own)] * factors[zone]])

    def _rezone(self, zones: Mapping[str, tuple[str, ...]]) -> None:
        """Give all demands their own patterns back, and then point those in these zones at the copies."""
        project = self._project
        for (node, category), pattern in self._own.items():
            project.call("setdemandpattern", node, category, pattern)
        default = int(project.real("getoption", en.DEMANDPATTERN))
        for zone, junctions in zones.items():
            for node in (self._network.nodes[junction] for junction in junctions):
                for category in range(1, project.integer("getnumdemands", node) + 1):
                    if project.real("getbasedemand", node, category) > 0:
                        pattern = self._own[node, category] = project.integer("getdemandpattern", node, category)
                        project.call("setdemandpattern", node, category, self._copy(zone, pattern or default))
        self._zones = dict(zones)

    def _copy(self, zone: str, pattern: int) -> int:
        if (zone, pattern) not in self._copies:
            self._project.call("addpattern", f"pumpd-zone-{len(self._copies)}")
            self._copies[zone, pattern] = self._project.indices(en.PATCOUNT)[-1], self._project.pattern(pattern)
        return self._copies[zone, pattern][0]
