"""Hold each level against the water balance, to find a transmitter that drifts and water that goes missing.

Each test is a cumulative sum (Page's CUSUM) of what a tank gains or loses beyond all that a wrong demand or a wrong
pump curve could explain. Its window is therefore as long as the discrepancy lasts.
"""

from collections.abc import Collection, Mapping, Sequence

from controller.forecast.observer import TankFlows, WaterBalance
from controller.forecast.zones import Zone
from controller.sensing.levels import UNNOTICED, LevelCheck, Trend
from optimizer.hydraulics import codes as en
from optimizer.network import Network
from optimizer.topology import components

_PUMP_ERROR = 0.55  # the share of the tolerance on demand that is allowed on what is pumped
_AT_THE_END = 0.02  # of a tank's height: nearer to its top or bottom, a valve or the tank itself may stop the flow


def _allowance(flows: TankFlows, tolerance: float, gaining: bool) -> float:
    """In m³/s. Demand may fall back at any time from a rise that the forecast has followed, such as a burst."""
    demand = flows.draw - (1 - tolerance) * flows.usual_draw if gaining else tolerance * flows.draw
    return demand + _PUMP_ERROR * tolerance * abs(flows.inflow + flows.draw)


class BalanceCheck:
    def __init__(self, network: Network, zones: Sequence[Zone], checks: Mapping[str, LevelCheck]) -> None:
        self.losing: set[str] = set()  # the tanks that lose more than the balance explains
        self._network, self._checks = network, checks
        self._fellows = {tank: zone.tanks for zone in zones for tank in zone.tanks}
        self._area = components(network, (link.ends for link in network.links.values() if link.kind != en.PUMP))
        self._sums = {(name, gaining): 0.0 for name in network.tanks for gaining in (False, True)}  # in m³

    def trends(self, flows: Mapping[str, TankFlows], tolerance: float) -> dict[str, Trend]:
        areas = {name: max(tank.m3_per_level, 1e-9) for name, tank in self._network.tanks.items()}
        return {n: Trend(f.inflow / areas[n], _allowance(f, tolerance, False) / areas[n]) for n, f in flows.items()}

    def forget(self) -> None:
        self._sums, self.losing = dict.fromkeys(self._sums, 0.0), set()

    def take(
        self, balance: WaterBalance, levels: Mapping[str, float], known: Collection[str], tolerance: float
    ) -> None:
        """`known` are the pumps whose flow the model can be trusted for. The tanks beside any other are not judged."""
        network = self._network
        unknown = {self._area[end] for pump in network.pumps if pump not in known for end in network.links[pump].ends}
        for name, level in levels.items():
            tank, check = network.tanks[name], self._checks[name]
            height = tank.top - tank.bottom
            if self._area[tank.index] in unknown or min(level - tank.bottom, tank.top - level) < _AT_THE_END * height:
                continue
            limit_m3 = UNNOTICED * height * tank.m3_per_level
            gained, lost = (self._add(name, gaining, balance, tolerance, 2 * limit_m3) for gaining in (True, False))
            if gained > limit_m3:
                check.surplus += gained / tank.m3_per_level
                self._sums[name, True] = 0.0
            if lost > limit_m3:
                self.losing.add(name)
            elif lost <= 0:
                self.losing.discard(name)

    def _add(self, name: str, gaining: bool, balance: WaterBalance, tolerance: float, most_m3: float) -> float:
        # Water that only takes another way between the tanks of a zone, as when a main is closed, is not a discrepancy.
        sign, fellows = (1 if gaining else -1), self._fellows.get(name, (name,))
        excess = min(sign * balance.gained_m3[name], sum(sign * balance.gained_m3[tank] for tank in fellows))
        allowance = _allowance(balance.flows[name], tolerance, gaining)
        # Slow telemetry shows a whole interval's discrepancy at once, so a whole interval's allowance is saved up.
        least = -allowance * max(self._checks[tank].report_every for tank in fellows)
        total = self._sums[name, gaining] + excess - allowance * balance.seconds
        self._sums[name, gaining] = min(max(total, least), most_m3)
        return self._sums[name, gaining]
