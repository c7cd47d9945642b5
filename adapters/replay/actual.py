"""What the plant really did, in the form in which a backtest has what its plants did."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from adapters.opcua.tags import Role
from adapters.replay.corrected import CorrectedPlant
from adapters.replay.hindcast import filled_speeds
from adapters.replay.history import MINUTES_IN_HOUR, History
from adapters.simulation.plant.customers import Supply
from adapters.simulation.plant.faults import Event, Fault
from adapters.simulation.plant.log import MINUTE, Cause, PlantLog, SwitchEvent
from optimizer.system.water_system import System


def actual_log(system: System, plant: CorrectedPlant, first: int, last: int) -> PlantLog:
    """Of these minutes of the history. The corrected model stands in for whatever was not measured."""
    history, run = plant.history, plant.run
    system = replace(system, network=plant.network, pressures=(), flows=())
    levels, speeds = {}, filled_speeds(system, history)
    for name, limits in system.tanks.items():
        measured = history.of(Role.LEVEL)[name]
        levels[name] = np.where(np.isnan(measured), [limits.initial, *run.levels[name]], measured)
    log = PlantLog(
        system, history.moment(first), {name: float(one[first]) for name, one in levels.items()}, plant.drawn
    )
    log.true_demand = lambda begin, end: plant.demand
    for minute in range(first, last):
        drawn = [float(flows[minute // MINUTES_IN_HOUR]) for flows in plant.drawn.values()]
        power_kw = {pump: float(kw[minute]) for pump, kw in run.power_kw.items()}
        log.add(MINUTE, list(power_kw.values()), drawn, [float(flows[minute]) for flows in run.flows.values()])
        log.add_supply(history.moment(minute), MINUTE, Supply(sum(drawn), sum(drawn), {}))
        running = (speeds[link][minute] if link in speeds else float(power_kw[link] > 0) for link in log.speeds.names)
        log.end_minute((one[minute + 1] for one in levels.values()), running)
    for link in log.speeds.names:
        on = log.speeds[link] > 0
        for minute in (np.flatnonzero(np.diff(on)) + 1).tolist():
            log.switches.append(SwitchEvent(history.moment(first + minute), link, bool(on[minute]), Cause.PLC))
    log.switches.sort(key=lambda switch: switch.at)
    return log


def outages(system: System, history: History) -> Iterator[Event]:
    """A pump that was not available is given to pumpd as it was: stopped, or running in hand."""
    running = history.of(Role.RUNNING)
    for link, available in history.of(Role.AVAILABLE).items():
        for fault, state in ((Fault.TRIP, 0), (Fault.HAND_START, 1)) if link in system.scheduled else ():
            away = (available == 0) & (running[link] == state)
            for first, last in np.flatnonzero(np.diff(away, prepend=False, append=False)).reshape(-1, 2).tolist():
                yield Event(fault, link, history.moment(first), history.moment(last))
