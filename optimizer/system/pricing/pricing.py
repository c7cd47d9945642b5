"""A site's tariffs together, and the objective that follows from them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from optimizer.system.arrays import Floats
from optimizer.system.clock import DAY
from optimizer.system.pricing.calendar import Billing, Holidays
from optimizer.system.pricing.day_ahead import ForecastTariff, known_at
from optimizer.system.pricing.tariffs import SeriesTariff, Tariff

GENERAL = ""  # the name of the electricity meter of all pumps that have no other
_TIE_BREAK = 1e-4  # when only the peak costs money, a kWh weighs this share of a kW, so that none is wasted
_MONTHLY = "The demand charge is paid once a month, so it is weighed against the energy of all the days left."


@dataclass(frozen=True)
class Rates:
    """What a kWh costs and emits at some moments. Columns are in the order of `Pricing.tariffs`."""

    price: Floats  # [moment, pump]
    co2_kg: Floats  # [moment]
    weight: Floats  # [moment, pump]: what a kWh adds to the objective that the search minimises
    peak_weights: Floats  # [electricity meter]: what each kW above its peak so far adds to it
    notes: tuple[str, ...] = ()  # what the user should know about these rates

    @property
    def peak_weight(self) -> float:
        """That of the general meter."""
        return float(self.peak_weights[0])


@dataclass(frozen=True)
class ElectricityMeter:
    """Pumps that are billed together, on the peak of their combined power."""

    name: str  # that of its tariff, or GENERAL
    pumps: tuple[str, ...]
    demand_charge: float  # for each kW of the billing period's peak
    billing: Billing


@dataclass(frozen=True)
class Objective:
    """What the search minimises."""

    minimise: Literal["cost", "energy", "co2"] = "cost"
    energy_price: float = 0.0  # for each kWh; this and the next price steer the search, and appear on no bill
    co2_price: float = 0.0  # for each kg


@dataclass(frozen=True)
class Pricing:
    """A site's tariffs, demand charge, carbon intensity and objective."""

    tariffs: Mapping[str, Tariff]  # every pump, in the network's order
    demand_charge: float = 0.0  # this and `billing` are those of the general meter
    billing: Billing = field(default_factory=Billing)
    carbon: Tariff | None = None  # kg of CO2 for each kWh
    objective: Objective = Objective()
    horizon: float = DAY  # of a plan, over which the demand charge is weighed against energy
    holidays: Holidays = field(default_factory=Holidays)  # the site's own
    own_meters: tuple[ElectricityMeter, ...] = ()
    currency: str = ""  # a code or a sign; empty if the site does not say

    def money(self, amount: float) -> str:
        """A code follows the amount, and a sign goes before it."""
        if self.currency[-1:].isalpha() or self.currency.endswith("."):
            return f"{amount:z,.2f} {self.currency}"
        return f"{'-' * (round(amount, 2) < 0)}{self.currency}{abs(amount):,.2f}"

    def heading(self, words: str) -> str:
        """For a column or an axis of money."""
        return f"{words} ({self.currency})" if self.currency else words

    @property
    def meters(self) -> tuple[ElectricityMeter, ...]:
        """The general electricity meter, and then those of the named tariffs."""
        apart = {pump for meter in self.own_meters for pump in meter.pumps}
        rest = tuple(pump for pump in self.tariffs if pump not in apart)
        return ElectricityMeter(GENERAL, rest, self.demand_charge, self.billing), *self.own_meters

    def billing_period(self, moment: float) -> tuple[float, float]:
        """When the period that holds this moment begins and ends."""
        return self.billing.period(moment)

    @property
    def prices_end(self) -> float:
        """When the first price file runs out and its fallback takes over; infinity if there is no file."""
        return min((t.ends[-1] for t in self.tariffs.values() if isinstance(t, SeriesTariff)), default=math.inf)

    def known_at(self, now: float) -> "Pricing":
        """With a forecast in place of the prices that are not published by then. Bills need the true ones."""
        return replace(self, tariffs={pump: known_at(own, now, self.holidays) for pump, own in self.tariffs.items()})

    def changes(self, begin: float, end: float) -> list[float]:
        """The moments between the two at which a rate may change."""
        return sorted({moment for tariff in self._distinct() for moment in tariff.changes(begin, end)})

    def rates(self, moments: Sequence[float]) -> Rates:
        """The rates at these moments, the first of which is taken as the plan's beginning."""
        series = {tariff: [tariff.price(moment) for moment in moments] for tariff in self._distinct()}
        price = np.array([series[tariff] for tariff in self.tariffs.values()]).reshape(-1, len(moments)).T
        co2_kg = np.array(series[self.carbon]) if self.carbon else np.zeros(len(moments))
        weight, peak_weights, notes = self._weights(price, co2_kg, moments[0])
        if not weight.any():
            weight = np.full_like(price, peak_weights.max() * _TIE_BREAK or 1.0)
            if not peak_weights.any():
                lacking = "is no CO2" if self.objective.minimise == "co2" else "are no prices"
                notes.append(f"There {lacking} in the model or the site file, so energy is minimised.")
        for tariff in series:
            notes += _first_gap(tariff, moments)
        return Rates(price, co2_kg, weight, peak_weights, tuple(dict.fromkeys(notes)))

    def _distinct(self) -> list[Tariff]:
        return list(dict.fromkeys([*self.tariffs.values(), *filter(None, [self.carbon])]))

    def _weights(self, price: Floats, co2_kg: Floats, now: float) -> tuple[Floats, Floats, list[str]]:
        """The objective's weights for a kWh and for a kW of each meter's peak, and notes on them for the user."""
        meters, notes = self.meters, []
        peak_weights = np.zeros(len(meters))
        if self.objective.minimise == "energy":
            return np.ones_like(price), peak_weights, ["Energy is minimised, not cost."]
        if self.objective.minimise == "co2":
            return np.ones_like(price) * co2_kg[:, None], peak_weights, ["CO2 is minimised, not cost."]
        for index, meter in enumerate(meters):
            peak_weights[index] = meter.demand_charge
            if meter.demand_charge and meter.billing.every != "day":
                # A higher peak is paid for once and then serves every day that is left. Set in full against one day's
                # energy, the charge would flatten the pumping so far that the month's bill went up.
                peak_weights[index] *= self.horizon / max(meter.billing.period(now)[1] - now, self.horizon)
                notes = [_MONTHLY]
        return price + self.objective.energy_price + self.objective.co2_price * co2_kg[:, None], peak_weights, notes


def _first_gap(tariff: Tariff, moments: Sequence[float]) -> list[str]:
    """A note on the first of these moments for which a file lacks a price that it should have."""
    if isinstance(tariff, ForecastTariff):
        return _first_gap(tariff.known, [moment for moment in moments if moment < tariff.known.ends[-1]])
    if not isinstance(tariff, SeriesTariff):
        return []
    gaps = [moment for moment in moments if not tariff.covers(moment)]
    return [tariff.gap_note(gaps[0])] if gaps else []
