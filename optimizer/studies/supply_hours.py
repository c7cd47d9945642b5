"""The least hours of supply that each tank has over some time: how long it would last if every pump stopped."""

from collections.abc import Iterable, Mapping

from optimizer.epanet.reserve import PowerCut, longest_cut
from optimizer.system.clock import HOUR
from optimizer.system.situation import DemandForecast
from optimizer.system.water_system import System

LevelsAt = Mapping[float, Mapping[str, float]]  # moment -> tank -> level
_APART = 900


def telling_moments(begin: float, end: float, starts: Iterable[float]) -> list[float]:
    """Supply is least as a pump starts, or as demand steps. Of starts that come close together, the first stands."""
    firsts = {moment // _APART: moment for moment in sorted(starts, reverse=True)}
    return sorted({*range(int(begin), int(end), HOUR), *firsts.values(), end})


def least_hours(system: System, levels_at: LevelsAt, demand: DemandForecast | None = None) -> dict[str, float]:
    """For each tank, up to `longest_cut`."""
    least = dict.fromkeys(system.tanks, longest_cut(system) / HOUR)
    cut = PowerCut(system)
    # The emptiest moments come first, since a run need go no further than the least that has been found.
    for moment, levels in sorted(levels_at.items(), key=lambda item: sum(item[1].values())):
        if longest := round(max(least.values(), default=0.0) * HOUR):
            hours = cut.hours_of_supply(moment, levels, demand, longest)
            least = {name: min(least[name], hours[name]) for name in least}
    return least


def shown_hours(system: System, hours: float) -> str:
    most = longest_cut(system) / HOUR
    return f"{hours:.1f}" if hours < most else f"{most:g}+"
