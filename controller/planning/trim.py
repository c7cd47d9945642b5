"""Between plans, hold the pressure in each closed zone that has a sensor. What this wants still goes through the gate.

The plan's speeds are raised or lowered together until the model, as the readings have corrected it, keeps the zone's
margin, and more while the model is unsure. If top speed is too little, another pump is kept running, or started.
"""

import bisect
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import partial

from controller.configuration import Configuration
from controller.estimation.estimator import Estimator
from controller.planning.pressures import Headroom
from controller.safety.control import Safety
from controller.safety.execution import Wish
from controller.safety.gate import against_switch
from optimizer.system.limits import LinkLimits

_SIGMAS = 2.0  # of the model's uncertainty are added to the margin
_SIGMAS_TO_START = 1.0  # a start wears a pump, so it takes a likelier shortfall
_MOST_LOWERED = 0.1  # of full speed
_STEP = 0.002  # of full speed, which is about a quarter of a metre in a lift of sixty
_STEPS_IGNORED = 2  # a drive is not slowed by so little

Speeds = dict[str, float]


@dataclass
class _Last:
    """A zone's last trim, which stands for as long as nothing that went into it has changed."""

    inputs: object = None
    speeds: Speeds = field(default_factory=dict)
    planned: Speeds = field(default_factory=dict)
    started: list[str] = field(default_factory=list)  # beyond the plan
    started_at: float = -math.inf


class PressureTrim:
    def __init__(self, config: Configuration, estimator: Estimator, safety: Safety) -> None:
        self._config, self._estimator, self._safety = config, estimator, safety
        self._last = {zone: _Last() for zone in estimator.zones if zone.closed}

    def applied(self, wish: Wish, now: float) -> Wish:
        """It asks only for what the gate would allow now, since the gate refuses a set-point whole."""
        estimator, system, wanted, changes = self._estimator, self._config.system, wish.setpoints, Speeds()
        over_cap = partial(self._over_cap, now=now)
        for zone, last in self._last.items() if estimator.linear else ():
            pumps = zone.feeders
            running = {pump: speed for pump in pumps if (speed := estimator.estimate.speeds.get(pump))}
            planned = {pump: wanted[pump] for pump in pumps if wanted.get(pump)}
            spare = [p for p in pumps if p not in planned and self._may_add(p, planned, wish, now)]
            if planned.keys() != last.planned.keys() or abs(now - last.started_at) > system.slot:
                last.started = []
            inputs = (estimator.steps, planned, set(running), spare, last.started, over_cap(last.speeds), system)
            if inputs != last.inputs:
                limits = {pump: system.pumps[pump] for pump in pumps if pump in wanted}
                others = {pump: speed for pump, speed in running.items() if pump not in wanted}
                margins = self._config.settings.instruments.pressure_margins
                margin = max(margins[node] for node in margins if zone.closed and node in zone.closed.nodes)
                choice = _Choice(Headroom(self._config, estimator, zone), limits, planned, others, margin, over_cap)
                speeds = choice.make(running, spare, last.started)
                if started := [pump for pump in speeds if pump not in {*planned, *running, *last.started}]:
                    last.started, last.started_at = last.started + started, now
                if over_cap(last.speeds) or not _only_a_little_slower(speeds, last.speeds):
                    last.speeds = speeds
                last.inputs, last.planned = inputs, planned
            changes |= {pump: speed for pump, speed in last.speeds.items() if speed != wanted.get(pump, speed)}
        reasons = dict.fromkeys(changes, "the measured pressure calls for it")
        return Wish(wish.plan, {**wanted, **changes}, {**wish.reasons, **reasons})

    def _may_add(self, pump: str, planned: Collection[str], wish: Wish, now: float) -> bool:
        system, record = self._config.system, self._safety.history.records.get(pump)
        if pump not in wish.setpoints or pump in wish.reasons or record is None:
            return False
        groups = (group for group in system.groups.values() if pump in group.pumps)
        crowded = any(sum(p in planned for p in group.pumps) >= (group.max_running or math.inf) for group in groups)
        return not crowded and (record.on or not against_switch(record, system.pumps[pump], now, 0))

    def _over_cap(self, speeds: Speeds, now: float) -> bool:
        rules = self._safety.execution.group_rules
        caps = {name: cap for pump in speeds for name, cap in rules.caps_on(pump, now).items()}
        return bool(caps) and rules.over(caps, self._estimator.power_after(speeds))


@dataclass(frozen=True)
class _Choice:
    """Which of a zone's pumps to run now, and how fast."""

    headroom: Headroom
    limits: Mapping[str, LinkLimits]  # of those that can be set
    planned: Speeds
    others: Speeds  # which run whatever pumpd says
    margin: float
    over_cap: Callable[[Speeds], bool]

    def make(self, running: Collection[str], spare: list[str], started: list[str]) -> Speeds:
        """A pump that is told to start is not counted on until it runs, so the others hold the pressure until then."""
        chosen = [*self.planned, *(pump for pump in started if pump in spare)]
        for pump in sorted((pump for pump in spare if pump not in chosen), key=lambda pump: pump not in running):
            counted, sigmas = (running, _SIGMAS) if pump in running else (chosen, _SIGMAS_TO_START)
            if not self._enough([one for one in chosen if one in counted], sigmas):
                chosen.append(pump)
        turning = [pump for pump in chosen if pump in running]
        return self._trimmed(chosen) | (self._trimmed(turning) if turning != chosen else {})

    def _enough(self, pumps: list[str], sigmas: float) -> bool:
        flat_out = self.others | {pump: self.limits[pump].setting[1] for pump in pumps}
        return self.headroom.room(flat_out).above_min >= sigmas * self.headroom.sigma(flat_out)

    def _trimmed(self, pumps: list[str]) -> Speeds:
        usual, off = max(self.planned.values(), default=1.0), dict.fromkeys(self.limits, 0.0)

        def speeds(steps: int) -> Speeds:
            wished = {pump: round(self.planned.get(pump, usual) + steps * _STEP, 4) for pump in pumps}
            return {p: min(max(v, self.limits[p].setting[0]), self.limits[p].setting[1]) for p, v in wished.items()}

        def above_min(steps: int) -> float:
            return self.headroom.room(self.others | speeds(steps)).above_min

        def too_high(steps: int) -> bool:
            return self.headroom.room(self.others | speeds(steps)).below_max < 0

        if not any(self.limits[pump].variable for pump in pumps):
            return speeds(0)
        lowest = -round(_MOST_LOWERED / _STEP)
        highest = max(math.ceil((self.limits[p].setting[1] - self.planned.get(p, usual)) / _STEP) for p in pumps)
        bare = _first(lambda steps: above_min(steps) >= 0, lowest, highest)
        wanted = self.margin + _SIGMAS * self.headroom.sigma(self.others | speeds(bare))
        steps = _first(lambda steps: above_min(steps) >= wanted, bare, highest)
        if too_high(steps):  # the margin gives way to a maximum, but the minimum does not
            steps = max(_first(too_high, bare, steps) - 1, bare)
        if self.over_cap(off | speeds(steps)):
            steps = max(_first(lambda steps: self.over_cap(off | speeds(steps)), lowest, steps) - 1, lowest)
        return speeds(steps)


def _first(holds: Callable[[int], bool], lowest: int, highest: int) -> int:
    """The least number in the range for which it holds, as it does for all above; the highest if there is none."""
    return lowest + bisect.bisect_left(range(lowest, highest), True, key=holds)


def _only_a_little_slower(speeds: Speeds, before: Speeds) -> bool:
    return speeds.keys() == before.keys() and all(
        0 <= before[pump] - speed < (_STEPS_IGNORED + 0.5) * _STEP for pump, speed in speeds.items()
    )
