"""When a pump switched between two samples that are far apart. The levels tell, with no model.

The intervals without a switch show how fast each pump moves each level. In one with a switch, the level's change then
says for how much of it the pump ran.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from adapters.opcua.tags import Tag
from optimizer.system.arrays import Floats, Ints

_ANY_TIME = 12**-0.5  # the standard deviation of a share that may be anything from 0 to 1
_RIDGE = 0.01  # of one interval's weight; it settles what no interval shows


def time_switches(
    samples: Ints, running: Mapping[Tag, Floats], coarse: Collection[Tag], levels: Sequence[Floats]
) -> None:
    """Move the switches of the `coarse` states, and bend the levels there. `samples` are minutes from a whole hour."""
    if not levels:
        return
    begins, ends, lengths = samples[:-1], samples[1:], np.diff(samples)
    states, heights = np.array(list(running.values())), np.array(levels)
    rates = (heights[:, ends] - heights[:, begins]).T / lengths[:, None]
    shares = np.array([states[:, begin:end].mean(axis=1) for begin, end in zip(begins, ends, strict=True)])
    untimed = (states[:, begins] != states[:, ends]).T & [tag in coarse for tag in running]
    causes = np.hstack([shares, np.eye(24)[begins // 60 % 24], np.ones((len(begins), 1))])
    known = np.isfinite(rates).all(axis=1) & np.isfinite(shares).all(axis=1) & np.isfinite(states[:, ends]).all(axis=0)
    calm = known & ~untimed.any(axis=1)
    if not known.any():
        return
    # An interval with a switch counts for little, but is all that shows a pump which never runs a whole one.
    weighted = causes[known].T * np.where(calm[known], 1.0, 0.05)
    effects = np.linalg.solve(weighted @ causes[known] + _RIDGE * np.eye(causes.shape[1]), weighted @ rates[known])
    misses = rates - causes @ effects
    noise = np.maximum(misses[calm if calm.any() else known].std(axis=0), 1e-9)
    arrays = list(running.values())
    for row in np.flatnonzero(known & ~calm):
        pumps, begin, end = np.flatnonzero(untimed[row]), begins[row], ends[row]
        straight = np.isclose(np.diff(heights[:, begin : end + 1]), rates[row, :, None]).all(axis=1)
        unseen = np.flatnonzero(straight & (rates[row] != 0)).tolist()  # the tanks that moved, with no record between
        slopes = effects[pumps] / noise
        moves = np.linalg.solve(slopes @ slopes.T + np.eye(len(pumps)) / _ANY_TIME**2, slopes @ (misses[row] / noise))
        for pump, ran in zip(pumps, shares[row, pumps] + moves, strict=True):
            state = arrays[pump]
            first_share = ran if state[begin] else 1 - ran
            switch = begin + int(np.clip(round(first_share * lengths[row]), 1, lengths[row]))
            state[begin:switch], state[switch:end] = state[begin], state[end]
            ahead = np.cumsum(state[begin:end] - state[begin:end].mean())
            for tank in unseen:
                levels[tank][begin + 1 : end + 1] += effects[pump, tank] * ahead
    for level, sampled in zip(levels, heights, strict=True):
        level.clip(np.nanmin(sampled), np.nanmax(sampled), out=level)  # no sample shows that it went further
