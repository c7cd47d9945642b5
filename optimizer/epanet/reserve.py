"""What the tanks hold against a power cut: their hours of supply, and the levels that keep a reserve.

EPANET runs the network with every pump stopped, so tanks that share a zone or feed each other by gravity are drawn on
as they would be. Valves go on following the model's controls.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from optimizer.epanet.demand import ZonePatterns
from optimizer.epanet.timeline import Stepper, advance, balance, link_states
from optimizer.system import codes as en
from optimizer.system.arrays import Floats
from optimizer.system.clock import DAY, HOUR
from optimizer.system.situation import DemandForecast
from optimizer.system.water_system import System

# Shares of a tank's volume:
_DRY = 1e-3  # EPANET stops a tank within a second's flow of its bottom
_LEFT = 0.01  # is still there when a reserve has been used
_SETTLED = 0.003  # a reserve is searched to within this
_MOST_CHANGE = 0.04  # in one step, or tanks that float on each other would swing

_LONGEST_STEP = 900
_MOST_TRIES = 8


def longest_cut(system: System) -> float:
    """The seconds beyond which hours of supply are not told apart."""
    return max([DAY, *(limits.reserve for limits in system.tanks.values())])


class PowerCut:
    """Runs a system with every pump stopped. It holds an EPANET project: keep it, and use it from one thread."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._tanks = list(system.network.tanks.values())
        self._stepper = Stepper(system.network, _LONGEST_STEP, driven=system.network.pumps)
        self._patterns = ZonePatterns(self._stepper.project, system.network, system.clock)
        self._capacities_m3 = np.array([max(tank.m3_per_level * tank.height, 1e-9) for tank in self._tanks])

    def hours_of_supply(
        self, now: float, levels: Mapping[str, float], demand: DemandForecast | None = None, longest: float = DAY
    ) -> dict[str, float]:
        """How long each tank would last from these levels, or infinity if for more than `longest` seconds.

        A tank that is not in `levels` is at its initial level. Without a forecast, demand is the model's.
        """
        *_, hours = self.draining(now, levels, demand, longest)
        return hours

    def draining(
        self, now: float, levels: Mapping[str, float], demand: DemandForecast | None, longest: float
    ) -> Iterator[dict[str, float]]:
        """`hours_of_supply` as far as it is known after each of EPANET's steps, for a caller that cannot wait."""
        system, model_time = self._system, self._system.clock.model_time(now)
        self._patterns.apply(demand, now, model_time, math.ceil(longest))
        start = self._shares([levels.get(name, limits.initial) for name, limits in system.tanks.items()])
        lasts = np.full(len(start), math.inf)
        for elapsed, shares, _ in self._drain(model_time, start, [longest]):
            lasts[np.isinf(lasts) & (shares < _DRY)] = elapsed / HOUR
            yield dict(zip(system.tanks, lasts.tolist(), strict=True))
            if np.isfinite(lasts).all():
                break

    def reserve_levels(self, moments: Sequence[float], demand: DemandForecast | None = None) -> Floats:
        """[moment, tank]: the levels from which each tank lasts for its `reserve`. The moments are in order.

        They hold with all tanks at them at once, and none below its floor. A tank with no reserve has minus infinity,
        and one that is too small for its reserve has a rough level above its top. They are found for each hour,
        and interpolated.
        """
        system, first = self._system, math.floor(moments[0])
        reserves = np.array([limits.reserve for limits in system.tanks.values()])
        levels = np.full((len(moments), len(reserves)), -math.inf)
        if not reserves.any():
            return levels
        begin = first - system.clock.time_of_day(first) % HOUR
        hours = range(begin, math.ceil(moments[-1]) + HOUR, HOUR)
        model_time = system.clock.model_time(begin)
        self._patterns.apply(demand, begin, model_time, math.ceil(hours[-1] - begin + reserves.max()))
        needs = [np.ones(len(reserves))]
        for hour in hours:
            floors = self._shares([system.floor(name, hour) for name in system.tanks])
            needs.append(self._need(model_time + hour - begin, reserves, floors, guess=needs[-1]))
        for column in np.flatnonzero(reserves):
            tank, shares = self._tanks[column], np.interp(moments, hours, [need[column] for need in needs[1:]])
            beyond_top = np.maximum(shares - 1, 0) * tank.height
            levels[:, column] = tank.from_cylinder(tank.bottom + shares * tank.height) + beyond_top
        return levels

    def _need(self, model_time: int, reserves: Floats, floors: Floats, guess: Floats) -> Floats:
        """[tank]: the share that each loses over its reserve, with a little to spare, when all begin at that."""
        start = np.clip(np.where(reserves > 0, guess, 0), floors, 1)
        for _ in range(_MOST_TRIES):
            need = np.where(reserves > 0, start - self._lowest(model_time, start, reserves) + _LEFT, 0)
            tried, start = start, np.clip(need, floors, 1)
            if np.abs(start - tried).max() < _SETTLED:
                break
        return need

    def _lowest(self, model_time: int, start: Floats, reserves: Floats) -> Floats:
        """[tank]: the least share within its reserve. One that runs dry counts as falling on at its last rate."""
        lowest, dry = start.copy(), np.zeros(len(start), bool)
        for elapsed, shares, rates in self._drain(model_time, start, reserves.tolist()):
            watched = ~dry & (elapsed <= reserves.round())
            dry |= shares < _DRY
            lacking = np.where(dry, np.maximum(-rates, 0) * (reserves - elapsed), 0)
            lowest[watched] = np.minimum(lowest, shares - lacking)[watched]
        return lowest

    def _drain(self, model_time: int, shares: Floats, stops: Collection[float]) -> Iterator[tuple[int, Floats, Floats]]:
        """After each step: the seconds since the cut, each tank's share, and its rise in a second during that step.

        A step ends at each of the `stops`, and the run at the last of them.
        """
        system, stepper, network = self._system, self._stepper, self._system.network
        levels = {
            name: float(tank.from_cylinder(np.array(tank.bottom + max(share, _DRY) * tank.height)))
            for (name, tank), share in zip(network.tanks.items(), shares.tolist(), strict=True)
        }
        commands = link_states(network, model_time, system.check_step) | dict.fromkeys(network.pumps, en.SET_CLOSED)
        stepper.start(model_time, levels, commands)
        elapsed = 0
        for stop in sorted(map(round, stops)):
            while elapsed < stop:
                balance(stepper.project)
                inflows = np.array([stepper.project.node(tank.index, en.DEMAND) for tank in self._tanks])
                rates = inflows * network.units.m3s_per_flow / self._capacities_m3
                step = max(int(_MOST_CHANGE / np.abs(rates).max(initial=1e-9)), system.check_step)
                to_pattern = (
                    network.pattern_step - (model_time + elapsed + network.pattern_start) % network.pattern_step
                )
                elapsed += advance(stepper.project, min(step, _LONGEST_STEP, to_pattern, stop - elapsed))
                yield elapsed, self._shares(list(stepper.levels().values())), rates

    def _shares(self, levels: Sequence[float]) -> Floats:
        """[tank]: the water above its bottom, as a share of what it can hold."""
        pairs = zip(self._tanks, levels, strict=True)
        m3 = [tank.volume_m3(tank.clamp(level)) - tank.volume_m3(tank.bottom) for tank, level in pairs]
        return np.asarray(m3 / self._capacities_m3)
