"""Find by sensitivity which inputs move which outputs, and which inputs act on each other."""

from dataclasses import dataclass

import numpy as np

from optimizer.epanet.engine import SnapshotEngine
from optimizer.metamodel.axes import Axes
from optimizer.problem.definition import Problem
from optimizer.system.arrays import Floats, Ints
from optimizer.system.topology import subnetworks

_PAIRS_PER_INPUT = 10  # only inputs whose effects overlap most are tried together, so the work grows linearly
_NOISE = 2e-5  # a smaller interaction is put down to EPANET's accuracy
_LEVEL_TRIALS = 4  # the nonlinearity is measured at this many random sets of levels


@dataclass(frozen=True)
class Sensitivity:
    """How the outputs respond to the inputs around one state. The inputs are the axes, then the tanks' levels."""

    effects: Floats  # [station, output]: of one more pump; NaN where EPANET did not balance
    interactions: Floats  # [input, input]: how far two effects together differ from their sum
    nonlinearity: float  # how far inflows are from linear in the levels, in shares of a tank's range an hour


def measure_sensitivity(
    engine: SnapshotEngine, axes: Axes, problem: Problem, step: int, positions: Ints, levels: Floats
) -> Sensitivity:
    """Move the inputs singly and in pairs around one state. `axes` must have one knot for each station."""
    layout, count = axes.layout, len(axes.sizes)
    inputs = count + len(levels)
    levels, perturbation = axes.centre(levels)
    changed = np.where(positions > 0, positions - 1, np.minimum(1, axes.sizes - 1))

    def solve(moved: Floats) -> Floats:
        commands, at = axes.snapshot_inputs(
            np.where(moved[:, :count], changed, positions), levels + moved[:, count:] * perturbation
        )
        solved = engine.snapshots(problem, step, commands, layout.from_cylinder(at))
        return np.where(solved.balanced[:, None], layout.tabulate(solved), np.nan)

    alone = solve(np.vstack([np.zeros(inputs), np.eye(inputs)]))
    effects = alone[1:] - alone[0]
    scale = np.zeros(layout.outputs)  # makes outputs comparable with a tank's rise in an hour, as a share of its range
    scale[layout.tank_outputs] = 1 / layout.spans
    scale[layout.power_outputs] = 0.05 / max(
        np.nan_to_num(np.abs(effects[:, layout.power_outputs])).max(initial=0), 1e-9
    )
    scale[layout.gauge_outputs] = 0.01 / np.maximum(
        np.nan_to_num(np.abs(alone[:, layout.gauge_outputs])).max(axis=0), 1e-9
    )
    scale[layout.fault_output] = 0.05
    sizes = np.nan_to_num(np.abs(effects)) * scale
    sizes /= np.maximum(sizes.sum(axis=1, keepdims=True), 1e-12)
    overlap = np.triu(np.sqrt(sizes) @ np.sqrt(sizes).T + 1e-9, 1)
    overlap[count:] = 0
    first, second = np.unravel_index(np.argsort(-overlap, axis=None, kind="stable"), overlap.shape)
    pairs = min(np.count_nonzero(overlap), _PAIRS_PER_INPUT * inputs)
    first, second = first[:pairs], second[:pairs]
    order = np.lexsort((second, first))  # neighbouring snapshots then differ little, and converge sooner
    first, second = first[order], second[order]
    together = solve(np.eye(inputs)[first] + np.eye(inputs)[second])
    interactions = np.zeros((inputs, inputs))
    interactions[first, second] = np.nan_to_num(np.abs(together - alone[0] - effects[first] - effects[second])) @ scale
    interactions[interactions < _NOISE] = 0
    elsewhere = np.zeros((_LEVEL_TRIALS, inputs))
    others = axes.grid(2)[0] + layout.spans * np.random.default_rng(step).uniform(
        0.1, 0.9, (_LEVEL_TRIALS, len(levels))
    )
    elsewhere[:, count:] = (others - levels) / perturbation
    departures = (
        np.abs(solve(elsewhere) - alone[0] - elsewhere[:, count:] @ effects[count:])[:, layout.tank_outputs]
        / layout.spans
    )
    towards_on = np.sign(changed - positions)[: axes.stations, None]
    return Sensitivity(
        effects[: axes.stations] * towards_on,
        interactions + interactions.T,
        float(np.nan_to_num(departures).max(initial=0)),
    )


def same_subnetwork(axes: Axes) -> Floats:
    """[input, input]: 1 where two inputs touch the same subnetwork. No others can act on each other."""
    layout, network = axes.layout, axes.layout.system.network
    subnetwork = subnetworks(network)
    links = [layout.links[station.rows[0]] for station in layout.stations] + [
        controlled.link for controlled in axes.controlled_links
    ]
    at_tank = [
        {subnetwork[name] for name, link in network.links.items() if tank.index in link.ends} for tank in layout.tanks
    ]
    touched = [{subnetwork[name]} for name in links] + [at_tank[column] for column in axes.fillable] + at_tank
    return np.array([[bool(a & b) for b in touched] for a in touched], dtype=float).reshape(len(touched), len(touched))
