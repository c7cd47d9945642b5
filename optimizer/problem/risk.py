"""Which tanks a run takes below their floors, so that filling must come before saving."""

from itertools import compress

import numpy as np

from optimizer.epanet.engine import Run
from optimizer.problem.definition import Problem
from optimizer.problem.verdict import band

_NEGLIGIBLE = 0.01  # of a tank's range, but at most half of the way from its floor to its bottom


def tanks_at_risk(problem: Problem, run: Run) -> tuple[str, ...]:
    """A tank that begins below its floor is not at risk, if it falls no further and is back above it in time.

    Nor is one that is shut off for cleaning, which no pumping could fill.
    """
    floors, levels, layout = band(problem, 0.0)[0], run.results.levels, problem.layout
    bottoms = np.array([tank.bottom for tank in layout.tanks])
    negligible = np.minimum(_NEGLIGIBLE * layout.spans, (floors - bottoms) / 2)
    below = levels < floors - negligible
    from_the_start = np.logical_and.accumulate(below & (levels >= levels[0] - negligible))
    recovering = from_the_start & ~from_the_start[-1]
    at_risk = (below & ~recovering).any(axis=0)
    shut_off = {one.tank for one in problem.situation.isolations if one.begin <= problem.situation.now < one.end}
    return tuple(name for name in compress(problem.system.tanks, at_risk) if name not in shut_off)
