"""The compiled run of a day under trigger rules. Unlike a plan's record, it knows the second of every switch."""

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

BELOW, ABOVE, END = range(3)  # of a tank
EXTRA_STARTS, SHORT_RESTS, SHORT_RUNS, MOST_STARTS = range(4)  # of a pump
GAUGES, FAULT_HOURS, OUTSIDE_HOURS = range(3)  # of the network
_SOLVES_PER_STEP = 4  # more than this means that EPANET chatters at a full or empty tank, and the run is given up


class Terms(NamedTuple):
    """A problem's prices and limits. Pumps are the triggered ones, but for `weights`."""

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
    premises: Ints  # [level, (rule, premise)]
    other_commands: Floats  # the first of each link after the pumps, where it is not NaN


class Outcome(NamedTuple):
    tanks: Floats  # [(BELOW, ABOVE, END), tank]: the worst of each
    pumps: Floats  # [(EXTRA_STARTS, SHORT_RESTS, SHORT_RUNS, MOST_STARTS), pump]; what is short, in seconds
    network: Floats
    margins: Floats  # [gauge]: zero, or the most by which its limits are broken
    culprits: Ints
    kwh: Floats  # [step]
    levels: Floats  # [step, tank], at its end
    switches: Ints  # [pump, switch]: when
    counts: Ints  # [pump]: of the switches
    running: Ints  # [pump]


@kernel
def run_day(bindings: Bindings, terms: Terms, levels: Floats, speeds: Floats, damped: bool, outcome: Outcome) -> float:
    """With the rules set to `levels` and the pumps first at `speeds`. Returns the weighed energy.

    `outcome` must hold zeros.
    """
    handle, time, cost = bindings.handle, terms.edges[0], 0.0
    for k in range(len(levels)):
        calls.set_premise(handle, np.int32(terms.premises[k, 0]), np.int32(terms.premises[k, 1]), levels[k])
    calls.set_option(handle, np.int32(en.DAMPLIMIT), DAMPING if damped else bindings.damping)
    calls.init(handle, np.int32(en.FRESH_START))
    calls.set_time(handle, np.int32(en.HTIME), time)
    for pump in range(len(speeds)):
        calls.set_link(handle, np.int32(bindings.links[pump, 0]), np.int32(en.SETTING), speeds[pump])
        outcome.running[pump], bindings.dry_seconds[pump] = speeds[pump] > 0, 0
    for other in range(len(terms.other_commands)):
        if not np.isnan(terms.other_commands[other]):
            give_command(bindings, len(speeds) + other, terms.other_commands[other])
    solves = _SOLVES_PER_STEP * max((terms.edges[-1] - time) // terms.check_step, 4 * (terms.edges[-1] - time) // HOUR)
    for step in range(len(terms.edges) - 1):
        while time < terms.edges[step + 1] and solves > 0:
            solves -= 1
            faults = 0 if calls.balances(handle, bindings.accuracy, bindings.real, bindings.long) else 1
            if time == terms.edges[step]:
                read_demands(handle, bindings.graph)
            _watch_pumps(bindings, time, outcome)
            read_gauges(bindings, terms.owed[step], outcome.margins, outcome.culprits)
            power = weighed = 0.0
            for pump in range(len(bindings.pumps)):
                kw = calls.link_value(handle, bindings.pumps[pump], en.ENERGY, bindings.real)
                power, weighed = power + kw, weighed + kw * terms.weights[step, pump]
            to_check = terms.check_step - (time - terms.edges[0]) % terms.check_step
            calls.set_time(handle, np.int32(en.HYDSTEP), min(to_check, terms.edges[step + 1] - time))
            calls.advance(handle, bindings.long.ctypes)
            if bindings.long[0] <= 0:
                solves = 0
                break
            time, hours = time + bindings.long[0], bindings.long[0] / HOUR
            for pump in range(len(speeds)):
                if bindings.dry_seconds[pump]:
                    bindings.dry_seconds[pump] += bindings.long[0]
                    faults += bindings.dry_seconds[pump] > bindings.valve_wait + 1
            cost += weighed * hours
            outcome.kwh[step] += power * hours
            outcome.network[FAULT_HOURS] += faults * hours
            _watch_tanks(bindings, terms, step, time, outcome)
    outcome.network[FAULT_HOURS] += (terms.edges[-1] - time) / HOUR
    for pump in range(len(speeds)):
        if outcome.running[pump] != (speeds[pump] > 0):  # round the clock, as if the day repeated
            _note_switch(outcome, pump, terms.edges[-1])
        _judge_switches(terms, outcome, pump, speeds[pump] > 0)
    return cost


@inlined
def _note_switch(outcome: Outcome, pump: int, time: int) -> None:
    outcome.running[pump] = 1 - outcome.running[pump]
    if outcome.counts[pump] < outcome.switches.shape[1]:
        outcome.switches[pump, outcome.counts[pump]] = time
        outcome.counts[pump] += 1


@inlined
def _watch_pumps(bindings: Bindings, time: int, outcome: Outcome) -> None:
    """A dry pump's count of seconds begins at 1, and grows once the step is known."""
    for pump in range(len(outcome.running)):
        index = bindings.links[pump, 0]
        running = calls.link_value(bindings.handle, index, en.LINK_STATE, bindings.real) != en.STATE_CLOSED
        if running != outcome.running[pump]:
            _note_switch(outcome, pump, time)
        bindings.dry_seconds[pump] = max(bindings.dry_seconds[pump], 1) if running and is_dry(bindings, pump) else 0


@inlined
def _watch_tanks(bindings: Bindings, terms: Terms, step: int, time: int, outcome: Outcome) -> None:
    for tank in range(len(bindings.tanks)):
        level = (
            calls.node_value(bindings.handle, bindings.tanks[tank], en.HEAD, bindings.real) - bindings.elevations[tank]
        )
        outcome.levels[step, tank], low = level, terms.low[step + 1, tank]
        if time < terms.edges[step + 1]:
            low = min(low, terms.low[step, tank])
        if not low <= level <= terms.high[tank]:  # a full tank rises no further, so only the time tells how bad it is
            outcome.network[OUTSIDE_HOURS] += bindings.long[0] / HOUR
        outcome.tanks[BELOW, tank] = max(outcome.tanks[BELOW, tank], low - level)
        outcome.tanks[ABOVE, tank] = max(outcome.tanks[ABOVE, tank], level - terms.high[tank])
        outcome.tanks[END, tank] = max(terms.end_low[tank] - level, level - terms.end_high[tank], 0.0)


@inlined
def _judge_switches(terms: Terms, outcome: Outcome, pump: int, began_on: bool) -> None:
    times, count, horizon = outcome.switches[pump], outcome.counts[pump], terms.edges[-1] - terms.edges[0]
    for k in range(count):
        running = 1 if (k % 2 == 0) != began_on else 0
        spell = (times[(k + 1) % count] - times[k]) % horizon
        outcome.pumps[SHORT_RESTS + running, pump] += max(terms.shortest[pump, running] - spell, 0.0)
        starts = 0
        for other in range(k % 2, count if running else 0, 2):
            starts += (times[other] - times[k]) % horizon < DAY
        outcome.pumps[MOST_STARTS, pump] = max(outcome.pumps[MOST_STARTS, pump], starts)
    outcome.pumps[EXTRA_STARTS, pump] = max(outcome.pumps[MOST_STARTS, pump] - terms.max_starts[pump], 0.0)
