"""The measured pressures against their limits, now and at other speeds. They are in metres here."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from controller.configuration import Configuration
from controller.estimation.estimator import Estimator
from controller.estimation.model import Solution
from controller.estimation.unknowns import Kind, Unknown
from controller.estimation.zones import Zone
from controller.operator.journal import Journal
from controller.operator.status import AlarmCode
from optimizer.system.water_system import System

# A transmitter that reads high looks like low demand, and would have the pumps slowed until the taps ran dry. So only
# so much of its offset is believed, and unless the pumps are metered, no less than this share of the model's demand.
_MOST_BELIEVED_M, _LEAST_BELIEVED = 2.0, 0.8
_NUDGE = 0.02
_LOW_BY_M, _LOW_FOR = 0.3, 60.0


class Room(NamedTuple):
    above_min: float  # at the node with the least; minus infinity if the network cannot be balanced
    below_max: float


def pressure_limits(system: System, nodes: Collection[str]) -> dict[str, tuple[float, float]]:
    """The least and greatest pressure at those of these nodes that have a limit. A customer needs some in any case."""
    network = system.network
    limits = {node: (network.required_pressure, math.inf) for node in network.customers if node in nodes}
    for limit in system.pressures:
        for node in (node for node in limit.ids if node in nodes):
            low, high = limits.get(node, (-math.inf, math.inf))
            limits[node] = max(low, limit.min), min(high, limit.max)
    metres = network.units.metres_per_pressure
    return {node: (low * metres, high * metres) for node, (low, high) in limits.items()}


def floors_m(config: Configuration) -> dict[str, float]:
    """Of the sensors that have one."""
    limits = pressure_limits(config.system, config.boosters) if config.boosters else {}
    return {node: low for node, (low, _) in limits.items() if math.isfinite(low)}


def believed_offset(node: str, offsets: Mapping[str, float]) -> float:
    """How far above the model's a pressure is taken to be. `offsets` are those of the sensors in its zone."""
    return min(offsets[node], _MOST_BELIEVED_M) if node in offsets else min([0.0, *offsets.values()])


class PressureWatch:
    def __init__(self, config: Configuration, estimator: Estimator, journal: Journal) -> None:
        self._config, self._instruments, self._alarms = config, estimator.instruments, journal.alarms
        self._low_since: dict[str, float] = {}

    def watch(self, moment: float) -> dict[str, float]:
        """Raises the alarm for a low pressure, and returns how far each is above its minimum."""
        floors, pressures, words = floors_m(self._config), self._instruments.pressures_m, self._instruments.words
        above = {node: pressures[node] - floor for node, floor in floors.items() if node in pressures}
        self._low_since = {node: self._low_since.get(node, moment) for node, by in above.items() if by < -_LOW_BY_M}
        for node, by in above.items():
            if by >= 0:
                self._alarms.set(AlarmCode.PRESSURE_LOW, None, node)
            elif moment - self._low_since.get(node, moment) >= _LOW_FOR:
                message = f"The pressure at {node} is {words(pressures[node])}, below its min of {words(floors[node])}."
                self._alarms.set(AlarmCode.PRESSURE_LOW, message, node)
        return above


class Headroom:
    """How far inside its limits a closed zone would be at given speeds, and how sure that is."""

    def __init__(self, config: Configuration, estimator: Estimator, zone: Zone) -> None:
        network, nodes = config.system.network, zone.closed.nodes if zone.closed else frozenset()
        self._estimator, self._zone, self._network = estimator, zone, network
        self._offsets = {node: estimator.belief.value(Kind.OFFSET, node) for node in config.boosters if node in nodes}
        limits = pressure_limits(config.system, nodes)
        self._rows = [network.nodes[node] - 1 for node in limits]
        self._limits = np.array([np.subtract(limits[node], believed_offset(node, self._offsets)) for node in limits])
        self._factor = estimator.demands.factors()[zone.name]
        if not set(zone.feeders) <= set(config.settings.forecast.meters):
            self._factor = max(self._factor, _LEAST_BELIEVED)

    def room(self, speeds: Mapping[str, float]) -> Room:
        """With these of the zone's pumps running, and no others."""
        solution = self._solve(speeds, self._factor)
        return self._read(solution) if solution else Room(-math.inf, math.inf)

    def sigma(self, speeds: Mapping[str, float]) -> float:
        """The standard deviation of the room above the minimum."""
        demand = self._estimator.demands.present[self._zone.name]
        present, busier = (self._solve(speeds, self._factor * share) for share in (1, 1 + _NUDGE))
        if not (present and busier and demand.modelled and speeds):
            return 0.0
        fall = (self._read(busier).above_min - self._read(present).above_min) / _NUDGE
        slopes = {one: slope * fall / (self._factor * demand.modelled) for one, slope in demand.slopes.items()}
        for column, pump in enumerate(self._network.pumps):
            if pump in speeds:  # to a pump, less delivery is as more demand
                lost = (present.lifts[column] - busier.lifts[column]) / _NUDGE
                slopes[Unknown(Kind.DELIVERY, pump)] = lost / len(speeds)
        # What the sensors have in common is taken to hold for the whole zone.
        slopes |= {Unknown(Kind.OFFSET, node): 1 / len(self._offsets) for node in self._offsets}
        return self._estimator.belief.spread(slopes)

    def _solve(self, speeds: Mapping[str, float], factor: float) -> Solution | None:
        stopped = {pump: 0.0 for pump in self._zone.feeders if pump in self._estimator.estimate.speeds}
        return self._estimator.what_if({**stopped, **speeds}, {self._zone.name: factor})

    def _read(self, solution: Solution) -> Room:
        pressures, (low, high) = solution.pressures_m[self._rows], self._limits.T
        return Room(float(np.min(pressures - low)), float(np.min(high - pressures)))
