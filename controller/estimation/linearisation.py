"""The live model's answer at one operating point, and how that changes with each unknown."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.configuration import Configuration
from controller.estimation.belief import Belief
from controller.estimation.model import LiveModel, OperatingPoint, Solution
from controller.estimation.unknowns import Kind, Unknown
from controller.estimation.zones import Zone
from optimizer.system.arrays import Floats
from optimizer.system.clock import HOUR

_NUDGE = 0.03  # of a speed or of a zone's usual flow: well above EPANET's accuracy, and small enough to be linear
_RENEWED = 6  # sensitivities in one step, each a solution or two, so that a city does not hold up a poll
_KEPT_FOR = HOUR / 2  # sensitivities change with the pumps that run, and only slowly with levels and demand


@dataclass(frozen=True)
class ZoneDemand:
    """What leaves a zone at one time, in m³/s."""

    modelled: float
    mean: float  # of the model's, over its whole pattern
    usual: float  # that mean, plus what the forecast's shape adds at this time of day
    scale: float  # of which its swing and its losses are shares
    slopes: Mapping[Unknown, float]  # what each unknown adds to the usual


@dataclass(frozen=True)
class LinearModel:
    """Outputs are each tank's inflow and some links' flows in m³/s, and then the sensors' pressures in metres."""

    point: OperatingPoint
    power_kw: Floats
    offsets: Floats  # the outputs if every unknown were 0
    slopes: Floats  # [output, unknown]
    refused: Floats  # how the outputs change when the full tanks shut their inlets, which may come and go unseen
    patterned: Floats  # the part of the outputs that is due to the time of day

    def outputs(self, belief: Belief) -> Floats:
        return np.asarray(self.offsets + self.slopes @ belief.filter.mean)


class Lineariser:
    def __init__(self, config: Configuration, zones: Sequence[Zone]) -> None:
        network, sensors = config.system.network, list(config.settings.instruments.pressure_margins)
        self._meters = config.settings.forecast.meters
        self.links = links = list(dict.fromkeys([*self._meters, *network.pumps, *config.system.volume_links]))
        names = [*(("tank", k) for k in network.tanks), *(("link", k) for k in links), *(("node", k) for k in sensors)]
        self.outputs = {name: row for row, name in enumerate(names)}
        self._network, self._zones = network, zones
        self._links = [network.links[name].index - 1 for name in links]
        self._sensors = [network.nodes[name] - 1 for name in sensors]
        self._columns: dict[Unknown, Floats] = {}  # for a demand, the change of the outputs for each m³/s
        self._renewed: dict[Unknown, float] = {}
        self._running: set[str] = set()
        self._valves: Mapping[str, bool] = {}

    def linearise(
        self,
        model: LiveModel,
        point: OperatingPoint,
        demands: Mapping[str, ZoneDemand],
        full: Collection[str],
        belief: Belief,
        moment: float,
    ) -> LinearModel | None:
        """None if the model does not balance."""
        if (solution := model.solve(point)) is None:
            return None
        self._renew(model, point, solution, demands, moment)
        outputs, power_kw, refused = self._with_full_tanks(model, point, solution, full)
        slopes, patterned = np.zeros((len(outputs), len(belief.index))), np.zeros(len(outputs))
        for zone in self._zones:
            demand, column = demands[zone.name], self._demand_column(zone)
            outputs = outputs + column * (demand.usual - demand.modelled * point.factors[zone.name])
            patterned += column * (demand.usual - demand.mean)
            slopes += np.outer(column, belief.row(demand.slopes))
            self._add_own_flows(slopes, zone, demand.scale, belief)
        for pump in (*self._running, *solution.valves):
            for kind in (Kind.DELIVERY, Kind.DRY, Kind.SWITCHED):
                if (unknown := Unknown(kind, pump)) in self._columns and unknown in belief.index:
                    share = point.flow_shares.get(pump, 1.0) if kind is Kind.DELIVERY else 1.0
                    slopes[:, belief.index[unknown]] = self._columns[unknown] / share
                    outputs = outputs - self._columns[unknown] / share * (share - 1)
        return LinearModel(point, power_kw, outputs, slopes, refused, patterned)

    def draws_m3s(self, scales: Mapping[str, float]) -> dict[str, float]:
        """How much faster each tank would drain if the usual demand doubled."""
        draws = sum((np.abs(self._demand_column(z)) * scales[z.name] for z in self._zones), np.zeros(len(self.outputs)))
        return {tank: float(draws[self.outputs["tank", tank]]) for tank in self._network.tanks}

    def _read(self, solution: Solution) -> Floats:
        flows, pressures = solution.flows_m3s[self._links], solution.pressures_m[self._sensors]
        return np.concatenate([solution.inflows_m3s, flows, pressures])

    def _demand_column(self, zone: Zone) -> Floats:
        """Where the model has no demand to nudge, the zone's tanks share what is drawn."""
        even = np.zeros(len(self.outputs))
        even[[self.outputs["tank", tank] for tank in zone.tanks]] = -1 / max(len(zone.tanks), 1)
        return self._columns.get(Unknown(Kind.DEMAND, zone.name), even)

    def _add_own_flows(self, slopes: Floats, zone: Zone, scale: float, belief: Belief) -> None:
        """Those that a tank may have apart from the rest of its zone: a transfer from the others, and a loss."""
        rows = [self.outputs["tank", tank] for tank in zone.tanks]
        for tank, row in zip(zone.tanks, rows, strict=True) if len(rows) > 1 else ():
            element = belief.index[Unknown(Kind.TRANSFER, tank)]
            slopes[rows, element] = -scale / len(rows)
            slopes[row, element] += scale
            slopes[:, belief.index[Unknown(Kind.LOSS, zone.name, tank)]] = -scale * (np.arange(len(slopes)) == row)

    def _with_full_tanks(
        self, model: LiveModel, point: OperatingPoint, solution: Solution, full: Collection[str]
    ) -> tuple[Floats, Floats, Floats]:
        """A full tank's inlet is open only for as much of the time as it takes to keep it full."""
        outputs, rows = self._read(solution), {tank: self.outputs["tank", tank] for tank in full}
        filling = {tank: row for tank, row in rows.items() if outputs[row] > 0}
        if not filling or (shut := model.solve(point, filling)) is None:
            return outputs, solution.power_kw, np.zeros(len(outputs))
        refused, gains = self._read(shut) - outputs, outputs[list(filling.values())].sum()
        share = gains / max(-refused[list(filling.values())].sum(), gains)
        return outputs + share * refused, solution.power_kw + share * (shut.power_kw - solution.power_kw), refused

    def _renew(
        self,
        model: LiveModel,
        point: OperatingPoint,
        solution: Solution,
        demands: Mapping[str, ZoneDemand],
        moment: float,
    ) -> None:
        """A closed zone's pressure is far from linear, so there the sensitivities are never kept."""
        running = {pump for pump in self._network.pumps if point.speeds.get(pump)}
        if (running, solution.valves) != (self._running, self._valves) or any(zone.closed for zone in self._zones):
            stale = (one for one in self._renewed if one.kind is not Kind.SWITCHED or solution.valves == self._valves)
            self._running, self._valves, self._renewed = running, solution.valves, dict.fromkeys(stale, -np.inf)
        wanted = [Unknown(Kind.DRY, pump) for pump in sorted(running)]
        wanted += [Unknown(Kind.DEMAND, name) for name, demand in demands.items() if demand.modelled > 0]
        wanted += [Unknown(Kind.SWITCHED, valve) for valve in solution.valves]
        new = [one for one in wanted if one not in self._renewed]
        old = sorted(
            (one for one in wanted if moment - self._renewed.get(one, moment) > _KEPT_FOR),
            key=self._renewed.__getitem__,
        )
        for unknown in (*new, *old[:_RENEWED]):
            self._renewed[unknown] = moment
            if unknown.kind is Kind.DRY:
                self._renew_pump(model, point, solution, unknown.subject)
            elif unknown.kind is Kind.SWITCHED:
                switched = model.solve(point, switched=unknown.subject) or solution
                self._columns[unknown] = self._read(switched) - self._read(solution)
            else:
                demand, factors = demands[unknown.subject], dict(point.factors)
                factors[unknown.subject] += _NUDGE * demand.scale / demand.modelled
                if nudged := model.solve(replace(point, factors=factors)):
                    self._columns[unknown] = (self._read(nudged) - self._read(solution)) / (_NUDGE * demand.scale)

    def _renew_pump(self, model: LiveModel, point: OperatingPoint, solution: Solution, pump: str) -> None:
        """EPANET is slow to take a new curve, so the sensitivity to delivery is got from that to speed.

        Both shift the curve at the duty point: speed by 2H + g, and delivery by g, which is -Q dH/dQ.
        """
        outputs = self._read(solution)
        if stopped := model.solve(replace(point, speeds={**point.speeds, pump: 0.0})):
            # With no meter to tell them apart, a fall of pressure is put down to demand, which more pumping can meet.
            pressures = np.maximum(stopped.pressures_m, 0.0) if pump in self._meters else solution.pressures_m
            self._columns[Unknown(Kind.DRY, pump)] = self._read(replace(stopped, pressures_m=pressures)) - outputs
        faster = model.solve(replace(point, speeds={**point.speeds, pump: point.speeds[pump] * (1 + _NUDGE)}))
        link, column = self._network.links[pump].index - 1, list(self._network.pumps).index(pump)
        self._columns[Unknown(Kind.DELIVERY, pump)] = np.zeros(len(outputs))
        if faster and (flow := solution.flows_m3s[link]) > 0:
            lift, more_flow = solution.lifts[column], faster.flows_m3s[link] / flow - 1
            shortfall = lift * (1 + _NUDGE) ** 2 - faster.lifts[column]  # of the head that the same duty would have
            moved = abs(more_flow - _NUDGE) > _NUDGE / 5  # along the curve; if not, EPANET's standard shape will do
            g = max(shortfall / (more_flow - _NUDGE), 0.0) if moved else 2 / 3 * lift
            self._columns[Unknown(Kind.DELIVERY, pump)] = (self._read(faster) - outputs) / _NUDGE * g / (2 * lift + g)
