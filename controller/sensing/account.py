"""Energy, cost and the billing period's peak, from the power that the model gives for the pumps that really run."""

from dataclasses import replace
from typing import Any

from controller.configuration import Configuration
from controller.forecast.observer import SOLVE_EVERY
from controller.operator.status import Totals
from optimizer.system.clock import HOUR
from optimizer.system.plan import Plan


class Account:
    def __init__(self, config: Configuration, now: float) -> None:
        self._config = config
        self.totals = Totals(now)
        self.power_kw = self.price = self.peak_kw = 0.0
        self._own_price: float | None = None  # the mean that the model's own controls pay for a kWh
        self._period = config.system.pricing.billing_period(now)
        self._since, self._cost_per_hour, self._co2_per_kwh = now, 0.0, 0.0
        self._slot, self._slot_kwh = 0.0, 0.0

    def compare_with(self, own_controls: Plan) -> None:
        if own_controls.energy_kwh > 0:
            self._own_price = (own_controls.cost - own_controls.demand_cost) / own_controls.energy_kwh

    def book(self, now: float, power_kw: tuple[float, ...], in_control: bool) -> None:
        """Close the spell at the old power, and begin one at the new. Time that was not seen is not booked."""
        if 0 < now - self._since <= SOLVE_EVERY + self._config.longest_gap:
            self._close(now, in_control)
        if not self._period[0] <= now < self._period[1]:
            self._period, self.peak_kw = self._config.system.pricing.billing_period(now), 0.0
        rates = self._config.system.pricing.rates([now])
        prices = rates.price[0].tolist()
        self._since, self.power_kw, self.price = now, sum(power_kw), sum(prices) / max(len(prices), 1)
        self._cost_per_hour = sum(kw * price for kw, price in zip(power_kw, prices, strict=False))
        self._co2_per_kwh = float(rates.co2_kg[0])

    def _close(self, now: float, in_control: bool) -> None:
        hours, totals, slot = (now - self._since) / HOUR, self.totals, self._config.system.slot
        kwh, cost = self.power_kw * hours, self._cost_per_hour * hours
        saving = self._own_price * kwh - cost if in_control and self._own_price is not None else 0.0
        self.totals = replace(
            totals,
            energy_kwh=totals.energy_kwh + kwh,
            cost=totals.cost + cost,
            co2_kg=totals.co2_kg + kwh * self._co2_per_kwh,
            saving=totals.saving + saving,
        )
        begin = self._since
        while begin < now:  # the peak is the highest mean over one slot
            if begin // slot != self._slot:
                self._slot, self._slot_kwh = begin // slot, 0.0
            end = min(now, (self._slot + 1) * slot)
            self._slot_kwh += self.power_kw * (end - begin) / HOUR
            self.peak_kw, begin = max(self.peak_kw, self._slot_kwh * HOUR / slot), end

    def dump(self) -> Any:
        return {"totals": vars(self.totals), "period": self._period, "peak_kw": self.peak_kw, "own": self._own_price}

    def restore(self, data: Any) -> None:
        self.totals, self._own_price = Totals(**data["totals"]), data["own"]
        if tuple(data["period"]) == self._period:
            self.peak_kw = data["peak_kw"]
