"""What the PLC does at a tank's level whoever is in control: its interlocks, and keeping the band."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from optimizer.system.water_system import System

AT_LEVEL = 1e-4  # a tank that fills stops a rounding error short of its top
# As docs/plc.md advises, in shares of a tank's height.
_OUTSIDE_BAND, _ABOVE_BOTTOM, _RECOVERY = 0.03, 0.01, 0.05


@dataclass(frozen=True)
class Interlock:
    """Holds a pump from when a tank's level reaches `acts_at` until it is back at `resets_at`.

    It guards against a low level if it acts below where it resets, and otherwise against a high one.
    """

    pump: str
    tank: str
    acts_at: float
    resets_at: float
    shown: bool = True  # the pump's available tag is cleared meanwhile
    runs: bool = False  # it holds the pump running, and not stopped

    def holds(self, level: float, held: bool) -> bool:
        inwards = math.copysign(1, self.resets_at - self.acts_at)
        if held:
            return (self.resets_at - level) * inwards > AT_LEVEL
        return (level - self.acts_at) * inwards <= AT_LEVEL


def band_keepers(system: System, tanks: Mapping[str, str]) -> Iterator[Interlock]:
    """LowLevel and HighLevel of docs/plc.md, for each of these pumps and the tank that it fills."""
    for pump, name in tanks.items():
        tank, limits = system.network.tanks[name], system.tanks[name]
        outside, recovery = _OUTSIDE_BAND * tank.height, _RECOVERY * tank.height
        low = max(limits.min - outside, tank.bottom + _ABOVE_BOTTOM * tank.height)
        yield Interlock(pump, name, low, low + recovery, runs=True)
        if not limits.may_fill:
            high = min(limits.max + outside, (limits.max + tank.top) / 2)
            yield Interlock(pump, name, high, high - recovery)


class Protection:
    """Which interlocks hold their pumps at present."""

    def __init__(self, interlocks: Iterable[Interlock]) -> None:
        self._held = dict.fromkeys(interlocks, False)

    def scan(self, levels: Mapping[str, float]) -> None:
        self._held = {one: one.holds(levels[one.tank], held) for one, held in self._held.items()}

    @property
    def acting(self) -> list[Interlock]:
        return [one for one, held in self._held.items() if held]

    def holding(self, pump: str) -> list[Interlock]:
        return [one for one, held in self._held.items() if held and one.pump == pump]

    def seconds_to_switch(self, levels: Mapping[str, float], rates: Mapping[str, float]) -> float:
        """Return how soon a level, at its present rate, reaches one at which an interlock acts or resets."""
        awaited = ((one.tank, one.resets_at if held else one.acts_at) for one, held in self._held.items())
        ahead = ((level - levels[tank]) / rates[tank] for tank, level in awaited if rates.get(tank))
        return min((seconds for seconds in ahead if seconds > 0), default=math.inf)
