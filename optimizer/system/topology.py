"""What a network's connections say: its districts and subnetworks, its parallel pumps, and which tanks they feed."""

import heapq
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence

from optimizer.system import codes as en
from optimizer.system.network import Network

_PAST_A_PUMP = 1e9  # a pump counts as this length of pipe, so that a tank which is fed directly is always nearer
_FRICTION_FACTOR = 0.02  # Darcy's, for a rough estimate of the loss in a pump's own pipework
_MANIFOLD_LOSS = 0.01  # pipework that loses under this share of a pump's head is its manifold


def districts(network: Network, cut_nodes: Collection[int] = ()) -> dict[int, int]:
    """Number each node by its district: the part that open pipes alone join. Pipes at `cut_nodes` do not count."""
    pipes = (link.ends for link in network.links.values() if link.kind <= en.PIPE and link.open)
    return components(network, (ends for ends in pipes if not any(end in cut_nodes for end in ends)))


def subnetworks(network: Network) -> dict[str, int]:
    """Number each link by its subnetwork.

    Tanks and reservoirs fix the head, so they cut a network into parts that at any instant do not affect each other.
    """
    fixed = {tank.index for tank in network.tanks.values()} | {network.nodes[name] for name in network.reservoirs}
    part = components(network, (link.ends for link in network.links.values() if fixed.isdisjoint(link.ends)))
    return {
        name: next((part[end] for end in link.ends if end not in fixed), -link.index)
        for name, link in network.links.items()
    }


def parallel_pumps(network: Network, identical: bool = True) -> list[tuple[str, ...]]:
    """Every pump, grouped with those that share its suction and its delivery and, if `identical`, its curves."""
    pipes: dict[int, list[tuple[int, float]]] = defaultdict(list)
    metres, metres_per_diameter = network.units.metres_per_length, 0.001 if network.units.length == "m" else 0.0254
    for link in network.links.values():
        if link.kind <= en.PIPE and link.open:
            diameter = link.diameter * metres_per_diameter
            resistance = 8 * _FRICTION_FACTOR * link.length * metres / (9.81 * math.pi**2 * diameter**5)
            pipes[link.ends[0]].append((link.ends[1], resistance))
            pipes[link.ends[1]].append((link.ends[0], resistance))

    def surroundings(name: str) -> list[set[int]]:
        curve, allowed = network.pumps[name].head_curve, 0.0
        if curve:
            flow, head = curve[len(curve) // 2]
            allowed = _MANIFOLD_LOSS * head * metres / max(flow * network.units.m3s_per_flow, 1e-9) ** 2
        return [_within(pipes, end, allowed) for end in network.links[name].ends]

    near = {name: surroundings(name) for name in network.pumps}
    make = {name: (pump.head_curve, pump.efficiency_curve, pump.power) for name, pump in network.pumps.items()}
    groups: list[list[str]] = []
    for name in network.pumps:
        for group in groups:
            alike = make[group[0]] == make[name] or not identical
            if alike and all(a & b for a, b in zip(near[group[0]], near[name], strict=True)):
                group.append(name)
                break
        else:
            groups.append([name])
    return [tuple(group) for group in groups]


def sole_suppliers(network: Network, pumps: Sequence[str]) -> set[str]:
    """Those of these pumps that must run, if the rest stop, so that no customer loses its path from a source."""
    stopped: set[str] = set()
    customers = {network.nodes[name] for name in network.customers}
    supplied = customers & _downstream(network, stopped) if pumps else set()
    for pump in sorted(pumps, key=lambda pump: network.links[pump].open):  # those in reserve stop first
        if supplied <= _downstream(network, stopped | {pump}):
            stopped.add(pump)
    return set(pumps) - stopped


def upstream_tanks(network: Network) -> dict[str, set[str]]:
    """For each tank, the other tanks from which water can reach it, through any pumps and tanks."""
    sources = _sources_of_tanks(network)
    return {
        name: {other for other, tank in network.tanks.items() if other != name and tank.index in nodes}
        for name, nodes in sources.items()
    }


def upstream_links(network: Network, links: Collection[str]) -> dict[str, list[str]]:
    """For each tank, those of these pumps and valves whose water can reach it, through any pumps and tanks."""
    sources = _sources_of_tanks(network)
    return {name: [link for link in links if network.links[link].ends[1] in nodes] for name, nodes in sources.items()}


def _sources_of_tanks(network: Network) -> dict[str, set[int]]:
    """For each tank, the nodes from which water can flow to it. What flows into a reservoir goes no further."""
    reservoirs = {network.nodes[name] for name in network.reservoirs}
    backward: dict[int, list[int]] = defaultdict(list)
    for start, end in _ways(network):
        if end not in reservoirs:
            backward[end].append(start)
    return {name: _spread(backward, [tank.index]) for name, tank in network.tanks.items()}


def _downstream(network: Network, stopped: Collection[str]) -> set[int]:
    """The nodes to which water can flow from a tank or a reservoir."""
    onward: dict[int, list[int]] = defaultdict(list)
    for start, end in _ways(network, stopped):
        onward[start].append(end)
    return _spread(onward, [network.nodes[name] for name in (*network.tanks, *network.reservoirs)])


def _ways(network: Network, stopped: Collection[str] = ()) -> Iterator[tuple[int, int]]:
    """Each direction in which water can pass a link, if pumps run and controls open what they can."""
    controlled = {link for link, _ in network.controls.actions()}
    for name, link in network.links.items():
        if name not in stopped and (link.open or link.kind == en.PUMP or name in controlled):
            yield link.ends[0], link.ends[1]
            if link.kind not in (en.CVPIPE, en.PUMP, en.PRV, en.PSV):
                yield link.ends[1], link.ends[0]


def _spread(neighbours: dict[int, list[int]], origins: Iterable[int]) -> set[int]:
    reached = set(origins)
    queue = list(reached)
    while queue:
        found = set(neighbours[queue.pop()]) - reached
        reached |= found
        queue += found
    return reached


def _within(pipes: dict[int, list[tuple[int, float]]], origin: int, allowed: float) -> set[int]:
    """The nodes that pipes join to `origin` with no more than the allowed resistance."""
    reached: set[int] = set()
    queue = [(0.0, origin)]
    while queue:
        resistance, node = heapq.heappop(queue)
        if node not in reached and resistance <= allowed:
            reached.add(node)
            for neighbour, more in pipes[node]:
                heapq.heappush(queue, (resistance + more, neighbour))
    return reached


def components(network: Network, joints: Iterable[tuple[int, int]]) -> dict[int, int]:
    """For each node, the lowest index in its connected component, where `joints` are the pairs that are joined."""
    parent = {node: node for node in network.nodes.values()}

    def root(node: int) -> int:
        while parent[node] != node:
            parent[node] = parent[parent[node]]
            node = parent[node]
        return node

    for ends in joints:
        first, second = sorted(map(root, ends))
        parent[second] = first
    return {node: root(node) for node in parent}


def fed_tank(network: Network, pump: str) -> str | None:
    """The tank nearest to a pump's delivery, going only where water can."""
    return next((tank for tank, _ in _reached(network, pump)), None)


def fed_tanks(network: Network, pump: str) -> list[str]:
    """The nearest tank, and the others that the pump reaches without passing another pump or a tank."""
    reached = list(_reached(network, pump))
    return [tank for rank, (tank, distance) in enumerate(reached) if rank == 0 or distance < _PAST_A_PUMP]


def feeders(network: Network, links: Iterable[str]) -> dict[str, list[str]]:
    """For each tank, those of these pumps and valves that could feed it."""
    fed = {link: fed_tanks(network, link) for link in links}
    return {tank: [link for link, tanks in fed.items() if tank in tanks] for tank in network.tanks}


def _reached(network: Network, pump: str) -> Iterator[tuple[str, float]]:
    """Yield the tanks that a pump's water can reach and their distances, the nearest first."""
    onward: dict[int, list[tuple[int, float]]] = defaultdict(list)
    for link in network.links.values():
        if link.open or link.kind != en.PIPE:
            onward[link.ends[0]].append((link.ends[1], _PAST_A_PUMP if link.kind == en.PUMP else link.length))
            if link.kind not in (en.CVPIPE, en.PUMP, en.PRV, en.PSV):
                onward[link.ends[1]].append((link.ends[0], link.length))
    tanks = {tank.index: name for name, tank in network.tanks.items()}
    suction, delivery = network.links[pump].ends
    seen, queue = {suction}, [(0.0, delivery)]
    while queue:
        distance, node = heapq.heappop(queue)
        if node in seen:
            continue
        seen.add(node)
        if node in tanks:
            yield tanks[node], distance
        else:
            for neighbour, length in onward[node]:
                heapq.heappush(queue, (distance + length, neighbour))
