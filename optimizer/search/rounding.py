"""Feedback rounding: turn fractions of running pumps into a schedule that keeps the switch limits."""

import numpy as np

from optimizer import tuning
from optimizer.problem.switch_rules import enforce, starts_buffer
from optimizer.problem.switching import FREE, SwitchRules, count_breaches
from optimizer.search.kernels.tracking import track
from optimizer.search.relaxation import Relaxed
from optimizer.search.schedules import Schedules
from optimizer.system.arrays import Floats, Ints, Singles

_LEAD = 24  # in slots: a station that is further ahead or behind counts as just so far


def rounded(schedules: Schedules, relaxed: Relaxed, like: Singles) -> Singles:
    """A schedule that delivers the water that a programme does, with the settings of `like`.

    The strongest station goes first. Each later one also makes up, as far as it moves the same tanks, for the water
    that rounding has so far put in too early or too late.
    """
    zone, rules, schedule = schedules.zone, schedules.rules, like.copy()
    rises = schedules.hints.influence[: len(zone.tanks), [first for first, _, _ in zone.station_rows]].T
    worth, errors = (
        schedules.penalties[len(zone.outputs) :][: len(zone.tanks)],
        np.zeros((len(zone.tanks), like.shape[1])),
    )
    # A gap matters most where the price changes, since pumping then moves to another price, and at the end.
    tables = schedules.predictor.tables
    prices = (schedules.predictor.goal.price.sum(axis=1) / tables.hours)[tables.slot_step[:-1]]
    weights = 1 + tuning.EDGE_WEIGHT * np.append(np.abs(np.diff(prices)) / (np.abs(prices).max() or 1), 1).astype(float)
    for index in np.argsort(-np.abs(rises) @ worth, kind="stable").tolist():
        links, own = range(*zone.station_rows[index][:2]), rises[index] / zone.spans
        shares, delivery = relaxed.shares[index], relaxed.deliveries[index]
        exact = np.cumsum(delivery @ shares)
        feedback = np.clip(own @ errors / max(own @ own, 1e-12), -tuning.MOST_FEEDBACK, tuning.MOST_FEEDBACK)
        last = round(np.arange(len(shares)) @ shares[:, -1])
        schedule[links] = _follow(rules, links, exact - feedback, delivery, weights, last)
        errors += np.outer(own, np.cumsum(delivery[schedule[links].sum(axis=0).astype(int)]) - exact)
    return enforce(rules, schedule)


def _follow(rules: SwitchRules, links: range, wanted: Floats, delivery: Floats, weights: Floats, last: int) -> Singles:
    """The rows of one station, at the lowest price of a switch that keeps its limits."""
    held, starts = rules.held[links], starts_buffer(rules)
    bounds = np.array([(held == 1).sum(axis=0), (held != 0).sum(axis=0)], np.int64)
    costs, counts = np.zeros((len(wanted) + 1, len(links) + 1, 2 * _LEAD + 1)), np.zeros(len(wanted), np.int64)
    first = last if rules.repeats else int(rules.was_on[links].sum())
    for price in tuning.SWITCH_PRICES:
        track(wanted, delivery, weights, bounds, first, price, costs, counts)
        rows = _assign(rules, links, counts)
        if not any(any(count_breaches(rules, link, row, starts)[:2]) for link, row in zip(links, rows, strict=True)):
            break
    return rows


def _assign(rules: SwitchRules, links: range, counts: Ints) -> Singles:
    """Share counts among identical pumps: the one with fewest starts goes on, and the one that has run longest off."""
    held, rows, pumps = rules.held[links].T.tolist(), np.zeros((len(links), len(counts)), np.float32), range(len(links))
    begin, starts, since = 0, np.isfinite(rules.past_starts[links]).sum(axis=1).tolist(), [-1.0 for _ in pumps]
    running = set(np.flatnonzero(rules.was_on[links]).tolist())
    if rules.repeats:  # from the slot with fewest pumps, which then run all day, so that the day's end meets its start
        begin = int(counts.argmin())
        running, since = set(range(counts[begin])), [np.inf if pump < counts[begin] else -1.0 for pump in pumps]
    for turn in range(len(counts)):
        slot = (begin + turn) % len(counts)
        free = [pump for pump in pumps if held[slot][pump] == FREE]
        running = {pump for pump in pumps if held[slot][pump] == 1 or (pump in running and pump in free)}
        while len(running) != counts[slot]:
            if len(running) > counts[slot]:
                pump = min(running.intersection(free), key=since.__getitem__)
            else:
                pump = min(set(free) - running, key=lambda pump: (starts[pump], since[pump]))
                starts[pump] += 1
            running ^= {pump}
            since[pump] = turn
        for pump in running:
            rows[pump, slot] = 1
    return rows
