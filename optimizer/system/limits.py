"""The limits that a plan must keep. Levels, pressures and flows are in the model's units, times in seconds."""

import math
from dataclasses import dataclass
from typing import Literal

from optimizer.system.clock import DailyWindow

# A limit counts as kept within this, whatever the model's units: EPANET's own accuracy is of this order.
# Pressures count in metres of water, and a litre a second counts as a metre.
TOLERANCE_M = 0.0012


@dataclass(frozen=True)
class LinkLimits:
    """The limits of a scheduled pump or valve. Its set-point is 0 (off, closed) or lies in `setting`."""

    setting: tuple[float, float] = (1.0, 1.0)  # a pump's relative speed, or a valve's setting
    max_starts: int | None = None  # off-to-on changes in 24 h
    min_run: float = 0.0
    min_rest: float = 0.0
    may_stop: bool = True
    by_status: bool = False  # a valve that is only opened (set-point 1) and closed
    start_cost: float = 0.0  # the wear of one start, in the tariff's currency; it steers plans and is not billed

    @property
    def variable(self) -> bool:
        return self.setting[0] < self.setting[1]


@dataclass(frozen=True)
class Floor:
    """A raised floor: a higher minimum level for a part of each day. It holds at both ends of its window too."""

    window: DailyWindow
    level: float


@dataclass(frozen=True)
class TankLimits:
    """The band in which a tank's level must stay, and the levels at which a plan begins and ends."""

    min: float
    max: float
    initial: float
    end: Literal["start", "free"] | float = "start"
    end_tolerance: float | None = None  # if set, the end level lies this near its target, on either side
    may_fill: bool = False  # the tank may fill to its top, where its altitude valve shuts
    floors: tuple[Floor, ...] = ()
    reserve: float = 0.0  # if every pump stopped at any moment, the tank would not run dry for this long

    def floor(self, time_of_day: int) -> float:
        """The lowest level allowed at a local time of day."""
        raised = (
            floor.level
            for floor in self.floors
            if time_of_day == floor.window.end
            or (floor.window.begin != floor.window.end and floor.window.covers(time_of_day))
        )
        return max([self.min, *raised])


@dataclass(frozen=True)
class RangeLimit:
    """Bounds on the pressure at some nodes, or on the flow in some links."""

    ids: tuple[str, ...]
    min: float = -math.inf
    max: float = math.inf
