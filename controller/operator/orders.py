"""What operators have asked for and is still in force."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, assert_never

from controller.configuration import Configuration, Mode
from controller.operator import commands
from controller.operator.bookings import Booking, Doubts, pack, unpack
from controller.operator.status import Outage
from optimizer.system.clock import DAY
from optimizer.system.errors import InputError
from optimizer.system.rules import ALL_PUMPS, TemporaryCap
from optimizer.system.situation import Hold

_MOST_OUTAGES = 200
_LONGEST_AHEAD = 2 * 366 * DAY
_LONGEST_CAP = 7 * DAY


@dataclass(frozen=True)
class OrderMemory:
    """What outlasts a restart."""

    mode: Mode
    site_mode: Mode
    paused: bool
    booked: int
    held: Sequence[Hold]
    outages: Sequence[Outage]
    caps: Sequence[TemporaryCap] = ()
    doubts: Mapping[str, Sequence[Doubts]] = field(default_factory=dict)  # for each of those three lists


class Orders:
    def __init__(self, config: Configuration) -> None:
        self.mode = self._site_mode = config.settings.mode
        self.paused = False
        self._holds: dict[str, Booking[Hold]] = {}
        self._outages: dict[int, Booking[Outage]] = {}
        self._caps: dict[str, Booking[TemporaryCap]] = {}
        self._config = config
        self._booked = 0
        self._now = -math.inf

    @property
    def held(self) -> dict[str, Hold]:
        return {link: hold for link, one in self._holds.items() if (hold := one.due(self._now))}

    @property
    def outages(self) -> list[Outage]:
        return [outage for one in self._outages.values() if (outage := one.due(self._now))]

    @property
    def caps(self) -> dict[str, TemporaryCap]:
        """By group."""
        return {group: cap for group, one in self._caps.items() if (cap := one.due(self._now))}

    @property
    def want_control(self) -> bool:
        return self.mode is Mode.AUTO and not self.paused

    def follow_site(self) -> None:
        """The site file's mode wins when it is the one that changed last."""
        if (site_mode := self._config.settings.mode) is not self._site_mode:
            self.mode = self._site_mode = site_mode
        self._caps = {group: cap for group, cap in self._caps.items() if group in self._config.system.all_groups}

    def apply(self, command: commands.Order, now: float) -> str:
        """Returns what was done, as the end of a sentence."""
        match command:
            case commands.Replan():
                return "asked for a new plan"
            case commands.Pause() | commands.Resume():
                self.paused = isinstance(command, commands.Pause)
                return "paused pumpd" if self.paused else "let pumpd resume"
            case commands.SetMode(mode):
                self.mode = Mode(mode)
                return f"set the mode to {mode}"
            case commands.HoldLink():
                return self._hold(command, now)
            case commands.ReleaseLink(link):
                if not self._holds.pop(self._known(link), None):
                    raise InputError(f"{link} is not held, so there is nothing to release")
                return f"released {link} to the plan"
            case commands.BookOutage():
                return self._book(command, now)
            case commands.CancelOutage(number):
                if not self._outages.pop(number, None):
                    raise InputError(f"there is no outage {number}; the status lists those that are booked")
                return f"cancelled outage {number}"
            case commands.SetCap(cap):
                words = self.describe_cap(cap, now)
                self._caps[cap.group] = Booking(cap)
                return f"set {words}"
            case commands.LiftCap(group):
                if not self._caps.pop(group, None):
                    raise InputError(f"no operator has capped {_named(group)}; the status lists the caps that are set")
                return f"lifted the cap on {_named(group)}"
            case _:
                assert_never(command)

    def holds(self) -> list[Hold]:
        """Outages come first and so prevail, since someone may be working on a pump that is booked out."""
        outages = (Hold(one.link, False, one.begin, one.end) for one in self.outages if not one.tank)
        return [*outages, *self.held.values()]

    def booked_out(self, now: float) -> list[Outage]:
        return [outage for outage in self.outages if outage.begin <= now and not outage.tank]

    def tanks_out(self, now: float) -> frozenset[str]:
        return frozenset(outage.link for outage in self.outages if outage.tank and outage.begin <= now)

    def describe_cap(self, cap: TemporaryCap, now: float) -> str:
        """Raises InputError for a cap that could not be set."""
        if cap.group not in (groups := self._config.system.all_groups):
            named = f"choose from {', '.join(list(groups)[:-1])}, or " if len(groups) > 1 else ""
            raise InputError(f"there is no group {cap.group}; {named}name none to cap all pumps")
        if not 0 <= cap.max_kw < math.inf:
            raise InputError("a cap is a power in kW, of 0 or more")
        if not 0 <= cap.begin < cap.end or not now < cap.end <= now + _LONGEST_CAP:
            raise InputError("a cap must end after it begins, in the future, and within seven days")
        when = f"from {self._date(cap.begin)} to {self._date(cap.end)}"
        return f"a cap of {cap.max_kw:g} kW on {_named(cap.group)} {when}"

    def expire(self, now: float) -> None:
        self._now = now
        self._holds = {link: one for link, one in self._holds.items() if not one.over(now)}
        self._outages = {number: one for number, one in self._outages.items() if not one.over(now)}
        self._caps = {group: one for group, one in self._caps.items() if not one.over(now)}

    def shift(self, seconds: float, now: float) -> None:
        """The clock has stepped. A hold is for a length of time; an outage or a cap keeps its dates too."""
        for booking in self._bookings():
            booking.shift(seconds, now)
        for hold in self._holds.values():
            hold.keep_length()

    def allow_for_downtime(self, seconds: float) -> None:
        for booking in self._bookings():
            booking.downtime = max(booking.downtime, seconds)

    @property
    def memory(self) -> OrderMemory:
        held, held_doubts = unpack(self._holds.values())
        outages, outage_doubts = unpack(self._outages.values())
        caps, cap_doubts = unpack(self._caps.values())
        doubts = {"held": held_doubts, "outages": outage_doubts, "caps": cap_doubts}
        return OrderMemory(self.mode, self._site_mode, self.paused, self._booked, held, outages, caps, doubts)

    def take_up(self, memory: OrderMemory) -> None:
        """Orders for what the site no longer has are dropped."""
        system, doubts = self._config.system, memory.doubts
        self.mode, self._site_mode = memory.mode, memory.site_mode
        self.paused, self._booked = memory.paused, memory.booked
        holds = pack(memory.held, doubts.get("held", ()))
        self._holds = {one.order.link: one for one in holds if one.order.link in system.scheduled}
        self._outages = {
            one.order.number: one
            for one in pack(memory.outages, doubts.get("outages", ()))
            if one.order.link in (system.tanks if one.order.tank else system.scheduled)
        }
        self._caps = {one.order.group: one for one in pack(memory.caps, doubts.get("caps", ()))}
        self.follow_site()

    def _bookings(self) -> list[Booking[Any]]:
        return [*self._holds.values(), *self._outages.values(), *self._caps.values()]

    def _known(self, link: str, to_stop: bool = False) -> str:
        if link not in self._config.system.scheduled:
            raise InputError(
                f"{link} is not a scheduled pump or valve; choose from {', '.join(self._config.system.scheduled)}"
            )
        if to_stop and not self._config.system.scheduled[link].may_stop:
            raise InputError(f"{link} may not be closed; the site file's may_close says so")
        return link

    def _hold(self, command: commands.HoldLink, now: float) -> str:
        link, seconds = self._known(command.link, not command.on), command.seconds
        if seconds is not None and not 0 < seconds <= _LONGEST_AHEAD:
            raise InputError("a hold must last from a second to two years; give no duration to hold until released")
        for name, group in self._config.system.groups.items():
            others = [pump for pump in group.pumps if pump != link and pump in self.held and self.held[pump].on]
            if command.on and link in group.pumps and len(others) >= (group.max_running or math.inf):
                raise InputError(
                    f"group {name} may run only {group.max_running} at once; release {' or '.join(others)} first"
                )
        self._holds[link] = Booking(Hold(link, command.on, end=math.inf if seconds is None else now + seconds))
        until = "it is released" if seconds is None else self._date(now + seconds)
        return f"held {link} {'on' if command.on else 'off'} until {until}, within its switching limits"

    def _book(self, command: commands.BookOutage, now: float) -> str:
        system, link, begin, end = self._config.system, command.link, command.begin, command.end
        tank = command.tank or link not in system.scheduled
        if not tank:
            self._known(link, True)
        elif link not in system.tanks:
            choices = [*(() if command.tank else system.scheduled), *system.tanks]
            kinds = "tank" if command.tank else "scheduled pump or valve, or a tank"
            raise InputError(f"{link} is not a {kinds}; choose from {', '.join(choices)}")
        if not 0 <= begin < end or not now < end <= now + _LONGEST_AHEAD:
            raise InputError("an outage must end after it begins, in the future, and within two years")
        if len(self.outages) >= _MOST_OUTAGES:
            raise InputError(f"{_MOST_OUTAGES} outages are booked already; cancel one first")
        self._booked += 1
        self._outages[self._booked] = Booking(Outage(self._booked, link, begin, end, tank))
        name = f"tank {link}" if tank else link
        return f"booked outage {self._booked} of {name} from {self._date(begin)} to {self._date(end)}"

    def _date(self, at: float) -> str:
        return self._config.system.clock.local(at).strftime("%a %d %b %H:%M")


def _named(group: str) -> str:
    return group if group == ALL_PUMPS else f"group {group}"


def without_overlap(holds: Iterable[Hold]) -> tuple[Hold, ...]:
    """Where holds on one link overlap, the earlier in the list wins."""
    kept: list[Hold] = []
    for hold in holds:
        pieces = [hold]
        for other in (other for other in kept if other.link == hold.link):
            before = [replace(piece, end=min(piece.end, other.begin)) for piece in pieces]
            after = [replace(piece, begin=max(piece.begin, other.end)) for piece in pieces]
            pieces = [piece for piece in before + after if piece.begin < piece.end]
        kept += pieces
    return tuple(kept)
