"""What stays the same from one plan to the next: the network, its limits and its prices."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from optimizer.system.clock import DAY, ModelClock
from optimizer.system.limits import LinkLimits, RangeLimit, TankLimits
from optimizer.system.network import Network
from optimizer.system.pricing.pricing import Pricing
from optimizer.system.pricing.tariffs import PatternTariff
from optimizer.system.rules import ALL_PUMPS, MAIN, Group, Volume
from optimizer.system.triggers import local_speed

# When a series of plans refills the tanks: by the same hour every day, or whenever that is cheapest.
Refill = Literal["daily", "cheapest"]
_DAYS_FOLLOWING, _LONGEST_OUTLOOK = 3, 8


@dataclass(frozen=True)
class System:
    """A network with its limits and prices, and the lengths in seconds of a plan, a slot and EPANET's step."""

    network: Network
    clock: ModelClock
    pricing: Pricing
    pumps: Mapping[str, LinkLimits]  # the scheduled ones
    tanks: Mapping[str, TankLimits]  # all of them, in the network's order
    valves: Mapping[str, LinkLimits] = field(default_factory=dict)  # the scheduled ones
    pressures: tuple[RangeLimit, ...] = ()
    flows: tuple[RangeLimit, ...] = ()
    horizon: int = DAY
    slot: int = 900
    check_step: int = 60
    groups: Mapping[str, Group] = field(default_factory=dict)
    volumes: tuple[Volume, ...] = ()
    refill: Refill = "daily"

    def floor(self, tank: str, moment: float) -> float:
        """The lowest level that a tank is allowed at this moment."""
        limits = self.tanks[tank]
        return limits.floor(self.clock.time_of_day(moment)) if limits.floors else limits.min

    def usual_setting(self, link: str) -> float:
        """The speed of a pump, or the setting of a scheduled valve, that is on and has been given no other."""
        if link in self.valves:
            return self.valves[link].setting[1]
        if link in self.pumps:
            return local_speed(self.pumps[link])
        return max(self.network.controls.speeds(link), default=1.0)

    @property
    def outlook(self) -> int:
        """The seconds of a plan and of the following days, which give the water left at its end a value."""
        return min(math.ceil(self.horizon / DAY) + _DAYS_FOLLOWING, _LONGEST_OUTLOOK) * DAY

    @property
    def scheduled(self) -> dict[str, LinkLimits]:
        """The limits of the scheduled pumps, and then of the scheduled valves."""
        return {**self.pumps, **self.valves}

    @property
    def all_groups(self) -> dict[str, Group]:
        """The site's groups, and last the group of all its pumps, which has no rule until an operator caps it."""
        return {**self.groups, ALL_PUMPS: Group(tuple(self.network.pumps))}

    @property
    def volume_links(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(link for volume in self.volumes for link in volume.links))

    @property
    def heartbeats(self) -> dict[str, tuple[str, ...]]:
        """The scheduled links that follow each station's heartbeat. MAIN comes first, and may have none."""
        own = {name: group.pumps for name, group in self.groups.items() if group.own_heartbeat}
        apart = {pump for pumps in own.values() for pump in pumps}
        return {MAIN: tuple(link for link in self.scheduled if link not in apart), **own}

    def running_on_from(self, moment: float) -> "System":
        """The system for a run that begins at this moment, in which patterns run on as they do in EPANET.

        This matters for patterns that are not whole days. The daemon has no beginning, and starts them afresh with
        each cycle, so that they do not drift round the clock.
        """
        clock = self.clock.running_on_from(moment)
        tariffs = {
            pump: replace(tariff, clock=clock) if isinstance(tariff, PatternTariff) else tariff
            for pump, tariff in self.pricing.tariffs.items()
        }
        return replace(self, clock=clock, pricing=replace(self.pricing, tariffs=tariffs))
