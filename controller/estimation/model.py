"""The one live model: EPANET, solved for the plant at one instant. It gives what no instrument does."""

import ctypes
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controller.estimation.unknowns import unseen_valves
from controller.estimation.zones import Zone
from optimizer.epanet.alterations import with_isolators
from optimizer.epanet.commands import give_command, open_command, present_command
from optimizer.epanet.condition import PumpCondition, in_condition
from optimizer.epanet.demand import ZonePatterns
from optimizer.epanet.takeover import take_over
from optimizer.epanet.timeline import balance, follow_rules, link_states, open_model, run_on, set_clock, settable_level
from optimizer.epanet.toolkit import ToolkitError
from optimizer.system import codes as en
from optimizer.system.arrays import Floats
from optimizer.system.clock import DAY, HOUR
from optimizer.system.water_system import System

_LONGEST_GAP = 6 * HOUR  # after a longer one, links start again from where the model's own run has them
_ACCURACY, _REFINEMENTS = 1e-4, 4  # of the flows; each refinement is a step of Newton's method
_RULE_STEPS = 2  # a valve may follow a pump, and a second valve follow that


@dataclass(frozen=True)
class OperatingPoint:
    model_time: int
    levels: Mapping[str, float]
    speeds: Mapping[str, float]  # of the pumps and valves whose state is known
    factors: Mapping[str, float]  # on each zone's demand
    flow_shares: Mapping[str, float]  # of each pump's curve


@dataclass(frozen=True)
class Solution:
    """Each is in the network's order."""

    inflows_m3s: Floats  # of each tank
    flows_m3s: Floats  # of each link
    pressures_m: Floats  # of each node
    power_kw: Floats  # of each pump
    lifts: Floats  # the head that each pump adds
    valves: Mapping[str, bool]  # whether each that no tag shows is open


class LiveModel:
    def __init__(self, system: System, zones: Sequence[Zone], shut_off: Collection[str] = ()) -> None:
        self._system, self._own = system, system.network
        self._network = network = with_isolators(system.network, shut_off, closed=True)[0]
        self._shares = {name: 1.0 for name, pump in network.pumps.items() if pump.head_curve}
        self.project = open_model(in_condition(network, dict.fromkeys(self._shares, PumpCondition())))
        self._patterns = ZonePatterns(self.project, network, system.clock)
        self._customers = {zone.name: zone.customers for zone in zones}
        self._nodes = np.array([network.nodes[name] - 1 for name in self._own.nodes])
        self._links = np.array([network.links[name].index - 1 for name in self._own.links])
        self._valves = unseen_valves(system)
        self._driven: set[str] | None = None
        self._solved_at: int | None = None  # a model time; None while the project has no state worth keeping

    def solve(self, point: OperatingPoint, full: Collection[str] = (), switched: str | None = None) -> Solution | None:
        """With the inlets of the `full` tanks shut, and one valve `switched` for now. None if it does not balance."""
        project, network = self.project, self._network
        try:
            self._patterns.hold(self._customers, point.factors, point.model_time)
            self._drive(point)
            for name, tank in network.tanks.items():
                inside = min(max(point.levels[name], tank.bottom + 1e-6), tank.top - 1e-6)  # EPANET converts to feet
                level = settable_level(project, tank, tank.top) if name in full else inside
                project.call("setnodevalue", tank.index, en.TANKLEVEL, level)
            commands = self.valves()
            if switched:
                self.switch(switched)
            # There is no fresh start in between, so that links on level control remember which way they last went.
            balanced = balance(project)
            for _ in range(_RULE_STEPS if project.indices(en.RULECOUNT) else 0):
                balanced = follow_rules(project, network, point.model_time)
            solution = self._read() if balanced and self._refine() else None
            if switched:
                give_command(project, network.links[switched], commands[switched])
        except ToolkitError:
            solution = None
        self._solved_at = point.model_time if solution else None
        return solution

    def switch(self, valve: str) -> None:
        """Open a valve that no tag shows, or shut it. It stays so until a control of the model acts on it."""
        commands = (one.command for one in self._network.controls.simple if one.link == valve)
        give_command(self.project, self._network.links[valve], en.SET_CLOSED if self._is_open(valve) else max(commands))

    def valves(self) -> dict[str, float]:
        """The command that each valve with no tag is under."""
        return {name: present_command(self.project, self._network.links[name]) for name in self._valves}

    def _refine(self) -> bool:
        """Sensitivities are small differences between solutions, for which a model's own accuracy is too coarse."""
        for _ in range(_REFINEMENTS):
            if self.project.real("getstatistic", en.RELATIVEERROR) > _ACCURACY and not balance(self.project):
                return False
        return True

    def _is_open(self, valve: str) -> bool:
        return present_command(self.project, self._network.links[valve]) != en.SET_CLOSED

    def _read(self) -> Solution:
        project, network = self.project, self._network
        units, pumps = network.units, [pump.index for pump in network.pumps.values()]
        return Solution(
            np.array([project.node(tank.index, en.DEMAND) for tank in network.tanks.values()]) * units.m3s_per_flow,
            np.asarray(project.links(en.FLOW))[self._links] * units.m3s_per_flow,
            np.asarray(project.nodes(en.PRESSURE))[self._nodes] * units.metres_per_pressure,
            np.maximum([project.link(pump, en.ENERGY) for pump in pumps], 0.0),
            np.abs([project.link(pump, en.HEADLOSS) for pump in pumps]),
            {valve: self._is_open(valve) for valve in self._valves},
        )

    def _drive(self, point: OperatingPoint) -> None:
        project, network, model_time = self.project, self._network, point.model_time
        if self._driven is None:  # only the first readings show which unscheduled pumps have a running tag
            self._driven = set(point.speeds)
            take_over(project, [network.links[name].index for name in point.speeds])
            project.call("openH")
        gap = None if self._solved_at is None else (model_time - self._solved_at) % (network.cycle_days * DAY)
        if gap is not None and gap <= _LONGEST_GAP:
            run_on(project, gap)  # so that timed controls and rules act, which a jump of the clock would pass
        else:
            project.call("initH", en.FRESH_START)
            if unmeasured := {link for link, _ in network.controls.actions()} - self._driven:
                for name, command in link_states(network, model_time, self._system.check_step).items():
                    if name in unmeasured:
                        give_command(project, network.links[name], command)
        if (shares := {name: point.flow_shares.get(name, 1.0) for name in self._shares}) != self._shares:
            self._stretch_curves(shares)
        set_clock(project, network, model_time)
        for name, value in point.speeds.items():
            link, valve = network.links[name], self._system.valves.get(name)
            on = open_command(link) if valve and valve.by_status else value
            give_command(project, link, on if value else en.SET_CLOSED)

    def _stretch_curves(self, shares: dict[str, float]) -> None:
        """EPANET fits the head curves only as it opens the hydraulics, which also resets the links."""
        project, network, self._shares = self.project, self._network, shares
        for name, share in shares.items():
            pump = network.pumps[name]
            points = ctypes.c_double * len(pump.head_curve)
            flows, heads = zip(*((flow * share, head) for flow, head in pump.head_curve), strict=True)
            curve = int(project.link(pump.index, en.PUMP_HCURVE))
            project.call("setcurve", curve, points(*flows), points(*heads), len(flows))
        links = [network.links[name] for name in {link for link, _ in network.controls.actions()}]
        commands = [present_command(project, link) for link in links]
        project.call("closeH")
        project.call("openH")
        project.call("initH", en.FRESH_START)
        for link, command in zip(links, commands, strict=True):
            give_command(project, link, command)
