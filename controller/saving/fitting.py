"""Find the trigger levels that explain what the PLC was seen to do.

A link is taken to follow one tank, with a start level and a stop level for each period of the day. That covers plain
level control, a PLC that fills at night, and a timetable, whose levels lie beyond all that the tank reaches. Each
period has to earn its place, so a PLC with one pair of levels is given one period.
"""

import statistics
from collections import Counter
from collections.abc import Sequence

import numpy as np

from controller.ports import Sample
from optimizer.system.arrays import Floats
from optimizer.system.clock import DAY
from optimizer.system.topology import fed_tanks
from optimizer.system.triggers import LevelControl, TriggerLevels
from optimizer.system.water_system import System

_BIN = 900  # periods begin on these
_BINS = DAY // _BIN
_GRID = np.linspace(-0.005, 1.005, 203)  # the levels that are tried, as shares of the tank's height
_SEEN_LATE = 120  # seconds: a switch shows in the readings up to this long after its cause
_NEAR = 0.03  # of the height: a switch this far from its trigger level is wholly unexplained
# Misfits are counted in samples, which are five minutes apart. A link in the wrong state counts one for each.
_UNEXPLAINED_SWITCH = 6.0
_PERIOD, _PERIOD_FOR_EACH_DAY = 2.0, 1.0
_AT_A_PRICE_CHANGE = 0.7  # a period that begins where the price changes is likelier, so it counts for less
_MOSTLY = 0.8  # a tank whose level was read for less of the time is not tried
_OTHER_TANKS = 1  # beside those that the link feeds, so many of the best fitting are tried with periods


def fit_control(system: System, link: str, steps: Sequence[tuple[Sample, Sample]]) -> LevelControl | None:
    """`steps` are pairs of successive samples under local control. None if they show no tank's level."""
    steps = [(before, after) for before, after in steps if link in before.running and link in after.running]
    read = Counter(name for _, after in steps for name in after.levels)
    tanks = [name for name in system.network.tanks if read[name] > _MOSTLY * len(steps)]
    steps = [(before, after) for before, after in steps if all(name in after.levels for name in tanks)]
    if not (tanks and steps):
        return None
    was_on, is_on = np.array([(before.running[link], after.running[link]) for before, after in steps]).T > 0
    moments = np.array([after.at for _, after in steps]) - _SEEN_LATE * (was_on == is_on)
    bins = np.array([system.clock.time_of_day(moment) // _BIN for moment in moments.tolist()])

    def misfits(name: str) -> Floats:
        """[start or stop, bin, level]"""
        tank = system.network.tanks[name]
        shares = (np.array([after.levels[name] for _, after in steps]) - tank.bottom) / tank.height
        places = np.interp(shares, _GRID, np.arange(len(_GRID))).round().astype(int)
        counts = np.zeros((2, 2, _BINS, len(_GRID)))
        np.add.at(counts, (was_on.astype(int), is_on.astype(int), bins, places), 1)
        above = _GRID - _GRID[:, None]  # [level seen, trigger level]
        unexplained = _UNEXPLAINED_SWITCH * np.clip(np.array([-above, above]) / _NEAR, 0, 1)
        starts = counts[0, 0] @ (above > 0) + counts[0, 1] @ unexplained[0]
        stops = counts[1, 1] @ (above < 0) + counts[1, 0] @ unexplained[1]
        return np.array([starts, stops])

    tables = {name: misfits(name) for name in tanks}
    plainly = sorted(tanks, key=lambda name: tables[name].sum(axis=1).min(axis=1).sum())
    tried = dict.fromkeys(
        [*(name for name in fed_tanks(system.network, link) if name in tanks), *plainly[:_OTHER_TANKS]]
    )
    fees = _fees(system, steps[0][1].at, steps[-1][1].at)
    name, (_, begins) = min(((name, _periods(tables[name], fees)) for name in tried), key=lambda fit: fit[1][0])
    tank, periods = system.network.tanks[name], []
    for begin, end in zip(begins, [*begins[1:], begins[0] + _BINS], strict=True):
        shares = _levels(*tables[name][:, np.arange(begin, end) % _BINS].sum(axis=1))
        on, off = (round(tank.bottom + share * tank.height, 3) for share in shares)
        periods.append(TriggerLevels(begin % _BINS * _BIN, on, off))
    speeds = [after.running[link] for _, after in steps if after.running[link]]
    return LevelControl(name, tuple(sorted(periods)), statistics.median(speeds or [1.0]))


def _fees(system: System, begin: float, end: float) -> Floats:
    """[bin]: how much misfit a period that begins there has to remove."""
    fees = np.ones(_BINS)
    fees[[system.clock.time_of_day(at) // _BIN for at in system.pricing.changes(end - DAY, end)]] = _AT_A_PRICE_CHANGE
    return fees * (_PERIOD + _PERIOD_FOR_EACH_DAY * (end - begin) / DAY)


def _periods(misfits: Floats, fees: Floats) -> tuple[float, list[int]]:
    """Cut the day into the periods with the least misfit and fees, by dynamic programming from each first bin.

    Returns that sum, and the bins at which the periods begin, counted on past midnight.
    """
    sums = np.concatenate([np.zeros_like(misfits[:, :1]), misfits, misfits], axis=1).cumsum(axis=1)
    firsts = np.arange(_BINS)
    by_length = [(sums[:, n : n + _BINS] - sums[:, :_BINS]).min(axis=2).sum(axis=0) for n in range(_BINS + 1)]
    one_period = np.array(by_length) + fees  # [length, first bin]
    best, cuts = np.zeros((_BINS + 1, _BINS)), np.zeros((_BINS + 1, _BINS), int)  # [bins covered, first bin]
    for covered in range(1, _BINS + 1):
        before = np.arange(covered)[:, None]
        totals = best[:covered] + one_period[covered - before, (firsts + before) % _BINS]
        best[covered], cuts[covered] = totals.min(axis=0), totals.argmin(axis=0)
    first, covered, begins = int(best[-1].argmin()), _BINS, list[int]()
    while covered:
        covered = int(cuts[covered, first])
        begins.insert(0, first + covered)
    return float(best[-1, first]), begins


def _levels(start_misfit: Floats, stop_misfit: Floats) -> tuple[float, float]:
    """Each is the middle of the levels that fit best, as far as can be from all that would fit worse."""
    best = (np.flatnonzero(misfit <= misfit.min() + 1e-6) for misfit in (start_misfit, stop_misfit))
    on, off = (float(_GRID[places[len(places) // 2]]) for places in best)
    if not stop_misfit.any():  # it was never seen to run, so it is not left running
        return on, on + _NEAR
    return min(on if start_misfit.any() else off, off - _NEAR), off
