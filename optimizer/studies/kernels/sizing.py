"""The compiled loops of pipe sizing: solve a design in EPANET, weigh what it breaks, and climb.

A design holds a row of the price table for each sized pipe. Links and nodes are numbered from 0 here.
"""

from typing import NamedTuple

import numpy as np

from optimizer.epanet import calls
from optimizer.runtime.compiling import inlined, kernel
from optimizer.search.kernels.random_numbers import RandomState, below, sign, uniform
from optimizer.system import codes as en
from optimizer.system.arrays import Floats, Ints, Longs

PRESSURE, CONVEYANCE, UNBALANCED = range(3)  # the breaches; conveyance is velocity and flow
LOW, HIGH = range(2)
UNBUILT_DIAMETER = 1e-4  # EPANET takes no zero, and cannot close a pipe that has a check valve
_PATIENCE = 3  # a climb ends after this many moves for each pipe have brought no gain
# Beyond this many times its limit, a miss counts by its logarithm, since a node that is cut off shows a pressure of
# millions.
_WORST_DEFICIT = 5.0


class Specification(NamedTuple):
    """What may be built, and what it must do."""

    pipes: Ints
    lengths: Floats  # [pipe]
    smallest: Ints  # [pipe]: the first row of the price table that it may take
    diameters: Floats  # [row], in the model's unit; 0 is unbuilt
    prices: Floats
    ends: Ints  # [link, (from, to)]
    pressures: Floats  # [(LOW, HIGH), node]
    velocities: Floats  # [(LOW, HIGH), link]
    flows: Floats
    typical_cost: float  # of a pipe of middling size and length


class SizingBindings(NamedTuple):
    """An open project, and buffers for its results."""

    handle: int
    accuracy: float
    duration: int
    built: Ints  # [pipe]: the design that the project holds
    link_costs: Floats  # [link]: what it costs, or would cost new; negative if unbuilt, and then it has no limits
    nodes: Floats  # [(pressure, inflow), node]
    links: Floats  # [(flow, velocity), link]
    pressures: Floats  # [(LOW, HIGH), node]: over the run
    velocities: Floats
    flows: Floats
    breaches: Floats
    real: Floats
    long: Longs


@kernel
def solve(spec: Specification, bindings: SizingBindings, design: Ints) -> None:
    """Run the model with this design for its own duration, and fill in the results in `bindings`."""
    handle = bindings.handle
    for pipe in range(len(design)):
        if design[pipe] != bindings.built[pipe]:
            link, diameter = spec.pipes[pipe], spec.diameters[design[pipe]]
            calls.set_link(handle, np.int32(link + 1), np.int32(en.DIAMETER), max(diameter, UNBUILT_DIAMETER))
            calls.set_link(handle, np.int32(link + 1), np.int32(en.INITSTATUS), 1.0 if diameter else 0.0)
            bindings.built[pipe] = design[pipe]
        row = design[pipe]
        bindings.link_costs[spec.pipes[pipe]] = spec.prices[row] * spec.lengths[pipe] if spec.diameters[row] else -1.0
    for breach in range(len(bindings.breaches)):
        bindings.breaches[breach] = 0.0
    calls.init(handle, np.int32(en.FRESH_START))
    time = 0
    while True:
        if not calls.balances(handle, bindings.accuracy, bindings.real, bindings.long):
            bindings.breaches[UNBALANCED] = 1.0
        calls.get_nodes(handle, np.int32(en.PRESSURE), bindings.nodes[0].ctypes)
        calls.get_links(handle, np.int32(en.FLOW), bindings.links[0].ctypes)
        calls.get_links(handle, np.int32(en.VELOCITY), bindings.links[1].ctypes)
        _widen(bindings.pressures, bindings.nodes[0], time == 0)
        _widen(bindings.flows, bindings.links[0], time == 0)
        _widen(bindings.velocities, bindings.links[1], time == 0)
        bindings.breaches[PRESSURE] = max(bindings.breaches[PRESSURE], _pressure_penalty(spec, bindings))
        if time >= bindings.duration:
            break
        calls.advance(handle, bindings.long.ctypes)
        if bindings.long[0] <= 0:
            bindings.breaches[UNBALANCED] = 1.0
            break
        time += bindings.long[0]
    for link in range(len(bindings.link_costs)):
        if bindings.link_costs[link] >= 0:
            missed = _missed(spec.velocities, link, bindings.velocities[LOW, link], bindings.velocities[HIGH, link])
            missed += _missed(spec.flows, link, bindings.flows[LOW, link], bindings.flows[HIGH, link])
            bindings.breaches[CONVEYANCE] += missed * max(bindings.link_costs[link], spec.typical_cost / 100)


@inlined
def _widen(extremes: Floats, values: Floats, first: bool) -> None:
    """Extend the lowest and highest values seen so far to take in these."""
    for k in range(len(values)):
        extremes[LOW, k] = values[k] if first else min(extremes[LOW, k], values[k])
        extremes[HIGH, k] = values[k] if first else max(extremes[HIGH, k], values[k])


@inlined
def _missed(limits: Floats, k: int, lowest: float, highest: float) -> float:
    """By what share of its limit a value misses it."""
    share = 0.0
    if not lowest >= limits[LOW, k]:
        share += (limits[LOW, k] - lowest) / max(abs(limits[LOW, k]), 1.0)
    if highest > limits[HIGH, k]:
        share += (highest - limits[HIGH, k]) / max(abs(limits[HIGH, k]), 1.0)
    if share < _WORST_DEFICIT:
        return share
    return _WORST_DEFICIT + (np.log(share / _WORST_DEFICIT) if share < 1e30 else 100.0)  # it may be NaN


@inlined
def _pressure_penalty(spec: Specification, bindings: SizingBindings) -> float:
    """Van Dijk et al. (2008): a node's deficit falls on the pipes that supply it, by their shares of its inflow."""
    pressure, inflow, flows, penalty = bindings.nodes[0], bindings.nodes[1], bindings.links[0], 0.0
    for node in range(len(inflow)):
        inflow[node] = 0.0
    for link in range(len(flows)):
        inflow[spec.ends[link, 1 if flows[link] > 0 else 0]] += abs(flows[link])
    for link in range(len(flows)):
        node = spec.ends[link, 1 if flows[link] > 0 else 0]
        if flows[link] != 0:
            deficit = _missed(spec.pressures, node, pressure[node], pressure[node])
            penalty += (
                deficit * abs(flows[link]) / inflow[node] * max(bindings.link_costs[link], spec.typical_cost / 100)
            )
    for node in range(len(inflow)):
        if inflow[node] == 0:  # nothing supplies it, so no pipe bears its deficit
            penalty += _missed(spec.pressures, node, pressure[node], pressure[node]) * spec.typical_cost
    return penalty


@inlined
def _cost(spec: Specification, design: Ints) -> float:
    cost = 0.0
    for pipe in range(len(design)):
        cost += spec.prices[design[pipe]] * spec.lengths[pipe]
    return cost


@kernel
def climb(
    spec: Specification,
    bindings: SizingBindings,
    design: Ints,
    feasible: Ints,
    penalties: Floats,
    most: int,
    rng: RandomState,
) -> int:
    """Resize one pipe, or two in opposite ways, and keep what helps, until nothing has for a while.

    `feasible` gets the cheapest design met that keeps every limit, if any. Returns the designs solved.
    """
    pipes, rows, patience = len(design), len(spec.prices), _PATIENCE * len(design)
    best = cheapest = np.inf
    made = idle = first = second = 0
    first_row = second_row = design[0]
    while made < most and idle < patience:
        cost, score = _cost(spec, design), np.inf
        if cost < best:  # otherwise it cannot win, and need not be solved
            solve(spec, bindings, design)
            made, score = made + 1, cost
            for breach in range(len(penalties)):
                score += penalties[breach] * bindings.breaches[breach]
            if score == cost < cheapest:
                cheapest = cost
                for pipe in range(pipes):
                    feasible[pipe] = design[pipe]
        idle += 1
        if score < best:
            best, idle = score, 0
        else:
            design[second], design[first] = second_row, first_row
        if made < most and idle < patience:
            first, second, way = below(rng, pipes), below(rng, pipes), sign(rng)
            first_row, second_row = design[first], design[second]
            stride = 1 if uniform(rng) < 0.8 else 1 + below(rng, rows)
            design[first] = min(max(first_row + way * stride, spec.smallest[first]), rows - 1)
            if second != first and uniform(rng) < 0.5:
                design[second] = min(max(second_row - way * stride, spec.smallest[second]), rows - 1)
            if design[first] == first_row:
                design[first] = min(max(first_row - way, spec.smallest[first]), rows - 1)
    return made
