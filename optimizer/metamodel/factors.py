"""Group the inputs that act on each other into factors, as far as a number of snapshots allows."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from optimizer.system.arrays import Floats, Ints

_UNSEEN = 1e-7  # the interaction assumed between inputs of one subnetwork where none was measured
_GRIDS = (6, 25)  # the fewest and the most levels of each tank in a grid
_SMALL_FACTOR = 400  # in snapshots: an interaction that is only assumed does not justify a larger factor


@dataclass(frozen=True)
class Factor:
    """A table over the positions of some axes, linear in the levels of some tanks."""

    axes: tuple[int, ...]
    tanks: tuple[int, ...] = ()
    grid: int = 0  # if set, it is not linear: it is tabulated at so many levels of each tank

    @property
    def points(self) -> int:
        """How many sets of levels each state is solved at: the centre, each tank down and up, and all together."""
        return 1 + 2 * len(self.tanks) + 2 * (len(self.tanks) > 1)

    def states(self, sizes: Ints) -> int:
        """How many combinations of positions its axes have."""
        return int(np.prod(sizes[list(self.axes)]))

    def snapshots(self, sizes: Ints) -> int:
        return self.states(sizes) * self.points


def gridded(sizes: Ints, tanks: int, snapshots: int) -> Factor | None:
    """One table over every axis and every level, if so many snapshots give it a useful grid."""
    grid = min(int((snapshots / math.prod(sizes.tolist())) ** (1 / tanks)), _GRIDS[1])
    return Factor(tuple(range(len(sizes))), tuple(range(tanks)), grid) if grid >= _GRIDS[0] else None


def choose_factors(
    sizes: Ints, interactions: Floats, same_subnetwork: Floats, snapshots: int
) -> tuple[list[Factor], float]:
    """Build factors greedily, until the snapshots for one period are spent.

    Each turn joins two factors, or adds a tank to one, whichever captures most interaction for each added snapshot.
    Returns the factors and the share of all interaction that they leave out.
    """
    count = len(sizes)
    weights = (interactions + _UNSEEN) * same_subnetwork
    np.fill_diagonal(weights, 0)

    def captured(factor: Factor) -> float:
        rows = weights[list(factor.axes)]
        return float(rows[:, list(factor.axes)].sum() / 2 + rows[:, [count + tank for tank in factor.tanks]].sum())

    def offer(parts: tuple[Factor, ...], tanks: tuple[int, ...] = ()) -> None:
        joined = Factor(
            tuple(sorted(axis for part in parts for axis in part.axes)),
            tuple(sorted({*tanks, *(tank for part in parts for tank in part.tanks)})),
        )
        gain = captured(joined) - sum(map(captured, parts))
        cost = joined.snapshots(sizes) - sum(part.snapshots(sizes) for part in parts)
        if gain > (_UNSEEN / 2 if joined.snapshots(sizes) <= _SMALL_FACTOR else 100 * _UNSEEN):
            offers.append((gain / max(cost, 1), cost, parts, joined))

    def offer_tanks(factor: Factor) -> None:
        for tank in range(len(weights) - count):
            offer((factor,), (tank,))

    factors = [Factor((axis,)) for axis in range(count)]
    offers: list[tuple[float, int, tuple[Factor, ...], Factor]] = []
    for pair in itertools.combinations(factors, 2):
        offer(pair)
    for factor in factors:
        offer_tanks(factor)
    left = snapshots - int(sizes.sum())
    while offers := [candidate for candidate in offers if candidate[1] <= left]:
        _, cost, parts, joined = max(offers, key=lambda candidate: candidate[0])
        left -= cost
        factors = [factor for factor in factors if factor not in parts]
        offers = [candidate for candidate in offers if not any(part in parts for part in candidate[2])]
        offer_tanks(joined)
        for factor in factors:
            offer((factor, joined))
        factors.append(joined)
    whole = weights[:count, :count].sum() / 2 + weights[:count, count:].sum()
    return factors, 1 - sum(map(captured, factors)) / whole if whole else 0.0
