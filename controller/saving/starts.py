"""The pumps' starts on two sides, and their wear. A saving is never stated without them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from optimizer.system.water_system import System


@dataclass(frozen=True)
class Starts:
    """Of each link, under pumpd and under the control that it is compared with."""

    hours: float = 0.0
    actual: Mapping[str, int] = field(default_factory=dict)
    baseline: Mapping[str, int] = field(default_factory=dict)

    def plus_hour(self, actual: Mapping[str, int], baseline: Mapping[str, int]) -> "Starts":
        return Starts(self.hours + 1, _sum(self.actual, actual), _sum(self.baseline, baseline))

    def a_day(self, system: System) -> tuple[float, float] | tuple[None, None]:
        if not self.hours:
            return None, None
        days = self.hours / 24
        return pump_starts(system, self.actual) / days, pump_starts(system, self.baseline) / days

    def describe(self, system: System) -> str:
        ours, theirs = self.a_day(system)
        if self.hours >= 24:
            counts = f"{ours:.1f} a day against {theirs:.1f}"
        else:
            counts = f"{pump_starts(system, self.actual)} against {pump_starts(system, self.baseline)}"
        if not any(pump.start_cost for pump in system.pumps.values()):
            return f"Pump starts: {counts}."
        wear = " against ".join(system.pricing.money(wear_cost(system, side)) for side in (self.actual, self.baseline))
        return f"Pump starts: {counts}. Their wear, which is on no bill, comes to {wear}."


def pump_starts(system: System, starts: Mapping[str, int]) -> int:
    return sum(starts.get(pump, 0) for pump in system.pumps)


def wear_cost(system: System, starts: Mapping[str, int]) -> float:
    return sum(starts.get(name, 0) * pump.start_cost for name, pump in system.pumps.items())


def _sum(first: Mapping[str, int], second: Mapping[str, int]) -> dict[str, int]:
    return dict(Counter(first) + Counter(second))
