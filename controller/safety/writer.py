"""Write what the gate has released to one station, and then beat its heartbeat. Times here are monotonic.

Taking over cannot deadlock, because nothing that pumpd waits for depends on the PLC obeying it:
- The first write is only the pumps' present state, as the PLC itself copies it. The first beat waits for that.
- From then on pumpd beats at every poll, whatever becomes of its writes.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

from controller.configuration import Configuration, StationScope
from controller.operator.journal import Journal
from controller.operator.status import AlarmCode
from controller.ports import Plant, Reading
from controller.safety.gate import Release
from controller.safety.heartbeat import BEATS_NEEDED, StationHeartbeat
from optimizer.system.triggers import TriggerSet

_SAME_SETTING = 0.02  # a tag in whole per cent or hertz holds a speed no better than this share
_FEWEST_ATTEMPTS = 2 * BEATS_NEEDED  # before writes count as failing: time to take over twice


class Writer:
    def __init__(self, config: Configuration, station: StationScope, plant: Plant, journal: Journal) -> None:
        self._config, self._station = config, station
        self.heartbeat = StationHeartbeat(config, station, plant, journal)
        self.commanded: dict[str, float] = {}
        self.beating = False  # the tags have been seen to hold the pumps' state, since pumpd last let go
        self.writes = self.failures = 0
        self._plant, self._journal = plant, journal
        self._unconfirmed: dict[str, str] = {}  # why each one's last write failed
        self._failed_polls = 0  # in a row, with a write that did not stick or a PLC that cannot be obeying
        self._failing_since = math.inf
        self._retry_at = -math.inf
        self._triggers: TriggerSet | None = None  # as last sent
        self._triggers_at = -math.inf

    def writes_failing(self, moment: float) -> bool:
        settings = self._config.settings
        if self._failed_polls >= _FEWEST_ATTEMPTS and moment - self._failing_since >= settings.stale_after:
            self._failed_polls, self._retry_at = 0, moment + settings.retry_after
        return moment < self._retry_at

    def retry_now(self) -> None:
        self._retry_at = -math.inf

    def watch(self, heartbeat: Reading | None, moment: float) -> bool:
        """Returns True if the PLC has restarted. It is then to be taken over afresh."""
        if restarted := self.heartbeat.watch(heartbeat, moment):
            self.let_go()
        return restarted

    def let_go(self) -> None:
        """The set-points stay as they are: it is the silent heartbeat that hands over to the PLC."""
        self.commanded, self.beating, self._unconfirmed = {}, False, {}
        self._failed_polls, self._triggers_at = 0, -math.inf
        self.heartbeat.stop()

    def due(self, release: Release, tags: Mapping[str, float]) -> dict[str, float]:
        """The set-points to write now: those that have changed, and those that the plant may have lost."""
        return {
            link: value
            for link, value in self._own(release).items()
            if not self.beating
            or link in self._unconfirmed
            or value != self.commanded.get(link)
            or not math.isclose(tags.get(link, value), value, rel_tol=_SAME_SETTING)
        }

    async def send(
        self,
        release: Release,
        tags: Mapping[str, float],
        tag_of: Mapping[str, str],
        available: Collection[str],
        moment: float,
    ) -> None:
        """The tag of a pump that is not available is the PLC's, so a write need not stick there. Raises LinkDown."""
        due, self.commanded = self.due(release, tags), self._own(release)
        if not self._failed_polls:
            self._failing_since = moment
        self._failed_polls += 1
        if due:
            self.writes += len(due)
            failed_before, self._unconfirmed = self._unconfirmed, dict.fromkeys(due, "the write was cut short")
            failed = await self._plant.write({tag_of[link]: value for link, value in due.items()})
            self.failures += len(failed)
            self._unconfirmed = {
                link: failed[tag_of[link]] for link in due if tag_of[link] in failed and link in available
            }
            # One write can lose a race with the PLC's own scan, and the next poll mends that.
            twice = {link: why for link, why in self._unconfirmed.items() if link in failed_before}
            self._report(AlarmCode.WRITE_FAILED, "set-point", twice)
        # A PLC that obeys from the first beat must find every tag right.
        self.beating = self.beating or not self._unconfirmed
        if self.beating:
            await self.heartbeat.beat(moment)
        if self.heartbeat.obeyed(moment) and not self._unconfirmed:
            self._failed_polls = 0

    async def send_triggers(self, moment: float) -> None:
        """They are written again now and then, since a PLC that restarts may forget them. Raises LinkDown."""
        triggers, before = self._config.settings.triggers, self._triggers
        if triggers == before and moment - self._triggers_at < self._config.settings.replan:
            return
        self._triggers, self._triggers_at = triggers, moment
        own = {pump: one for pump, one in triggers.pumps.items() if pump in self._station.links} if triggers else {}
        failed = await self._plant.write_triggers(replace(triggers, pumps=own)) if triggers and own else {}
        self._report(AlarmCode.TRIGGERS_FAILED, "fallback levels", failed)
        if own and triggers != before:
            self._journal.note("write", "", "Writing the fallback trigger levels, because the site file names them.")

    def _own(self, release: Release) -> dict[str, float]:
        return {link: value for link, value in release.setpoints.items() if link in self._station.links}

    def _report(self, code: AlarmCode, what: str, failed: Mapping[str, str]) -> None:
        for link in self._station.links:
            why = failed.get(link)
            self._journal.alarms.set(code, why and f"The {what} of {link} did not stick: {why}.", link)
