"""Judge a run of the fault campaign by what the plant really did."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from adapters.simulation.backtest.loop import ClosedLoop, Episode
from adapters.simulation.plant.audit import audit
from adapters.simulation.plant.faults import SENSOR_FAULTS, Event, Fault
from adapters.simulation.plant.log import MINUTE, Cause, PlantLog
from benchmarks.fault_naming import Naming, Stopwatch
from controller.operator.status import AlarmCode
from optimizer.system.clock import DAY, HOUR, iso
from optimizer.system.plan import Limit

DEEP = 0.05  # of a tank's height, outside its band
_DRY = 0.002
_A_SPLASH_M3 = 1.0
_SAME_INCIDENT = 6 * 60  # minutes: a tank that local control also emptied within this time was beyond saving
# A plain SCADA system has no model. Besides a low level, it raises an alarm only for what shows in a signal.
_SIGNALLED = (Fault.TRIP, Fault.LOCAL, Fault.HAND_START, Fault.SENSOR_BAD, Fault.SENSOR_NAN, Fault.LINK_DOWN)


@dataclass(frozen=True)
class Outcome:
    counts: Counter[str]
    failures: list[str]
    namings: list[Naming]


class Witness:
    """Looks at the true plant after every poll."""

    def __init__(self, loop: ClosedLoop, events: Sequence[Event] = ()) -> None:
        self.stopwatch = Stopwatch(events)
        self.neglect: list[str] = []
        self.seen: dict[str, list[float]] = defaultdict(list)  # when pumpd could truly see whether each link ran
        self.stopped_for_a_tank: set[float] = set()  # when the gate was holding a pump off over its minimum run
        self.calls = self.trips = 0
        self._loop, self._last_neglect = loop, dict[str, float]()
        system = loop.plant.site.system
        heights = {name: tank.height for name, tank in system.network.tanks.items()}
        self._lowest = {name: limits.min - DEEP * heights[name] for name, limits in system.tanks.items()}
        self._highest = {name: limits.max + DEEP * heights[name] for name, limits in system.tanks.items()}
        self._controller, self._counted = loop.controller, (0, 0)

    def look(self) -> None:
        plant, controller = self._loop.plant, self._loop.controller
        calls, trips = self._counted if controller is self._controller else (0, 0)
        status = controller.status()
        self._controller, self._counted = controller, (status.alarms_announced, status.guard.trips)
        self.calls, self.trips = self.calls + self._counted[0] - calls, self.trips + self._counted[1] - trips
        self.stopwatch.look(plant, status.alarms)
        frozen = plant.has(Fault.FROZEN) or plant.has(Fault.PLC_STOP)
        for name, link in status.links.items():
            misread = any(plant.has(fault, f"{name}.running") for fault in SENSOR_FAULTS)
            if link.running is not None and not (frozen or misread):
                self.seen[name].append(plant.now)
        if controller.safety.guard.full:
            self.stopped_for_a_tank.add(plant.now)
        if not (status.state.controls and plant.remote):
            return
        for tank, level in plant.levels.items():
            if not self._lowest[tank] <= level <= self._highest[tank]:
                if plant.now - self._last_neglect.get(tank, -math.inf) > HOUR:
                    faults = ", ".join(f"{fault} {subject}" for fault, subject in plant.faults) or "no fault"
                    self.neglect.append(
                        f"{iso(plant.now)} Tank {tank} is at {level:.2f} with pumpd in charge ({faults})."
                    )
                self._last_neglect[tank] = plant.now


def judge(
    ours: PlantLog,
    twin: PlantLog,
    events: Sequence[Event],
    episodes: list[Episode],
    witness: Witness,
    extra_starts: int,
) -> Outcome:
    counts: Counter[str] = Counter(f"alarm: {episode.alarm.code}" for episode in episodes)
    counts["hours in all"], counts["hours in control"] = ours.minutes // 60, ours.remote_seconds // HOUR
    counts["trips of the guard"], counts["pumpd: alarms announced"] = witness.trips, witness.calls
    counts["twin: alarms announced"] = sum(event.fault in _SIGNALLED for event in events)
    failures = [*witness.neglect, *_start_failures(ours, episodes, witness.seen, extra_starts)]
    for breach in audit(ours, [Cause.PUMPD]):
        counts[f"breach: {breach.limit}"] += 1
        for_a_tank = any(abs(at - breach.at) <= MINUTE for at in witness.stopped_for_a_tank)
        if breach.limit is Limit.MIN_REST or (breach.limit is Limit.MIN_RUN and not for_a_tank):
            failures.append(f"{iso(breach.at)} {breach.message}")
    for name, limits in ours.system.tanks.items():
        counts["twin: alarms announced"] += len(_beginnings(twin.levels[name] < limits.min))
        also_dry = _is_dry(twin, name)
        for minute in _beginnings(_is_dry(ours, name)):
            if not also_dry[max(minute - _SAME_INCIDENT, 0) : minute + _SAME_INCIDENT].any():
                failures.append(f"{iso(ours.start + minute * MINUTE)} Tank {name} emptied; local control kept it wet.")
        if ours.spilt_m3.get(name, 0.0) > _A_SPLASH_M3 >= twin.spilt_m3.get(name, 0.0):
            failures.append(f"Tank {name} spilt {ours.spilt_m3[name]:.0f} m3; under local control it did not.")
    for side, log in (("pumpd", ours), ("twin", twin)):
        counts[f"{side}: m3 spilt"] = round(sum(log.spilt_m3.values()))
        low = [log.levels[name] < limits.min for name, limits in log.system.tanks.items()]
        counts[f"{side}: minutes with a tank below its floor"] = int(np.any(low, axis=0).sum())
        dry = [_is_dry(log, name) for name in log.system.tanks]
        counts[f"{side}: minutes with a tank empty"] = int(np.any(dry, axis=0).sum())
        counts[f"{side}: starts"] = sum(switch.on for switch in log.switches)
        counts[f"{side}: failed starts"] = len(log.failed_starts)
    return Outcome(counts, failures, witness.stopwatch.namings(ours.start + ours.minutes * MINUTE))


def _start_failures(
    ours: PlantLog, episodes: list[Episode], seen: Mapping[str, list[float]], extra_starts: int
) -> Iterator[str]:
    """pumpd answers for the starts that it made or could see."""
    for link, limits in ours.system.scheduled.items():
        looks = np.array([*seen.get(link, ()), math.inf])
        switches = [switch for switch in ours.switches if switch.link == link]
        ends = [*(switch.at for switch in switches[1:]), math.inf]
        known: list[float] = []
        for before, switch, end in zip([None, *switches], switches, ends, strict=False):
            rest_seen = before is None or looks[np.searchsorted(looks, before.at, "right")] < switch.at
            run_seen = looks[np.searchsorted(looks, switch.at, "right")] < end
            if not switch.on or not (switch.cause is Cause.PUMPD or (rest_seen and run_seen)):
                continue
            known.append(switch.at)
            over = sum(at > switch.at - DAY for at in known) - (
                math.inf if limits.max_starts is None else limits.max_starts
            )
            alarmed = any(
                e.alarm.key == (AlarmCode.EXTRA_START, link) and e.begin <= switch.at <= e.end for e in episodes
            )
            if switch.cause is Cause.PUMPD and (over > extra_starts or (over > 0 and not alarmed)):
                why = "beyond the ceiling" if over > extra_starts else "with no alarm"
                yield f"{iso(switch.at)} {link} made {over} more than its max_starts, {why}."


def _is_dry(log: PlantLog, name: str) -> np.ndarray:
    tank = log.system.network.tanks[name]
    return log.levels[name] <= tank.bottom + _DRY * tank.height


def _beginnings(spells: np.ndarray) -> list[int]:
    """A tank that stands at a limit chatters, so spells less than an hour apart are one."""
    minutes = np.flatnonzero(spells)
    return minutes[np.diff(minutes, prepend=-math.inf) > 60].tolist()
