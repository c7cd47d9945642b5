"""The cycle: read, check, decide who is in control, put the plan through the gate, write, and plan again if need be.

`now` is the wall clock. `moment` is monotonic, and all time-outs run on it.
"""

import math
from typing import Any

from controller import alarms, commands, supervisor
from controller.account import Account
from controller.diagnosis import Diagnosis
from controller.drive import Drive
from controller.equipment import Equipment
from controller.execution import Execution
from controller.forecast.observer import SOLVE_EVERY, Observer
from controller.history import QUICKEST_CYCLE, SwitchHistory
from controller.journal import Journal
from controller.orders import Orders, without_overlap
from controller.ports import Clock, LinkDown, Plant, Store
from controller.readings import Checked, ReadingChecks
from controller.replanning import Replanner
from controller.search import Search
from controller.settings import Settings
from controller.snapshot import snapshot
from controller.status import AlarmCode, Mode, Reason, Sample, State, Status, Trigger
from controller.supply import SupplyWatch
from optimizer.errors import InputError
from optimizer.modeltime import DAY, HOUR
from optimizer.plan import Plan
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
        self.history = SwitchHistory(max(blind_after, QUICKEST_CYCLE))
        self.orders = Orders(system, settings.mode)
        self.checks = ReadingChecks(system, settings, moment)
        self.equipment = Equipment(system.scheduled, self.history, journal, settings)
        self.execution = Execution(system, self.history, self.equipment, self.orders, journal)
        self.drive = Drive(plant, journal, settings)
        self.observer = Observer(system, settings.forecast, blind_after)
        self.supply = SupplyWatch(system, journal)
        self.diagnosis = Diagnosis(
            system.network, self.observer, self.checks, self.equipment, self.supply.feeders, journal
        )
        self.account = Account(system, now, SOLVE_EVERY + blind_after)
        self.replanner = Replanner(system, settings, search, journal, moment)
        self.state, self.reason, self.state_since = State.STARTING, Reason.STARTED, now
        self.link_up = False
        self.last_good_reading: float | None = None
        self.polls = self.link_failures = 0
        self._offset, self._polled_at, self._saved_at = now - moment, moment, moment
        self._stored: Any = None
        self._restore(now)

    async def poll(self) -> bool:
        """Returns True while something is under way for which the next poll should not be put off."""
        self.polls += 1
        checked = await self._read()
        now, moment = self._tick()
        switched = self._observe(checked, now, moment)
        plan = self.replanner.plan
        if own_controls := self.replanner.collect(moment, lambda found: self._objection(found, now)):
            self.account.compare_with(own_controls)
        if self.replanner.plan is not plan:
            self.execution.plan_changed()
        self._guard(checked, now, moment)
        if self.replanner.plan:
            alarms.watch_violations(self.journal, self.system, self.replanner.plan, self.equipment.unproven)
        taking_over = self._supervise(checked, now, moment)
        wrote = await self._execute(checked, taking_over, now, moment)
        self._plan(checked, now, moment)
        if switched or moment - self._saved_at >= self.settings.stale_after / 2:
            self._save_history(moment)
        self._save_lockouts()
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
        self.system = self.replanner.system = self.account.system = self.supply.system = forecaster.system = system
        self.settings = self.replanner.settings = self.equipment.settings = self.drive.settings = settings
        self.execution.gate.limits, forecaster.settings = system.scheduled, settings.forecast
        forecaster.start_from_history(self.clock.now())
        self.orders.follow_site(system, settings.mode)
        self.journal.save("orders", self.orders.dump())
        self.replanner.ask(Trigger.SITE, "the site's limits, prices or settings have changed")

    def site_fault(self, message: str | None) -> None:
        """Raise the alarm for a change to the site's files that could not be taken, or with None, clear it."""
        self.journal.alarms.set(AlarmCode.SITE_FILE, message)

    def command(self, command: commands.Command, who: str = "") -> str:
        """Raises InputError if it is refused. It is stored at once, and acts at the next poll."""
        now, _ = self._tick()
        operator = f"An operator ({who})" if who else "An operator"
        try:
            done = self._apply(command, now)
        except InputError as error:
            self.journal.note("command", "", f"{operator} was refused: {error}.")
            raise
        self.journal.note("command", getattr(command, "link", ""), sentence := f"{operator} {done}.")
        if not isinstance(command, commands.Pause | commands.AlarmCommand):
            self.replanner.ask(Trigger.OPERATOR, f"an operator {done}")
        self.journal.save("orders", self.orders.dump())
        self.journal.save("alarms", self.journal.alarms.dump())
        self._save_lockouts()
        self.journal.flush(self.settings.retention)
        return sentence

    def margins(self) -> dict[str, float]:
        """How far inside its band plans keep each tank: for the forecast's error, and clear of the supply guard."""
        clear = self.supply.margins(self.replanner.plan, self._lead, self.equipment.start_delay)
        return {name: max(margin, clear[name]) for name, margin in self.observer.forecaster.margins().items()}

    def status(self) -> Status:
        return snapshot(self)

    def stop(self) -> None:
        _, moment = self._tick()
        after = "the PLC takes over when it misses the heartbeat" if self.state.controls else "the PLC stays in control"
        self.journal.note("state", "", f"Stopping, because pumpd was told to; {after}.")
        self._save_history(moment)
        self.journal.flush(self.settings.retention)

    def _apply(self, command: commands.Command, now: float) -> str:
        if isinstance(command, commands.AlarmCommand):
            return self.journal.alarms.apply(command)
        if isinstance(command, commands.Reset):
            return self._reset(command.subject)
        if isinstance(command, commands.Resume):
            self.drive.retry_now()
            self.supply.guard.unlatch()
        return self.orders.apply(command, now)

    def _reset(self, subject: str | None) -> str:
        if subject is None:
            if not self.supply.guard.latched:
                raise InputError("the supply guard is not latched; to reset a pump or a tank's level, name it")
            self.supply.guard.unlatch()
            return "reset the supply guard"
        pumps, tanks = self.equipment.health, self.checks.tanks
        if subject not in pumps and subject not in tanks:
            raise InputError(f"{subject} is not a scheduled pump or a tank; choose from {', '.join([*pumps, *tanks])}")
        if not (subject in pumps and self.equipment.reset(subject)) | (subject in tanks and tanks[subject].reset()):
            raise InputError(f"{subject} is not locked out or in doubt, so there is nothing to reset")
        self.diagnosis.balance.forget()
        return f"reset {subject}"

    def _restore(self, now: float) -> None:
        journal, forecaster = self.journal, self.observer.forecaster
        journal.restore("history", lambda data: self.history.restore(data, now))
        journal.restore("orders", self.orders.restore)
        journal.restore("alarms", journal.alarms.restore)
        journal.restore("lockouts", self._restore_lockouts)
        journal.restore("account", self.account.restore)
        journal.restore("forecast", forecaster.restore)
        forecaster.start_from_history(now)
        self.history.records = {link: r for link, r in self.history.records.items() if link in self.system.scheduled}
        if journal.damage:
            self.history.lost = True
            advice = "Earlier starts may be uncounted; give any pause, hold or outage again."
            journal.alarms.set_for(AlarmCode.STATE_LOST, f"{journal.damage} {advice}", DAY)

    def _tick(self) -> tuple[float, float]:
        before, now, moment = self.clock.monotonic(), self.clock.now(), self.clock.monotonic()
        step = now - moment - self._offset
        step *= abs(step) > _CLOCK_JITTER + moment - before
        self.journal.move_to(now, step)
        if step:
            self._offset, self._saved_at = now - moment, -math.inf
            for part in (self.history, self.orders, self.replanner):
                part.shift(step)
            self.journal.save("orders", self.orders.dump())
        if abs(step) > _LARGE_STEP:
            what = f"the clock stepped {'forward' if step > 0 else 'back'} by {abs(step):.0f} s"
            self.journal.alarms.set_for(AlarmCode.CLOCK_STEP, f"Check the time service: {what}.", HOUR)
            self.replanner.ask(Trigger.CLOCK, what)
        self.orders.expire(now)
        return now, moment

    async def _read(self) -> Checked | None:
        try:
            readings = await self._plant.read()
        except LinkDown as error:
            self._lose_link(error)
            return None
        now, moment = self._tick()
        self.link_up, was_stale = True, self.checks.ever_trusted and self.checks.stale(moment)
        if self.drive.watch(readings.heartbeat, moment):
            self.replanner.ask(Trigger.PUMP, "the PLC has restarted")
        checked = self.checks.check(readings, moment, self.diagnosis.trends(self.settings.balance_tolerance, now))
        for subject, fault in checked.faults.items():
            self.journal.alarms.set(AlarmCode.BAD_READING, fault, subject)
        if self.checks.settled:  # and not before, so that a flapping signal is one alarm
            self.journal.alarms.set_all(AlarmCode.BAD_READING, {})
        if self.checks.settled or checked.faults:
            self.journal.alarms.set(AlarmCode.LINK_DOWN, None)
        if was_stale and self.checks.trusted:
            self.replanner.ask(Trigger.PUMP, "the readings can be trusted again")
        return checked

    def _lose_link(self, error: LinkDown) -> None:
        self._tick()
        self.link_up = self.drive.beating = False
        self.link_failures += 1
        self.checks.miss()
        self.journal.alarms.set(AlarmCode.LINK_DOWN, f"The plant cannot be reached: {str(error).rstrip('.')}.")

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
            self._measure(checked, now, moment)
        return before != [record.since for record in records.values()]

    def _measure(self, checked: Checked, now: float, moment: float) -> None:
        speeds = {link: float(running) for link, running in checked.running.items()}
        for link, record in self.history.records.items():
            speeds[link] = record.running * (self.drive.commanded.get(link) or self.execution.nominal(link))
        learn = not self.diagnosis.dry_and_running(speeds)
        solved = self.observer.observe(now, self._levels(now), speeds, checked.flows, learn)
        self.diagnosis.take(checked, speeds, solved, self.settings.balance_tolerance, moment)
        if not solved:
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

    @property
    def _wants_control(self) -> bool:
        return self.orders.mode is Mode.AUTO and not self.orders.paused

    @property
    def _lead(self) -> float:
        """From the poll before a trip of the supply guard until local control has a pump running."""
        return self.settings.poll + self.settings.watchdog + self.equipment.start_delay

    def _guard(self, checked: Checked | None, now: float, moment: float) -> None:
        if checked is not None and checked.live:
            armed, in_charge = self._wants_control, self.state.controls
            idle = self.execution.idle(self.drive.commanded, now)
            self.supply.watch(
                checked.levels, idle, lead=self._lead, armed=armed, in_charge=in_charge, now=now, moment=moment
            )
        self.supply.raise_alarm()

    @property
    def _grace(self) -> float:
        """How late a planned switch may come without making the plan wrong."""
        return SWITCH_GRACE + 2 * self.settings.poll + self.equipment.start_delay

    def _objection(self, plan: Plan, now: float) -> str | None:
        searched_for = min(max(now - plan.begins, 0.0), max(self.settings.time_limit or 0.0, plan.search.seconds))
        return self.execution.objection(plan, self.settings.extra_starts, self._grace + searched_for, now)

    def _has_plan(self, checked: Checked | None, now: float) -> bool:
        plan = self.replanner.plan
        if plan is None or not plan.start <= now < plan.end:
            return False
        # An old plan is not ridden down into an empty tank while there is no way to make a better one.
        helpless = self.replanner.failures_in_a_row > 1
        if helpless and self.journal.alarms.active(AlarmCode.TANK_LOW):
            return False
        if self.state.controls or checked is None or not self._wants_control:
            return True
        if now - plan.begins >= 2 * self.settings.replan or self.replanner.off_path(checked.levels, now):
            return False
        why = self._objection(plan, now)
        if why and self.checks.trusted and not (self.replanner.running or self.supply.guard.holds_off):
            self.replanner.ask(Trigger.PUMP, why.replace("follow it", "follow the last plan"))
        return not why

    def _supervise(self, checked: Checked | None, now: float, moment: float) -> bool:
        """Returns True if control has just been taken."""
        conditions = supervisor.Conditions(
            paused=self.orders.paused,
            mode=self.orders.mode,
            guard=self.supply.guard.holds_off,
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
        self.journal.alarms.set(AlarmCode.HANDED_BACK, summary + advice if self.state is State.HANDED_BACK else None)
        return self.state.controls and not before.controls

    async def _execute(self, checked: Checked | None, taking_over: bool, now: float, moment: float) -> bool:
        """Returns True if a set-point was written."""
        plan, release = self.replanner.plan, None
        if not self.state.controls:
            self.drive.let_go()
        elif checked and (taking_over or not self.drive.commanded):
            release = self.execution.take_over(checked.setpoints, now)
        elif checked and plan:
            release = self.execution.follow(plan, self.settings.extra_starts, now)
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
        if self._wants_control:
            replanner.watch_levels(checked.levels, now, moment)
        if self.state.controls and not replanner.running:
            for link in self.execution.held_up(self._grace):
                replanner.ask(Trigger.PUMP, f"the gate is keeping {link} from following the plan")
        if replanner.due(moment):
            situation = Situation(
                now=now,
                levels=self._levels(now),
                past=self.history.past(),
                holds=without_overlap([*self.equipment.holds(now), *self.orders.holds()]),
                demand=forecaster.forecast(now, self.system.horizon),
                margins=self.margins(),
                peak_kw=self.account.peak_kw,
                extra_starts=self.settings.extra_starts,
            )
            replanner.start(situation, moment)

    def _save_lockouts(self) -> None:
        """All that only an operator can undo, and the start delays, whenever any of it changes."""
        lockouts = {"guard": self.supply.guard.dump(), "pumps": self.equipment.dump(), "levels": self.checks.dump()}
        if lockouts != self._stored:
            self._stored = lockouts
            self.journal.save("lockouts", lockouts)

    def _restore_lockouts(self, data: Any) -> None:
        self.supply.guard.restore(data["guard"], self.system.tanks)
        self.equipment.restore(data["pumps"])
        self.checks.restore(data["levels"])

    def _save_history(self, moment: float) -> None:
        self._saved_at = moment
        self.journal.save("history", self.history.dump())
