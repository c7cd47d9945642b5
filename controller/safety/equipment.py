"""Pumps and valves that cannot be counted on: tripped, in local, or not doing as they were told."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from controller.configuration import Configuration
from controller.estimation.estimate import Diagnosis
from controller.estimation.validation import ValidReadings
from controller.operator import sentences
from controller.operator.journal import Journal
from controller.operator.status import AlarmCode
from controller.safety.guarding import Guarding
from controller.safety.history import SwitchHistory
from optimizer.system.clock import HOUR
from optimizer.system.situation import Hold

MOST_FAILED_STARTS = 3
_FLAPPING = 900.0  # a pump that drops out twice within this time is flapping
_PROVING = 300.0  # a flapping pump must stay available for so long before it is used again
_SOUND_RUN = 600.0  # a pump that stops by itself sooner than this has failed to start
_RUNS_ON = 2 * HOUR  # plans expect a pump that we cannot stop to run so long, and do not count on it afterwards
_TAKEN_FOR = 1800.0  # plans expect the PLC to keep a pump that it has taken back for so long
SPARE = 1.5  # a pump is given this many times as long as it has been seen to need
_FADING = 0.8  # the share of a slow start that is remembered after each quicker one


@dataclass
class LinkMemory:
    """The part of a link's health that outlasts a restart."""

    failed_starts: int = 0  # since it last ran well
    dry: str | None = None  # what shows that it moves no water
    start_delay: float = 0.0


@dataclass
class LinkHealth(LinkMemory):
    signal: bool = True  # its available tag
    available: bool = True
    dropped_at: float = -math.inf  # this and the next three times are monotonic
    taken_at: float = -math.inf
    proven_at: float = -math.inf
    retry_at: float = math.inf
    flapping: bool = False
    suspect: bool = False  # it may move no water, and is kept off until that is known
    taken_back: bool | None = None  # the PLC runs it (True) or has stopped it, to keep a tank in its band
    on_trial: bool = False  # it has not run since it seemed to be stopped for a full tank
    fault: str | None = None  # how it failed to follow

    @property
    def locked_out(self) -> str | None:
        if self.dry:
            return "moves no water"
        return f"has failed to start {self.failed_starts} times" if self.failed_starts >= MOST_FAILED_STARTS else None


class Equipment:
    def __init__(
        self, config: Configuration, history: SwitchHistory, journal: Journal, memory: Mapping[str, LinkMemory]
    ) -> None:
        self._config = config
        self.health = {link: LinkHealth(**vars(memory.get(link, LinkMemory()))) for link in config.system.scheduled}
        self.trusted: set[str] = set()
        self._history, self._journal = history, journal
        self._out: dict[str, bool] = {}  # what we cannot command, and whether it runs
        self._obeyed_since: dict[str, float] = {}

    @property
    def memory(self) -> dict[str, LinkMemory]:
        return {link: LinkMemory(one.failed_starts, one.dry, one.start_delay) for link, one in self.health.items()}

    @property
    def available(self) -> set[str]:
        return {link for link, health in self.health.items() if health.available}

    @property
    def failed(self) -> dict[str, str]:
        """What is to be kept off, and why."""
        return {link: fault for link in self.health if (fault := self._failure(link))}

    @property
    def unproven(self) -> list[str]:
        """What has failed to start, and has not run since."""
        running = {link for link, record in self._history.records.items() if record.running}
        return [link for link, health in self.health.items() if health.failed_starts and link not in running]

    @property
    def start_delay(self) -> float:
        """Of the slowest pump."""
        return max((health.start_delay for health in self.health.values()), default=0.0)

    def observe(
        self,
        readings: ValidReadings,
        obeyed: Collection[str],
        changing_over: Collection[str],
        guarding: Guarding,
        now: float,
        moment: float,
    ) -> list[str]:
        """Returns what a plan must now allow for. For the links in `obeyed`, the PLC has obeyed since the last poll."""
        self.trusted = {link for link in self.health if link not in readings.faults}
        self._obeyed_since = {link: self._obeyed_since.get(link, moment) for link in obeyed}
        changes = []
        for link, health in self.health.items():
            if link not in self.trusted or link in changing_over:
                continue
            obeyed_for = moment - self._obeyed_since.get(link, math.inf) + self._config.settings.poll
            known = self._history.records.get(link)
            running = readings.running.get(link, bool(known and known.on))  # with no tag, it is taken to obey
            spell, starting = (now - known.since, known.ordered) if known else (math.inf, None)
            if unasked := self._history.observe(link, running, now):
                self._journal.note("switch", link, f"{link} {'started' if running else 'stopped'}, not by pumpd.")
            if starting and running and spell <= obeyed_for:
                health.start_delay = max(spell, _FADING * health.start_delay)
            signal = readings.available.get(link, True)
            kept_off = not running and obeyed_for >= 0 and (unasked or self._is_late(link, now))
            self._watch_plc(link, guarding, signal, kept_off, moment)
            ours = signal and obeyed_for > self._patience(health) and not guarding.plc_may_take.get(link)
            if uncalled_for := ours and unasked and running:
                health.taken_back = None
            self._watch_signal(health, signal, moment)
            self._watch_following(link, unasked, spell, obeyed_for, now, moment)
            if uncalled_for:
                # Its signal may be wrong, and a set-point that followed it would be a start that passed no rule.
                self._history.records[link].order(False, now)
            if health.on_trial and health.taken_back is None and (running or health.fault or not signal):
                health.on_trial = False
                if not running:
                    guarding.doubt_stop(link)
            if change := self._change(link, health, running) or (unasked and link in obeyed and "switched unasked"):
                changes.append(f"{link} {change}")
        return changes

    def sound(self, readings: ValidReadings) -> set[str]:
        """What has a known state, and can be commanded."""
        known = (self._history.records.keys() & readings.running.keys()) - readings.faults.keys()
        return {link for link in known & self.available if readings.available.get(link, True)}

    def late(self, now: float) -> list[str]:
        """What has not followed its order in time."""
        return [link for link in self._history.records if self._is_late(link, now)]

    def holds(self, now: float) -> list[Hold]:
        """What plans must assume of the pumps that cannot be commanded. Where two holds overlap, the first counts."""
        holds = []
        for link, runs_on in self._out.items():
            if (taken_back := self.health[link].taken_back) is not None and not self._failure(link):
                holds.append(Hold(link, taken_back, end=now + _TAKEN_FOR))
            elif runs_on:
                holds += [Hold(link, True, end=now + _RUNS_ON), Hold(link, False)]
            else:
                holds.append(Hold(link, False))
        return holds

    def take_diagnosis(self, diagnosis: Diagnosis, before: Diagnosis, kept_off: Collection[str]) -> None:
        """Lock out a pump that is shown to move no water, until it is shown to move some.

        A suspect is changed for a standby that is not `kept_off`, which is both the remedy and the test.
        """
        for link, health in self.health.items():
            if (link in diagnosis.dry) != (link in before.dry):
                health.dry = diagnosis.dry.get(link)
            suspected = link in diagnosis.suspects
            health.suspect = suspected and (health.suspect or self._has_standby(link, {*kept_off, *diagnosis.suspects}))

    def reset(self, link: str) -> bool:
        """Forget a pump's failures. False if it has none."""
        health = self.health[link]
        had_failed = bool(health.failed_starts or health.dry or health.fault)
        health.failed_starts, health.dry, health.fault = 0, None, None
        return had_failed

    def _has_standby(self, link: str, barred: Collection[str]) -> bool:
        """Whether another link is idle, can be commanded, and feeds the same tanks."""

        def fed_by(one: str) -> set[str]:
            return {tank for tank, by in self._config.feeders.items() if one in by}

        idle = (k for k, record in self._history.records.items() if not (record.on or k in self._out or k in barred))
        return bool(fed := fed_by(link)) and any(fed_by(one) == fed for one in idle)

    def _watch_plc(self, link: str, guarding: Guarding, signal: bool, kept_off: bool, moment: float) -> None:
        """The PLC shows that it has taken a pump back by clearing its available tag, or merely keeps it off."""
        health, called_for = self.health[link], guarding.plc_may_take.get(link)
        if (health.signal and not signal) or (signal and kept_off and called_for is False):
            health.taken_back, health.taken_at = called_for, moment
            if called_for is False:
                health.on_trial = True
                guarding.note_stop(link, moment)
            return
        # A pump that does not do what the band calls for has not been taken back: it has tripped, or is in hand.
        strays = self._history.records[link].running != health.taken_back
        if link not in guarding.plc_may_keep or (strays and moment - health.taken_at >= self._patience(health)):
            health.taken_back = None

    def _watch_signal(self, health: LinkHealth, signal: bool, moment: float) -> None:
        if health.signal and not signal:
            health.flapping, health.dropped_at = moment - health.dropped_at < _FLAPPING, moment
            health.fault = None  # the signal now says what is wrong, and when it has been put right
        if signal and not health.signal:
            health.proven_at = moment + _PROVING if health.flapping and health.taken_back is None else moment
            health.taken_back = None
        health.signal = signal
        health.available = signal and moment >= health.proven_at and health.taken_back is None

    def _is_late(self, link: str, now: float) -> bool:
        record = self._history.records[link]
        return record.ordered is not None and now - record.since >= self._patience(self.health[link])

    def _patience(self, health: LinkHealth) -> float:
        """Each failed start doubles it, so that a pump which is only slow gets to run, and its delay is learnt."""
        usual = max(self._config.settings.follow_within, 2 * self._config.settings.poll, SPARE * health.start_delay)
        return usual * 2.0 ** min(health.failed_starts, MOST_FAILED_STARTS - 1)

    def _watch_following(
        self, link: str, unasked: bool, spell: float, obeyed_for: float, now: float, moment: float
    ) -> None:
        """`spell` is how long it had run or rested before this poll."""
        health, record, late = self.health[link], self._history.records[link], self._is_late(link, now)
        if health.fault and (moment >= health.retry_at or unasked or (health.retry_at == math.inf and not late)):
            health.fault = None
        if record.running and now - record.since >= _SOUND_RUN:  # whoever started it
            health.failed_starts = 0
        if obeyed_for < 0 or not health.available:
            if late:
                record.withdraw(now)
        elif late and obeyed_for < self._patience(health):
            pass  # the PLC was not obeying us for all of that time
        elif late and record.running:  # the order to stop stands, for whenever it can be obeyed
            health.fault, health.retry_at = "did not stop", math.inf
        elif late or (unasked and not record.running):
            health.fault = "did not start" if late else "stopped unasked"
            health.failed_starts += late or spell < _SOUND_RUN
            health.retry_at = moment + self._config.settings.retry_after
            record.withdraw(now)

    def _failure(self, link: str) -> str | None:
        """A pump that only fails to start is left to run, once the PLC or a person has got it going."""
        health, record = self.health[link], self._history.records.get(link)
        going = record is not None and record.running and not health.dry
        fault = health.fault if going else health.locked_out or health.fault
        return fault or ("may move no water, and is changed for its standby" if health.suspect else None)

    def _change(self, link: str, health: LinkHealth, running: bool) -> str | None:
        self._raise_alarms(link, health, running)
        before, failure = self._out.pop(link, None), self._failure(link)
        if health.available and not failure:
            return None if before is None else "is back"
        self._out[link] = runs_on = running and not (health.dry or health.suspect)
        away = "is not available" if health.taken_back is None else "has been taken back by the PLC for its tank's band"
        return None if before == runs_on else failure or away

    def _raise_alarms(self, link: str, health: LinkHealth, running: bool) -> None:
        sound = health.available or health.taken_back is not None
        away = None if sound else f"{link} is not available (tripped, or in local), so plans do without it."
        dry = health.dry and sentences.locked_out(link, f"says that it runs and moves no water: {health.dry}")
        locked = not dry and health.locked_out and sentences.locked_out(link, health.locked_out)
        fault = health.fault and f"{link} {health.fault}, so plans do without it; have it checked on site."
        if not fault and health.failed_starts and not running:  # one alarm stands through the retries
            fault = f"{link} has failed {health.failed_starts} of {MOST_FAILED_STARTS} starts, and may be tried again."
        alarms = self._journal.alarms
        alarms.set(AlarmCode.UNAVAILABLE, away, link)
        alarms.set(AlarmCode.NO_FLOW, dry, link)
        alarms.set(AlarmCode.LOCKED_OUT, locked or None, link)
        alarms.set(AlarmCode.NOT_FOLLOWING, None if health.locked_out else fault, link)
