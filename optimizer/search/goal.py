"""A problem's limits and prices as outputs, and what the moves should know of the network."""

import numpy as np

from optimizer.epanet.engine import Run
from optimizer.metamodel.kernels.arrays import Goal
from optimizer.problem.definition import Problem
from optimizer.problem.verdict import band
from optimizer.search.kernels.moves import MoveHints
from optimizer.system.arrays import Floats, Singles
from optimizer.system.clock import HOUR

_FAULT = 0.05  # the fault output is interpolated, so a little of one is a warning already
_FAR = 1e30


def build_goal(problem: Problem) -> Goal:
    layout = problem.layout
    tanks, outputs = layout.tank_outputs, layout.outputs
    low, high = np.full((problem.steps, outputs), -_FAR), np.full((problem.steps, outputs), _FAR)
    floors, ceiling = band(problem, 0.0)
    low[:, tanks] = layout.to_cylinder(np.maximum(floors + problem.margins[0], problem.anchored))[1:]
    high[:, tanks] = layout.to_cylinder(np.minimum(ceiling - problem.margins[1], _FAR))[1:]
    low[:, layout.gauge_outputs], high[:, layout.fault_output] = 0, _FAULT
    price = np.zeros((problem.steps, outputs))
    price[:, layout.power_outputs] = problem.rates.weight @ layout.on_tariff / layout.on_tariff.sum(axis=0)
    start, searched, end_low, end_high, is_power = np.zeros((5, outputs))
    end_low[:], end_high[:], is_power[layout.power_outputs] = -_FAR, _FAR, 1
    start[tanks], searched[tanks] = layout.to_cylinder(problem.levels), problem.searched_starts
    ends = layout.to_cylinder(np.clip(problem.end_range(problem.levels), -_FAR, _FAR))
    end_low[tanks], end_high[tanks] = ends - start[tanks] * searched[tanks]
    return Goal(
        start=_singles(start),
        start_row=layout.rows,
        searched=_singles(searched),
        low=_singles(low),
        high=_singles(high),
        price=_singles(price * problem.hours[:, None]),
        end_low=_singles(end_low),
        end_high=_singles(end_high),
        is_power=_singles(is_power),
        peak_price=float(problem.rates.peak_weight),
        peak_so_far=float(problem.situation.peak_kw),
    )


def true_outputs(problem: Problem, run: Run) -> Singles:
    """[edge, output] as EPANET found them."""
    layout, results = problem.layout, run.results
    outputs = np.zeros((problem.steps + 1, layout.outputs), np.float32)
    outputs[:, layout.tank_outputs] = layout.to_cylinder(results.levels)
    outputs[1:, layout.power_outputs] = run.kwh @ layout.on_tariff / problem.hours[:, None]
    outputs[1:, layout.gauge_outputs] = layout.gauge_values(results.margins)
    outputs[1:, layout.fault_output] = results.dry.sum(axis=1) + (results.unbalanced > 0)
    outputs[1 + run.steps :, layout.fault_output] = 1
    return outputs


def measure_outputs(goal: Goal, outputs: Singles) -> tuple[float, Floats]:
    """The cost of a trajectory, and how far it breaks each output's band and then each output's end range."""
    values, end = outputs[1:], outputs[-1] - outputs[0] * goal.searched
    peak = max(float((values @ goal.is_power).max()) - goal.peak_so_far, 0.0)
    in_band = np.maximum(np.maximum(goal.low - values, values - goal.high), 0).sum(axis=0)
    at_end = np.maximum(np.maximum(goal.end_low - end, end - goal.end_high), 0)
    cost = float((values * goal.price).sum(dtype=float)) + goal.peak_price * peak
    return cost, np.concatenate([in_band, at_end], dtype=float)


def build_hints(problem: Problem, effects: Floats) -> MoveHints:
    """`effects[station, output]` is what one more pump does."""
    layout, links = problem.layout, len(problem.layout.links)
    hours, tanks = problem.system.slot / HOUR, layout.tank_outputs
    of_link = [(index, station) for index, station in enumerate(layout.stations) for _ in station.rows]
    influence = effects[[index for index, _ in of_link]].T.copy()
    influence[tanks] *= hours
    influence[layout.fault_output] = 1
    power = np.abs(influence[layout.power_outputs].sum(axis=0))
    slot_costs = np.maximum(power, 0.02 * power.max() or 1.0) * hours * (np.abs(problem.rates.weight).mean() or 1.0)

    volumes = influence[tanks] * np.array([tank.m3_per_level for tank in layout.tanks])[:, None]
    moved = volumes if layout.tanks else influence[layout.gauge_outputs]
    products = moved.T @ moved
    squares = np.maximum(np.diag(products), 1e-12)
    kin = (np.abs(products) / np.sqrt(np.outer(squares, squares)) + 0.2 / links**2) * (1 - np.eye(links)) + 1e-9
    exchange = np.where(products < 0, -1, 1) * np.clip(np.abs(products) / squares, 0.3, 3)
    np.fill_diagonal(exchange, 1)

    rows = layout.rows + (len(layout.tanks) if problem.searched_starts.any() else 0)
    ranges, row_costs = np.zeros((rows, 2), np.float32), np.zeros(rows)
    row_costs[:links] = slot_costs
    for station in layout.stations:
        if station.setting_row >= 0:
            ranges[station.setting_row] = low, high = station.limits.setting
            row_costs[station.setting_row] = slot_costs[station.rows[0]] / (high - low)
    if rows > layout.rows:
        goal = build_goal(problem)
        ranges[layout.rows :, 0] = goal.low[-1, tanks]
        ranges[layout.rows :, 1] = np.minimum(goal.high[-1, tanks], [tank.top for tank in layout.tanks])
        row_costs[layout.rows :] = slot_costs.mean() / layout.spans
    return MoveHints(
        stations=np.array([(s.rows.start, s.rows.stop, s.setting_row) for _, s in of_link], np.int64),
        ranges=ranges,
        chances=_cumulative(np.sqrt(slot_costs) + np.sqrt(slot_costs).mean() / 2),
        kin=_cumulative(kin),
        exchange=exchange,
        influence=influence,
        movers=_cumulative(np.abs(influence) + 1e-12),
        row_costs=row_costs,
        start_rows=layout.rows + np.flatnonzero(problem.searched_starts),
        tanks=len(layout.tanks),
        fault_output=layout.fault_output,
    )


def first_penalties(problem: Problem, hints: MoveHints) -> Floats:
    """For a unit of each breach of `measure_outputs`: about what it costs to mend, with the link that does most."""
    layout = problem.layout
    moved = np.abs(hints.influence)
    strongest = np.maximum(moved.max(axis=1), 1e-6)
    strongest[layout.tank_outputs] = np.maximum(strongest[layout.tank_outputs], 1e-3 * layout.spans)
    end = 5 * hints.row_costs[moved.argmax(axis=1)] / strongest
    in_band = 4 * end
    in_band[layout.tank_outputs] = end[layout.tank_outputs] * problem.hours.mean() * 2
    in_band[layout.fault_output] = 2 * hints.row_costs[: len(layout.links)].max()
    return np.concatenate([in_band, end])


def _singles(array: Floats) -> Singles:
    return np.ascontiguousarray(array, np.float32)


def _cumulative(chances: Floats) -> Floats:
    return np.ascontiguousarray(np.cumsum(chances, axis=-1) / chances.sum(axis=-1, keepdims=True))
