"""The model as EPANET would have it at any hour: for the planner, the simulated plant, the shadow model and exports.

Model time counts from the model's time zero. Controls and rules on that time come round with each cycle, while
patterns run on, as in EPANET. A link is in the state in which the model's own run from time zero has left it.
"""

import ctypes
import functools
import itertools
import math
from collections.abc import Iterator, Mapping

from optimizer.epanet.commands import give_command, present_command
from optimizer.epanet.inp_text import Line, clock_text, join_lines, rules_in, split_lines
from optimizer.epanet.toolkit import Project, ToolkitError
from optimizer.system import codes as en
from optimizer.system.clock import DAY
from optimizer.system.controls import Control, Premise
from optimizer.system.network import Network, Tank

TRIALS = 400.0  # with a model's usual 40, EPANET gives up on sound states just as a pump starts
DAMPING = 0.1  # some models converge only with this DAMPLIMIT; it moves results a little, so it is a last resort
_FALSE_HEAD = 100.0  # in the model's unit: a false solution's heads are out by thousands
_STALLED_SHARE = 0.5  # of its POWER, in kW or hp: a pump that delivers draws at least 0.75 kW for each
_DAYS_AHEAD = 8  # the longest horizon, and one day more
_HISTORY_WORK = 2_000_000  # the most steps times links in a day of `_history`, so that a large model takes longer steps
_LONGEST_HISTORY_STEP = 3600
_SPARE_SOLUTIONS = 2000  # a run may take this many solutions beyond four for each step
_MOST_EVENTS = 20  # if `run_on` needs more hydraulic steps than this, a full tank is chattering


def open_model(network: Network, build: ctypes.CDLL | None = None) -> Project:
    """A project whose clock may be set to any hour, and which never halts. Its hydraulics are not yet open."""
    text, duration = network.text, (2 * network.cycle_days + _DAYS_AHEAD) * DAY
    if network.controls.timed or "DISABLED" in text.upper():
        lines = split_lines(text)
        shift_controls(lines, network, 0, duration)
        text = join_lines(lines)
    project = Project(text, network.name, build)
    for parameter in (en.DURATION, en.REPORTSTEP):
        project.call("settimeparam", parameter, duration)
    project.call("setoption", en.TRIALS, max(project.real("getoption", en.TRIALS), TRIALS))
    project.call("setoption", en.UNBALANCED, max(project.real("getoption", en.UNBALANCED), 0.0))
    return project


def limit_rule_step(project: Project, hydraulic_step: int) -> int:
    """Shorten the rule step to the hydraulic step, as EPANET does when it reads a file, and return it."""
    rule_step = min(project.long("gettimeparam", en.RULESTEP), hydraulic_step)
    project.call("settimeparam", en.RULESTEP, rule_step)
    return rule_step


def project_time(network: Network, model_time: int) -> int:
    """The time in a project at which its controls and rules do what they do at this model time."""
    cycle = network.cycle_days * DAY
    return model_time if model_time < cycle else cycle + model_time % cycle


def set_clock(project: Project, network: Network, model_time: int) -> None:
    time = project_time(network, model_time)
    project.call("settimeparam", en.PATTERNSTART, network.pattern_start + model_time - time)
    project.call("settimeparam", en.HTIME, time)


def set_level(project: Project, tank: Tank, level: float) -> None:
    project.call("setnodevalue", tank.index, en.TANKLEVEL, settable_level(project, tank, level))


def settable_level(project: Project, tank: Tank, level: float) -> float:
    """The nearest level that EPANET accepts.

    It counts a tank as full only at its top to the last bit, and refuses anything higher, so the top is found by
    bisection.
    """
    if level < tank.top - 1e-7:
        return float(max(level, tank.bottom + 1e-7))
    taken, refused = tank.top - 1e-6, tank.top + 1e-6
    while taken < (middle := (taken + refused) / 2) < refused:
        try:
            project.call("setnodevalue", tank.index, en.TANKLEVEL, middle)
            taken = middle
        except ToolkitError:
            refused = middle
    return taken


def balance(project: Project) -> bool:
    """Solve the hydraulics at the project's time, and say whether they balance.

    EPANET starts from the last flows. A pump of constant power that had none, because its way was shut, can only
    double its trickle in each trial, and so small a change passes for convergence. Such a pump is stopped and
    started, which gives it a fresh first guess.
    """
    if not _converge(project):
        return False
    stalled = [pump for pump in project.constant_power_pumps if _is_stalled(project, pump)]
    for pump in stalled:
        speed = project.link(pump, en.SETTING)
        project.call("setlinkvalue", pump, en.SETTING, 0.0)
        project.call("setlinkvalue", pump, en.SETTING, speed)
    return _converge(project) if stalled else True


def _is_stalled(project: Project, pump: int) -> bool:
    """Whether a pump of constant power is on, and draws far less than that power."""
    if project.link(pump, en.LINK_STATE) == en.STATE_CLOSED:
        return False
    power = project.link(pump, en.PUMP_POWER) * project.link(pump, en.SETTING) ** 3
    return project.link(pump, en.ENERGY) < _STALLED_SHARE * power


def _converge(project: Project) -> bool:
    """Solve. If that does not balance, try again with damping, which stays on.

    Damping can hold a check valve shut against a running pump, in one solution after another. The flows settle, but
    the heads do not fit them. Such a solution is tried again without damping.
    """
    if project.real("getoption", en.DAMPLIMIT) == DAMPING:
        if not _solve(project):
            return False
        if project.real("getstatistic", en.MAXHEADERROR) < _FALSE_HEAD:
            return True
        project.call("setoption", en.DAMPLIMIT, 0.0)
    if _solve(project):
        return True
    project.call("setoption", en.DAMPLIMIT, DAMPING)
    return _solve(project)


def _solve(project: Project) -> bool:
    try:
        project.long("runH")
    except ToolkitError:  # the equations cannot be solved at all
        return False
    return project.real("getstatistic", en.RELATIVEERROR) <= project.real("getoption", en.ACCURACY)


def steps(
    project: Project, network: Network, begin: int, end: int, step: int, commands: Mapping[str, float]
) -> Iterator[tuple[int, bool]]:
    """Run from one model time to another. At each solution, yields its model time and whether it balances.

    Full or empty tanks can make EPANET chatter in steps of a second. A run that does so for long ends early.
    """
    limit_rule_step(project, step)
    project.call("openH")
    project.call("initH", en.FRESH_START)
    set_clock(project, network, begin)
    for name, command in commands.items():
        give_command(project, network.links[name], command)
    time = begin
    for _ in range(4 * (end - begin) // step + _SPARE_SOLUTIONS):
        yield time, balance(project)
        to_pattern = network.pattern_step - (time + network.pattern_start) % network.pattern_step
        project.call("settimeparam", en.HYDSTEP, min(step - time % step, to_pattern))
        taken = project.long("nextH")
        time += taken
        if time >= end or taken <= 0:
            return


def run_on(project: Project, seconds: int) -> None:
    """Advance so many seconds from the last solution, in steps as long as EPANET allows."""
    for _ in range(_MOST_EVENTS if seconds else 0):
        project.call("settimeparam", en.HYDSTEP, seconds)
        seconds -= project.long("nextH") or seconds
        balance(project)
        if not seconds:
            return


def follow_rules(project: Project, network: Network, model_time: int) -> bool:
    """Let the rules act on the last solution, as they would a rule step later, and solve again."""
    project.call("settimeparam", en.HYDSTEP, 1)
    project.long("nextH")
    set_clock(project, network, model_time)
    return balance(project)


def link_states(network: Network, model_time: int, step: int) -> dict[str, float]:
    """The command of each link that the model's own run, in steps of so many seconds, has changed by this time."""
    time = model_time % (network.cycle_days * DAY)
    history = _history(network, math.ceil((time + 1) / DAY), step) if time and any(network.controls.actions()) else []
    return {link: command for when, link, command in history if when <= time}


def timed_changes(network: Network, since: int, until: int) -> dict[str, float]:
    """The last command that a timed control or rule gives each link, after one model time and up to another."""
    controls, cycle = list(network.controls.simple), network.cycle_days * DAY
    for rule in network.controls.rules:
        first, *others = rule.premises
        if not others and first.relation == en.R_EQ and first.variable in (en.R_TIME, en.R_CLOCKTIME):
            kind = en.TIMER if first.variable == en.R_TIME else en.TIMEOFDAY
            controls += [Control(kind, link, command, "", first.value) for link, command in rule.then.items()]
    ago = [((until - time) % cycle, control) for control in controls for time in timers(network, control)]
    return {c.link: c.command for seconds, c in sorted(ago, key=lambda pair: -pair[0]) if seconds < until - since}


@functools.lru_cache(maxsize=16)
def _history(network: Network, days: int, step: int) -> list[tuple[int, str, float]]:
    """The time, the link and the new command of each change in the first days of the model's own run."""
    step = min(step * math.ceil(DAY / step * len(network.links) / _HISTORY_WORK), max(step, _LONGEST_HISTORY_STEP))
    project, history = open_model(network), []
    states = {link: network.controls.initial[link] for link, _ in network.controls.actions()}
    for time, _ in steps(project, network, 0, days * DAY, step, {}):
        for link, before in states.items():
            if (command := present_command(project, network.links[link])) != before:
                states[link] = command
                history.append((time, link, command))
    project.close()
    return history


def timers(network: Network, control: Control) -> list[int]:
    """The times in the first cycle at which a control acts by the clock."""
    cycle, time = network.cycle_days * DAY, int(control.value)
    if control.kind == en.TIMEOFDAY:
        return list(range((time - network.start_clock) % DAY, cycle, DAY))
    if control.kind != en.TIMER or time > cycle:
        return []
    # A control at the very end of a cycle gives way to one at the beginning of the next.
    others = ((other.link, other.kind, other.value) for other in network.controls.simple)
    return [] if time == cycle and (control.link, en.TIMER, 0) in others else [time]


def shift_controls(lines: list[Line], network: Network, begin: int, seconds: int) -> None:
    """Rewrite a model's controls and rules for a run of so many seconds whose time zero is model time `begin`."""
    cycle = network.cycle_days * DAY
    zeros = range(-(begin % cycle), seconds, cycle)  # when each cycle begins, in the new time
    controls = [line for line in lines if line.section == "[CONTROLS]"]
    enabled = _enabled([[line] for line in controls])
    for (line,), control in zip(enabled, network.controls.simple, strict=True):
        if control.kind == en.TIMER:
            times = [zero + time for zero in zeros for time in timers(network, control) if 0 <= zero + time < seconds]
            line.replace([[*line.words[:3], "AT", "TIME", clock_text(time)] for time in times])
    for rule_lines, rule in zip(_enabled(list(rules_in(lines))), network.controls.rules, strict=True):
        premises = list(zip(rule_lines[1:], rule.premises, strict=False))
        starts = [k for k, (_, premise) in enumerate(premises) if k == 0 or premise.join != en.R_OR]
        for first, end in itertools.pairwise([*starts, len(premises)]):
            if any(premise.variable == en.R_TIME for _, premise in premises[first:end]):
                _repeat_premises(premises[first:end], zeros)


def _enabled(entries: list[list[Line]]) -> list[list[Line]]:
    """Return the controls or rules that are not marked DISABLED, and comment out those that are.

    EPANET 2.2 does not know the word, and 2.3 ignores it in a control on a junction's pressure.
    """
    enabled = []
    for entry in entries:
        if any(line.words[-1].upper() == "DISABLED" and len(line.words) not in (2, 3) for line in entry):
            for line in entry:
                line.comment_out()
        else:
            enabled.append(entry)
    return enabled


def _repeat_premises(alternatives: list[tuple[Line, Premise]], zeros: range) -> None:
    """Rewrite premises that are joined by OR, so that their times come round with each cycle.

    For each cycle it writes: one of the premises holds, with its time shifted, or the time lies outside that cycle.
    """
    first_line, written = alternatives[0][0], list[list[str]]()
    for zero in zeros:
        premises = [
            [*line.words[1:4], clock_text(max(zero + premise.value, 0))]
            if premise.variable == en.R_TIME
            else line.words[1:]
            for line, premise in alternatives
        ]
        premises += [["SYSTEM", "TIME", "<", clock_text(zero)]] if zero != zeros[0] else []
        premises += [["SYSTEM", "TIME", ">=", clock_text(zero + zeros.step)]] if zero != zeros[-1] else []
        joins = ["AND" if written else first_line.words[0], *["OR"] * (len(premises) - 1)]
        written += [[join, *premise] for join, premise in zip(joins, premises, strict=True)]
    for line, _ in alternatives[1:]:
        line.comment_out()
    first_line.replace(written)
