"""The demo's site and demand, and the faults that can be caused from its status page."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import StrictBool

from adapters.inputs.site.load import Site
from adapters.inputs.site.settings import build_settings
from adapters.inputs.site.values import KeyTable
from adapters.simulation.plant.faults import Disturbances, Event, Fault
from adapters.simulation.plant.log import PlantTotals
from adapters.simulation.plant.simulated import SimulatedPlant
from adapters.web.commands import read_body
from controller.configuration import Settings
from optimizer.system.errors import InputError

SITE_FILE = Path(__file__).with_name("van_zyl.toml")
DEMAND_BIAS = 0.04
DEMAND_NOISE = 0.05
_EVALUATIONS = 100_000  # a count, so that a slow machine makes the same plans


def demo_settings(site: Site) -> Settings:
    return replace(build_settings(site), time_limit=None, evaluations=_EVALUATIONS)


def demo_disturbances(seed: int) -> Disturbances:
    return Disturbances(seed, DEMAND_BIAS, DEMAND_NOISE)


def local_control(plant: SimulatedPlant, disturbances: Disturbances) -> PlantTotals:
    """What the same plant would have done so far with no heartbeat."""
    twin = SimulatedPlant(plant.site, plant.log.start, disturbances)
    twin.advance_to(plant.now)
    return twin.log.totals()


class _Burst(KeyTable):
    on: StrictBool = True


class _Trip(_Burst):
    pump: str


class DemoFaults:
    """Causes faults, and remembers them so that local control can be put through the same."""

    def __init__(self, plant: SimulatedPlant) -> None:
        self._plant = plant
        self._ended: list[Event] = []
        self._standing: dict[tuple[Fault, str], Event] = {}

    @property
    def events(self) -> tuple[Event, ...]:
        return (*self._ended, *self._standing.values())

    def describe(self) -> dict[str, Any]:
        return {
            "tripped": {pump: self._plant.has(Fault.TRIP, pump) for pump in self._plant.site.system.pumps},
            "burst": (Fault.BURST, "") in self._standing,
        }

    def cause(self, name: str, body: Any) -> str:
        if name == "trip":
            trip = read_body(_Trip, body)
            self._set(Fault.TRIP, trip.pump, trip.on)
            return f"{trip.pump} has tripped." if trip.on else f"{trip.pump} has been reset."
        if name == "burst":
            on = read_body(_Burst, body).on
            self._set(Fault.BURST, "", on)
            return "A main has burst. pumpd is not told: it sees only the levels." if on else "The main is mended."
        raise InputError(f"the demo has no fault {name}; choose from trip, burst")

    def _set(self, fault: Fault, subject: str, on: bool) -> None:
        self._plant.set_fault(fault, subject, on)
        if on:
            self._standing.setdefault((fault, subject), Event(fault, subject, self._plant.now))
        elif event := self._standing.pop((fault, subject), None):
            self._ended.append(replace(event, end=self._plant.now))
