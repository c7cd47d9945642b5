"""A linear programme in which each station may run each number of pumps for any share of an hour."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from optimizer import tuning
from optimizer.metamodel.tables import SearchZone
from optimizer.search.linearisation import Linearisation, linearise
from optimizer.search.schedules import Schedules
from optimizer.system.arrays import Floats, Singles

_MOST_ITERATIONS = 200_000
_SECONDS, _SECONDS_PER_SHARE = 0.008, 5e-5  # for one programme and its rounding, on a nominal machine


@dataclass(frozen=True)
class Relaxed:
    """A programme's optimum."""

    shares: list[Floats]  # [station][count, slot]: for how much of the slot so many pumps run
    deliveries: list[Floats]  # [station][count]: what so many pumps deliver, where all n of them deliver n
    score: float  # the cost, with penalties for the limits that even shares cannot keep


def programme_work(zone: SearchZone, periods: int) -> float:
    return _SECONDS + _SECONDS_PER_SHARE * (len(zone.links) + len(zone.stations)) * periods


def relax(schedules: Schedules, schedule: Singles, region: float, seconds: float) -> Relaxed | None:
    """The optimum around a schedule, from which no share may differ by more than `region`; None if it takes too long.

    The links on level controls must be held to a regime.
    """
    from scipy.optimize import linprog  # a third of a second that most commands need not spend

    tables, goal, stores = schedules.predictor.tables, schedules.predictor.goal, schedules.hints.stores
    linear, penalties = linearise(schedules, schedule), tuning.PROGRAMME_PENALTY * schedules.penalties
    edges, blocks = tables.slot_step[linear.slot_edges], len(linear.slot_edges) - 1
    now, allowed, tolls = (array.ravel() for array in _shares(schedules, linear, schedule))
    stations = np.equal.outer(range(len(schedules.zone.stations)), [station for station, _ in linear.options])
    one_each = sparse.kron(stations, sparse.eye_array(blocks))

    # A store's value is the sum of three unknowns: within its band, above it, and minus what is below it.
    cells, carried = stores * blocks, tables.carried[edges[:-1], :stores] * (np.arange(blocks) > 0)[:, None]
    balance = sparse.eye_array(cells) - _by_block(linear.slopes)
    balance -= sparse.diags_array(carried.T.ravel()[1:].astype(float), offsets=-1, shape=balance.shape)
    gains, values = _by_block(linear.gains), linear.values[1:].T.ravel()
    low, high = (limit[edges[1:] - 1, :stores].astype(float) for limit in (goal.low, goal.high))
    start, may_fill = linear.values[0] * goal.searched[:stores], np.isin(np.arange(stores), tables.fillable)
    low[-1] = np.maximum(low[-1], goal.end_low[:stores] + start)
    high[-1] = np.minimum(high[-1], goal.end_high[:stores] + start)
    high = np.where(may_fill, np.minimum(high, tables.most[:stores]), high)
    outside = np.outer(penalties[:stores], np.diff(edges))
    outside[:, -1] += penalties[len(goal.start) :][:stores]

    # The power of a set of pumps is at most its cap, but for a penalty, and at most its peak, which is charged for.
    powers, added = linear.powers, _by_block(linear.added_power)
    base, caps = linear.power.T.ravel() - added @ now, np.minimum.reduceat(goal.high[:, powers], edges[:-1])
    peaks = sparse.kron(sparse.eye_array(len(powers)), np.ones((blocks, 1)))

    # All water left at the end has the lesser worth, and what it falls short of the target by is charged the rest.
    ends = sparse.kron(sparse.eye_array(stores), sparse.eye_array(1, blocks, k=blocks - 1))
    targets, above = goal.end_target[:stores].astype(float), goal.worth_above[:stores].astype(float)

    option_costs, level_costs = linear.option_costs.ravel() + tolls, linear.store_costs.ravel()
    store_costs = level_costs - above @ ends
    faults = tuning.PROGRAMME_PENALTY * linear.option_penalties.ravel()
    unknowns = [  # for each kind, its costs, least values and greatest values
        (option_costs + faults, np.maximum(now - region, 0), np.maximum(np.minimum(now + region, allowed), now)),
        (store_costs, np.minimum(low, high).T.ravel(), high.T.ravel()),
        (outside.ravel() + store_costs, 0, np.inf),
        (outside.ravel() - store_costs, 0, np.inf),
        (np.zeros(cells), 0, np.repeat(np.where(may_fill, np.inf, 0), blocks)),  # what a full tank refuses
        (np.outer(penalties[powers], np.diff(edges)).ravel(), 0, np.inf),
        (goal.peak_price[powers], goal.peak_so_far[powers], np.inf),
        (goal.worth_below[:stores] - above, 0, np.inf),
    ]
    cost, least, most = (np.concatenate([np.broadcast_to(of[k], len(of[0])) for of in unknowns]) for k in range(3))
    matrix = sparse.block_array(
        [
            [-gains, balance, balance, -balance, sparse.eye_array(cells), None, None, None],
            [one_each, None, None, None, None, None, None, None],
            [added, None, None, None, None, -sparse.eye_array(len(base)), None, None],
            [added, None, None, None, None, None, -peaks, None],
            [None, -ends, -ends, ends, None, None, None, -sparse.eye_array(stores)],
        ],
        format="csr",
    )
    equalities = cells + one_each.shape[0]
    solution = linprog(
        cost,
        A_eq=matrix[:equalities],
        b_eq=np.concatenate([balance @ values - gains @ now, np.ones(one_each.shape[0])]),
        A_ub=matrix[equalities:],
        b_ub=np.concatenate([caps.T.ravel() - base, -base, -targets]),
        bounds=np.column_stack([least, most]),
        options={"maxiter": _MOST_ITERATIONS, "time_limit": max(seconds, 1e-3)},
    )
    if not solution.success:
        return None
    shares = np.repeat(solution.x[: now.size].reshape(-1, blocks), np.diff(linear.slot_edges), axis=1)
    spans = schedules.zone.spans
    rises = linear.gains[:, :, : len(spans)].sum(axis=1) / spans
    score = linear.cost + solution.fun - option_costs @ now - level_costs @ values + above @ targets
    return Relaxed([shares[own] for own in stations], [_delivery(rises[own]) for own in stations], float(score))


def _delivery(rises: Floats) -> Floats:
    """From one station's `rises[count, tank]`. Pumps that share a main deliver less together than they would apart."""
    pumps = len(rises) - 1
    flat_out = rises[-1] - rises[0]
    if not flat_out.any():  # it moves no tank
        return np.arange(pumps + 1.0)
    return np.asarray((rises - rises[0]) @ flat_out / (flat_out @ flat_out) * pumps).round(6).clip(0, pumps)


def _shares(schedules: Schedules, linear: Linearisation, schedule: Singles) -> Floats:
    """[option, block], three times: its share in the schedule, 1 if holds and groups allow it, and its toll."""
    rules, firsts = schedules.rules, linear.slot_edges[:-1]
    now, allowed, tolls = found = np.zeros((3, len(linear.options), len(firsts)))
    for index, (station, count) in enumerate(linear.options):
        rows = slice(*schedules.zone.station_rows[station][:2])
        now[index] = np.add.reduceat(schedule[rows].sum(axis=0) == count, firsts) / np.diff(linear.slot_edges)
        held, most = rules.held[rows, firsts], rules.most_running[rules.members[:, rows.start] > 0].min(initial=count)
        allowed[index] = ((held == 1).sum(axis=0) <= count) & (count <= np.minimum((held != 0).sum(axis=0), most))
        if len(schedules.tolls):
            tolls[index] = np.add.reduceat(np.sort(schedules.tolls[rows], axis=0)[:count].sum(axis=0), firsts)
    return found


def _by_block(effects: Floats) -> sparse.coo_array:
    """From [cause, block, effect] to a matrix of (effect, block) by (cause, block)."""
    (cause, block, effect), (causes, blocks, count) = np.nonzero(effects), effects.shape
    places = effect * blocks + block, cause * blocks + block
    return sparse.coo_array((effects[cause, block, effect], places), (count * blocks, causes * blocks))
