"""The model's own controls and rules, read as a PLC's program.

EPANET cannot suspend them link by link, as a PLC must while a pump is remote, tripped or in hand.
"""

import math
import operator
from collections import defaultdict
from dataclasses import dataclass

from adapters.simulation.plant.hydraulics import FULLY_OPEN
from optimizer.epanet.timed_controls import timers
from optimizer.epanet.timeline import link_states
from optimizer.epanet.toolkit import Project
from optimizer.system import codes as en
from optimizer.system.clock import DAY
from optimizer.system.controls import Premise
from optimizer.system.network import Link, Network

_COMPARISONS = {
    en.R_LE: operator.le,
    en.R_GE: operator.ge,
    en.R_LT: operator.lt,
    en.R_GT: operator.gt,
    en.R_BELOW: operator.lt,
    en.R_ABOVE: operator.gt,
}
_LINK_VALUES = {en.R_FLOW: en.FLOW, en.R_SETTING: en.SETTING, en.R_POWER: en.ENERGY}
_NODE_VALUES = {en.R_DEMAND: en.DEMAND, en.R_HEAD: en.HEAD, en.R_GRADE: en.HEAD, en.R_PRESSURE: en.PRESSURE}
_TOLERANCE = 1e-3  # the tolerance with which EPANET compares values in rules


@dataclass(frozen=True)
class Threshold:
    """Go to a set-point when a tank's level, or a junction's pressure, is at or past a value."""

    node: str
    above: bool
    value: float
    setpoint: float


class Program:
    """The model's level controls, timers, speed patterns and rules, arranged so that each link can be asked about."""

    def __init__(self, network: Network) -> None:
        self._network, controls = network, network.controls
        self.thresholds: dict[str, list[Threshold]] = defaultdict(list)
        self.timers: dict[str, list[tuple[int, float]]] = defaultdict(list)  # model time and set-point
        for control in controls.simple:
            setpoint = _setpoint(network.links[control.link], control.command)
            if control.node:
                above = control.kind == en.HILEVEL
                self.thresholds[control.link].append(Threshold(control.node, above, control.value, setpoint))
            for time in timers(network, control):
                self.timers[control.link].append((time, setpoint))
        self.rules = sorted(controls.rules, key=lambda rule: -rule.priority)
        self.speed_patterns = dict(controls.speed_patterns)
        self._speeds = {pump: controls.speeds(pump) for pump in network.pumps}

    def switches(self, link: str) -> bool:
        ruled = any(link in rule.then or link in rule.otherwise for rule in self.rules)
        return ruled or link in self.thresholds or link in self.timers

    def setpoints_at(self, model_time: int, step: int) -> dict[str, float]:
        """Where the model's own run, in steps of so many seconds, has left its pumps, valves and switched pipes."""
        network = self._network
        commands = {**network.controls.initial, **link_states(network, model_time, step)}
        return {link: _setpoint(network.links[link], command) for link, command in commands.items()}

    def last_timer(self, link: str, model_time: int) -> tuple[int, float]:
        cycle = self._network.cycle_days * DAY
        return min(reversed(self.timers[link]), key=lambda timer: (model_time - timer[0]) % cycle)

    def by_rules(self, project: Project, model_time: int, elapsed: int) -> dict[str, float]:
        """What the rules ask for now. `elapsed` is the time since they were last asked."""
        setpoints: dict[str, float | None] = {}
        for rule in self.rules:
            holds = True
            for premise in rule.premises:  # from left to right, as EPANET does it
                if premise.join != en.R_OR and not holds:
                    break
                if premise.join != en.R_OR or not holds:
                    holds = self._holds(premise, project, model_time, elapsed)
            for link, command in (rule.then if holds else rule.otherwise).items():
                if link not in setpoints:
                    stays = link in rule.opens and command in (1, en.SET_OPEN) and self._is_open(link, project)
                    setpoints[link] = None if stays else _setpoint(self._network.links[link], command)
        return {link: setpoint for link, setpoint in setpoints.items() if setpoint is not None}

    def _is_open(self, link: str, project: Project) -> bool:
        """Whether a rule's OPEN leaves the link as it is.

        A pump that remote control has left at a speed that the model never uses goes back to full speed instead.
        """
        index = self._network.links[link].index
        own_speed = link not in self._speeds or project.link(index, en.SETTING) in self._speeds[link]
        return own_speed and _status(project, index) != en.R_IS_CLOSED

    def _holds(self, premise: Premise, project: Project, model_time: int, elapsed: int) -> bool:
        if premise.variable == en.R_STATUS:
            return (_status(project, premise.index) == premise.status) == (premise.relation in (en.R_EQ, en.R_IS))
        if premise.variable in (en.R_TIME, en.R_CLOCKTIME):
            clock = premise.variable == en.R_CLOCKTIME
            period = DAY if clock else self._network.cycle_days * DAY
            value: float = (model_time + self._network.start_clock * clock) % period
            equal = (value - premise.value) % period < elapsed
        else:
            value = self._measure(premise, project)
            equal = abs(value - premise.value) <= _TOLERANCE
        if premise.relation in _COMPARISONS:
            return bool(_COMPARISONS[premise.relation](value, premise.value))
        return equal != (premise.relation in (en.R_NE, en.R_NOT))

    def _measure(self, premise: Premise, project: Project) -> float:
        index, variable = premise.index, premise.variable
        if premise.kind == en.R_SYSTEM:
            return sum(max(project.node(self._network.nodes[name], en.DEMAND), 0) for name in self._network.customers)
        if variable in _LINK_VALUES:
            return abs(project.link(index, _LINK_VALUES[variable]))
        if variable in _NODE_VALUES:
            return project.node(index, _NODE_VALUES[variable])
        level = project.node(index, en.HEAD) - project.node(index, en.ELEVATION)
        if variable == en.R_LEVEL:
            return level
        tank = next((tank for tank in self._network.tanks.values() if tank.index == index), None)
        inflow_m3s = project.node(index, en.DEMAND) * self._network.units.m3s_per_flow
        if tank is None or not inflow_m3s or (inflow_m3s > 0) != (variable == en.R_FILLTIME):
            return math.nan
        return (
            tank.volume_m3(tank.bottom if variable == en.R_DRAINTIME else tank.top) - tank.volume_m3(level)
        ) / inflow_m3s


def _setpoint(link: Link, command: float) -> float:
    """A set-point of 0 closes a link, but these valves lose no head at a setting of 0."""
    if command == en.SET_OPEN or (command == 0 and link.kind in (en.PSV, en.PBV, en.TCV)):
        return 1.0 if link.kind <= en.PUMP else FULLY_OPEN
    return max(command, 0.0)


def _status(project: Project, link: int) -> int:
    if not project.link(link, en.STATUS):
        return en.R_IS_CLOSED
    regulating = project.integer("getlinktype", link) > en.PUMP and project.link(link, en.SETTING) > 0
    return en.R_IS_ACTIVE if regulating else en.R_IS_OPEN
