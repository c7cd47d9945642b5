"""Whether one tank's transmitter can be trusted, and the level between its reports. Times here are monotonic."""

import math
from collections import deque
from dataclasses import dataclass

from optimizer.system.clock import DAY, HOUR
from optimizer.system.network import Tank

# Shares of a tank's height:
UNNOTICED = 0.05  # a live transmitter shows a movement of this size
_FAR_OUTSIDE = 0.2  # nearer than this is an ordinary mismatch between the transmitter and the model
_RIPPLE = 0.1  # waves, and the surge when a pump starts
_FLICKER = 0.002  # a reading that stays within this has not moved, whatever its last digits do
_FASTEST_PER_SECOND = 1 / 900  # no service reservoir fills or empties in under a quarter of an hour
_NEARLY_FULL, _NEARLY_EMPTY = 0.9, 0.01  # beyond these, an altitude valve or the bottom may really hold the level still

SLOWEST_REPORT = HOUR
_STILL_SECONDS = (1200.0, 1.25 * SLOWEST_REPORT)  # the least and most that a level may stand still while it should move
_REPORTS_MISSED = 2.2
_CREEPING = 8  # so many changes in one direction are a level that moves, however slowly; flicker goes to and fro
_UNBROKEN = 600.0  # readings further apart than this say nothing of what happened between them
_UNDONE = 0.75  # a step back of this share of a jump undoes it


@dataclass(frozen=True)
class Trend:
    """How fast the water balance says that a level rises, and how far that may be out; both for each second."""

    rate: float
    doubt: float


class LevelCheck:
    def __init__(self, tank: Tank, believe_after: float) -> None:
        self.level: float | None = None  # the last trusted one
        self.surplus = (
            0.0  # what the reading has gained that no water accounts for; only a step back or a reset ends it
        )
        self.stuck = False
        self._tank, self._height = tank, tank.height
        self._believe_after = believe_after
        self._raw = self._anchor = math.nan  # the last reading, and the last that had moved
        self._read_at = self._changed_at = self._moved_at = 0.0
        self._creep = 0  # changes in a row in one direction, negative if downwards
        self._gaps = deque([float(SLOWEST_REPORT)], 3)  # between changes of the reading
        self._missed = self._doubt = 0.0  # how far the level should have moved from the anchor, give or take
        self._drop, self._dropped_at = 0.0, -math.inf  # the last jump down

    @property
    def report_every(self) -> float:
        return max(self._gaps)

    @property
    def overshoot(self) -> float:
        """How far the last reading lay above the model's top, which `level` leaves out."""
        return max(0.0, self._raw - self._tank.top)

    def out_of_range(self, value: float) -> str | None:
        tank, height = self._tank, self._height
        if not tank.bottom - _FAR_OUTSIDE * height <= value <= tank.top + _FAR_OUTSIDE * height:
            return f"{value:g} is far outside the tank's {tank.bottom:g} to {tank.top:g}"
        return None

    def fault(self, value: float, moment: float, trend: Trend | None) -> str | None:
        self._follow(value, moment, trend)
        if self.stuck:
            return f"it is stuck at {value:g} while the tank should be {'filling' if self._missed > 0 else 'draining'}"
        if self.surplus:
            what = f"it has jumped or drifted up by {self.surplus:.2g} more than any water explains"
            return f"{what}; have the transmitter checked, then reset the tank"
        if moment - self._dropped_at < self._believe_after:
            return f"it jumped down by {self._drop:.2g} to {value:g}"
        self.level = self._tank.clamp(self._estimate(value, moment))
        return None

    def reset(self) -> bool:
        """Believe the reading as it stands. False if it was believed already."""
        doubted = bool(self.surplus or self.stuck)
        self.surplus, self.stuck, self._anchor = 0.0, False, math.nan
        return doubted

    def _estimate(self, value: float, moment: float) -> float:
        """Between reports the level moves on by the water balance. Once one is overdue, it moves only down."""
        overdue = moment - self._moved_at > _REPORTS_MISSED * self.report_every
        if abs(self._missed) <= 2 * _FLICKER * self._height or (overdue and self._missed > 0):
            return value
        return self._anchor + self._missed

    def _follow(self, value: float, moment: float, trend: Trend | None) -> None:
        elapsed, self._read_at = moment - self._read_at, moment
        if value != self._raw:
            if not math.isnan(self._raw):
                self._gaps.append(min(moment - self._changed_at, SLOWEST_REPORT))
                self._creep = max(self._creep, 0) + 1 if value > self._raw else min(self._creep, 0) - 1
            self._raw, self._changed_at = value, moment
        if math.isnan(self._anchor):
            self._move(value, moment)
            return
        if trend is None or elapsed > _UNBROKEN:
            trend = Trend(0.0, _FASTEST_PER_SECOND * self._height)
        expected = self._anchor + self._missed + trend.rate * elapsed
        self._missed = self._tank.clamp(expected) - self._tank.clamp(self._anchor)
        self._doubt += trend.doubt * elapsed
        if abs(value - self._anchor) <= _FLICKER * self._height and abs(self._creep) < _CREEPING:
            self.stuck = self.stuck or self._should_have_moved(moment)
            return
        if not self.stuck:  # one that comes unstuck jumps to the truth
            self._weigh_step(value - self._anchor - self._missed, elapsed, moment)
        self._move(value, moment)

    def _move(self, value: float, moment: float) -> None:
        self._anchor, self._moved_at, self._missed, self._doubt, self.stuck = value, moment, 0.0, 0.0, False
        self._creep = 0

    def _should_have_moved(self, moment: float) -> bool:
        share = (self._anchor - self._tank.bottom) / max(self._height, 1e-9)
        free = share < _NEARLY_FULL if self._missed > 0 else share > _NEARLY_EMPTY
        patience = min(max(_REPORTS_MISSED * self.report_every, _STILL_SECONDS[0]), _STILL_SECONDS[1])
        # The doubt grows without end while the tank's range bounds what is missed, so it is bounded too.
        unmistakable = max(UNNOTICED * self._height, min(self._doubt, 2 * UNNOTICED * self._height))
        return free and abs(self._missed) > unmistakable and moment - self._moved_at > patience

    def _weigh_step(self, step: float, elapsed: float, moment: float) -> None:
        """A level that jumps down and holds is believed, which errs towards pumping. One that jumps up is not."""
        if elapsed > _UNBROKEN:
            return
        if self.surplus and -step >= max(_UNDONE * self.surplus, UNNOTICED * self._height):
            self.surplus = 0.0
        elif abs(step) <= self._height * (_RIPPLE + _FASTEST_PER_SECOND * elapsed) + self._doubt:
            pass
        elif step < 0:
            self._drop, self._dropped_at = -step, moment
        elif moment - self._dropped_at < DAY and _UNDONE * step <= self._drop:
            self._dropped_at = -math.inf
        else:
            self.surplus += step
