"""One step of the meta-model."""

from typing import Any

import numpy as np

from optimizer.metamodel.kernels.arrays import TRIED, Correction, Tables, Trajectory, Workspace
from optimizer.metamodel.kernels.vectors import (
    add,
    each,
    item,
    larger,
    load,
    put,
    smaller,
    spread,
    store,
    subtract,
    times,
)
from optimizer.problem.layout import VECTOR
from optimizer.runtime.compiling import inlined
from optimizer.system.arrays import Singles

_MOST_SWITCHES = 4  # of controlled links, within one step


@inlined
def _add_terms(tables: Tables, work: Workspace, count: int, at: int, factor: Any, weight: Any) -> int:
    """List one entry: its constant, which multiplies the 1 after the last output, and its slopes."""
    width = len(work.rates)
    for position in each(factor.first_input - 1, factor.end_input):
        term = work.terms[np.uint64(count)]
        term.at, term.weight = at, weight
        term.output = width if position < factor.first_input else item(tables.inputs, position)
        count, at = count + 1, at + width
    return count


@inlined
def _find_state(tables: Tables, work: Workspace, factor: Any, schedule: Singles, slot: int) -> tuple[int, int]:
    """A factor's state, rounded down to knots, and how many axes lie between knots. Those are left in `work`."""
    state, between = 0, 0
    for index in each(factor.first_axis, factor.end_axis):
        axis = tables.axes[np.uint64(index)]
        position = item(work.states, axis.switch) if axis.switch >= 0 else 0
        for row in each(axis.first_row, axis.end_row):
            position += item(schedule, row * schedule.shape[1] + slot) > 0
        if axis.knots > 1 and (position > 0 or axis.tank >= 0):
            value = schedule[axis.setting_row, slot] if axis.tank < 0 else work.present[axis.tank]
            place = (value - axis.lowest) * axis.knots_per_unit
            knot = max(min(int(place), axis.knots - 2), 0)
            position = knot + (1 + (position - 1) * axis.knots if axis.tank < 0 else 0)
            rank = between  # Kuhn's interpolation takes the axes by falling fraction
            while rank > 0 and work.fractions[rank - 1] < place - knot:
                work.fractions[rank], work.strides[rank] = work.fractions[rank - 1], work.strides[rank - 1]
                rank -= 1
            work.fractions[rank], work.strides[rank] = place - knot, axis.stride
            between += 1
        state += axis.stride * position
    return state, between


@inlined
def _look_up(tables: Tables, correction: Correction, work: Workspace, schedule: Singles, step: int) -> int:
    """List the terms whose sum is the outputs in the present state. Returns how many there are."""
    period, count, factors = item(tables.step_period, step), 0, len(tables.factors)
    for index in each(0, factors):
        factor = tables.factors[np.uint64(index)]
        state, between = _find_state(tables, work, factor, schedule, item(tables.step_slot, step))
        put(work.looked_up, step * factors + index, state)
        if state == item(correction.taboo, step * factors + index):
            work.present[tables.fault_output] += 1
        remaining = np.float32(1)
        for corner in each(0, between + 1):
            fraction = item(work.fractions, corner) if corner < between else np.float32(0)
            if state != item(tables.reference, period * factors + index):
                at = period * tables.entries.shape[1] + factor.offset + state * factor.entry_size
                count = _add_terms(tables, work, count, at, factor, remaining - fraction)
            remaining = fraction
            state += item(work.strides, corner)
    return count


@inlined
def _has_changed(tables: Tables, correction: Correction, work: Workspace, schedule: Singles, step: int) -> bool:
    """Let the controls act at a step's beginning, and say whether the last step's terms are out of date."""
    changed, slots, switches = item(correction.looks_up, step), schedule.shape[1], len(work.states)
    slot = item(tables.step_slot, step)
    for row in each(0, tables.rows if slot and not changed else 0):
        changed |= item(schedule, row * slots + slot) != item(schedule, row * slots + slot - 1)
    for switch in each(0, switches):
        followed = item(correction.followed, step * switches + switch)
        if followed >= 0 and followed != item(work.states, switch):
            work.states[switch], changed = followed, True
    for index in each(0, len(tables.controls)):
        control = tables.controls[np.uint64(index)]
        beyond = (item(work.present, control.tank) - control.level) * control.side
        if beyond >= 0 and item(work.states, control.switch) != control.state:
            work.states[control.switch], changed = control.state, True
    return bool(changed)


@inlined
def _first_to_act(tables: Tables, work: Workspace, hours: Any) -> tuple[int, Any]:
    """The control that the present rates trip within so many hours, or -1, and the hours until then."""
    acting = -1
    for index in each(0, len(tables.controls)):
        control = tables.controls[np.uint64(index)]
        if control.within_step and item(work.states, control.switch) != control.state:
            rate, way = item(work.rates, control.tank), control.level - item(work.present, control.tank)
            if rate * control.side > 0 and way / rate < hours:
                acting, hours = index, max(way / rate, np.float32(0))
    return acting, hours


@inlined
def advance(
    tables: Tables,
    correction: Correction,
    trajectory: Trajectory,
    work: Workspace,
    schedule: Singles,
    step: int,
    terms: int,
) -> int:
    """One step of the tried trajectory, cut where a level control acts. Takes and returns the terms listed, or -1."""
    width, whole = len(work.rates), item(tables.hours, step)
    changed, left = _has_changed(tables, correction, work, schedule, step) or terms < 0, whole
    for switches in each(0, _MOST_SWITCHES + 1):
        if changed:
            terms = _look_up(tables, correction, work, schedule, step)
        for output in each(0, width, VECTOR):
            rates = spread(0.0)
            for index in each(0, terms):
                term = work.terms[np.uint64(index)]
                size = spread(item(work.present, term.output) * term.weight)
                rates = add(rates, times(load(tables.entries, term.at + output), size))
            store(work.rates, output, rates)
        acting, hours = _first_to_act(tables, work, left) if switches < _MOST_SWITCHES else (-1, left)
        share = spread(hours / whole)  # levels add up over time; the other outputs are averaged
        for output in each(0, width, VECTOR):
            is_tank = load(tables.is_tank, output)
            gain = add(share, times(is_tank, subtract(spread(hours), share)))
            value = add(load(work.present, output), times(load(work.rates, output), gain))
            if acting < 0:
                value = add(value, load(correction.jumps, step * width + output))
                value = smaller(larger(value, load(tables.least, output)), load(tables.most, output))
                store(trajectory.outputs, (trajectory.outputs.shape[1] + step + 1) * width + output, value)
                value = times(value, is_tank)
            store(work.present, output, value)
        if acting < 0:
            break
        control = tables.controls[acting]
        work.states[control.switch], changed, left = control.state, True, left - hours
    for switch in each(0, len(work.states)):
        put(
            trajectory.states,
            (trajectory.states.shape[1] + step + 1) * len(work.states) + switch,
            item(work.states, switch),
        )
    return terms


@inlined
def take_up(tables: Tables, trajectory: Trajectory, work: Workspace, edge: int) -> None:
    """Go on from an edge of the tried trajectory."""
    for output in each(0, len(work.rates), VECTOR):
        at = (trajectory.outputs.shape[1] + edge) * len(work.rates) + output
        store(work.present, output, times(load(trajectory.outputs, at), load(tables.is_tank, output)))
    for switch in each(0, len(work.states)):
        work.states[switch] = trajectory.states[TRIED, edge, switch]
