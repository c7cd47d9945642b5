"""Hold the readings against the model: doubt a level that drifts, lock out a dry pump, and report a loss of water."""

from collections.abc import Collection, Mapping

from controller import alarms
from controller.balance import BalanceCheck
from controller.delivery import DeliveryCheck
from controller.equipment import Equipment
from controller.forecast.observer import Observer
from controller.journal import Journal
from controller.levels import Trend
from controller.readings import Checked, ReadingChecks
from optimizer.network import Network


class Diagnosis:
    def __init__(
        self,
        network: Network,
        observer: Observer,
        checks: ReadingChecks,
        equipment: Equipment,
        feeders: Mapping[str, Collection[str]],
        journal: Journal,
    ) -> None:
        self.balance = BalanceCheck(network, observer.zones, checks.tanks)
        self._delivery = DeliveryCheck(network, observer, checks.tanks)
        self._observer, self._equipment, self._feeders, self._journal = observer, equipment, feeders, journal

    def trends(self, tolerance: float, now: float) -> Mapping[str, Trend]:
        return self.balance.trends(self._observer.flows, tolerance) if self._observer.is_current(now) else {}

    def dry_and_running(self, speeds: Mapping[str, float]) -> set[str]:
        """The pumps for which the model is known to be wrong."""
        return {link for link, health in self._equipment.health.items() if health.dry and speeds.get(link)}

    def take(
        self, checked: Checked, speeds: Mapping[str, float], solved: bool, tolerance: float, moment: float
    ) -> None:
        """`solved`: the observer has just solved the model anew."""
        verdicts = self._delivery.by_levels(checked.levels, speeds) if solved else {}
        verdicts |= self._delivery.by_meters(checked.flows, speeds, moment)
        for pump, health in self._equipment.health.items():
            if pump in verdicts and bool(verdicts[pump]) != bool(health.dry):
                health.dry = verdicts[pump]
                self.balance.forget()
        if not solved:
            return
        if balance := self._observer.balance:
            self.balance.take(balance, checked.levels, speeds.keys() - self.dry_and_running(speeds), tolerance)
        running = {tank: [p for p in self._feeders[tank] if speeds.get(p)] for tank in sorted(self.balance.losing)}
        alarms.watch_losses(self._journal, running)
