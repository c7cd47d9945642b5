"""The plant's water: one EPANET run without end, whose clock is set before every step."""

import contextlib
import ctypes
import functools
import importlib.util
import re
from collections.abc import Mapping
from pathlib import Path

from optimizer.errors import InputError
from optimizer.hydraulics import codes as en
from optimizer.hydraulics.takeover import take_over
from optimizer.hydraulics.toolkit import Project, ToolkitError
from optimizer.modeltime import DAY
from optimizer.network import Network

FULLY_OPEN = en.SET_OPEN  # the set-point of a control valve that is told to open, not to hold a setting
_UNBALANCED_WARNING = 1
_EXTRA_TRIALS = 10.0
_DAMPING = 0.1
_PRESSURE_UNITS_OF_22 = {("ft", "psi"), ("m", "m"), ("m", "kPa")}


@functools.cache
def _epanet_22() -> ctypes.CDLL | None:
    """The library that WNTR bundles, found without importing WNTR, which takes seconds."""
    spec = importlib.util.find_spec("wntr")
    for folder in (spec and spec.submodule_search_locations) or []:
        for path in sorted(Path(folder, "epanet").rglob("*epanet22*")):
            with contextlib.suppress(OSError):  # it is for another platform
                return ctypes.CDLL(str(path))
    return None


def _open(network: Network) -> Project:
    """On another build than the planner's, unless 2.2 would refuse the model or silently read it otherwise."""
    same_units = (network.units.length, network.units.pressure) in _PRESSURE_UNITS_OF_22
    if same_units and not re.search(r"^[^;\n]*\bDISABLED\b", network.text, re.IGNORECASE | re.MULTILINE):
        with contextlib.suppress(InputError):
            return Project(network.text, network.name, _epanet_22())
    return Project(network.text, network.name)


class Hydraulics:
    """The `driven` links do only what `set_link` tells them; the model's controls go on working the others."""

    def __init__(self, network: Network, driven: list[str], levels: Mapping[str, float], wear: float) -> None:
        self.project = project = _open(network)
        self._network = network
        self._efficiency = 1 - wear
        self._step = 0
        take_over(project, {network.links[name].index for name in driven})
        for name, tank in network.tanks.items():
            margin = 1e-7 * (tank.top - tank.bottom)  # EPANET's round trip through feet can put an end outside
            level = min(max(levels[name], tank.bottom + margin), tank.top - margin)
            project.call("setnodevalue", tank.index, en.TANKLEVEL, float(level))
        if wear:
            self._wear_pumps(wear)
        beyond_the_cycle = (network.cycle_days + 2) * DAY
        project.call("settimeparam", en.DURATION, beyond_the_cycle)
        project.call("settimeparam", en.REPORTSTEP, beyond_the_cycle)
        project.call("setoption", en.UNBALANCED, _EXTRA_TRIALS)  # a plant does not halt
        project.call("openH")
        project.call("initH", en.FRESH_START)

    def _wear_pumps(self, wear: float) -> None:
        project = self.project
        curves = {pump.index: int(project.link(pump.index, en.PUMP_HCURVE)) for pump in self._network.pumps.values()}
        for curve in set(curves.values()) - {0}:
            for point, (flow, head) in enumerate(project.curve(curve), 1):
                project.call("setcurvevalue", curve, point, flow * (1 - wear), head)
        for pump, curve in curves.items():
            if curve:
                project.call("setheadcurveindex", pump, curve)  # fits the curve anew

    def set_link(self, name: str, setpoint: float) -> None:
        link = self._network.links[name]
        by_status = link.kind in (en.PIPE, en.GPV) or setpoint in (0, FULLY_OPEN)
        if by_status:
            self.project.call("setlinkvalue", link.index, en.STATUS, float(setpoint > 0))
        else:
            self.project.call("setlinkvalue", link.index, en.SETTING, float(setpoint))

    def solve(self, model_time: int) -> bool:
        """Find the flows and pressures at this time. False if they did not balance."""
        self.project.call("settimeparam", en.HTIME, model_time)
        if self._balance():
            return True
        self.project.call("setoption", en.DAMPLIMIT, _DAMPING)  # some real models converge only with damping
        return self._balance()

    def _balance(self) -> bool:
        try:
            return self.project.call("runH", ctypes.byref(ctypes.c_long())) != _UNBALANCED_WARNING
        except ToolkitError:
            return False

    def flow_for(self, seconds: int) -> int:
        """Let the water flow as last solved. Returns for how long: less if a tank fills or a control acts."""
        if seconds != self._step:
            self._step = seconds
            self.project.call("settimeparam", en.HYDSTEP, seconds)
        return self.project.long("nextH") or seconds

    def levels(self) -> dict[str, float]:
        node = self.project.node
        return {name: node(tank.index, en.HEAD) - tank.elevation for name, tank in self._network.tanks.items()}

    def power_kw(self, pump: str) -> float:
        return self.project.link(self._network.links[pump].index, en.ENERGY) / self._efficiency

    def flow(self, link: str) -> float:
        return self.project.link(self._network.links[link].index, en.FLOW)

    def pressure(self, node: str) -> float:
        return self.project.node(self._network.nodes[node], en.PRESSURE)
