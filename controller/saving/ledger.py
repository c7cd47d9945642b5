"""Keep the hours, run the twin through them, and add up the saving. The twin gets one piece of work in each poll."""

import logging
from collections import deque
from collections.abc import Generator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace

from controller.configuration import Configuration
from controller.estimation.forecaster import Forecaster
from controller.operator.journal import Journal
from controller.operator.status import BaselineKind, SavingStatus
from controller.saving.account import Account, Observation
from controller.saving.baseline import Baseline, choose_baseline, unchecked_baseline
from controller.saving.bills import Billed, Peak, Peaks
from controller.saving.hours import LEAST_DAYS, Hour, SideBySide
from controller.saving.twin import LocalTwin, TwinState
from controller.saving.volumes import DayVolumes
from controller.saving.words import describe_baseline, describe_saving
from optimizer.system.clock import DAY, HOUR

MOST_FITTED_HOURS = 14 * 24
_LOOK_BACK = 28 * DAY  # for hours of advisory mode, and for hours that the twin has yet to run
_log = logging.getLogger("pumpd.saving")


@dataclass(frozen=True)
class _Comparison:
    """The stored document "saving"."""

    total: SideBySide
    baseline: Baseline
    twin: TwinState | None
    peaks: Billed
    done_until: float
    meters: dict[str, Peak] = field(default_factory=dict)


def start_with(baseline: Baseline, journal: Journal) -> None:
    """Store a baseline for a daemon that has yet to run."""
    journal.save("saving", _Comparison(SideBySide(), baseline, None, {}, 0.0))


class Ledger:
    def __init__(self, config: Configuration, forecaster: Forecaster, journal: Journal, now: float) -> None:
        self.total = SideBySide()
        self.baseline = unchecked_baseline(config.system)
        self._config, self._zones, self._journal = config, forecaster.zones, journal
        self.account = Account(config, forecaster, journal, now)
        self.volumes = DayVolumes(config, journal, now)
        self._state: TwinState | None = None  # the twin's
        self._twin: LocalTwin | None = None
        self._peaks = Peaks()  # the twin's
        self._done_until = 0.0
        self._advisory: deque[Hour] = deque(maxlen=MOST_FITTED_HOURS)  # those since the baseline was chosen
        self._waiting: deque[Hour] = deque()
        self._work: Generator[None, None, None] | None = None
        if comparison := journal.load("saving", _Comparison):
            self._take_up(comparison)
        stored = journal.read(lambda store: [Hour.from_record(one) for one in store.hours(now - _LOOK_BACK, now)])
        for hour in stored or ():
            self._queue(hour)

    def observe(self, observation: Observation | None, flows: Mapping[str, float], now: float) -> None:
        """Take one poll. With no trusted observation, only the `flows` that are known are counted."""
        self.volumes.count(flows, now)
        if observation is None or not self.account.keeps(observation):
            return
        self.volumes.save()  # a pump may have switched, and after a restart the last flow must still be true
        if (hour := self.account.enter(observation)) and self._improves_record(hour):
            self._journal.keep(hour.to_record())
            self._done_until = min(self._done_until, hour.at)  # the clock may have been set back
            if hour.advisory:  # the twin is then the plant itself
                self._peaks = deepcopy(self.account.peaks)
            self._queue(hour)

    def work(self) -> None:
        if self._waiting:
            self._work = self._work or self._compare(self._waiting[0])
            try:
                next(self._work)
                return
            except StopIteration:
                pass
            except Exception:  # the accounts must never stop the control
                _log.exception("An hour could not be compared with local control, and is left out of the saving.")
                self._twin = self._state = None
            self._work, self._done_until = None, self._waiting.popleft().at + HOUR
            peaks = self._peaks
            stored = _Comparison(self.total, self.baseline, self._state, peaks.billed, self._done_until, peaks.meters)
            self._journal.save("saving", stored)

    def status(self) -> SavingStatus:
        total, baseline = self.total, self.baseline
        summary = describe_saving(self._config.system, total, baseline, len(self._advisory) * HOUR / DAY)
        starts = total.starts.a_day(self._config.system)
        return SavingStatus(total.saving, total.share, total.days, baseline.kind, summary, *starts)

    def _improves_record(self, hour: Hour) -> bool:
        """A clock that is behind goes through hours that have been recorded, and perhaps counted, already."""
        stored = self._journal.read(lambda store: list(map(Hour.from_record, store.hours(hour.at, hour.at + HOUR))))
        return not any(one.comparable or one.seen_seconds >= hour.seen_seconds for one in stored or ())

    def _queue(self, hour: Hour) -> None:
        if hour.comparable and hour.levels.keys() == self._config.system.tanks.keys():
            if hour.advisory and hour.at >= self.baseline.checked_until:
                self._advisory.append(hour)
            elif not hour.advisory and hour.at >= self._done_until:
                self._waiting.append(hour)

    def _compare(self, hour: Hour) -> Generator[None, None, None]:
        if len(self._advisory) * HOUR >= LEAST_DAYS * DAY:
            hours = list(self._advisory)
            self._advisory.clear()
            samples = self._journal.read(lambda store: store.samples(hours[0].at)) or []
            self.baseline = yield from choose_baseline(self._config, self._zones, hours, samples)
            self._twin = self._state = None
            self._journal.note("baseline", "", describe_baseline(self.baseline))
        if self.baseline.kind is BaselineKind.NONE:
            return
        self._twin = self._twin or LocalTwin(self._config, self._zones, self.baseline.fitted)
        self._twin.state = self._state
        if bill := self._twin.run(hour, self._peaks):
            bill = replace(bill, usage=[line._replace(kwh=line.kwh * self.baseline.scale) for line in bill.usage])
            hour = replace(hour, baseline=bill, baseline_kind=self.baseline.kind)
            self._state, self.total = self._twin.state, self.total.plus([hour])
            self._journal.keep(hour.to_record())

    def _take_up(self, stored: _Comparison) -> None:
        """The model may have been changed since, and what no longer fits it is found afresh."""
        network, twin, fitted = self._config.system.network, stored.twin, stored.baseline.fitted.items()
        self.total, self._done_until = stored.total, stored.done_until
        self._peaks = Peaks(stored.meters, stored.peaks)
        if stored.baseline.checked_hours and all(k in network.links and c.tank in network.tanks for k, c in fitted):
            self.baseline = stored.baseline
        if twin and twin.levels.keys() == network.tanks.keys() and twin.commands.keys() <= network.links.keys():
            self._state = twin
