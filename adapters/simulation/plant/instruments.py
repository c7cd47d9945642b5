"""What the plant's tags report, given what is true."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

from adapters.simulation.plant.faults import Fault
from controller.ports import Reading
from optimizer.system.clock import HOUR
from optimizer.system.network import Tank

WRAP = 32_768  # the heartbeat and the counter are Int16
_FLICKER = 0.001
_FLICKER_SECONDS = 7  # shares no factor with a usual poll, so that no poll sees a steady value


class Signal(StrEnum):
    """What a tag holds. The values are the words after the dot in a fault's subject."""

    LEVEL = "level"
    FLOW = "flow"
    PRESSURE = "pressure"
    POWER = "power"
    SPEED = "speed"
    RUNNING = "running"
    AVAILABLE = "available"
    RUN = "run"
    HEARTBEAT = "heartbeat"
    COUNTER = "counter"


TWO_STATE = (Signal.RUNNING, Signal.AVAILABLE, Signal.RUN)
COUNTING = (Signal.HEARTBEAT, Signal.COUNTER)


@dataclass(frozen=True)
class Onset:
    """A sensor fault as it began."""

    at: float
    value: float  # the true one
    size: float | None


class Instruments:
    """Turns true values into readings, with the telemetry's delay and any sensor faults."""

    def __init__(self, tanks: Mapping[str, Tank], speeds: Mapping[str, float], report_every: float) -> None:
        self._tanks, self._speeds, self._report_every = tanks, speeds, report_every
        # For each tag, by the fault and the pump that it comes and goes with, if any.
        self._faults: dict[tuple[Signal, str], dict[tuple[Fault, str], Onset]] = {}
        self.reported_levels: Mapping[str, float] = {}
        self._report_due = -math.inf

    def set_fault(self, fault: Fault, signal: Signal, name: str, pump: str, onset: Onset | None) -> None:
        """Begin a fault, or with no onset end it."""
        faults = self._faults.setdefault((signal, name), {})
        if onset:
            faults[fault, pump] = onset
        else:
            faults.pop((fault, pump), None)

    def sample(self, levels: Mapping[str, float], now: float) -> None:
        """Take the levels, if a report is due."""
        if now >= self._report_due:
            self.reported_levels, self._report_due = levels, now + self._report_every

    def read(self, signal: Signal, name: str, true: float, now: float) -> Reading:
        value, status = true, None
        for (fault, pump), onset in self._faults.get((signal, name), {}).items():
            if fault is Fault.SENSOR_BAD:
                return Reading(0.0, "BadSensorFailure")
            if fault is Fault.SENSOR_NAN:
                return Reading(math.nan)
            if fault is Fault.SENSOR_FORCED:
                status = "GoodLocalOverride"
            if fault in (Fault.SENSOR_STUCK, Fault.SENSOR_FORCED):
                value = onset.value if onset.size is None else onset.size
            elif pump and not self._speeds[pump]:
                continue
            elif signal in TWO_STATE:
                value = _flickering(now) if fault is Fault.SENSOR_FLICKER else float(not value)
            else:
                value = _distorted(fault, onset, value, self._tanks[name] if signal is Signal.LEVEL else None, now)
        if signal in TWO_STATE:
            return Reading(float(value != 0), status)
        return Reading(round(value) % WRAP if signal in COUNTING else value, status)


def _flickering(now: float) -> float:
    return now % _FLICKER_SECONDS % 2


def _distorted(fault: Fault, onset: Onset, value: float, tank: Tank | None, now: float) -> float:
    span, size = tank.height if tank else value, onset.size
    if fault is Fault.SENSOR_FLICKER:
        return onset.value + (_FLICKER if size is None else size) * _flickering(now)
    if fault is Fault.SENSOR_DRIFT:
        return value + (span / 10 if size is None else size) * (now - onset.at) / HOUR
    if size is not None:
        return value + size
    if fault is Fault.SENSOR_SURGE:
        return value + span / 10
    # By default a level jumps towards the middle, so that the reading is in range.
    downwards = tank is not None and onset.value > (tank.top + tank.bottom) / 2
    return value + (-span if downwards else span) / 2
