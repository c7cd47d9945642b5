"""Whether a pump that says it runs moves any water: by a flow meter at once, or else by the levels.

The levels can tell only when the pump switches. A burst drains a tank just as a dry pump does, but it does not come
and go with the pump. So the water balance just before a switch is compared with that just after it.
"""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from controller.forecast.observer import Balance, Observer
from controller.forecast.shadow import Instant
from controller.levels import LevelCheck
from optimizer.arrays import Floats
from optimizer.modeltime import HOUR
from optimizer.network import Network

_RUN_UP = 60.0  # a meter must stay low for so long, which covers a discharge valve's stroke
_WINDOW = (900.0, 2 * HOUR)  # the shortest and longest time over which the levels are compared
_VISIBLE = 0.02  # of a tank's height: the least that a pump must move it by within the window
_MATCH = 0.35  # a discrepancy matches a pump's effect if it is within this share of it
_TOUCHED = 0.1  # a tank counts if the pump's effect on it is this share of its greatest on any
_MOST_DEMAND = 1.25  # times a pump's effect: an ordinary error in more demand than this could pass for a dry pump
_THROUGH_METER = 0.6  # the least share of a meter's flow that must be the pump's, and of the pump's that must pass it
_AT_THE_END = 0.01

Verdicts = dict[str, str | None]  # for each pump, what shows that it moves no water, or None if it is seen to move some


@dataclass
class _Trial:
    """One switch, whose outcome is awaited. Rates are in m³/s, for the tanks that the pump touches."""

    pump: str
    tanks: list[str]
    if_dry: Floats  # the step that the balance would show
    before: Floats
    window: float
    gained_m3: Floats
    seconds: float = 0.0


class DeliveryCheck:
    def __init__(self, network: Network, observer: Observer, checks: Mapping[str, LevelCheck]) -> None:
        self._network, self._observer, self._checks = network, observer, checks
        self._balances: deque[Balance] = deque()  # the newest first
        self._trials: list[_Trial] = []
        self._speeds: Mapping[str, float] = {}
        self._low_since: dict[str, float] = {}

    def by_meters(self, flows: Mapping[str, float], speeds: Mapping[str, float], moment: float) -> Verdicts:
        modelled, verdicts = self._observer.link_flows, Verdicts()
        low = [meter for meter, flow in flows.items() if abs(flow) < abs(modelled.get(meter, 0.0)) / 2]
        self._low_since = {meter: self._low_since.get(meter, moment) for meter in low}
        for meter in low:
            if moment - self._low_since[meter] < _RUN_UP:
                continue
            self._low_since[meter] = moment
            short = modelled[meter] - flows[meter]
            suspects = [
                pump
                for pump in self._network.pumps
                if speeds.get(pump)
                and (effect := self._observer.effect(pump, speeds))
                and abs(effect.flows[meter]) >= _THROUGH_METER * max(abs(modelled[meter]), modelled[pump])
                and abs(short - effect.flows[meter]) < _MATCH * abs(effect.flows[meter])
            ]
            if suspects:
                unit = self._network.units.flow
                pump = min(suspects, key=lambda pump: self._distance(pump, meter))
                verdicts[pump] = f"meter {meter} reads {flows[meter]:z.1f} {unit}, and not about {modelled[meter]:.0f}"
        return verdicts

    def by_levels(self, levels: Mapping[str, float], speeds: Mapping[str, float]) -> Verdicts:
        """To be called each time that the observer has solved the model."""
        balance, before, self._speeds = self._observer.balance, self._speeds, speeds
        if balance is None:
            self._balances.clear()
            self._trials.clear()
            return {}
        self._balances.appendleft(balance)
        while sum(one.seconds for one in self._balances) > 3 * _WINDOW[1]:
            self._balances.pop()
        verdicts = self._conclude(balance, levels)
        for pump in self._network.pumps:
            if pump in before and pump in speeds and bool(before[pump]) != bool(speeds[pump]):
                self._trials = [trial for trial in self._trials if trial.pump != pump]
                if effect := self._observer.effect(pump, speeds if speeds[pump] else before):
                    self._begin(pump, effect, started=bool(speeds[pump]))
        return verdicts

    def _distance(self, pump: str, meter: str) -> int:
        """Of pumps in series, the meter speaks for the one that it is on, or joined to."""
        return -len(set(self._network.links[pump].ends) & set(self._network.links[meter].ends))

    def _begin(self, pump: str, effect: Instant, started: bool) -> None:
        network, greatest = self._network, max(map(abs, effect.inflows.values()), default=0.0)
        tanks = [name for name, flow in effect.inflows.items() if abs(flow) > _TOUCHED * greatest]
        if not tanks or not self._observer.flows:
            return
        step = np.array([effect.inflows[name] for name in tanks]) * network.units.m3s_per_flow
        size = float(np.linalg.norm(step))
        storage = [network.tanks[n].m3_per_level * (network.tanks[n].top - network.tanks[n].bottom) for n in tanks]
        visible_after = _VISIBLE / float(np.max(np.abs(step) / storage))
        window = max(_WINDOW[0], visible_after, *(2 * self._checks[name].report_every for name in tanks))
        demand = math.hypot(*(self._observer.flows[name].draw for name in tanks))
        if window > _WINDOW[1] or demand > _MOST_DEMAND * size:
            return
        before, earlier = self._mean_rate(tanks, window), self._mean_rate(tanks, 2 * window)
        # A balance that was already changing, as it is just after a burst, is nothing to compare with.
        if before is not None and earlier is not None and np.linalg.norm(before - earlier) < _MATCH * size / 2:
            self._trials.append(_Trial(pump, tanks, -step if started else step, before, window, np.zeros(len(tanks))))

    def _mean_rate(self, tanks: list[str], window: float) -> Floats | None:
        gained_m3, seconds = np.zeros(len(tanks)), 0.0
        for balance in self._balances:
            gained_m3 += [balance.gained_m3[name] for name in tanks]
            seconds += balance.seconds
            if seconds >= window:
                return gained_m3 / seconds
        return None

    def _conclude(self, balance: Balance, levels: Mapping[str, float]) -> Verdicts:
        verdicts = Verdicts()
        self._trials = [trial for trial in self._trials if all(self._is_free(name, levels) for name in trial.tanks)]
        for trial in self._trials:
            trial.gained_m3 += [balance.gained_m3[name] for name in trial.tanks]
            trial.seconds += balance.seconds
            if trial.seconds >= trial.window:
                step, near = trial.gained_m3 / trial.seconds - trial.before, _MATCH * np.linalg.norm(trial.if_dry)
                if np.linalg.norm(step - trial.if_dry) < near:
                    verdicts[trial.pump] = f"its switching made no difference to tank {' or '.join(trial.tanks)}"
                elif np.linalg.norm(step) < near:
                    verdicts[trial.pump] = None
        self._trials = [trial for trial in self._trials if trial.seconds < trial.window]
        return verdicts

    def _is_free(self, name: str, levels: Mapping[str, float]) -> bool:
        """Whether a tank is measured, and neither full nor empty."""
        tank = self._network.tanks[name]
        spare = _AT_THE_END * (tank.top - tank.bottom)
        return name in levels and tank.bottom + spare < levels[name] < tank.top - spare
