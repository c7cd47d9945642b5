"""Improve one schedule by simulated annealing. Begun cold, this is the hill climber."""

import math
from typing import NamedTuple

import numpy as np

from optimizer.metamodel.kernels.arrays import KEPT, TRIED, Goal, Prediction
from optimizer.metamodel.kernels.predict import keep, predict
from optimizer.metamodel.kernels.vectors import each, item, put
from optimizer.problem.switching import SwitchRules, count_breaches, overfills_a_group
from optimizer.runtime.compiling import inlined, internal, kernel
from optimizer.search.kernels.moves import COUNT, FIRST, LAST, ROWS, Draft, MoveHints, mend, mutate, restore
from optimizer.search.kernels.random_numbers import RandomState, uniform
from optimizer.system.arrays import Floats, Ints, Singles

_IDLE_DRAWS = 20  # for each evaluation: a schedule with little freedom must not spin for ever
_AIM_AGAIN = 8  # the broken limits are looked for again after about this many moves


class Climber(NamedTuple):
    """The terms of one climb, and its buffers."""

    rules: SwitchRules
    ceiling: SwitchRules  # with the extra starts that may be spent on supply
    hints: MoveHints
    tolls: Floats  # [link, slot]: what being on adds to the score, for departing from what was announced
    anchor: Singles  # the schedule that the climb begins from
    stiffness: float  # the price of leaving the anchor, in slot costs for each slot
    start_price: float  # of each start beyond the limit
    may_add_starts: bool
    aim: float  # the share of moves that is aimed, while a limit is broken
    wear: Floats  # [link]: the price of any start
    cooling: float  # the last temperature, as a share of the first
    kept: Singles
    trial: Singles
    start_prices: Floats  # [KEPT or TRIED, row]
    changes: Ints
    starts: Floats
    rng: RandomState


@kernel
def anneal(prediction: Prediction, climber: Climber, evaluations: int, heat: float, best: Singles) -> int:
    """Leave in `best` the best schedule met on the way from the anchor. Returns the evaluations made.

    A move that costs `heat` times its own size is taken once in e times at first, and ever less often.
    """
    rng, changes, tables, trajectory = climber.rng, climber.changes, prediction.tables, prediction.trajectory
    draft = Draft(climber.trial, changes, climber.rules.held, climber.rules.repeats, rng)
    # The first turn takes the whole anchor as its move, and is accepted at any score.
    score, made, size, above_best = np.inf, 0, 0.0, 0.0
    cooling = climber.cooling ** (1 / max(evaluations, 1))
    output, step, need, stale = -1, 0, 0.0, True
    for _ in range(evaluations * _IDLE_DRAWS):
        added = _price_move(climber) if changes[COUNT] else np.inf
        accepted = False
        if not made or added < climber.start_price * (climber.may_add_starts + 0.5):
            bound = score - added - heat * size * math.log(1 - uniform(rng)) if made else np.inf
            tried = predict(prediction, climber.trial, changes[FIRST], changes[LAST], bound)
            accepted = tried <= bound
            if accepted:
                keep(trajectory, tables.slot_step[changes[FIRST]])
                rise = tried + added - score if made else 0.0
                if above_best <= 0 < rise:
                    _copy(climber.kept, best)
                above_best, score, stale = max(above_best + rise, 0.0), tried, stale or made % _AIM_AGAIN == 0
            made, heat = made + 1, heat * cooling
        _settle(climber, accepted)
        if made >= evaluations:
            break
        aimed = uniform(rng) < climber.aim
        if aimed and (stale or (output >= 0 and uniform(rng) * _AIM_AGAIN < 1)):
            output, step, need = _find_breach(prediction.goal, trajectory.outputs, rng)
            stale = False
        size = mend(draft, climber.hints, output, tables.step_slot[step], need) if aimed and output >= 0 else 0.0
        if not size and climber.stiffness > 0 and uniform(rng) < climber.hints.odds.restore:
            size = restore(draft, climber.hints, climber.anchor)
        size = size or mutate(draft, climber.hints)
    if above_best <= 0:
        _copy(climber.kept, best)
    return made


@inlined
def _price_move(climber: Climber) -> float:
    """What the move adds in starts, tolls and distance from the anchor. It is infinite if the move is not allowed."""
    added, rules, changes = 0.0, climber.rules, climber.changes
    for position in each(0, changes[COUNT]):
        row = changes[ROWS + position]
        is_link, row_cost = row < len(rules.max_starts), climber.hints.row_costs[row]
        if is_link:
            short, extra, starts = count_breaches(rules, row, climber.trial[row], climber.starts)
            if short:
                return np.inf
            ceiling = climber.ceiling
            if extra and count_breaches(ceiling, row, climber.trial[row], climber.starts)[1] > ceiling.unavoidable[row]:
                return np.inf
            climber.start_prices[TRIED, row] = extra * climber.start_price + starts * climber.wear[row]
            added += climber.start_prices[TRIED, row] - climber.start_prices[KEPT, row]
        if climber.stiffness > 0 or len(climber.tolls) or len(rules.members):
            for slot in each(changes[FIRST], changes[LAST] + 1):
                at = row * climber.trial.shape[1] + slot
                new, old, anchor = item(climber.trial, at), item(climber.kept, at), item(climber.anchor, at)
                if new != old:
                    added += (abs(new - anchor) - abs(old - anchor)) * climber.stiffness * row_cost
                    if row < len(climber.tolls):
                        added += (new - old) * item(climber.tolls, at)
                    if is_link and new > old and overfills_a_group(rules, climber.trial, row, slot):
                        return np.inf
    return added


@inlined
def _settle(climber: Climber, accepted: bool) -> None:
    """Keep the move, or take it back."""
    changes, slots = climber.changes, climber.trial.shape[1]
    source, target = (climber.trial, climber.kept) if accepted else (climber.kept, climber.trial)
    for position in each(0, changes[COUNT]):
        row = changes[ROWS + position]
        for at in each(row * slots + changes[FIRST], row * slots + changes[LAST] + 1):
            put(target, at, item(source, at))
        if accepted:
            climber.start_prices[KEPT, row] = climber.start_prices[TRIED, row]
    changes[FIRST], changes[LAST], changes[COUNT] = slots, -1, 0


@inlined
def _find_breach(goal: Goal, outputs: Singles, rng: RandomState) -> tuple[int, int, float]:
    """A limit that the kept schedule breaks: the output, the step, and how much it must rise. No output is -1."""
    steps, width = goal.low.shape
    offset = int(uniform(rng) * width)
    for turn in each(0, width):
        output = (turn + offset) % width
        end = outputs[KEPT, steps, output] - outputs[KEPT, 0, output] * goal.searched[output]
        worst, when = max(goal.end_low[output] - end, 0) - max(end - goal.end_high[output], 0), steps - 1
        for step in each(0, steps):
            at = step * width + output
            value, low, high = item(outputs, at + width), item(goal.low, at), item(goal.high, at)
            if value < low or value > high:
                need = low - value if value < low else high - value
                if abs(need) * uniform(rng) > abs(worst) / 2:
                    worst, when = need, step
        if worst != 0:
            return output, when, float(worst)
    return -1, 0, 0.0


@internal
def _copy(source: Singles, target: Singles) -> None:
    for at in range(source.size):
        put(target, at, item(source, at))
