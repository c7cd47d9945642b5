"""Run a model with its pumps switched as the history has them."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from adapters.opcua.tags import Role
from adapters.replay.history import MINUTES_IN_DAY, MINUTES_IN_HOUR, History
from adapters.simulation.plant.log import MINUTE
from optimizer.epanet.commands import commands_for, give_command
from optimizer.epanet.demand import ZonePatterns
from optimizer.epanet.timeline import Stepper, link_states
from optimizer.system import codes as en
from optimizer.system.arrays import Floats
from optimizer.system.network import Network
from optimizer.system.situation import DemandForecast
from optimizer.system.water_system import System

_STEP = 300


@dataclass(frozen=True)
class Hindcast:
    """For each minute of the history."""

    levels: Mapping[str, Floats]  # at its end
    power_kw: Mapping[str, Floats]  # of each pump
    flows: Mapping[str, Floats]  # of each link that a [[volume]] names


def hindcast(system: System, network: Network, history: History, demand: DemandForecast | None, hours: int) -> Hindcast:
    """Every so many hours, each tank is put back to its measured level, or with none, into its band."""
    speeds, measured = filled_speeds(system, history), history.of(Role.LEVEL)
    links = list(speeds)
    commands = commands_for(system, links, np.array(list(speeds.values())).reshape(len(links), history.minutes + 1))
    switches = np.flatnonzero(np.diff(commands).any(axis=0)) + 1
    stepper = Stepper(network, _STEP, links)
    project, patterns = stepper.project, ZonePatterns(stepper.project, network, system.clock)
    unseen = {link for link, _ in network.controls.actions()} - speeds.keys()
    states = link_states(network, system.clock.model_time(history.start), system.check_step)
    levels = {name: limits.initial for name, limits in system.tanks.items()}
    parts = []
    for first, last in pairwise([*range(0, history.minutes, hours * MINUTES_IN_HOUR), history.minutes]):
        zero = system.clock.model_time(history.moment(first))
        for name, limits in system.tanks.items():
            level = measured[name][first]
            levels[name] = min(max(levels[name], limits.min), limits.max) if np.isnan(level) else level
        patterns.apply(demand, history.moment(first), zero, (last - first) * MINUTE)
        stepper.start(zero, {name: tank.clamp(levels[name]) for name, tank in network.tanks.items()}, states)
        times, heights, rates = [], [], []
        for begin, end in pairwise([first, *switches[(switches > first) & (switches < last)].tolist(), last]):
            for link, command in zip(links, commands[:, begin], strict=True):
                give_command(project, network.links[link], command)
            for time, _ in stepper.run(zero + (end - first) * MINUTE):
                power_kw = [max(project.link(pump.index, en.ENERGY), 0.0) for pump in network.pumps.values()]
                flows = [project.link(network.links[link].index, en.FLOW) for link in system.volume_links]
                times.append((time - zero) / MINUTE)
                heights.append(list(stepper.levels().values()))
                rates.append(power_kw + flows)
        levels, states = stepper.levels(), {link: stepper.command(link) for link in unseen}
        parts.append(_by_minute([*times, last - first], [*heights, list(levels.values())], rates))
    project.close()
    rows = iter(np.hstack(parts))
    return Hindcast(*({k: next(rows) for k in names} for names in (network.tanks, network.pumps, system.volume_links)))


def _by_minute(times: list[float], levels: list[list[float]], rates: list[list[float]]) -> Floats:
    """[levels and then rates, minute]. Each rate holds from its time until the next."""
    edges = np.arange(times[-1] + 1)
    totals = np.cumsum(np.array(rates).T * np.diff(times), axis=1)
    means = [np.diff(np.interp(edges, times, [0.0, *total])) for total in totals]
    return np.array([*(np.interp(edges[1:], times, level) for level in np.array(levels).T), *means])


def filled_speeds(system: System, history: History) -> dict[str, Floats]:
    """In a gap, each pump is taken to have run as it did a day before."""
    speeds = history.speeds(system)
    for values in speeds.values():
        for minute in np.flatnonzero(np.isnan(values)):
            earlier = minute - MINUTES_IN_DAY if minute >= MINUTES_IN_DAY else minute - 1
            values[minute] = values[earlier] if minute else 0.0
    return speeds
