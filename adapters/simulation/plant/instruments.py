"""What the plant's level transmitters and flow meters report, given what is true."""

import math
from collections.abc import Mapping

from adapters.simulation.plant.faults import Fault
from controller.ports import Reading
from optimizer.system.clock import HOUR
from optimizer.system.network import Tank

_FLICKER = 0.001
_FLICKER_SECONDS = 7  # shares no factor with a usual poll, so that no poll sees a steady value


class Instruments:
    """Turns true levels and flows into readings, with the telemetry's delay and any sensor faults."""

    def __init__(self, tanks: Mapping[str, Tank], report_every: float) -> None:
        self._tanks, self._report_every = tanks, report_every
        # Each fault's start, the true value then, and its size.
        self._faults: dict[str, dict[Fault, tuple[float, float, float | None]]] = {}
        self._reported: Mapping[str, float] = {}
        self._report_due = -math.inf

    def set_fault(self, fault: Fault, name: str, on: bool, size: float | None, true: float, now: float) -> None:
        faults = self._faults.setdefault(name, {})
        if on:
            faults[fault] = now, true, size
        else:
            faults.pop(fault, None)

    def sample(self, levels: Mapping[str, float], now: float) -> None:
        """Take the true levels, if a report is due."""
        if now >= self._report_due:
            self._reported, self._report_due = levels, now + self._report_every

    def levels(self, now: float) -> dict[str, Reading]:
        return {name: self.read(name, level, now) for name, level in self._reported.items()}

    def read(self, name: str, value: float, now: float) -> Reading:
        status, tank = None, self._tanks.get(name)
        span = tank.height if tank else value
        for fault, (since, then, size) in self._faults.get(name, {}).items():
            match fault:
                case Fault.SENSOR_BAD:
                    return Reading(0.0, "BadSensorFailure")
                case Fault.SENSOR_NAN:
                    return Reading(math.nan)
                case Fault.SENSOR_STUCK:
                    value = then
                case Fault.SENSOR_FLICKER:
                    value = then + (_FLICKER if size is None else size) * (now % _FLICKER_SECONDS % 2)
                case Fault.SENSOR_FORCED:
                    value, status = then if size is None else size, "GoodLocalOverride"
                case Fault.SENSOR_DRIFT:
                    value += (span / 10 if size is None else size) * (now - since) / HOUR
                case Fault.SENSOR_JUMP:
                    # By default a level jumps towards the middle, so that the reading is in range.
                    downwards = tank is not None and then > (tank.top + tank.bottom) / 2
                    value += (-span if downwards else span) / 2 if size is None else size
        return Reading(value, status)
