"""The guard: outside its band, a tank belongs to the PLC.

It reads levels, pressures and their limits. It knows nothing of pumps, plans, models or causes.
- A tank that is heading below its floor trips it, and so does a pressure that stays well below its minimum.
- A tank that is rising past its ceiling is `full`: the gate stops what feeds it. If it still rises, that trips it.
- After a trip, pumpd stops the heartbeat of every station upstream until the tank or the pressure has recovered.
- Only a tank that is booked out, and whose level has shown it to be shut off, is not watched.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

from controller.safety.trend import LevelTrend
from optimizer.system.clock import DAY, HOUR

# Shares of a tank's height:
ROOM = 0.04  # how far outside its band a tank may be when the PLC takes over; a sound plan rides the edges
_EMPTY = 0.01  # an empty tank stops falling, so the guard must act above the bottom, wherever the floor is
_BRIM = 0.001  # likewise, a tank that spills stops rising
_RECOVERED = 0.1  # above the floor
_EASED = 0.01  # below the ceiling, so that waves do not stop and start a pump
_STILL = 0.002  # a level that stays within this has not moved, whatever its last digits do
_REFILLED = 0.02  # a tank that gains this is not shut off
_DRAINED = 0.1  # a reading that drops so far at once, beyond what water could do, is of a transmitter that is isolated

_STILL_FOR = 1200.0  # a tank in service does not stand still for so long
_QUICKEST_EMPTYING = 900.0  # of any service reservoir
_STOPPING = 60.0  # water still arrives for so long after a stop, while a valve closes or a drive ramps down
_LOW_BY_M, _LOW_FOR = 1.0, 180.0  # a pressure's fall that is smaller or shorter is a surge, or the trim's to mend
_HELD_FOR = 900.0  # local control restores a pressure at once, so that alone does not show that the trouble is over
_TRIPS_TO_LATCH, _TRIPS_REMEMBERED = 3, 3 * DAY
LATCHED_FOR = 8 * HOUR  # a shift, in which to find out why it keeps tripping


class Danger(StrEnum):
    LOW = "low"
    HIGH = "high"


@dataclass(frozen=True)
class GuardedTank:
    """A tank's plain reading and its limits, in the model's units."""

    level: float
    floor: float
    max: float
    bottom: float
    top: float
    may_fill: bool = False  # an altitude valve shuts it, so its band has no upper edge
    booked_out: bool = False

    @property
    def height(self) -> float:
        return self.top - self.bottom

    @property
    def brim(self) -> float:
        return self.top - _BRIM * self.height

    @property
    def ceiling(self) -> float:
        return math.inf if self.may_fill else min(self.max, self.brim)


@dataclass(frozen=True)
class GuardMemory:
    """What outlasts a restart."""

    tripped: Mapping[str, Sequence[str]]  # only the keys count; an earlier release listed the idle pumps
    too_high: Sequence[str] = ()
    shut_off: Sequence[str] = ()
    latched: bool = False
    trips: Sequence[float] = ()


def clearance(floor: float, bottom: float, height: float, fall: float, lead: float) -> float:
    """How far above its floor a tank must stay, falling by `fall` in a second, not to trip the guard."""
    return max(bottom + _EMPTY * height - floor, 0.0) + max(fall * lead - ROOM * height, 0.0)


class Guard:
    """A `moment` is monotonic, and `now` is the wall clock."""

    def __init__(self) -> None:
        self.tripped: dict[str, Danger] = {}  # each tank or sensor that has yet to recover
        self.full: dict[str, float] = {}  # each tank whose feeders must stop, and the level that it must not pass
        self.shut_off: dict[str, float] = {}  # and the lowest level since that was shown
        self.trends: dict[str, LevelTrend] = {}
        self.latched = False
        self.trips = 0  # since this process began
        self._recent_trips: list[float] = []
        self._floors: dict[str, float] = {}
        self._still: dict[str, tuple[float, float]] = {}  # at what level, and since when
        self._since: dict[tuple[str, Danger], float] = {}
        self._held_since: dict[str, float] = {}

    def holds_off_from(self, guarded: Collection[str]) -> bool:
        """Whether pumpd must leave to the PLC the station that is upstream of these tanks and sensors."""
        return self.latched or not self.tripped.keys().isdisjoint(guarded)

    def watch_tanks(
        self, tanks: Mapping[str, GuardedTank], in_charge_of: Collection[str], poll: float, lead: float, moment: float
    ) -> dict[str, Danger]:
        """Take the levels of one poll, and return the tanks in danger.

        `lead` is the time from a trip until local control has a pump running.
        """
        dangers = {}
        for name, tank in tanks.items():
            if self._is_shut_off(name, tank, moment):
                continue
            trend = self.trends.setdefault(name, LevelTrend(tank.level, moment))
            trend.see(tank.level, moment)
            if self._has_lasted(name, Danger.LOW, self._sinks(name, tank, trend.level_in(lead)), moment) > 0:
                dangers[name] = Danger.LOW  # at two polls running, since one wild reading is not a trend
            self._watch_ceiling(name, tank, trend, poll, name in in_charge_of)
            if self._has_lasted(name, Danger.HIGH, tank.level >= self.full.get(name, math.inf), moment) >= _STOPPING:
                dangers[name] = Danger.HIGH
        return dangers

    def watch_pressures(self, above_min_m: Mapping[str, float], start_delay: float, moment: float) -> dict[str, Danger]:
        """Take the pressures of one poll, and return those in danger."""
        held = (name for name, above in above_min_m.items() if above >= 0)
        self._held_since = {name: self._held_since.get(name, moment) for name in held}
        for name, since in self._held_since.items():
            if moment - since >= _HELD_FOR:
                self.tripped.pop(name, None)
        return {
            name: Danger.LOW
            for name, above in above_min_m.items()
            if self._has_lasted(name, Danger.LOW, above < -_LOW_BY_M, moment) >= _LOW_FOR + start_delay
        }

    def trip(self, dangers: Mapping[str, Danger], in_charge_of: Collection[str], now: float) -> None:
        """Only a trip that takes control away from pumpd counts towards the latch."""
        self.tripped |= dangers
        if not dangers.keys().isdisjoint(in_charge_of):
            self.trips += 1
            self._recent_trips = [at for at in self._recent_trips if abs(now - at) < _TRIPS_REMEMBERED] + [now]
            self.latched = len(self._recent_trips) >= _TRIPS_TO_LATCH

    def expire(self, booked_out: Collection[str], now: float) -> None:
        self.shut_off = {name: lowest for name, lowest in self.shut_off.items() if name in booked_out}
        self.latched = self.latched and any(abs(now - at) < LATCHED_FOR for at in self._recent_trips)

    def unlatch(self) -> None:
        self.latched, self._recent_trips = False, []

    @property
    def memory(self) -> GuardMemory:
        too_high = [name for name, danger in self.tripped.items() if danger is Danger.HIGH]
        tripped = dict.fromkeys(self.tripped, ())
        return GuardMemory(tripped, too_high, sorted(self.shut_off), self.latched, tuple(self._recent_trips))

    def take_up(self, memory: GuardMemory, guarded: Collection[str]) -> None:
        self.tripped = {k: Danger.HIGH if k in memory.too_high else Danger.LOW for k in memory.tripped if k in guarded}
        self.shut_off = dict.fromkeys(memory.shut_off, math.inf)
        self.latched, self._recent_trips = memory.latched, list(memory.trips)

    def _sinks(self, name: str, tank: GuardedTank, level_ahead: float) -> bool:
        """A floor that is raised, or is back after an outage, is defended only as far as the tank has filled."""
        empty = tank.bottom + _EMPTY * tank.height
        floor = max(tank.floor, empty)
        floor = self._floors[name] = min(floor, max(self._floors.get(name, floor), tank.level))
        if tank.level >= min(floor + _RECOVERED * tank.height, (floor + tank.max) / 2):
            self._recover(name, Danger.LOW)
        lowest = floor - ROOM * tank.height
        return level_ahead <= (max(lowest, empty) if tank.level <= floor else lowest)

    def _watch_ceiling(self, name: str, tank: GuardedTank, trend: LevelTrend, poll: float, in_charge: bool) -> None:
        eased = tank.level < tank.ceiling - _EASED * tank.height
        if eased:
            self._recover(name, Danger.HIGH)
        if in_charge and trend.rate >= 0 and (ahead := trend.level_in(poll)) >= tank.ceiling:
            # Half of the room is for the stop, and half for the PLC's watchdog.
            self.full.setdefault(name, min(ahead + ROOM / 2 * tank.height, (ahead + tank.brim) / 2, tank.brim))
        elif eased or not in_charge:
            self.full.pop(name, None)

    def _is_shut_off(self, name: str, tank: GuardedTank, moment: float) -> bool:
        """Its level has stood still below the brim, or dropped as no water could, and has not risen since."""
        if not tank.booked_out:
            self._still[name] = tank.level, moment
            return False
        level, since = self._still.setdefault(name, (tank.level, moment))
        if abs(tank.level - level) > _STILL * tank.height or tank.level >= tank.brim:
            self._still[name] = tank.level, moment
            shown = level - tank.level > (_DRAINED + (moment - since) / _QUICKEST_EMPTYING) * tank.height
        else:
            shown = moment - since >= _STILL_FOR
        lowest = self.shut_off.pop(name, tank.level if shown else -math.inf)
        if tank.level > lowest + _REFILLED * tank.height:
            return False
        self.shut_off[name], self._floors[name] = min(lowest, tank.level), -math.inf
        for record in (self.tripped, self.full, self.trends):
            record.pop(name, None)
        return True

    def _recover(self, name: str, danger: Danger) -> None:
        if self.tripped.get(name) is danger:
            del self.tripped[name]

    def _has_lasted(self, name: str, danger: Danger, present: bool, moment: float) -> float:
        """For how long a condition has held without a break; negative if it does not hold."""
        if not present:
            self._since.pop((name, danger), None)
            return -math.inf
        return moment - self._since.setdefault((name, danger), moment)
