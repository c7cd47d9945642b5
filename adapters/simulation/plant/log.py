"""What the plant really did, minute by minute, whatever its sensors said."""

import math
from array import array
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from itertools import islice

import numpy as np

from adapters.simulation.plant.customers import Supply, SupplyFailure
from optimizer.system.arrays import Floats
from optimizer.system.clock import HOUR
from optimizer.system.pricing.pricing import GENERAL, ElectricityMeter
from optimizer.system.rules import TemporaryCap
from optimizer.system.situation import DemandForecast
from optimizer.system.water_system import System

MINUTE = 60


class Cause(StrEnum):
    """Who or what switched a pump or valve."""

    PUMPD = "pumpd"  # a set-point, obeyed under remote control
    PLC = "plc"  # local control
    HAND = "hand"
    TRIP = "trip"


@dataclass(frozen=True)
class SwitchEvent:
    """A start or a stop of a pump or valve."""

    at: float
    link: str
    on: bool
    cause: Cause


@dataclass
class Extremes:
    """The lowest and highest values of a pressure or a flow, and when they occurred."""

    low: float = math.inf
    low_at: float = 0.0
    high: float = -math.inf
    high_at: float = 0.0

    def see(self, value: float, moment: float) -> None:
        if value < self.low:
            self.low, self.low_at = value, moment
        if value > self.high:
            self.high, self.high_at = value, moment


@dataclass
class Shortage:
    """All the time for which one customer was failed in one way."""

    first_at: float
    seconds: int = 0


@dataclass(frozen=True)
class PlantTotals:
    """The cost, energy and change in storage over a whole log."""

    cost: float  # with the demand charges and the water
    energy_kwh: float
    co2_kg: float
    peak_kw: float
    demand_cost: float
    stored_m3: float  # the water in all tanks at the end, less that at the beginning
    water_cost: float
    volumes_m3: Mapping[str, float]
    peaks_kw: Mapping[str, float]  # on each named tariff's own meter
    spilt_m3: float
    starts: Mapping[str, int]  # of each scheduled link


class MinuteColumns:
    """Named columns that grow by a row each minute."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = tuple(names)
        self.rows = 0
        self._values = array("d")

    def append(self, row: Iterable[float]) -> None:
        self._values.extend(row)
        self.rows += 1

    def matrix(self) -> Floats:
        return np.array(self._values).reshape(self.rows, len(self.names))

    def __getitem__(self, name: str) -> Floats:
        return np.array(self._values[self.names.index(name) :: len(self.names)])


class PlantLog:
    """The plant's true history, in whole minutes from `start`. Columns are read by id: `log.levels["t5"]`."""

    def __init__(self, system: System, start: int, levels: Mapping[str, float], groups: Iterable[str]) -> None:
        self.system, self.start = system, start
        self.levels = MinuteColumns(system.network.tanks)  # at each minute's edge
        self.speeds = MinuteColumns([*system.network.pumps, *system.valves])  # at each minute's end; 0 is off
        self.power_kw = MinuteColumns(system.network.pumps)  # each minute's mean
        self.demand = MinuteColumns(groups)  # each minute's mean flow
        self.link_flows = MinuteColumns(system.volume_links)  # likewise
        # What customers draw between two moments, which may lie beyond the log's end. None is the model's demand.
        self.true_demand: Callable[[float, float], DemandForecast | None] = lambda begin, end: None
        self.caps: list[TemporaryCap] = []  # that operators were asked for
        self.switches: list[SwitchEvent] = []
        self.failed_starts: list[SwitchEvent] = []  # commands to start that the pump did not follow
        self.pressures = {node: Extremes() for limit in system.pressures for node in limit.ids}
        self.flows = {link: Extremes() for limit in system.flows for link in limit.ids}
        self.wanted_m3 = self.delivered_m3 = 0.0
        self.spilt_m3 = dict.fromkeys(system.network.tanks, 0.0)
        self.first_spills: dict[str, float] = {}  # when each tank that has spilt first did
        self.shortages: dict[tuple[str, SupplyFailure], Shortage] = {}  # by customer
        self.remote_seconds = 0.0  # the time under remote control, as a mean over the scheduled links
        self.unbalanced_seconds = 0
        self.levels.append(levels.values())
        self._means = (self.power_kw, self.demand, self.link_flows)
        self._sums = [0.0] * sum(len(columns.names) for columns in self._means)

    @property
    def minutes(self) -> int:
        return self.speeds.rows

    @property
    def end(self) -> int:
        return self.start + self.minutes * MINUTE

    def add(
        self, seconds: int, power_kw: Sequence[float], demand: Sequence[float], flows: Sequence[float] = ()
    ) -> None:
        share, values = seconds / MINUTE, (*power_kw, *demand, *flows)
        self._sums = [total + value * share for total, value in zip(self._sums, values, strict=True)]

    def add_supply(self, begin: int, seconds: int, supply: Supply) -> None:
        m3_per_flow = seconds * self.system.network.units.m3s_per_flow
        self.wanted_m3 += supply.wanted * m3_per_flow
        self.delivered_m3 += supply.delivered * m3_per_flow
        for key in supply.failures.items():
            self.shortages.setdefault(key, Shortage(begin)).seconds += seconds

    def add_overflows(self, begin: int, seconds: int, flows: Mapping[str, float]) -> None:
        for tank, flow in flows.items():
            self.spilt_m3[tank] += flow * seconds * self.system.network.units.m3s_per_flow
            self.first_spills.setdefault(tank, begin)

    def end_minute(self, levels: Iterable[float], speeds: Iterable[float]) -> None:
        self.levels.append(levels)
        self.speeds.append(speeds)
        sums = iter(self._sums)
        for columns in self._means:
            columns.append(islice(sums, len(columns.names)))
        self._sums = [0.0] * len(self._sums)

    def starts(self, link: str) -> list[float]:
        return [switch.at for switch in self.switches if switch.link == link and switch.on]

    def start_counts(self) -> dict[str, int]:
        return {link: len(self.starts(link)) for link in self.system.scheduled}

    def rates(self) -> tuple[Floats, Floats]:
        """For each minute: the price for each pump, and the carbon intensity."""
        pricing, end = self.system.pricing, self.end
        edges = [self.start, *pricing.changes(self.start, end)]
        rates = pricing.rates(edges)
        rows = np.searchsorted(edges, np.arange(self.start, end, MINUTE), side="right") - 1
        return rates.price[rows], rates.co2_kg[rows]

    def passed_m3(self, links: Iterable[str]) -> Floats:
        """For each minute, the net volume through these links."""
        flows = sum((self.link_flows[link] for link in links), np.zeros(self.minutes))
        return flows * MINUTE * self.system.network.units.m3s_per_flow

    def slot_kw(self, pumps: Iterable[str]) -> dict[int, float]:
        """The mean power of these pumps over each slot, by the moment at which it begins."""
        slot, total_kw = self.system.slot, sum((self.power_kw[pump] for pump in pumps), np.zeros(self.minutes))
        means = np.bincount((self.start % slot + MINUTE * np.arange(self.minutes)) // slot, total_kw) * MINUTE / slot
        return {(self.start // slot + number) * slot: mean_kw for number, mean_kw in enumerate(means.tolist())}

    def _peaks_kw(self, meter: ElectricityMeter) -> list[float]:
        """For each billing period, the highest mean power over one slot."""
        peaks = dict[float, float]()
        for begin, mean_kw in self.slot_kw(meter.pumps).items():
            period, _ = meter.billing.period(max(self.start, begin))
            peaks[period] = max(peaks.get(period, 0.0), mean_kw)
        return list(peaks.values())

    def totals(self) -> PlantTotals:
        power_kw = self.power_kw.matrix()
        kwh = power_kw * MINUTE / HOUR
        price, co2_kg = self.rates()
        meters, volumes = self.system.pricing.meters, self.system.volumes
        peaks_kw = {meter.name: self._peaks_kw(meter) for meter in meters}
        demand_cost = sum(meter.demand_charge * sum(peaks_kw[meter.name]) for meter in meters)
        volumes_m3 = {volume.name: float(self.passed_m3(volume.links).sum()) for volume in volumes}
        water_cost = sum(volume.cost_per_m3 * volumes_m3[volume.name] for volume in volumes)
        tanks = self.system.network.tanks.values()
        first, last = self.levels.matrix()[[0, -1]]
        return PlantTotals(
            cost=float((kwh * price).sum()) + demand_cost + water_cost,
            energy_kwh=float(kwh.sum()),
            co2_kg=float(kwh.sum(axis=1) @ co2_kg),
            peak_kw=max(self.slot_kw(self.power_kw.names).values(), default=0.0),
            demand_cost=demand_cost,
            stored_m3=sum(tank.volume_m3(b) - tank.volume_m3(a) for tank, a, b in zip(tanks, first, last, strict=True)),
            water_cost=water_cost,
            volumes_m3=volumes_m3,
            peaks_kw={name: max(peaks, default=0.0) for name, peaks in peaks_kw.items() if name != GENERAL},
            spilt_m3=sum(self.spilt_m3.values()),
            starts=self.start_counts(),
        )
