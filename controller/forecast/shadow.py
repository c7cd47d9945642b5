"""The model, solved for the plant as it is now. It supplies the flows and the power that no instrument gives."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from optimizer.hydraulics import codes as en
from optimizer.hydraulics.takeover import take_over
from optimizer.hydraulics.toolkit import Project, ToolkitError
from optimizer.modeltime import DAY
from optimizer.system import System

_DAMPING = 0.1  # some real models converge only with it
_BALANCED = 0.01


@dataclass(frozen=True)
class Instant:
    inflows: Mapping[str, float]  # into each tank, in the model's flow unit
    flows: Mapping[str, float]  # through each meter
    power_kw: tuple[float, ...]  # of every pump, in the network's order


class Shadow:
    def __init__(self, system: System, meters: Collection[str]) -> None:
        self._system, self._network, self._meters = system, system.network, meters
        self.project = Project(self._network.text, self._network.name)
        self._multiplier = self.project.real("getoption", en.DEMANDMULT)
        self._driven: set[str] | None = None
        self._springs = [  # a negative demand is a source, and does not rise with what customers draw
            (node, category, base)
            for name, node in self._network.nodes.items()
            if name not in self._network.tanks and name not in self._network.reservoirs
            for category in range(1, self.project.integer("getnumdemands", node) + 1)
            if (base := self.project.real("getbasedemand", node, category)) < 0
        ]

    def solve(
        self, model_time: int, levels: Mapping[str, float], setpoints: Mapping[str, float], factor: float
    ) -> Instant | None:
        """With all demands times `factor`. None if EPANET cannot balance the network."""
        project, network = self.project, self._network
        try:
            self._drive(setpoints)
            project.call("settimeparam", en.HTIME, model_time)
            project.call("setoption", en.DEMANDMULT, self._multiplier * factor)
            for node, category, base in self._springs:
                project.call("setbasedemand", node, category, base / factor)
            for name, tank in network.tanks.items():
                inside = min(max(levels[name], tank.bottom + 1e-6), tank.top - 1e-6)  # EPANET converts to feet
                project.call("setnodevalue", tank.index, en.TANKLEVEL, inside)
            # There is no fresh start in between, so that links on level control remember which way they last went.
            project.long("runH")
            if not project.real("getstatistic", en.RELATIVEERROR) <= _BALANCED:
                project.call("initH", en.FRESH_START)
                return None
        except ToolkitError:
            project.call("initH", en.FRESH_START)
            return None
        return Instant(
            inflows={name: project.node(tank.index, en.DEMAND) for name, tank in network.tanks.items()},
            flows={name: project.link(network.links[name].index, en.FLOW) for name in self._meters},
            power_kw=tuple(max(project.link(pump.index, en.ENERGY), 0.0) for pump in network.pumps.values()),
        )

    def _drive(self, setpoints: Mapping[str, float]) -> None:
        project, links = self.project, self._network.links
        if self._driven is None:  # only the first readings show which unscheduled pumps have a running tag
            self._driven = set(setpoints)
            take_over(project, [links[name].index for name in setpoints])
            project.call("settimeparam", en.DURATION, (self._network.cycle_days + 1) * DAY)
            project.call("setoption", en.DAMPLIMIT, _DAMPING)
            project.call("setoption", en.UNBALANCED, max(project.real("getoption", en.UNBALANCED), 0.0))
            project.call("openH")
            project.call("initH", en.FRESH_START)
        for name, value in setpoints.items():
            link, valve = links[name], self._system.valves.get(name)
            if valve and valve.by_status and link.kind not in (en.PIPE, en.GPV) and link.setting:
                value *= link.setting
            elif valve and valve.by_status:
                project.call("setlinkvalue", link.index, en.STATUS, float(value > 0))
                continue
            project.call("setlinkvalue", link.index, en.SETTING if value else en.STATUS, float(value))
