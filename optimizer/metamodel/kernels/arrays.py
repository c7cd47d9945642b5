"""The meta-model as the kernels hold it.

The outputs at one instant are a sum over *factors*. A factor's entry is looked up by the state of its *axes*
(stations and controlled links), interpolated between speeds, and linear in the levels of a few tanks.
Levels can be axes too, and are then interpolated like speeds.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from optimizer.system.arrays import Floats, Ints, Singles

KEPT, TRIED = 0, 1  # the two sides of a trajectory: the schedule last accepted, and the one being evaluated
COST, PENALTY = range(2)
Structs = NDArray[Any]


def _struct(integers: str, singles: str = "") -> np.dtype[Any]:
    fields = [(name, "i8") for name in integers.split()] + [(name, "f4") for name in singles.split()]
    return np.dtype(fields, align=True)


# A factor says where its entries lie in a period's row, and which of `Tables.axes` and `Tables.inputs` are its own.
FACTOR = _struct("offset entry_size first_axis end_axis first_input end_input")
# An axis reads a station's rows of the schedule, an automatic axis's position, or a tank's level. The fields for the
# other two are empty or -1.
AXIS = _struct("stride first_row end_row setting_row automatic tank knots", "lowest knots_per_unit")
# A control moves an automatic axis to `state` when a tank is above a level (side +1) or below it (side -1).
CONTROL = _struct("automatic tank state", "side level")
# A term is the row of entries at offset `at`, times one output of `Workspace.present`, times a weight.
TERM = _struct("at output", "weight")


class Tables(NamedTuple):
    """The fitted tables for one problem's horizon, with what is needed to look them up."""

    entries: Singles  # [period, flat]: factor, state, (constant, slopes), output
    centre_states: Ints  # [period, factor]: the state at the centre of the fit, whose entry is zero and is skipped
    factors: Structs  # FACTOR
    inputs: Ints  # for each factor in turn, the tanks in whose levels it is linear
    axes: Structs  # AXIS
    controls: Structs  # CONTROL
    fillable: Ints  # the tanks that may fill
    spills: Singles  # [period, fillable, output]: what each unit of rise that a full tank refuses does instead
    first_states: Ints  # [automatic axis]: its position at the start
    step_period: Ints
    step_slot: Ints
    slot_step: Ints
    hours: Singles  # [step]: its length
    adds_up: Singles  # [output]: 1 for a level or a day's volume, which add up over time; the rest are averaged
    carried: Singles  # [edge, output]: the same, but 0 where a volume begins a new day
    least: Singles  # [output]: levels are clipped far below a tank's bottom, since the slopes could run away
    most: Singles  # [output]: they are clipped as far above its top, or at the top if the tank may fill
    fault_output: int
    rows: int  # how many rows the schedule has, not counting those of start levels


class Correction(NamedTuple):
    """What a run of EPANET showed the tables to lack, on one schedule."""

    residuals: Singles  # [step, output]: what to add at the end of each step to agree with EPANET
    replayed: Ints  # [step, automatic axis]: its position in that run, or -1 if levels alone govern it
    forbidden: Ints  # [step, factor]: a state in which EPANET found a fault, or -1
    needs_lookup: NDArray[np.bool_]  # [step]: False where the last step's terms hold, unless an axis has moved


class Goal(NamedTuple):
    """A problem's limits and prices, in terms of the outputs."""

    start: Singles  # [output]: the start levels
    start_row: int  # the schedule's first row of start levels, if they are searched
    searched: Singles  # [output]: 1 where the start level is searched, and the end range is relative to it
    low: Singles  # [step, output]
    high: Singles
    high_weight: Singles  # [output]: a unit above `high` counts as so many below `low`
    price: Singles
    end_low: Singles  # [output]
    end_high: Singles
    end_target: Singles  # [output]: the end level against which the water left is valued
    worth_below: Singles  # [output]: of each unit of end level up to the target
    worth_above: Singles  # and beyond it
    peak_price: Singles  # [output]: for each kW by which its highest value passes the peak so far
    peak_so_far: Singles
    has_peaks: bool
    cost_share: float  # the share of the cost that these tables' pumps account for


class Trajectory(NamedTuple):
    """The trajectory of the kept schedule and of the one being tried."""

    outputs: Singles  # [KEPT or TRIED, edge, output]: levels at the edge, the rest over the step before it
    states: Ints  # [KEPT or TRIED, edge, automatic axis]
    sums: Floats  # [KEPT or TRIED, edge, (COST, PENALTY)]: the totals up to that edge


class Workspace(NamedTuple):
    """The buffers in which one thread computes a step."""

    present: Singles  # [output]: levels, and the other outputs' sums within a step; then a 1
    states: Ints  # [automatic axis]: its present position
    terms: Structs  # TERM
    rates: Singles  # [output]: the sum of the terms
    refused: Singles  # [(in all, still to share out), fillable]: the rise that each full tank refuses
    fractions: Singles  # [axis]
    strides: Ints  # [axis]
    factor_states: Ints  # [step, factor]: the state that was last looked up


class Prediction(NamedTuple):
    """All that the kernels need to score schedules. Each thread has its own."""

    tables: Tables
    correction: Correction
    goal: Goal
    weights: Singles  # [(band, end), output]: the penalty for each unit by which a limit is broken
    forced: Singles  # [edge, output]: the values from which each step begins; usually empty, and steps follow on
    trajectory: Trajectory
    scratch: Workspace
