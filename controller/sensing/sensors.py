"""From the plant's raw readings to trusted ones, and from those to the demand, the power and the alarms."""

from collections.abc import Collection, Mapping

from controller.configuration import Configuration
from controller.forecast.observer import Observer
from controller.operator.journal import Journal
from controller.operator.status import AlarmCode
from controller.ports import LinkDown, Readings
from controller.sensing.delivery import Verdicts
from controller.sensing.diagnosis import Diagnosis
from controller.sensing.draw import PowerDraw
from controller.sensing.instruments import Instrumentation
from controller.sensing.readings import ReadingChecks, TrustedReadings
from controller.sensing.reckoning import DeadReckoning
from optimizer.system.plan import Plan


class Sensors:
    def __init__(self, config: Configuration, journal: Journal, now: float, moment: float) -> None:
        self.checks = ReadingChecks(config, moment)
        self.observer = Observer(config)
        self.instruments = Instrumentation(config, self.observer, journal)
        self.draw = PowerDraw(config.system.network, self.observer)
        self.speeds: Mapping[str, float] = {}  # this and the power are the best known, at the last trusted poll
        self.power_kw: tuple[float, ...] = ()
        self.link_up = False
        self.link_failures = 0
        self.last_good_reading: float | None = None
        self._diagnosis = Diagnosis(config, self.observer, self.checks.tanks, journal)
        self.balance = self._diagnosis.balance
        self._config, self._journal = config, journal
        self._reckoning = DeadReckoning(config, self.checks.tanks)
        self._tanks_out = frozenset[str]()
        journal.restore("levels", self.checks.restore)
        journal.restore("forecast", self.observer.forecaster.restore)
        self.observer.forecaster.start_from_history(now)

    def check(
        self, readings: Readings, tanks_out: frozenset[str], shut_off: Collection[str], now: float, moment: float
    ) -> TrustedReadings:
        self.link_up, self._tanks_out, alarms = True, tanks_out, self._journal.alarms
        trusted = self.checks.check(readings, moment, self._diagnosis.trends(now), tanks_out, shut_off)
        for subject, fault in trusted.faults.items():
            alarms.set(AlarmCode.BAD_READING, fault, subject)
        for subject in filter(self.checks.has_settled, alarms.active(AlarmCode.BAD_READING)):
            alarms.set(AlarmCode.BAD_READING, None, subject)  # and not before, so that a flapping signal is one alarm
        if self.checks.settled or trusted.faults:
            alarms.set(AlarmCode.LINK_DOWN, None)
        return trusted

    def lose_link(self, error: LinkDown) -> None:
        self.link_up = False
        self.link_failures += 1
        self.checks.miss()
        self._journal.alarms.set(AlarmCode.LINK_DOWN, f"The plant cannot be reached: {str(error).rstrip('.')}.")

    def measure(
        self,
        readings: TrustedReadings,
        speeds: Mapping[str, float],
        *,
        guessed: Collection[str],
        dry: Collection[str],
        plan: Plan | None,
        now: float,
        moment: float,
    ) -> Verdicts:
        """Returns what has changed in which pumps move no water. `dry` are those that are held to move none so far.

        `speeds` are those that were ordered, or for the pumps in `guessed`, the likeliest.
        """
        speeds, still_guessed = self.instruments.speeds(readings, speeds, guessed, moment)
        blind = self._tanks_out | (readings.faults.keys() & self.checks.tanks.keys())
        self._reckoning.advance(blind, self.observer.flows if self.checks.trusted else {}, moment)
        if not self.checks.trusted:
            return {}
        self.observer.do_without(blind, self._tanks_out)
        self.last_good_reading, journal = now, self._journal
        learn = not any(speeds.get(pump) for pump in dry)  # the water that they fail to bring is not demand
        unknown = still_guessed | (readings.faults.keys() & speeds.keys())
        solved = self.observer.observe(now, self.levels(plan, now), speeds, readings.flows, learn, unknown)
        verdicts = self._diagnosis.take(readings, speeds, dry, solved, moment)
        power_kw = self.instruments.calibrate(readings, unknown | set(filter(speeds.get, dry)), blind, now, moment)
        self.speeds, self.power_kw = speeds, tuple(power_kw)
        self.draw.compare(self.instruments.power_kw, moment)
        if self.observer.learnt:
            self.observer.learnt = False
            journal.save("forecast", self.observer.forecaster.dump())
        return verdicts

    def levels(self, plan: Plan | None, now: float) -> dict[str, float]:
        """The last trusted or the reckoned level of each tank. One with no transmitter is taken to follow the plan."""
        levels = {}
        for name, check in self.checks.tanks.items():
            if check.level is not None:
                levels[name] = check.level
            else:
                levels[name] = plan.level(name, now) if plan else self._config.system.tanks[name].initial
        return levels | self._reckoning.levels

    def inflows_with(self, link: str, setpoint: float) -> dict[str, float]:
        """How fast each tank could fill, in m³/s, if this link ran and demand fell to half of what it is now."""
        effect = None if self.speeds.get(link) else self.observer.effect(link, {**self.speeds, link: setpoint})
        added, m3s = effect.inflows if effect else {}, self._config.system.network.units.m3s_per_flow
        flows = self.observer.flows
        return {name: one.inflow + one.draw / 2 + added.get(name, 0.0) * m3s for name, one in flows.items()}

    def save(self) -> None:
        self._journal.save_if_changed("levels", self.checks.dump())
