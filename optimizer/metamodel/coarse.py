"""A model so coarse that a linear programme can look days ahead on it: each station's effect adds to the others'."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np

from optimizer import tuning
from optimizer.epanet.engine import Run
from optimizer.metamodel.axes import Axes
from optimizer.metamodel.probing import ITERATIONS, Prober
from optimizer.system.arrays import Flags, Floats, Ints, mean_of_known

ProberAt = Callable[[int], AbstractContextManager[Prober]]  # for a step


@dataclass(frozen=True)
class CoarseModel:
    """The outputs are those at rest, plus the effect of each axis's position, plus slopes on the levels.

    An *option* is one position of one axis. A link on the model's own controls has options as a station has.
    """

    axes: Axes
    options: Ints  # [option, (axis, position)]
    effects: Floats  # [option, output]: against the axis's position at rest
    slopes: Floats  # [tank, output]
    rest: Ints  # [axis]: the pumps are off where they may be, and the other links as they usually are
    levels: Floats  # [tank]: from which the slopes count
    faulty: Flags  # [option]: in no state did it both deliver and keep the pressures

    def running(self) -> Ints:
        """[option]: how many of its station's pumps run. Only the stations' options mean anything."""
        knots = np.append(self.axes.knots, np.ones(len(self.rest) - self.axes.stations, int))[self.options[:, 0]]
        return np.asarray(-(-self.options[:, 1] // knots))

    def at_rest(self, prober_at: ProberAt, steps: Sequence[int]) -> Floats:
        """[step, output], at the demands of these steps."""
        found = []
        for step in steps:
            with prober_at(step) as prober:
                found.append(_outputs(prober, self.rest[None], self.levels[None])[0])
        outputs = np.array(found)
        return np.where(np.isnan(outputs), mean_of_known(outputs), outputs)


def measure_coarse(axes: Axes, prober_at: ProberAt, run: Run, iteration_work: float) -> CoarseModel:
    """Try each option and move each level, in a few states of a run, and take the means."""
    layout, positions = axes.layout, axes.positions(run.results)
    options = np.array([(axis, position) for axis, size in enumerate(axes.sizes) for position in range(size)])
    work = (len(options) + len(layout.tanks)) * iteration_work * ITERATIONS
    count = int(np.clip(tuning.COARSE_WORK / work, *tuning.COARSE_STATES))
    levels, perturbation = axes.centre(layout.to_cylinder(run.results.levels).mean(axis=0))
    own = np.searchsorted(options[:, 0], np.arange(len(axes.sizes)))  # each axis's first option
    tried, slopes, sound = [], [], []
    for step in np.linspace(0, len(positions), count, endpoint=False).astype(int).tolist():
        varied = np.tile(positions[step], (len(options), 1))
        varied[np.arange(len(options)), options[:, 0]] = options[:, 1]
        with prober_at(step) as prober:
            outputs = _outputs(prober, varied, np.tile(levels, (len(options), 1)))
            raised = _outputs(prober, np.tile(positions[step], (len(levels), 1)), levels + np.diag(perturbation))
        as_run = outputs[positions[step, 0]]
        sound.append(_is_sound(axes, outputs, as_run))
        tried.append(outputs - outputs[own[options[:, 0]]])
        slopes.append((raised - as_run) / perturbation[:, None])
    faulty = ~np.any(sound, axis=0)
    effects = mean_of_known(np.where((np.array(sound) | faulty)[:, :, None], tried, np.nan))
    rest = np.array([np.bincount(column).argmax() for column in positions.T])
    for axis, station in enumerate(layout.stations):
        if layout.links[station.rows[0]] in layout.system.pumps and not faulty[own[axis]]:
            rest[axis] = 0
    effects -= effects[(own + rest)[options[:, 0]]]
    return CoarseModel(axes, options, effects, mean_of_known(np.array(slopes)), rest, levels, faulty)


def _outputs(prober: Prober, positions: Ints, levels: Floats) -> Floats:
    """[row, output]: NaN where EPANET did not balance."""
    readings, balanced = prober.solve(positions, levels)
    return np.where(balanced[:, None], prober.axes.layout.outputs_of(readings), np.nan)


def _is_sound(axes: Axes, outputs: Floats, as_run: Floats) -> Flags:
    """[option]: it balances, and adds no dry pump and no failed pressure to the state that was run."""
    gauges, fault = axes.layout.gauge_outputs, axes.layout.fault_output
    failed = (outputs[:, gauges] < 0) & (as_run[gauges] >= 0)
    return np.asarray((outputs[:, fault] <= as_run[fault]) & ~failed.any(axis=1))
