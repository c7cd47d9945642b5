"""How long pumpd takes to name each fault of the campaign rightly."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from statistics import median

from adapters.simulation.plant.faults import SENSOR_FAULTS, Event, Fault
from adapters.simulation.plant.instruments import Signal
from adapters.simulation.plant.log import MINUTE
from adapters.simulation.plant.simulated import SimulatedPlant
from controller.operator.status import Alarm, AlarmCode
from optimizer.system.clock import HOUR

GRACE = 30 * MINUTE  # an alarm that comes so soon after a fault has ended still names it
_UNRESPONSIVE = (AlarmCode.NOT_FOLLOWING, AlarmCode.LOCKED_OUT)
RIGHT_CODES = {
    **dict.fromkeys(SENSOR_FAULTS, (AlarmCode.BAD_READING, AlarmCode.INSTRUMENT)),
    **dict.fromkeys((Fault.TRIP, Fault.LOCAL, Fault.HAND_START), (AlarmCode.UNAVAILABLE,)),
    **dict.fromkeys((Fault.FAIL_TO_START, Fault.IGNORE_STARTS), _UNRESPONSIVE),
    **dict.fromkeys((Fault.FROZEN, Fault.PLC_STOP), (AlarmCode.BAD_READING,)),
    Fault.NO_FLOW: (AlarmCode.NO_FLOW, AlarmCode.WATER_LOSS),
    Fault.BURST: (AlarmCode.WATER_LOSS,),
    Fault.WRITE_LOST: (AlarmCode.WRITE_FAILED,),
    Fault.LINK_DOWN: (AlarmCode.LINK_DOWN,),
    Fault.OUT_OF_SERVICE: (AlarmCode.LINK_DOWN, AlarmCode.SERVER_UNFIT),
    Fault.PLC_RESTART: (AlarmCode.PLC_RESTART,),
}
_WRITTEN = (Signal.RUN, Signal.HEARTBEAT)  # a fault in reading these back is rightly a write that failed
_OF_A_RUNNING_PUMP = (Signal.FLOW, Signal.POWER, Signal.SPEED)


@dataclass(frozen=True)
class Naming:
    """Times are in seconds, from when the fault first showed."""

    kind: str
    lasted: float
    named_after: float | None


def _tag(event: Event) -> tuple[str, str]:
    """The id that a fault is of, and for a sensor fault its signal. A bare id is a tank's level."""
    if event.fault not in SENSOR_FAULTS:
        return event.subject, ""
    name, _, signal = event.subject.rpartition(".")
    return (name, signal) if signal in tuple(Signal) else (event.subject, Signal.LEVEL)


def names(alarm: Alarm, event: Event) -> bool:
    """An alarm must have a right code, and name the pump or the instrument. No alarm can name a burst's junction."""
    name, signal = _tag(event)
    right = alarm.code in RIGHT_CODES[event.fault] or (signal in _WRITTEN and alarm.code is AlarmCode.WRITE_FAILED)
    if not (right and alarm.active) or alarm.returned:
        return False
    if event.fault is Fault.BURST or not name:
        return True
    return alarm.subject == name or bool(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", alarm.message))


def _first_shows(event: Event, plant: SimulatedPlant) -> float | None:
    """A dry pump, or its meter, cannot be found out before it runs, nor a failed start before one is tried."""
    name, signal = _tag(event)
    if event.fault is Fault.NO_FLOW or signal in _OF_A_RUNNING_PUMP:
        shows = plant.speeds[name] > 0
    elif event.fault is Fault.FAIL_TO_START:
        shows = name in plant.starting
    elif event.fault is Fault.IGNORE_STARTS:
        shows = plant.remote and any(wanted and not plant.speeds[link] for link, wanted in plant.setpoints.items())
    else:
        return event.begin
    return plant.now if shows and plant.now < event.end else None


class Stopwatch:
    """Times each fault, from when it first shows until an alarm names it."""

    def __init__(self, events: Sequence[Event]) -> None:
        self._events = events
        self._showed: dict[Event, float] = {}
        self._named: dict[Event, float] = {}

    def look(self, plant: SimulatedPlant, alarms: Sequence[Alarm]) -> None:
        for event in self._events:
            if event in self._named or not event.begin <= plant.now <= event.end + GRACE:
                continue
            if event not in self._showed and (moment := _first_shows(event, plant)) is not None:
                self._showed[event] = moment
            if event in self._showed and any(names(alarm, event) for alarm in alarms):
                self._named[event] = plant.now

    def namings(self, now: float) -> list[Naming]:
        found = []
        for event, showed in self._showed.items():
            kind = f"{event.fault} {_tag(event)[1]}".rstrip()
            after = self._named[event] - showed if event in self._named else None
            found.append(Naming(kind, min(event.end, now) - showed, after))
        return found


def table(namings: Iterable[Naming]) -> Iterator[str]:
    kinds = defaultdict(list)
    for naming in namings:
        kinds[naming.kind].append(naming)
    yield f"{'Minutes to name':26} {'Faults':>6} {'Median':>7} {'Worst':>7} {'Never':>6}  Never, and over an hour long"
    for kind, faults in sorted(kinds.items()):
        minutes = [fault.named_after / MINUTE for fault in faults if fault.named_after is not None]
        times = f"{median(minutes):7.1f} {max(minutes):7.1f}" if minutes else f"{'-':>7} {'-':>7}"
        never = [fault for fault in faults if fault.named_after is None]
        yield f"{kind:26} {len(faults):6} {times} {len(never):6}  {sum(fault.lasted > HOUR for fault in never)}"
