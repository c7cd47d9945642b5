"""The levels that keep a rolling series of plans from drifting.

Water held high costs more to pump, so on a flat tariff a plan that is made anew each hour would always put refilling
off. So each tank has *anchors*: moments by which to be back at its own end level. Under `refill = "daily"` there is one
each day, at the hour at which the model starts. Under "cheapest" there is one at the end of the cheapest hours of the
week since the tank was last refilled. Where prices vary, plans mostly get there unasked.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from optimizer.epanet.engine import Run
from optimizer.problem.definition import Anchor, Problem
from optimizer.system.clock import DAY, HOUR
from optimizer.system.situation import Situation
from optimizer.system.water_system import System

_SLACK = 0.01  # of a tank's band
_NEAR_ENOUGH = 0.1  # of its band: so near its anchor's level, a tank counts as refilled
_SOONEST, _LATEST = 36 * HOUR, 7 * DAY  # after a refill, the next is asked for between these times
_FILLING_HOURS = 8  # a refill is priced by so many hours before it
_AS_CHEAP = 0.05  # of the mean price: a refill does not wait for a day that is cheaper by less
_TOO_LATE = 8 * HOUR  # so near an anchor, what a disturbance has cost is not made up at any price


def last_refills(system: System, situation: Situation, before: Mapping[str, float]) -> dict[str, float]:
    """When each tank was last seen refilled. With no record, the count begins now."""
    refills = {}
    for name, level in _levels(system, situation).items():
        tank = system.tanks[name]
        refilled = situation.levels.get(name, tank.initial) >= level - _NEAR_ENOUGH * (tank.max - tank.min)
        refills[name] = situation.now if refilled else min(before.get(name, situation.now), situation.now)
    return refills


def anchors_for(system: System, situation: Situation, refills: Mapping[str, float]) -> list[Anchor]:
    now, levels = math.floor(situation.now), _levels(system, situation)
    today = now - system.clock.model_time(now) % DAY
    if system.refill == "daily":
        days = range(today + DAY, now + system.outlook + 1, DAY)
        return [Anchor(name, moment, level) for name, level in levels.items() for moment in days]
    prices = {moment: price for moment, price in _cheapest_of_each_day(system, today).items() if moment > now}
    return [Anchor(name, _next_refill(prices, refills[name]), level) for name, level in levels.items()]


def within_reach(anchors: list[Anchor], situation: Situation, last: Problem, run: Run) -> list[Anchor]:
    """Shortly before their hour, anchors ask for no more than the last plan would now deliver."""
    planned, reached = dict(zip(last.system.tanks, run.results.levels.T, strict=True)), []
    for anchor in anchors:
        level = anchor.level
        if anchor.moment <= min(situation.now + _TOO_LATE, last.end) and anchor.tank in situation.levels:
            at_present, then = np.interp([situation.now, anchor.moment], last.edges, planned[anchor.tank])
            level = min(level, float(situation.levels[anchor.tank] + then - at_present))
        reached.append(replace(anchor, level=level))
    return reached


def _cheapest_of_each_day(system: System, today: int) -> dict[int, float]:
    """When each of the model's days has had its cheapest hours, and their price as a share of the mean.

    Of equal hours the last are taken, so that a flat tariff refills as the model does, by the start of its day.
    """
    days = _LATEST // DAY + 1
    ends = today + HOUR * np.arange(2 - _FILLING_HOURS, 24 * days + 1)
    hourly = system.pricing.rates((ends - HOUR / 2).tolist()).weight.sum(axis=1)
    before = np.convolve(hourly / (np.abs(hourly).mean() or 1), np.ones(_FILLING_HOURS) / _FILLING_HOURS, "valid")
    by_day = before.round(6).reshape(days, 24)
    hours = 24 - by_day[:, ::-1].argmin(axis=1)
    return {today + day * DAY + int(hours[day]) * HOUR: float(by_day[day].min()) for day in range(days)}


def _next_refill(prices: Mapping[int, float], last_refill: float) -> int:
    """The first of these moments that is about as cheap as any in time. If none is in time, the first."""
    allowed = [moment for moment in prices if moment >= last_refill + _SOONEST]
    in_time = [moment for moment in allowed if moment <= last_refill + _LATEST] or allowed[:1]
    least = min(prices[moment] for moment in in_time)
    return next(moment for moment in in_time if prices[moment] <= least + _AS_CHEAP)


def _levels(system: System, situation: Situation) -> dict[str, float]:
    """Each tank's `end` level, which for "start" is its initial one, less a little. A free end has none."""
    levels = {}
    for name, tank in system.tanks.items():
        if tank.end != "free":
            level = tank.initial if tank.end == "start" else tank.end
            highest = tank.max - min(situation.margins.get(name, 0.0), (tank.max - tank.min) / 3)
            slack = _SLACK * (tank.max - tank.min) + (tank.end_tolerance or 0.0)
            levels[name] = min(level, highest - 2 * slack) - slack
    return levels
