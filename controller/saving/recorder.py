"""Gather the samples of the real plant into hours."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from controller.configuration import Configuration, Mode
from controller.forecast.forecaster import Forecaster
from controller.forecast.observer import SOLVE_EVERY
from controller.operator.orders import Orders
from controller.safety.control import Safety
from controller.saving.bills import Peaks, Spell, make_bill, stored_m3, water_cost_per_hour
from controller.saving.hours import Hour
from controller.sensing.sensors import Sensors
from optimizer.epanet.condition import PumpCondition
from optimizer.system.clock import HOUR
from optimizer.system.plan import Plan
from optimizer.system.water_system import System

_LEAST_SEEN = 0.75 * HOUR
_EMPTY = 0.01  # of a tank's height
_KEPT_EACH_HOUR = 0.995  # a week's memory


@dataclass(frozen=True)
class Observation:
    """The plant at one poll."""

    at: float
    levels: Mapping[str, float]  # of every tank
    running: Mapping[str, float]
    power_kw: Sequence[float]  # measured, where it is
    model_kw: Sequence[float]  # on the makers' efficiency curves
    flow_shares: Mapping[str, float]  # of its curve's flow, for each pump that is measured to be off it
    water_cost: float  # for each hour
    unavailable: Sequence[str]
    tank_out: bool  # one is booked out, which the twin cannot follow
    advisory: bool
    in_control: bool


def observation(
    system: System, sensors: Sensors, safety: Safety, orders: Orders, plan: Plan | None, now: float
) -> Observation:
    health, booked_out = safety.equipment.health, {outage.link for outage in orders.booked_out(now)}
    conditions, modelled = (
        sensors.observer.conditions,
        zip(system.network.pumps, sensors.observer.power_kw, strict=True),
    )
    return Observation(
        at=now,
        levels=sensors.levels(plan, now),
        running=sensors.speeds,
        power_kw=sensors.power_kw,
        model_kw=[kw * conditions.get(pump, PumpCondition()).efficiency for pump, kw in modelled],
        flow_shares={pump: round(condition.flow, 2) for pump, condition in conditions.items() if condition.flow != 1},
        water_cost=water_cost_per_hour(system, lambda link: sensors.observer.link_flows.get(link, 0.0)),
        # A pump in hand is not available either, but if it runs, local control would have had its water too.
        unavailable=[
            k for k in system.scheduled if (k in booked_out or not health[k].available) and not sensors.speeds.get(k)
        ],
        tank_out=bool(orders.tanks_out(now)),
        advisory=orders.mode is Mode.ADVISORY,
        in_control=safety.state.controls,
    )


class Recorder:
    """It keeps an observation every five minutes and at each switch, with the mean power until the next."""

    def __init__(self, config: Configuration, forecaster: Forecaster) -> None:
        self.peaks: Peaks = {}
        self._config, self._forecaster = config, forecaster
        self._seen: list[Observation] = []  # in the present hour
        self._left: list[Observation] = []  # the hour that the clock last jumped away from
        self._left_peaks: Peaks = {}
        self._polled: Observation | None = None
        self._kwh: dict[str, tuple[float, float]] = {}  # each pump's lately, as measured and by the model

    def take(self, new: Observation) -> bool:
        """Returns True if the observation is kept."""
        polled, self._polled = self._polled, new
        if self._seen and abs(new.at - self._seen[-1].at) >= HOUR:
            self._jump(new.at)
        if self._seen and new.at < self._seen[-1].at:  # the clock was set back
            self._seen = [one for one in self._seen if one.at < new.at]
        if self._seen:
            last = self._seen[-1]
            if polled and last.at < polled.at < new.at:
                share = (new.at - polled.at) / (new.at - last.at)
                power_kw = [a + (b - a) * share for a, b in zip(last.power_kw, polled.power_kw, strict=True)]
                self._seen[-1] = replace(last, power_kw=power_kw)
            same = (new.running, new.in_control, new.advisory) == (last.running, last.in_control, last.advisory)
            if same and new.at // SOLVE_EVERY == last.at // SOLVE_EVERY:
                return False
        self._seen.append(new)
        return True

    def ended_hour(self) -> Hour | None:
        """The hour that the last kept observation has ended, if it has ended one."""
        *seen, new = self._seen
        if not seen or new.at // HOUR == seen[0].at // HOUR:
            return None
        self._seen = [new]
        if new.at - seen[-1].at <= self._longest_spell:
            seen.append(replace(seen[-1], at=new.at // HOUR * HOUR, levels=new.levels))
            self._seen.insert(0, seen[-1])
        return self._close(seen)

    def dump(self) -> Any:
        present = {"peaks": self.peaks, "kwh": self._kwh, "seen": [vars(one) for one in self._seen]}
        return present | {"left": [vars(one) for one in self._left], "left_peaks": self._left_peaks}

    def restore(self, data: Any) -> None:
        self.peaks, self._kwh = data["peaks"], data["kwh"]
        self._seen = self._if_fitting(data["seen"])
        self._left = self._if_fitting(data.get("left", ()))
        self._left_peaks = data.get("left_peaks", {})

    def _if_fitting(self, stored: Any) -> list[Observation]:
        network, seen = self._config.system.network, [Observation(**one) for one in stored]
        fits = all(
            one.levels.keys() == network.tanks.keys() and len(one.power_kw) == len(network.pumps) for one in seen
        )
        return seen if fits else []

    def _jump(self, to: float) -> None:
        """A wrong clock may come back, and then the hour and the billing period go on from where it left them."""
        if self._left and 0 <= to - self._left[-1].at < abs(to - self._seen[-1].at):
            self._seen, self._left = self._left, []
            self.peaks = self._left_peaks
        else:
            self._left = list(self._seen)
            self._left_peaks = dict(self.peaks)

    @property
    def _longest_spell(self) -> float:
        return SOLVE_EVERY + self._config.longest_gap

    def _close(self, seen: Sequence[Observation]) -> Hour | None:
        system, first, last = self._config.system, seen[0], seen[-1]
        steps = [(a, b.at - a.at) for a, b in pairwise(seen) if b.at - a.at <= self._longest_spell]
        if not (seen_seconds := sum(seconds for _, seconds in steps)):
            return None
        hour, tanks = int(first.at // HOUR), system.network.tanks.items()
        # The twin can be held only against a whole hour, so the pumps are taken to have run on through a short gap.
        whole = seen_seconds >= _LEAST_SEEN and last.at - first.at >= HOUR - self._config.longest_gap
        spells = [
            Spell(a.at, b.at, a.power_kw, a.water_cost) for a, b in pairwise(seen) if whole or (a, b.at - a.at) in steps
        ]
        starts = Counter(k for a, b in pairwise(seen) for k, on in b.running.items() if on and a.running.get(k) == 0)
        away = [link for link in system.scheduled if sum(s for a, s in steps if link in a.unavailable) > HOUR / 2]
        empty = any(one.levels[name] < tank.bottom + _EMPTY * tank.height for one in seen for name, tank in tanks)
        measured = self._forecaster.measured(hour)
        demand = self._forecaster.factors(hour) | measured
        return Hour(
            at=hour * HOUR,
            advisory=all(one.advisory for one, _ in steps),
            seen_seconds=seen_seconds,
            control_seconds=sum(seconds for one, seconds in steps if one.in_control),
            comparable=whole and not empty and not any(one.tank_out for one in seen),
            levels=first.levels,
            running=first.running,
            unavailable=away,
            demand=demand,
            drawn_m3=self._forecaster.volume_m3(demand, hour),
            measured_m3=self._forecaster.volume_m3(measured, hour),
            flow_shares=last.flow_shares,
            power_factors=self._power_factors(steps),
            actual=make_bill(system, spells, stored_m3(system, first.levels, last.levels), starts, self.peaks),
        )

    def _power_factors(self, steps: Sequence[tuple[Observation, float]]) -> dict[str, float]:
        """A worn pump would draw more under local control too, so the twin's power is scaled as the meters show."""
        for column, pump in enumerate(self._config.system.network.pumps):
            real, model = (kwh * _KEPT_EACH_HOUR for kwh in self._kwh.get(pump, (0.0, 0.0)))
            real += sum(one.power_kw[column] * seconds / HOUR for one, seconds in steps)
            model += sum(one.model_kw[column] * seconds / HOUR for one, seconds in steps)
            self._kwh[pump] = real, model
        factors = {pump: round(real / model, 4) for pump, (real, model) in self._kwh.items() if real and model}
        return {pump: factor for pump, factor in factors.items() if factor != 1}
