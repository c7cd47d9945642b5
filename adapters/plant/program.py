"""The model's own controls and rules, read as a PLC's program.

EPANET cannot suspend them link by link, as a PLC must while a pump is remote, tripped or in hand.
"""

import math
import operator
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from adapters.plant.hydraulics import FULLY_OPEN
from optimizer.hydraulics import codes as en
from optimizer.hydraulics.toolkit import Project
from optimizer.modeltime import DAY
from optimizer.network import Link, Network

# The rest of the toolkit's codes for rules
_OR = 3
_SYSTEM = 8
_DEMAND, _FLOW, _STATUS, _SETTING, _POWER, _TIME, _CLOCKTIME, _FILLTIME, _DRAINTIME = 0, 5, 6, 7, 8, 9, 10, 11, 12
_EQUAL, _UNEQUAL, _IS, _NOT = 0, 1, 6, 7
_ORDERS = {
    en.R_LE: operator.le,
    en.R_GE: operator.ge,
    en.R_LT: operator.lt,
    en.R_GT: operator.gt,
    en.R_BELOW: operator.lt,
    en.R_ABOVE: operator.gt,
}
_LINK_VALUES = {_FLOW: en.FLOW, _SETTING: en.SETTING, _POWER: en.ENERGY}
_NODE_VALUES = {_DEMAND: en.DEMAND, en.R_HEAD: en.HEAD, en.R_GRADE: en.HEAD, en.R_PRESSURE: en.PRESSURE}
_TOLERANCE = 1e-3  # EPANET's own, in rules


@dataclass(frozen=True)
class Threshold:
    """Go to a set-point when a tank's level, or a junction's pressure, is at or past a value."""

    node: str
    above: bool
    value: float
    setpoint: float


@dataclass(frozen=True)
class Premise:
    join: int
    kind: int
    index: int
    variable: int
    relation: int
    status: int
    value: float


@dataclass(frozen=True)
class Rule:
    premises: tuple[Premise, ...]
    then: dict[str, float]
    otherwise: dict[str, float]
    priority: float


class Program:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._links = {link.index: name for name, link in network.links.items()}
        self.thresholds: dict[str, list[Threshold]] = defaultdict(list)
        self.timers: dict[str, list[tuple[int, float]]] = defaultdict(list)  # model time and set-point
        project = Project(network.text, network.name)  # 2.3, since 2.2 cannot tell an open valve from a setting of 1
        self._read_controls(project)
        self.rules = sorted(self._read_rules(project), key=lambda rule: -rule.priority)
        self.speed_patterns = {
            name: project.pattern(pattern)
            for name, pump in network.pumps.items()
            if (pattern := int(project.link(pump.index, en.LINKPATTERN)))
        }
        project.close()

    def switches(self, link: str) -> bool:
        ruled = any(link in rule.then or link in rule.otherwise for rule in self.rules)
        return ruled or link in self.thresholds or link in self.timers

    def last_timer(self, link: str, model_time: int) -> tuple[int, float]:
        cycle = self._network.cycle_days * DAY
        return min(reversed(self.timers[link]), key=lambda timer: (model_time - timer[0]) % cycle)

    def ruling(self, plant: Project, model_time: int, elapsed: int) -> dict[str, float]:
        """What the rules ask for now. `elapsed` is the time since they were last asked."""
        wishes: dict[str, float] = {}
        for rule in self.rules:
            holds = True
            for premise in rule.premises:  # from left to right, as EPANET does it
                if premise.join != _OR and not holds:
                    break
                if premise.join != _OR or not holds:
                    holds = self._holds(premise, plant, model_time, elapsed)
            wishes = (rule.then if holds else rule.otherwise) | wishes
        return wishes

    def _holds(self, premise: Premise, plant: Project, model_time: int, elapsed: int) -> bool:
        if premise.variable == _STATUS:
            return (_status(plant, premise.index) == premise.status) == (premise.relation in (_EQUAL, _IS))
        if premise.variable in (_TIME, _CLOCKTIME):
            clock = premise.variable == _CLOCKTIME
            value: float = (model_time + self._network.start_clock) % DAY if clock else model_time
            equal = (value - premise.value) % (DAY if clock else self._network.cycle_days * DAY) < elapsed
        else:
            value = self._measure(premise, plant)
            equal = abs(value - premise.value) <= _TOLERANCE
        if premise.relation in _ORDERS:
            return bool(_ORDERS[premise.relation](value, premise.value))
        return equal != (premise.relation in (_UNEQUAL, _NOT))

    def _measure(self, premise: Premise, plant: Project) -> float:
        index, variable = premise.index, premise.variable
        if premise.kind == _SYSTEM:
            return sum(max(plant.node(self._network.nodes[name], en.DEMAND), 0) for name in self._network.customers)
        if variable in _LINK_VALUES:
            return abs(plant.link(index, _LINK_VALUES[variable]))
        if variable in _NODE_VALUES:
            return plant.node(index, _NODE_VALUES[variable])
        level = plant.node(index, en.HEAD) - plant.node(index, en.ELEVATION)
        if variable == en.R_LEVEL:
            return level
        tank = next((tank for tank in self._network.tanks.values() if tank.index == index), None)
        inflow_m3s = plant.node(index, en.DEMAND) * self._network.units.m3s_per_flow
        if tank is None or not inflow_m3s or (inflow_m3s > 0) != (variable == _FILLTIME):
            return math.nan
        return (
            tank.volume_m3(tank.bottom if variable == _DRAINTIME else tank.top) - tank.volume_m3(level)
        ) / inflow_m3s

    def _read_controls(self, project: Project) -> None:
        network = self._network
        nodes = {index: name for name, index in network.nodes.items()}
        for index in project.indices(en.CONTROLCOUNT):
            if not project.integer("getcontrolenabled", index):
                continue
            kind, link, setting, node, value = project.get("getcontrol", index, kinds="iidid")
            name = self._links[link]
            setpoint = _setpoint(network.links[name], setting)
            if kind == en.TIMER:
                if value < network.cycle_days * DAY:
                    self.timers[name].append((int(value), setpoint))
            elif kind == en.TIMEOFDAY:
                first = int(value - network.start_clock) % DAY
                self.timers[name] += [(first + day * DAY, setpoint) for day in range(network.cycle_days)]
            else:
                self.thresholds[name].append(Threshold(nodes[node], kind == en.HILEVEL, value, setpoint))

    def _read_rules(self, project: Project) -> Iterator[Rule]:
        def actions(rule: int, part: str, count: int) -> dict[str, float]:
            found = {}
            for k in range(count):
                link, status, setting = project.get(f"get{part}action", rule, k + 1, kinds="iid")
                name = self._links[link]
                order = {en.R_IS_OPEN: en.SET_OPEN, en.R_IS_CLOSED: en.SET_CLOSED}.get(status, setting)
                found[name] = _setpoint(self._network.links[name], order)
            return found

        for index in project.indices(en.RULECOUNT):
            if project.integer("getruleenabled", index):
                count, thens, elses, priority = project.get("getrule", index, kinds="iiid")
                premises = (Premise(*project.get("getpremise", index, k + 1, kinds="iiiiiid")) for k in range(count))
                yield Rule(tuple(premises), actions(index, "then", thens), actions(index, "else", elses), priority)


def _setpoint(link: Link, setting: float) -> float:
    if setting == en.SET_OPEN:
        return 1.0 if link.kind <= en.PUMP else FULLY_OPEN
    return max(setting, 0.0)


def _status(plant: Project, link: int) -> int:
    if not plant.link(link, en.STATUS):
        return en.R_IS_CLOSED
    regulating = plant.integer("getlinktype", link) > en.PUMP and plant.link(link, en.SETTING) > 0
    return en.R_IS_ACTIVE if regulating else en.R_IS_OPEN
