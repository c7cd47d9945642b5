"""The standing alarms, managed after ISA-18.2 so that an operator is told once of each thing that needs doing.

- A consequence is folded under a cause that shares its tank, station or pump, and is not announced while that stands.
- A cause that has been acknowledged hides no news of the plant that comes after.
- An alarm of the highest priority stays until it has been acknowledged, even if its condition has gone.
- An alarm that comes back soon after it cleared then stands until it has been quiet for a while.
- An operator can acknowledge any alarm, and shelve any but those of the highest priority.
- Whatever is announced is unacknowledged, also when it comes out from under its cause or off the shelf.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from controller.operator import commands
from controller.operator.status import Alarm, AlarmKey, Priority, Shelf
from controller.operator.status import AlarmCode as Code
from controller.operator.subjects import Subjects
from optimizer.system.clock import DAY, HOUR
from optimizer.system.errors import InputError

FLAPPING = 1.5 * HOUR  # longer than the usual re-plan, so that what every other plan raises is one alarm too
LONGEST_SHELF = 7 * DAY
_MOST_SHELVES = 200
_AFTERMATH = 300.0  # a consequence may outlast its cause for so long before it is announced in its own right

_BLIND = (Code.LINK_DOWN, Code.BAD_READING)
_PUMP_OUT = (Code.LOCKED_OUT, Code.NO_FLOW, Code.NOT_FOLLOWING, Code.UNAVAILABLE)
_SHORT = (Code.SUPPLY_GUARD, Code.SUPPLY_AT_RISK, Code.PRESSURE_LOW, Code.TANK_LOW)
# The possible causes of each alarm, the likeliest first. None has a lower priority than what it hides. Where a code
# is its own cause, the later alarms are folded under the first.
CAUSES: Mapping[Code, tuple[Code, ...]] = {
    Code.SUPPLY_AT_RISK: (Code.SUPPLY_GUARD,),
    Code.PRESSURE_LOW: (Code.SUPPLY_GUARD,),
    Code.TANK_LOW: (Code.SUPPLY_GUARD, Code.SUPPLY_AT_RISK),
    Code.BAD_READING: _BLIND,
    Code.WRITE_FAILED: (Code.LINK_DOWN, Code.WRITE_FAILED),
    Code.HANDED_BACK: (Code.SUPPLY_GUARD, *_BLIND, Code.OTHER_CONTROLLER, Code.WRITE_FAILED, Code.SEARCH_FAILED),
    Code.GROUP_RULE: (Code.HANDED_BACK,),
    Code.WATER_LOSS: (Code.NO_FLOW,),
    Code.TANK_HIGH: (Code.OVERFLOW, Code.SUPPLY_GUARD),
    Code.PLAN_STALE: (*_BLIND, Code.SEARCH_FAILED),
    Code.PLAN_BREAKS_LIMIT: (*_SHORT, Code.OVERFLOW, *_PUMP_OUT, Code.WATER_LOSS, Code.HANDED_BACK),
    Code.SERVER_UNFIT: (Code.LINK_DOWN,),
    Code.TRIGGERS_FAILED: (Code.TRIGGERS_FAILED,),
}
# Whoever acknowledges a cause expects these to follow from it. Any other alarm that comes later is news.
_EXPECTED = (Code.HANDED_BACK, Code.PLAN_STALE, Code.PLAN_BREAKS_LIMIT, Code.SERVER_UNFIT)


@dataclass
class _Standing:
    alarm: Alarm
    flapping: bool
    occurrence: int
    announced: bool = False
    quiet_until: float = -math.inf  # it is not announced before this
    ends: float = math.inf
    interrupted: bool = False  # it was active when pumpd last stopped, so it may never have ended


@dataclass(frozen=True)
class AlarmMemory:
    """What outlasts a restart."""

    shelves: tuple[Shelf, ...] = ()
    unseen: tuple[Alarm, ...] = ()


class Annunciator:
    """`note(kind, subject, message, warn)` writes a line of the journal; `warn` marks one that calls an operator."""

    def __init__(self, note: Callable[[str, str, str, bool], None], now: float) -> None:
        self.shelves: list[Shelf] = []
        self.announced = 0  # how often an operator has been called, since this process began
        self.subjects: Subjects | None = None  # without the site's layout, no two subjects are related
        self._note, self._now = note, now
        self._standing: dict[AlarmKey, _Standing] = {}
        self._cleared: dict[AlarmKey, float] = {}

    @property
    def standing(self) -> list[Alarm]:
        """The gravest first, with those that have returned to normal unseen."""
        return sorted((entry.alarm for entry in self._standing.values()), key=lambda alarm: alarm.code.rank)

    def active(self, code: Code) -> list[str]:
        """The subjects for which this condition holds now."""
        return [subject for (other, subject), e in self._standing.items() if other is code and e.alarm.active]

    def set(self, code: Code, message: str | None, subject: str = "", occurrence: int = 0) -> None:
        """Raise an alarm, or with no message, clear it. A new `occurrence` of a standing one is announced again."""
        entry = self._standing.get((code, subject))
        if not message:
            if entry and entry.alarm.active:
                self._subside(entry)
        elif entry is None or entry.alarm.returned:
            self._raise(Alarm(code, subject, message, self._now), occurrence, entry)
        elif not entry.alarm.active or occurrence != entry.occurrence:
            entry.alarm = replace(entry.alarm, message=message, active=True, count=entry.alarm.count + 1)
            entry.ends = math.inf
            if occurrence != entry.occurrence:
                entry.occurrence, entry.alarm = occurrence, replace(entry.alarm, acknowledged=False)
                self._announce(entry)
        elif message != entry.alarm.message:
            entry.alarm = replace(entry.alarm, message=message)

    def set_all(self, code: Code, messages: Mapping[str, str]) -> None:
        """Make these, by subject, the only active alarms with this code."""
        for subject, message in messages.items():
            self.set(code, message, subject)
        for subject in self.active(code):
            if subject not in messages:
                self.set(code, None, subject)

    def set_for(self, code: Code, message: str, seconds: float) -> None:
        """For an event, which has no end to wait for. One that recurs meanwhile is counted, and not announced."""
        if entry := self._standing.get((code, "")):
            entry.alarm = replace(entry.alarm, count=entry.alarm.count + 1)
        self.set(code, message)
        self._standing[code, ""].ends = self._now + seconds

    def move_to(self, now: float, clock_step: float) -> None:
        self._now = now
        self._cleared = {key: at + clock_step for key, at in self._cleared.items() if now - at - clock_step < FLAPPING}
        latest = now + LONGEST_SHELF  # the clock may also have been set back while pumpd was not running
        shifted = (replace(shelf, until=min(shelf.until + clock_step, latest)) for shelf in self.shelves)
        self.shelves = [shelf for shelf in shifted if shelf.until > now]
        for entry in list(self._standing.values()):
            entry.ends, entry.quiet_until = entry.ends + clock_step, entry.quiet_until + clock_step
            if now >= entry.ends:
                self._clear(entry, settled=not entry.alarm.active)
        self._review()

    def apply(self, command: commands.AlarmCommand) -> str:
        """Returns what was done, as the end of a sentence."""
        match command:
            case commands.Acknowledge():
                done = self._acknowledge(command)
            case commands.Shelve():
                done = self._shelve(command)
            case commands.Unshelve():
                done = self._unshelve(command)
        self._review()
        return done

    @property
    def memory(self) -> AlarmMemory:
        return AlarmMemory(tuple(self.shelves), tuple(alarm for alarm in self.standing if alarm.must_be_seen))

    def take_up(self, memory: AlarmMemory) -> None:
        """What nobody had seen comes back as returned to normal, until its condition is found to hold."""
        self.shelves = list(memory.shelves)
        for stored in memory.unseen:
            message = f"{stored.message} pumpd has restarted since." if stored.active else stored.message
            alarm = replace(stored, message=message, active=False, cause=None, returned=True)
            self._standing[alarm.key] = _Standing(alarm, flapping=False, occurrence=0, interrupted=stored.active)

    def _raise(self, alarm: Alarm, occurrence: int, unseen: _Standing | None) -> None:
        """`unseen` is the same alarm, if it is still listed from an earlier time."""
        if unseen:
            count = unseen.alarm.count if unseen.interrupted else unseen.alarm.count + 1
            alarm = replace(alarm, since=unseen.alarm.since, count=count)
        flapping = self._now - self._cleared.get(alarm.key, -math.inf) < FLAPPING
        self._standing[alarm.key] = entry = _Standing(alarm, flapping, occurrence)
        self._announce(entry)

    def _acknowledge(self, command: commands.Acknowledge) -> str:
        if not (named := self._named(command)):
            which = f" {_name(command.code, command.subject)}" if command.code else ""
            raise InputError(f"there is no standing alarm{which} to acknowledge; the status lists those that stand")
        for key, entry in list(self._standing.items()):
            if key in named or entry.alarm.cause in named:
                entry.alarm = replace(entry.alarm, acknowledged=True)
                if entry.alarm.returned:
                    del self._standing[key]
                elif not entry.alarm.active:
                    self._clear(entry)
        return f"acknowledged {_name(command.code, command.subject)}"

    def _shelve(self, command: commands.Shelve) -> str:
        others = self._other_shelves(command)
        if command.code.priority is Priority.HIGH:
            raise InputError(f"{command.code} is about the supply of water and cannot be shelved; acknowledge it")
        if not 0 < command.seconds <= LONGEST_SHELF:
            raise InputError(f"an alarm is shelved for a second to {LONGEST_SHELF // DAY} days; give such a duration")
        if len(others) >= _MOST_SHELVES:
            raise InputError(f"{_MOST_SHELVES} alarms are shelved already; unshelve one, or shelve a whole code")
        self.shelves = [*others, Shelf(command.code, command.subject, self._now + command.seconds)]
        span = f"{command.seconds / HOUR:.3g} h" if command.seconds >= HOUR else f"{command.seconds / 60:.3g} min"
        # Shelving ahead of planned work is allowed, so a mistyped subject can only be pointed out.
        ahead = "" if self._named(command) else ", although no such alarm stands now"
        return f"shelved {_name(command.code, command.subject)} for {span}{ahead}"

    def _unshelve(self, command: commands.Unshelve) -> str:
        others, name = self._other_shelves(command), _name(command.code, command.subject)
        if others != self.shelves:
            self.shelves = others
            return f"took {name} off the shelf"
        if any(shelf.code is command.code and shelf.subject is None for shelf in others):
            raise InputError(f"{command.code} is shelved for every subject; unshelve it with no subject")
        raise InputError(f"{name} is not shelved; the status lists what is")

    def _named(self, command: commands.AlarmCommand) -> list[AlarmKey]:
        return [key for key in self._standing if command.code in (None, key[0]) and command.subject in (None, key[1])]

    def _other_shelves(self, command: commands.Shelve | commands.Unshelve) -> list[Shelf]:
        return [s for s in self.shelves if s.code is not command.code or command.subject not in (None, s.subject)]

    def _announce(self, entry: _Standing) -> None:
        entry.announced, entry.quiet_until = False, -math.inf
        if not self._place(entry):
            self._note("alarm", entry.alarm.subject, entry.alarm.message, False)
        self._review()

    def _review(self) -> None:
        for entry in self._standing.values():
            self._place(entry)

    def _place(self, entry: _Standing) -> bool:
        """Fold or shelve an alarm as things now stand. Returns True if it has just been announced."""
        alarm = entry.alarm
        cause, shelved_until = self._root_cause(alarm.key), self._shelved_until(alarm.key)
        if (cause, shelved_until) != (alarm.cause, alarm.shelved_until):
            entry.alarm = replace(alarm, cause=cause, shelved_until=shelved_until)
        if cause:
            entry.quiet_until = self._now + _AFTERMATH
        if shelved_until:
            entry.announced = False
        if entry.announced or shelved_until or not alarm.active or self._now < entry.quiet_until:
            return False
        entry.announced, entry.alarm = True, replace(entry.alarm, acknowledged=False)
        self.announced += 1
        repeats = " It keeps coming back, so this alarm now stands until it has stopped." if entry.flapping else ""
        self._note("alarm", alarm.subject, alarm.message + repeats, True)
        return True

    def _root_cause(self, key: AlarmKey) -> AlarmKey | None:
        alarm = self._standing[key].alarm
        for code in CAUSES.get(alarm.code, ()):
            for other, entry in self._standing.items():
                if other == key and code is alarm.code:
                    break
                if other[0] is code and self._may_hide(entry.alarm, alarm):
                    root = self._root_cause(other) or other
                    if self._may_hide(self._standing[root].alarm, alarm):
                        return root
        return None

    def _may_hide(self, cause: Alarm, alarm: Alarm) -> bool:
        if self._shelved_until(cause.key) or (alarm.active and not cause.active):
            return False
        if cause.acknowledged and not alarm.acknowledged and alarm.code not in _EXPECTED:
            return False
        if alarm.priority is Priority.HIGH:  # not even an alarm on the whole site stands in for one tank's
            return cause.subject == alarm.subject
        if self.subjects is None:
            return cause.subject == alarm.subject or not cause.subject or not alarm.subject
        return self.subjects.shared(cause.key, alarm.key)

    def _shelved_until(self, key: AlarmKey) -> float | None:
        return max((s.until for s in self.shelves if s.code is key[0] and s.subject in (None, key[1])), default=None)

    def _subside(self, entry: _Standing) -> None:
        if entry.flapping:
            entry.alarm, entry.ends = replace(entry.alarm, active=False), self._now + FLAPPING
        else:
            self._clear(entry)
        self._review()

    def _clear(self, entry: _Standing, settled: bool = False) -> None:
        """`settled`: it has been quiet for so long that its return would not be flapping."""
        alarm = entry.alarm
        if alarm.must_be_seen:
            entry.alarm, entry.ends = replace(alarm, active=False, returned=True), math.inf
        else:
            del self._standing[alarm.key]
        if not settled:
            self._cleared[alarm.key] = self._now
        times = f" It came {alarm.count} times." if alarm.count > 1 else ""
        self._note("cleared", alarm.subject, f"Cleared: {alarm.message}{times}", False)


def _name(code: Code | None, subject: str | None) -> str:
    if code is None:
        return f"every alarm of {subject}" if subject else "every alarm"
    return f"{code} {subject}" if subject else code
