"""A first site file for a model: limits that its own controls suggest, and places for the tags."""

import json
import math
import re
import statistics
from collections.abc import Iterator
from itertools import pairwise

from adapters.inputs.site.limits import JUST_INSIDE
from adapters.survey.findings import TOUCHING, best_end, best_low, is_sound
from adapters.survey.runs import ModelRun, ModelRuns
from adapters.survey.supply import LeastSupply
from optimizer.epanet.supply import own_supply
from optimizer.studies.supply_hours import shown_hours
from optimizer.system.clock import DAY
from optimizer.system.topology import parallel_pumps
from optimizer.system.water_system import System

_RESERVE_SHARE = 0.2  # of a tank's range, kept for fires and bursts
_USUAL_PRESSURE = {"m": 14, "psi": 20, "kPa": 140, "bar": 1.4, "ft": 46}
_PRESSURE_SHARES = (1, 0.75, 0.5, 0.25)  # of the usual minimum: the lower ones are for customers on high ground
_DRAWN_DOWN = 0.05  # a tank that loses less than this share of its range in a day is only mid-cycle
_END_SLACK = 0.01  # an end level is eased by this share of the range, since a plan switches only between slots
_STARTS, _MINUTES = 4, 30  # the default starts in a day, and minutes of a run and of a rest
_MOST_STARTS = 48  # in a day: a pump that the model starts more often is hunting, which no plan should copy
_START_GAP = 120  # seconds: a motor has run up, and the surge in a main of some kilometres has died down
_IDS_IN_A_LINE = 8
_MOST_RESERVE_HOURS = 4  # covers most power cuts
_START_MINUTES = 10  # a start is first taken to wear a pump by what so much running costs
_PRICE = 0.16  # of a kWh, where the model has none

_HEAD = """\
# Site file for pumpd. Levels are in {units.length}, pressures in {units.pressure}, flows in {units.flow}.
# The limits are a first guess from the model: put the utility's own in their place, then run `pumpd check`.

[network]
file = {file}
# timezone = "Europe/London"  # of the model's clock and the tariff; default UTC
"""
_TARIFF = """\
[planning]
refill = "cheapest"  # the daemon refills the tanks when power is cheapest; "daily" does so by the same hour every day

# {source} To use your contract:
# [tariff]
# currency = "EUR"
# price = {price}
# [[tariff.periods]]
# from = "23:00"
# to = "07:00"
# price = 0.08

[pump_defaults]
max_starts = {starts}  # in any 24 h
min_run = "{minutes}min"
min_rest = "{minutes}min"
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


def starter_site(system: System, runs: ModelRuns, model_file: str, now: float) -> str:
    network = system.network
    parts = [_HEAD.format(units=network.units, file=_string(model_file))]
    if network.pumps:
        priced = any(any(pump.prices) for pump in network.pumps.values())
        source = "Prices come from the model." if priced else "The model has no prices, so energy is minimised."
        parts += [
            _TARIFF.format(source=source, starts=_STARTS, minutes=_MINUTES, price=_PRICE),
            *_stations(system, runs),
        ]
        parts += _start_gaps(system)
    draws_down = _draws_down(system, runs.own)
    hours = LeastSupply(system, runs, now).on_local_control() if network.pumps else {}
    for name in network.tanks:
        lines = [*_tank(name, system, runs, draws_down), *_reserve(system, hours.get(name, 0.0))]
        parts.append("\n".join([*lines, _tag("level_tag", name, "Level")]) + "\n")
    parts += _pressures(system, runs)
    return "\n".join([*parts, _LINK] if network.pumps else parts)


def _stations(system: System, runs: ModelRuns) -> Iterator[str]:
    own = runs.own
    for number, station in enumerate(parallel_pumps(system.network), 1):
        lines = [f"# Station {number}: {f'{len(station)} identical pumps in parallel' if station[1:] else 'one pump'}"]
        for pump in station:
            lines += [f"[pumps.{_key(pump)}]", *(_switching(pump, own) if is_sound(own) else ())]
            if pump in system.pumps and (speeds := system.pumps[pump].setting) != (1, 1) and speeds[1] <= 2:
                lines.append(f"speed = [{speeds[0]:.10g}, {speeds[1]:.10g}]  # as in the model")
            lines += _start_cost(station[0], system, runs)  # pumps whose limits differ are no longer interchangeable
            lines += [_tag("run_tag", pump, "Run"), _tag("running_tag", pump, "Running")]
        yield "\n".join(lines) + "\n"


def _start_cost(pump: str, system: System, runs: ModelRuns) -> Iterator[str]:
    price = statistics.fmean(system.network.pumps[pump].prices) or _PRICE
    if (cost := float(f"{runs.power_kw(pump) * price * _START_MINUTES / 60:.2g}")) > 0:
        yield f"# start_cost = {cost:g}  # its wear, guessed as {_START_MINUTES} minutes' power at {price:.3g} a kWh"


def _start_gaps(system: System) -> Iterator[str]:
    """The gap is shortened where all of a station's starts would not fit into half a slot."""
    for pumps in parallel_pumps(system.network, identical=False):
        if pumps[1:]:
            seconds = min(_START_GAP, max(system.slot // 2 // (len(pumps) - 1) // 10 * 10, 10))
            gap = f"{seconds}s" if seconds % 60 else f"{seconds // 60}min"
            yield (
                f"[groups.{_key(f'station_{pumps[0]}')}]  # these share a suction and a delivery main\n"
                f"pumps = {_ids(list(pumps))}\n"
                f'start_gap = "{gap}"  # between any two starts\n'
                f"# max_running = {len(pumps) - 1}  # if one is only a standby\n"
            )


def _switching(pump: str, own: ModelRun) -> Iterator[str]:
    """Yield the limits that must be eased for the model's own controls to keep them.

    Starts are counted as if the day repeated, as they are for a plan.
    """
    switches, first, last = own.switches(pump), own.running[pump][0], own.running[pump][-1]
    starts = sum(on for time, on in switches if time < DAY) + (first and not last)
    if starts > _MOST_STARTS:
        return
    if starts > _STARTS:
        yield f"max_starts = {starts}  # as often as the model's own controls start it"
    for key, running in (("min_run", True), ("min_rest", False)):
        spells = [end - begin for (begin, on), (end, _) in pairwise(switches) if on == running]
        if (minutes := min(spells, default=DAY) // 60) < _MINUTES:
            yield f'{key} = "{minutes}min"  # the shortest under the model\'s own controls'


def _tank(name: str, system: System, runs: ModelRuns, draws_down: bool) -> Iterator[str]:
    tank = system.network.tanks[name]
    yield f"[tanks.{_key(name)}]  # from {tank.bottom:g} to {tank.top:g} in the model, starting at {tank.initial:g}"
    levels = runs.own.levels[name] if is_sound(runs.own) else [tank.initial]
    reserve = tank.bottom + _RESERVE_SHARE * tank.height
    if (lowest := min(levels)) < tank.bottom + TOUCHING and is_sound(runs.own):
        lowest = best_low(name, runs)
    if lowest < tank.bottom + TOUCHING:  # it empties in every run, so keep a floor that plans will report as broken
        lowest = tank.initial
    if (low := _rounded_down(min(reserve, lowest))) > tank.bottom + JUST_INSIDE:
        why = f"{_RESERVE_SHARE:.0%} of its height" if lowest >= reserve else "as low as it goes in the model"
        yield f"min = {low:g}  # {why}"
    elif tank.initial < system.tanks[name].min:
        yield f"min = {tank.bottom:.10g}  # it starts empty in the model"
    if tank.initial < tank.bottom + JUST_INSIDE / 2:
        yield f"initial = {tank.bottom + JUST_INSIDE:.10g}  # just above empty, since no plan may touch the bottom"
    if max(levels) > system.tanks[name].max:
        yield "may_fill = true  # it fills in the model; remove this unless an altitude valve shuts it"
    if reason := _why_not_refill(name, system, runs, levels[-1], draws_down):
        end = _rounded_down(min(levels[-1] - _END_SLACK * tank.height, system.tanks[name].max))
        yield (
            f"end = {end:g}  # {reason}; about where its own controls leave it"
            if end > low
            else f'end = "free"  # {reason}'
        )


def _reserve(system: System, own_hours: float) -> Iterator[str]:
    """No more than the model's own controls keep, so that plans can keep it too."""
    if hours := min(math.floor(own_hours), _MOST_RESERVE_HOURS):
        own = shown_hours(system, own_hours)
        yield f'# reserve = "{hours}h"  # to last so long in a power cut; the own controls begin with {own} h or more'


def _why_not_refill(name: str, system: System, runs: ModelRuns, own_end: float, draws_down: bool) -> str | None:
    """Why a plan should not have to bring this tank back to its start level."""
    tank = system.network.tanks[name]
    if tank.initial > system.tanks[name].max:
        return "it starts full"
    if max(tank.initial, own_end) < tank.bottom + JUST_INSIDE:
        return "it starts and ends empty in the model"
    if draws_down and tank.bottom + TOUCHING < own_end < tank.initial - TOUCHING:
        return "the model does not refill it"
    if best_end(name, tank.initial, runs) < tank.initial:
        return "the pumps cannot bring it back to its start"
    return None


def _draws_down(system: System, own: ModelRun) -> bool:
    """Whether the model's own controls live on stored water, so that a plan which refills would look dearer."""
    if not (own.finished and is_sound(own)):
        return False
    tanks = system.network.tanks.items()
    return any(tank.initial - own.levels[name][-1] > _DRAWN_DOWN * tank.height for name, tank in tanks)


def _pressures(system: System, runs: ModelRuns) -> Iterator[str]:
    """The usual minimum for every customer that gets it in the model, and lower ones for the rest."""
    usual, lowest = _USUAL_PRESSURE[system.network.units.pressure], _lowest_pressures(system, runs)
    low = [name for name, pressure in lowest.items() if pressure < usual]
    if len(low) < len(lowest):
        why = "# The model gives these less. Plans still keep them connected, and in pressure if the model does.\n"
        excepted = f"{why}except = {_ids(low)}\n" if low else ""
        yield f'[[pressure]]\nnodes = "customers"  # every junction with a demand\nmin = {usual:g}\n{excepted}'
    for more, less in pairwise(usual * share for share in _PRESSURE_SHARES):
        if nodes := [name for name in low if less <= lowest[name] < more]:
            yield f"[[pressure]]\nnodes = {_ids(nodes)}\nmin = {less:g}  # the model gives these less than {more:g}\n"


def _lowest_pressures(system: System, runs: ModelRuns) -> dict[str, float]:
    """Return each customer's lowest pressure under the model's own controls.

    The time for which a customer is cut off is left out, provided that the pumps running flat out keep it connected.
    """
    if not is_sound(runs.own):
        return dict.fromkeys(system.network.customers, math.inf)
    lowest = {name: runs.lowest_pressure(name) for name in runs.customers}
    if cut_off := [name for name, customer in runs.customers.items() if customer.cut_off]:
        flat_out = own_supply(system, flat_out=True)
        for name in cut_off:
            at_best = -math.inf if flat_out[name].cut_off else flat_out[name].lowest
            lowest[name] = min(runs.customers[name].lowest, at_best)
    return lowest


def _ids(names: list[str]) -> str:
    rows = [", ".join(map(_string, names[k : k + _IDS_IN_A_LINE])) for k in range(0, len(names), _IDS_IN_A_LINE)]
    return f"[{rows[0]}]" if len(rows) == 1 else "[\n" + "".join(f"    {row},\n" for row in rows) + "]"


def _rounded_down(level: float) -> float:
    return math.floor(level * 100 + 1e-6) / 100


def _tag(key: str, element: str, signal: str) -> str:
    return f"# {key} = {_string(f'nsu=urn:plant;s={element}.{signal}')}"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _string(name)


def _string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
