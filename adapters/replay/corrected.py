"""The plant that a history shows: the model with what was learnt of it, and the demand that it must have had."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from adapters.opcua.tags import Role
from adapters.replay.hindcast import Hindcast, hindcast
from adapters.replay.history import MINUTES_IN_HOUR, History
from adapters.replay.learning import Watcher
from controller.estimation.unknowns import Kind
from controller.estimation.zones import ModelDemand, Zone
from controller.operator.status import AlarmCode
from optimizer.epanet.condition import PumpCondition, in_condition, with_areas
from optimizer.epanet.inp_text import join_lines, split_lines
from optimizer.system.arrays import Floats
from optimizer.system.clock import HOUR
from optimizer.system.network import Network
from optimizer.system.situation import DemandForecast
from optimizer.system.water_system import System

_DEMAND_WORD = {"[JUNCTIONS]": 2, "[DEMANDS]": 1}


@dataclass(frozen=True)
class CorrectedPlant:
    """Shares are of the model's figures."""

    network: Network  # with its pumps and tanks as they were found, and the model's demand
    area_shares: Mapping[str, float]
    pumps: Mapping[str, PumpCondition]
    demand: DemandForecast  # for each hour of the history
    drawn: Mapping[str, Floats]  # by each zone in each hour, in the model's unit of flow
    demand_shares: Mapping[str, float]
    history: History  # without what the estimator doubted
    run: Hindcast  # from each hour's measured levels, with the measured power where there is any

    def inp(self) -> str:
        """The model's text, with each zone's demand scaled too."""
        shares = {node: self.demand_shares[zone] for zone, nodes in self.demand.zones.items() for node in nodes}
        lines = split_lines(self.network.text)
        for line in (line for line in lines if line.section in _DEMAND_WORD):
            words, place = line.words, _DEMAND_WORD[line.section]
            if words[0] in shares and place < len(words) and float(words[place]) > 0:
                words[place] = f"{float(words[place]) * shares[words[0]]:.6g}"
                line.rewrite(words)
        return f"{join_lines(lines)}[END]\n"


def corrected_plant(system: System, history: History, watcher: Watcher) -> CorrectedPlant:
    estimator, model = watcher.observer.estimator, system.network
    belief, zones, history = estimator.belief, estimator.demands.forecaster.zones, _believed(history, watcher)
    areas = {name: round(1 / (1 + belief.value(Kind.RESPONSE, name)), 3) for name in model.tanks}
    pumps = {name: PumpCondition(round(1 + belief.value(Kind.DELIVERY, name), 3)) for name in model.pumps}
    network = with_areas(in_condition(model, pumps), areas)

    hours, by_model = range(history.start // HOUR, history.end // HOUR), ModelDemand(system, zones)
    modelled = {zone.name: np.array([by_model.in_hour(zone.name, hour) for hour in hours]) for zone in zones}
    factors = {zone.name: _estimated(watcher, zone.name, hours) for zone in zones}
    demand = DemandForecast({zone.name: zone.customers for zone in zones}, history.start, HOUR, factors)
    run = hindcast(system, network, history, demand, hours=1)
    drawn = {z.name: _balanced(z, modelled[z.name] * factors[z.name], network, history, run) for z in zones}
    factors = {zone: tuple((drawn[zone] / np.where(flow > 0, flow, 1.0)).tolist()) for zone, flow in modelled.items()}

    power_kw = dict(run.power_kw)
    for pump, logged in history.of(Role.POWER).items():
        efficiency, power_kw[pump] = _metered(run.power_kw[pump], logged[:-1])
        pumps[pump] = replace(pumps[pump], efficiency=efficiency)
    return CorrectedPlant(
        network=with_areas(in_condition(model, pumps), areas),
        area_shares=areas,
        pumps=pumps,
        demand=replace(demand, factors=factors),
        drawn=drawn,
        demand_shares={zone: float(drawn[zone].sum() / (flow.sum() or np.inf)) for zone, flow in modelled.items()},
        history=history,
        run=replace(run, power_kw=power_kw),
    )


def _believed(history: History, watcher: Watcher) -> History:
    """Without each level, power or flow for as long as an alarm stood on it."""
    values = {tag: one.copy() for tag, one in history.values.items()}
    roles = {AlarmCode.BAD_READING: [Role.LEVEL], AlarmCode.INSTRUMENT: [Role.POWER, Role.FLOW]}
    for incident in watcher.incidents.values():
        for tag in values:
            if tag.subject == incident.subject and tag.role in roles.get(incident.code, ()):
                values[tag][incident.stood(history.minutes)] = np.nan
    return replace(history, values=values)


def _estimated(watcher: Watcher, zone: str, hours: range) -> tuple[float, ...]:
    """An hour that was not seen has the factor of the day before."""
    factors: list[float] = []
    for hour in hours:
        factors.append(watcher.demand.get(hour, {}).get(zone, factors[-24] if len(factors) >= 24 else 1.0))
    return tuple(factors)


def _balanced(zone: Zone, flows: Floats, network: Network, history: History, run: Hindcast) -> Floats:
    """The hourly flows with which the corrected plant would have ended each hour at the measured levels.

    The estimator's were found while it was still learning the plant. Water that they left over would count as saved.
    """
    measured, over_m3 = history.of(Role.LEVEL), np.zeros(len(flows))
    for name in zone.tanks:
        tank = network.tanks[name]
        levels = run.levels[name][MINUTES_IN_HOUR - 1 :: MINUTES_IN_HOUR], measured[name][::MINUTES_IN_HOUR][1:]
        predicted_m3, real_m3 = (np.interp(one, tank.curve_levels, tank.curve_m3) for one in levels)
        # What is over after a gap belongs to all of the gap.
        for first, last in pairwise([0, *np.flatnonzero(~np.isnan(real_m3)) + 1]):
            over_m3[first:last] += (predicted_m3 - real_m3)[last - 1] / (last - first)
    wanted = flows + over_m3 / HOUR / network.units.m3s_per_flow
    # No customer gives water back, so an hour below nothing is made good by the next.
    return np.diff(np.maximum.accumulate(np.cumsum([0.0, *wanted])))


def _metered(modelled_kw: Floats, logged_kw: Floats) -> tuple[float, Floats]:
    """The share of its curve's efficiency that gives a pump its metered energy, and its power in each minute."""
    both = (modelled_kw > 0) & (logged_kw > 0)
    efficiency = round(float(modelled_kw[both].sum() / logged_kw[both].sum()), 3) if both.any() else 1.0
    return efficiency, np.where(both, logged_kw, modelled_kw / efficiency)
