"""Follow a PLC that shares the duty among identical pumps. If as many run as were asked for, nothing is wrong.

Such a PLC either rewrites the run tags to match its choice, or leaves them and has each pump obey another's. Either
way the order passes to the pump that really took it, so that the gate's rules hold for the real pumps.
"""

import math
from collections.abc import Collection, Mapping

from controller.configuration import Configuration
from controller.estimation.validation import ValidReadings
from controller.operator.journal import Journal
from controller.safety.history import SwitchHistory
from optimizer.system.topology import parallel_pumps


class Rotation:
    def __init__(self, config: Configuration, history: SwitchHistory, journal: Journal) -> None:
        self.tag_of = {link: link for link in config.system.scheduled}  # whose run tag each link obeys
        self._history, self._journal = history, journal
        identical = parallel_pumps(config.system.network)
        sets = ([pump for pump in pumps if pump in one.links] for pumps in identical for one in config.stations)
        self._sets = [pumps for pumps in sets if len(pumps) > 1]
        self._rotated_at: dict[str, float] = {}
        self._tagged: set[str] = set()  # the run tags that were set at the last poll
        self._stopped_at: dict[str, float] = {}  # monotonic

    def setpoints(self, readings: ValidReadings) -> dict[str, float]:
        """What the tag that each link obeys holds."""
        return {link: readings.setpoints[tag] for link, tag in self.tag_of.items() if tag in readings.setpoints}

    def watch(
        self,
        readings: ValidReadings,
        obeyed: Collection[str],
        sound: Collection[str],
        late: Collection[str],
        now: float,
    ) -> list[str]:
        """Called before the history is given this poll. Returns each change, for a plan to allow for.

        The `late` pumps have not followed their orders in time, which is how a PLC that only counts the tags shows.
        """
        records, changes = self._history.records, []
        tagged = {link for link, value in readings.setpoints.items() if value}
        rewritten, self._tagged = tagged ^ self._tagged, tagged
        for pumps in self._sets:
            if pumps[0] not in obeyed:  # on local control, each tag follows its own pump
                self.tag_of |= {pump: pump for pump in pumps}
                continue
            members = {pump for pump in pumps if pump in sound}
            asked = {pump for pump in members if records[pump].on}
            running = {pump for pump in members if readings.running[pump]}
            switched = {pump for pump in members if readings.running[pump] != records[pump].running}
            tags = {self.tag_of[pump] for pump in members}
            if tags == members and _others(tagged & tags, {self.tag_of[pump] for pump in asked}, rewritten):
                self.tag_of |= {pump: pump for pump in members}
                pairs = _pairs(asked, tagged & tags)
            elif _others(running, asked, switched) or _others(running, asked, late):
                pairs = _pairs(asked, running)
                for ours, theirs in pairs:
                    self.tag_of[ours], self.tag_of[theirs] = self.tag_of[theirs], self.tag_of[ours]
            else:
                continue
            for ours, theirs in pairs:
                records[ours].overrule(False, now)
                records[theirs].overrule(True, now)
                self._rotated_at |= dict.fromkeys(pumps, now)
                self._journal.note("switch", theirs, f"The PLC runs {theirs} in place of {ours}.")
                changes.append(f"the PLC has given the duty to {theirs}")
        return changes

    def changing_over(self, readings: ValidReadings, sound: Collection[str], wait: float, moment: float) -> set[str]:
        """The pumps that have stopped unasked so lately that an identical one may be running up in their place."""
        records, stopped = self._history.records, []
        for pumps in self._sets:
            idle = [pump for pump in pumps if pump in sound and not readings.running[pump]]
            if any(not records[pump].on for pump in idle):
                stopped += [pump for pump in idle if records[pump].running and records[pump].on]
        self._stopped_at = {pump: self._stopped_at.get(pump, moment) for pump in stopped}
        return {pump for pump, since in self._stopped_at.items() if moment - since < wait}

    def exchanges(self, wanted: Mapping[str, float], planned_at: float) -> dict[str, float]:
        """The set-points to change, so that a plan from before a rotation does not undo it."""
        records, changed = self._history.records, dict[str, float]()
        for pumps in self._sets:
            if self._rotated_at.get(pumps[0], -math.inf) >= planned_at:
                members = wanted.keys() & records.keys() & set(pumps)
                on = {pump for pump in members if records[pump].on}
                for ours, theirs in _pairs({pump for pump in members if wanted[pump]}, on):
                    changed |= {ours: 0.0, theirs: wanted[ours]}
        return changed


def _others(seen: set[str], asked: set[str], news: Collection[str]) -> bool:
    """Whether there are as many as were asked for, and one of those that differ is in the news."""
    return len(seen) == len(asked) and not (seen ^ asked).isdisjoint(news)


def _pairs(asked: set[str], seen: set[str]) -> list[tuple[str, str]]:
    """Each pump that was asked for in vain, and one that runs in its place."""
    return list(zip(sorted(asked - seen), sorted(seen - asked), strict=False))
