"""The cycle: read, check, decide who is in control, put the plan through the gate, write, and plan again if need be.

Throughout the controller, `now` and `at` are on the wall clock. A `moment` is monotonic, and all time-outs run on it.
"""

from controller.configuration import Configuration, Mode, Settings
from controller.estimation.observer import Observer
from controller.estimation.validation import ValidReadings
from controller.operator import commands
from controller.operator.bookings import LARGE_STEP
from controller.operator.cautions import overflow_cautions, pressure_cautions
from controller.operator.journal import Journal
from controller.operator.orders import OrderMemory, Orders
from controller.operator.status import AlarmCode, ReplanCause, State, Status
from controller.operator.subjects import Subjects
from controller.planning.alarms import ViolationWatch, watch_plan, watch_prices
from controller.planning.announcements import repriced
from controller.planning.bands import BandWatch
from controller.planning.corrections import corrected
from controller.planning.pressures import PressureWatch
from controller.planning.preview import CapTrial
from controller.planning.replanning import Replanner
from controller.planning.search import SearchPort
from controller.planning.situation import present_situation
from controller.planning.supply import HoursOfSupply
from controller.planning.trim import PressureTrim
from controller.ports import Clock, LinkDown, Plant, Store
from controller.safety.control import Safety
from controller.safety.stations import StationControl
from controller.saving.ledger import Ledger
from controller.snapshot import observation, snapshot
from optimizer.system.clock import DAY, HOUR, iso
from optimizer.system.errors import InputError
from optimizer.system.situation import Situation
from optimizer.system.water_system import System

_CLOCK_JITTER = 1.0
_LONGEST_DOWNTIME = DAY  # a longer gap since the last run may as well be a wrong clock
NOT_STORED = "It is in force but NOT STORED, and a restart would undo it until the store_failed alarm has cleared."


class Controller:
    """Not thread-safe, and one poll at a time. The other methods may be called while a poll waits for the plant."""

    def __init__(
        self, system: System, settings: Settings, clock: Clock, plant: Plant, store: Store, search: SearchPort
    ) -> None:
        now, moment = clock.now(), clock.monotonic()
        self.config = config = Configuration(system, settings)
        self.journal = journal = Journal(store, now)
        journal.alarms.subjects = Subjects(config)
        self.orders = Orders(config)
        self.observer = Observer(config, journal, now, moment)
        estimator = self.observer.estimator
        self.safety = Safety(config, plant, self.orders, journal, now, moment)
        self.observer.tops = self.safety.ceilings
        self._trim = PressureTrim(config, estimator, self.safety)
        self.replanner = Replanner(config, search, journal, moment)
        self.trial = CapTrial(config, search, journal)
        self._bands, self._violations = BandWatch(config, journal), ViolationWatch(config, journal)
        self._pressures = PressureWatch(config, estimator, journal)
        self._supply = HoursOfSupply(config, estimator)
        self.ledger = Ledger(config, estimator.demands.forecaster, journal, now)
        self._clock, self._plant, self._offset, self._polls = clock, plant, now - moment, 0
        self._tanks_out = frozenset[str]()
        if orders := journal.load("orders", OrderMemory):
            self.orders.take_up(orders)
        self._bridge_downtime(now)
        if journal.damage:
            self.safety.history.lost = True
            advice = "Earlier starts may be uncounted; give any pause, hold or outage again."
            journal.alarms.set_for(AlarmCode.STATE_LOST, f"{journal.damage} {advice}", DAY)

    async def poll(self) -> bool:
        """Returns True while something is under way for which the next poll should not be put off."""
        safety, writes_before = self.safety, self.safety.stations.writes
        self._polls += 1
        readings = await self._read()
        now, moment = self._tick()
        safety.watch_bands(readings, self._pressures.watch(moment) if readings else {}, now, moment)
        self._observe(readings, now, moment)
        self._collect_plan(readings, now, moment)
        if safety.supervise(self.observer.trust.stations, lambda one: self._has_plan(one, readings, now), now, moment):
            left_out = ", ".join(safety.stations.left_out) or "nothing"
            self.replanner.ask(ReplanCause.PUMP, f"plans must now leave {left_out} to local control")
        if wish := safety.wish(self.replanner.plan if readings else None, now, moment):
            wish = self._trim.applied(wish, now)
        try:
            await safety.act(readings, wish, self.observer.estimator.power_after, now, moment)
        except LinkDown as error:
            self._lose_link(error)
        self._end_overfilling_holds(now)
        self._plan_again(readings, now, moment)
        self.ledger.work()
        trusted = self.observer.trust.trusted
        self.trial.step(self.replanner.running, self._corrected, lambda: self._situation(now) if trusted else None)
        self._save(moment)
        waiting = safety.stations.taking_over(moment) or (safety.state.controls and safety.execution.waiting())
        searching = self.replanner.running or self.trial.running
        return safety.stations.writes > writes_before or waiting or searching or safety.state is State.STARTING

    def replan(self) -> None:
        """The regular re-plan. It begins at the next poll."""
        self.replanner.ask(ReplanCause.SCHEDULE, "it is time for the regular re-plan")

    def update(self, system: System, settings: Settings) -> None:
        """Take changed limits, prices or settings. Raises InputError for a change that needs a restart."""
        before = self.config.system
        if self.config.change(system, settings):
            self.replanner.unbound |= repriced(before, system, settings.firm_for, self._clock.now())
            self.observer.estimator.demands.forecaster.start_from_history(self._clock.now())
            self.orders.follow_site()
            self.replanner.ask(ReplanCause.SITE, "the site's limits, prices or settings have changed")

    def site_fault(self, message: str | None) -> None:
        """Raise the alarm for a change to the site's files that could not be taken, or with None, clear it."""
        self.journal.alarms.set(AlarmCode.SITE_FILE, message)

    def command(self, command: commands.Command, who: str = "") -> str:
        """Raises InputError if it is refused. It is stored at once, and acts at the next poll."""
        now, moment = self._tick()
        operator = f"An operator ({who})" if who else "An operator"
        try:
            done = self._apply(command, now)
        except InputError as error:
            self.journal.note("command", "", f"{operator} was refused: {error}.")
            raise
        to_auto = command == commands.SetMode(Mode.AUTO)
        cautions = pressure_cautions(self.config.system, self.config.boosters) if to_auto else []
        if isinstance(command, commands.HoldLink) and command.on:
            cautions = overflow_cautions(
                self.config, command, self.observer.estimate.levels, self._filling(command), now
            )
        sentence = " ".join([f"{operator} {done}.", *cautions])
        self.journal.note("command", getattr(command, "link", ""), sentence)
        if not isinstance(command, commands.Pause | commands.PreviewCap | commands.AlarmCommand):
            self.replanner.ask(ReplanCause.OPERATOR, f"an operator {done}")
        self._save(moment)
        fleeting = isinstance(command, commands.Replan | commands.PreviewCap | commands.Acknowledge)
        return sentence if fleeting or self.journal.stored else f"{sentence} {NOT_STORED}"

    def status(self) -> Status:
        parts = self.config, self.observer, self.safety, self.replanner, self.orders, self.journal
        return snapshot(*parts, self.ledger, self._supply, self.trial.preview, self._polls, self._clock.now())

    def stop(self) -> None:
        _, moment = self._tick()
        controls = self.safety.state.controls
        after = "the PLC takes over when it misses the heartbeat" if controls else "the PLC stays in control"
        self.journal.note("state", "", f"Stopping, because pumpd was told to; {after}.")
        self._save(moment, at_once=True)

    def _bridge_downtime(self, now: float) -> None:
        """The clock may have been set while pumpd was down, and a gap that is hard to believe is taken as a step."""
        gap = now - self.journal.last_ran
        if -LARGE_STEP <= gap <= _LONGEST_DOWNTIME:
            self.orders.allow_for_downtime(gap)
        else:
            self.orders.shift(gap, now)
            self.journal.move_to(now, gap)
            what = f"by this clock, pumpd last ran at {iso(self.journal.last_ran)}"
            self.journal.alarms.set_for(AlarmCode.CLOCK_STEP, f"Check the time service: {what}.", HOUR)
        self.orders.expire(now)
        self.journal.save("orders", self.orders.memory)

    def _tick(self) -> tuple[float, float]:
        """Read both clocks, and follow any step of the wall clock."""
        before, now, moment = self._clock.monotonic(), self._clock.now(), self._clock.monotonic()
        step = now - moment - self._offset
        step *= abs(step) > _CLOCK_JITTER + moment - before
        self.journal.move_to(now, step)
        if step:
            self._offset = now - moment
            self.safety.shift(step)
            self.replanner.shift(step)
            self.orders.shift(step, now)
            self.journal.save("orders", self.orders.memory)
        if abs(step) > LARGE_STEP:
            what = f"the clock stepped {'forward' if step > 0 else 'back'} by {abs(step):.0f} s"
            self.journal.alarms.set_for(AlarmCode.CLOCK_STEP, f"Check the time service: {what}.", HOUR)
            self.replanner.ask(ReplanCause.CLOCK, what)
        self.orders.expire(now)
        return now, moment

    async def _read(self) -> ValidReadings | None:
        """None if the plant cannot be reached."""
        try:
            raw = await self._plant.read()
        except LinkDown as error:
            self._lose_link(error)
            return None
        now, moment = self._tick()
        if self.safety.watch_heartbeats(raw, now, moment):
            self.replanner.ask(ReplanCause.PUMP, "the PLC has restarted")
        readings = self.observer.validate(raw, self.safety.guard.shut_off, moment)
        if (tanks_out := self.orders.tanks_out(now)) != self._tanks_out and readings.live:
            self._tanks_out = tanks_out
            self.replanner.ask(ReplanCause.OPERATOR, "a tank's outage has begun or ended")
        return readings

    def _lose_link(self, error: LinkDown) -> None:
        self._tick()
        self.observer.lose_link(error)

    def _observe(self, readings: ValidReadings | None, now: float, moment: float) -> None:
        safety, plan = self.safety, self.replanner.plan
        for change in safety.observe(readings, now, moment):
            self.replanner.ask(ReplanCause.PUMP, change)
        if readings is None or not readings.live:
            return
        observer, speeds, before = self.observer, safety.speeds(readings), self.observer.estimate
        was_stale = observer.trust.ever_trusted and observer.trust.stale(moment)
        tanks_out = self.orders.tanks_out(now), safety.guard.shut_off
        estimate = observer.observe(speeds, safety.guessed_speeds(), *tanks_out, now, moment)
        if was_stale and observer.trust.trusted:
            self.replanner.ask(ReplanCause.PUMP, "the readings can be trusted again")
        if why := estimate.news_since(before):
            self.replanner.ask(ReplanCause.PUMP, why)
        kept_off = [hold.link for hold in self.orders.holds() if not hold.on and hold.begin <= now]
        safety.equipment.take_diagnosis(estimate.diagnosis, before.diagnosis, kept_off)
        self.ledger.observe(observation(self.config.system, observer, safety, self.orders, now), estimate.flows, now)
        self.replanner.tally.watch(plan if safety.state.controls else None, set(filter(speeds.get, speeds)), now)

    def _end_overfilling_holds(self, now: float) -> None:
        """A hold that went on would start its pump again each time that the tank eased, and spend all its starts."""
        for link, tank in self.safety.guarding.must_stop.items():
            if (hold := self.orders.held.get(link)) and hold.on:
                self.orders.apply(commands.ReleaseLink(link), now)
                self.journal.note("command", link, f"The hold on {link} has ended, because tank {tank} is full.", True)
                self.replanner.ask(ReplanCause.OPERATOR, f"the hold on {link} has ended")

    def _collect_plan(self, readings: ValidReadings | None, now: float, moment: float) -> None:
        execution, before = self.safety.execution, self.replanner.plan
        ours = self.config.system.scheduled.keys() - self.safety.stations.left_out
        self.replanner.collect(moment, lambda found: execution.objection(found, now, ours))
        if (plan := self.replanner.plan) is not before:
            execution.plan_changed()
        self._bands.watch(readings.levels if readings else {}, self.safety.guard, plan, self.orders, now)
        if plan:
            self._violations.watch(plan, self.safety.equipment.unproven)

    def _has_plan(self, one: StationControl, readings: ValidReadings | None, now: float) -> bool:
        """Whether the plan in force is one to stay in control of a station with, or to take control with."""
        replanner, safety, plan = self.replanner, self.safety, self.replanner.plan
        if plan is None or not plan.start <= now < plan.end:
            return False
        if not all(link in plan.links for link in one.station.links):
            return False
        # An old plan is not ridden down into an empty tank while there is no way to make a better one.
        if replanner.failures_in_a_row > 1 and self.journal.alarms.active(AlarmCode.TANK_LOW):
            return False
        if one.state.controls or readings is None or not self.orders.want_control:
            return True
        levels = {tank: level for tank, level in self._measured_levels.items() if tank in one.station.tanks}
        if now - plan.begins >= 2 * self.config.settings.replan or replanner.off_path(levels, now):
            return False
        why = safety.execution.objection(plan, now, one.station.links)
        trusted = self.observer.trust.stations[one.station.name].trusted
        if why and trusted and not (replanner.running or safety.guard.holds_off_from(one.station.guarded)):
            replanner.ask(ReplanCause.PUMP, why)
        return not why

    def _plan_again(self, readings: ValidReadings | None, now: float, moment: float) -> None:
        replanner, safety, trust = self.replanner, self.safety, self.observer.trust
        watch_plan(self.journal, replanner.plan, self.config.settings.replan, now)
        watch_prices(self.journal, self.config.system.pricing, now)
        if readings is None or not trust.ever_trusted or trust.stale(moment):
            return
        if self.orders.want_control:
            replanner.watch_levels(self._measured_levels, now, moment)
        if safety.state.controls and not replanner.running:
            for link in safety.execution.held_up():
                replanner.ask(ReplanCause.PUMP, f"the gate is keeping {link} from following the plan")
        if replanner.due(moment):
            replanner.start(self._corrected(), self._situation(now), moment)

    @property
    def _measured_levels(self) -> dict[str, float]:
        estimate = self.observer.estimate
        return {name: estimate.levels[name] for name in sorted(estimate.measured)} if self.observer.trust.live else {}

    def _filling(self, hold: commands.HoldLink) -> dict[str, float]:
        """How fast each tank could fill, in m³/s, if the link ran and demand fell to half of what it is now."""
        estimator = self.observer.estimator
        quiet = {zone: factor / 2 for zone, factor in estimator.demands.factors().items()}
        solution = estimator.what_if({hold.link: self.config.system.usual_setting(hold.link)}, quiet)
        return (
            dict(zip(self.config.system.network.tanks, solution.inflows_m3s.tolist(), strict=True)) if solution else {}
        )

    def _corrected(self) -> System:
        zones, corrections = self.observer.estimator.zones, self.observer.estimate.corrections
        return corrected(self.config, zones, corrections, self.safety.ceilings, self._clock.now())

    def _situation(self, now: float) -> Situation:
        parts = self.config, self.observer.estimator, self.safety, self.orders, self.ledger
        return present_situation(*parts, self.replanner.plan, now)

    def _save(self, moment: float, at_once: bool = False) -> None:
        self.safety.save(moment, at_once)
        self.journal.save_if_changed("orders", self.orders.memory)
        self.journal.save_if_changed("alarms", self.journal.alarms.memory)
        self.journal.flush(self.config.settings.retention)

    def _apply(self, command: commands.Command, now: float) -> str:
        if isinstance(command, commands.AlarmCommand):
            return self.journal.alarms.apply(command)
        if isinstance(command, commands.Reset):
            return self._reset(command.subject)
        if isinstance(command, commands.PreviewCap):
            words = self.orders.describe_cap(command.cap, now)
            self.trial.ask(command.cap)
            return f"asked for a preview of {words}"
        if isinstance(command, commands.Resume):
            for one in self.safety.stations.all:
                one.writer.retry_now()
            self.safety.guard.unlatch()
        return self.orders.apply(command, now)

    def _reset(self, subject: str | None) -> str:
        guard, equipment, tanks = self.safety.guard, self.safety.equipment, self.config.system.tanks
        if subject is None:
            if not guard.latched:
                raise InputError("the supply guard is not latched; to reset a pump or a tank's level, name it")
            guard.unlatch()
            return "reset the supply guard"
        if subject not in (known := [*equipment.health, *tanks]):
            raise InputError(f"{subject} is not a scheduled pump or a tank; choose from {', '.join(known)}")
        pump_reset = subject in equipment.health and equipment.reset(subject)
        ceiling_reset = self.safety.guarding.forget_ceiling(subject)
        if not (self.observer.estimator.reset(subject) or pump_reset or ceiling_reset):
            raise InputError(f"{subject} is not locked out or in doubt, so there is nothing to reset")
        self.observer.save()
        return f"reset {subject}"
