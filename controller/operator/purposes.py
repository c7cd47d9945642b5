"""What a planned switch is for, as far as the plan's own levels and prices show it."""

import functools
import statistics

from optimizer.system.network import Network
from optimizer.system.plan import Plan
from optimizer.system.topology import fed_tanks
from optimizer.system.water_system import System

_DEARER = 0.1  # of the plan's mean price: a smaller difference is given as no reason
_LOW, _FULL = 0.25, 0.9  # of a tank's band
_RISE = 0.03  # likewise: a tank that gains less is only being held


def purpose(system: System, plan: Plan, link: str, at: float) -> str:
    """A clause that begins with "to" or "because", for the run or the rest that the plan has at this time."""
    setpoints = plan.links[link]
    first = min(max(int((at - plan.start) // plan.slot_seconds), 0), len(setpoints) - 1)
    on = bool(setpoints[first])
    end = next((slot for slot in range(first, len(setpoints)) if bool(setpoints[slot]) != on), len(setpoints))
    if not (tanks := _fed_tanks(system.network, link)):
        return "to meet the demand and keep up the pressure" if on else "because the demand is met without it"

    fellows = {k: row for k, row in plan.pumps.items() if k != link and _fed_tanks(system.network, k) == tanks}
    for name, row in fellows.items():
        if first and bool(row[first - 1]) == on != bool(row[first]) and bool(setpoints[first - 1]) != on:
            return f"to take over from {name}" if on else f"to change over to {name}"

    def share(tank: str, edge: int) -> float:
        limits = system.tanks[tank]
        return (plan.tanks[tank][edge] - limits.min) / (limits.max - limits.min or 1.0)

    def time(edge: int) -> str:
        return system.clock.local(plan.start + edge * plan.slot_seconds).strftime("%H:%M")

    prices = plan.prices if plan.prices and not plan.at_risk else (0.0,) * len(setpoints)
    during, step = statistics.fmean(prices[first:end]), _DEARER * statistics.fmean(map(abs, prices))
    if on:
        tank = max(tanks, key=lambda tank: share(tank, end) - share(tank, first))
        lowest = min(tanks, key=lambda tank: share(tank, first))
        dearer = next((slot for slot in range(first, len(prices)) if prices[slot] > prices[first] + step), None)
        rises = share(tank, end) - share(tank, first) > _RISE
        if rises and dearer is not None and prices[first] < statistics.fmean(prices):
            return f"to fill {tank} before the dear hours from {time(dearer)}"
        if share(lowest, first) < _LOW:
            return f"to keep {lowest} above its floor"
        if rises and plan.at_risk:
            return f"to fill {tank}, because the supply from {' and '.join(plan.at_risk)} is at risk"
        if rises:
            level = f"{plan.tanks[tank][end]:z.2f} {system.network.units.length}"
            return f"to bring {tank} up to {level}" + (f" by {time(end)}" if end < len(setpoints) else "")
        cheap = during < statistics.fmean(prices) - step
        return f"to meet the demand on {tank}" + (" while the price is low" if cheap else "")
    # A tank that may fill is full for much of the day, so it is the reason only where there is no other.
    fullest = max(tanks, key=lambda tank: (not system.tanks[tank].may_fill, share(tank, first)))
    if share(fullest, first) > _FULL and plan.tanks[fullest][first] >= plan.tanks[fullest][max(first - 1, 0)]:
        return f"because {fullest} is nearly full"
    tank = min(tanks, key=lambda tank: share(tank, end))
    until = f"until {time(end)}" if end < len(setpoints) else "for the rest of the plan"
    if any(share(tank, edge) < 0 <= share(tank, first) for edge in range(first, end + 1)):
        return f"because the plan cannot keep every limit; {tank} will fall below its floor"
    if running := [name for name, row in fellows.items() if row[first]]:
        return f"because {' and '.join(running)} can feed {tank} without it"
    if end < len(setpoints) and during > prices[end] + step:
        return f"to wait for the cheaper hours; {tank} will last {until}"
    return f"because {tank} can do without it {until}"


@functools.lru_cache(maxsize=1024)
def _fed_tanks(network: Network, link: str) -> list[str]:
    return fed_tanks(network, link)
