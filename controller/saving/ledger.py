"""Keep the hours, run the twin through them, and add up the saving. The twin gets one piece of work in each poll."""

import logging
from collections import deque
from collections.abc import Generator
from dataclasses import asdict, replace
from typing import Any

from controller.configuration import Configuration
from controller.forecast.forecaster import Forecaster
from controller.operator.journal import Journal
from controller.operator.status import BaselineKind, SavingStatus
from controller.saving.baseline import Baseline, choose_baseline, unchecked_baseline
from controller.saving.bills import Peaks
from controller.saving.fitting import FittedControl
from controller.saving.hours import LEAST_DAYS, Hour, SideBySide, Spending
from controller.saving.recorder import Observation, Recorder
from controller.saving.twin import LocalTwin, TwinState
from controller.saving.words import describe_baseline, describe_saving
from optimizer.system.clock import DAY, HOUR

_MOST_FITTED_HOURS = 14 * 24
_LOOK_BACK = 28 * DAY  # for hours of advisory mode, and for hours that the twin has yet to run
_log = logging.getLogger("pumpd.saving")


class Ledger:
    def __init__(self, config: Configuration, forecaster: Forecaster, journal: Journal, now: float) -> None:
        self.total = SideBySide()
        self.baseline = unchecked_baseline(config.system)
        self._config, self._zones, self._journal = config, forecaster.zones, journal
        self._recorder = Recorder(config, forecaster)
        self._state: TwinState | None = None  # the twin's
        self._twin: LocalTwin | None = None
        self._peaks: Peaks = {}  # the twin's
        self._done_until = 0.0
        self._advisory: deque[Hour] = deque(maxlen=_MOST_FITTED_HOURS)  # those since the baseline was chosen
        self._waiting: deque[Hour] = deque()
        self._work: Generator[None, None, None] | None = None
        journal.restore("hour", self._recorder.restore)
        journal.restore("saving", self._restore)
        stored = journal.read(lambda store: [Hour.from_record(one) for one in store.hours(now - _LOOK_BACK, now)])
        for hour in stored or ():
            self._queue(hour)

    def observe(self, observation: Observation) -> None:
        if not self._recorder.take(observation):
            return
        if (hour := self._recorder.ended_hour()) and self._improves_record(hour):
            self._journal.keep(hour.to_record())
            self._done_until = min(self._done_until, hour.at)  # the clock may have been set back
            if hour.advisory:  # the twin is then the plant itself
                self._peaks = dict(self._recorder.peaks)
            self._queue(hour)
        self._journal.save("hour", self._recorder.dump())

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
            self._journal.save("saving", self._dump())

    def status(self) -> SavingStatus:
        total, baseline = self.total, self.baseline
        summary = describe_saving(self._config.system, total, baseline, len(self._advisory) * HOUR / DAY)
        return SavingStatus(total.saving, total.share, total.days, baseline.kind, summary)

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

    def _dump(self) -> Any:
        return {
            "total": asdict(self.total),
            "baseline": asdict(self.baseline),
            "twin": self._state and asdict(self._state),
            "peaks": self._peaks,
            "done_until": self._done_until,
        }

    def _restore(self, data: Any) -> None:
        total, baseline, network = data["total"], data["baseline"], self._config.system.network
        self.total = SideBySide(total["hours"], Spending(**total["actual"]), Spending(**total["baseline"]))
        self._peaks, self._done_until = data["peaks"], data["done_until"]
        # The model may have been changed since, and what no longer fits it is found afresh.
        fitted = {link: FittedControl(**control) for link, control in baseline["fitted"].items()}
        if baseline["checked_hours"] and all(k in network.links and c.tank in network.tanks for k, c in fitted.items()):
            self.baseline = Baseline(**baseline | {"kind": BaselineKind(baseline["kind"]), "fitted": fitted})
        twin = data["twin"] and TwinState(**data["twin"])
        if twin and twin.levels.keys() == network.tanks.keys() and twin.commands.keys() <= network.links.keys():
            self._state = twin
