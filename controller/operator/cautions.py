"""What to tell an operator whose command is taken, but will not end as they may think."""

import math
from collections.abc import Collection, Mapping

from controller.configuration import Configuration
from controller.operator.commands import HoldLink
from optimizer.system.clock import DAY
from optimizer.system.closed_zones import closed_zones
from optimizer.system.water_system import System


def pressure_cautions(system: System, sensors: Collection[str]) -> list[str]:
    limited = {node for limit in system.pressures if math.isfinite(limit.min) for node in limit.ids}
    cautions = []
    for zone in closed_zones(system.network):
        if not (pumps := ", ".join(pump for pump in zone.pumps if pump in system.pumps)):
            continue
        customers = f"the customers of {pumps}, such as {zone.customers[0]}"
        if zone.nodes.isdisjoint(sensors):
            cautions.append(
                f"No tank and no pressure tag watches {customers}. If demand is higher than the model says, their "
                "pressure will fall and pumpd will not know. Add a [sensors.ID] table with a pressure_tag where it is "
                "lowest, or set schedule = false for those pumps."
            )
        elif zone.nodes.isdisjoint(limited):
            cautions.append(f"No [[pressure]] min covers {customers}, so pumpd would give them next to no pressure.")
    return cautions


def overflow_cautions(
    config: Configuration, hold: HoldLink, levels: Mapping[str, float], inflows_m3s: Mapping[str, float], now: float
) -> list[str]:
    """For a hold that keeps a link on. One with no end is taken to fill every tank that the link feeds."""
    system, cautions = config.system, []
    for name, tank in system.network.tanks.items():
        limits, inflow = system.tanks[name], inflows_m3s.get(name, 0.0)
        if limits.may_fill or hold.link not in config.feeders[name]:
            continue
        room_m3 = max(tank.volume_m3(limits.max) - tank.volume_m3(levels[name]), 0.0)
        seconds = room_m3 / inflow if inflow > 0 else math.inf
        if seconds <= (hold.seconds or math.inf):
            when = f" by {system.clock.hour_and_minute(now + seconds)}" if seconds < DAY else ""
            cautions.append(
                f"Warning: this could fill tank {name}{when}. To prevent an overflow, pumpd then stops {hold.link} "
                "and ends the hold."
            )
    return cautions
