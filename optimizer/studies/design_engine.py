"""A pipe-sizing problem, and EPANET set up to judge its designs."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optimizer.epanet.toolkit import Project
from optimizer.studies.kernels import sizing
from optimizer.studies.kernels.sizing import HIGH, LOW
from optimizer.system import codes as en
from optimizer.system.arrays import Floats, Ints
from optimizer.system.limits import RangeLimit
from optimizer.system.network import Network


@dataclass(frozen=True)
class Sizing:
    """A pipe-sizing problem. Diameters are in the model's unit, and prices are for each unit of its lengths."""

    network: Network
    pipes: tuple[str, ...]  # those to be sized
    optional: frozenset[str]  # those that may be left unbuilt
    diameters: tuple[float, ...]  # rising; the first is 0, for unbuilt
    prices: tuple[float, ...]
    pressures: tuple[RangeLimit, ...] = ()
    velocities: tuple[RangeLimit, ...] = ()
    flows: tuple[RangeLimit, ...] = ()

    @cached_property
    def specification(self) -> sizing.Specification:
        links = self.network.links
        indices = {name: link.index for name, link in links.items()}
        lengths = np.array([links[name].length for name in self.pipes])
        return sizing.Specification(
            pipes=np.array([indices[name] - 1 for name in self.pipes], np.int64),
            lengths=lengths,
            smallest=np.array([name not in self.optional for name in self.pipes], np.int64),
            diameters=np.array(self.diameters, float),
            prices=np.array(self.prices, float),
            ends=np.array([link.ends for link in links.values()], np.int64) - 1,
            pressures=_bounds(self.pressures, self.network.nodes),
            velocities=_bounds(self.velocities, indices),
            flows=_bounds(self.flows, indices),
            typical_cost=float(lengths.mean() * np.mean(self.prices[1:])) or 1.0,
        )

    def cost(self, rows: Ints) -> float:
        return float(self.specification.prices[rows] @ self.specification.lengths)


@dataclass(frozen=True)
class Breach:
    """A limit that a design breaks."""

    limit: str  # "hydraulics", or "pressure", "velocity" or "flow" with "_min" or "_max"
    subject: str
    shortfall: float
    message: str


@dataclass(frozen=True)
class Design:
    """A choice of diameters, with what EPANET found for it."""

    rows: tuple[int, ...]  # of the price table, for each sized pipe
    cost: float
    lowest_pressures: Mapping[str, float]  # at the nodes that have a limit
    highest_velocities: Mapping[str, float]  # in the sized pipes
    violations: tuple[Breach, ...]

    @property
    def feasible(self) -> bool:
        return not self.violations


class DesignEngine:
    """One EPANET project that solves designs, for one thread at a time."""

    def __init__(self, problem: Sizing, text: str | None = None) -> None:
        network, specification = problem.network, problem.specification
        self._project = project = Project(text or network.text, network.name)
        project.call("openH")
        nodes, links = len(network.nodes), len(network.links)
        link_costs = [
            link.length * np.interp(link.diameter, specification.diameters[1:], specification.prices[1:])
            or specification.typical_cost
            for link in network.links.values()
        ]
        self.bindings = sizing.SizingBindings(
            project.address,
            project.real("getoption", en.ACCURACY),
            project.long("gettimeparam", en.DURATION),
            np.full(len(problem.pipes), -1, np.int64),
            np.array(link_costs, float),
            nodes=np.zeros((2, nodes)),
            links=np.zeros((2, links)),
            pressures=np.zeros((2, nodes)),
            velocities=np.zeros((2, links)),
            flows=np.zeros((2, links)),
            breaches=np.zeros(3),
            real=np.zeros(1),
            long=np.zeros(1, np.long),
        )


def check_design(problem: Sizing, rows: Ints, text: str) -> Design:
    """Judge a design by a fresh run of `text`, the model with that design written into it."""
    engine, specification, network = DesignEngine(problem, text), problem.specification, problem.network
    bindings, nodes, links, units = engine.bindings, list(network.nodes), list(network.links), network.units
    bindings.built[:] = rows  # `solve` then changes no diameter, so the text alone is judged
    sizing.solve(specification, bindings, rows)
    built = bindings.link_costs >= 0
    found = [
        *[Breach("hydraulics", "network", 1.0, "EPANET cannot balance the network.")]
        * int(bindings.breaches[sizing.UNBALANCED]),
        *_breaches("pressure", "at node", units.pressure, nodes, specification.pressures, bindings.pressures),
        *_breaches(
            "velocity",
            "in pipe",
            f"{units.length}/s",
            links,
            np.where(built, specification.velocities, np.nan),
            bindings.velocities,
        ),
        *_breaches("flow", "in link", units.flow, links, np.where(built, specification.flows, np.nan), bindings.flows),
    ]
    limited = np.flatnonzero(np.isfinite(specification.pressures).any(axis=0))
    return Design(
        tuple(rows.tolist()),
        round(problem.cost(rows), 2),
        {nodes[node]: _figure(bindings.pressures[LOW, node]) for node in limited},
        {links[link]: _figure(bindings.velocities[HIGH, link] * built[link]) for link in specification.pipes},
        tuple(found),
    )


def _figure(value: float) -> float:
    return round(float(np.nan_to_num(value)), 4)


def _breaches(what: str, where: str, unit: str, names: list[str], limits: Floats, seen: Floats) -> Iterator[Breach]:
    for side, sign, suffix, words in ((LOW, 1, "min", "below its minimum"), (HIGH, -1, "max", "above its maximum")):
        shortfalls = sign * (limits[side] - seen[side])
        for k in np.flatnonzero(shortfalls > 0):
            message = f"The {what} {where} {names[k]} is {seen[side, k]:,.3f} {unit}, {words} of {limits[side, k]:g}."
            yield Breach(f"{what}_{suffix}", names[k], _figure(shortfalls[k]), message)


def _bounds(limits: Sequence[RangeLimit], indices: Mapping[str, int]) -> Floats:
    """[(LOW, HIGH), node or link]: the tightest of all that apply."""
    bounds = np.repeat([[-math.inf], [math.inf]], len(indices), axis=1)
    for limit in limits:
        columns = [indices[name] - 1 for name in limit.ids]
        bounds[LOW, columns] = np.maximum(bounds[LOW, columns], limit.min)
        bounds[HIGH, columns] = np.minimum(bounds[HIGH, columns], limit.max)
    return bounds
