"""The order of things in the search's arrays, which depends on the system alone.

A schedule has a row for each scheduled link (1 on, 0 off; identical pumps side by side), then one for the speed
or setting of each station that has one, and a column for each slot. Where start levels are searched too, they
stand in the first column of one more row for each tank.

The *outputs* are what is predicted for each step: tank levels, the power on each tariff, the gauges, and the count of
faults (pumps that deliver nothing, hydraulics that do not balance).
"""

from dataclasses import dataclass

import numpy as np

from optimizer.epanet.engine import Snapshots
from optimizer.system.arrays import Floats, Singles
from optimizer.system.clock import HOUR
from optimizer.system.gauges import find_bounds
from optimizer.system.limits import LinkLimits
from optimizer.system.plan import Limit
from optimizer.system.topology import stations
from optimizer.system.water_system import System

VECTOR = 8  # the kernels work on this many outputs at once, so the outputs are padded to a multiple of it
_SETTING_DECIMALS = 4
_WIDEST_MARGIN_M, _WIDEST_FLOW_MARGIN = 150.0, 1e30  # a gauge's output is clipped to this, on either side


@dataclass(frozen=True)
class Station:
    """Identical pumps in parallel with the same limits and tariff, or one pump or valve."""

    rows: range
    limits: LinkLimits
    setting_row: int  # the schedule's row for the speed or setting; -1 if that is fixed


class Layout:
    """Says which row of a schedule belongs to which link, and which output to which tank, tariff or gauge."""

    def __init__(self, system: System) -> None:
        self.system = system
        groups = [*_identical_pumps(system), *([name] for name in system.valves)]
        self.links = [name for group in groups for name in group]
        self.stations: list[Station] = []
        self.rows, first = len(self.links), 0
        for group in groups:
            limits = system.scheduled[group[0]]
            self.stations.append(
                Station(range(first, first + len(group)), limits, self.rows if limits.variable else -1)
            )
            self.rows += limits.variable
            first += len(group)

        self.tanks = list(system.network.tanks.values())
        self.spans = np.array([max(tank.height, 1e-6) for tank in self.tanks])  # each tank's range of levels
        self.bounds = find_bounds(system)
        tariffs = list(dict.fromkeys(system.pricing.tariffs.values()))
        self.on_tariff = np.array(  # [pump, tariff]
            [[own == tariff for tariff in tariffs] for own in system.pricing.tariffs.values()], dtype=float
        ).reshape(len(system.network.pumps), len(tariffs))
        self.tank_outputs = slice(0, len(self.tanks))
        self.power_outputs = slice(len(self.tanks), len(self.tanks) + len(tariffs))
        # A district's supply and its minimum pressure rise and fall together, so they share an output.
        kinds = {b.gauge: (Limit.PRESSURE_MIN if b.limit is Limit.SUPPLY else b.limit, b.place) for b in self.bounds}
        numbers = {kind: number for number, kind in enumerate(dict.fromkeys(kinds.values()))}
        self._output_of_gauge = np.array([numbers[kind] for kind in kinds.values()], np.int64)
        widest = {numbers[kinds[b.gauge]]: _WIDEST_FLOW_MARGIN if b.on_link else _WIDEST_MARGIN_M for b in self.bounds}
        self._widest_margins = np.array(list(widest.values()))
        self.gauge_outputs = slice(self.power_outputs.stop, self.power_outputs.stop + len(widest))
        self.fault_output = self.gauge_outputs.stop
        self.outputs = -(-(self.fault_output + 1) // VECTOR) * VECTOR

    @property
    def hydraulic_identity(self) -> object:
        """A value that is equal for two layouts if they can share EPANET projects and a meta-model."""
        links = [(self.links[s.rows[0]], s.rows, s.limits.setting, s.limits.by_status) for s in self.stations]
        may_fill = [tank.may_fill for tank in self.system.tanks.values()]
        return (
            self.system.network.text,
            self.links,
            links,
            self.bounds,
            may_fill,
            self.system.clock,
            self.on_tariff.tolist(),
        )

    def setpoints(self, schedule: Singles) -> Floats:
        """Turn a schedule into set-points, [link, slot], as a plan gives them."""
        setpoints = schedule[: len(self.links)].astype(float)
        for station in self.stations:
            setting = station.limits.setting[0]
            if station.setting_row >= 0:
                exact = schedule[station.setting_row].astype(float)
                setting = np.clip(exact.round(_SETTING_DECIMALS), *station.limits.setting)
            setpoints[station.rows] *= setting
        return setpoints

    def schedule(self, setpoints: Floats) -> Singles:
        """The nearest schedule to some set-points."""
        schedule = np.zeros((self.rows, setpoints.shape[1]), np.float32)
        schedule[: len(self.links)] = setpoints > 0
        for station in self.stations:
            if station.setting_row >= 0:
                fastest, (low, high) = setpoints[station.rows].max(axis=0), station.limits.setting
                schedule[station.setting_row] = np.clip(np.where(fastest > 0, fastest, high), low, high)
        return schedule

    def tabulate(self, snapshots: Snapshots) -> Floats:
        """Turn snapshots into outputs, [snapshot, output]. A tank's output is the rise of its level in an hour."""
        areas = np.array([max(tank.m3_per_level, 1e-9) for tank in self.tanks])
        outputs = np.zeros((len(snapshots.balanced), self.outputs))
        outputs[:, self.tank_outputs] = snapshots.inflows * self.system.network.units.m3s_per_flow * HOUR / areas
        outputs[:, self.power_outputs] = snapshots.power_kw @ self.on_tariff
        outputs[:, self.gauge_outputs] = self.gauge_values(snapshots.margins)
        outputs[:, self.fault_output] = snapshots.dry_pumps + ~snapshots.balanced
        return np.nan_to_num(outputs, posinf=0, neginf=0)

    def gauge_values(self, margins: Floats) -> Floats:
        """The gauges' outputs for `margins[row, gauge]`, without the huge margins of nodes that are cut off."""
        values = np.tile(self._widest_margins, (len(margins), 1))
        np.minimum.at(values.T, self._output_of_gauge, margins.T)
        return np.asarray(np.maximum(values, -self._widest_margins))

    def to_cylinder(self, levels: Floats) -> Floats:
        """Convert levels, [..., tank], to those that the outputs hold: see `Tank.to_cylinder`."""
        cylinder = np.array(levels, dtype=float)
        for column, tank in enumerate(self.tanks):
            if len(tank.curve_levels) > 2:
                cylinder[..., column] = tank.to_cylinder(cylinder[..., column])
        return cylinder

    def from_cylinder(self, cylinder: Floats) -> Floats:
        levels = np.array(cylinder, dtype=float)
        for column, tank in enumerate(self.tanks):
            if len(tank.curve_levels) > 2:
                levels[..., column] = tank.from_cylinder(levels[..., column])
        return levels


def _identical_pumps(system: System) -> list[list[str]]:
    groups: dict[object, list[str]] = {}
    for station in stations(system.network):
        for name in station:
            if name in system.pumps:
                groups.setdefault((station, system.pumps[name], system.pricing.tariffs[name]), []).append(name)
    return list(groups.values())
