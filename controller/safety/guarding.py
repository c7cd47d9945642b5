"""Show the guard the plant, raise its alarm, and tell the gate and the plans what follows from it."""

from collections import Counter
from collections.abc import Collection, Mapping
from itertools import pairwise

from controller.configuration import Configuration
from controller.operator import sentences
from controller.operator.journal import Journal
from controller.operator.status import AlarmCode
from controller.safety.guard import LATCHED_FOR, Danger, Guard, GuardedTank, clearance
from optimizer.system.clock import HOUR
from optimizer.system.plan import Plan
from optimizer.system.situation import SWITCH_GRACE

# The PLC's own levels lie just outside the band, and it gives a pump up again a little inside. Shares of the height:
_PLC_TAKES, _PLC_GIVES_UP = -0.005, 0.07
_LATCHED = sentences.guard_latched(LATCHED_FOR)


class Guarding:
    def __init__(self, config: Configuration, guard: Guard, journal: Journal) -> None:
        self.plc_may_take: dict[str, bool] = {}  # what the PLC has reason to run (True) or to stop, for a tank's band
        self.plc_may_keep: set[str] = set()  # and what it has no reason yet to give up
        self._config, self._guard, self._journal = config, guard, journal
        self._start_delay = 0.0
        self._calls = Counter[str]()

    @property
    def must_stop(self) -> dict[str, str]:
        """Each scheduled link that feeds a full tank and may be stopped, and that tank."""
        scheduled, feeders = self._config.system.scheduled, self._config.feeders
        return {link: tank for tank in self._guard.full for link in feeders[tank] if scheduled[link].may_stop}

    def watch(
        self,
        levels: Mapping[str, float],
        above_min_m: Mapping[str, float],
        *,
        booked_out: Collection[str],
        armed: bool,
        in_charge_of: Collection[str],
        start_delay: float,
        now: float,
        moment: float,
    ) -> None:
        """The guard may trip only while `armed`: when pumpd is in charge, or would be if it could."""
        self._start_delay, guard = start_delay, self._guard
        tanks = {name: self._guarded(name, level, name in booked_out, now) for name, level in levels.items()}
        boosted = {node: above for node, above in above_min_m.items() if self._config.boosters[node]}
        dangers = guard.watch_tanks(tanks, in_charge_of, self._config.settings.poll, self._lead, moment)
        dangers |= guard.watch_pressures(boosted, start_delay, moment)
        if armed:
            guard.trip(dangers, in_charge_of, now)
        self._note_edges(tanks)

    def raise_alarms(self) -> None:
        """Each trip calls anew. The latch has an alarm of its own only once nothing else holds pumpd off."""
        guard, alarms = self._guard, self._journal.alarms
        after = _LATCHED if guard.latched else "Control comes back when it has recovered."
        messages = {
            name: f"{sentences.guard_trip(self._config, name, danger is Danger.LOW)} {after}"
            for name, danger in guard.tripped.items()
        }
        if guard.latched and not messages:
            messages[""] = _LATCHED
        for name in messages.keys() - alarms.active(AlarmCode.SUPPLY_GUARD):
            self._calls[name] += 1
        for name in dict.fromkeys([*messages, *alarms.active(AlarmCode.SUPPLY_GUARD)]):
            alarms.set(AlarmCode.SUPPLY_GUARD, messages.get(name), name, self._calls[name])

    def margins(self, plan: Plan | None) -> dict[str, float]:
        """How far above each floor a plan should stay, if its tanks fall as fast as they do in the last one."""
        system, margins = self._config.system, {}
        for name, tank in system.network.tanks.items():
            drops = [before - after for before, after in pairwise(plan.tanks[name])] if plan else []
            fall = max([0.0, *drops]) / system.slot
            unreported = min(trend.gap, HOUR) if (trend := self._guard.trends.get(name)) else 0.0
            lead = self._lead + SWITCH_GRACE + unreported
            clear = clearance(system.tanks[name].min, tank.bottom, tank.height, fall, lead)
            margins[name] = 2 * (clear + fall * self._start_delay)  # a plan need keep only half of a margin
        return margins

    @property
    def _lead(self) -> float:
        """The time from the poll before a trip until local control has a pump running."""
        return self._config.settings.poll + self._config.settings.watchdog + self._start_delay

    def _guarded(self, name: str, level: float, booked_out: bool, now: float) -> GuardedTank:
        system = self._config.system
        tank, limits = system.network.tanks[name], system.tanks[name]
        floor = system.floor(name, now)
        return GuardedTank(level, floor, limits.max, tank.bottom, tank.top, limits.may_fill, booked_out)

    def _note_edges(self, tanks: Mapping[str, GuardedTank]) -> None:
        self.plc_may_take, self.plc_may_keep = {}, set()
        for name, tank in tanks.items():
            above_floor = (tank.level - self._config.system.tanks[name].min) / tank.height
            below_max = (tank.max - tank.level) / tank.height
            for link in self._config.feeders[name]:
                if below_max < -_PLC_TAKES:
                    self.plc_may_take[link] = False
                elif above_floor < _PLC_TAKES:
                    self.plc_may_take.setdefault(link, True)
                if min(above_floor, below_max) < _PLC_GIVES_UP:
                    self.plc_may_keep.add(link)
