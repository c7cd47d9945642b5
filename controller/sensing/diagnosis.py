"""Hold the readings against the model: doubt a level that drifts, find a dry pump, and report a loss of water."""

from collections.abc import Collection, Mapping

from controller.configuration import Configuration
from controller.forecast.observer import Observer
from controller.operator.journal import Journal
from controller.operator.status import AlarmCode
from controller.sensing.balance import BalanceCheck
from controller.sensing.delivery import DeliveryCheck, Verdicts
from controller.sensing.levels import LevelCheck, Trend
from controller.sensing.readings import TrustedReadings
from optimizer.system.topology import feeders


class Diagnosis:
    def __init__(
        self, config: Configuration, observer: Observer, checks: Mapping[str, LevelCheck], journal: Journal
    ) -> None:
        network = config.system.network
        self.balance = BalanceCheck(network, observer.zones, checks)
        self._delivery = DeliveryCheck(network, observer, checks)
        self._feeders = feeders(network, config.system.scheduled)
        self._config, self._observer, self._journal = config, observer, journal

    def trends(self, now: float) -> Mapping[str, Trend]:
        if not self._observer.is_current(now):
            return {}
        return self.balance.trends(self._observer.flows, self._config.settings.balance_tolerance)

    def take(
        self, readings: TrustedReadings, speeds: Mapping[str, float], dry: Collection[str], solved: bool, moment: float
    ) -> Verdicts:
        """Returns the verdicts that differ from `dry`, the pumps that are held to move no water.

        `solved` says that the observer has just solved the model anew.
        """
        verdicts = self._delivery.by_levels(readings.levels, speeds) if solved else {}
        verdicts |= self._delivery.by_meters(readings.flows, speeds, moment)
        scheduled = self._config.system.scheduled
        news = {pump: why for pump, why in verdicts.items() if pump in scheduled and bool(why) != (pump in dry)}
        if news:
            self.balance.forget()
        if solved and (balance := self._observer.balance):
            known = {link for link, speed in speeds.items() if not (speed and news.get(link, link in dry))}
            self.balance.take(balance, readings.levels, known, self._config.settings.balance_tolerance)
        elif solved:
            self.balance.skip()
        if solved:
            losses = {tank: self._loss(tank, speeds) for tank in sorted(self.balance.losing)}
            self._journal.alarms.set_all(AlarmCode.WATER_LOSS, losses)
        return news

    def _loss(self, tank: str, speeds: Mapping[str, float]) -> str:
        pumps = [link for link in self._feeders[tank] if speeds.get(link)]
        dry = f" whether {' or '.join(pumps)} moves no water," * bool(pumps)
        what = f"Tank {tank} loses more water than demand explains"
        return f"{what}: look for a burst,{dry} or a transmitter that drifts down."
