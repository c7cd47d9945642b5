"""Partition crossover (Tinós, Whitley and Chicano 2015), on schedules that EPANET has run.

Where two schedules differ in parts of the network that reach no tank or gauge in common, EPANET's own results tell
which does better in each part. The child takes each part from that parent.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from optimizer.problem.definition import Problem
from optimizer.problem.verdict import count_starts, end_charges
from optimizer.search.checking import CheckedSchedule
from optimizer.system.arrays import Flags, Floats, Singles


def recombine(
    problem: Problem, reached: Flags, penalties: Floats, best: CheckedSchedule, others: Sequence[CheckedSchedule]
) -> Singles:
    """`reached[station, output]` says what each station moves."""
    layout, reached = problem.layout, reached.copy()
    reached[:, layout.tank_outputs.stop : layout.gauge_outputs.start] = False  # a bill or a cap would join everything
    rows = [[*station.rows, *[station.setting_row] * station.limits.variable] for station in layout.stations]
    child, (costs, breaches, water) = best.schedule.copy(), _accounts(problem, penalties, best)
    for other in others:
        if other.run.results.unbalanced.any() or other.shortfalls.starts > best.shortfalls.starts:
            continue
        differing = np.flatnonzero([not np.array_equal(child[own], other.schedule[own]) for own in rows])
        moved = reached[differing].astype(np.float32)
        count, parts = connected_components(moved @ moved.T, directed=False)
        other_costs, other_breaches, other_water = _accounts(problem, penalties, other)
        for part in range(count):
            stations = differing[parts == part]
            outputs = reached[stations].any(axis=0)
            touched = np.asarray(reached[:, outputs].any(axis=1))
            touched[stations] = True
            mine, theirs = (
                (bool(b[outputs].any() or np.isinf(c[touched]).any()), c[touched].sum() + (b + w)[outputs].sum())
                for c, b, w in ((costs, breaches, water), (other_costs, other_breaches, other_water))
            )
            if theirs < mine:
                taken = [row for station in stations for row in rows[station]]
                taken += (layout.rows + np.flatnonzero(outputs[: len(child) - layout.rows])).tolist()
                child[taken] = other.schedule[taken]
                costs[touched], breaches[outputs] = other_costs[touched], other_breaches[outputs]
                water[outputs] = other_water[outputs]
    return child


def _accounts(problem: Problem, penalties: Floats, checked: CheckedSchedule) -> tuple[Floats, Floats, Floats]:
    """[station]: its cost, or infinity if a pump runs dry. [output]: its penalty, and its end level's charge."""
    layout, run = problem.layout, checked.run
    by_pump = dict(zip(problem.system.network.pumps, (run.kwh * problem.rates.weight).sum(axis=0), strict=True))
    by_link = np.where(run.results.dry.any(axis=0), np.inf, [by_pump.get(name, 0.0) for name in layout.links])
    by_link += count_starts(problem, run) * problem.start_weights
    water = np.zeros(layout.outputs)
    water[layout.tank_outputs] = end_charges(problem, run)
    costs = np.add.reduceat(by_link, [station.rows.start for station in layout.stations])
    return costs, (checked.breaches * penalties)[:-1].reshape(2, -1).sum(axis=0), water
