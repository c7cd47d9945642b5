"""What pumpd knows of an EPANET model, as plain data. Indices are EPANET's and start at 1."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from optimizer.system.arrays import Floats
from optimizer.system.controls import Controls

_METRES_OF_WATER = {"m": 1.0, "ft": 0.3048, "psi": 0.70307, "kPa": 0.10197, "bar": 10.197}


@dataclass(frozen=True)
class Units:
    """The model's units, and their factors to SI."""

    flow: str
    length: str
    pressure: str
    m3s_per_flow: float
    metres_per_length: float

    @property
    def metres_per_pressure(self) -> float:
        return _METRES_OF_WATER[self.pressure]


@dataclass(frozen=True)
class Tank:
    """A tank's shape. Levels are heights above its elevation."""

    index: int
    elevation: float
    bottom: float  # the model's MinLevel and MaxLevel, at which the tank is empty and full
    top: float
    initial: float
    curve_levels: tuple[float, ...]
    curve_m3: tuple[float, ...]

    @property
    def height(self) -> float:
        return self.top - self.bottom

    @property
    def m3_per_level(self) -> float:
        """The mean volume in one unit of level, between the bottom and the top."""
        return (self.volume_m3(self.top) - self.volume_m3(self.bottom)) / max(self.height, 1e-9)

    def volume_m3(self, level: float) -> float:
        return float(np.interp(level, self.curve_levels, self.curve_m3))

    def clamp(self, level: float) -> float:
        return min(max(level, self.bottom), self.top)

    def to_cylinder(self, levels: Floats) -> Floats:
        """The levels of the same water in a cylinder of the same range and volume, which fills linearly."""
        inside = np.clip(levels, self.bottom, self.top)
        stored = np.interp(inside, self.curve_levels, self.curve_m3) - self.volume_m3(self.bottom)
        return np.asarray(self.bottom + stored / max(self.m3_per_level, 1e-9) + (levels - inside))

    def from_cylinder(self, levels: Floats) -> Floats:
        stored = (np.clip(levels, self.bottom, self.top) - self.bottom) * self.m3_per_level
        return np.asarray(np.interp(stored + self.volume_m3(self.bottom), self.curve_m3, self.curve_levels))


@dataclass(frozen=True)
class Link:
    """A pipe, a pump or a valve, as the model has it at time zero."""

    index: int
    kind: int  # an EPANET link type
    ends: tuple[int, int]
    length: float
    diameter: float
    open: bool  # at time zero
    setting: float


@dataclass(frozen=True)
class Pump:
    """A pump's curves and its energy prices."""

    index: int
    head_curve: tuple[tuple[float, float], ...]  # empty for a pump of constant power
    efficiency_curve: tuple[tuple[float, float], ...]
    power: float
    prices: tuple[float, ...]  # from [ENERGY], one for each pattern step


@dataclass(frozen=True)
class Network:
    """An EPANET model: its text, and what was read from it."""

    name: str
    text: str = field(repr=False)  # the .inp file, decoded
    units: Units
    nodes: Mapping[str, int] = field(repr=False)
    links: Mapping[str, Link] = field(repr=False)  # pipes, pumps and valves
    tanks: Mapping[str, Tank] = field(repr=False)
    pumps: Mapping[str, Pump] = field(repr=False)
    reservoirs: tuple[str, ...] = field(repr=False)
    customers: tuple[str, ...] = field(repr=False)  # junctions with a demand
    start_clock: int  # seconds after midnight at time zero
    pattern_step: int
    pattern_start: int
    cycle_days: int  # after so many days the patterns and timers repeat
    demand_charge: float  # from [ENERGY], for each kW of the peak
    controls: Controls = field(repr=False)
    required_pressure: float  # a customer needs this to get its whole demand; zero unless the model is pressure-driven

    def __hash__(self) -> int:
        return hash(self.text)
