"""A daemon on a plant in memory, for tests that need no socket to the plant."""

from adapters.daemon.service import Daemon
from adapters.daemon.timetable import PlantTimetable
from adapters.simulation.demo.clock import DemoClock
from adapters.simulation.plant.memory import MemoryPlant
from adapters.simulation.plant.simulated import SimulatedPlant
from adapters.store.sqlite import SqliteStore

START = 1_767_596_400.0  # Monday 5 January 2026, 07:00 UTC


def bare_daemon(site, port=MemoryPlant):
    clock = DemoClock(START)
    return Daemon(site, clock, PlantTimetable(clock), port(SimulatedPlant(site, START)), SqliteStore(None))
