"""An order with dates, on a clock that may be wrong.

When the clock steps, nothing tells whether it was wrong before or is wrong now. So for a day an order is in force by
either clock, and it is forgotten only when it is over by both.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Generic, TypeVar

from controller.operator.status import Outage
from optimizer.system.clock import DAY
from optimizer.system.rules import TemporaryCap
from optimizer.system.situation import Hold

LARGE_STEP = 60.0  # a smaller one is the time service at its daily work
_DOUBTED_FOR = DAY
Order = TypeVar("Order", Outage, TemporaryCap, Hold)
Doubts = tuple[float, float, float]  # a booking's fields after `order`, which the store keeps apart from it


@dataclass
class Booking(Generic[Order]):
    order: Order
    stepped: float = 0.0  # how far the clock is ahead of the one by which the order was given
    doubted_until: float = -math.inf  # by that older clock, the order may still begin up to this time
    downtime: float = 0.0  # for which pumpd seems to have been down, unless the clock was ahead when it came up

    def due(self, now: float) -> Order | None:
        """The order as it is in force, or will next be, with its dates on the present clock."""
        dated = [self.order]
        if self.stepped and self.order.begin + self.stepped <= self.doubted_until:
            dated.append(self._by_older_clock())
        return min((order for order in dated if order.end > now), key=lambda order: order.begin, default=None)

    def over(self, now: float) -> bool:
        return self.order.end + max(self.stepped, 0.0) + self.downtime <= now

    def shift(self, seconds: float, now: float) -> None:
        if 0 < -seconds <= self.downtime:  # the clock was ahead at the start, and is right again
            self.downtime += seconds
            return
        self.stepped += seconds
        self.doubted_until = now + _DOUBTED_FOR if abs(seconds) > LARGE_STEP else self.doubted_until + seconds

    def keep_length(self) -> None:
        """For an order that is for a length of time, and so has no dates of its own."""
        self.order = self._by_older_clock()
        self.stepped = 0.0

    def _by_older_clock(self) -> Order:
        return replace(self.order, begin=self.order.begin + self.stepped, end=self.order.end + self.stepped)


def unpack(bookings: Collection[Booking[Order]]) -> tuple[list[Order], list[Doubts]]:
    return [one.order for one in bookings], [(one.stepped, one.doubted_until, one.downtime) for one in bookings]


def pack(orders: Iterable[Order], doubts: Sequence[Doubts]) -> list[Booking[Order]]:
    """The releases stored no doubts."""
    return [Booking(order, *doubt) for order, doubt in zip(orders, doubts or repeat(()), strict=False)]
