"""A few plain EPANET runs from the model's time zero that show what its tanks, pumps and pressures do."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from optimizer.epanet.supply import CustomerSupply, own_supply
from optimizer.epanet.timeline import Stepper
from optimizer.epanet.toolkit import ToolkitError
from optimizer.system import codes as en
from optimizer.system.arrays import Floats
from optimizer.system.topology import districts
from optimizer.system.water_system import System

_FLAT_OUT_STEP = 900  # no pump switches in such a run, so it needs no fine step


@dataclass
class ModelRun:
    """The levels, pump states and lowest pressures of one EPANET run over the horizon."""

    levels: dict[str, list[float]]  # at each of `times`
    running: dict[str, list[bool]]  # likewise, for each scheduled pump
    pressures: Floats  # [node]: the lowest, whether or not it wanted water
    times: list[int] = field(default_factory=list)  # seconds after the model's time zero
    unbalanced: list[int] = field(default_factory=list)  # those of `times` with no solution
    finished: bool = False  # a full or empty tank can make EPANET crawl, and the run is then given up
    damped: bool = False
    power_kw: dict[str, float] = field(default_factory=dict)  # of each scheduled pump that ran, when it first did

    def switches(self, pump: str) -> list[tuple[int, bool]]:
        """When it starts or stops, and whether it then runs."""
        running = self.running[pump]
        return [(self.times[k], running[k]) for k in range(1, len(running)) if running[k] != running[k - 1]]


class ModelRuns:
    """The runs of one model. Each is made when it is first asked for."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._done: dict[frozenset[str], ModelRun] = {}

    @cached_property
    def own(self) -> ModelRun:
        """The run under the model's own controls, at the step at which a plan is compared with them."""
        return _run(self.system, {}, self.system.check_step)

    @cached_property
    def customers(self) -> dict[str, CustomerSupply]:
        """How each customer is supplied under the model's own controls."""
        return own_supply(self.system)

    def lowest_pressure(self, node: str) -> float:
        """Return a node's lowest pressure under the model's own controls."""
        return float(self.own.pressures[self.system.network.nodes[node] - 1])

    def power_kw(self, pump: str) -> float:
        """What a scheduled pump draws while it runs, or 0 if it does not even with all of them flat out."""
        return self.own.power_kw.get(pump) or self.without(frozenset()).power_kw.get(pump, 0.0)

    def fullest(self, tank: str) -> ModelRun:
        """Return the run with every scheduled pump flat out, except those that draw from this tank."""
        network = self.system.network
        home = self._districts[network.tanks[tank].index]
        sides = {pump: [self._districts[end] for end in network.links[pump].ends] for pump in self.system.pumps}
        return self.without(frozenset(pump for pump, (draws, feeds) in sides.items() if draws == home != feeds))

    def without(self, stopped: frozenset[str]) -> ModelRun:
        """Return the run with these pumps stopped, and every other scheduled pump flat out."""
        if stopped not in self._done:
            speeds = {name: 0.0 if name in stopped else pump.setting[1] for name, pump in self.system.pumps.items()}
            self._done[stopped] = _run(self.system, speeds, _FLAT_OUT_STEP) if speeds else self.own
        return self._done[stopped]

    @cached_property
    def _districts(self) -> dict[int, int]:
        return districts(self.system.network)


def _run(system: System, speeds: Mapping[str, float], step: int) -> ModelRun:
    network = system.network
    stepper = Stepper(network, step, driven=speeds)
    project = stepper.project
    moved = {name: tank.initial for name, tank in system.tanks.items() if tank.initial != network.tanks[name].initial}
    stepper.start(0, moved, speeds)
    own_damping, lowest = project.real("getoption", en.DAMPLIMIT), np.full(len(network.nodes), np.inf)
    run = ModelRun({name: [] for name in network.tanks}, {name: [] for name in system.pumps}, lowest)

    def note(time: int) -> None:
        run.times.append(time)
        for name, level in stepper.levels().items():
            run.levels[name].append(level)
        for name, running in run.running.items():
            running.append(stepper.command(name) > 0)

    def note_power() -> None:
        for name, running in run.running.items():
            if running[-1] and not run.power_kw.get(name):
                run.power_kw[name] = project.link(network.pumps[name].index, en.ENERGY)

    try:
        for time, balanced in stepper.run(system.horizon):
            note(time)
            run.damped |= project.real("getoption", en.DAMPLIMIT) > own_damping
            if balanced:
                np.minimum(lowest, project.nodes(en.PRESSURE), out=lowest)
                note_power()
            else:
                run.unbalanced.append(time)
        run.finished = stepper.time >= system.horizon
        if run.finished:
            note(system.horizon)
    except ToolkitError:  # EPANET cannot go on at all
        run.unbalanced = list(run.times) or [0]
    project.close()
    return run
