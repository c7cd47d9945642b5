"""Show the guard the plant, raise its alarm, and tell the gate and the plans what follows from it."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from itertools import pairwise

from controller.configuration import Configuration
from controller.estimation.ceilings import Ceilings, Sighting
from controller.operator import sentences
from controller.operator.journal import Journal
from controller.operator.status import AlarmCode
from controller.safety.guard import LATCHED_FOR, Danger, Guard, GuardedTank, clearance
from optimizer.system.clock import HOUR
from optimizer.system.plan import Plan
from optimizer.system.situation import SWITCH_GRACE

# The PLC's own levels lie just outside the band, and it gives a pump up again a little inside. Shares of the height:
_PLC_TAKES, _PLC_GIVES_UP = -0.005, 0.07
_NEAR_TOP = 0.15  # a high level of the PLC's own may lie so far below the max, and it resets within as much again
_OVERSHOOT = 0.02  # water still arrives after a stop
_STOPPED_FOR = 8 * HOUR  # a pump that has really tripped gets its alarm within a shift, even if its tank stays full
_LATCHED = sentences.guard_latched(LATCHED_FOR)


class Guarding:
    def __init__(
        self, config: Configuration, guard: Guard, journal: Journal, stops: Mapping[str, Sighting], moment: float
    ) -> None:
        self.plc_may_take: dict[str, bool] = {}  # what the PLC has reason to run (True) or to stop, for a tank's band
        self.plc_may_keep: set[str] = set()  # and what it has no reason yet to give up
        self._config, self._guard, self._journal = config, guard, journal
        self.ceilings = Ceilings({name: _OVERSHOOT * tank.height for name, tank in config.system.network.tanks.items()})
        self.ceilings.take_up(stops)
        # The level at which the PLC stopped what feeds a tank, and when, until it has fallen. A restart assumes so.
        self._stopped = {name: (level, moment) for name, level in self.ceilings.levels.items()}
        self._tanks: Mapping[str, GuardedTank] = {}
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
        self._tanks = {name: self._guarded(name, level, name in booked_out, now) for name, level in levels.items()}
        boosted = {node: above for node, above in above_min_m.items() if self._config.boosters[node]}
        dangers = guard.watch_tanks(self._tanks, in_charge_of, self._config.settings.poll, self._lead, moment)
        dangers |= guard.watch_pressures(boosted, start_delay, moment)
        if armed:
            guard.trip(dangers, in_charge_of, now)
        self.ceilings.review(levels, now)
        self._note_edges(moment)

    def note_stop(self, link: str, moment: float) -> None:
        """The PLC has stopped this link. It is taken to have done so for the tank that is nearest to its max."""
        fed = self._fed_by(link)
        topping_out = list(filter(self._is_topping_out, fed))
        if topping_out and self._stopped.keys().isdisjoint(fed):
            name = min(topping_out, key=self._below_max)
            tank = self._tanks[name]
            self._stopped[name] = tank.level, moment
            if tank.level < tank.max:
                self.ceilings.note(name, tank.level)

    def forget_ceiling(self, name: str) -> bool:
        """False if the tank has none."""
        self._stopped.pop(name, None)
        return self.ceilings.forget(name)

    def doubt_stop(self, link: str) -> None:
        """The link has not come back, so it was no high level that stopped it."""
        for name in self._fed_by(link):
            self.forget_ceiling(name)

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

    def _note_edges(self, moment: float) -> None:
        self.plc_may_take, self.plc_may_keep = {}, set()
        for name, tank in self._tanks.items():
            level, since = self._stopped.get(name, (math.inf, moment))
            if tank.level < level - _NEAR_TOP * tank.height or moment - since > _STOPPED_FOR:
                self._stopped.pop(name, None)
            above_floor = (tank.level - self._config.system.tanks[name].min) / tank.height
            for link in self._config.feeders[name]:
                if name in self._stopped or self._is_topping_out(name):
                    self.plc_may_take[link] = False
                elif above_floor < _PLC_TAKES:
                    self.plc_may_take.setdefault(link, True)
                if name in self._stopped or above_floor < _PLC_GIVES_UP:
                    self.plc_may_keep.add(link)

    def _is_topping_out(self, name: str) -> bool:
        """Whether a tank is at its max, or rising near it."""
        trend = self._guard.trends.get(name)
        return self._below_max(name) < (_NEAR_TOP if trend and trend.rate > 0 else -_PLC_TAKES)

    def _below_max(self, name: str) -> float:
        tank = self._tanks[name]
        return (tank.max - tank.level) / tank.height

    def _fed_by(self, link: str) -> list[str]:
        return [name for name in self._tanks if link in self._config.feeders[name]]
