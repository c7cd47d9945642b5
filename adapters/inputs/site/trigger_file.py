"""Trigger levels as JSON: what `pumpd triggers --json` writes, and the daemon and the backtest read."""

import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field, FiniteFloat, ValidationError

from adapters.inputs.files.text import LARGEST_SITE_FILE, read_text
from adapters.inputs.site.values import TimeOfDay
from optimizer.studies.trigger_rules import hour_and_minute
from optimizer.system.errors import InputError
from optimizer.system.triggers import LevelControl, TriggerLevels, TriggerSet, local_speed
from optimizer.system.water_system import System

TRIGGERS_FORMAT = 1
_AGAIN = "write it again with pumpd triggers --json"


class _Period(BaseModel):
    begin: TimeOfDay = Field(alias="from")
    end: TimeOfDay = Field(alias="to")


class _Levels(BaseModel):
    on: FiniteFloat
    off: FiniteFloat


class _Pump(BaseModel):
    tank: str
    levels: list[_Levels]


class _File(BaseModel):
    periods: list[_Period] = Field(min_length=1)
    triggers: dict[str, _Pump] = Field(min_length=1)


def triggers_json(triggers: TriggerSet) -> dict[str, Any]:
    return {
        "format": TRIGGERS_FORMAT,
        "periods": [{"from": hour_and_minute(p.begin), "to": hour_and_minute(p.end)} for p in triggers.windows],
        "triggers": {
            name: {"tank": control.tank, "levels": [{"on": on, "off": off} for _, on, off in control.periods]}
            for name, control in triggers.pumps.items()
        },
    }


def read_triggers(path: Path, system: System) -> TriggerSet:
    """Levels that are safe to give a PLC: for scheduled pumps, inside the tanks' bands, with on below off."""
    try:
        data = json.loads(read_text(path, LARGEST_SITE_FILE))
    except (ValueError, RecursionError):
        raise InputError(f"{path}: this is not JSON; {_AGAIN}") from None
    if not isinstance(data, dict) or data.get("format") != TRIGGERS_FORMAT:
        raise InputError(f"{path}: these are not trigger levels in format {TRIGGERS_FORMAT}; {_AGAIN}")
    try:
        file = _File.model_validate(data)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"{path}: {'.'.join(map(str, fault['loc']))}: {fault['msg']}; {_AGAIN}") from None
    begins = [period.begin for period in file.periods]
    if begins != sorted(set(begins)) or [period.end for period in file.periods] != [*begins[1:], begins[0]]:
        raise InputError(f"{path}: periods: list them from the earliest, each ending where the next begins")
    return TriggerSet(
        {name: _checked(f"{path}: triggers.{name}", name, p, begins, system) for name, p in file.triggers.items()}
    )


def _checked(key: str, name: str, pump: _Pump, begins: list[int], system: System) -> LevelControl:
    if name not in system.pumps:
        raise InputError(f"{key}: the site schedules no pump {name}; {_AGAIN}")
    if pump.tank not in system.tanks:
        raise InputError(f"{key}.tank: the model has no tank {pump.tank}; {_AGAIN}")
    if len(pump.levels) != len(begins):
        raise InputError(f"{key}.levels: give {len(begins)} pairs, one for each period")
    band = system.tanks[pump.tank]
    for pair in pump.levels:
        if not band.min <= pair.on < pair.off <= band.max:
            raise InputError(
                f"{key}.levels: on {pair.on:g} and off {pair.off:g} must lie from {band.min:g} to {band.max:g}, the "
                f"band of tank {pump.tank}, with on below off; mend them, or {_AGAIN}"
            )
    periods = tuple(TriggerLevels(begin, pair.on, pair.off) for begin, pair in zip(begins, pump.levels, strict=True))
    return LevelControl(pump.tank, periods, local_speed(system.pumps[name]))
