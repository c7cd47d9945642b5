"""The levels that keep a rolling series of plans from drifting.

Water held high costs more to pump, so a plan that is made anew each hour would always put refilling off. Two things
prevent that. Each plan ends near a reference daily cycle, and both pass each tank's own end level once a day.
"""

import numpy as np

from optimizer.epanet.engine import Run
from optimizer.epanet.horizon import slot_start
from optimizer.problem.definition import Problem
from optimizer.search.elite import Elite
from optimizer.system.clock import HOUR
from optimizer.system.situation import Situation
from optimizer.system.water_system import System

_END_SLACK, _ANCHOR_SLACK = 0.04, 0.01  # shares of a tank's band
_TOO_LATE = 8 * HOUR  # so near an anchor, what a disturbance has cost is not made up at any price


def daily_anchors(system: System, situation: Situation) -> dict[str, float]:
    """For the hour at which the model starts: each tank's `end` level, which for "start" is its initial one."""
    anchors = {}
    for name, tank in system.tanks.items():
        if tank.end != "free":
            level = tank.initial if tank.end == "start" else tank.end
            slack = _ANCHOR_SLACK * (tank.max - tank.min) + (tank.end_tolerance or 0.0)
            anchors[name] = min(level, _highest(system, situation, name) - 2 * slack) - slack
    return anchors


def within_reach(anchors: dict[str, float], situation: Situation, last: Problem, run: Run) -> dict[str, float]:
    """Shortly before their hour, anchors ask for no more than the last plan would now deliver."""
    coming = [edge for edge in last.anchor_edges if 0 < last.edges[edge] - situation.now <= _TOO_LATE]
    reached = dict(anchors)
    for name, levels in zip(last.system.tanks, run.results.levels.T, strict=True):
        if coming and name in anchors and name in situation.levels:
            behind = np.interp(situation.now, last.edges, levels) - situation.levels[name]
            reached[name] = min(anchors[name], float(levels[coming[0]] - behind))
    return reached


def end_targets(system: System, situation: Situation, elite: Elite) -> dict[str, float]:
    end = slot_start(system, situation.now) + system.horizon
    return {
        name: min(elite.reference_level(name, end), _highest(system, situation, name))
        - (0.0 if tank.end_tolerance else _END_SLACK * (tank.max - tank.min))
        for name, tank in system.tanks.items()
    }


def _highest(system: System, situation: Situation, name: str) -> float:
    tank = system.tanks[name]
    return tank.max - min(situation.margins.get(name, 0.0), (tank.max - tank.min) / 3)
