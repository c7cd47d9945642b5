"""Whether a pump that says it runs moves any water: by a flow meter at once, or else by the levels.

A burst drains a tank just as a dry pump does, so the levels can tell in two cases only. A burst does not come and go
with the pump, so the water balance just before a switch is compared with that just after it. And a burst fills no tank,
whereas a dry booster leaves in one tank what is missing from another.
"""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from controller.forecast.observer import Observer, WaterBalance
from controller.sensing.levels import LevelCheck
from optimizer.system.arrays import Floats
from optimizer.system.clock import HOUR
from optimizer.system.network import Network

_RUN_UP = 60.0  # a meter must stay low for so long, which covers a discharge valve's stroke
_WINDOW = (900.0, 2 * HOUR)  # the shortest and longest time over which the levels are compared
_STEADY = HOUR  # a pump that runs on is judged so often
_VISIBLE = 0.02  # of a tank's height: the least that a pump must move it by within the window
_MATCH = 0.35  # a discrepancy matches a pump's effect if it is within this share of it
_TOUCHED = 0.1  # a tank counts if the pump's effect on it is this share of its greatest on any
_MOST_DEMAND = 1.25  # times a pump's effect: an ordinary error in more demand than this could pass for a dry pump
_THROUGH_METER = 0.6  # the least share of a meter's flow that must be the pump's, and of the pump's that must pass it
_DRAWN = 0.3  # a booster takes at least this share of what it delivers out of a tank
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


@dataclass(frozen=True)
class _Signature:
    """What a running pump does to the tanks that it touches, in m³/s, and how long it takes to see that."""

    tanks: list[str]
    effect: Floats
    window: float


class DeliveryCheck:
    def __init__(self, network: Network, observer: Observer, checks: Mapping[str, LevelCheck]) -> None:
        self._network, self._observer, self._checks = network, observer, checks
        self._balances: deque[WaterBalance] = deque()  # the newest first
        self._trials: list[_Trial] = []
        self._speeds: Mapping[str, float] = {}
        self._low_since: dict[str, float] = {}
        self._unjudged: dict[str, float] = {}  # for how long each running pump has run since it was last judged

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
            if pump not in before or pump not in speeds:
                continue
            self._unjudged[pump] = self._unjudged.get(pump, 0.0) + balance.seconds if before[pump] else 0.0
            if bool(before[pump]) != bool(speeds[pump]):
                self._trials = [trial for trial in self._trials if trial.pump != pump]
                if signature := self._signature(pump, speeds if speeds[pump] else before):
                    self._begin(pump, signature, started=bool(speeds[pump]))
            elif self._unjudged[pump] >= _STEADY:
                verdicts |= self._judge_booster(pump, levels, self._unjudged.pop(pump))
        return verdicts

    def _distance(self, pump: str, meter: str) -> int:
        """Of pumps in series, the meter speaks for the one that it is on, or joined to."""
        return -len(set(self._network.links[pump].ends) & set(self._network.links[meter].ends))

    def _signature(self, pump: str, speeds: Mapping[str, float]) -> _Signature | None:
        """None if the levels could not tell whether this pump delivers."""
        network, flows, effect = self._network, self._observer.flows, self._observer.effect(pump, speeds)
        greatest = max(map(abs, effect.inflows.values()), default=0.0) if effect else 0.0
        if effect is None or not greatest or not flows:
            return None
        tanks = [name for name, flow in effect.inflows.items() if abs(flow) > _TOUCHED * greatest]
        rates = np.array([effect.inflows[name] for name in tanks]) * network.units.m3s_per_flow
        storage = [network.tanks[n].m3_per_level * network.tanks[n].height for n in tanks]
        visible_after = _VISIBLE / float(np.max(np.abs(rates) / storage))
        window = max(_WINDOW[0], visible_after, *(2 * self._checks[name].report_every for name in tanks))
        demand = math.hypot(*(flows[name].draw for name in tanks))
        telling = window <= _WINDOW[1] and demand <= _MOST_DEMAND * np.linalg.norm(rates)
        return _Signature(tanks, rates, window) if telling else None

    def _begin(self, pump: str, signature: _Signature, started: bool) -> None:
        tanks, effect, window = signature.tanks, signature.effect, signature.window
        before, earlier = self._mean_rate(tanks, window), self._mean_rate(tanks, 2 * window)
        if before is None or earlier is None:
            return
        # A balance that was already changing, as it is just after a burst, is nothing to compare with.
        if np.linalg.norm(before - earlier) < _MATCH * np.linalg.norm(effect) / 2:
            self._trials.append(_Trial(pump, tanks, -effect if started else effect, before, window, 0 * effect))

    def _judge_booster(self, pump: str, levels: Mapping[str, float], seconds: float) -> Verdicts:
        signature = self._signature(pump, self._speeds)
        if signature is None or signature.window > seconds:
            return {}
        tanks, effect, missed = signature.tanks, signature.effect, self._mean_rate(signature.tanks, seconds)
        if missed is None or effect.min() > -_DRAWN * effect.max() or not all(self._is_free(n, levels) for n in tanks):
            return {}
        if np.linalg.norm(missed + effect) >= _MATCH * np.linalg.norm(effect):
            return {}
        return {pump: f"what tank {tanks[effect.argmax()]} lacks is still in tank {tanks[effect.argmin()]}"}

    def _mean_rate(self, tanks: list[str], window: float) -> Floats | None:
        gained_m3, seconds = np.zeros(len(tanks)), 0.0
        for balance in self._balances:
            gained_m3 += [balance.gained_m3[name] for name in tanks]
            seconds += balance.seconds
            if seconds >= window:
                return gained_m3 / seconds
        return None

    def _conclude(self, balance: WaterBalance, levels: Mapping[str, float]) -> Verdicts:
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
        spare = _AT_THE_END * tank.height
        return name in levels and tank.bottom + spare < levels[name] < tank.top - spare
