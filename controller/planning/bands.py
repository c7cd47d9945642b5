"""The alarms on a tank's level: below its floor, above its max, and at its top, now or as the plan foresees."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from controller.configuration import Configuration
from controller.operator.journal import Journal
from controller.operator.orders import Orders
from controller.operator.status import AlarmCode
from controller.safety.guard import Guard
from optimizer.epanet.engine import TOUCHING_M
from optimizer.system.figures import decimals
from optimizer.system.plan import Plan
from optimizer.system.water_system import System

# Of a tank's height. A transmitter's error and the ripple on the water come to about this much, so nobody on site
# could confirm a smaller excess, let alone act on it.
_TOLERANCE = 0.01


def tolerance(system: System, tank: str) -> float:
    """How far a level may miss a limit with no alarm, in the model's unit."""
    return _TOLERANCE * system.network.tanks[tank].height


@dataclass(frozen=True)
class AlarmLevels:
    """Where a tank's alarms are raised. An empty or a full tank passes them, however near to its ends the band is."""

    low: float
    high: float
    overflow: float


def alarm_levels(system: System, name: str, now: float) -> AlarmLevels:
    tank, slack = system.network.tanks[name], tolerance(system, name)
    touching = TOUCHING_M / system.network.units.metres_per_length
    low = max(system.floor(name, now) - slack, tank.bottom + touching)
    high = min(system.tanks[name].max + slack, tank.top - touching)
    return AlarmLevels(low, high, overflow=max(high, tank.top - slack))


class BandWatch:
    """An alarm clears one tolerance inside the level that raised it, so that ripples do not raise it again."""

    def __init__(self, config: Configuration, journal: Journal) -> None:
        self._config, self._alarms = config, journal.alarms
        self._full: dict[str, str] = {}  # the tanks last read at their top, each with its message
        self._fills = Counter[str]()  # each is a new occurrence, which calls even if its forecast was acknowledged

    def watch(self, levels: Mapping[str, float], guard: Guard, plan: Plan | None, orders: Orders, now: float) -> None:
        """`levels` are the plain readings. A tank that has none keeps its alarms, unless it is shut off."""
        system, booked_out = self._config.system, orders.tanks_out(now)
        for name, limits in system.tanks.items():
            if name in guard.shut_off:
                self._alarms.set(AlarmCode.TANK_LOW, None, name)
            elif name in levels:
                self._watch_floor(name, levels[name], now)
            if name in guard.shut_off or limits.may_fill:
                self._full.pop(name, None)
                self._alarms.set(AlarmCode.TANK_HIGH, None, name)
            elif name in levels:
                self._watch_top(name, levels[name], name in booked_out and name in guard.full, now)
        # A plan that pumpd is not going to follow spills nothing.
        violations = plan.violations if plan and orders.want_control else ()
        foreseen = {one.subject: one.overflows_at for one in violations if one.overflows_at is not None}
        for name in system.tanks:
            self._raise_overflow(name, foreseen.get(name))

    def _watch_floor(self, name: str, level: float, now: float) -> None:
        system = self._config.system
        low, floor = alarm_levels(system, name, now).low, system.floor(name, now)
        if level < low:
            where = "below" if level < floor else "at"
            self._alarms.set(AlarmCode.TANK_LOW, self._words(name, level, f"{where} its floor", floor), name)
        elif level >= low + tolerance(system, name):
            self._alarms.set(AlarmCode.TANK_LOW, None, name)

    def _watch_top(self, name: str, level: float, filled_while_out: bool, now: float) -> None:
        system = self._config.system
        raised_at, slack = alarm_levels(system, name, now), tolerance(system, name)
        if level >= raised_at.overflow:
            if name not in self._full:
                self._fills[name] += 1
            reading = self._words(name, level, "against a top", system.network.tanks[name].top)
            self._full[name] = f"{reading} It is overflowing, or about to."
            self._raise_overflow(name, None)  # before the alarm that is folded under it
        elif level < raised_at.overflow - slack:
            self._full.pop(name, None)
        if level >= raised_at.high:
            message = self._words(name, level, "above its max", system.tanks[name].max)
            self._alarms.set(AlarmCode.TANK_HIGH, message, name)
        elif filled_while_out:
            message = f"Tank {name} is booked out but has gone on filling. Have it shut off, or cancel the outage."
            self._alarms.set(AlarmCode.TANK_HIGH, message, name)
        elif level < raised_at.high - slack:
            self._alarms.set(AlarmCode.TANK_HIGH, None, name)

    def _raise_overflow(self, name: str, foreseen_at: float | None) -> None:
        message = self._full.get(name)
        if message is None and foreseen_at is not None:
            when = self._config.system.clock.hour_and_minute(foreseen_at)
            message = f"Tank {name} is foreseen to reach its top and overflow from {when}."
        self._alarms.set(AlarmCode.OVERFLOW, message, name, occurrence=self._fills[name])

    def _words(self, name: str, level: float, where: str, limit: float) -> str:
        unit = self._config.system.network.units.length
        shown = f"{level:z.{decimals(abs(level - limit))}f}"
        return f"Tank {name} is at {shown} {unit}, {where} of {limit:g} {unit}."
