"""Learn from a run of EPANET what the tables lack, so that they agree with it on that schedule."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from optimizer.epanet.engine import TOUCHING_M, Run
from optimizer.metamodel.kernels.arrays import Correction, Goal
from optimizer.metamodel.predictor import Predictor
from optimizer.metamodel.tables import Fitted
from optimizer.problem.definition import Problem
from optimizer.problem.verdict import at_top
from optimizer.search.checking import CheckedSchedule
from optimizer.search.goal import true_outputs
from optimizer.search.regimes import by_tank, held_to
from optimizer.system.arrays import Flags, Ints, Singles

_TURNING = 1e-4  # a level that passes both its edges' by more has turned round within the step
_AT_TRIGGER = 5e-3


def corrected(
    fitted: Fitted, bare: Predictor, before: Correction, checked: CheckedSchedule, neighbours: Flags, strayed: Flags
) -> Predictor:
    """`before` is the last correction, which stands where the run can teach nothing.

    That is so around a tank that EPANET has shut, and around one that has `strayed[step, tank]` into another regime.
    `neighbours[tank, output]` says what is around each tank.
    """
    problem, schedule, run = fitted.problem, checked.schedule, checked.run
    layout, tanks, truth = problem.layout, problem.layout.tank_outputs, true_outputs(problem, run)
    regime = fitted.axes.positions(run.results)[:, fitted.axes.stations :]
    stepped = held_to(bare, regime).play(schedule, truth)
    found, states = truth[1:] - stepped.outputs[1:], stepped.factor_states
    shut, lost = _abnormal(problem, run)
    unknown = _around(strayed, neighbours) | lost[:, None]
    held_full = (shut > 0) & problem.fed_by_hold  # it is as full under any other schedule, so the run does teach
    blind = unknown | _around((shut != 0) & ~held_full, neighbours)
    # An empty tank cuts off customers whose pressure no pump moves, and who are thus around no tank.
    any_empty = np.asarray((shut < 0).any(axis=1))
    blind[:, layout.gauge_outputs] |= any_empty[:, None] & (truth[1:, layout.gauge_outputs] < 0)
    residuals = np.where(blind, before.residuals, found)
    # A tank that was shut would have gone at least so far, unless it was an empty neighbour that starved its pumps.
    starved = _around(shut < 0, neighbours[:, tanks] & ~np.eye(len(layout.tanks), dtype=bool))
    further = ((found - before.residuals)[:, tanks] * shut > 0) & ~unknown[:, tanks] & ~starved
    residuals[:, tanks] = np.where(further, found[:, tanks], residuals[:, tanks])
    # A fault that the tables missed belongs to the state that the pumps were in, not to the step.
    np.minimum(residuals[:, layout.fault_output], 0, out=residuals[:, layout.fault_output])
    forbidden = np.where(before.forbidden == states, -1, before.forbidden)
    for step, suspects in _suspects(problem, schedule, run, np.asarray((strayed | (shut != 0)).any(axis=1))):
        blamed = {axis for axis, station in enumerate(layout.stations) if suspects[station.rows].any()}
        factors = [k for k, factor in enumerate(fitted.factors) if not blamed.isdisjoint(factor.axes)]
        forbidden[step, factors] = states[step, factors]
    predictor = replace(bare.with_correction(residuals=residuals, forbidden=forbidden), goal=_turns(problem, bare, run))
    switches = by_tank(bare.tables, np.diff(regime, axis=0, append=regime[-1:]) != 0, len(layout.tanks))
    _settle_switches(predictor, schedule, truth, _around(switches, neighbours) & ~blind, blind.cumsum(axis=0) == 0)
    if problem.at_risk:
        _allow_for_emptying(predictor, schedule, truth, shut < 0)
    return predictor


def _allow_for_emptying(predictor: Predictor, schedule: Singles, truth: Singles, empty: Flags) -> None:
    """Lower, in place, the top of the band of each tank that ran empty and then rose above it.

    A predicted level runs on below the bottom, so the real tank refills from higher up and is full sooner.
    """
    tanks, emptied = slice(empty.shape[1]), empty.cumsum(axis=0) > 0
    levels, high = truth[1:, tanks], predictor.goal.high[:, tanks]
    head_start = np.maximum(levels - predictor.play(schedule).outputs[1:, tanks], 0)
    high -= head_start * emptied * (emptied & (levels > high)).any(axis=0)


def _around(tanks: Flags, neighbours: Flags) -> Flags:
    return np.asarray(tanks.astype(np.float32) @ neighbours.astype(np.float32) > 0)


def _settle_switches(predictor: Predictor, schedule: Singles, truth: Singles, switching: Flags, follows: Flags) -> None:
    """Mend, in place, the residuals of the steps and outputs in which a level control was `switching`.

    The control must act in the model too, so such a step takes the residuals of the one before. What is then left
    over is put right in the next step, as long as the model `follows` the run.
    """
    residuals, tables = predictor.correction.residuals, predictor.tables
    steps, stores = np.flatnonzero(switching.any(axis=1)).tolist(), tables.adds_up > 0
    for step in steps:
        residuals[step, switching[step]] = residuals[step - 1, switching[step]] if step else 0
    settled = follows & ~(switching & stores)
    settled[:, tables.fault_output] = False
    for step in sorted({*steps, *(step + 1 for step in steps)}):  # the last step never counts as switching
        residuals[step] += (truth[step + 1] - predictor.play(schedule).outputs[step + 1]) * settled[step]


def _turns(problem: Problem, bare: Predictor, run: Run) -> Goal:
    """The goal, tightened where a level turned round within a step, unless a level control there turns it."""
    results, tanks, low, high = run.results, problem.layout.tank_outputs, bare.goal.low.copy(), bare.goal.high.copy()
    levels, sound = results.levels, ~_abnormal(problem, run)[1][:, None]
    dips = (results.lowest < np.minimum(levels[:-1], levels[1:]) - _TURNING) & sound
    humps = (results.highest > np.maximum(levels[:-1], levels[1:]) + _TURNING) & sound
    lowest, highest = problem.layout.to_cylinder(np.array([results.lowest, results.highest]))
    for _, tank, _, _, level in bare.tables.controls.tolist():
        low[np.abs(low[:, tank] - level) < _AT_TRIGGER, tank] -= _AT_TRIGGER  # the control itself keeps this limit
        high[np.abs(high[:, tank] - level) < _AT_TRIGGER, tank] += _AT_TRIGGER
        within = (low[:, tank] - _AT_TRIGGER < level) & (level < high[:, tank] + _AT_TRIGGER)
        dips[:, tank] &= ~(within & (np.abs(lowest[:, tank] - level) < _AT_TRIGGER))
        humps[:, tank] &= ~(within & (np.abs(highest[:, tank] - level) < _AT_TRIGGER))
    low[:, tanks] += dips * (levels[1:] - results.lowest)
    high[:, tanks] -= humps * (results.highest - levels[1:])
    return bare.goal._replace(low=low, high=high)


def _abnormal(problem: Problem, run: Run) -> tuple[Ints, Flags]:
    """[step, tank]: 1 where EPANET shut a full tank and -1 an empty one. [step]: from where it lost its way."""
    results, tanks = run.results, problem.layout.tanks
    touching = TOUCHING_M / problem.system.network.units.metres_per_length
    empty = results.lowest < np.array([tank.bottom for tank in tanks]) + touching
    full = at_top(problem, results.highest)
    lost = (results.unbalanced.cumsum() > 0) | (np.arange(problem.steps) >= run.steps)
    return full.astype(int) - empty, lost


def _suspects(problem: Problem, schedule: Singles, run: Run, excused: Flags) -> Iterator[tuple[int, Flags]]:
    """The steps with a fault, and for each the links to blame. A tank that EPANET has shut excuses them."""
    results, links = run.results, schedule[: len(problem.layout.links)]
    for step in np.flatnonzero(results.dry.any(axis=1) & (results.unbalanced.cumsum() == 0) & ~excused).tolist():
        yield step, results.dry[step] > 0
    for step in (step for step in np.flatnonzero(results.unbalanced)[:1].tolist() if not excused[step]):
        slot = problem.step_slot[step]
        started = links[:, slot] > links[:, max(slot - 1, 0)]  # the solver fails mostly where a pump starts
        yield step, started if started.any() else links[:, slot] > 0
