"""Show the supply guard the plant, raise its alarm, and keep plans clear of it."""

from collections.abc import Collection, Mapping
from itertools import pairwise

from controller.alarms import floor_now
from controller.guard import SupplyGuard, Watched, clearance
from controller.journal import Journal
from controller.status import AlarmCode
from optimizer.plan import Plan
from optimizer.situation import SWITCH_GRACE
from optimizer.system import System
from optimizer.triggers import fed_tanks


class SupplyWatch:
    def __init__(self, system: System, journal: Journal) -> None:
        self.system, self._journal = system, journal
        self.guard = SupplyGuard()
        fed = {link: fed_tanks(system.network, link) for link in system.scheduled}
        self.feeders = {tank: [link for link, tanks in fed.items() if tank in tanks] for tank in system.tanks}

    def watch(
        self,
        levels: Mapping[str, float],
        idle: Collection[str],
        *,
        lead: float,
        armed: bool,
        in_charge: bool,
        now: float,
        moment: float,
    ) -> None:
        """`armed`: pumpd is in charge, or would take charge if it could."""
        tanks = {name: self._watched(name, level, idle, now) for name, level in levels.items()}
        if (endangered := self.guard.watch(tanks, lead, moment)) and armed:
            self.guard.trip({name: tanks[name].idle for name in sorted(endangered)}, in_charge, now)

    def raise_alarm(self) -> None:
        guard = self.guard
        causes = [
            f"tank {tank} was heading below its floor with {', '.join(idle)} idle"
            for tank, idle in guard.tripped.items()
        ]
        message = None
        if guard.latched:
            why = f", last because {' and '.join(causes)}" * bool(causes)
            message = f"The supply guard has tripped again and again{why}. Find the cause, then reset the guard."
        elif causes:
            message = f"The supply guard has left the pumps to the PLC, because {' and '.join(causes)}."
            message += " Check that they start. Control comes back when the tank has recovered."
        self._journal.alarms.set(AlarmCode.SUPPLY_GUARD, message, occurrence=guard.trips)

    def margins(self, plan: Plan | None, lead: float, start_delay: float) -> dict[str, float]:
        """How far above each floor a plan should stay, if its tanks fall as fast as they do in the last one."""
        margins = {}
        for name, tank in self.system.network.tanks.items():
            drops = [before - after for before, after in pairwise(plan.tanks[name])] if plan else []
            fall = max([0.0, *drops]) / self.system.slot
            clear = clearance(
                self.system.tanks[name].min, tank.bottom, tank.top - tank.bottom, fall, lead + SWITCH_GRACE
            )
            margins[name] = 2 * (clear + fall * start_delay)  # a plan need keep only half of a margin
        return margins

    def _watched(self, name: str, level: float, idle: Collection[str], now: float) -> Watched:
        tank, feeders = self.system.network.tanks[name], [link for link in self.feeders[name] if link in idle]
        floor, highest = floor_now(self.system, name, now), self.system.tanks[name].max
        return Watched(level, floor, highest, tank.bottom, tank.top - tank.bottom, feeders)
