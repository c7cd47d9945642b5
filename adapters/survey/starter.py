"""A first site file for a model: limits that its own controls suggest, and places for the tags."""

import json
import math
import re
from collections.abc import Iterator

from adapters.survey.findings import TOUCHING, best_end, is_sound
from adapters.survey.trials import Trials
from optimizer.system import System
from optimizer.topology import stations

_RESERVE_SHARE = 0.2  # of a tank's range, kept for fires and bursts
_INSIDE = 0.01  # EPANET shuts a tank that touches either end of its range
_USUAL_PRESSURE = {"m": 14, "psi": 20, "kPa": 140, "bar": 1.4, "ft": 46}

_HEAD = """\
# Site file for pumpd. Levels are in {units.length}, pressures in {units.pressure}, flows in {units.flow}.
# The limits are a first guess from the model: put the utility's own in their place, then run `pumpd check`.

[network]
file = {file}
# timezone = "Europe/London"  # of the model's clock and the tariff; default UTC
"""
_TARIFF = """\
# {source} To use your contract:
# [tariff]
# price = 0.16
# [[tariff.periods]]
# from = "23:00"
# to = "07:00"
# price = 0.08

[pump_defaults]
max_starts = 4  # in any 24 h
min_run = "30min"
min_rest = "30min"
# speed = [0.7, 1.0]  # for variable-speed drives
"""
_LINK = """\
# For `pumpd run`: fill in this table and the tags above, then run `pumpd check --live`.
# [opcua]
# url = "opc.tcp://plc.example:4840"
# heartbeat_tag = "nsu=urn:plant;s=Heartbeat"

[control]
mode = "advisory"  # plans and reports, and writes nothing; "auto" moves the pumps
"""


def starter_site(system: System, trials: Trials, model_file: str) -> str:
    network = system.network
    parts = [_HEAD.format(units=network.units, file=_string(model_file))]
    if network.pumps:
        priced = any(any(pump.prices) for pump in network.pumps.values())
        source = "Prices come from the model." if priced else "The model has no prices, so energy is minimised."
        parts += [_TARIFF.format(source=source), *_stations(system)]
    parts += ["\n".join(_tank(name, system, trials)) + "\n" for name in network.tanks]
    if network.customers:
        parts.append(_pressure(system, trials))
    return "\n".join([*parts, _LINK] if network.pumps else parts)


def _stations(system: System) -> Iterator[str]:
    for number, station in enumerate(stations(system.network), 1):
        lines = [f"# Station {number}: {f'{len(station)} identical pumps in parallel' if station[1:] else 'one pump'}"]
        for pump in station:
            lines += [f"[pumps.{_key(pump)}]", _tag("run_tag", pump, "Run"), _tag("running_tag", pump, "Running")]
        yield "\n".join(lines) + "\n"


def _tank(name: str, system: System, trials: Trials) -> Iterator[str]:
    tank = system.network.tanks[name]
    yield f"[tanks.{_key(name)}]  # from {tank.bottom:g} to {tank.top:g} in the model, starting at {tank.initial:g}"
    levels = trials.own.levels[name] if is_sound(trials.own) else [tank.initial]
    reserve = tank.bottom + _RESERVE_SHARE * (tank.top - tank.bottom)
    lowest = tank.initial if min(levels) < tank.bottom + TOUCHING else min(levels)
    if (low := _rounded_down(min(reserve, lowest))) > tank.bottom + _INSIDE:
        why = f"{_RESERVE_SHARE:.0%} in reserve" if lowest >= reserve else "as low as it goes in the model"
        yield f"min = {low:g}  # {why}"
    elif tank.initial < system.tanks[name].min:
        yield f"min = {tank.bottom:.10g}  # it starts empty in the model"
    fills = max(levels) > system.tanks[name].max
    if fills:
        yield "may_fill = true  # it fills in the model; remove this unless an altitude valve shuts it"
    starts_full = tank.initial > system.tanks[name].max
    if starts_full or best_end(name, tank.initial, trials) < tank.initial:
        end = _rounded_down(min(levels[-1], system.tanks[name].max))
        why = "it starts full" if starts_full else "the pumps cannot bring it back to its start"
        yield (
            f"end = {end:g}  # {why}; the model's own controls leave it here" if end > low else f'end = "free"  # {why}'
        )
    yield _tag("level_tag", name, "Level")


def _pressure(system: System, trials: Trials) -> str:
    usual = _USUAL_PRESSURE[system.network.units.pressure]
    (lowest, node), how = trials.own.pressure, "the model's own controls"
    if lowest < 0 and is_sound(flat_out := trials.without(frozenset())):  # such a model may leave every pump off
        (lowest, node), how = max(trials.own.pressure, flat_out.pressure), "the pumps flat out"
    table = '[[pressure]]\nnodes = "customers"  # every junction with a demand\n'
    if lowest >= usual:
        return f"{table}min = {usual:g}\n"
    if lowest >= 0:
        return f"{table}min = {math.floor(lowest * 9) / 10:g}  # {how} give only {lowest:.1f} at {node}\n"
    lines = [
        f"In the model the pressure at {node} falls below zero. Mend that, or list the nodes that matter.",
        *table.splitlines(),
    ]
    return "".join(f"# {line}\n" for line in [*lines, f"min = {usual:g}"])


def _rounded_down(level: float) -> float:
    return math.floor(level * 100 + 1e-6) / 100


def _tag(key: str, element: str, signal: str) -> str:
    return f"# {key} = {_string(f'nsu=urn:plant;s={element}.{signal}')}"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _string(name)


def _string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
