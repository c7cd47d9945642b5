"""Estimate what the daily target costs, by the planner's linear programme with perfect foresight."""

from dataclasses import replace

from optimizer.epanet.engine import Engine
from optimizer.metamodel.model import MetaModel
from optimizer.problem.definition import Problem
from optimizer.problem.layout import Layout
from optimizer.runtime.threads import Workers
from optimizer.search.anchors import anchors_for
from optimizer.search.outlook import least_cost
from optimizer.system.clock import DAY
from optimizer.system.situation import Situation
from optimizer.system.water_system import System

_MOST_SECONDS = 20.0  # for each programme


def daily_target_cost(system: System, situation: Situation, days: int) -> float | None:
    """What `refill = "daily"` adds to the objective over so many days. None if a programme takes too long."""
    layout = Layout(replace(system, refill="daily"))
    first = [anchor for anchor in anchors_for(layout.system, situation, {}) if anchor.moment <= situation.now + DAY]
    daily = [replace(anchor, moment=anchor.moment + day * DAY) for day in range(days) for anchor in first]
    free, anchored = (Problem(layout, situation, horizon=days * DAY, anchors=anchors) for anchors in ((), daily))
    anchored.reserve = free.reserve
    one_day, model = Problem(layout, situation), MetaModel(layout, Workers(1))
    own_controls = Engine(layout.system, layout.links, own_controls=True)
    coarse = model.coarse(one_day, lambda: own_controls.run(one_day, None), lambda: False)
    prober_at = model.prober_at(coarse.axes, free, lambda: False)
    with_target, without = (least_cost(problem, coarse, prober_at, _MOST_SECONDS) for problem in (anchored, free))
    return None if with_target is None or without is None else max(with_target - without, 0.0)
