"""From one poll's raw readings to the estimate, to what can be trusted, and to the alarms that follow."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping

from controller.configuration import Configuration
from controller.estimation import memory
from controller.estimation.corrections import differences
from controller.estimation.estimate import Estimate
from controller.estimation.estimator import Estimator
from controller.estimation.trust import SiteTrust
from controller.estimation.validation import Validator, ValidReadings, level_fault
from controller.operator.journal import Journal
from controller.operator.status import AlarmCode, ModelDifference
from controller.ports import LinkDown, Readings
from optimizer.system.clock import HOUR

_PATIENCE = 180.0  # an instrument may read oddly for so long, as it does while a pump runs up or down


class Observer:
    def __init__(self, config: Configuration, journal: Journal, now: float, moment: float) -> None:
        self.estimator, self.trust = Estimator(config), SiteTrust(config, moment)
        self.readings = ValidReadings(live=False)
        self.last_levels: dict[str, float] = {}  # of each tank, when it was last believed
        self.tops: Mapping[str, float] = {}  # at which the PLC is known to stop filling a tank
        self.link_up, self.link_failures = False, 0
        self.last_good_reading: float | None = None
        self._config, self._journal, self._validator = config, journal, Validator(config, moment)
        self._doubted_since: dict[str, float] = {}
        self._saved: object = None
        self._has_counter = False
        memory.take_up(config, self.estimator, journal)
        self.estimator.demands.forecaster.start_from_history(now)

    @property
    def estimate(self) -> Estimate:
        return self.estimator.estimate

    def differences(self) -> tuple[ModelDifference, ...]:
        estimator, levels = self.estimator, self.estimator.levels
        tops = {name: levels.level(name, top) for name, top in levels.ceilings.levels.items()}
        return tuple(differences(self._config, estimator.belief, {**self.tops, **tops}))

    def lose_link(self, error: LinkDown) -> None:
        self.link_up = False
        self.link_failures += 1
        self.trust.miss()
        self._journal.alarms.set(AlarmCode.LINK_DOWN, f"The plant cannot be reached: {str(error).rstrip('.')}.")

    def validate(self, raw: Readings, shut_off: Collection[str], moment: float) -> ValidReadings:
        self.link_up, self.readings = True, self._validator.validate(raw, shut_off, moment)
        self._has_counter = raw.counter is not None
        if not self.readings.live:
            self.trust.miss(self._validator.counted_at if self.readings.faults else math.inf)
            self._raise_bad_readings(self.readings.faults)
        return self.readings

    def observe(
        self,
        speeds: Mapping[str, float],
        guessed: Collection[str],
        booked_out: Collection[str],
        shut_off: Collection[str],
        now: float,
        moment: float,
    ) -> Estimate:
        """For readings that are live. `speeds` are as ordered, or for the pumps in `guessed`, the likeliest."""
        estimate = self.estimator.take(
            self.readings, speeds, guessed=guessed, booked_out=booked_out, shut_off=shut_off, now=now, moment=moment
        )
        diagnosis, alarms = estimate.diagnosis, self._journal.alarms
        doubted = {name: level_fault(name, why) for name, why in diagnosis.doubted.items() if name not in booked_out}
        for name in doubted.keys() & self.estimator.levels.stuck.keys() if not self._has_counter else ():
            doubted[name] += " If no other value moves either, the PLC has stopped."
        self.trust.count(faults := {**doubted, **self.readings.faults}, moment)
        self._raise_bad_readings(faults)
        self.last_levels |= {name: estimate.levels[name] for name in estimate.measured}
        if self.trust.trusted:
            self.last_good_reading = now
        alarms.set_all(AlarmCode.WATER_LOSS, diagnosis.losses)
        alarms.set_all(AlarmCode.PUMP_WORN, diagnosis.worn)
        alarms.set_all(AlarmCode.INSTRUMENT, self._lasting_doubts(moment))
        if (state := (now // HOUR, set(self.estimator.belief.faults), doubted.keys())) != self._saved:
            self._saved = state
            self.save()
        return estimate

    def save(self) -> None:
        memory.save(self._config, self.estimator, self._journal)
        self._journal.save("differences", self.differences())

    def _raise_bad_readings(self, faults: Mapping[str, str]) -> None:
        alarms = self._journal.alarms
        for subject, fault in faults.items():
            alarms.set(AlarmCode.BAD_READING, fault, subject)
        for subject in filter(self.trust.has_settled, alarms.active(AlarmCode.BAD_READING)):
            alarms.set(AlarmCode.BAD_READING, None, subject)  # and not before, so that a flapping signal is one alarm
        if self.trust.settled or faults:
            alarms.set(AlarmCode.LINK_DOWN, None)

    def _lasting_doubts(self, moment: float) -> dict[str, str]:
        sentences = defaultdict(list, {name: [why] for name, why in self.estimate.diagnosis.instruments.items()})
        for (name, what), why in {**self.estimator.instruments.doubts, **self.readings.unread}.items():
            sentences[name].append(f"The model stands in for the measured {what} at {name}: {why}.")
        self._doubted_since = since = {name: self._doubted_since.get(name, moment) for name in sentences}
        return {name: " ".join(parts) for name, parts in sentences.items() if moment - since[name] >= _PATIENCE}
