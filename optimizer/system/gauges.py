"""Supply, pressure and flow limits, gathered into a few gauges. A gauge reads the least margin of its watches.

Margins are in metres of water or in litres a second, whatever the model's units.
"""

import math
from dataclasses import dataclass

from optimizer.system.plan import Limit
from optimizer.system.topology import districts
from optimizer.system.water_system import System


@dataclass(frozen=True)
class Bound:
    limit: Limit
    subject: str  # a node or a link
    value: float  # in the model's unit; that of a customer's supply differs from plan to plan
    scale: float  # from the value's excess over the bound to a margin
    gauge: int
    place: int | str  # the district of a node, or the link

    @property
    def on_link(self) -> bool:
        return self.limit in (Limit.FLOW_MIN, Limit.FLOW_MAX)


def find_bounds(system: System) -> list[Bound]:
    """Pressures in one district rise and fall together, so they share a gauge. Each flow has its own.

    The customers come last, in the network's order.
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
