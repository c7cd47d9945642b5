"""The meta-model as the kernels hold it.

The outputs at one instant are a sum over *factors*. A factor's entry is looked up by the state of its *axes*
(stations, switched links, full tanks), interpolated between speeds, and linear in the levels of a few tanks.
Levels can be axes too, and are then interpolated like speeds.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from optimizer.system.arrays import Floats, Ints, Singles

KEPT, TRIED = 0, 1
COST, PENALTY, PEAK = range(3)
Structs = NDArray[Any]


def _struct(integers: str, singles: str = "") -> np.dtype[Any]:
    fields = [(name, "i8") for name in integers.split()] + [(name, "f4") for name in singles.split()]
    return np.dtype(fields, align=True)


FACTOR = _struct("offset entry_size first_axis end_axis first_input end_input")
# An axis has the schedule's rows of a station, or a switch, or a tank; what it lacks is empty or -1.
AXIS = _struct("stride first_row end_row setting_row automatic tank knots", "lowest knots_per_unit")
CONTROL = _struct("automatic tank state within_step", "side level")  # the side is +1 above the level, -1 below
TERM = _struct("at output", "weight")  # an offset into the entries, and the output of `present` that it multiplies


class Tables(NamedTuple):
    entries: Singles  # [period, flat]: factor, state, (constant, slopes), output
    centre_states: Ints  # [period, factor]: the state whose entry is all zeros
    factors: Structs  # FACTOR
    inputs: Ints  # tank outputs
    axes: Structs  # AXIS
    controls: Structs  # CONTROL
    first_states: Ints  # [switch]
    step_period: Ints
    step_slot: Ints
    slot_step: Ints
    hours: Singles
    is_tank: Singles  # [output]
    least: Singles  # [output]: far below a tank, where its slopes could otherwise run away
    most: Singles  # as far above it, or the level at which its altitude valve shuts
    fault_output: int
    rows: int  # of the schedule, less those of start levels


class Correction(NamedTuple):
    """What EPANET showed the tables to lack, on one schedule."""

    residuals: Singles  # [step, output]
    replayed: Ints  # [step, switch]: the state of those that levels alone do not govern, or -1
    forbidden: Ints  # [step, factor]: a state in which EPANET found a fault, or -1
    needs_lookup: NDArray[np.bool_]  # [step]: False where the last step's terms hold unless a link has switched


class Goal(NamedTuple):
    start: Singles  # [output]
    start_row: int  # of the schedule, where start levels are searched
    searched: Singles  # [output]: 1 where the start level is searched, and the end range is relative to it
    low: Singles  # [step, output]
    high: Singles
    price: Singles
    end_low: Singles  # [output]
    end_high: Singles
    is_power: Singles
    peak_price: float
    peak_so_far: float


class Trajectory(NamedTuple):
    """The trajectory of the kept schedule and of the one being tried."""

    outputs: Singles  # [KEPT or TRIED, edge, output]: levels at the edge, the rest over the step before it
    states: Ints  # [.., edge, switch]
    sums: Floats  # [.., edge, (COST, PENALTY, PEAK)]


class Workspace(NamedTuple):
    present: Singles  # [output]: levels, and the other outputs' sums within a step; then a 1
    states: Ints  # [switch]
    terms: Structs  # TERM
    rates: Singles  # [output]
    fractions: Singles  # [axis]
    strides: Ints  # [axis]
    factor_states: Ints  # [step, factor]


class Prediction(NamedTuple):
    tables: Tables
    correction: Correction
    goal: Goal
    weights: Singles  # [(band, end), output]
    trajectory: Trajectory
    scratch: Workspace
