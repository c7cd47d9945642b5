"""How long each tank would last if every pump stopped now."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import islice

from controller.configuration import Configuration
from controller.estimation.estimator import Estimator
from optimizer.epanet.condition import with_areas
from optimizer.epanet.reserve import PowerCut, longest_cut
from optimizer.system.clock import HOUR

_FRESH, _STALE = 300.0, 900.0  # seconds: a younger answer is not worked out again, and an older one is not given
_LINKS_AT_ONCE = 50_000  # summed over the steps of one call, so that a large model never holds up a poll


class HoursOfSupply:
    """Worked out only when someone asks, and on a large model over several calls."""

    def __init__(self, config: Configuration, estimator: Estimator) -> None:
        self._config, self._estimator = config, estimator
        self._cut: tuple[Mapping[str, float], PowerCut] | None = None  # with the tanks' areas that it was made for
        self._steps: Iterator[dict[str, float]] | None = None
        self._latest: dict[str, float] = {}  # of the run that is under way
        self._begun = self._answered = -math.inf
        self._hours: dict[str, float] = {}

    def at(self, now: float, tanks_out: Collection[str]) -> dict[str, float]:
        """For each tank in service, up to `longest_cut`. It is empty until there is a recent answer."""
        system = self._config.system
        if abs(now - self._begun) >= (_STALE if self._steps else _FRESH):
            self._steps, self._begun = self._begin(now, tanks_out), now
        if self._steps:
            most = max(_LINKS_AT_ONCE // len(system.network.links), 1)
            taken = list(islice(self._steps, most))
            self._latest = taken[-1] if taken else self._latest
            if len(taken) < most:
                self._hours, self._answered, self._steps = self._latest, self._begun, None
        if abs(now - self._answered) > _STALE:
            return {}
        most_hours = longest_cut(system) / HOUR
        return {name: min(hours, most_hours) for name, hours in self._hours.items() if name not in tanks_out}

    def _begin(self, now: float, tanks_out: Collection[str]) -> Iterator[dict[str, float]]:
        system, estimate = self._config.system, self._estimator.estimate
        areas = estimate.corrections.area_shares
        if self._cut is None or self._cut[0] != areas:
            self._cut = areas, PowerCut(replace(system, network=with_areas(system.network, areas)))
        levels = {**estimate.levels, **{name: system.network.tanks[name].bottom for name in tanks_out}}
        return self._cut[1].draining(now, levels, self._estimator.demands.forecast(now), longest_cut(system))
