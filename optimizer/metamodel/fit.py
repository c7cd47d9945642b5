"""Tabulate one period from EPANET snapshots."""

from dataclasses import dataclass

import numpy as np

from optimizer.epanet.engine import SnapshotEngine
from optimizer.metamodel.axes import Axes
from optimizer.metamodel.factors import Factor
from optimizer.problem.definition import Problem
from optimizer.system.arrays import Floats, Ints, Singles


@dataclass(frozen=True)
class Centre:
    """The state around which a period is fitted."""

    positions: Ints
    levels: Floats
    demands: Floats  # the forecast's factor for each zone


@dataclass(frozen=True)
class PeriodFit:
    """The tables of one demand period, and the work that they took."""

    centre: Centre
    entries: Singles  # a row of `Tables.entries`
    centre_states: Ints  # a row of `Tables.centre_states`
    work: float


def fit_period(
    engine: SnapshotEngine, axes: Axes, factors: list[Factor], problem: Problem, step: int, centre: Centre
) -> PeriodFit:
    """Tabulate each factor in all its states, with the other axes at the centre.

    `factors[0]` is the base, which has every tank and no axes. The others hold their difference from it.
    """
    layout = axes.layout
    levels, perturbation = axes.centre(centre.levels)
    entries, centre_states, work = [], [], 0.0
    for factor in factors:
        own, tanks, sizes = list(factor.axes), list(factor.tanks), axes.sizes[list(factor.axes)]
        states, points = factor.states(axes.sizes), factor.points
        positions = np.tile(centre.positions, (states, points, 1))
        positions[:, :, own] = np.indices(tuple(sizes)).reshape(len(own), states).T[:, None, :]
        offsets = np.zeros((points, len(levels)))
        for k, tank in enumerate(tanks):
            offsets[1 + 2 * k : 3 + 2 * k, tank] = -perturbation[tank], perturbation[tank]
            if not own and tank in axes.fillable:  # a slope exists only below the top
                positions[:, 1 + 2 * k : 3 + 2 * k, axes.first_full + axes.fillable.index(tank)] = 0
        if len(tanks) > 1:
            offsets[-2:, tanks] = -perturbation[tanks], perturbation[tanks]
            if not own:
                positions[:, -2:, axes.first_full :] = 0
        commands, at = axes.snapshot_inputs(
            positions.reshape(states * points, -1), np.tile(levels + offsets, (states, 1))
        )
        solved = engine.snapshots(problem, step, commands, layout.from_cylinder(at))
        work += solved.work
        outputs = layout.tabulate(solved).reshape(states, points, -1)
        balanced = solved.balanced.astype(float).reshape(states, points, 1)
        at = at.reshape(states, points, len(levels))[:, 0]
        slopes = _rises(outputs, balanced, len(tanks)) / (2 * perturbation[tanks, None])
        values = outputs[:, 0]
        if not own:
            base_values, base_slopes, base_levels = values[0], slopes[0], at[0]
        else:
            values = values - base_values - (at - base_levels) @ base_slopes
            slopes = slopes - base_slopes[tanks]
        constants = values - np.einsum("st,stl->sl", at[:, tanks], slopes)
        table = np.concatenate([constants[:, None], slopes], axis=1)  # [state, (constant, slopes), output]
        entries.append(table.ravel())
        centre_states.append(int(np.ravel_multi_index(tuple(centre.positions[own]), tuple(sizes))) if own else -1)
    return PeriodFit(centre, np.concatenate(entries).astype(np.float32), np.array(centre_states, np.int64), work)


def fit_grid(
    engine: SnapshotEngine, axes: Axes, factor: Factor, problem: Problem, step: int, centre: Centre
) -> PeriodFit:
    """Tabulate the single factor of a gridded model, at every position of every axis and every level of the grid."""
    count, tanks = len(factor.axes), len(factor.tanks)
    places = np.indices((*axes.sizes, *[factor.grid] * tanks)).reshape(count + tanks, -1).T
    commands, at = axes.snapshot_inputs(places[:, :count], axes.grid(factor.grid)[places[:, count:], np.arange(tanks)])
    solved = engine.snapshots(problem, step, commands, axes.layout.from_cylinder(at))
    return PeriodFit(centre, axes.layout.tabulate(solved).astype(np.float32).ravel(), np.array([-1]), solved.work)


def _rises(outputs: Floats, balanced: Floats, tanks: int) -> Floats:
    """[state, tank, output]: what raising each tank from its lower point to its upper one does."""
    sound = balanced[:, 2::2] * balanced[:, 1::2]
    rises = (outputs[:, 2::2] - outputs[:, 1::2]) * sound
    if tanks < 2:
        return rises
    # Tanks that float on each other have large slopes that should cancel. So the effect of raising them all is measured
    # too, and the separate effects are adjusted to add up to it.
    own, sizes = rises[:, :-1], np.abs(rises[:, :-1]) + 1e-12
    missing = (rises[:, -1:] - own.sum(axis=1, keepdims=True)) * sound.prod(axis=1, keepdims=True)
    return np.asarray(own + missing * sizes / sizes.sum(axis=1, keepdims=True))
