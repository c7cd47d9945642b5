"""Local control: what the PLC does with a pump or valve when nobody else is in charge."""

import math
from collections import Counter
from collections.abc import Mapping

from adapters.simulation.plant.hydraulics import Hydraulics
from adapters.simulation.plant.program import Program, Threshold
from adapters.simulation.plant.protection import AT_LEVEL
from optimizer.system.limits import TankLimits
from optimizer.system.topology import fed_tank, fed_tanks, parallel_pumps, sole_suppliers
from optimizer.system.triggers import LevelControl, local_speed
from optimizer.system.water_system import System

_STANDBY_SHARES = (0.05, 0.25)  # a standby pump starts and stops at these shares of the band, only to save its tank


class LocalControl:
    """Decides each link's set-point while the PLC is in charge of it.

    A pump follows its trigger levels if it has any, or else the model's controls and rules, or else made-up level
    control.
    """

    def __init__(self, system: System, hydraulics: Hydraulics) -> None:
        self._system, self._hydraulics = system, hydraulics
        self._program = Program(system.network)
        self._stations = parallel_pumps(system.network)
        self._timers_done: dict[str, tuple[int, float]] = {}
        self._asked = -1
        self._awaited: list[Threshold] = []
        self.triggers: dict[str, LevelControl] = {}

    def _find_tank(self, pump: str) -> str | None:
        """Find the tank that the pump's controls watch, or else that its station's watch, or else that it feeds."""
        station = next(station for station in self._stations if pump in station)
        nodes = (threshold.node for name in (pump, *station) for threshold in self._program.thresholds.get(name, ()))
        watched = next((node for node in nodes if node in self._system.tanks), None)
        return watched or fed_tank(self._system.network, pump)

    def filled_tanks(self, named_tanks: Mapping[str, str | None]) -> dict[str, str]:
        """The tank whose band each scheduled pump keeps. One that its controls watch may be on its suction side."""
        filled = {}
        for pump in self._system.pumps:
            fed, watched = fed_tanks(self._system.network, pump), self._find_tank(pump)
            if tank := named_tanks[pump] or (watched if watched in fed else next(iter(fed), None)):
                filled[pump] = tank
        return filled

    def make_up_control(self, named_tanks: Mapping[str, str | None]) -> tuple[str, ...]:
        """Make up control for each scheduled pump that no control or rule switches, and return those pumps."""
        system, program = self._system, self._program
        tanks = {pump: named_tanks[pump] or self._find_tank(pump) for pump in system.pumps}
        controlled = [pump for pump in system.pumps if program.switches(pump)]
        needed = sole_suppliers(system.network, [pump for pump in tanks if tanks[pump] and pump not in controlled])
        rank = Counter(tanks[pump] for pump in controlled)
        for pump, tank in tanks.items():
            if pump in controlled:
                continue
            pattern = program.speed_patterns.pop(pump, ())
            if tank is None or pump in needed:  # pumps alone hold some customers' pressure, so it must run
                program.speed_patterns[pump] = pattern if any(pattern) else (self.speed(pump),)
                continue
            standby = controlled and not pattern and not system.network.links[pump].open
            shares = _STANDBY_SHARES if standby else _duty_shares(rank[tank])
            program.thresholds[pump] = self._between(pump, tank, *(_level(system.tanks[tank], x) for x in shares))
            rank[tank] += not standby
        return tuple(pump for pump in system.pumps if pump not in controlled)

    def speed(self, pump: str) -> float:
        """The speed at which level control runs a scheduled pump."""
        return local_speed(self._system.pumps[pump])

    def _between(self, pump: str, tank: str, on: float, off: float) -> list[Threshold]:
        return [Threshold(tank, False, on, self.speed(pump)), Threshold(tank, True, off, 0.0)]

    def timed(self, model_time: int) -> dict[str, float]:
        """Return the set-points that the model's controls and rules have reached, for a plant that starts now."""
        self._timers_done = {link: self._program.last_timer(link, model_time) for link in self._program.timers}
        return self._program.setpoints_at(model_time, self._system.check_step)

    def seconds_to_switch(self, levels: Mapping[str, float], rates: Mapping[str, float]) -> float:
        """Return how soon a level, at its present rate, reaches one at which the last decision would change."""
        ahead = ((t.value - levels[t.node]) / rates[t.node] for t in self._awaited if rates.get(t.node))
        return min((seconds for seconds in ahead if seconds > 0), default=math.inf)

    def decide(self, now: int, present: Mapping[str, float], levels: Mapping[str, float]) -> dict[str, float]:
        """Return new set-points for the links in `present`, which holds their last ones.

        Between its start and stop levels, a link stays as it is.
        """
        model_time = self._system.clock.model_time(now)
        elapsed, self._asked = min(now - self._asked, 60), now
        self._timers_done = {link: timer for link, timer in self._timers_done.items() if link in present}
        by_rules = self._program.by_rules(self._hydraulics.project, model_time, elapsed) if present else {}
        decided, self._awaited = {}, []
        for link, setpoint in present.items():
            if (control := self.triggers.get(link)) and control.periods:
                row = control.at(self._system.clock.time_of_day(now))
                thresholds = self._between(link, control.tank, row.on, row.off)
            else:
                setpoint = self._by_clock(link, model_time, by_rules.get(link, setpoint))
                thresholds = self._program.thresholds.get(link, [])
            for threshold in thresholds:
                node = threshold.node
                past = (levels[node] if node in levels else self._hydraulics.pressure(node)) - threshold.value
                if past >= -AT_LEVEL if threshold.above else past <= AT_LEVEL:
                    setpoint = threshold.setpoint
            decided[link] = setpoint
            self._awaited += [threshold for threshold in thresholds if threshold.setpoint != setpoint]
        return decided

    def _by_clock(self, link: str, model_time: int, setpoint: float) -> float:
        program, network = self._program, self._system.network
        if pattern := program.speed_patterns.get(link):
            setpoint = pattern[(model_time + network.pattern_start) // network.pattern_step % len(pattern)]
        if link in program.timers:
            timer = program.last_timer(link, model_time)
            # A timer that fell due under remote control acts now.
            if timer != self._timers_done.get(link) or timer[0] == model_time:
                self._timers_done[link] = timer
                return timer[1]
        return setpoint


def _duty_shares(rank: int) -> tuple[float, float]:
    """The duty pump keeps a tank between 60 and 95 % of its band; each further pump starts and stops lower."""
    return 0.15 + 0.45 * 0.7**rank, 0.7 + 0.25 * 0.7**rank


def _level(limits: TankLimits, share: float) -> float:
    low = max([limits.min, *(floor.level for floor in limits.floors)])
    return low + share * (limits.max - low)
