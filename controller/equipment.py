"""Pumps and valves that cannot be counted on: tripped, in local, or not doing as they were told."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from controller.history import Record, SwitchHistory
from controller.journal import Journal
from controller.readings import Checked
from controller.settings import Settings
from controller.status import AlarmCode
from optimizer.modeltime import HOUR
from optimizer.situation import Hold

_FLAPPING = 900.0  # a pump that drops out twice within this time must then stay available for...
_PROVING = 300.0
_RUNS_ON = 2 * HOUR  # plans expect a pump that we cannot stop to run so long, and do not count on it afterwards


@dataclass
class Health:
    signal: bool = True  # its available tag
    available: bool = True
    dropped_at: float = -math.inf  # these three are monotonic
    proven_at: float = -math.inf
    retry_at: float = math.inf
    flapping: bool = False
    fault: str | None = None  # how it failed to follow


class Equipment:
    def __init__(self, links: Collection[str], history: SwitchHistory, journal: Journal, settings: Settings) -> None:
        self.settings = settings
        self.health = {link: Health() for link in links}
        self.trusted: set[str] = set()
        self._history, self._journal = history, journal
        self._out: dict[str, bool] = {}  # what we cannot command, and whether it runs

    @property
    def available(self) -> set[str]:
        return {link for link, health in self.health.items() if health.available}

    @property
    def failed(self) -> dict[str, str]:
        return {link: health.fault for link, health in self.health.items() if health.fault}

    def observe(self, checked: Checked, in_control: bool, now: float, moment: float) -> list[str]:
        """`in_control`: the PLC has been obeying us since the last poll. Returns what a plan must now allow for."""
        self.trusted = {link for link in self.health if link not in checked.faults}
        changes = []
        for link, health in self.health.items():
            if link not in self.trusted:
                continue
            known = self._history.records.get(link)
            running = checked.running.get(link, bool(known and known.on))  # with no tag, it is taken to obey
            self._watch_signal(health, checked.available.get(link, True), moment)
            if unasked := self._history.observe(link, running, now):
                self._journal.note("switch", link, f"{link} {'started' if running else 'stopped'}, not by pumpd.")
            record = self._history.records[link]
            self._watch_following(health, record, unasked, in_control, now, moment)
            if change := self._change(link, health, running) or (unasked and in_control and "switched unasked"):
                changes.append(f"{link} {change}")
        return changes

    def holds(self, now: float) -> list[Hold]:
        """The weightiest first."""
        running = [Hold(link, True, end=now + _RUNS_ON) for link, on in self._out.items() if on]
        return running + [Hold(link, False) for link in self._out]

    def _watch_signal(self, health: Health, signal: bool, moment: float) -> None:
        if health.signal and not signal:
            health.flapping, health.dropped_at = moment - health.dropped_at < _FLAPPING, moment
            health.fault = None  # the signal now says what is wrong, and when it has been put right
        if signal and not health.signal:
            health.proven_at = moment + _PROVING * health.flapping
        health.signal, health.available = signal, signal and moment >= health.proven_at

    def _watch_following(
        self, health: Health, record: Record, unasked: bool, in_control: bool, now: float, moment: float
    ) -> None:
        patience = max(self.settings.follow_within, 2 * self.settings.poll)
        late = record.ordered is not None and now - record.since >= patience
        if health.fault and (moment >= health.retry_at or unasked or (health.retry_at == math.inf and not late)):
            health.fault = None
        if not in_control or not health.available:
            if late:
                record.withdraw(now)
        elif late and record.running:  # the order to stop stands, for whenever it can be obeyed
            health.fault, health.retry_at = "did not stop", math.inf
        elif late or (unasked and not record.running):
            health.fault = "did not start" if late else "stopped unasked"
            health.retry_at = moment + self.settings.retry_after
            record.withdraw(now)

    def _change(self, link: str, health: Health, running: bool) -> str | None:
        away = None if health.available else f"{link} is not available (tripped, or in local), so plans do without it."
        self._journal.alarm(AlarmCode.UNAVAILABLE, away, link)
        fault = health.fault and f"{link} {health.fault}, so plans do without it; have it checked on site."
        self._journal.alarm(AlarmCode.NOT_FOLLOWING, fault, link)
        before = self._out.pop(link, None)
        if health.available and not health.fault:
            return None if before is None else "is back"
        self._out[link] = running
        return None if before == running else health.fault or "is not available"
