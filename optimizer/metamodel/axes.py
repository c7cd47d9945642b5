"""The meta-model's discrete inputs: stations, links on the model's controls, and tanks that may fill."""

import numpy as np

from optimizer.epanet.commands import commands_for
from optimizer.epanet.controlled_links import ControlledLink
from optimizer.epanet.stepping import Results
from optimizer.metamodel.kernels.arrays import CONTROL, Structs
from optimizer.problem.layout import Layout
from optimizer.system.arrays import Floats, Ints

FULL_WITHIN = 1e-3  # a tank this near its top is full


class Axes:
    """The discrete inputs, or *axes*, in order: stations, controlled links, and tanks that may fill.

    Each axis is at one of a few *positions*. A station's is 0 when it is off, and else 1 + (pumps on - 1) * knots +
    the knot of its speed, where the *knots* are the speeds that are tabulated. A controlled link's position is the
    index of its command, and a tank's is 1 when it is full. These last two kinds of axis are *automatic*: the network
    moves them, and the schedule does not.
    """

    def __init__(self, layout: Layout, controlled_links: list[ControlledLink], knots: int) -> None:
        self.layout, self.controlled_links = layout, controlled_links
        self.knots = [knots if station.limits.variable else 1 for station in layout.stations]
        self.fillable = [column for column, tank in enumerate(layout.system.tanks.values()) if tank.may_fill]
        self.stations = len(layout.stations)
        self.sizes = np.array(
            [1 + len(station.rows) * count for station, count in zip(layout.stations, self.knots, strict=True)]
            + [len(controlled.commands) for controlled in controlled_links]
            + [2] * len(self.fillable),
            dtype=np.int64,
        )
        self.first_full = self.stations + len(controlled_links)
        self.tops = np.array([tank.top for tank in layout.tanks])

    def snapshot_inputs(self, positions: Ints, levels: Floats) -> tuple[Floats, Floats]:
        """The links' commands and the tanks' cylinder levels with which to solve rows of positions and levels."""
        layout = self.layout
        setpoints = np.zeros((len(layout.links), len(positions)))
        for axis, (station, knots) in enumerate(zip(layout.stations, self.knots, strict=True)):
            more, knot = np.divmod(positions[:, axis] - 1, knots)
            setting = np.linspace(*station.limits.setting, knots)[knot]
            for rank, row in enumerate(station.rows):
                setpoints[row] = np.where(more >= rank, setting, 0)
        controlled_commands = [
            np.array(s.commands)[positions[:, self.stations + k]] for k, s in enumerate(self.controlled_links)
        ]
        levels = levels.copy()
        full = positions[:, self.first_full :] > 0
        levels[:, self.fillable] = np.where(full, self.tops[self.fillable], levels[:, self.fillable])
        return np.vstack([commands_for(layout.system, layout.links, setpoints), *controlled_commands]).T, levels

    def positions(self, results: Results) -> Ints:
        """[step, axis]: the nearest positions to those of a run."""
        layout, commands = self.layout, results.commands
        positions = np.zeros((len(commands), len(self.sizes)), np.int64)
        for axis, (station, knots) in enumerate(zip(layout.stations, self.knots, strict=True)):
            running = (commands[:, station.rows] > 0).sum(axis=1)
            settings = np.linspace(*station.limits.setting, knots)
            knot = np.abs(commands[:, station.rows].max(axis=1)[:, None] - settings).argmin(axis=1)
            positions[:, axis] = np.where(running > 0, 1 + (running - 1) * knots + knot, 0)
        for k, controlled in enumerate(self.controlled_links):
            actual = commands[:, len(layout.links) + k, None]
            positions[:, self.stations + k] = np.abs(actual - np.array(controlled.commands)).argmin(axis=1)
        positions[:, self.first_full :] = results.levels[:-1, self.fillable] >= self.tops[self.fillable] - FULL_WITHIN
        return positions

    def controls(self) -> Structs:
        """The level controls that move the automatic axes, as the kernels read them."""
        columns = {name: column for column, name in enumerate(self.layout.system.tanks)}
        controls = []
        for k, controlled in enumerate(self.controlled_links):
            for control in controlled.by_level if controlled.follows_levels else ():
                column, state = columns[control.tank], controlled.commands.index(control.command)
                level = float(self.layout.tanks[column].to_cylinder(np.array(control.level)))
                controls.append((k, column, state, 1, 1 if control.above else -1, level))
        for k, column in enumerate(self.fillable, len(self.controlled_links)):
            # A full tank's valve chatters, so it opens again only between steps.
            top = self.tops[column]
            controls += [(k, column, 0, 0, -1, top - FULL_WITHIN), (k, column, 1, 1, 1, top - FULL_WITHIN / 2)]
        return np.array(controls, CONTROL)

    def grid(self, knots: int) -> Floats:
        """[knot, tank]: levels from nearly empty to nearly full."""
        return np.linspace(self.tops - self.layout.spans + FULL_WITHIN, self.tops - 2 * FULL_WITHIN, knots)

    def centre(self, levels: Floats) -> tuple[Floats, Floats]:
        """Levels near these at which no tank is full or empty, and how far to move each to measure a slope."""
        spans = self.layout.spans
        perturbation = 0.04 * spans
        return np.clip(levels, self.tops - spans + 1.1 * perturbation, self.tops - 1.1 * perturbation), perturbation
