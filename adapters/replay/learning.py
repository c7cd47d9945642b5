"""Show a history to the daemon's own estimator, as if it had been watching in advisory mode."""

import math
from collections import defaultdict
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from adapters.opcua.tags import Role
from adapters.replay.history import MINUTES_IN_DAY, History
from adapters.simulation.plant.log import MINUTE
from adapters.store.sqlite import SqliteStore
from controller.configuration import Configuration, Settings
from controller.estimation.observer import Observer
from controller.operator.journal import Journal
from controller.operator.status import AlarmCode
from controller.ports import SAMPLE_EVERY, Reading, Readings, Sample
from controller.saving import ledger
from controller.saving.account import Account, Observation
from controller.saving.baseline import Baseline, choose_baseline
from controller.saving.hours import LEAST_DAYS, Hour
from controller.snapshot import observation_of
from optimizer.system.arrays import Floats, Ints
from optimizer.system.clock import DAY, HOUR
from optimizer.system.water_system import System

_SEEDED = ("estimate", "forecast", "differences", "saving")
_TOLD = (AlarmCode.BAD_READING, AlarmCode.INSTRUMENT, AlarmCode.WATER_LOSS)


@dataclass
class Incident:
    """An alarm that the daemon would have raised, with the minute of every poll at which it stood."""

    code: AlarmCode
    subject: str
    message: str
    minutes: list[int]

    def stood(self, last: int) -> Ints:
        """The minutes up to the last one for which it stood: from each of those polls until the next."""
        return np.unique(np.add.outer(self.minutes, np.arange(SAMPLE_EVERY // MINUTE)).clip(max=last))


class Watcher:
    """Polls the history as the daemon polls a plant, and keeps its hours."""

    def __init__(self, system: System, settings: Settings, history: History, progress: Callable[[int], object]) -> None:
        self._progress = progress
        self.config = Configuration(system, replace(settings, poll=SAMPLE_EVERY))
        self._history, self._store = history, SqliteStore(None)
        self._journal = Journal(self._store, history.start)
        self.observer = Observer(self.config, self._journal, history.start, history.start)
        self._forecaster = self.observer.estimator.demands.forecaster
        self._account = Account(self.config, self._forecaster, self._journal, history.start)
        self.demand: dict[int, dict[str, float]] = defaultdict(dict)  # by hour from 1970: each zone's factor
        self.incidents: dict[tuple[str, str], Incident] = {}
        self.means: list[Floats] = []  # the filter's, at each hour
        self._hours: list[Hour] = []
        self._samples: list[Sample] = []
        self._series = {role: history.of(role) for role in Role}
        self._speeds = history.speeds(system)
        self._done = 0

    def watch_until(self, last: int) -> None:
        """Poll every five minutes, and on both sides of each switch."""
        running = np.reshape(list(self._series[Role.RUNNING].values()), (-1, self._history.minutes + 1))
        switches = np.flatnonzero((np.abs(np.diff(running)) > 0).any(axis=0))
        polls = np.union1d(np.arange(0, last + 1, SAMPLE_EVERY // MINUTE), [*switches, *(switches + 1)]).astype(int)
        known = self._history.states_known
        for minute in polls[(polls >= self._done) & (polls <= last)].tolist():
            if known[minute]:
                self._poll(minute)
            self._progress(minute)
        self._done = last + 1

    def _poll(self, minute: int) -> None:
        now, observer, system = self._history.moment(minute), self.observer, self.config.system
        self._journal.move_to(now, 0.0)

        def read(role: Role) -> dict[str, Reading]:
            values = ((name, float(series[minute])) for name, series in self._series[role].items())
            return {name: Reading(value) for name, value in values if not math.isnan(value)}

        raw = Readings(
            levels=read(Role.LEVEL),
            running=read(Role.RUNNING),
            flows=read(Role.FLOW),
            speeds=read(Role.ACTUAL_SPEED),
            power_kw=read(Role.POWER),
            pressures=read(Role.PRESSURE),
        )
        if minute % MINUTES_IN_DAY == 0:
            self._reset_faults()
        observer.validate(raw, (), now)
        speeds = {link: float(series[minute]) for link, series in self._speeds.items()}
        guessed = [pump for pump, limits in system.pumps.items() if limits.variable and speeds[pump]]
        observer.observe(speeds, guessed, (), (), now, now)
        if (hour := now // HOUR) not in self.demand:
            self.means.append(observer.estimator.belief.filter.mean.copy())
            self.demand[hour] = self._forecaster.factors(hour)
            self.demand[hour - 1] |= self._forecaster.measured.get(hour - 1, {})
        for alarm in self._journal.alarms.standing:
            if alarm.code in _TOLD and not alarm.returned:
                incident = self.incidents.setdefault(alarm.key, Incident(alarm.code, alarm.subject, alarm.message, []))
                incident.minutes.append(minute)
        away = [link for link, one in read(Role.AVAILABLE).items() if not one.value]
        if seen := observation_of(system, observer, now, away=away, tank_out=False, advisory=True, in_control=False):
            self._keep(seen)

    def _reset_faults(self) -> None:
        """As an operator would, once a day. A false fault would stand for good, and a real one shows again."""
        estimator = self.observer.estimator
        for subject in {
            fault.subject for fault in estimator.belief.faults
        } | estimator.estimate.diagnosis.doubted.keys():
            estimator.reset(subject)

    def _keep(self, observation: Observation) -> None:
        if self._account.keeps(observation):
            if (hour := self._account.enter(observation)) and hour.comparable:
                self._hours.append(hour)
            self._samples.append(self._journal.samples[-1])

    def seed(self, folder: Path) -> Baseline | None:
        """Give a new state folder what was learnt. Returns the PLC's habits, if there were days enough to show them.

        Faults are left out, since they may have been mended since. The daemon finds any that have not.
        """
        hours, baseline = self._hours[-ledger.MOST_FITTED_HOURS :], None
        self._reset_faults()
        self.observer.save()
        if len(hours) * HOUR >= LEAST_DAYS * DAY:
            baseline = _finished(choose_baseline(self.config, self._forecaster.zones, hours, self._samples))
            ledger.start_with(baseline, self._journal)
        self._journal.flush(self.config.settings.retention)
        with closing(SqliteStore(folder)) as store:
            store.commit({name: body for name in _SEEDED if (body := self._store.load(name))}, [])
        return baseline


def _finished(work: Generator[None, None, Baseline]) -> Baseline:
    """The daemon does a piece of this in each poll."""
    while True:
        try:
            next(work)
        except StopIteration as done:
            baseline: Baseline = done.value
            return baseline
