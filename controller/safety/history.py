"""When each pump switched, whoever switched it. Wherever that is in doubt, the record errs towards sparing the pump."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

from optimizer.system.clock import DAY, HOUR
from optimizer.system.situation import LinkPast

QUICKEST_CYCLE = 600.0  # level control does not stop and start a pump again in less


@dataclass
class LinkHistory:
    running: bool  # as last seen
    seen: float
    since: float = -math.inf  # the latest time at which it can have switched
    starts: list[float] = field(default_factory=list)
    unseen: list[float] = field(default_factory=list)  # starts that are only assumed; they count for no limit
    ordered: bool | None = None  # a switch that was released and has not been seen yet
    started_by_us: bool = False
    run_seconds: float = 0.0
    starts_by_us: int = 0  # in all

    @property
    def on(self) -> bool:
        return self.running if self.ordered is None else self.ordered

    @property
    def last_start(self) -> float:
        """The latest time at which it can have started. For one that was found running, that is when it was found."""
        found_running = self.seen - self.run_seconds if self.running and self.since == -math.inf else -math.inf
        return max(found_running, *self.starts[-1:], *self.unseen[-1:], -math.inf)

    def starts_used(self, now: float) -> int:
        return sum(start > now - DAY for start in self.starts)

    def order(self, on: bool, now: float) -> None:
        """A start counts from here: a motor that fails to run up has still drawn its starting current."""
        self.ordered, self.since = on, now
        if on:
            self.count_start(now, by_us=True)

    def count_start(self, now: float, by_us: bool) -> None:
        self.starts.append(now)
        self.started_by_us, self.starts_by_us = by_us, self.starts_by_us + by_us

    def overrule(self, on: bool, now: float) -> None:
        """The PLC has chosen otherwise. A start that it gave to another pump drew no current here."""
        if self.ordered and self.starts:
            self.starts.pop()
        if on and not self.running:
            self.count_start(now, by_us=False)
        self.ordered, self.since = None if on == self.running else on, now

    def withdraw(self, now: float) -> None:
        if self.ordered is not None:
            self.ordered, self.since = None, now


class SwitchHistory:
    def __init__(self, blind_after: float = QUICKEST_CYCLE) -> None:
        """A pump that is unseen for longer than `blind_after` may have stopped and started again meanwhile."""
        self.records: dict[str, LinkHistory] = {}
        self.lost = False  # there was an earlier history, and it cannot be read
        self._blind_after = blind_after

    def observe(self, link: str, running: bool, now: float) -> bool:
        """Take a trusted reading. True if it shows a switch that we did not order."""
        record = self.records.get(link)
        if record is None:
            record = self.records[link] = LinkHistory(running, now - DAY * self.lost)
        gap = now - record.seen
        unasked = running not in (record.running, record.ordered)
        if unasked and running:
            record.count_start(now, by_us=False)
        if running and record.ordered and record.starts:
            record.starts[-1] = now
        if running != record.running or running == record.ordered:
            record.ordered, record.since = None, now
        if gap > self._blind_after:
            record.ordered, record.since = None, now
            record.unseen += [now] * math.ceil((min(gap, DAY) - QUICKEST_CYCLE) / HOUR)
        elif record.running:
            record.run_seconds += max(gap, 0.0)
        record.running, record.seen = running, now
        for times in (record.starts, record.unseen):
            while times and times[0] <= now - DAY:
                del times[0]
        return unasked

    def assume_restarted(self, links: Collection[str], now: float) -> None:
        """The PLC has dropped its outputs, so a pump that is found running may have stopped and started unseen."""
        for record in (record for link, record in self.records.items() if link in links):
            record.withdraw(now)
            if record.running:
                record.since = now
                record.unseen.append(now)

    def shift(self, seconds: float) -> None:
        """The clock has stepped: keep the time that has really passed since each switch."""
        for record in self.records.values():
            record.seen += seconds
            record.since += seconds
            record.starts = [start + seconds for start in record.starts]
            record.unseen = [start + seconds for start in record.unseen]

    def past(self) -> dict[str, LinkPast]:
        return {link: LinkPast(r.on, r.since, tuple(r.starts), r.run_seconds) for link, r in self.records.items()}

    def take_up(self, records: dict[str, LinkHistory], now: float) -> None:
        """Go on from the records of an earlier process."""
        self.records = records
        newest = max((record.seen for record in self.records.values()), default=now)
        if newest > now:  # the clock was set back while we were down, so we cannot tell for how long that was
            self.shift(now - newest)
            for record in self.records.values():
                record.since = now
