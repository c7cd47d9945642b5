"""A problem's limits and prices, and EPANET's results, in terms of the meta-model's outputs."""

import numpy as np

from optimizer import tuning
from optimizer.epanet.engine import Run
from optimizer.metamodel.kernels.arrays import Goal
from optimizer.problem.definition import Problem
from optimizer.problem.verdict import band
from optimizer.system.arrays import Floats, Singles

_FAULT = 0.05  # the fault output is interpolated, so a little of one is a warning already
_LEAST_CAP_KW = 0.5  # the tables' noise must not pass for a breach of a cap of nothing
FAR = 1e30  # no limit


def build_goal(problem: Problem) -> Goal:
    layout = problem.layout
    tanks, shape = layout.tank_outputs, (problem.steps, layout.outputs)
    low, high, price = np.full(shape, -FAR), np.full(shape, FAR), np.zeros(shape)
    floors, ceiling = band(problem, 0.0)
    if problem.at_risk:
        ceiling = ceiling - tuning.TOP_CLEARANCE * layout.spans
    low[:, tanks] = layout.to_cylinder(
        np.maximum(np.maximum(floors, problem.kept_levels) + problem.margins[0], problem.anchored)
    )[1:]
    high[:, tanks] = layout.to_cylinder(np.minimum(ceiling - problem.margins[1], FAR))[1:]
    low[:, layout.gauge_outputs], high[:, layout.fault_output] = 0, _FAULT
    tariffs = layout.pump_sets[:, : layout.tariff_sets]
    price[:, layout.power_outputs][:, : layout.tariff_sets] = problem.rates.weight @ tariffs / tariffs.sum(axis=0)
    price[:, tanks] = -problem.level_worth
    for index, limits in enumerate(problem.volumes):
        price[:, layout.flow_outputs.start + index] = limits.weight
        for day in (day for day in limits.days if day.steps):
            last = day.steps[-1], layout.volume_outputs.start + index
            low[last], high[last] = max(day.least_m3, -FAR), min(day.most_m3, FAR)
    for group in (group for group in problem.groups if np.isfinite(group.max_kw).any()):
        caps = high[:, layout.power_output(group.pumps)]
        np.minimum(caps, np.maximum(group.max_kw[problem.step_slot], _LEAST_CAP_KW), out=caps)
    # The only way to check a rise that a hold forces may be to starve the tank upstream, which would be worse.
    high_weight = np.ones(layout.outputs)
    high_weight[tanks][problem.fed_by_hold.any(axis=0)] = tuning.HELD_TOP
    start, searched, end_low, end_high, peak_price, peak_so_far = np.zeros((6, layout.outputs))
    for meter in problem.meters:
        output = layout.power_output(meter.pumps)
        peak_price[output], peak_so_far[output] = meter.weight, meter.peak_kw
    end_low[:], end_high[:] = -FAR, FAR
    start[tanks], searched[tanks] = layout.to_cylinder(problem.levels), problem.searched_starts
    ends = layout.to_cylinder(np.clip(problem.end_range(problem.levels), -FAR, FAR))
    end_low[tanks], end_high[tanks] = ends - start[tanks] * searched[tanks]
    worth, (end_target, worth_below, worth_above) = problem.end_worth, np.zeros((3, layout.outputs))
    end_target[tanks], worth_below[tanks], worth_above[tanks] = worth.target, worth.below, worth.above
    return Goal(
        start=_singles(start),
        start_row=layout.rows,
        searched=_singles(searched),
        low=_singles(low),
        high=_singles(high),
        high_weight=_singles(high_weight),
        price=_singles(price * problem.hours[:, None]),
        end_low=_singles(end_low),
        end_high=_singles(end_high),
        end_target=_singles(end_target),
        worth_below=_singles(worth_below),
        worth_above=_singles(worth_above),
        peak_price=_singles(peak_price),
        peak_so_far=_singles(peak_so_far),
        has_peaks=bool(peak_price.any()),
        cost_share=1.0,
    )


def true_outputs(problem: Problem, run: Run) -> Singles:
    """[edge, output] as EPANET found them."""
    layout, results, hours = problem.layout, run.results, problem.hours[:, None]
    outputs = np.zeros((problem.steps + 1, layout.outputs), np.float32)
    outputs[:, layout.tank_outputs] = layout.to_cylinder(results.levels)
    for index, limits in enumerate(problem.volumes):
        for day in limits.days:
            outputs[1:, layout.volume_outputs.start + index][day.steps] = np.cumsum(run.m3[day.steps, index])
    outputs[1:, layout.flow_outputs] = run.m3 / hours
    outputs[1:, layout.power_outputs] = run.kwh @ layout.pump_sets / hours
    outputs[1:, layout.gauge_outputs] = layout.gauge_values(results.margins)
    outputs[1:, layout.fault_output] = results.dry.sum(axis=1) + (results.unbalanced > 0)
    outputs[1 + run.steps :, layout.fault_output] = 1
    return outputs


def measure_outputs(goal: Goal, outputs: Singles) -> tuple[float, Floats]:
    """The cost of a trajectory, and how far it breaks each output's band and then each output's end range."""
    values, end = outputs[1:], outputs[-1] - outputs[0] * goal.searched
    in_band = np.maximum(np.maximum(goal.low - values, (values - goal.high) * goal.high_weight), 0).sum(axis=0)
    at_end = np.maximum(np.maximum(goal.end_low - end, end - goal.end_high), 0)
    cost = float((values * goal.price).sum(dtype=float))
    short = goal.end_target - outputs[-1]
    cost += float(np.maximum(short * goal.worth_below, short * goal.worth_above).sum())
    if goal.has_peaks:
        cost += float(np.maximum(values.max(axis=0) - goal.peak_so_far, 0) @ goal.peak_price)
    return cost, np.concatenate([in_band, at_end], dtype=float)


def _singles(array: Floats) -> Singles:
    return np.ascontiguousarray(array, np.float32)
