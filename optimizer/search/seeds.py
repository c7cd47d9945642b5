"""Schedules to start from that an engineer would think of (Luna et al. 2019)."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from optimizer.epanet.engine import Run
from optimizer.metamodel.kernels.arrays import Goal
from optimizer.problem.definition import Problem
from optimizer.system.arrays import Floats, Singles

_SLIGHT = 0.02  # of the largest effect on a tank; leaving such out keeps the programme sparse
_MOST_ITERATIONS = 20_000


def tariff_driven(problem: Problem, level_driven: Singles) -> Singles:
    """Each station pumps for as long as under level control, but in its cheapest slots."""
    layout, pumps = problem.layout, list(problem.system.network.pumps)
    schedule = level_driven.copy()
    for station in layout.stations:
        if (name := layout.links[station.rows[0]]) in pumps:
            prices = problem.rates.weight[problem.slot_step[:-1], pumps.index(name)]
            running = level_driven[station.rows].sum(axis=0)
            cheapest = np.lexsort((-running, prices))
            # One pump runs in more slots than the next, since each adds less flow than the one before.
            shares = np.arange(len(station.rows), 0, -1.0)
            for row, slots in zip(station.rows, running.sum() * shares / shares.sum(), strict=True):
                schedule[row] = 0
                schedule[row, cheapest[: round(slots)]] = 1
    return schedule


def relaxed(
    problem: Problem, effects: Floats, goal: Goal, schedule: Singles, run: Run, seconds: float
) -> list[Singles]:
    """The optimum, rounded, of a linear model around the run of `schedule` in which pumps may run by fractions.

    `effects[station, output]` is what one more pump does. There is none if HiGHS finds no optimum in time.
    """
    layout, slots, edges = problem.layout, problem.slots, problem.slot_step
    if not layout.tanks:
        return []
    tanks, cells = layout.tank_outputs, len(layout.tanks) * slots
    counts = np.array([schedule[station.rows].sum(axis=0) for station in layout.stations], float)
    levels = layout.to_cylinder(run.results.levels[edges])
    prices = effects @ np.add.reduceat(goal.price, edges[:-1]).T  # [station, slot]
    low, high = goal.low[edges[1:] - 1, tanks].astype(float), goal.high[edges[1:] - 1, tanks].astype(float)
    high = np.minimum(high, [tank.top for tank in layout.tanks])
    low[-1] = np.where(goal.searched[tanks], levels[0], np.maximum(low[-1], goal.end_low[tanks]))
    # The unknowns are the counts, each tank's level within its band, and how far it lies above and below that.
    inflows = effects[:, tanks] * (np.abs(effects[:, tanks]) > _SLIGHT * np.abs(effects[:, tanks]).max(axis=0))
    gains = sparse.kron(sparse.csr_array(inflows.T), sparse.diags(np.add.reduceat(problem.hours, edges[:-1])))
    rises = sparse.kron(sparse.eye(len(layout.tanks)), sparse.eye(slots) - sparse.eye(slots, k=-1))
    unpumped = np.diff(levels[1:], axis=0, prepend=0).T.ravel() - gains @ counts.ravel()
    outside = np.repeat(10 * np.abs(prices).max() / np.maximum(np.abs(effects[:, tanks]).max(axis=0), 1e-6), slots)
    most = np.repeat([len(station.rows) for station in layout.stations], slots)
    lowest = np.concatenate([most * 0, np.minimum(low, high).T.ravel(), np.zeros(2 * cells)])
    highest = np.concatenate([most, high.T.ravel(), np.full(2 * cells, np.inf)])
    solution = linprog(
        np.concatenate([prices.ravel(), np.zeros(cells), outside, outside]),
        A_eq=sparse.hstack([-gains, rises, rises, -rises]),
        b_eq=unpumped,
        bounds=np.column_stack([lowest, highest]),
        options={"maxiter": _MOST_ITERATIONS, "time_limit": seconds},
    )
    if not solution.success:
        return []
    whole = np.diff(np.floor(solution.x[: counts.size].reshape(counts.shape).cumsum(axis=1) + 0.5), prepend=0)
    rounded = schedule.copy()
    for station, running in zip(layout.stations, whole, strict=True):
        rounded[station.rows] = running > np.arange(len(station.rows))[:, None]
    return [rounded]
