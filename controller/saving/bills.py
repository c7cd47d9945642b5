"""What one side, the real plant or its twin, used and paid."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from optimizer.system.clock import HOUR
from optimizer.system.pricing.pricing import ElectricityMeter
from optimizer.system.water_system import System


class Spell(NamedTuple):
    """A stretch of time at one power."""

    begin: float
    end: float
    power_kw: Sequence[float]  # of every pump, in the network's order
    water_cost: float = 0.0  # for each hour of it


class Usage(NamedTuple):
    """The energy that one pump used at one price."""

    pump: str
    price: float
    kwh: float


@dataclass(frozen=True)
class Bill:
    """One hour of one side."""

    usage: Sequence[Usage]
    stored_m3: float  # added to the tanks
    starts: Mapping[str, int]
    demand_cost: float  # the charge on what this hour added to the billing period's peak
    water_cost: float

    @property
    def cost(self) -> float:
        return self.energy_cost + self.demand_cost + self.water_cost

    @property
    def energy_kwh(self) -> float:
        return sum(line.kwh for line in self.usage)

    @property
    def energy_cost(self) -> float:
        return sum(line.kwh * line.price for line in self.usage)


@dataclass
class Peak:
    """The highest mean power of one electricity meter over one slot."""

    period: tuple[float, float]  # when the billing period begins and ends
    kw: float = 0.0
    slot: float = 0.0  # the one that is being added up, counted from 1970
    slot_kw: float = 0.0  # its mean so far, as if nothing more were drawn


Billed = dict[str, tuple[float, float]]  # when each meter's billing period began, and the peak that has been charged


@dataclass
class Peaks:
    """Of one side, by the name of the meter."""

    meters: dict[str, Peak] = field(default_factory=dict)
    billed: Billed = field(default_factory=dict)

    def so_far(self, system: System, now: float) -> dict[str, float]:
        return {meter.name: self._peak(meter, now).kw for meter in system.pricing.meters}

    def add(self, system: System, spell: Spell) -> None:
        by_pump, begin = dict(zip(system.network.pumps, spell.power_kw, strict=True)), spell.begin
        while begin < spell.end:
            slot = begin // system.slot
            until = min(spell.end, (slot + 1) * system.slot)
            for meter in system.pricing.meters:
                peak = self.meters[meter.name] = self._peak(meter, begin)
                if slot != peak.slot:
                    peak.slot, peak.slot_kw = slot, 0.0
                peak.slot_kw += sum(by_pump.get(pump, 0.0) for pump in meter.pumps) * (until - begin) / system.slot
                peak.kw = max(peak.kw, peak.slot_kw)
            begin = until

    def charge(self, system: System, at: float) -> float:
        """For what the peaks have risen by since the last charge."""
        cost = 0.0
        for meter in (meter for meter in system.pricing.meters if meter.demand_charge):
            peak = self._peak(meter, at)
            since, before = self.billed.get(meter.name, (0.0, 0.0))
            before = before if since == peak.period[0] else 0.0
            self.billed[meter.name] = peak.period[0], max(peak.kw, before)
            cost += meter.demand_charge * max(peak.kw - before, 0.0)
        return cost

    def _peak(self, meter: ElectricityMeter, at: float) -> Peak:
        peak = self.meters.get(meter.name)
        return peak if peak and peak.period[0] <= at < peak.period[1] else Peak(meter.billing.period(at))


def stored_m3(
    system: System, before: Mapping[str, float], after: Mapping[str, float], area_shares: Mapping[str, float]
) -> float:
    tanks = system.network.tanks.items()
    return sum((tank.volume_m3(after[k]) - tank.volume_m3(before[k])) * area_shares.get(k, 1.0) for k, tank in tanks)


def water_cost_per_hour(system: System, flow: Callable[[str], float]) -> float:
    """`flow` gives a link's, in the model's unit."""
    per_flow = sum(one.cost_per_m3 * sum(map(flow, one.links)) for one in system.volumes if one.cost_per_m3)
    return per_flow * system.network.units.m3s_per_flow * HOUR


def make_bill(system: System, spells: Sequence[Spell], stored: float, starts: Mapping[str, int], peaks: Peaks) -> Bill:
    """For the spells of one hour. `peaks` is brought up to date."""
    for spell in spells:
        peaks.add(system, spell)
    return bill_for(system, spells, stored, starts, peaks.charge(system, spells[0].begin))


def bill_for(
    system: System, spells: Sequence[Spell], stored: float, starts: Mapping[str, int], demand_cost: float
) -> Bill:
    water_cost = sum(spell.water_cost * (spell.end - spell.begin) / HOUR for spell in spells)
    return Bill(usage(system, spells), stored, dict(starts), demand_cost, water_cost)


def usage(system: System, spells: Sequence[Spell]) -> list[Usage]:
    begin, end = spells[0].begin, spells[-1].end
    edges = [begin, *system.pricing.changes(begin, end), end]
    kwh: dict[tuple[str, float], float] = defaultdict(float)
    for (first, last), prices in zip(pairwise(edges), system.pricing.rates(edges[:-1]).price.tolist(), strict=True):
        for pump, price, used in zip(system.network.pumps, prices, _kwh(spells, first, last), strict=True):
            kwh[pump, price] += used
    return [Usage(pump, price, round(used, 4)) for (pump, price), used in kwh.items() if used]


def _kwh(spells: Sequence[Spell], begin: float, end: float) -> list[float]:
    """Of each pump, between two times."""
    hours = [max(min(spell.end, end) - max(spell.begin, begin), 0.0) / HOUR for spell in spells]
    pumps = zip(*(spell.power_kw for spell in spells), strict=True)
    return [sum(kw * length for kw, length in zip(powers, hours, strict=True)) for powers in pumps]
