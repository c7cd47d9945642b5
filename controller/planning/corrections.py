"""The system that the search is given: the site's, as the estimate corrects it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from controller.configuration import Configuration
from controller.estimation.corrections import CLEARANCE
from controller.estimation.estimate import Corrections
from controller.estimation.zones import Zone
from controller.planning.pressures import believed_offset
from optimizer.epanet.condition import in_condition, with_areas
from optimizer.system.limits import RangeLimit, TankLimits
from optimizer.system.water_system import System


def corrected(
    config: Configuration, zones: Sequence[Zone], corrections: Corrections, stops: Mapping[str, float], now: float
) -> System:
    """With its pumps and tanks as they were found, and its pressure limits moved in by the margins and the offsets.

    `stops` are the levels at which the PLC has been seen to stop filling a tank. The prices are those known `now`.
    """
    system, moves = config.system, _moves(config, zones, corrections.offsets_m)
    ceilings = dict(corrections.ceilings)
    for name, level in stops.items():
        ceilings[name] = min(level - CLEARANCE * system.network.tanks[name].height, ceilings.get(name, level))
    return replace(
        system,
        network=with_areas(in_condition(system.network, corrections.pumps), corrections.area_shares),
        pricing=system.pricing.known_at(now),
        tanks={name: _lowered(limits, ceilings.get(name)) for name, limits in system.tanks.items()},
        pressures=tuple(part for limit in system.pressures for part in _moved(limit, moves)),
    )


def _lowered(limits: TankLimits, ceiling: float | None) -> TankLimits:
    if ceiling is None or ceiling <= limits.min:
        return limits
    end = limits.end if isinstance(limits.end, str) else min(limits.end, ceiling)
    return replace(limits, max=min(ceiling, limits.max), may_fill=False, initial=min(limits.initial, ceiling), end=end)


def _moves(
    config: Configuration, zones: Sequence[Zone], offsets_m: Mapping[str, float]
) -> dict[str, tuple[float, float]]:
    """What to add to a node's min and max. A sensor speaks for its closed zone, or beside a tank, for its node."""
    margins, metres = config.settings.instruments.pressure_margins, config.system.network.units.metres_per_pressure
    moves = {}
    for sensor in margins:
        nodes = next(
            (one.closed.nodes for one in zones if one.closed and sensor in one.closed.nodes), frozenset([sensor])
        )
        offsets = {node: offsets_m.get(node, 0.0) for node in margins if node in nodes}
        margin = max(margins[node] for node in offsets)
        for node in nodes:
            too_high = max(offsets.get(node, 0.0), 0.0)
            moves[node] = (margin - believed_offset(node, offsets)) / metres, -too_high / metres
    return moves


def _moved(limit: RangeLimit, moves: dict[str, tuple[float, float]]) -> list[RangeLimit]:
    alike: dict[tuple[float, float], list[str]] = defaultdict(list)
    for node in limit.ids:
        alike[moves.get(node, (0.0, 0.0))].append(node)
    return [
        RangeLimit(tuple(nodes), min(limit.min + low, limit.max + high), limit.max + high)
        for (low, high), nodes in alike.items()
    ]
