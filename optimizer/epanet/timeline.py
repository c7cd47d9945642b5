"""The model as EPANET would have it at any hour: for the planner, the simulated plant, the shadow model and exports.

Model time counts from the model's time zero. Controls and rules on that time come round with each cycle, while
patterns run on, as in EPANET. A link is in the state in which the model's own run from time zero has left it.
"""

import ctypes
import functools
import math
from collections.abc import Collection, Iterator, Mapping

from optimizer.epanet.commands import give_command, present_command
from optimizer.epanet.inp_text import join_lines, split_lines
from optimizer.epanet.level_control import seconds_to_switch, switch_on_levels, tank_level
from optimizer.epanet.takeover import take_over
from optimizer.epanet.timed_controls import shift_controls, timers
from optimizer.epanet.toolkit import Project, ToolkitError
from optimizer.system import codes as en
from optimizer.system.clock import DAY
from optimizer.system.controls import Control
from optimizer.system.network import Network, Tank
from optimizer.system.triggers import LevelControl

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


def advance(project: Project, seconds: int) -> int:
    """Let the water flow as last solved, and return for how long: less if a tank fills or a control acts."""
    project.call("settimeparam", en.HYDSTEP, seconds)
    return project.long("nextH") or seconds


def run_on(project: Project, seconds: int) -> None:
    """Advance so many seconds from the last solution, in steps as long as EPANET allows."""
    for _ in range(_MOST_EVENTS if seconds else 0):
        seconds -= advance(project, seconds)
        balance(project)
        if not seconds:
            return


def follow_rules(project: Project, network: Network, model_time: int) -> bool:
    """Let the rules act on the last solution, as they would a rule step later, and solve again."""
    advance(project, 1)
    set_clock(project, network, model_time)
    return balance(project)


class Stepper:
    """Runs a model through time, in steps of at most `step` seconds. Results are read from its `project`.

    The links in `driven` do only what `start` tells them, and those in `on_levels` follow that level control. The
    model's own controls work all others.
    """

    def __init__(
        self,
        network: Network,
        step: int,
        driven: Collection[str] = (),
        on_levels: Mapping[str, LevelControl] | None = None,
    ) -> None:
        self.project = open_model(network)
        self.time = 0  # the model time that the run has reached
        self._network = network
        self._step = step
        self._on_levels = {name: control for name, control in (on_levels or {}).items() if name not in driven}
        take_over(self.project, [network.links[name].index for name in (*driven, *self._on_levels)])
        limit_rule_step(self.project, step)
        self.project.call("openH")

    def start(self, model_time: int, levels: Mapping[str, float], commands: Mapping[str, float]) -> None:
        """Begin afresh. A link that is not named begins as in the model, and a tank as at the last start."""
        for name, level in levels.items():
            set_level(self.project, self._network.tanks[name], level)
        self.project.call("initH", en.FRESH_START)
        set_clock(self.project, self._network, model_time)
        for name, command in commands.items():
            give_command(self.project, self._network.links[name], command)
        self.time = model_time

    def run(self, end: int, most_solutions: int | None = None) -> Iterator[tuple[int, bool]]:
        """Run up to this model time. At each solution, yields its model time and whether it balances.

        Full or empty tanks can make EPANET chatter in steps of a second. A run that does so for long ends early.
        """
        project, network = self.project, self._network
        for _ in range(most_solutions or 4 * (end - self.time) // self._step + _SPARE_SOLUTIONS):
            time_of_day = (self.time + network.start_clock) % DAY
            awaited = switch_on_levels(project, network, self._on_levels, time_of_day)
            yield self.time, balance(project)
            to_step = self._step - self.time % self._step
            to_pattern = network.pattern_step - (self.time + network.pattern_start) % network.pattern_step
            to_switches = seconds_to_switch(project, network, awaited)
            self.time += advance(project, min(to_step, to_pattern, end - self.time, *to_switches))
            if self.time >= end:
                return

    def levels(self) -> dict[str, float]:
        return {name: tank_level(self.project, tank) for name, tank in self._network.tanks.items()}

    def command(self, link: str) -> float:
        return present_command(self.project, self._network.links[link])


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
    stepper = Stepper(network, step)
    stepper.start(0, {}, {})
    history = []
    states = {link: network.controls.initial[link] for link, _ in network.controls.actions()}
    for time, _ in stepper.run(days * DAY):
        for link, before in states.items():
            if (command := stepper.command(link)) != before:
                states[link] = command
                history.append((time, link, command))
    stepper.project.close()
    return history
