"""The cycle: read, check, decide who is in control, put the plan through the gate, write, and plan again if need be.

`now` is the wall clock. `moment` is monotonic, and all time-outs run on it.
"""

import math

from controller import alarms, commands, supervisor
from controller.account import Account
from controller.drive import Drive
from controller.equipment import Equipment
from controller.execution import Execution
from controller.forecast.observer import SOLVE_EVERY, Observer
from controller.history import SwitchHistory
from controller.journal import Journal
from controller.orders import Orders, without_overlap
from controller.ports import Clock, LinkDown, Plant, Store
from controller.readings import Checked, ReadingChecks
from controller.replanning import Replanner
from controller.search import Search
from controller.settings import Settings
from controller.snapshot import snapshot
from controller.status import AlarmCode, Mode, Reason, Sample, State, Status, Trigger
from optimizer.errors import InputError
from optimizer.modeltime import DAY, HOUR
from optimizer.situation import SWITCH_GRACE, Situation
from optimizer.system import System

_CLOCK_JITTER = 1.0
_LARGE_STEP = 60.0
_PASSING = {Reason.DATA_DOUBTFUL, Reason.SETTLING}  # a flapping signal swaps these at every poll


class Controller:
    """Not thread-safe, and one poll at a time. The other methods may be called while a poll waits for the plant."""

    def __init__(
        self, system: System, settings: Settings, clock: Clock, plant: Plant, store: Store, search: Search
    ) -> None:
        self.system, self.settings, self.clock, self._plant = system, settings, clock, plant
        now, moment = clock.now(), clock.monotonic()
        blind_after = max(settings.stale_after, 3 * settings.poll)
        self.journal = journal = Journal(store, now)
        self.history = SwitchHistory(blind_after)
        self.orders = Orders(system, settings.mode)
        self.checks = ReadingChecks(system, settings, moment)
        self.equipment = Equipment(system.scheduled, self.history, journal, settings)
        self.execution = Execution(system, self.history, self.equipment, self.orders, journal)
        self.drive = Drive(plant, journal, settings)
        self.observer = Observer(system, settings.forecast, blind_after)
        self.account = Account(system, now, SOLVE_EVERY + blind_after)
        self.replanner = Replanner(system, settings, search, journal, moment)
        self.state, self.reason, self.state_since = State.STARTING, Reason.STARTED, now
        self.link_up = False
        self.last_good_reading: float | None = None
        self.polls = self.link_failures = 0
        self._offset, self._polled_at, self._saved_at = now - moment, moment, moment
        self._restore(now)

    async def poll(self) -> bool:
        """Returns True while something is under way for which the next poll should not be put off."""
        self.polls += 1
        checked = await self._read()
        now, moment = self._tick()
        switched = self._observe(checked, now, moment)
        plan = self.replanner.plan
        if own_controls := self.replanner.collect(moment):
            self.account.compare_with(own_controls)
        if self.replanner.plan is not plan:
            self.execution.plan_changed()
        taking_over = self._supervise(checked, now, moment)
        wrote = await self._execute(checked, taking_over, now, moment)
        self._plan(checked, now, moment)
        if switched or moment - self._saved_at >= self.settings.stale_after / 2:
            self._save_history(moment)
        self.journal.flush(self.settings.retention)
        starting = self.state is State.STARTING
        return wrote or starting or self.replanner.running or (self.drive.beating and self.execution.waiting())

    def replan(self) -> None:
        """The regular re-plan. It begins at the next poll."""
        self.replanner.ask(Trigger.SCHEDULE, "it is time for the regular re-plan")

    def update(self, system: System, settings: Settings) -> None:
        """Take changed limits, prices or settings."""
        if (system, settings) == (self.system, self.settings):
            return
        fixed = [
            (s.network, s.clock, list(s.scheduled), t.forecast.meters, t.poll, t.stale_after)
            for s, t in ((system, settings), (self.system, self.settings))
        ]
        if fixed[0] != fixed[1]:
            raise InputError(
                "the model, the time zone, the scheduled pumps, the meters, poll and stale_after change only on a "
                "restart; restart pumpd, or undo that change"
            )
        forecaster = self.observer.forecaster
        self.system = self.replanner.system = self.account.system = forecaster.system = system
        self.settings = self.replanner.settings = self.equipment.settings = self.drive.settings = settings
        self.execution.gate.limits, forecaster.settings = system.scheduled, settings.forecast
        forecaster.start_from_history(self.clock.now())
        self.orders.follow_site(system, settings.mode)
        self.journal.save("orders", self.orders.dump())
        self.replanner.ask(Trigger.SITE, "the site's limits, prices or settings have changed")

    def site_fault(self, message: str | None) -> None:
        """Raise the alarm for a change to the site's files that could not be taken, or with None, clear it."""
        self.journal.alarm(AlarmCode.SITE_FILE, message)

    def command(self, command: commands.Command, who: str = "") -> str:
        """Raises InputError if it is refused. It is stored at once, and acts at the next poll."""
        now, _ = self._tick()
        operator = f"An operator ({who})" if who else "An operator"
        try:
            done = self.orders.apply(command, now)
        except InputError as error:
            self.journal.note("command", "", f"{operator} was refused: {error}.")
            raise
        self.journal.note("command", getattr(command, "link", ""), sentence := f"{operator} {done}.")
        if isinstance(command, commands.Resume):
            self.drive.retry_now()
        if not isinstance(command, commands.Pause):
            self.replanner.ask(Trigger.OPERATOR, f"an operator {done}")
        self.journal.save("orders", self.orders.dump())
        self.journal.flush(self.settings.retention)
        return sentence

    def status(self) -> Status:
        return snapshot(self)

    def stop(self) -> None:
        _, moment = self._tick()
        after = "the PLC takes over when it misses the heartbeat" if self.state.controls else "the PLC stays in control"
        self.journal.note("state", "", f"Stopping, because pumpd was told to; {after}.")
        self._save_history(moment)
        self.journal.flush(self.settings.retention)

    def _restore(self, now: float) -> None:
        journal, forecaster = self.journal, self.observer.forecaster
        journal.restore("history", lambda data: self.history.restore(data, now))
        journal.restore("orders", self.orders.restore)
        journal.restore("account", self.account.restore)
        journal.restore("forecast", forecaster.restore)
        forecaster.start_from_history(now)
        self.history.records = {link: r for link, r in self.history.records.items() if link in self.system.scheduled}
        if journal.damage:
            self.history.lost = True
            advice = "Earlier starts may be uncounted; give any pause, hold or outage again."
            journal.alarm_for(AlarmCode.STATE_LOST, f"{journal.damage} {advice}", DAY)

    def _tick(self) -> tuple[float, float]:
        before, now, moment = self.clock.monotonic(), self.clock.now(), self.clock.monotonic()
        step = now - moment - self._offset
        step *= abs(step) > _CLOCK_JITTER + moment - before
        self.journal.move_to(now, step)
        if step:
            self._offset, self._saved_at = now - moment, -math.inf
            for part in (self.history, self.orders, self.replanner):
                part.shift(step)
        if abs(step) > _LARGE_STEP:
            what = f"the clock stepped {'forward' if step > 0 else 'back'} by {abs(step):.0f} s"
            self.journal.alarm_for(AlarmCode.CLOCK_STEP, f"Check the time service: {what}.", HOUR)
            self.replanner.ask(Trigger.CLOCK, what)
        self.orders.expire(now)
        return now, moment

    async def _read(self) -> Checked | None:
        try:
            readings = await self._plant.read()
        except LinkDown as error:
            self._lose_link(error)
            return None
        _, moment = self._tick()
        self.link_up, was_stale = True, self.checks.ever_trusted and self.checks.stale(moment)
        self.drive.watch(readings.heartbeat, moment)
        checked = self.checks.check(readings, moment, self.observer.rates)
        for subject, fault in checked.faults.items():
            self.journal.alarm(AlarmCode.BAD_READING, fault, subject)
        if self.checks.settled:  # and not before, so that a flapping signal is one alarm
            self.journal.set_alarms(AlarmCode.BAD_READING, {})
        if self.checks.settled or checked.faults:
            self.journal.alarm(AlarmCode.LINK_DOWN, None)
        if was_stale and self.checks.trusted:
            self.replanner.ask(Trigger.PUMP, "the readings can be trusted again")
        return checked

    def _lose_link(self, error: LinkDown) -> None:
        self._tick()
        self.link_up = self.drive.beating = False
        self.link_failures += 1
        self.checks.miss()
        self.journal.alarm(AlarmCode.LINK_DOWN, f"The plant cannot be reached: {str(error).rstrip('.')}.")

    def _observe(self, checked: Checked | None, now: float, moment: float) -> bool:
        """Returns True if a pump has switched."""
        if moment - self._polled_at > max(3 * self.settings.poll, self.settings.stale_after / 2):
            self.drive.beating = False  # the loop was stuck, and the PLC may have taken over
        self._polled_at = moment
        if checked is None or not checked.live:
            self.equipment.trusted = set()
            return False
        records = self.history.records
        before = [record.since for record in records.values()]
        for change in self.equipment.observe(checked, self.drive.beating, now, moment):
            self.replanner.ask(Trigger.PUMP, change)
        alarms.watch_tanks(self.journal, self.system, checked.levels, now)
        if self.checks.trusted:
            self.last_good_reading = now
            self._measure(checked, now)
        return before != [record.since for record in records.values()]

    def _measure(self, checked: Checked, now: float) -> None:
        speeds = {link: float(running) for link, running in checked.running.items()}
        for link, record in self.history.records.items():
            speeds[link] = record.running * (self.drive.commanded.get(link) or self.execution.nominal(link))
        if not self.observer.observe(now, self._levels(now), speeds, checked.flows):
            return
        self.account.book(now, self.observer.power_kw, self.state.controls)
        self.journal.sample(Sample(now, checked.levels, speeds, self.account.power_kw, self.account.price))
        self.journal.save("account", self.account.dump())
        if self.observer.learnt:
            self.observer.learnt = False
            self.journal.save("forecast", self.observer.forecaster.dump())

    def _levels(self, now: float) -> dict[str, float]:
        """A tank that has no transmitter is taken to follow the plan."""
        plan, levels = self.replanner.plan, {}
        for name, check in self.checks.tanks.items():
            if check.level is not None:
                levels[name] = check.level
            else:
                levels[name] = plan.level(name, now) if plan else self.system.tanks[name].initial
        return levels

    def _has_plan(self, checked: Checked | None, now: float) -> bool:
        plan = self.replanner.plan
        if plan is None or not plan.start <= now < plan.end:
            return False
        # An old plan is not ridden down into an empty tank while there is no way to make a better one.
        helpless = self.replanner.failures_in_a_row > 1
        if helpless and any(code is AlarmCode.TANK_LOW for code, _ in self.journal.alarms):
            return False
        if self.state.controls or checked is None:
            return True
        return now - plan.begins < 2 * self.settings.replan and not self.replanner.off_path(checked.levels, now)

    def _supervise(self, checked: Checked | None, now: float, moment: float) -> bool:
        """Returns True if control has just been taken."""
        conditions = supervisor.Conditions(
            paused=self.orders.paused,
            mode=self.orders.mode,
            other_controller=self.drive.other_controller(moment),
            stale=self.checks.stale(moment),
            writes_failing=self.drive.writes_failing(moment),
            has_plan=self._has_plan(checked, now),
            trusted=self.checks.trusted,
            settled=self.checks.settled,
        )
        before, why_before = self.state, self.reason
        self.state, self.reason = supervisor.step(before, conditions)
        if (self.state, self.reason) == (before, why_before):
            return False
        summary = supervisor.describe(self.state, self.reason)
        if self.state is not before:
            self.state_since = now
        if self.state is not before or self.reason not in _PASSING:
            self.journal.note("state", self.reason, summary)
        advice = " The pumps are on local control until pumpd resumes." * (self.reason is not Reason.OTHER_CONTROLLER)
        self.journal.alarm(AlarmCode.HANDED_BACK, summary + advice if self.state is State.HANDED_BACK else None)
        return self.state.controls and not before.controls

    async def _execute(self, checked: Checked | None, taking_over: bool, now: float, moment: float) -> bool:
        """Returns True if a set-point was written."""
        plan, release = self.replanner.plan, None
        if not self.state.controls:
            self.drive.let_go()
        elif checked and (taking_over or not self.drive.commanded):
            release = self.execution.take_over(checked.setpoints, now)
        elif checked and plan:
            release = self.execution.follow(plan.setpoints(now) or {}, self.replanner.waivers(now), now)
        alarms.watch_starts(self.journal, self.system, self.history, now)
        if checked is None or release is None:
            return False
        if writes := self.drive.due(release, checked.setpoints):
            self.execution.explain(writes, self.drive.commanded)
            self._save_history(moment)
            self.journal.flush(self.settings.retention)  # first, so that no crash can lose a start that was made
        try:
            await self.drive.send(release, checked.setpoints, moment)
            if self.drive.beating:
                await self.drive.send_triggers(moment)
        except LinkDown as error:
            self._lose_link(error)
        return bool(writes)

    def _plan(self, checked: Checked | None, now: float, moment: float) -> None:
        replanner, forecaster = self.replanner, self.observer.forecaster
        alarms.watch_plan(self.journal, replanner.plan, self.settings.replan, now)
        if checked is None or not self.checks.ever_trusted or self.checks.stale(moment):
            return
        if self.orders.mode is Mode.AUTO and not self.orders.paused:
            replanner.watch_levels(checked.levels, now, moment)
        if self.state.controls and not replanner.running:
            for link in self.execution.held_up(SWITCH_GRACE + 2 * self.settings.poll):
                replanner.ask(Trigger.PUMP, f"the gate is keeping {link} from following the plan")
        if replanner.due(moment):
            situation = Situation(
                now=now,
                levels=self._levels(now),
                past=self.history.past(),
                holds=without_overlap([*self.equipment.holds(now), *self.orders.holds()]),
                demand=forecaster.forecast(now, self.system.horizon),
                margins=forecaster.margins(),
                peak_kw=self.account.peak_kw,
            )
            replanner.start(situation, moment)

    def _save_history(self, moment: float) -> None:
        self._saved_at = moment
        self.journal.save("history", self.history.dump())
