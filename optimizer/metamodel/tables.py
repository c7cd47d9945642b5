"""Pack the fitted periods into the arrays that the kernels read."""

import numpy as np

from optimizer.epanet.engine import Run
from optimizer.metamodel.axes import Axes
from optimizer.metamodel.factors import Factor
from optimizer.metamodel.fit import PeriodFit
from optimizer.metamodel.kernels.arrays import AXIS, FACTOR, Tables
from optimizer.problem.definition import Problem

_FAR = 10  # predicted levels are clipped at this many times a tank's range from its top


def pack_tables(problem: Problem, axes: Axes, factors: list[Factor], fits: list[PeriodFit], run: Run) -> Tables:
    """`fits` are those of the problem's periods. The automatic axes begin as they do in `run`."""
    layout = problem.layout
    rows: list[tuple[float, ...]] = []
    inputs: list[int] = []
    heads, offset = [], 0
    for factor in factors:
        first_row, first_input = len(rows), len(inputs)
        states = stride = factor.states(axes.sizes) * (factor.grid or 1) ** len(factor.tanks)
        for axis in factor.axes:
            stride //= axes.sizes[axis]
            if axis < axes.stations:
                station, count = layout.stations[axis], axes.knots[axis]
                low, high = station.limits.setting
                own = (station.rows.start, station.rows.stop, station.setting_row)
                rows.append((stride, *own, -1, -1, count, low, (count - 1) / (high - low or 1)))
            else:
                rows.append((stride, 0, 0, -1, axis - axes.stations, -1, 1, 0, 0))
        for tank in factor.tanks:
            if factor.grid:
                stride //= factor.grid
                low, high = axes.grid(2)[:, tank]
                rows.append((stride, 0, 0, -1, -1, tank, factor.grid, low, (factor.grid - 1) / (high - low)))
            else:
                inputs.append(tank)
        size = layout.outputs * (1 + len(inputs) - first_input)
        heads.append((offset, size, first_row, len(rows), first_input, len(inputs)))
        offset += states * size
    least, most = (np.full(layout.outputs, bound, np.float32) for bound in (-np.inf, np.inf))
    least[layout.tank_outputs], most[layout.tank_outputs] = (
        axes.tops - _FAR * layout.spans,
        axes.tops + _FAR * layout.spans,
    )
    most[axes.fillable] = axes.tops[axes.fillable]
    return Tables(
        entries=np.array([fit.entries for fit in fits]),
        centre_states=np.array([fit.centre_states for fit in fits]),
        factors=np.array(heads, FACTOR),
        inputs=np.array(inputs, np.int64),
        axes=np.array(rows, AXIS),
        controls=axes.controls(),
        first_states=axes.positions(run.results)[0, axes.stations :].copy(),
        step_period=problem.step_period,
        step_slot=problem.step_slot,
        slot_step=problem.slot_step,
        hours=problem.hours.astype(np.float32),
        is_tank=(np.arange(layout.outputs) < len(layout.tanks)).astype(np.float32),
        least=least,
        most=most,
        fault_output=layout.fault_output,
        rows=layout.rows,
    )
