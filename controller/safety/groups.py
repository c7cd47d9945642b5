"""The gate's rules for pumps that share a main or a supply point.

Wherever a pump's state is in doubt, it counts against another's start: one that cannot be seen is taken to run, and
so is one that has been told to stop and has not been seen to.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

from controller.operator.status import GateRule
from controller.safety.history import LinkHistory
from optimizer.system.rules import TOLERANCE, Group, TemporaryCap, cap_kw

_HEADROOM = 0.01  # of a cap: a start must leave this much free, or a pump that just fits would be started and stopped
_OVERLAP = 60.0  # a run that was planned to end as a cap begins was started a little late, and may reach this far in

Records = Mapping[str, LinkHistory]
Power = Mapping[str, float] | None  # of each pump, in kW; None if that cannot be told


@dataclass(frozen=True)
class GroupRules:
    """The groups, and all that the gate needs at one poll to keep their rules."""

    groups: Mapping[str, Group] = field(default_factory=dict)
    caps: Collection[TemporaryCap] = ()
    needed: Collection[str] = ()  # if pumps must be stopped, these are the last
    power: Power = None  # at the set-points in force
    power_after: Mapping[str, Power] = field(default_factory=dict)  # if one pump alone were given what is wanted of it

    def caps_on(self, pump: str, now: float, seconds: float = 0.0) -> dict[str, float]:
        """By group, those that bind a start or a rise in speed which could not be undone for so long."""
        until = now + max(seconds - _OVERLAP, 1.0)
        caps = {name: cap_kw(name, group, self.caps, now, until) for name, group in self._of(pump)}
        return {name: cap for name, cap in caps.items() if cap < math.inf}

    def against_start(self, pump: str, records: Records, trusted: Collection[str], now: float) -> GateRule | None:
        for _, group in self._of(pump):
            others = [records.get(name) if name in trusted else None for name in group.pumps if name != pump]
            running = sum(other is None or other.running or other.on for other in others)
            if running >= (group.max_running or math.inf):  # the main, or the intake, is not made for more
                return GateRule.MAX_RUNNING
            # Starting currents add up in the supply, and surges in the main.
            if group.start_gap and (None in others or now < next_start(group, records)):
                return GateRule.START_GAP
        return None

    def over(self, caps: Mapping[str, float], power: Power) -> bool:
        """Whether this power leaves too little room under any of these caps. One that cannot be told leaves none."""
        return any(
            power is None or sum(power[pump] for pump in self.groups[name].pumps) > cap * (1 - _HEADROOM)
            for name, cap in caps.items()
        )

    def excess(self, name: str, records: Records, now: float, slowed: Collection[str] = ()) -> GateRule | None:
        """The rule that a group still breaks when its pumps have done as they were told."""
        group = self.groups[name]
        if sum(records[pump].on for pump in group.pumps if pump in records) > (group.max_running or math.inf):
            return GateRule.MAX_RUNNING
        kw = 0.0
        for pump in group.pumps:
            power = self.power_after.get(pump) if pump in slowed else self.power
            if power and (pump not in records or records[pump].on):
                kw += power[pump]
        return GateRule.MAX_KW if kw > cap_kw(name, group, self.caps, now, now + 1.0) * (1 + TOLERANCE) else None

    def shedding_order(self, name: str) -> list[str]:
        """The standby, which is named last, goes first."""
        return sorted(self.groups[name].pumps, key=lambda pump: pump not in self.needed)[::-1]

    def _of(self, pump: str) -> Iterator[tuple[str, Group]]:
        return ((name, group) for name, group in self.groups.items() if pump in group.pumps)


def next_start(group: Group, records: Records) -> float:
    """When the start gap ends. It runs from when a pump is seen to run, so it is endless while a start is under way."""
    members = [records[pump] for pump in group.pumps if pump in records]
    return max((math.inf if one.ordered else one.last_start for one in members), default=-math.inf) + group.start_gap
