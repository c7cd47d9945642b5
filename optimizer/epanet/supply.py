"""What the model's own controls give each customer, and so what a plan owes that customer.

A customer is *cut off* when it wants water and no open link leads from it to a tank or a source. It is *served* when
it is never cut off, and its pressure never falls below zero, or in a pressure-driven model below the required one.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from optimizer.epanet.timeline import Stepper, link_states
from optimizer.system import codes as en
from optimizer.system.arrays import Floats, Ints
from optimizer.system.limits import TOLERANCE_M
from optimizer.system.network import Network
from optimizer.system.water_system import System

STARVED_M = -500.0  # where a valve throttles a fixed demand, EPANET balances at such pressures with the links open
_PERIOD = 900  # a first, rough run is made at this step, and results are kept for periods of this length
_LEEWAY_M = 5.0  # where the own controls fail a customer, a plan may give less by this plus the tallest tank's range
_SLACK_M = 0.02  # two runs of the same controls differ by less than this


@dataclass(frozen=True)
class CustomerSupply:
    """How well one customer is supplied over a run."""

    lowest: float  # pressure while it wants water and is connected, in the model's unit; infinity if it never is
    cut_off: bool  # at some time
    served: bool


@dataclass(frozen=True)
class _Observations:
    """What the customers got in a run, as [period, customer].

    A pressure is the lowest in its period, or infinity if the customer was never in that condition.
    """

    drawing: Floats  # while it wants water and is connected
    idle: Floats  # while it wants none
    cut_off: NDArray[np.bool_]
    demand: Floats  # [period]: the most that all customers want
    fall_m: float  # the most that a tank falls between two solutions


def own_supply(system: System, *, flat_out: bool = False) -> dict[str, CustomerSupply]:
    """Each customer under the model's own controls, from its time zero and the initial levels, over the horizon.

    With `flat_out`, every scheduled pump runs at its highest speed instead.
    """
    network, levels = system.network, {name: tank.initial for name, tank in system.tanks.items()}
    run = _observe(system, 0, system.horizon, levels, flat_out)
    lowest, cut_off = run.drawing.min(axis=0), np.asarray(run.cut_off.any(axis=0))
    served = _has_pressure(network, lowest) & ~cut_off
    return {
        name: CustomerSupply(float(lowest[k]), bool(cut_off[k]), bool(served[k]))
        for k, name in enumerate(network.customers)
    }


def owed_pressures(system: System, begin: int, seconds: int, levels: Mapping[str, float], times: Ints) -> Floats:
    """[step, customer]: the least pressure that a plan must give between `times`, which count from `begin`.

    The yardstick is the run of the own controls for so many seconds from that model time and these levels, and it
    repeats. A customer that is owed a pressure must stay connected. One that is owed nothing has minus infinity.
    """
    network, metres = system.network, system.network.units.metres_per_pressure
    own = _observe(system, begin, seconds, levels, False)
    drawing, excused = own.drawing, own.cut_off
    if excused.any() and system.pumps:
        flat_out = _observe(system, begin, seconds, levels, True)
        drawing, excused = np.where(excused, np.minimum(drawing, flat_out.drawing), drawing), excused & flat_out.cut_off
    lowest = drawing.min(axis=0)
    tallest = max((tank.height for tank in network.tanks.values()), default=0.0)
    tank_range = tallest * network.units.metres_per_length / metres
    owed = np.tile(lowest - tank_range - _LEEWAY_M / metres, (len(drawing), 1))
    if network.required_pressure:
        # Less pressure means less water, so the yardstick is the least that it got while demand was no higher.
        order = np.argsort(own.demand, kind="stable")
        worst = np.minimum.accumulate(drawing[order])[np.searchsorted(own.demand[order], own.demand, "right") - 1]
        owed = worst - tank_range - _SLACK_M / metres
    owed = np.where(_has_pressure(network, lowest), np.inf, owed).clip(max=network.required_pressure)
    idle = np.isinf(own.drawing) & ~own.cut_off
    owed = np.where(idle, np.minimum(owed, 0.0), owed)
    owed[excused | (np.isfinite(own.idle) & (own.idle.min(axis=0) < owed - TOLERANCE_M / metres))] = -np.inf
    first, last = times[:-1] % seconds // _PERIOD, (times[1:] - 1) % seconds // _PERIOD
    return np.array([owed[a : b + 1 if b >= a else None].min(axis=0) for a, b in zip(first, last, strict=True)])


def _has_pressure(network: Network, pressures: Floats) -> NDArray[np.bool_]:
    return pressures >= network.required_pressure - TOLERANCE_M / network.units.metres_per_pressure


def _observe(system: System, begin: int, seconds: int, levels: Mapping[str, float], flat_out: bool) -> _Observations:
    """Run the model at a rough step, and again at the check step if the rough run leaves a customer in doubt."""
    network, step = system.network, system.check_step
    speeds = tuple((name, pump.setting[1]) for name, pump in system.pumps.items()) if flat_out else ()
    states = tuple(link_states(network, begin, step).items())
    arguments = network, begin, seconds, tuple(levels.items()), states, speeds
    rough = _simulate(*arguments, max(step, _PERIOD))
    # A long step misses the lowest levels by up to one step's fall, which matters only to a customer near its limit.
    spare_m = (rough.drawing.min(axis=0) - network.required_pressure) * network.units.metres_per_pressure
    in_doubt = (spare_m if network.required_pressure else np.abs(spare_m)) < rough.fall_m
    return _simulate(*arguments, step) if in_doubt.any() else rough


_Pairs = tuple[tuple[str, float], ...]


@functools.lru_cache(maxsize=8)
def _simulate(
    network: Network, begin: int, seconds: int, levels: _Pairs, states: _Pairs, speeds: _Pairs, step: int
) -> _Observations:
    """Run the model once. Mappings come as tuples of pairs, so that the result can be cached."""
    stepper = Stepper(network, step, driven=dict(speeds))
    moved = {name: level for name, level in levels if level != network.tanks[name].initial}
    stepper.start(begin, moved, dict(states + speeds))
    project, shape = stepper.project, (math.ceil(seconds / _PERIOD), len(network.customers))
    drawing, idle, cut_off = np.full(shape, np.inf), np.full(shape, np.inf), np.zeros(shape, bool)
    demand, solved, tank_pressures = np.zeros(shape[0]), np.zeros(shape[0], bool), []
    customers = np.array([network.nodes[name] - 1 for name in network.customers], int)
    tanks = np.array([tank.index - 1 for tank in network.tanks.values()], int)
    ends = np.array([link.ends for link in network.links.values()]) - 1
    sources = np.isin(list(network.nodes), [*network.tanks, *network.reservoirs])
    metres = network.units.metres_per_pressure

    @functools.lru_cache(maxsize=64)
    def connected(open_links: bytes, inflows: bytes) -> NDArray[np.bool_]:
        return _joined(ends[np.frombuffer(open_links, bool)], sources | np.frombuffer(inflows, bool))

    for time, balanced in stepper.run(begin + seconds):
        if balanced:
            period, demands = (time - begin) // _PERIOD, np.array(project.nodes(en.FULLDEMAND))
            pressures, is_open = np.array(project.nodes(en.PRESSURE)), np.array(project.links(en.STATUS)) > 0
            fed = connected(is_open[: len(ends)].tobytes(), (demands < 0).tobytes()) & (pressures * metres > STARVED_M)
            wants = demands[customers] > 0
            np.minimum(drawing[period], pressures[customers], out=drawing[period], where=wants & fed[customers])
            np.minimum(idle[period], pressures[customers], out=idle[period], where=~wants)
            cut_off[period] |= wants & ~fed[customers]
            demand[period], solved[period] = max(demand[period], demands[customers].sum()), True
            tank_pressures.append(pressures[tanks])
    project.close()
    known = np.maximum.accumulate(np.where(solved, np.arange(len(solved)), 0))  # the last period with a solution
    fall_m = -float(np.diff(tank_pressures, axis=0).min(initial=0)) * metres
    return _Observations(drawing[known], idle[known], cut_off[known], demand[known], fall_m)


def _joined(joints: Ints, sources: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """[node]: whether these pairs of nodes lead from it to a source."""
    graph = sparse.coo_array((np.ones(len(joints)), tuple(joints.T)), (len(sources), len(sources)))
    part = connected_components(graph, directed=False)[1]
    return np.isin(part, part[sources])
