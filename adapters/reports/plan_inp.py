"""The user's model with a plan written into it, for plain EPANET."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from optimizer.epanet.commands import open_command
from optimizer.epanet.inp_text import Line, clock_text, join_lines, quoted, release_from_rules, split_lines
from optimizer.epanet.timed_controls import shift_controls
from optimizer.epanet.timeline import DAMPING, TRIALS, link_states
from optimizer.epanet.toolkit import Project, library, power_excess
from optimizer.system import codes as en
from optimizer.system.network import Network
from optimizer.system.plan import Plan
from optimizer.system.water_system import System

_VALUES_IN_A_LINE = 12
_LIFT_PER_KW = 0.102016  # metres times m³/s, by EPANET's constants
_POWER_CURVE_HEADS = np.geomspace(1000, 0.5, 250)  # so close that straight lines between them are within 0.03 %


def plan_inp(system: System, plan: Plan) -> str:
    """Return the model's text with the plan in it. Time zero is the plan's beginning; demands are the model's."""
    network, begins = system.network, math.floor(plan.begins)
    offset = system.clock.model_time(begins)
    pattern_start = offset + network.pattern_start
    # Patterns share one step, so a price that changes on the half hour makes them all finer.
    changes = (round(moment) - begins + pattern_start for moment in system.pricing.changes(begins, plan.end))
    pattern_step = math.gcd(network.pattern_step, *changes)
    scheduled = {*plan.pumps, *plan.valves}
    lines = split_lines(network.text)
    shift_controls(lines, network, offset, round(plan.end) - begins)
    for line in lines:
        _edit(line, system, plan, scheduled, network.pattern_step // pattern_step)
    release_from_rules(lines, scheduled, network)
    power_curves = _power_as_curves(lines, network)
    states = link_states(network, offset, system.check_step)
    # With a Pattern Start, EPANET no longer ends a step where a pattern changes, but it does at each report.
    report_step = math.gcd(max(plan.slot_seconds, system.check_step), pattern_step, pattern_start)
    trials = max(Project(network.text).real("getoption", en.TRIALS), TRIALS)
    added = [
        "",
        "; Added by pumpd. A setting below replaces the same setting above.",
        "[TIMES]",
        f"Duration {clock_text(plan.end - begins)}",
        f"Hydraulic Timestep {clock_text(system.check_step)}",
        f"Pattern Timestep {clock_text(pattern_step)}",
        f"Pattern Start {clock_text(pattern_start)}",
        f"Report Timestep {clock_text(report_step)}",
        f"Rule Timestep {clock_text(network.controls.rule_step)}",
        "Report Start 0",
        f"Start ClockTime {clock_text(system.clock.time_of_day(begins))}",
        "Statistic None",
        f"\n[OPTIONS]\nTrials {trials:g}\nUnbalanced Continue 10",
        *([] if plan.damped is False else [f"DampLimit {DAMPING:g}"]),
        "\n[REPORT]\nEnergy Yes",
        *_prices(
            system, begins - pattern_start, range(pattern_start, pattern_start + round(plan.end) - begins), pattern_step
        ),
        *power_curves,
        "\n[STATUS]",
        *(f"{quoted(link)} {_setting(command)}" for link, command in states.items() if link not in scheduled),
        "\n[CONTROLS]",
        *_planned_controls(system, plan),
        "\n[END]\n",
    ]
    return join_lines(lines) + "\n".join(added)


def with_overflows(system: System, tanks: Collection[str]) -> System:
    """Return the system with these tanks marked in its model's text, so that a replay spills as the plant did."""
    lines = split_lines(system.network.text)
    for line in lines:
        if line.section == "[TANKS]" and (words := line.words)[0] in tanks:
            least_volume, curve = words[6:7] or ["0"], words[7:8] or ["*"]
            line.rewrite([*words[:6], *least_volume, *curve, "YES"])
    return replace(system, network=replace(system.network, text=join_lines(lines))) if tanks else system


def _edit(line: Line, system: System, plan: Plan, scheduled: set[str], repeats: int) -> None:
    if line.section not in ("[TANKS]", "[PUMPS]", "[CONTROLS]", "[PATTERNS]"):
        return
    words = line.words
    if line.section == "[TANKS]" and words[0] in plan.tanks:
        level = system.network.tanks[words[0]].clamp(plan.tanks[words[0]][0])
        line.rewrite([*words[:2], f"{level:.12g}", *words[3:]])
    elif line.section == "[PUMPS]" and words[0] in scheduled:
        line.rewrite(words[:3] + _pump_properties(words, without="PATT"))
    elif line.section == "[CONTROLS]" and words[1] in scheduled:
        line.comment_out()
    elif line.section == "[PATTERNS]" and repeats > 1:
        line.text = "\n".join(_pattern(quoted(words[0]), [value for value in words[1:] for _ in range(repeats)]))


def _power_as_curves(lines: list[Line], network: Network) -> list[str]:
    """Replace each constant-power pump by a head curve of the same power, and return the curves' lines.

    Builds of EPANET differ on what POWER means in an SI model, but agree on a curve.
    """
    curves: list[str] = []
    if network.units.length != "m" or power_excess(library()) == 1:
        return curves
    for line in lines:
        if line.section == "[PUMPS]" and not (pump := network.pumps[(words := line.words)[0]]).head_curve:
            name = f"pumpd-power-{pump.index}"
            line.rewrite([*words[:3], "HEAD", name, *_pump_properties(words, without="POWE")])
            flows = _LIFT_PER_KW * pump.power / _POWER_CURVE_HEADS / network.units.m3s_per_flow
            curves += [f"\n[CURVES]\n; POWER {pump.power:g}, which EPANET 2.3.5 would convert to horsepower twice"]
            curves += [f"{name} {flow:.7g} {head:.7g}" for flow, head in zip(flows, _POWER_CURVE_HEADS, strict=True)]
    return curves


def _pump_properties(words: list[str], without: str) -> list[str]:
    """Return the keywords and values of a line in [PUMPS], except the keyword that begins with `without`."""
    pairs = (words[k : k + 2] for k in range(3, len(words), 2))
    return [word for pair in pairs if not pair[0].upper().startswith(without) for word in pair]


def _pattern(name: str, values: Sequence[str]) -> Iterator[str]:
    for first in range(0, len(values) or 1, _VALUES_IN_A_LINE):
        yield " ".join([name, *values[first : first + _VALUES_IN_A_LINE]])


def _prices(system: System, pattern_zero: int, pattern_times: range, step: int) -> Iterator[str]:
    """The tariffs as price patterns, so that EPANET's energy report gives the plan's cost."""
    tariffs = system.pricing.tariffs
    names = {tariff: f"pumpd-price-{k}" for k, tariff in enumerate(dict.fromkeys(tariffs.values()), 1)}
    periods = range(pattern_times[0] // step, pattern_times[-1] // step + 1)
    yield "\n[PATTERNS]"
    for tariff, name in names.items():
        in_turn = sorted(periods, key=lambda period: period % len(periods))  # EPANET wraps round at a pattern's end
        yield from _pattern(name, [f"{tariff.price(pattern_zero + (period + 0.5) * step):.8g}" for period in in_turn])
    yield f"\n[ENERGY]\nDemand Charge {system.pricing.demand_charge:g}"
    for pump, tariff in tariffs.items():
        yield f"Pump {quoted(pump)} Price 1\nPump {quoted(pump)} Pattern {names[tariff]}"


def _planned_controls(system: System, plan: Plan) -> Iterator[str]:
    for name, setpoints in plan.links.items():
        by_status = name in system.valves and system.valves[name].by_status
        # EPANET can leave a constant-power pump stalled until it is told again, and the plan tells it in every slot.
        stalls = name in plan.pumps and not system.network.pumps[name].head_curve
        for slot, setpoint in enumerate(setpoints):
            if slot == 0 or (stalls and setpoint) or setpoint != setpoints[slot - 1]:
                on = open_command(system.network.links[name]) if by_status else setpoint
                time = max(plan.start + slot * plan.slot_seconds - plan.begins, 0)
                yield f"LINK {quoted(name)} {_setting(on if setpoint else en.SET_CLOSED)} AT TIME {clock_text(time)}"


def _setting(command: float) -> str:
    return {en.SET_CLOSED: "CLOSED", en.SET_OPEN: "OPEN"}.get(command, f"{command:.8g}")
