"""Judge a run of EPANET against the limits, and write it up as a plan."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from optimizer.epanet.engine import TOUCHING_M, Run
from optimizer.epanet.supply import STARVED_M
from optimizer.problem.definition import Problem
from optimizer.problem.rule_verdict import added_peaks, rule_violations, slot_power
from optimizer.problem.switch_rules import starts_in, switch_rules, switch_violations
from optimizer.system.arrays import Flags, Floats, Ints
from optimizer.system.clock import DAY, HOUR
from optimizer.system.figures import beyond, excess
from optimizer.system.limits import TOLERANCE_M
from optimizer.system.plan import Limit, Plan, Series, Violation


def level_tolerance(problem: Problem) -> float:
    """How far a level may pass a limit and still count as keeping it, in the model's unit of length."""
    return TOLERANCE_M / problem.system.network.units.metres_per_length


def band(problem: Problem, tolerance_m: float) -> tuple[Floats, Floats]:
    """The lowest level at each edge, and the highest level, that count as inside each tank's band."""
    tanks, metres = problem.layout.tanks, problem.system.network.units.metres_per_length
    tolerance, inside = tolerance_m / metres, (TOUCHING_M + TOLERANCE_M - tolerance_m) / metres
    bottom, top = np.array([tank.bottom for tank in tanks]) + inside, np.array([tank.top for tank in tanks]) - inside
    high = np.where(np.isfinite(problem.high), np.minimum(problem.high + tolerance, top), np.inf)
    return np.maximum(problem.low - tolerance, bottom), high


def outside_band(problem: Problem, run: Run) -> tuple[Floats, Floats]:
    """[step, tank]: how far each tank falls below its band, and rises above it."""
    results, (low, high) = run.results, band(problem, TOLERANCE_M)
    within = np.minimum(low[:-1], low[1:]) - results.lowest
    at_edges = low - results.levels
    below = np.maximum(within, np.maximum(at_edges[:-1], at_edges[1:]))
    return np.maximum(below, 0), np.maximum(results.highest - high, 0)


def at_top(problem: Problem, levels: Floats) -> Flags:
    """Where `levels[..., tank]` are at the top of a tank that may not fill. EPANET shuts it; a real one spills."""
    touching = TOUCHING_M / problem.system.network.units.metres_per_length
    tops = np.array([tank.top for tank in problem.layout.tanks])
    return np.asarray((levels > tops - touching) & np.isfinite(problem.high))


def overflows(problem: Problem, run: Run) -> Flags:
    """[step, tank]: where a tank overflows. One that begins at its top and leaves it at once does not."""
    full = at_top(problem, run.results.highest)
    full[0] &= ~at_top(problem, run.results.levels[0]) | at_top(problem, run.results.levels[1])
    return full


def violations(problem: Problem, run: Run, setpoints: Floats | None) -> tuple[Violation, ...]:
    """The limits that a run breaks, the most important first. With no set-points, the controls' switches are judged."""
    found = [*_hydraulics(problem, run), *_tanks(problem, run), *_reserves(problem, run), *_gauges(problem, run)]
    found += rule_violations(problem, run, setpoints)
    found += _observed_switches(problem, run) if setpoints is None else switch_violations(problem, setpoints)
    return tuple(sorted(found, key=lambda violation: list(Limit).index(violation.limit)))


def objective(problem: Problem, run: Run) -> float:
    """What the search minimises: usually the cost, with the wear of the starts and the worth of the water left."""
    peaks = added_peaks(problem, run) @ problem.rates.peak_weights
    water = run.m3.sum(axis=0) @ [limits.weight for limits in problem.volumes]
    stored = problem.hours @ (problem.layout.to_cylinder(run.results.levels[1:]) * problem.level_worth).sum(axis=1)
    wear, left = count_starts(problem, run) @ problem.start_weights, end_charges(problem, run).sum()
    return float((run.kwh * problem.rates.weight).sum() + peaks + water + wear + left - stored)


def end_charges(problem: Problem, run: Run) -> Floats:
    """[tank]: what its end level adds to the objective."""
    return problem.end_worth.charges(problem.layout.to_cylinder(run.results.levels[-1]))


def count_starts(problem: Problem, run: Run) -> Ints:
    """[link]: from the past for a rolling plan, and else round the clock. Controls may switch within a slot."""
    rules, results = switch_rules(problem), run.results
    if not results.switch_times.size:
        return starts_in(rules, observed_setpoints(problem, run))
    began_on = results.commands[0, : len(problem.layout.links)] > 0
    return np.asarray((results.switch_counts + np.where(began_on & problem.rolling, 0, 1)) // 2)


def write_up(problem: Problem, run: Run, setpoints: Floats | None) -> Plan:
    """Turn a run into a plan. With no set-points, the plan shows what the controls did."""
    system, rates, kw = problem.system, problem.rates, slot_power(problem, run)
    power, m3 = kw.sum(axis=1), run.m3.sum(axis=0)
    shown = observed_setpoints(problem, run) if setpoints is None else setpoints
    rows = dict(zip(problem.layout.links, shown.tolist(), strict=True))
    demand_cost = added_peaks(problem, run) @ [meter.price for meter in problem.meters]
    water_cost = m3 @ [volume.cost_per_m3 for volume in system.volumes]
    capped = [group for group in problem.groups if np.isfinite(group.max_kw).any()]
    prices = rates.price[problem.slot_step[:-1]].sum(axis=1) / max(rates.price.shape[1], 1)
    start_costs = [system.scheduled[name].start_cost for name in problem.layout.links]
    wanted_m3, unmet_m3 = run.results.water.sum(axis=0) * system.network.units.m3s_per_flow
    return Plan(
        start=float(problem.start),
        begins=float(problem.now),
        slot_seconds=system.slot,
        pumps={name: tuple(rows[name]) for name in system.pumps},
        valves={name: tuple(rows[name]) for name in system.valves},
        tanks=_series(list(system.tanks), run.results.levels[problem.slot_step].T),
        cost=round(float((run.kwh * rates.price).sum() + demand_cost + water_cost), 4),
        energy_kwh=round(float(run.kwh.sum()), 3),
        violations=violations(problem, run, setpoints),
        demand_cost=round(float(demand_cost), 4),
        peak_kw=round(float(power.max()), 3),
        co2_kg=round(float(run.kwh.sum(axis=1) @ rates.co2_kg), 3),
        power_kw=tuple(power.round(3).tolist()),
        prices=tuple(prices.round(8).tolist()),
        notes=(*rates.notes, *_risk_notes(problem)),
        at_risk=problem.at_risk,
        start_cost=round(float(count_starts(problem, run) @ start_costs), 4),
        wanted_m3=round(float(wanted_m3), 3),
        delivered_m3=round(float(wanted_m3 - unmet_m3), 3),
        damped=run.damped,
        water_cost=round(float(water_cost), 4),
        volumes_m3={volume.name: round(float(total), 3) for volume, total in zip(system.volumes, m3, strict=True)},
        group_kw={group.name: tuple((kw @ group.pumps).round(3).tolist()) for group in capped},
        peaks_kw={meter.name: round(float((kw @ meter.pumps).max()), 3) for meter in problem.meters[1:]},
    )


def observed_setpoints(problem: Problem, run: Run) -> Floats:
    """[link, slot]: what the scheduled links were doing as each slot began."""
    commands = run.results.commands[problem.slot_step[:-1], : len(problem.layout.links)].T
    by_status = [problem.system.scheduled[name].by_status for name in problem.layout.links]
    highest = [problem.system.scheduled[name].setting[1] for name in problem.layout.links]
    open_wide = (commands > 1e9) | np.array(by_status, dtype=bool)[:, None]
    return np.where(commands > 0, np.where(open_wide, np.array(highest)[:, None], commands), 0.0)


def _risk_notes(problem: Problem) -> Iterator[str]:
    if problem.at_risk:
        filled = compress(problem.system.tanks, problem.level_worth[0])
        yield (
            f"Prices are ignored, because the search could not keep {', '.join(problem.at_risk)} above the floor. "
            f"This plan fills {', '.join(filled)} as early as it can."
        )


def _series(names: list[str], rows: Floats) -> Series:
    return {name: tuple(row) for name, row in zip(names, rows.round(4).tolist(), strict=True)}


def _violation(problem: Problem, limit: Limit, subject: str, amounts: Floats, words: str) -> Violation:
    """`amounts[step]` is positive where the limit is broken. `words` go before the time."""
    at = float(problem.edges[np.argmax(amounts > 0)])
    message = f"{words}, from {problem.system.clock.hour_and_minute(at)}."
    return Violation(limit, subject, at, round(float(amounts.max()), 4), message)


def _hydraulics(problem: Problem, run: Run) -> Iterator[Violation]:
    failed = (run.results.unbalanced > 0) | (np.arange(problem.steps) >= run.steps)
    if failed.any():
        words = "EPANET cannot balance the network"
        violation = _violation(problem, Limit.HYDRAULICS, "network", failed.astype(float), words)
        yield replace(violation, shortfall=float(problem.hours @ failed * HOUR))
    for column in np.flatnonzero(run.results.dry.any(axis=0)):
        name, dry = problem.layout.links[column], run.results.dry[:, column]
        violation = _violation(problem, Limit.NO_FLOW, name, dry.astype(float), f"Pump {name} is on with no flow")
        yield replace(violation, shortfall=float(problem.hours @ dry * HOUR))


def _tanks(problem: Problem, run: Run) -> Iterator[Violation]:
    results, unit = run.results, problem.system.network.units.length
    (below, above), tolerance = outside_band(problem, run), level_tolerance(problem)
    end_low, end_high = problem.end_range(results.levels[0])
    full = overflows(problem, run)
    for column, name in enumerate(problem.system.tanks):
        if below[:, column].any():
            amounts = np.where(below[:, column] > 0, below[:, column] + tolerance, 0)
            lowest = max(results.lowest[amounts.argmax(), column], 0) + 0.0
            words = f"Tank {name} falls to {beyond(lowest, amounts.max(), unit)} below its minimum"
            yield _violation(problem, Limit.TANK_MIN, name, amounts, words)
        if above[:, column].any():
            amounts = np.where(above[:, column] > 0, above[:, column] + tolerance, 0)
            highest = results.highest[:, column].max()
            words = f"Tank {name} rises to {beyond(highest, amounts.max(), unit)} above its maximum"
            violation = _violation(problem, Limit.TANK_MAX, name, amounts, words)
            if full[:, column].any():
                at = float(problem.edges[full[:, column].argmax()])
                message = f"{violation.message} It overflows from {problem.system.clock.hour_and_minute(at)}."
                violation = replace(violation, message=message, overflows_at=at)
            yield violation
        end = results.levels[-1, column]
        for side, amount in (("below", end_low[column] - end), ("above", end - end_high[column])):
            if amount > tolerance:
                when = problem.system.clock.hour_and_minute(problem.end)
                message = f"Tank {name} ends at {beyond(end, amount, unit)} {side} its end level, at {when}."
                yield Violation(Limit.END_LEVEL, name, float(problem.end), round(float(amount), 4), message)


def _reserves(problem: Problem, run: Run) -> Iterator[Violation]:
    short = np.maximum(problem.reserve - run.results.levels, 0)
    short[short <= level_tolerance(problem)] = 0
    for column, (name, tank) in enumerate(problem.system.tanks.items()):
        if short[:, column].any():
            amount = f"{excess(short[:, column].max())} {problem.system.network.units.length}"
            words = f"Tank {name} is up to {amount} short of its reserve of {tank.reserve / HOUR:g} h"
            if problem.reserve[:, column].max() > tank.max:
                words += ", which is more than it can hold"
            yield _violation(problem, Limit.RESERVE, name, short[:, column], words)


def _gauges(problem: Problem, run: Run) -> Iterator[Violation]:
    network = problem.system.network
    units, margins = network.units, run.results.margins
    for gauge in np.flatnonzero((margins < -TOLERANCE_M).any(axis=0)):
        amounts = np.where(margins[:, gauge] < -TOLERANCE_M, -margins[:, gauge], 0)
        step = amounts.argmax()
        bound = problem.layout.bounds[run.results.tightest[step, gauge]]
        what, unit = ("flow in link", units.flow) if bound.on_link else ("pressure at node", units.pressure)
        value, side = bound.value, "below its minimum" if bound.scale > 0 else "above its maximum"
        if bound.limit is Limit.SUPPLY:
            what, value = "pressure at customer", problem.owed[step, network.customers.index(bound.subject)]
        amounts /= abs(bound.scale)
        words = f"The {what} {bound.subject} is up to {excess(amounts.max())} {unit} {side} of {value:g} {unit}"
        if bound.limit is Limit.SUPPLY and network.required_pressure:
            words += ", so it gets less water than it wants"
        if not bound.on_link and margins[step, gauge] < STARVED_M:
            amounts, words = np.minimum(amounts, max(value, 1)), f"Node {bound.subject} has no supply"
        yield _violation(problem, bound.limit, bound.subject, amounts, words)


def _observed_switches(problem: Problem, run: Run) -> Iterator[Violation]:
    """Judge the switches that controls made, which can fall at any second.

    Their starts count round the clock, as a plan's do. A run or a rest that the horizon cuts off is not known to be
    short, and is let pass.
    """
    results, horizon = run.results, problem.end - problem.now
    for link, name in enumerate(problem.layout.links):
        limits, what = problem.system.scheduled[name], "Pump" if name in problem.system.pumps else "Valve"
        times = results.switch_times[link, : results.switch_counts[link]] - problem.project_time
        began_on = int(results.commands[0, link] > 0)
        starts = np.concatenate([[0] * (began_on and len(times) % 2), times[began_on::2]])
        most = int(((starts - starts[:, None]) % horizon < DAY).sum(axis=1).max(initial=0))
        if limits.max_starts is not None and (extra := most - limits.max_starts) > 0:
            at = float(problem.now + starts[limits.max_starts])
            words = f"{what} {name} starts {extra} more than its limit of {limits.max_starts} in 24 h"
            message = f"{words}, from {problem.system.clock.hour_and_minute(at)}."
            yield Violation(Limit.MAX_STARTS, name, at, float(extra), message)
        for limit, shortest, kind, first in (
            (Limit.MIN_RUN, limits.min_run, "runs", began_on),
            (Limit.MIN_REST, limits.min_rest, "rests", 1 - began_on),
        ):
            # EPANET can make a timed control a second early.
            if len(short := times[first:-1:2][np.diff(times)[first::2] < shortest - 1]):
                message = f"{what} {name} has {len(short)} {kind} shorter than its {limit.value}."
                yield Violation(limit, name, float(problem.now + short[0]), float(len(short)), message)
