"""The compiled run of a day under trigger rules, which measures the cost and each broken limit as it goes."""

from typing import NamedTuple

import numpy as np

from optimizer.epanet import calls
from optimizer.epanet.delivery import read_demands
from optimizer.epanet.stepping import Bindings, give_command, is_dry, read_gauges
from optimizer.epanet.timeline import DAMPING
from optimizer.runtime.compiling import inlined, kernel
from optimizer.system import codes as en
from optimizer.system.arrays import Floats, Ints
from optimizer.system.clock import DAY, HOUR

BELOW, ABOVE, END = range(3)  # the rows of `Outcome.tanks`
EXTRA_STARTS, SHORT_RESTS, SHORT_RUNS, MOST_STARTS = range(4)  # the rows of `Outcome.pumps`
GAUGES, FAULT_HOURS, OUTSIDE_HOURS = range(3)  # the entries of `Outcome.network`
_SOLVES_PER_STEP = 4  # more than this means that EPANET chatters at a full or empty tank, and the run is given up


class DayProblem(NamedTuple):
    """A problem's prices and limits. But for `weights`, the pumps are those that have trigger levels."""

    edges: Ints  # model times
    check_step: int
    weights: Floats  # [step, pump of the network]
    low: Floats  # [edge, tank]
    high: Floats
    end_low: Floats
    end_high: Floats
    owed: Floats  # [step, customer]
    max_starts: Floats
    shortest: Floats  # [pump, (rest, run)]
    premises: Ints  # [trigger level, (rule, premise)]: where the project holds it
    other_commands: Floats  # the first command of each controlled link, or NaN to leave it as it is


class Outcome(NamedTuple):
    """What a day under trigger rules did, and by how much it broke each limit."""

    tanks: Floats  # [(BELOW, ABOVE, END), tank]: the worst of each
    pumps: Floats  # [(EXTRA_STARTS, SHORT_RESTS, SHORT_RUNS, MOST_STARTS), pump]; what is short, in seconds
    network: Floats
    margins: Floats  # [gauge]: zero, or the most by which its limits are broken
    tightest: Ints
    kwh: Floats  # [step]
    levels: Floats  # [step, tank], at its end
    switch_times: Ints  # [pump, switch]
    switch_counts: Ints  # [pump]
    running: Ints  # [pump]


@kernel
def run_day(
    bindings: Bindings, problem: DayProblem, levels: Floats, speeds: Floats, damped: bool, outcome: Outcome
) -> float:
    """Run with the trigger levels at `levels` and the pumps first at `speeds`, and return the weighted energy.

    `outcome` must hold zeros on entry.
    """
    handle, time, cost = bindings.handle, problem.edges[0], 0.0
    for k in range(len(levels)):
        calls.set_premise(handle, np.int32(problem.premises[k, 0]), np.int32(problem.premises[k, 1]), levels[k])
    calls.set_option(handle, np.int32(en.DAMPLIMIT), DAMPING if damped else bindings.damping)
    calls.init(handle, np.int32(en.FRESH_START))
    calls.set_time(handle, np.int32(en.HTIME), time)
    for pump in range(len(speeds)):
        calls.set_link(handle, np.int32(bindings.links[pump, 0]), np.int32(en.SETTING), speeds[pump])
        outcome.running[pump], bindings.dry_seconds[pump] = speeds[pump] > 0, 0
    for other in range(len(problem.other_commands)):
        if not np.isnan(problem.other_commands[other]):
            give_command(bindings, len(speeds) + other, problem.other_commands[other])
    solves = _SOLVES_PER_STEP * max(
        (problem.edges[-1] - time) // problem.check_step, 4 * (problem.edges[-1] - time) // HOUR
    )
    for step in range(len(problem.edges) - 1):
        while time < problem.edges[step + 1] and solves > 0:
            solves -= 1
            faults = 0 if calls.balances(handle, bindings.accuracy, bindings.real, bindings.long) else 1
            if time == problem.edges[step]:
                read_demands(handle, bindings.graph)
            _check_pumps(bindings, time, outcome)
            read_gauges(bindings, problem.owed[step], outcome.margins, outcome.tightest)
            power = weighted = 0.0
            for pump in range(len(bindings.pumps)):
                kw = calls.link_value(handle, bindings.pumps[pump], en.ENERGY, bindings.real)
                power, weighted = power + kw, weighted + kw * problem.weights[step, pump]
            to_check = problem.check_step - (time - problem.edges[0]) % problem.check_step
            calls.set_time(handle, np.int32(en.HYDSTEP), min(to_check, problem.edges[step + 1] - time))
            calls.advance(handle, bindings.long.ctypes)
            if bindings.long[0] <= 0:
                solves = 0
                break
            time, hours = time + bindings.long[0], bindings.long[0] / HOUR
            for pump in range(len(speeds)):
                if bindings.dry_seconds[pump]:
                    bindings.dry_seconds[pump] += bindings.long[0]
                    faults += bindings.dry_seconds[pump] > bindings.valve_wait + 1
            cost += weighted * hours
            outcome.kwh[step] += power * hours
            outcome.network[FAULT_HOURS] += faults * hours
            _check_tanks(bindings, problem, step, time, outcome)
    outcome.network[FAULT_HOURS] += (problem.edges[-1] - time) / HOUR
    for pump in range(len(speeds)):
        if outcome.running[pump] != (speeds[pump] > 0):  # round the clock, as if the day repeated
            _note_switch(outcome, pump, problem.edges[-1])
        _judge_switches(problem, outcome, pump, speeds[pump] > 0)
    return cost


@inlined
def _note_switch(outcome: Outcome, pump: int, time: int) -> None:
    outcome.running[pump] = 1 - outcome.running[pump]
    if outcome.switch_counts[pump] < outcome.switch_times.shape[1]:
        outcome.switch_times[pump, outcome.switch_counts[pump]] = time
        outcome.switch_counts[pump] += 1


@inlined
def _check_pumps(bindings: Bindings, time: int, outcome: Outcome) -> None:
    """Note starts, stops and pumps with no flow. A dry pump's count begins at 1, and grows once EPANET has advanced."""
    for pump in range(len(outcome.running)):
        index = bindings.links[pump, 0]
        running = calls.link_value(bindings.handle, index, en.LINK_STATE, bindings.real) != en.STATE_CLOSED
        if running != outcome.running[pump]:
            _note_switch(outcome, pump, time)
        bindings.dry_seconds[pump] = max(bindings.dry_seconds[pump], 1) if running and is_dry(bindings, pump) else 0


@inlined
def _check_tanks(bindings: Bindings, problem: DayProblem, step: int, time: int, outcome: Outcome) -> None:
    for tank in range(len(bindings.tanks)):
        level = (
            calls.node_value(bindings.handle, bindings.tanks[tank], en.HEAD, bindings.real) - bindings.elevations[tank]
        )
        outcome.levels[step, tank], low = level, problem.low[step + 1, tank]
        if time < problem.edges[step + 1]:
            low = min(low, problem.low[step, tank])
        if not low <= level <= problem.high[tank]:  # a full tank rises no further, so only the time tells how bad it is
            outcome.network[OUTSIDE_HOURS] += bindings.long[0] / HOUR
        outcome.tanks[BELOW, tank] = max(outcome.tanks[BELOW, tank], low - level)
        outcome.tanks[ABOVE, tank] = max(outcome.tanks[ABOVE, tank], level - problem.high[tank])
        outcome.tanks[END, tank] = max(problem.end_low[tank] - level, level - problem.end_high[tank], 0.0)


@inlined
def _judge_switches(problem: DayProblem, outcome: Outcome, pump: int, began_on: bool) -> None:
    """Measure a pump's short runs and rests and its most starts in 24 h, as if the day repeated."""
    times, count, horizon = (
        outcome.switch_times[pump],
        outcome.switch_counts[pump],
        problem.edges[-1] - problem.edges[0],
    )
    for k in range(count):
        running = 1 if (k % 2 == 0) != began_on else 0
        spell = (times[(k + 1) % count] - times[k]) % horizon
        outcome.pumps[SHORT_RESTS + running, pump] += max(problem.shortest[pump, running] - spell, 0.0)
        starts = 0
        for other in range(k % 2, count if running else 0, 2):
            starts += (times[other] - times[k]) % horizon < DAY
        outcome.pumps[MOST_STARTS, pump] = max(outcome.pumps[MOST_STARTS, pump], starts)
    outcome.pumps[EXTRA_STARTS, pump] = max(outcome.pumps[MOST_STARTS, pump] - problem.max_starts[pump], 0.0)
