"""Which readings can be true at all, by their status, range and pace. No model is asked. Times here are monotonic."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from controller.configuration import Configuration
from controller.ports import Reading, Readings
from optimizer.system.controls import FASTEST

COUNTER = "counter"
_FAR_OUTSIDE = 0.2  # of a tank's height: nearer is an ordinary mismatch between the transmitter and the model
_SLOWEST = 0.1  # a pump that runs and reads less is still running up, or its tag has the wrong scale
_VACUUM_M = -10.0
_CHATTER_CHANGES, _CHATTER_WITHIN = 6, 600.0  # 18 starts an hour would burn out a pump's motor, so it is the signal


@dataclass(frozen=True)
class ValidReadings:
    """The valid part of one poll, as it was read."""

    levels: Mapping[str, float] = field(default_factory=dict)
    running: Mapping[str, bool] = field(default_factory=dict)
    available: Mapping[str, bool] = field(default_factory=dict)
    setpoints: Mapping[str, float] = field(default_factory=dict)
    flows: Mapping[str, float] = field(default_factory=dict)
    speeds: Mapping[str, float] = field(default_factory=dict)
    power_kw: Mapping[str, float] = field(default_factory=dict)
    pressures: Mapping[str, float] = field(default_factory=dict)
    faults: Mapping[str, str] = field(default_factory=dict)  # a sentence for each tank or link that is left out
    unread: Mapping[tuple[str, str], str] = field(default_factory=dict)  # why any other measurement is, by its kind
    live: bool = True  # False: the PLC's counter does not vouch for any of it


class Validator:
    def __init__(self, config: Configuration, moment: float) -> None:
        self.counted_at = moment  # when the PLC's counter last changed
        self._config = config
        self._counter: float | None = None
        self._counter_moves = False
        self._running: dict[str, bool] = {}
        self._changes: dict[str, list[float]] = {}  # of each running signal, since it was last steady

    def validate(self, readings: Readings, shut_off: Collection[str], moment: float) -> ValidReadings:
        """The level of a tank that is `shut_off` need not be read."""
        if readings.counter is not None:
            if fault := self._counter_fault(readings.counter, moment):
                return ValidReadings(faults={COUNTER: f"No reading is trusted: the PLC's counter {fault}."}, live=False)
            if not self._counter_moves:  # the data is not proven live until it has been seen to change
                return ValidReadings(live=False)
        left_out: dict[tuple[str, str], str] = {}

        def valid(what: str, of: Mapping[str, Reading]) -> dict[str, float]:
            faults = {name: _fault(one) or self._out_of_range(what, name, one.value) for name, one in of.items()}
            left_out.update({(name, what): fault for name, fault in faults.items() if fault})
            return {name: one.value for name, one in of.items() if not faults[name]}

        running = {link: value != 0 for link, value in valid("running", readings.running).items()}
        for link in self._chattering(running, moment):
            left_out[link, "running"] = "it chatters; have its contact and the starter checked"
            del running[link]
        return ValidReadings(
            levels=valid("level", readings.levels),
            running=running,
            available={link: value != 0 for link, value in valid("available", readings.available).items()},
            setpoints=valid("set-point", readings.setpoints),
            flows=valid("flow", readings.flows),
            speeds=valid("speed", {pump: one for pump, one in readings.speeds.items() if running.get(pump, True)}),
            power_kw=valid("power", readings.power_kw),
            pressures=valid("pressure", readings.pressures),
            faults={
                name: level_fault(name, why)
                if what == "level"
                else f"The {what} signal of {name} is not trusted: {why}."
                for (name, what), why in left_out.items()
                if (what == "level" and name not in shut_off)
                or (what in ("running", "available") and name in self._config.system.scheduled)
            },
            unread={key: why for key, why in left_out.items() if key[1] in ("flow", "speed", "power", "pressure")},
        )

    def _chattering(self, running: Mapping[str, bool], moment: float) -> list[str]:
        """The scheduled links whose signals have changed too fast, and have not been steady since."""
        chattering = []
        for link in running.keys() & self._config.system.scheduled.keys():
            changes = self._changes.get(link, [])
            if len(changes) < _CHATTER_CHANGES or moment - changes[-1] >= _CHATTER_WITHIN:
                changes = [at for at in changes if moment - at < _CHATTER_WITHIN]
            if running[link] != self._running.get(link, running[link]):
                changes = [*changes, moment][-_CHATTER_CHANGES:]
            self._running[link], self._changes[link] = running[link], changes
            if len(changes) == _CHATTER_CHANGES:
                chattering.append(link)
        return sorted(chattering)

    def _out_of_range(self, what: str, name: str, value: float) -> str | None:
        network = self._config.system.network
        if (
            what == "level"
            and abs(value - network.tanks[name].clamp(value)) > _FAR_OUTSIDE * network.tanks[name].height
        ):
            return f"{value:g} is far outside the tank's {network.tanks[name].bottom:g} to {network.tanks[name].top:g}"
        if what == "speed" and not _SLOWEST <= value <= FASTEST:
            return f"it reads {value:z.3g} times full speed; check actual_speed_scale"
        if what == "pressure" and value * network.units.metres_per_pressure < _VACUUM_M:
            return f"it reads {value:z.3g} {network.units.pressure}, which is less than a vacuum"
        return None

    def _counter_fault(self, counter: Reading, moment: float) -> str | None:
        if fault := _fault(counter):
            return f"cannot be read ({fault})"
        if counter.value != self._counter:
            self._counter_moves = self._counter is not None
            self._counter, self.counted_at = counter.value, moment
        settings = self._config.settings
        return "has stopped" if moment - self.counted_at >= max(1.5 * settings.poll, settings.stale_after / 2) else None


def level_fault(tank: str, why: str) -> str:
    return f"The level of tank {tank} is not trusted: {why}."


def _fault(reading: Reading) -> str | None:
    return reading.fault or (None if math.isfinite(reading.value) else "it is not a number")
