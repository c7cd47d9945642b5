"""A few plain EPANET runs, at the model's own step, that show what its tanks and pressures can do."""

import ctypes
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from optimizer.hydraulics import codes as en
from optimizer.hydraulics.takeover import repeat_timers, take_over
from optimizer.hydraulics.toolkit import Project, ToolkitError
from optimizer.modeltime import DAY, HOUR
from optimizer.system import System
from optimizer.topology import districts

_DAMPING = 0.1
# A full or empty tank makes EPANET chatter, in steps of a second or so. A run with too many is left unfinished.
_CHATTER_SECONDS = 10
_MOST_CHATTER = 5000  # such steps, in a model of up to 1,000 links; a larger one gets fewer


@dataclass
class Trial:
    levels: dict[str, list[float]]  # at each of `times`
    times: list[int] = field(default_factory=list)  # seconds after the model's time zero
    unbalanced: list[int] = field(default_factory=list)  # those of `times` with no solution
    pressure: tuple[float, str] = (math.inf, "")  # the lowest at any customer, and where
    finished: bool = False
    damped: bool = False


class Trials:
    """Each is run when it is first asked for."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._done: dict[frozenset[str], Trial] = {}

    @cached_property
    def own(self) -> Trial:
        """Under the model's own controls."""
        return self._balanced({})

    def fullest(self, tank: str) -> Trial:
        """Every scheduled pump flat out, but for those that draw from this tank."""
        network = self.system.network
        home = self._districts[network.tanks[tank].index]
        sides = {pump: [self._districts[end] for end in network.links[pump].ends] for pump in self.system.pumps}
        return self.without(frozenset(pump for pump, (draws, feeds) in sides.items() if draws == home != feeds))

    def without(self, stopped: frozenset[str]) -> Trial:
        if stopped not in self._done:
            speeds = {name: 0.0 if name in stopped else pump.setting[1] for name, pump in self.system.pumps.items()}
            self._done[stopped] = self._balanced(speeds) if speeds else self.own
        return self._done[stopped]

    @cached_property
    def _districts(self) -> dict[int, int]:
        return districts(self.system.network)

    def _balanced(self, speeds: Mapping[str, float]) -> Trial:
        trial = _run(self.system, speeds, damped=False)
        return _run(self.system, speeds, damped=True) if trial.unbalanced else trial


def _run(system: System, speeds: Mapping[str, float], damped: bool) -> Trial:
    network, project = system.network, _open(system, speeds, damped)
    trial = Trial({name: [] for name in network.tanks}, damped=damped)
    customers = np.array([network.nodes[name] - 1 for name in network.customers], dtype=int)
    pressures = (ctypes.c_double * len(network.nodes))()
    time, chatter_left = 0, _MOST_CHATTER * min(1000 / max(len(network.links), 1), 1)
    try:
        while not trial.finished and chatter_left > 0 and (damped or not trial.unbalanced):
            time = project.long("runH")
            trial.times.append(time)
            for name, tank in network.tanks.items():
                trial.levels[name].append(project.node(tank.index, en.HEAD) - tank.elevation)
            if not project.real("getstatistic", en.RELATIVEERROR) <= project.real("getoption", en.ACCURACY):
                trial.unbalanced.append(time)
            elif len(customers):
                project.call("getnodevalues", en.PRESSURE, pressures)
                served = np.ctypeslib.as_array(pressures)[customers]
                trial.pressure = min(trial.pressure, (float(served.min()), network.customers[served.argmin()]))
            step = project.long("nextH")
            trial.finished = step <= 0
            chatter_left -= step < _CHATTER_SECONDS
    except ToolkitError:  # its equations cannot be solved at all
        trial.unbalanced.append(time)
    project.close()
    return trial


def _open(system: System, speeds: Mapping[str, float], damped: bool) -> Project:
    network = system.network
    project = Project(network.text, network.name)
    take_over(project, [network.pumps[name].index for name in speeds])
    repeat_timers(project, network.cycle_days, system.horizon // DAY + 1)
    project.call("settimeparam", en.DURATION, system.horizon)
    project.call("settimeparam", en.HYDSTEP, min(project.long("gettimeparam", en.HYDSTEP), HOUR))
    project.call("setoption", en.UNBALANCED, max(project.real("getoption", en.UNBALANCED), 0.0))  # never halt
    if damped:
        project.call("setoption", en.DAMPLIMIT, _DAMPING)
    for name, tank in network.tanks.items():
        if (level := system.tanks[name].initial) != tank.initial:
            project.call("setnodevalue", tank.index, en.TANKLEVEL, min(max(level, tank.bottom + 1e-6), tank.top - 1e-6))
    project.call("openH")
    project.call("initH", en.FRESH_START)
    for name, speed in speeds.items():
        project.call("setlinkvalue", network.pumps[name].index, en.SETTING, float(speed))
    return project
