"""Play a schedule on the meta-model, and score it."""

import numpy as np

from optimizer.metamodel.kernels.advance import advance, resume_at
from optimizer.metamodel.kernels.arrays import COST, KEPT, PEAK, PENALTY, TRIED, Goal, Prediction, Tables, Trajectory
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
from optimizer.runtime.compiling import inlined, kernel
from optimizer.system.arrays import Singles

# A schedule is dropped early if it would lose even with these shares taken off the kept schedule's cost.
_TAIL_SLACK = 0.015  # of the rest of the day, once the last changed slot is past
_HEAD_SLACK = 0.1  # of the whole day, at any step


@kernel
def predict(prediction: Prediction, schedule: Singles, first: int, last: int, bound: float) -> float:
    """The score of a schedule that differs from the kept one in slots `first` to `last` alone.

    It returns infinity as soon as the score is all but sure to pass `bound`.
    """
    tables, correction, goal, weights, trajectory, scratch = prediction
    width, steps, begin = trajectory.outputs.shape[2], len(tables.hours), tables.slot_step[first]
    if begin == 0:
        _set_first_edge(tables, goal, trajectory, schedule)
    else:
        _copy_edges(trajectory, KEPT, TRIED, begin, begin + 1)
    resume_at(tables, trajectory, scratch, begin)
    sums, terms = trajectory.sums, -1
    cost, penalty, peak = sums[TRIED, begin, COST], sums[TRIED, begin, PENALTY], sums[TRIED, begin, PEAK]
    kept_cost, settled = trajectory.sums[KEPT, steps, COST], tables.slot_step[last + 1]
    most_penalty = bound - kept_cost + _HEAD_SLACK * abs(kept_cost)
    zero = broadcast(0.0)
    for step in range(begin, steps):
        terms = advance(tables, correction, trajectory, scratch, schedule, step, terms)
        spent, broken, power = zero, zero, zero
        for output in each(0, width, VECTOR):
            value, at = load(trajectory.outputs, (steps + step + 2) * width + output), step * width + output
            excess = larger(larger(subtract(load(goal.low, at), value), subtract(value, load(goal.high, at))), zero)
            spent = add(spent, times(value, load(goal.price, at)))
            broken = add(broken, times(excess, load(weights, output)))
            power = add(power, times(value, load(goal.is_power, output)))
        cost += total(spent)
        penalty += total(broken)
        if goal.peak_price > 0:
            peak = max(peak, total(power))
        put(sums, 3 * (steps + step + 2) + COST, cost)
        put(sums, 3 * (steps + step + 2) + PENALTY, penalty)
        put(sums, 3 * (steps + step + 2) + PEAK, peak)
        rest = kept_cost - item(sums, 3 * (step + 1) + COST)
        if penalty > most_penalty or (step + 1 >= settled and cost + penalty + rest - _TAIL_SLACK * abs(rest) > bound):
            return np.inf
    broken = zero
    for output in range(0, width, VECTOR):
        start = times(load(trajectory.outputs, (steps + 1) * width + output), load(goal.searched, output))
        value = subtract(load(trajectory.outputs, (2 * steps + 1) * width + output), start)
        excess = larger(subtract(load(goal.end_low, output), value), subtract(value, load(goal.end_high, output)))
        broken = add(broken, times(larger(excess, zero), load(weights, width + output)))
    return float(cost + penalty + total(broken) + goal.peak_price * (peak - goal.peak_so_far))


@kernel
def keep(prediction: Prediction, first: int) -> None:
    """Make the tried trajectory the kept one, from slot `first` on."""
    _copy_edges(
        prediction.trajectory, TRIED, KEPT, prediction.tables.slot_step[first], prediction.trajectory.outputs.shape[1]
    )


@kernel
def fit_residuals(prediction: Prediction, schedule: Singles, truth: Singles) -> None:
    """Set the residuals, which must be zero on entry, so that the schedule plays as `truth[edge, output]`."""
    tables, correction, goal, _, trajectory, scratch = prediction
    _set_first_edge(tables, goal, trajectory, schedule)
    for step in range(len(tables.hours)):
        resume_at(tables, trajectory, scratch, step)
        advance(tables, correction, trajectory, scratch, schedule, step, -1)
        for output in range(trajectory.outputs.shape[2]):
            correction.residuals[step, output] = truth[step + 1, output] - trajectory.outputs[TRIED, step + 1, output]
            trajectory.outputs[TRIED, step + 1, output] = truth[step + 1, output]


@inlined
def _set_first_edge(tables: Tables, goal: Goal, trajectory: Trajectory, schedule: Singles) -> None:
    for output in range(trajectory.outputs.shape[2]):
        trajectory.outputs[TRIED, 0, output] = (
            schedule[goal.start_row + output, 0] if goal.searched[output] else goal.start[output]
        )
    for automatic in range(len(tables.first_states)):
        trajectory.states[TRIED, 0, automatic] = tables.first_states[automatic]
    trajectory.sums[TRIED, 0, COST], trajectory.sums[TRIED, 0, PENALTY], trajectory.sums[TRIED, 0, PEAK] = (
        0,
        0,
        goal.peak_so_far,
    )


@inlined
def _copy_edges(trajectory: Trajectory, source: int, target: int, first: int, end: int) -> None:
    edges, width = trajectory.outputs.shape[1], trajectory.outputs.shape[2]
    for at in range(first * width, end * width, VECTOR):
        store(trajectory.outputs, target * edges * width + at, load(trajectory.outputs, source * edges * width + at))
    for edge in range(first, end):
        for automatic in range(trajectory.states.shape[2]):
            trajectory.states[target, edge, automatic] = trajectory.states[source, edge, automatic]
        for column in range(3):
            trajectory.sums[target, edge, column] = trajectory.sums[source, edge, column]
