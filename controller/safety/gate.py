"""The safety gate. Every set-point passes through it, and it trusts nothing about the plan.

Whatever is asked of it, what feeds a full tank is stopped and stays so. That comes before every other rule.

For every pump or valve:
- nothing is switched unless its state is known and it is available;
- a run lasts `min_run` and a rest lasts `min_rest`, counted from the last switch, whoever made it;
- no start takes it past `max_starts` in the last 24 h, except under a waiver, which lifts this rule alone and
  only by the number of extra starts that it gives;
- a set-point is 0 or lies in the allowed range.

And for every group of pumps:
- no start takes it past `max_running` or its power cap, or comes within `start_gap` of another, whoever made that;
- no speed is raised past the cap;
- under a cap, one pump is started or sped up in a poll, since the gate is told the power after each change alone;
- if it is found past `max_running` or its cap, pumps are stopped as soon as the rules above allow.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from controller.operator.status import GateRule
from controller.safety.groups import GroupRules
from controller.safety.history import LinkHistory, SwitchHistory
from optimizer.system.limits import LinkLimits

_ROUNDING = 1e-6
_NO_GROUPS = GroupRules()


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
        groups: GroupRules = _NO_GROUPS,
        overfilling: Collection[str] = (),
    ) -> Release:
        """Each switch that it releases is entered in the history. What is not in `wanted` stays as it is."""
        records = self._history.records
        known = {link: limits for link, limits in scheduled.items() if link in records}
        free = {link: limits for link, limits in known.items() if link in trusted and link in available}
        refusals, rises, slowed = {}, {}, set()
        for link, limits in known.items():
            if link in overfilling:
                if records[link].on or wanted.get(link):
                    refusals[link] = GateRule.TANK_FULL
                self._enter(link, 0.0, now)
                continue
            if link in trusted and link not in available:
                records[link].withdraw(now)  # the set-point follows the pump, so that it does not jump when it is back
            if (value := wanted.get(link)) is None:
                continue
            if not 0 <= value < math.inf:
                rule: GateRule | None = GateRule.NOT_A_NUMBER
            elif (value > 0) == records[link].on:
                rule = None
            elif link not in free:
                rule = GateRule.UNAVAILABLE if link in trusted else GateRule.UNTRUSTED
            else:
                rule = against_switch(records[link], limits, now, waivers.get(link, 0))
            if rule:
                refusals[link] = rule
                continue
            setpoint = value and in_range(value, limits)
            if abs(setpoint - value) > _ROUNDING:
                refusals[link] = GateRule.RANGE
            if setpoint > (before := self._setpoint(link, limits)):
                rises[link] = setpoint  # these come last, to use the room that stops have made
            else:
                if setpoint < before:
                    slowed.add(link)
                self._enter(link, setpoint, now)
        shed = self._shed(free, groups, slowed, now)
        raised: set[str] = set()  # the capped groups that have had their rise
        for link in (link for link in rises if link not in shed):
            starting = not records[link].on
            caps = groups.caps_on(link, now, known[link].min_run if starting else 0.0)
            if starting and (rule := groups.against_start(link, records, trusted, now)):
                refusals[link] = rule
            elif groups.over(caps, groups.power_after.get(link)):
                refusals[link] = GateRule.MAX_KW
            elif raised.isdisjoint(caps):
                raised.update(caps)
                self._enter(link, rises[link], now)
        return Release(self.setpoints(known), refusals | shed)

    def setpoints(self, links: Mapping[str, LinkLimits]) -> dict[str, float]:
        """Those in force."""
        return {link: self._setpoint(link, limits) for link, limits in links.items() if link in self._history.records}

    def _shed(
        self, free: Mapping[str, LinkLimits], groups: GroupRules, slowed: Collection[str], now: float
    ) -> dict[str, GateRule]:
        """Stop pumps until each group keeps its rules, or has none left that may be stopped."""
        records, shed = self._history.records, {}
        for name in groups.groups:
            for pump in groups.shedding_order(name):
                if pump not in free or not records[pump].on or against_switch(records[pump], free[pump], now, 0):
                    continue
                if not (rule := groups.excess(name, records, now, slowed)):
                    break
                records[pump].order(False, now)
                shed[pump] = rule
        return shed

    def _enter(self, link: str, setpoint: float, now: float) -> None:
        if (setpoint > 0) != self._history.records[link].on:
            self._history.records[link].order(setpoint > 0, now)
        if setpoint:
            self._settings[link] = setpoint

    def _setpoint(self, link: str, limits: LinkLimits) -> float:
        return in_range(self._settings.get(link, 1.0), limits) if self._history.records[link].on else 0.0


def in_range(value: float, limits: LinkLimits) -> float:
    return min(max(value, limits.setting[0]), limits.setting[1])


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
