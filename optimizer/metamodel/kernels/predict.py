"""Play a schedule on the meta-model, and score it."""

import numpy as np

from optimizer.metamodel.kernels.advance import advance
from optimizer.metamodel.kernels.arrays import (
    COST,
    KEPT,
    PENALTY,
    TRIED,
    Goal,
    Prediction,
    Tables,
    Trajectory,
    Workspace,
)
from optimizer.metamodel.kernels.vectors import (
    add,
    broadcast,
    each,
    item,
    larger,
    load,
    put,
    store,
    subtract,
    times,
    total,
)
from optimizer.problem.layout import VECTOR
from optimizer.runtime.compiling import inlined, internal, kernel
from optimizer.system.arrays import Singles

# A schedule is dropped early if it would lose even with these shares taken off the kept schedule's cost.
_TAIL_SLACK = 0.015  # of the rest of the day, once the last changed slot is past
_HEAD_SLACK = 0.1  # of the whole day, at any step


@kernel
def predict(prediction: Prediction, schedule: Singles, first: int, last: int, bound: float) -> float:
    """The score of a schedule that differs from the kept one in slots `first` to `last` alone.

    It returns infinity as soon as the score is all but sure to pass `bound`.
    """
    tables, correction, goal, weights, forced, trajectory, scratch = prediction
    width, steps, begin = trajectory.outputs.shape[2], len(tables.hours), tables.slot_step[first]
    if begin == 0:
        _set_first_edge(tables, goal, trajectory, schedule)
    else:
        _copy_edges(trajectory, KEPT, TRIED, begin, begin + 1)
    _load_edge(tables, scratch, trajectory.outputs, (steps + 1 + begin) * width, begin)
    for automatic in each(0, len(scratch.states)):
        scratch.states[automatic] = trajectory.states[TRIED, begin, automatic]
    sums, terms = trajectory.sums, -1
    cost, penalty = sums[TRIED, begin, COST], sums[TRIED, begin, PENALTY]
    kept_cost, settled = sums[KEPT, steps, COST], tables.slot_step[last + 1]
    bound -= _charge_for_water(goal, trajectory.outputs, KEPT)
    most_penalty = bound - kept_cost + _HEAD_SLACK * goal.cost_share * abs(kept_cost)
    zero, tail_slack = broadcast(0.0), _TAIL_SLACK * goal.cost_share
    for step in range(begin, steps):
        if len(forced):
            _load_edge(tables, scratch, forced, step * width, step)
            terms = -1
        terms = advance(tables, correction, trajectory, scratch, schedule, step, terms)
        spent, broken = zero, zero
        for output in each(0, width, VECTOR):
            value, at = load(trajectory.outputs, (steps + step + 2) * width + output), step * width + output
            above = times(subtract(value, load(goal.high, at)), load(goal.high_weight, output))
            excess = larger(larger(subtract(load(goal.low, at), value), above), zero)
            spent = add(spent, times(value, load(goal.price, at)))
            broken = add(broken, times(excess, load(weights, output)))
        cost += total(spent)
        penalty += total(broken)
        put(sums, 2 * (steps + step + 2) + COST, cost)
        put(sums, 2 * (steps + step + 2) + PENALTY, penalty)
        rest = kept_cost - item(sums, 2 * (step + 1) + COST)
        if penalty > most_penalty:
            return np.inf
        # Water that it has gained on the kept schedule may still be there at the end.
        beyond = cost + penalty + rest - tail_slack * abs(rest) - bound
        if step + 1 >= settled and beyond > 0 and beyond > _gained_worth(goal, trajectory.outputs, step + 1):
            return np.inf
    water = _charge_for_water(goal, trajectory.outputs, TRIED)
    return float(cost + penalty + water + _end_charges(goal, weights, trajectory.outputs, begin))


@internal
def keep(trajectory: Trajectory, begin: int) -> None:
    """Make the tried trajectory the kept one, from step `begin` on."""
    _copy_edges(trajectory, TRIED, KEPT, begin, trajectory.outputs.shape[1])


@inlined
def _charge_for_water(goal: Goal, outputs: Singles, side: int) -> float:
    """The worth of the water by which one side's end levels fall short of their targets; negative above them."""
    edges, width = outputs.shape[1], outputs.shape[2]
    charges = broadcast(0.0)
    for output in each(0, width, VECTOR):
        short = subtract(load(goal.end_target, output), load(outputs, ((side + 1) * edges - 1) * width + output))
        below, above = times(short, load(goal.worth_below, output)), times(short, load(goal.worth_above, output))
        charges = add(charges, larger(below, above))
    return float(total(charges))


@inlined
def _gained_worth(goal: Goal, outputs: Singles, edge: int) -> float:
    """The most that the tried levels' lead over the kept ones, at an edge, could be worth at the end."""
    edges, width = outputs.shape[1], outputs.shape[2]
    worth = broadcast(0.0)
    for output in each(0, width, VECTOR):
        lead = subtract(load(outputs, (edges + edge) * width + output), load(outputs, edge * width + output))
        below, above = times(lead, load(goal.worth_below, output)), times(lead, load(goal.worth_above, output))
        worth = add(worth, larger(below, above))
    return float(total(worth))


@inlined
def _end_charges(goal: Goal, weights: Singles, outputs: Singles, begin: int) -> float:
    """The penalty on the end levels and the demand charges, for a trajectory that is the kept one up to `begin`."""
    edges, width = outputs.shape[1], outputs.shape[2]
    zero = charges = broadcast(0.0)
    for output in each(0, width, VECTOR):
        start = times(load(outputs, edges * width * (begin == 0) + output), load(goal.searched, output))
        value = subtract(load(outputs, (2 * edges - 1) * width + output), start)
        excess = larger(subtract(load(goal.end_low, output), value), subtract(value, load(goal.end_high, output)))
        charges = add(charges, times(larger(excess, zero), load(weights, width + output)))
        peak = so_far = load(goal.peak_so_far, output)
        for edge in each(1, edges if goal.has_peaks else 0):
            peak = larger(peak, load(outputs, (edge + edges * (edge > begin)) * width + output))
        charges = add(charges, times(subtract(peak, so_far), load(goal.peak_price, output)))
    return float(total(charges))


@inlined
def _load_edge(tables: Tables, scratch: Workspace, values: Singles, at: int, edge: int) -> None:
    """Take the outputs at a flat offset in `values` as those of an edge, to go on from there."""
    width = len(scratch.rates)
    for output in each(0, width, VECTOR):
        store(scratch.present, output, times(load(values, at + output), load(tables.carried, edge * width + output)))


@inlined
def _set_first_edge(tables: Tables, goal: Goal, trajectory: Trajectory, schedule: Singles) -> None:
    for output in each(0, trajectory.outputs.shape[2]):
        trajectory.outputs[TRIED, 0, output] = (
            schedule[goal.start_row + output, 0] if goal.searched[output] else goal.start[output]
        )
    for automatic in each(0, len(tables.first_states)):
        trajectory.states[TRIED, 0, automatic] = tables.first_states[automatic]


@inlined
def _copy_edges(trajectory: Trajectory, source: int, target: int, first: int, end: int) -> None:
    edges, width, automatic_axes = trajectory.outputs.shape[1], trajectory.outputs.shape[2], trajectory.states.shape[2]
    for at in each(first * width, end * width, VECTOR):
        store(trajectory.outputs, target * edges * width + at, load(trajectory.outputs, source * edges * width + at))
    for at in each(first * automatic_axes, end * automatic_axes):
        state = item(trajectory.states, source * edges * automatic_axes + at)
        put(trajectory.states, target * edges * automatic_axes + at, state)
    for at in each(first * 2, end * 2):
        put(trajectory.sums, target * edges * 2 + at, item(trajectory.sums, source * edges * 2 + at))
