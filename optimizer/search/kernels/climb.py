# mypy: disable-error-code="misc, untyped-decorator"
"""Improve one schedule: a short annealing of random and aimed changes, and Hooke and Jeeves on its switch times.

Schedules are scored through `evaluate` and `accept` alone. With a `Prediction` all of this runs compiled; with
any other `Evaluator` the same code runs as Python.
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np
from numba.extending import overload

from optimizer.metamodel.kernels.arrays import KEPT, TRIED, Goal, Prediction, Trajectory
from optimizer.metamodel.kernels.predict import keep, predict
from optimizer.problem.switching import SwitchRules, count_breaches
from optimizer.runtime.compiling import OPTIONS, either, kernel
from optimizer.search.kernels.moves import COUNT, FIRST, LAST, ROWS, Draft, MoveHints, draft_of, mend, mutate, write
from optimizer.search.kernels.pattern_search import POINT, hooke_jeeves
from optimizer.search.kernels.random_numbers import RandomState, uniform
from optimizer.system.arrays import Floats, Ints, Singles

_COOLING = 0.02  # the last temperature, as a share of the first
_WEAR = 0.01  # of a start, in slot costs: just enough that none is made for nothing
_IDLE_DRAWS = 20  # for each evaluation: a schedule with little freedom must not spin for ever


class Evaluator(Protocol):
    @property
    def goal(self) -> Goal: ...

    @property
    def trajectory(self) -> Trajectory: ...

    def evaluate(self, schedule: Singles) -> float:
        """Play a schedule into the TRIED side of `trajectory`, and return its score."""


class Climber(NamedTuple):
    rules: SwitchRules
    hints: MoveHints
    step_slot: Ints
    anchor: Singles
    stiffness: float  # the price of leaving the anchor, in slot costs for each slot
    start_price: float  # of each start beyond the limit
    may_add_starts: bool
    aim: float  # the share of changes that is aimed, while a limit is broken
    kept: Singles
    trial: Singles
    row_prices: Floats  # [KEPT or TRIED, row]
    changes: Ints
    starts: Floats
    rng: RandomState


def evaluate(model: Any, schedule: Singles, first: int, last: int, bound: float) -> float:
    return float(model.evaluate(schedule))


def accept(model: Any, first: int) -> None:
    model.trajectory.outputs[KEPT] = model.trajectory.outputs[TRIED]


@overload(evaluate, jit_options=OPTIONS)
def _evaluate(model, schedule, first, last, bound):  # type: ignore[no-untyped-def]
    return lambda model, schedule, first, last, bound: predict(model, schedule, first, last, bound)


@overload(accept, jit_options=OPTIONS)
def _accept(model, first):  # type: ignore[no-untyped-def]
    return lambda model, first: keep(model, first)


@kernel
def _price_rows(climber: Climber) -> float:
    """What the changed rows add to the price of starts and of leaving the anchor; infinite if not allowed."""
    added, links = 0.0, len(climber.rules.max_starts)
    for position in range(climber.changes[COUNT]):
        row, price = climber.changes[ROWS + position], 0.0
        if row < links:
            short, extra, starts = count_breaches(climber.rules, row, climber.trial[row], climber.starts)
            if short:
                return np.inf
            price = extra * climber.start_price + starts * _WEAR * climber.hints.row_costs[row]
        if climber.stiffness > 0:
            distance = np.float32(0)
            for slot in range(climber.trial.shape[1]):
                distance += abs(climber.trial[row, slot] - climber.anchor[row, slot])
            price += distance * climber.stiffness * climber.hints.row_costs[row]
        climber.row_prices[TRIED, row] = price
        added += price - climber.row_prices[KEPT, row]
    return added


@kernel
def _settle(climber: Climber, accepted: bool) -> None:
    """Keep the changes, or take them back."""
    changes = climber.changes
    source, target = (climber.trial, climber.kept) if accepted else (climber.kept, climber.trial)
    for position in range(changes[COUNT]):
        row = changes[ROWS + position]
        for slot in range(changes[FIRST], changes[LAST] + 1):
            target[row, slot] = source[row, slot]
        if accepted:
            climber.row_prices[KEPT, row] = climber.row_prices[TRIED, row]
    changes[FIRST], changes[LAST], changes[COUNT] = climber.trial.shape[1], -1, 0


@kernel
def _touch_all(climber: Climber) -> None:
    rows, slots = climber.trial.shape
    climber.changes[FIRST], climber.changes[LAST], climber.changes[COUNT] = 0, slots - 1, rows
    for row in range(rows):
        climber.changes[ROWS + row] = row
        climber.row_prices[KEPT, row] = 0


@kernel
def _find_breach(goal: Goal, outputs: Singles, rng: RandomState) -> tuple[int, int, float]:
    """A broken limit, at random: the output, the step, and how much it must rise. The output is -1 if none is."""
    steps, width = goal.low.shape
    offset = int(uniform(rng) * width)
    for turn in range(width):
        output = (turn + offset) % width
        end = outputs[steps, output] - outputs[0, output] * goal.searched[output]
        worst, when = max(goal.end_low[output] - end, 0) - max(end - goal.end_high[output], 0), steps - 1
        for step in range(steps):
            value = outputs[step + 1, output]
            need = max(goal.low[step, output] - value, 0) - max(value - goal.high[step, output], 0)
            if need != 0 and abs(need) * uniform(rng) > abs(worst) / 2:
                worst, when = need, step
        if worst != 0:
            return output, when, float(worst)
    return -1, 0, 0.0


@either
def _begin(model: Any, climber: Climber) -> float:
    _touch_all(climber)
    _price_rows(climber)
    _settle(climber, True)
    score = evaluate(model, climber.kept, 0, climber.kept.shape[1] - 1, np.inf)
    accept(model, 0)
    return score


@either
def anneal(model: Any, climber: Climber, evaluations: int, heat: float, best: Singles) -> int:
    """Leave in `best` the best schedule met on the way from `climber.kept`. Returns the evaluations made.

    A change that costs `heat` times its own size is taken once in e times at first, and ever less often.
    """
    rng, changes = climber.rng, climber.changes
    draft = draft_of(climber.rules, climber.trial, changes, rng)
    score, made = _begin(model, climber), 1
    above_best, cooling = 0.0, _COOLING ** (1 / max(evaluations, 1))
    output, step, need, stale = -1, 0, 0.0, True
    for _ in range(evaluations * _IDLE_DRAWS):
        if made >= evaluations:
            break
        aimed = uniform(rng) < climber.aim
        if aimed and (stale or (output >= 0 and uniform(rng) < 0.1)):
            output, step, need = _find_breach(model.goal, model.trajectory.outputs[KEPT], rng)
            stale = False
        if aimed and output >= 0:
            size = mend(draft, climber.hints, output, climber.step_slot[step], need)
        else:
            size = mutate(draft, climber.hints)
        added = _price_rows(climber) if changes[COUNT] else np.inf
        bound = score - added - heat * size * math.log(1 - uniform(rng))
        accepted = False
        if added < climber.start_price * (climber.may_add_starts + 0.5):
            tried = evaluate(model, climber.trial, changes[FIRST], changes[LAST], bound)
            made, heat, accepted = made + 1, heat * cooling, tried <= bound
            if accepted:
                accept(model, changes[FIRST])
                rise = tried + added - score
                if above_best <= 0 < rise:
                    _copy(climber.kept, best)
                above_best, score, stale = max(above_best + rise, 0.0), tried, stale or made % 8 == 0
        _settle(climber, accepted)
    if above_best <= 0:
        _copy(climber.kept, best)
    return made


@kernel
def _copy(source: Singles, target: Singles) -> None:
    for row in range(source.shape[0]):
        for slot in range(source.shape[1]):
            target[row, slot] = source[row, slot]


@kernel
def displace(draft: Draft, hints: MoveHints, origin: Singles, coordinates: Ints, point: Floats) -> None:
    """Move each coordinate (row, begin, end) of a draft of `origin`: a switch by slots, a setting by a share."""
    for axis in range(len(coordinates)):
        row, begin, end = coordinates[axis, 0], coordinates[axis, 1], coordinates[axis, 2]
        if point[axis] == 0:
            continue
        if row < len(draft.held):
            slots = round(point[axis])
            write(draft, row, min(begin, begin + slots), max(begin, begin + slots), origin[row, begin - (slots > 0)])
            continue
        low, high = hints.ranges[row, 0], hints.ranges[row, 1]
        for slot in range(begin, end):
            write(draft, row, slot, slot + 1, min(max(origin[row, slot] + point[axis] * (high - low), low), high))


@either
def _score_point(context: Any, point: Floats) -> float:
    model, climber, origin, coordinates = context
    changes = climber.changes
    displace(draft_of(climber.rules, climber.trial, changes, climber.rng), climber.hints, origin, coordinates, point)
    score = _price_rows(climber)
    if score < np.inf:
        score += evaluate(model, climber.trial, min(changes[FIRST], origin.shape[1] - 1), origin.shape[1] - 1, np.inf)
    _settle(climber, False)
    return float(score)


_pattern_search = hooke_jeeves(_score_point)


@either
def polish(model: Any, climber: Climber, evaluations: int, coordinates: Ints, space: Floats, best: Singles) -> int:
    """Leave in `best` what Hooke and Jeeves makes of `climber.kept`. Returns the evaluations made."""
    _begin(model, climber)
    made = _pattern_search((model, climber, climber.kept, coordinates), space, evaluations)
    draft = draft_of(climber.rules, climber.trial, climber.changes, climber.rng)
    displace(draft, climber.hints, climber.kept, coordinates, space[POINT])
    _copy(climber.trial, best)
    return made + 1


@kernel
def anneal_compiled(model: Prediction, climber: Climber, evaluations: int, heat: float, best: Singles) -> int:
    return anneal(model, climber, evaluations, heat, best)


@kernel
def polish_compiled(
    model: Prediction, climber: Climber, evaluations: int, coordinates: Ints, space: Floats, best: Singles
) -> int:
    return polish(model, climber, evaluations, coordinates, space, best)
