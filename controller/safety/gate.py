"""The safety gate. Every set-point passes through it, and it trusts nothing about the plan.

Whatever is asked of it, for every pump or valve:
- nothing is switched unless its state is known and it is available;
- a run lasts `min_run` and a rest lasts `min_rest`, counted from the last switch, whoever made it;
- no start takes it past `max_starts` in the last 24 h, except under a waiver, which lifts this rule alone and
  only by the number of extra starts that it gives;
- a set-point is 0 or lies in the allowed range.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from controller.operator.status import GateRule
from controller.safety.history import LinkHistory, SwitchHistory
from optimizer.system.limits import LinkLimits

_ROUNDING = 1e-6


@dataclass(frozen=True)
class Release:
    """The only thing that may be written to the plant."""

    setpoints: Mapping[str, float]
    refusals: Mapping[str, GateRule]


class Gate:
    def __init__(self, history: SwitchHistory) -> None:
        self._history = history
        self._settings: dict[str, float] = {}  # the last speed asked of each, to use while the gate keeps it on

    def release(
        self,
        wanted: Mapping[str, float],
        now: float,
        *,
        scheduled: Mapping[str, LinkLimits],
        trusted: Collection[str],
        available: Collection[str],
        waivers: Mapping[str, int],
    ) -> Release:
        """Each switch that it releases is entered in the history. What is not in `wanted` stays as it is."""
        setpoints, refusals = {}, {}
        for link, limits in scheduled.items():
            record = self._history.records.get(link)
            if record is None:
                continue
            if link in trusted and link not in available:
                record.withdraw(now)  # the set-point follows the pump, so that it does not jump when it comes back
            value = wanted.get(link)
            if value is None:
                rule = None
            elif not 0 <= value < math.inf:
                rule = GateRule.NOT_A_NUMBER
            elif (value > 0) == record.on:
                rule = None
            elif link not in trusted:
                rule = GateRule.UNTRUSTED
            elif link not in available:
                rule = GateRule.UNAVAILABLE
            elif not (rule := against_switch(record, limits, now, waivers.get(link, 0))):
                record.order(value > 0, now)
            if value and not rule:
                self._settings[link] = value
            low, high = limits.setting
            setpoints[link] = min(max(self._settings.get(link, 1.0), low), high) if record.on else 0.0
            if value and not rule and abs(setpoints[link] - value) > _ROUNDING:
                rule = GateRule.RANGE
            if rule:
                refusals[link] = rule
        return Release(setpoints, refusals)


def against_switch(record: LinkHistory, limits: LinkLimits, now: float, extra_starts: int) -> GateRule | None:
    if record.on:
        if not limits.may_stop:
            return GateRule.MAY_NOT_STOP
        return GateRule.MIN_RUN if now - record.since < limits.min_run else None  # the motor cools only while it runs
    if now - record.since < limits.min_rest:  # the main's surge must die down, and the pump stop turning backwards
        return GateRule.MIN_REST
    if limits.max_starts is not None and record.starts_used(now) >= limits.max_starts + extra_starts:
        return GateRule.MAX_STARTS  # each start heats the windings and wears the starter
    return None
