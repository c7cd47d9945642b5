"""Operators arrange their work around the starts that a plan announces, so the next plan is asked to keep them."""

from collections.abc import Collection
from itertools import pairwise

import numpy as np

from controller.operator.status import AnnouncedStarts
from optimizer.system.clock import HOUR
from optimizer.system.plan import Plan
from optimizer.system.situation import Announced
from optimizer.system.water_system import System

NOTICE, ON_TIME = 4 * HOUR, 900.0  # a start that is announced so far ahead is counted, and kept if it comes so near
_LATE_POLL = 30.0  # a start is seen at the poll after it
# Weights, in multiples of what running the pump for a slot costs. Demand is never quite as forecast, so something has
# to give: a stop is moved easily, and a start, for which people wait and watch, only for a good reason.
_WEIGHT, _WEIGHT_AT_A_START = 0.05, 8.0
_AT_A_START = 1800.0  # before and after it


def announced(plan: Plan | None, firm_for: float, now: float) -> dict[str, Announced]:
    """What the plan in force said of each pump for its first hours, and how much a change in each slot matters."""
    if plan is None or not firm_for or not plan.start <= now < plan.end:
        return {}
    middles = plan.start + plan.slot_seconds * (np.arange(plan.slots) + 0.5)
    weights = dict.fromkeys(plan.pumps, _WEIGHT * (middles < plan.begins + firm_for))
    for pump, at in _starts(plan):
        if now - ON_TIME < at <= plan.begins + firm_for:
            weights[pump][np.abs(middles - at) < max(_AT_A_START, plan.slot_seconds)] = _WEIGHT_AT_A_START
    return {
        pump: Announced(plan.start, plan.slot_seconds, tuple(s > 0 for s in speeds), tuple(weights[pump].tolist()))
        for pump, speeds in plan.pumps.items()
    }


def repriced(before: System, after: System, firm_for: float, now: float) -> bool:
    """Whether prices in the firm hours have changed, which is a good reason to change what was announced for them."""
    times = np.arange(now, now + firm_for + after.slot, after.slot).tolist()
    return not np.array_equal(before.pricing.rates(times).price, after.pricing.rates(times).price)


class StartTally:
    """Counts the starts that each plan announces for the next hours, and those of them that come on time."""

    def __init__(self) -> None:
        self.counts = AnnouncedStarts()
        self._plan: Plan | None = None
        self._awaited: list[tuple[str, float]] = []
        self._running: Collection[str] | None = None
        self._starts: list[tuple[str, float]] = []

    def watch(self, plan: Plan | None, running: Collection[str], now: float) -> None:
        """`plan` is the one that pumpd is carrying out, if any. A start that is due at once is no announcement."""
        if self._running is not None:
            self._starts += [(pump, now) for pump in running if pump not in self._running]
        if plan and plan is not self._plan:
            self._plan = plan
            self._awaited += [(pump, at) for pump, at in _starts(plan) if now < at <= now + NOTICE]
        due = [(pump, at) for pump, at in self._awaited if now > at + ON_TIME + _LATE_POLL]
        kept = sum(any(p == pump and abs(t - at) <= ON_TIME + _LATE_POLL for p, t in self._starts) for pump, at in due)
        self.counts = AnnouncedStarts(self.counts.due + len(due), self.counts.kept + kept)
        self._awaited = [start for start in self._awaited if start not in due]
        self._running, self._starts = running, [(pump, at) for pump, at in self._starts if now - at < NOTICE]


def _starts(plan: Plan) -> list[tuple[str, float]]:
    return [
        (pump, plan.start + slot * plan.slot_seconds)
        for pump, speeds in plan.pumps.items()
        for slot, (before, speed) in enumerate(pairwise(speeds), 1)
        if speed and not before
    ]
