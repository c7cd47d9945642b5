"""The user's model with a plan written into it, for plain EPANET."""

import math
from collections.abc import Iterator, Sequence

from optimizer.hydraulics import codes as en
from optimizer.hydraulics.inp import Line, clock_text, quoted, release_from_rules, shift_rule_times, split_lines
from optimizer.hydraulics.switches import find_switches, open_command
from optimizer.hydraulics.toolkit import Project
from optimizer.modeltime import DAY
from optimizer.plan import Plan
from optimizer.pricing.tariffs import PatternTariff
from optimizer.system import System

_VALUES_IN_A_LINE = 12


def replay_inp(system: System, plan: Plan) -> str:
    """Its time zero is the plan's beginning. Demands are the model's own."""
    network, begins = system.network, math.floor(plan.begins)
    offset = system.clock.model_time(begins)
    pattern_start = offset + network.pattern_start
    # Patterns share one step, so a price that changes on the half hour makes them all finer.
    changes = (round(moment) - begins + pattern_start for moment in system.pricing.changes(begins, plan.end))
    pattern_step = math.gcd(network.pattern_step, *changes)
    scheduled = {*plan.pumps, *plan.valves}
    lines = split_lines(network.text)
    for line in lines:
        _edit(line, system, plan, scheduled, network.pattern_step // pattern_step)
    release_from_rules(lines, scheduled, network)
    if offset:
        shift_rule_times(lines, offset)
    added = [
        "",
        "; Added by pumpd. A setting below replaces the same setting above.",
        "[TIMES]",
        f"Duration {clock_text(plan.end - begins)}",
        f"Hydraulic Timestep {clock_text(system.check_step)}",
        f"Pattern Timestep {clock_text(pattern_step)}",
        f"Pattern Start {clock_text(pattern_start)}",
        f"Report Timestep {clock_text(max(plan.slot_seconds, system.check_step))}",
        "Report Start 0",
        f"Start ClockTime {clock_text(system.clock.time_of_day(begins))}",
        "Statistic None",
        "\n[OPTIONS]\nUnbalanced Continue 10\nDampLimit 0.1",
        "\n[REPORT]\nEnergy Yes",
        *_prices(
            system, begins - pattern_start, range(pattern_start, pattern_start + round(plan.end) - begins), pattern_step
        ),
        "\n[CONTROLS]",
        *_planned_controls(system, plan),
        *_own_timers(system, scheduled, offset, plan.end - begins),
        "\n[END]\n",
    ]
    return "\n".join([*(line.text for line in lines), *added])


def _edit(line: Line, system: System, plan: Plan, scheduled: set[str], repeats: int) -> None:
    if line.section not in ("[TANKS]", "[PUMPS]", "[CONTROLS]", "[PATTERNS]"):
        return
    words = line.words
    if line.section == "[TANKS]" and words[0] in plan.tanks:
        level = system.network.tanks[words[0]].clamp(plan.tanks[words[0]][0])
        line.rewrite([*words[:2], f"{level:.12g}", *words[3:]])
    elif line.section == "[PUMPS]" and words[0] in scheduled:
        pairs = (words[k : k + 2] for k in range(3, len(words), 2))
        line.rewrite(words[:3] + [word for pair in pairs if not pair[0].upper().startswith("PATT") for word in pair])
    elif line.section == "[CONTROLS]" and (words[1] in scheduled or words[4].upper() in ("TIME", "CLOCKTIME")):
        line.comment_out()
    elif line.section == "[PATTERNS]" and repeats > 1:
        line.text = "\n".join(_pattern(quoted(words[0]), [value for value in words[1:] for _ in range(repeats)]))


def _pattern(name: str, values: Sequence[str]) -> Iterator[str]:
    for first in range(0, len(values) or 1, _VALUES_IN_A_LINE):
        yield " ".join([name, *values[first : first + _VALUES_IN_A_LINE]])


def _prices(system: System, pattern_zero: int, pattern_times: range, step: int) -> Iterator[str]:
    """The site's tariffs as price patterns, so that EPANET's energy report gives the plan's cost."""
    tariffs = {pump: tariff for pump, tariff in system.pricing.tariffs.items() if not isinstance(tariff, PatternTariff)}
    names = {tariff: f"pumpd-price-{k}" for k, tariff in enumerate(dict.fromkeys(tariffs.values()), 1)}
    periods = range(pattern_times[0] // step, pattern_times[-1] // step + 1)
    yield "\n[PATTERNS]"
    for tariff, name in names.items():
        in_turn = sorted(periods, key=lambda period: period % len(periods))  # EPANET reads a pattern round and round
        yield from _pattern(name, [f"{tariff.price(pattern_zero + period * step):.8g}" for period in in_turn])
    yield f"\n[ENERGY]\nDemand Charge {system.pricing.demand_charge:g}"
    for pump, tariff in tariffs.items():
        yield f"Pump {quoted(pump)} Price 1\nPump {quoted(pump)} Pattern {names[tariff]}"


def _planned_controls(system: System, plan: Plan) -> Iterator[str]:
    for name, setpoints in {**plan.pumps, **plan.valves}.items():
        by_status = name in system.valves and system.valves[name].by_status
        for slot, setpoint in enumerate(setpoints):
            if slot == 0 or setpoint != setpoints[slot - 1]:
                on = open_command(system.network.links[name]) if by_status else setpoint
                time = max(plan.start + slot * plan.slot_seconds - plan.begins, 0)
                yield _control(name, on if setpoint else en.SET_CLOSED, time)


def _own_timers(system: System, scheduled: set[str], offset: int, duration: float) -> Iterator[str]:
    """The model's timed controls on other links, moved to the new time zero and repeated with its cycle."""
    network = system.network
    project = Project(network.text, network.name)
    switches = [switch for switch in find_switches(project, network) if switch.link not in scheduled]
    project.close()
    for switch in switches:
        if (command := switch.command_at(offset)) is not None:
            yield _control(switch.link, command, 0)
        for cycle in range(-offset, math.ceil(duration), network.cycle_days * DAY):
            for time, command in switch.by_time:
                if 0 <= cycle + time < duration:
                    yield _control(switch.link, command, cycle + time)


def _control(link: str, command: float, seconds: float) -> str:
    setting = {en.SET_CLOSED: "CLOSED", en.SET_OPEN: "OPEN"}.get(command, f"{command:.8g}")
    return f"LINK {quoted(link)} {setting} AT TIME {clock_text(seconds)}"
