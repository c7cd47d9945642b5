"""The order of things in the search's arrays, which depends on the system alone.

A schedule has a row for each scheduled link (1 on, 0 off; identical pumps side by side), then one for the speed
or setting of each station that has one, and a column for each slot. Where start levels are searched too, they
stand in the first column of one more row for each tank.

The *outputs* are what is predicted for each step: tank levels, each volume's total for the day and its flow, the power
of each set of pumps that has a price or may get a cap, the gauges, and the count of faults (pumps that deliver nothing,
hydraulics that do not balance). They are sums of *readings*, which keep each pump's power and faults apart.
"""

from dataclasses import dataclass

import numpy as np

from optimizer.epanet.engine import Snapshots
from optimizer.system.arrays import Floats, Singles
from optimizer.system.clock import HOUR
from optimizer.system.gauges import find_bounds
from optimizer.system.limits import LinkLimits
from optimizer.system.plan import Limit
from optimizer.system.rules import ALL_PUMPS
from optimizer.system.topology import parallel_pumps
from optimizer.system.water_system import System

VECTOR = 8  # the kernels work on this many outputs at once, so the outputs are padded to a multiple of it
_SETTING_DECIMALS = 4
_WIDEST_MARGIN_M, _WIDEST_FLOW_MARGIN = 150.0, 1e30  # a gauge's output is clipped to this, on either side


@dataclass(frozen=True)
class Station:
    """Identical pumps in parallel with the same limits, tariff and groups, or one pump or valve."""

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
        pricing, volumes = system.pricing, len(system.volumes)
        by_tariff = [{pump for pump, own in pricing.tariffs.items() if own == t} for t in pricing.tariffs.values()]
        capped = [group for name, group in system.all_groups.items() if group.max_kw or name == ALL_PUMPS]
        others = [set(meter.pumps) for meter in pricing.meters] + [set(group.pumps) for group in capped]
        sets = list(dict.fromkeys(tuple(pump in own for pump in system.network.pumps) for own in by_tariff + others))
        self.pump_sets = np.array(sets, float).reshape(len(sets), -1).T  # [pump, power output]
        self.tariff_sets = len({frozenset(own) for own in by_tariff})  # the first so many have each pump once
        self.tank_outputs = slice(0, len(self.tanks))
        self.volume_outputs = slice(len(self.tanks), len(self.tanks) + volumes)
        self.flow_outputs = slice(self.volume_outputs.stop, self.volume_outputs.stop + volumes)
        self.power_outputs = slice(self.flow_outputs.stop, self.flow_outputs.stop + len(sets))
        # A district's supply and its minimum pressure rise and fall together, so they share an output.
        kinds = {b.gauge: (Limit.PRESSURE_MIN if b.limit is Limit.SUPPLY else b.limit, b.place) for b in self.bounds}
        numbers = {kind: number for number, kind in enumerate(dict.fromkeys(kinds.values()))}
        self._output_of_gauge = np.array([numbers[kind] for kind in kinds.values()], np.int64)
        widest = {numbers[kinds[b.gauge]]: _WIDEST_FLOW_MARGIN if b.on_link else _WIDEST_MARGIN_M for b in self.bounds}
        self._widest_margins = np.array(list(widest.values()))
        self.gauge_outputs = slice(self.power_outputs.stop, self.power_outputs.stop + len(widest))
        self.fault_output = self.gauge_outputs.stop
        self.blank_output = self.fault_output + 1  # always zero, for padding
        self.outputs = -(-(self.blank_output + 1) // VECTOR) * VECTOR
        self.pump_readings = slice(self.flow_outputs.stop, self.flow_outputs.stop + len(system.network.pumps))
        self.gauge_readings = slice(self.pump_readings.stop, self.pump_readings.stop + len(widest))
        self.dry_readings = slice(self.gauge_readings.stop, self.gauge_readings.stop + len(self.links))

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
            self.pump_sets.tolist(),
            [volume.links for volume in self.system.volumes],
        )

    def power_output(self, pumps: Floats) -> int:
        """The output that holds the power of an electricity meter or a group, given as a mask over the pumps."""
        return self.power_outputs.start + int(np.argmax(np.equal(self.pump_sets.T, pumps).all(axis=1)))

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

    def readings(self, snapshots: Snapshots) -> Floats:
        """[snapshot, reading]. A tank's reading, like a volume's two, is its rise in an hour."""
        areas = np.array([max(tank.m3_per_level, 1e-9) for tank in self.tanks])
        rises = snapshots.inflows * self.system.network.units.m3s_per_flow * HOUR / areas
        flows, gauges = snapshots.flows_m3s * HOUR, self.gauge_values(snapshots.margins)
        return np.nan_to_num(
            np.hstack([rises, flows, flows, snapshots.power_kw, gauges, snapshots.dry]), posinf=0, neginf=0
        )

    def outputs_of(self, readings: Floats) -> Floats:
        """Sum readings, [..., reading], into outputs."""
        outputs = np.zeros((*readings.shape[:-1], self.outputs))
        outputs[..., : self.flow_outputs.stop] = readings[..., : self.flow_outputs.stop]
        outputs[..., self.power_outputs] = readings[..., self.pump_readings] @ self.pump_sets
        outputs[..., self.gauge_outputs] = readings[..., self.gauge_readings]
        outputs[..., self.fault_output] = readings[..., self.dry_readings].sum(axis=-1)
        return outputs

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
    for station in parallel_pumps(system.network):
        for name in station:
            if name in system.pumps:
                memberships = [name in group.pumps for group in system.groups.values()]
                memberships += [name in meter.pumps for meter in system.pricing.meters]
                memberships += [name in volume.links for volume in system.volumes]
                kind = station, system.pumps[name], system.pricing.tariffs[name], tuple(memberships)
                groups.setdefault(kind, []).append(name)
    return list(groups.values())
