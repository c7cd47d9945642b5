"""Judge a plant's log against the site's limits, with none of the search's or the gate's code."""

import math
from bisect import bisect_right
from collections.abc import Collection, Iterator, Mapping
from itertools import pairwise

import numpy as np

from adapters.simulation.plant.customers import SupplyFailure
from adapters.simulation.plant.log import MINUTE, Cause, Extremes, PlantLog
from adapters.simulation.plant.rule_audit import breach, rule_breaches
from adapters.simulation.plant.supply import reserve_breaches
from controller.saving.starts import wear_cost
from optimizer.epanet.supply import own_supply
from optimizer.system.arrays import Floats
from optimizer.system.clock import DAY
from optimizer.system.limits import LinkLimits, RangeLimit, TankLimits
from optimizer.system.plan import Limit, Plan, Violation

TOLERANCE = 0.005  # on levels, pressures and flows, in the model's units
LEAST_SPILL_M3 = 0.5  # less is what a pump delivers in the second that the plant takes to stop it
_ABOUT_AS_LONG = 2.0  # times
_FAILURES = {
    SupplyFailure.CUT_OFF: "no supply",
    SupplyFailure.UNMET_DEMAND: "too little pressure to get the water wanted",
    SupplyFailure.NEGATIVE_PRESSURE: "negative pressure",
}


def audit(log: PlantLog, causes: Collection[Cause] = tuple(Cause), twin: PlantLog | None = None) -> list[Violation]:
    """List every breach, oldest first. A breach of a switching limit counts only if the switch had one of `causes`.

    `twin` is the same plant through the same demand under other control, which shows what no control is to blame for.
    """
    system = log.system
    found = [one for name, limits in system.tanks.items() for one in _band(log, name, limits)]
    found += _spills(log)
    found += reserve_breaches(log)
    found += _supply(log, _beyond_the_mains(log, twin))
    for name, link in system.scheduled.items():
        found += _switching(log, name, link, causes)
    found += rule_breaches(log, causes)
    for limit in system.pressures:
        found += _range(log, limit, log.pressures, "pressure at", Limit.PRESSURE_MIN, Limit.PRESSURE_MAX)
    for limit in system.flows:
        found += _range(log, limit, log.flows, "flow in", Limit.FLOW_MIN, Limit.FLOW_MAX)
    return sorted(found, key=lambda violation: violation.at)


def _beyond_the_mains(log: PlantLog, twin: PlantLog | None) -> list[str]:
    """The customers that had negative pressure for about as long in both plants, as at a peak of demand."""
    alike = []
    for (name, kind), shortage in log.shortages.items():
        if twin and kind is SupplyFailure.NEGATIVE_PRESSURE and (other := twin.shortages.get((name, kind))):
            shorter, longer = sorted((shortage.seconds, other.seconds))
            alike += [name] * (longer <= _ABOUT_AS_LONG * shorter)
    return alike


def _supply(log: PlantLog, excused: Collection[str]) -> list[Violation]:
    """List one breach for each kind of supply failure.

    A customer that lacks pressure even under the model's own controls counts only if it is cut off.
    """
    if not log.shortages:
        return []
    modelled, found = own_supply(log.system), []
    for failure, words in _FAILURES.items():
        failed = {
            name: shortage
            for (name, kind), shortage in log.shortages.items()
            if kind is failure
            and not (kind is SupplyFailure.NEGATIVE_PRESSURE and name in excused)
            and (modelled[name].served or (kind is SupplyFailure.CUT_OFF and not modelled[name].cut_off))
        }
        if failed:
            longest = max(failed, key=lambda name: failed[name].seconds)
            seconds, first_at = failed[longest].seconds, min(shortage.first_at for shortage in failed.values())
            who = _customers(longest, len(failed))
            what = f"{who} had {words} for up to {math.ceil(seconds / MINUTE)} min, beginning"
            found.append(breach(log, Limit.SUPPLY, longest, first_at, seconds, what))
    return found


def as_plan(log: PlantLog, twin: PlantLog | None = None) -> Plan:
    """What the plant did, in the shape of a plan with one-minute slots."""
    system, totals = log.system, log.totals()
    price, _ = log.rates()
    notes = [f"The plant's hydraulics did not balance for {log.unbalanced_seconds} s in all."] * bool(
        log.unbalanced_seconds
    )
    if alike := _beyond_the_mains(log, twin):
        who = _customers(alike[0], len(alike))
        notes.append(f"{who} had negative pressure under both kinds of control alike, which is held against neither.")
    return Plan(
        start=log.start,
        begins=log.start,
        slot_seconds=MINUTE,
        pumps={name: tuple(log.speeds[name].tolist()) for name in system.pumps},
        valves={name: tuple(log.speeds[name].tolist()) for name in system.valves},
        tanks={name: tuple(log.levels[name].tolist()) for name in system.tanks},
        cost=totals.cost,
        energy_kwh=totals.energy_kwh,
        violations=tuple(audit(log, twin=twin)),
        demand_cost=totals.demand_cost,
        peak_kw=totals.peak_kw,
        co2_kg=totals.co2_kg,
        power_kw=tuple(log.power_kw.matrix().sum(axis=1).tolist()),
        prices=tuple(price.mean(axis=1).tolist()) if price.size else (),
        wanted_m3=log.wanted_m3,
        delivered_m3=log.delivered_m3,
        notes=tuple(notes),
        water_cost=totals.water_cost,
        start_cost=wear_cost(system, totals.starts),
        volumes_m3=totals.volumes_m3,
        peaks_kw=totals.peaks_kw,
    )


def _customers(named: str, count: int) -> str:
    return f"Customer {named}" + (f" and {count - 1} more" if count > 1 else "")


def _switching(log: PlantLog, name: str, limits: LinkLimits, causes: Collection[Cause]) -> Iterator[Violation]:
    switches = [switch for switch in log.switches if switch.link == name]
    for before, switch in pairwise(switches):
        limit, least = (Limit.MIN_REST, limits.min_rest) if switch.on else (Limit.MIN_RUN, limits.min_run)
        short = least - (switch.at - before.at)
        if short > 0 and switch.cause in causes:
            what = (
                f"{name} was {'started' if switch.on else 'stopped'} by {switch.cause} {short:.0f} s short of {limit}"
            )
            yield breach(log, limit, name, switch.at, short, what)
    if limits.max_starts is None:
        return
    moments = log.starts(name)
    for number, start in enumerate((switch for switch in switches if switch.on), 1):
        count = number - bisect_right(moments, start.at - DAY)
        if count > limits.max_starts and start.cause in causes:
            what = f"{name} was started by {start.cause}, making {count} starts in 24 h of {limits.max_starts} allowed,"
            yield breach(log, Limit.MAX_STARTS, name, start.at, count - limits.max_starts, what)


def _band(log: PlantLog, name: str, limits: TankLimits) -> Iterator[Violation]:
    levels, system = log.levels[name], log.system
    moments = range(log.start, log.start + len(levels) * MINUTE, MINUTE)
    floor = np.array([limits.floor(system.clock.time_of_day(at)) for at in moments]) if limits.floors else limits.min
    sides = [(Limit.TANK_MIN, floor - levels, "below its floor")]
    if not limits.may_fill:
        sides.append((Limit.TANK_MAX, levels - limits.max, "above its max"))
    for limit, excess, where in sides:
        for first, worst in _spells(excess):
            what = f"Tank {name} went up to {worst:.3f} {system.network.units.length} {where}, beginning"
            yield breach(log, limit, name, moments[first], worst, what)


def _spills(log: PlantLog) -> Iterator[Violation]:
    for name, first_at in log.first_spills.items():
        if (spilt_m3 := log.spilt_m3[name]) > LEAST_SPILL_M3:
            yield breach(
                log, Limit.TANK_MAX, name, first_at, spilt_m3, f"Tank {name} spilt {spilt_m3:,.0f} m³, beginning"
            )


def _spells(excess: Floats) -> Iterator[tuple[int, float]]:
    """Where each spell outside a limit begins, and how far outside it gets."""
    edges = np.flatnonzero(np.diff(excess > TOLERANCE, prepend=False, append=False))
    for begin, end in edges.reshape(-1, 2):
        yield int(begin), float(excess[begin:end].max())


def _range(
    log: PlantLog, limit: RangeLimit, seen: Mapping[str, Extremes], words: str, under: Limit, over: Limit
) -> Iterator[Violation]:
    for name in limit.ids:
        extremes = seen[name]
        if (short := limit.min - extremes.low) > TOLERANCE:
            yield breach(log, under, name, extremes.low_at, short, f"The {words} {name} fell to {extremes.low:z.2f}")
        if (excess := extremes.high - limit.max) > TOLERANCE:
            what = f"The {words} {name} rose to {extremes.high:z.2f}"
            yield breach(log, over, name, extremes.high_at, excess, what)
