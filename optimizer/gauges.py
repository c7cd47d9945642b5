"""Pressure and flow limits, gathered into a few gauges. A gauge reads the least margin of its watches."""

import math
from dataclasses import dataclass

from optimizer.plan import Limit
from optimizer.system import System
from optimizer.topology import districts


@dataclass(frozen=True)
class Watch:
    limit: Limit
    subject: str  # a node or a link
    bound: float
    gauge: int

    @property
    def on_link(self) -> bool:
        return self.limit in (Limit.FLOW_MIN, Limit.FLOW_MAX)

    @property
    def sign(self) -> int:
        return 1 if self.limit in (Limit.PRESSURE_MIN, Limit.FLOW_MIN) else -1


def find_watches(system: System) -> list[Watch]:
    """Pressures in one district rise and fall together, so they share a gauge. Each flow has its own."""
    network = system.network
    district = districts(network) if system.pressures else {}
    gauges: dict[tuple[Limit, int | str], int] = {}
    watches = []
    for ranges, low, high in (
        (system.pressures, Limit.PRESSURE_MIN, Limit.PRESSURE_MAX),
        (system.flows, Limit.FLOW_MIN, Limit.FLOW_MAX),
    ):
        for bounds in ranges:
            for limit, bound in ((low, bounds.min), (high, bounds.max)):
                for subject in bounds.ids if math.isfinite(bound) else ():
                    place = district[network.nodes[subject]] if low is Limit.PRESSURE_MIN else subject
                    watches.append(Watch(limit, subject, bound, gauges.setdefault((limit, place), len(gauges))))
    return watches
