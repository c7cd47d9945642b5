"""Hold each level against the water balance, to find a transmitter that drifts and water that goes missing.

Each test is a cumulative sum (Page's CUSUM) of what a tank gains or loses beyond all that a wrong demand or a wrong
pump curve could explain. Its window is therefore as long as the discrepancy lasts.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from enum import Enum, auto

from controller.forecast.observer import TankFlows, WaterBalance
from controller.forecast.zones import Zone
from controller.sensing.levels import UNNOTICED, LevelCheck, Trend
from optimizer.system import codes as en
from optimizer.system.network import Network
from optimizer.system.topology import components

_PUMP_ERROR = 0.55  # the share of the tolerance on demand that is allowed on what is pumped
_WARY = 1 / 3  # of the tolerance: a gain beyond this proves nothing, but plans do not count on it
_MOST_SUSPECTED = 0.25  # of a tank's height
_AT_THE_END = 0.02  # of a tank's height: nearer to its top or bottom, a valve or the tank itself may stop the flow


class _Test(Enum):
    LOSS = auto()
    GAIN = auto()
    ZONE_GAIN = auto()  # a booster within the zone does not blur this one, since what it moves cancels out
    SUSPECTED_GAIN = auto()


def _allowance(flows: Sequence[TankFlows], tolerance: float, gaining: bool) -> float:
    """For these tanks together, in m³/s. A gain is held against the usual demand, as the forecast follows a drift."""
    inflow, draw, usual = (
        sum(values) for values in zip(*((f.inflow, f.draw, f.usual_draw) for f in flows), strict=True)
    )
    demand = draw - (1 - tolerance) * usual if gaining else tolerance * draw
    return float(demand + _PUMP_ERROR * tolerance * abs(inflow + draw))


class BalanceCheck:
    def __init__(self, network: Network, zones: Sequence[Zone], checks: Mapping[str, LevelCheck]) -> None:
        self.losing: set[str] = set()  # the tanks that lose more than the balance explains
        self._network, self._checks = network, checks
        self._fellows = {tank: zone.tanks for zone in zones for tank in zone.tanks}
        self._area = components(network, (link.ends for link in network.links.values() if link.kind != en.PUMP))
        self._overshoots: dict[str, float] = {}
        self._sums_m3 = {(name, test): 0.0 for name in network.tanks for test in _Test}

    def trends(self, flows: Mapping[str, TankFlows], tolerance: float) -> dict[str, Trend]:
        return {
            name: Trend(
                own.inflow / self._m3_per_level(name), _allowance([own], tolerance, False) / self._m3_per_level(name)
            )
            for name, own in flows.items()
        }

    def suspected(self, name: str) -> float:
        """How much of a tank's level may be a drift that is too slow to prove."""
        return max(self._sums_m3[name, _Test.SUSPECTED_GAIN], 0.0) / self._m3_per_level(name)

    def skip(self) -> None:
        """The readings have had a gap, over which there is no balance."""
        self._overshoots = {}

    def forget(self) -> None:
        self._sums_m3, self.losing = dict.fromkeys(self._sums_m3, 0.0), set()

    def take(
        self, balance: WaterBalance, levels: Mapping[str, float], known: Collection[str], tolerance: float
    ) -> None:
        """`known` are the pumps whose flow the model can be trusted for. The tanks beside any other are not judged."""
        network = self._network
        # A reading that drifts on above the model's top must not hide behind the clamping of its level.
        before, self._overshoots = self._overshoots, {name: check.overshoot for name, check in self._checks.items()}
        beyond = {
            name: (now - before.get(name, now)) * self._m3_per_level(name) for name, now in self._overshoots.items()
        }
        balance = replace(balance, gained_m3={name: m3 + beyond[name] for name, m3 in balance.gained_m3.items()})
        unknown = {self._area[end] for pump in network.pumps if pump not in known for end in network.links[pump].ends}
        for name, level in levels.items():
            tank = network.tanks[name]
            height = tank.height
            if self._area[tank.index] in unknown or level - tank.bottom < _AT_THE_END * height:
                continue
            full = tank.top - level < _AT_THE_END * height  # it may then lose what it should gain, but not the reverse
            sums = {t: self._add(name, t, balance, tolerance, height) for t in _Test if not (full and t is _Test.LOSS)}
            # A suspected gain is proof enough where it has taken the reading well above the top of the tank.
            overflown = min(sums[_Test.SUSPECTED_GAIN], self._overshoots[name])
            if (gained := max(sums[_Test.GAIN], sums[_Test.ZONE_GAIN], overflown)) > UNNOTICED * height:
                self._checks[name].surplus += gained
                self._sums_m3 |= {(name, test): 0.0 for test in _Test}
            if (lost := sums.get(_Test.LOSS, 0.0)) > UNNOTICED * height:
                self.losing.add(name)
            elif lost <= 0:
                self.losing.discard(name)

    def _add(self, name: str, test: _Test, balance: WaterBalance, tolerance: float, height: float) -> float:
        """Returns the sum, as a level."""
        sign, fellows = -1 if test is _Test.LOSS else 1, self._fellows.get(name, (name,))
        # Water that only takes another way between the tanks of a zone, as when a main is closed, is not a discrepancy.
        excess = min(sign * balance.gained_m3[name], sum(sign * balance.gained_m3[tank] for tank in fellows))
        flows = [balance.flows[tank] for tank in (fellows if test is _Test.ZONE_GAIN else (name,))]
        wary = test is _Test.SUSPECTED_GAIN
        allowance = _allowance(flows, tolerance * _WARY if wary else tolerance, sign > 0)
        # Slow telemetry shows a whole interval's discrepancy at once, so a whole interval's allowance is saved up.
        least = -max(allowance, 0.0) * max(self._checks[tank].report_every for tank in fellows)
        most = (_MOST_SUSPECTED if wary else 2 * UNNOTICED) * height * self._m3_per_level(name)
        total = self._sums_m3[name, test] + excess - allowance * balance.seconds
        self._sums_m3[name, test] = min(max(total, least), most)
        return self._sums_m3[name, test] / self._m3_per_level(name)

    def _m3_per_level(self, name: str) -> float:
        return max(self._network.tanks[name].m3_per_level, 1e-9)
