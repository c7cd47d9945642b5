"""Compiled tests of a solved network: which customers get their water, and which pumps have nobody to serve."""

from typing import NamedTuple

import numpy as np

from optimizer.epanet import calls
from optimizer.epanet.supply import STARVED_M
from optimizer.epanet.toolkit import Project
from optimizer.runtime.compiling import inlined
from optimizer.system import codes as en
from optimizer.system.arrays import Floats, Ints
from optimizer.system.network import Network

NO_FLOW_M3S = 2e-6  # a pump that is on must deliver more
_IDLE_SHARE = 10  # a demand below this many times that flow counts as none, since parallel pumps may share it
# How water may pass a link from one of its ends: in a two-way link, against a one-way link, or along one,
# which is a pump or a valve that allows no reverse flow.
_EITHER_WAY, _AGAINST, _PUMPED, _CHECKED = range(4)


class SupplyGraph(NamedTuple):
    """A network's links as a graph, with buffers for its state. Nodes and links count from 0."""

    first_arc: Ints  # [node]: where its arcs begin; the last entry is the number of arcs
    arcs: Ints  # [arc, (link, far node, way)]
    is_source: Ints  # [node]: a tank or a reservoir
    customers: Ints  # [customer]: its node
    is_customer: Ints  # [node]
    required: float  # the pressure below which a customer gets less; zero unless the model is pressure-driven
    starved: float  # a customer below this pressure counts as cut off
    no_flow: float  # NO_FLOW_M3S in the model's unit
    pressures: Floats  # [node]
    wanted: Floats
    drawn: Floats
    statuses: Floats  # [link]
    fed: Ints  # [node]: open links join it to a source
    seen: Ints
    stack: Ints


def build_graph(network: Network, project: Project) -> SupplyGraph:
    count, arcs = len(network.nodes), []
    for link in network.links.values():
        way = {en.PUMP: _PUMPED, en.CVPIPE: _CHECKED, en.PRV: _CHECKED, en.PSV: _CHECKED}.get(link.kind, _EITHER_WAY)
        start, end = link.ends
        arcs += [(start - 1, link.index - 1, end - 1, way), (end - 1, link.index - 1, start - 1, min(way, _AGAINST))]
    table = np.array(sorted(arcs), np.int64).reshape(-1, 4)
    customers = np.array([network.nodes[name] - 1 for name in network.customers], np.int64)
    return SupplyGraph(
        first_arc=np.searchsorted(table[:, 0], np.arange(count + 1)),
        arcs=np.ascontiguousarray(table[:, 1:]),
        is_source=np.isin(list(network.nodes), [*network.tanks, *network.reservoirs]).astype(np.int64),
        customers=customers,
        is_customer=np.isin(np.arange(count), customers).astype(np.int64),
        required=network.required_pressure,
        starved=STARVED_M / network.units.metres_per_pressure,
        no_flow=NO_FLOW_M3S / network.units.m3s_per_flow,
        pressures=np.zeros(count),
        wanted=np.zeros(count),
        drawn=np.zeros(count),
        statuses=np.zeros(len(project.indices(en.LINKCOUNT))),
        fed=np.zeros(count, np.int64),
        seen=np.zeros(count, np.int64),
        stack=np.zeros(count, np.int64),
    )


@inlined
def read_demands(handle: int, graph: SupplyGraph) -> float:
    """Read what each node wants, and return the customers' total. It holds until the next pattern step."""
    calls.get_nodes(handle, np.int32(en.FULLDEMAND), graph.wanted.ctypes)
    total = 0.0
    for customer in range(len(graph.customers)):
        total += max(graph.wanted[graph.customers[customer]], 0.0)
    return total


@inlined
def read_supply(handle: int, graph: SupplyGraph) -> float:
    """Read the pressures, and return the demand that is not met. Customers that are cut off get minus infinity."""
    calls.get_nodes(handle, np.int32(en.PRESSURE), graph.pressures.ctypes)
    all_served = True
    for customer in range(len(graph.customers)):
        all_served &= graph.pressures[graph.customers[customer]] >= graph.required
    if all_served:  # EPANET meets a demand behind closed links only at a pressure far below zero
        return 0.0
    _find_fed(handle, graph)
    if graph.required > 0:
        calls.get_nodes(handle, np.int32(en.DEMANDFLOW), graph.drawn.ctypes)
    unmet = 0.0
    for customer in range(len(graph.customers)):
        node = graph.customers[customer]
        if graph.wanted[node] > 0 and not (graph.fed[node] and graph.pressures[node] > graph.starved):
            graph.pressures[node] = -np.inf
            unmet += graph.wanted[node]
        elif graph.wanted[node] > 0 and graph.required > 0:
            unmet += min(max(graph.wanted[node] - graph.drawn[node], 0.0), graph.wanted[node])
    return unmet


@inlined
def idles(handle: int, graph: SupplyGraph, outlet: int) -> bool:
    """Whether a pump has nobody to serve: beyond its outlet lie only customers who want no water."""
    _find_fed(handle, graph)
    for node in range(len(graph.seen)):
        graph.seen[node] = node == outlet
    graph.stack[0], height, customers, wanted = outlet, 1, 0, 0.0
    while height:
        height -= 1
        node = graph.stack[height]
        if graph.is_source[node]:
            return False
        customers += graph.is_customer[node]
        wanted += max(graph.wanted[node], 0.0)
        for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
            link, far, way = graph.arcs[arc, 0], graph.arcs[arc, 1], graph.arcs[arc, 2]
            # With no flow a check valve may shut, and what it alone feeds is still this pump's to serve.
            passes = way != _AGAINST if graph.statuses[link] > 0 else way == _CHECKED and not graph.fed[far]
            if passes and not graph.seen[far]:
                graph.seen[far], graph.stack[height] = 1, far
                height += 1
    return customers > 0 and wanted <= _IDLE_SHARE * graph.no_flow


@inlined
def _find_fed(handle: int, graph: SupplyGraph) -> None:
    """Mark the nodes that open links join to a tank, a reservoir or a junction with a negative demand."""
    calls.get_links(handle, np.int32(en.STATUS), graph.statuses.ctypes)
    height = 0
    for node in range(len(graph.fed)):
        graph.fed[node] = graph.is_source[node] > 0 or graph.wanted[node] < 0
        if graph.fed[node]:
            graph.stack[height] = node
            height += 1
    while height:
        height -= 1
        node = graph.stack[height]
        for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
            far = graph.arcs[arc, 1]
            if graph.statuses[graph.arcs[arc, 0]] > 0 and not graph.fed[far]:
                graph.fed[far], graph.stack[height] = 1, far
                height += 1
