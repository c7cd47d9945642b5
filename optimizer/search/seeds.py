"""Schedules to start from that an engineer would think of (Luna et al. 2019)."""

import numpy as np

from optimizer.arrays import Singles
from optimizer.problem import Problem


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
