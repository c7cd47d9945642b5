"""Follow a fractional number of running pumps with a whole number, in few switches, by dynamic programming."""

import numpy as np

from optimizer.runtime.compiling import inlined, kernel
from optimizer.system.arrays import Floats, Ints


@inlined
def _rest(costs: Floats, edge: int, count: int, lead: float) -> float:
    """The least cost of the rest of the day, between the whole leads for which it is known."""
    last = costs.shape[2] - 1
    place = min(max(lead + last // 2, 0.0), last)
    below = int(place)
    if place == below:
        return float(costs[edge, count, below])
    share = place - below
    return float((1 - share) * costs[edge, count, below] + share * costs[edge, count, below + 1])


@kernel
def track(
    wanted: Floats,
    delivery: Floats,
    weights: Floats,
    bounds: Ints,
    first: int,
    switch_price: float,
    costs: Floats,
    counts: Ints,
) -> None:
    """Choose `counts[slot]`, so that the running sum of their `delivery[count]` stays near `wanted[slot]`.

    It minimises the gaps' weighted squares, plus a price for each switch, within `bounds[(least, most), slot]`.
    `first` pumps run before the first slot. `costs[edge, count, lead]` is a buffer, in which the middle lead stands for
    a sum that is as wanted.
    """
    slots, sizes, leads = len(wanted), costs.shape[1], costs.shape[2]
    middle = leads // 2
    for slot in range(slots, -1, -1):  # the least cost of the rest of the day, from each state
        for before in range(sizes):
            for lead in range(leads):
                least = 0.0 if slot == slots else np.inf
                for count in range(sizes if slot < slots else 0):
                    if bounds[0, slot] <= count <= bounds[1, slot]:
                        total = (np.rint(wanted[slot - 1]) if slot else 0.0) + lead - middle + delivery[count]
                        cost = weights[slot] * (total - wanted[slot]) ** 2 + switch_price * abs(count - before)
                        least = min(least, cost + _rest(costs, slot + 1, count, total - np.rint(wanted[slot])))
                costs[slot, before, lead] = least
    before, delivered = first, 0.0
    for slot in range(slots):
        least = np.inf
        for count in range(bounds[0, slot], bounds[1, slot] + 1):
            total = delivered + delivery[count]
            cost = weights[slot] * (total - wanted[slot]) ** 2 + switch_price * abs(count - before)
            cost += _rest(costs, slot + 1, count, total - np.rint(wanted[slot]))
            if cost < least:
                least, counts[slot] = cost, count
        before = counts[slot]
        delivered += delivery[before]
