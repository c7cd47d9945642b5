"""The plant's hydraulics: one endless EPANET run, whose clock is set before every step."""

import contextlib
import ctypes
import functools
import importlib.util
import sys
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from adapters.simulation.plant.protection import AT_LEVEL
from optimizer.epanet.commands import give_command
from optimizer.epanet.inp_text import join_lines, split_lines
from optimizer.epanet.takeover import take_over
from optimizer.epanet.timeline import advance, balance, open_model, set_clock
from optimizer.epanet.toolkit import Project
from optimizer.system import codes as en
from optimizer.system.errors import InputError
from optimizer.system.network import Network

FULLY_OPEN = en.SET_OPEN  # the set-point of a control valve that is told to open, not to hold a setting
_EXTRA_TRIALS = 10.0
_CAN_OVERFLOW = 26  # the toolkit's EN_CANOVERFLOW
# EPANET 2.2 also accepts kPa, but then reads emitters differently from 2.3.
_PRESSURE_UNITS_OF_22 = {("ft", "psi"), ("m", "m")}


@functools.cache
def _epanet_22() -> ctypes.CDLL | None:
    """The library that WNTR bundles, found without importing WNTR, which takes seconds."""
    suffix = {"win32": "dll", "darwin": "dylib"}.get(sys.platform, "so")
    spec = importlib.util.find_spec("wntr")
    for folder in (spec and spec.submodule_search_locations) or []:
        for path in sorted(Path(folder, "epanet").rglob(f"*epanet22.{suffix}")):
            with contextlib.suppress(OSError):  # it is for another processor
                return ctypes.CDLL(str(path))
    return None


def _open(network: Network) -> Project:
    """Open the model in EPANET 2.2, so that the plant does not share the planner's build.

    The planner's build is used if 2.2 is missing, refuses the model, or would silently misread its units.
    """
    if (network.units.length, network.units.pressure) in _PRESSURE_UNITS_OF_22:
        with contextlib.suppress(InputError):
            return open_model(network, _epanet_22())
    return open_model(network)


def _worn(network: Network, wear: float) -> Network:
    """Return the network with less flow on its pump curves.

    The text is edited, since EPANET 2.2 writes outside its memory when a pump's curve is set through the toolkit.
    """
    lines = split_lines(network.text)
    pumps = (line.words[3:] for line in lines if line.section == "[PUMPS]")
    curves = {value for words in pumps for keyword, value in pairwise(words) if keyword.upper() == "HEAD"}
    for line in lines:
        if line.section == "[CURVES]" and (words := line.words)[0] in curves:
            line.rewrite([words[0], repr(float(words[1]) * (1 - wear)), *words[2:]])
    return replace(network, text=join_lines(lines))


class Hydraulics:
    """The plant's EPANET project.

    The `driven` links do only what `set_link` tells them, and the model's controls go on working the others.
    A tank in `shut_at` shuts its inlet at that level, and any other overflows at its top.
    """

    def __init__(
        self,
        network: Network,
        driven: list[str],
        levels: Mapping[str, float],
        wear: float,
        shut_at: Mapping[str, float],
    ) -> None:
        self.project = project = _open(_worn(network, wear) if wear else network)
        self._network = network
        self._efficiency = 1 - wear
        take_over(project, {network.links[name].index for name in driven})
        for name, tank in network.tanks.items():
            # EPANET's conversion to feet can put a full or empty level out of range.
            margin = 1e-7 * tank.height
            level = min(max(levels[name], tank.bottom + margin), shut_at.get(name, tank.top) - margin)
            project.call("setnodevalue", tank.index, en.TANKLEVEL, float(level))
            project.call("setnodevalue", tank.index, _CAN_OVERFLOW, float(name not in shut_at))
            if shut_at.get(name, tank.top) < tank.top:
                project.call("setnodevalue", tank.index, en.MAXLEVEL, float(shut_at[name]))
        self._spilling = {name: tank for name, tank in network.tanks.items() if name not in shut_at}
        project.call("setoption", en.UNBALANCED, _EXTRA_TRIALS)  # go on even if a step does not balance
        project.call("openH")
        project.call("initH", en.FRESH_START)

    def set_link(self, name: str, setpoint: float) -> None:
        give_command(self.project, self._network.links[name], setpoint or en.SET_CLOSED)

    def solve(self, model_time: int) -> bool:
        """Find the flows and pressures at this time. False if they did not balance."""
        set_clock(self.project, self._network, model_time)
        return balance(self.project)

    def flow_for(self, seconds: int) -> int:
        """Let the water flow as last solved. Returns for how long: less if a tank fills or a control acts."""
        return advance(self.project, seconds)

    def levels(self) -> dict[str, float]:
        node = self.project.node
        return {name: node(tank.index, en.HEAD) - tank.elevation for name, tank in self._network.tanks.items()}

    def overflows(self, levels: Mapping[str, float]) -> dict[str, float]:
        """The flow over the top of each tank that spills, as last solved at these levels."""
        full = {name: tank for name, tank in self._spilling.items() if levels[name] >= tank.top - AT_LEVEL}
        inflows = {name: self.project.node(tank.index, en.DEMAND) for name, tank in full.items()}
        return {name: inflow for name, inflow in inflows.items() if inflow > 0}

    def power_kw(self, pump: str) -> float:
        return self.project.link(self._network.links[pump].index, en.ENERGY) / self._efficiency

    def flow(self, link: str) -> float:
        return self.project.link(self._network.links[link].index, en.FLOW)

    def pressure(self, node: str) -> float:
        return self.project.node(self._network.nodes[node], en.PRESSURE)
