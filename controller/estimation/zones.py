"""The parts of a network whose demand can be told apart, and what the model expects each to draw."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from statistics import fmean

from optimizer.epanet.toolkit import Project
from optimizer.system import codes as en
from optimizer.system.clock import HOUR
from optimizer.system.closed_zones import ClosedZone, closed_zones
from optimizer.system.network import Link, Network
from optimizer.system.topology import components
from optimizer.system.water_system import System

UNMEASURED = "unmeasured"
_SAMPLES_PER_HOUR = 12


@dataclass(frozen=True)
class Zone:
    """Named after its first tank, meter or pressure sensor. UNMEASURED holds the customers that have none of them."""

    name: str
    customers: tuple[str, ...]
    tanks: tuple[str, ...] = ()
    links: tuple[str, ...] = ()  # the pumps and meters that touch it
    pumps: tuple[str, ...] = ()
    feeders: tuple[str, ...] = ()  # those of the pumps that deliver into it
    closed: ClosedZone | None = None  # if it has no tank, and a sensor shows its demand
    within: str = ""  # the zone whose column in a file of demands also covers this one


def find_zones(network: Network, meters: Collection[str] = (), sensors: Collection[str] = ()) -> list[Zone]:
    """Pumps, reservoirs and meters bound a zone. What is boosted and has no tank belongs to the zone that feeds it,
    unless it has a sensor. A zone with tanks may have no customers.
    """
    reservoirs = {network.nodes[name] for name in network.reservoirs}
    unmetered = [link for name, link in network.links.items() if name not in meters and _can_flow(link)]
    inland = [link for link in unmetered if reservoirs.isdisjoint(link.ends)]
    pipes = [link.ends for link in inland if link.kind != en.PUMP]
    piped = components(network, pipes)
    stored = {piped[tank.index] for tank in network.tanks.values()}
    # Only the first pump into an area joins it to a zone, or a second from elsewhere would make two zones one.
    boosters = {piped[link.ends[1]]: link.ends for link in reversed(inland) if link.kind == en.PUMP}
    root = components(network, pipes + [ends for area, ends in boosters.items() if area not in stored])
    leaky = {root[end] for link in unmetered if root[link.ends[0]] != root[link.ends[1]] for end in link.ends}
    members: dict[int, list[str]] = defaultdict(list)
    for name in (*network.customers, *network.tanks):
        members[root[network.nodes[name]]].append(name)
    zones, unmeasured = list[Zone](), list[str]()
    for group, names in members.items():
        tanks = tuple(name for name in names if name in network.tanks)
        inside = {name: [root[end] == group for end in network.links[name].ends] for name in (*meters, *network.pumps)}
        bounding = [name for name in meters if inside[name][0] != inside[name][1]]
        if not tanks and (not bounding or group in leaky):
            unmeasured += names
            continue
        name = next(iter(tanks or bounding))
        if not tanks and (name in network.tanks or any(zone.name == name for zone in zones)):
            name = f"{name}/{names[0]}"
        links = tuple(link for link, ends in inside.items() if any(ends))
        pumps = tuple(link for link in links if link in network.pumps)
        feeders = tuple(pump for pump in pumps if inside[pump][1])
        zones.append(Zone(name, tuple(k for k in names if k not in tanks), tanks, links, pumps, feeders))
    zones.append(Zone(UNMEASURED, tuple(unmeasured)))
    for closed in closed_zones(network) if sensors else ():
        if sensor := next((node for node in sensors if node in closed.nodes), None):
            zones = _with_own_zone(zones, closed, sensor)
    return sorted((zone for zone in zones if zone.customers or zone.tanks), key=lambda zone: zone.name == UNMEASURED)


def _with_own_zone(zones: list[Zone], closed: ClosedZone, sensor: str) -> list[Zone]:
    parent = next(zone for zone in zones if closed.customers[0] in zone.customers)
    if closed.nodes.issuperset(parent.customers) and parent.name != UNMEASURED:
        return [replace(zone, closed=closed) if zone is parent else zone for zone in zones]
    name = f"{sensor}/{closed.customers[0]}" if any(zone.name == sensor for zone in zones) else sensor
    others = [replace(zone, customers=tuple(k for k in zone.customers if k not in closed.nodes)) for zone in zones]
    return [*others, Zone(name, closed.customers, (), closed.pumps, closed.pumps, closed.pumps, closed, parent.name)]


def _can_flow(link: Link) -> bool:
    return link.open or link.kind != en.PIPE


class ModelDemand:
    """Each zone's demand by the model's patterns, in its flow unit."""

    def __init__(self, system: System, zones: Collection[Zone]) -> None:
        self._clock, self._network = system.clock, system.network
        project = Project(system.network.text, system.network.name)
        default, multiplier = int(project.real("getoption", en.DEMANDPATTERN)), project.real("getoption", en.DEMANDMULT)
        self._parts: dict[str, list[tuple[float, tuple[float, ...]]]] = {}
        self._hours: dict[tuple[str, int], float] = {}
        for zone in zones:
            bases: dict[int, float] = defaultdict(float)
            for node in (self._network.nodes[name] for name in zone.customers):
                for category in range(1, project.integer("getnumdemands", node) + 1):
                    base = max(project.real("getbasedemand", node, category), 0.0)
                    bases[project.integer("getdemandpattern", node, category) or default] += base * multiplier
            self._parts[zone.name] = [(base, project.pattern(pattern)) for pattern, base in bases.items()]
        project.close()

    def mean(self, zone: str) -> float:
        return sum(base * fmean(pattern) for base, pattern in self._parts[zone])

    def at(self, zone: str, model_time: int) -> float:
        period = (model_time + self._network.pattern_start) // self._network.pattern_step
        return sum(base * pattern[period % len(pattern)] for base, pattern in self._parts[zone])

    def in_hour(self, zone: str, hour: int) -> float:
        """The mean over an hour, counted from 1970."""
        begin = self._clock.model_time(hour * HOUR)
        if (zone, begin) not in self._hours:
            flows = [self.at(zone, time) for time in range(begin, begin + HOUR, HOUR // _SAMPLES_PER_HOUR)]
            self._hours[zone, begin] = sum(flows) / len(flows)
        return self._hours[zone, begin]
