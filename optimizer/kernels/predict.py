"""Play a schedule on the meta-model, and score it."""

import numpy as np

from optimizer.arrays import Singles
from optimizer.compiling import inlined, kernel
from optimizer.kernels.advance import advance, take_up
from optimizer.kernels.tables import COST, KEPT, PEAK, PENALTY, TRIED, Course, Goal, Prediction, Tables
from optimizer.kernels.vectors import add, each, item, larger, load, put, spread, store, subtract, times, total
from optimizer.layout import VECTOR

_TAIL_SLACK = 0.015  # after the last changed slot, the rest of the day may still get this much cheaper
_HEAD_SLACK = 0.1  # and before it, the whole day


@kernel
def predict(prediction: Prediction, schedule: Singles, first: int, last: int, bound: float) -> float:
    """The score of a schedule that differs from the kept one in slots `first` to `last` alone.

    Infinity as soon as it is plain that the score will pass `bound`.
    """
    tables, correction, goal, weights, course, work = prediction
    width, steps, begin = course.lanes.shape[2], len(tables.hours), tables.slot_step[first]
    if begin == 0:
        _set_out(tables, goal, course, schedule)
    else:
        _copy_edges(course, KEPT, TRIED, begin, begin + 1)
    take_up(tables, course, work, begin)
    sums, terms = course.sums, -1
    cost, penalty, peak = sums[TRIED, begin, COST], sums[TRIED, begin, PENALTY], sums[TRIED, begin, PEAK]
    kept_cost, settled = course.sums[KEPT, steps, COST], tables.slot_step[last + 1]
    most_penalty = bound - kept_cost + _HEAD_SLACK * abs(kept_cost)
    zero = spread(0.0)
    for step in range(begin, steps):
        terms = advance(tables, correction, course, work, schedule, step, terms)
        spent, broken, power = zero, zero, zero
        for lane in each(0, width, VECTOR):
            value, at = load(course.lanes, (steps + step + 2) * width + lane), step * width + lane
            excess = larger(larger(subtract(load(goal.low, at), value), subtract(value, load(goal.high, at))), zero)
            spent = add(spent, times(value, load(goal.price, at)))
            broken = add(broken, times(excess, load(weights, lane)))
            power = add(power, times(value, load(goal.is_power, lane)))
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
    for lane in range(0, width, VECTOR):
        start = times(load(course.lanes, (steps + 1) * width + lane), load(goal.searched, lane))
        value = subtract(load(course.lanes, (2 * steps + 1) * width + lane), start)
        excess = larger(subtract(load(goal.end_low, lane), value), subtract(value, load(goal.end_high, lane)))
        broken = add(broken, times(larger(excess, zero), load(weights, width + lane)))
    return float(cost + penalty + total(broken) + goal.peak_price * (peak - goal.peak_so_far))


@kernel
def keep(prediction: Prediction, first: int) -> None:
    """Make the tried course the kept one."""
    _copy_edges(prediction.course, TRIED, KEPT, prediction.tables.slot_step[first], prediction.course.lanes.shape[1])


@kernel
def learn(prediction: Prediction, schedule: Singles, truth: Singles) -> None:
    """Set the jumps, which must be zero, so that the schedule plays exactly as `truth[edge, lane]`."""
    tables, correction, goal, _, course, work = prediction
    _set_out(tables, goal, course, schedule)
    for step in range(len(tables.hours)):
        take_up(tables, course, work, step)
        advance(tables, correction, course, work, schedule, step, -1)
        for lane in range(course.lanes.shape[2]):
            correction.jumps[step, lane] = truth[step + 1, lane] - course.lanes[TRIED, step + 1, lane]
            course.lanes[TRIED, step + 1, lane] = truth[step + 1, lane]


@inlined
def _set_out(tables: Tables, goal: Goal, course: Course, schedule: Singles) -> None:
    for lane in range(course.lanes.shape[2]):
        course.lanes[TRIED, 0, lane] = schedule[goal.start_row + lane, 0] if goal.searched[lane] else goal.start[lane]
    for switch in range(len(tables.first_states)):
        course.states[TRIED, 0, switch] = tables.first_states[switch]
    course.sums[TRIED, 0, COST], course.sums[TRIED, 0, PENALTY], course.sums[TRIED, 0, PEAK] = 0, 0, goal.peak_so_far


@inlined
def _copy_edges(course: Course, source: int, target: int, first: int, end: int) -> None:
    edges, width = course.lanes.shape[1], course.lanes.shape[2]
    for at in range(first * width, end * width, VECTOR):
        store(course.lanes, target * edges * width + at, load(course.lanes, source * edges * width + at))
    for edge in range(first, end):
        for switch in range(course.states.shape[2]):
            course.states[target, edge, switch] = course.states[source, edge, switch]
        for column in range(3):
            course.sums[target, edge, column] = course.sums[source, edge, column]
