"""Turn the options that describe the simulated plant into its model, interlocks, rotations and altitude valves."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from adapters.inputs.site.load import read_model
from adapters.simulation.plant.faults import Disturbances
from adapters.simulation.plant.protection import Interlock
from optimizer.epanet.bad_data import refuse_bad_data
from optimizer.system.errors import InputError

_LEVEL = r"\d+(?:\.\d+)?"
_INTERLOCK = re.compile(
    rf"(?P<pump>.+),(?P<tank>.+)=(?P<acts_at>{_LEVEL})\.\.(?P<resets_at>{_LEVEL})(?P<hidden>,hidden)?"
)
_ALTITUDE_VALVE = re.compile(rf"(?P<tank>.+)=(?P<level>{_LEVEL})")


def fitted(
    disturbances: Disturbances,
    model: Path | None,
    keeps_band: bool,
    interlocks: Iterable[str] | None,
    rotations: Iterable[str] | None,
    altitude_valves: Iterable[str] | None,
) -> Disturbances:
    plant = read_model(model) if model else None
    if plant:
        refuse_bad_data(plant)
    plc = replace(
        disturbances.plc,
        keeps_band=keeps_band,
        interlocks=tuple(map(_interlock, interlocks or ())),
        rotations=tuple(tuple(text.split(",")) for text in rotations or ()),
    )
    valves = dict(map(_altitude_valve, altitude_valves or ()))
    return replace(disturbances, plc=plc, plant=plant, altitude_valves=valves)


def _interlock(text: str) -> Interlock:
    found = _INTERLOCK.fullmatch(text.strip())
    if not found:
        raise InputError(f"--interlock {text}: write PUMP,TANK=CUT_OUT..CUT_IN, like B1,R=1.6..2.6")
    levels = float(found["acts_at"]), float(found["resets_at"])
    return Interlock(found["pump"], found["tank"], *levels, shown=not found["hidden"])


def _altitude_valve(text: str) -> tuple[str, float]:
    found = _ALTITUDE_VALVE.fullmatch(text.strip())
    if not found:
        raise InputError(f"--altitude-valve {text}: write TANK=LEVEL, like W=4.2")
    return found["tank"], float(found["level"])
