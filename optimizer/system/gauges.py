"""Supply, pressure and flow limits, gathered into a few gauges.

A *bound* is one such limit at one node or link, and its *margin* is how far inside it the network is. A *gauge* reads
the least margin of a group of bounds. Margins are in metres of water or in litres a second, whatever the model's
units.
"""

import math
from dataclasses import dataclass

from optimizer.system.plan import Limit
from optimizer.system.topology import districts
from optimizer.system.water_system import System


@dataclass(frozen=True)
class Bound:
    """A minimum or a maximum for the pressure at one node, or for the flow in one link."""

    limit: Limit
    subject: str  # a node or a link
    value: float  # in the model's unit; unused for a customer's supply, which `Horizon.owed` gives
    scale: float  # the margin is scale * (reading - value), so this is negative for a maximum
    gauge: int
    place: int | str  # the district of a node, or the link

    @property
    def on_link(self) -> bool:
        return self.limit in (Limit.FLOW_MIN, Limit.FLOW_MAX)


def find_bounds(system: System) -> list[Bound]:
    """List a system's bounds, with those of the customers' supply last, in the network's order.

    Pressures in one district rise and fall together, so they share a gauge. Each flow has its own.
    """
    network, district = system.network, districts(system.network)
    gauges: dict[tuple[Limit, int | str], int] = {}

    def bound(limit: Limit, subject: str, value: float) -> Bound:
        on_link = limit in (Limit.FLOW_MIN, Limit.FLOW_MAX)
        place = subject if on_link else district[network.nodes[subject]]
        scale = network.units.m3s_per_flow * 1000 if on_link else network.units.metres_per_pressure
        sign = -1 if limit in (Limit.PRESSURE_MAX, Limit.FLOW_MAX) else 1
        return Bound(limit, subject, value, sign * scale, gauges.setdefault((limit, place), len(gauges)), place)

    stated = [
        bound(limit, subject, value)
        for ranges, low, high in (
            (system.pressures, Limit.PRESSURE_MIN, Limit.PRESSURE_MAX),
            (system.flows, Limit.FLOW_MIN, Limit.FLOW_MAX),
        )
        for stated_range in ranges
        for limit, value in ((low, stated_range.min), (high, stated_range.max))
        if math.isfinite(value)
        for subject in stated_range.ids
    ]
    return stated + [bound(Limit.SUPPLY, customer, 0.0) for customer in network.customers]
