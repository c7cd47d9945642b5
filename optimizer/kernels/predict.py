"""Play a schedule on the meta-model, and score it.

The lanes at one instant are a sum over *factors*. A factor's entry is looked up by the state of its *axes*
(stations, switched links, full tanks), interpolated between speeds, and linear in the levels of a few tanks.
Levels can be axes too, and are then interpolated like speeds.
"""

from typing import Any, NamedTuple

import numpy as np

from optimizer.arrays import Floats, Ints, Singles
from optimizer.compiling import inlined, kernel
from optimizer.kernels.vectors import add, larger, load, smaller, spread, spread_from, store, subtract, times, total
from optimizer.layout import VECTOR

KEPT, TRIED = 0, 1
COST, PENALTY, PEAK = range(3)
_MOST_SWITCHES = 4  # of controlled links, within one step
_TAIL_SLACK = 0.015  # after the last changed slot, the rest of the day may still get this much cheaper
_HEAD_SLACK = 0.1  # and before it, the whole day


class Tables(NamedTuple):
    entries: Singles  # [period, flat]: factor, state, vector of lanes, (constant, slopes), lane
    reference: Ints  # [period, factor]: the state whose entry is all zeros
    factors: Ints  # [factor, (offset, entry size, first axis, end axis, first input, end input)]
    inputs: Ints  # tank lanes
    axes: Ints  # [axis, (stride, first row, end row, setting row, knots, switch, tank)]
    knots: Singles  # [axis, (lowest setting or level, knots for each unit of it)]
    controls: Ints  # [control, (switch, tank, +1 above or -1 below, state, acts within a step)]
    control_levels: Singles
    first_states: Ints  # [switch]
    step_period: Ints
    step_slot: Ints
    slot_step: Ints
    hours: Singles
    is_tank: Singles  # [lane]
    brim: Singles  # [lane]: the level at which an altitude valve shuts
    fault_lane: int


class Correction(NamedTuple):
    """What EPANET showed the tables to lack, on one schedule."""

    jumps: Singles  # [step, lane]
    followed: Ints  # [step, switch]: the state of those that levels alone do not govern, or -1
    taboo: Ints  # [step, factor]: a state in which EPANET found a fault, or -1


class Goal(NamedTuple):
    start: Singles  # [lane]
    start_row: int  # of the schedule, where start levels are searched
    searched: Singles  # [lane]: 1 where the start level is searched, and the end range is relative to it
    low: Singles  # [step, lane]
    high: Singles
    price: Singles
    end_low: Singles  # [lane]
    end_high: Singles
    is_power: Singles
    peak_price: float
    peak_so_far: float


class Course(NamedTuple):
    """The course of the kept schedule and of the one being tried."""

    lanes: Singles  # [KEPT or TRIED, edge, lane]: levels at the edge, the rest over the step before it
    states: Ints  # [.., edge, switch]
    sums: Floats  # [.., edge, (COST, PENALTY, PEAK)]
    rates: Singles  # [lane]
    fractions: Singles  # [axis]
    strides: Ints  # [axis]
    looked_up: Ints  # [step, factor]


class Prediction(NamedTuple):
    tables: Tables
    correction: Correction
    goal: Goal
    weights: Singles  # [(band, end), lane]
    course: Course


@inlined
def _add_entry(tables: Tables, course: Course, at: int, factor: int, weight: Any, levels: int) -> None:
    first, end = tables.factors[factor, 4], tables.factors[factor, 5]
    for lane in range(0, len(course.rates), VECTOR):
        value = load(tables.entries, at)
        at += VECTOR
        for position in range(first, end):
            level = spread_from(course.lanes, levels + tables.inputs[position])
            value = add(value, times(load(tables.entries, at), level))
            at += VECTOR
        store(course.rates, lane, add(load(course.rates, lane), times(value, spread(weight))))


@inlined
def _look_up(tables: Tables, correction: Correction, course: Course, schedule: Singles, step: int, levels: int) -> None:
    """Fill course.rates for the levels at the flat offset `levels` and the states at the step's end."""
    period, slot = tables.step_period[step], tables.step_slot[step]
    for lane in range(0, len(course.rates), VECTOR):
        store(course.rates, lane, spread(0.0))
    for factor in range(len(tables.factors)):
        state, between = 0, 0
        for axis in range(tables.factors[factor, 2], tables.factors[factor, 3]):
            stride, position = tables.axes[axis, 0], 0
            if tables.axes[axis, 5] >= 0:
                position = course.states[TRIED, step + 1, tables.axes[axis, 5]]
            for row in range(tables.axes[axis, 1], tables.axes[axis, 2]):
                position += schedule[row, slot] > 0
            setting_row, knots, tank = tables.axes[axis, 3], tables.axes[axis, 4], tables.axes[axis, 6]
            if knots > 1 and (position > 0 or tank >= 0):
                value = schedule[setting_row, slot] if tank < 0 else course.lanes[TRIED, step + 1, tank]
                place = (value - tables.knots[axis, 0]) * tables.knots[axis, 1]
                knot = max(min(int(place), knots - 2), 0)
                position = knot + (1 + (position - 1) * knots if tank < 0 else 0)
                rank = between  # Kuhn's interpolation takes the axes by falling fraction
                while rank > 0 and course.fractions[rank - 1] < place - knot:
                    course.fractions[rank], course.strides[rank] = course.fractions[rank - 1], course.strides[rank - 1]
                    rank -= 1
                course.fractions[rank], course.strides[rank] = place - knot, stride
                between += 1
            state += stride * position
        course.looked_up[step, factor] = state
        if state == correction.taboo[step, factor]:
            course.rates[tables.fault_lane] += 1
        remaining = np.float32(1)
        for corner in range(between + 1):
            fraction = course.fractions[corner] if corner < between else np.float32(0)
            if state != tables.reference[period, factor]:
                at = period * tables.entries.shape[1] + tables.factors[factor, 0] + state * tables.factors[factor, 1]
                _add_entry(tables, course, at, factor, remaining - fraction, levels)
            remaining = fraction
            state += course.strides[corner]


@inlined
def _advance(tables: Tables, correction: Correction, course: Course, schedule: Singles, step: int) -> None:
    """One step of the tried course, cut where a level control acts."""
    width = len(course.rates)
    after = (course.lanes.shape[1] + step + 1) * width
    for lane in range(0, width, VECTOR):
        store(course.lanes, after + lane, times(load(course.lanes, after - width + lane), load(tables.is_tank, lane)))
    for switch in range(len(tables.first_states)):
        followed = correction.followed[step, switch]
        course.states[TRIED, step + 1, switch] = course.states[TRIED, step, switch] if followed < 0 else followed
    for control in range(len(tables.controls)):
        beyond = course.lanes[TRIED, step, tables.controls[control, 1]] - tables.control_levels[control]
        if beyond * tables.controls[control, 2] >= 0:
            course.states[TRIED, step + 1, tables.controls[control, 0]] = tables.controls[control, 3]
    left = tables.hours[step]
    for switches in range(_MOST_SWITCHES + 1):
        _look_up(tables, correction, course, schedule, step, after)
        hours, acting = left, -1
        for control in range(len(tables.controls) if switches < _MOST_SWITCHES else 0):
            switch, tank = tables.controls[control, 0], tables.controls[control, 1]
            if not tables.controls[control, 4] or course.states[TRIED, step + 1, switch] == tables.controls[control, 3]:
                continue
            if course.rates[tank] * tables.controls[control, 2] > 0:
                until = (tables.control_levels[control] - course.lanes[TRIED, step + 1, tank]) / course.rates[tank]
                if until < hours:
                    hours, acting = max(until, np.float32(0)), control
        share = spread(hours / tables.hours[step])  # levels add up over time; the other lanes are averaged
        for lane in range(0, width, VECTOR):
            gain = add(share, times(load(tables.is_tank, lane), subtract(spread(hours), share)))
            store(
                course.lanes, after + lane, add(load(course.lanes, after + lane), times(load(course.rates, lane), gain))
            )
        if acting < 0:
            break
        course.states[TRIED, step + 1, tables.controls[acting, 0]] = tables.controls[acting, 3]
        left -= hours
    for lane in range(0, width, VECTOR):
        value = add(load(course.lanes, after + lane), load(correction.jumps, step * width + lane))
        store(course.lanes, after + lane, smaller(value, load(tables.brim, lane)))


@kernel
def predict(prediction: Prediction, schedule: Singles, first: int, last: int, bound: float) -> float:
    """The score of a schedule that differs from the kept one in slots `first` to `last` alone.

    Infinity as soon as it is plain that the score will pass `bound`.
    """
    tables, correction, goal, weights, course = prediction
    width, steps, begin = len(course.rates), len(tables.hours), tables.slot_step[first]
    if begin == 0:
        _set_out(tables, goal, course, schedule)
    else:
        _copy_edges(course, KEPT, TRIED, begin, begin + 1)
    cost, penalty, peak = (
        course.sums[TRIED, begin, COST],
        course.sums[TRIED, begin, PENALTY],
        course.sums[TRIED, begin, PEAK],
    )
    kept_cost, settled = course.sums[KEPT, steps, COST], tables.slot_step[last + 1]
    most_penalty = bound - kept_cost + _HEAD_SLACK * abs(kept_cost)
    zero = spread(0.0)
    for step in range(begin, steps):
        _advance(tables, correction, course, schedule, step)
        spent, broken, power = zero, zero, zero
        for lane in range(0, width, VECTOR):
            value, at = load(course.lanes, (steps + step + 2) * width + lane), step * width + lane
            excess = larger(larger(subtract(load(goal.low, at), value), subtract(value, load(goal.high, at))), zero)
            spent = add(spent, times(value, load(goal.price, at)))
            broken = add(broken, times(excess, load(weights, lane)))
            power = add(power, times(value, load(goal.is_power, lane)))
        cost += total(spent)
        penalty += total(broken)
        if goal.peak_price > 0:
            peak = max(peak, total(power))
        course.sums[TRIED, step + 1, COST], course.sums[TRIED, step + 1, PENALTY] = cost, penalty
        course.sums[TRIED, step + 1, PEAK] = peak
        rest = kept_cost - course.sums[KEPT, step + 1, COST]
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
    tables, correction, goal, _, course = prediction
    _set_out(tables, goal, course, schedule)
    for step in range(len(tables.hours)):
        _advance(tables, correction, course, schedule, step)
        for lane in range(len(course.rates)):
            correction.jumps[step, lane] = truth[step + 1, lane] - course.lanes[TRIED, step + 1, lane]
            course.lanes[TRIED, step + 1, lane] = truth[step + 1, lane]


@inlined
def _set_out(tables: Tables, goal: Goal, course: Course, schedule: Singles) -> None:
    for lane in range(len(course.rates)):
        course.lanes[TRIED, 0, lane] = schedule[goal.start_row + lane, 0] if goal.searched[lane] else goal.start[lane]
    for switch in range(len(tables.first_states)):
        course.states[TRIED, 0, switch] = tables.first_states[switch]
    course.sums[TRIED, 0, COST], course.sums[TRIED, 0, PENALTY], course.sums[TRIED, 0, PEAK] = 0, 0, goal.peak_so_far


@inlined
def _copy_edges(course: Course, source: int, target: int, first: int, end: int) -> None:
    edges, width = course.lanes.shape[1], len(course.rates)
    for at in range(first * width, end * width, VECTOR):
        store(course.lanes, target * edges * width + at, load(course.lanes, source * edges * width + at))
    for edge in range(first, end):
        for switch in range(course.states.shape[2]):
            course.states[target, edge, switch] = course.states[source, edge, switch]
        for column in range(3):
            course.sums[target, edge, column] = course.sums[source, edge, column]
