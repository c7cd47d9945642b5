"""A site's tariffs together, and the objective that follows from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from optimizer.arrays import Floats
from optimizer.pricing.tariffs import Tariff


@dataclass(frozen=True)
class Rates:
    """For each kWh, at some moments. Columns are in the order of `Pricing.tariffs`."""

    price: Floats  # [moment, pump]
    co2_kg: Floats  # [moment]
    weight: Floats  # [moment, pump]: what the search minimises
    peak_weight: float  # likewise, for each kW above the peak so far
    notes: tuple[str, ...] = ()  # what the user should know about these rates


@dataclass(frozen=True)
class Pricing:
    tariffs: Mapping[str, Tariff]  # every pump, in the network's order
    demand_charge: float = 0.0  # for each kW of the billing period's peak

    def changes(self, begin: float, end: float) -> list[float]:
        """The moments between the two at which a rate may change."""
        return sorted({moment for tariff in set(self.tariffs.values()) for moment in tariff.changes(begin, end)})

    def rates(self, moments: Sequence[float]) -> Rates:
        series = {tariff: [tariff.price(moment) for moment in moments] for tariff in set(self.tariffs.values())}
        price = np.array([series[tariff] for tariff in self.tariffs.values()]).reshape(-1, len(moments)).T
        co2_kg = np.zeros(len(moments))
        if not price.any():
            note = "There are no prices in the model or the site file, so energy is minimised."
            return Rates(price, co2_kg, np.ones_like(price), 0.0, (note,))
        return Rates(price, co2_kg, price, self.demand_charge)
