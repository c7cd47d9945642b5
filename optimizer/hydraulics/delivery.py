"""Compiled tests of a solved network: which customers get their water, and which pumps have nobody to serve."""

from typing import NamedTuple

import numpy as np

from optimizer.arrays import Floats, Ints
from optimizer.compiling import inlined
from optimizer.hydraulics import calls
from optimizer.hydraulics import codes as en
from optimizer.hydraulics.toolkit import Project
from optimizer.network import Network
from optimizer.supply import STARVED_M

NO_FLOW_M3S = 2e-6  # a pump that is on must deliver more
_IDLE_SHARE = 10  # times that flow: several pumps in parallel may share so small a demand
_EITHER_WAY, _AGAINST, _PUMPED, _CHECKED = range(4)  # a link as seen from one end; the last two lead one way only


class Mains(NamedTuple):
    """A network's links as a graph, and room for its state. Nodes and links count from 0."""

    first_arc: Ints  # [node], and the number of arcs
    arcs: Ints  # [arc, (link, far node, way)]
    is_store: Ints  # [node]: a tank or a reservoir
    customers: Ints  # [customer]: its node
    is_customer: Ints  # [node]
    required: float  # the pressure below which a customer gets less; zero unless the model is pressure-driven
    starved: float
    no_flow: float
    pressures: Floats  # [node]
    wanted: Floats
    drawn: Floats
    statuses: Floats  # [link]
    fed: Ints  # [node]
    seen: Ints
    stack: Ints


def lay_mains(network: Network, project: Project) -> Mains:
    count, arcs = len(network.nodes), []
    for link in network.links.values():
        way = {en.PUMP: _PUMPED, en.CVPIPE: _CHECKED, en.PRV: _CHECKED, en.PSV: _CHECKED}.get(link.kind, _EITHER_WAY)
        start, end = link.ends
        arcs += [(start - 1, link.index - 1, end - 1, way), (end - 1, link.index - 1, start - 1, min(way, _AGAINST))]
    table = np.array(sorted(arcs), np.int64).reshape(-1, 4)
    customers = np.array([network.nodes[name] - 1 for name in network.customers], np.int64)
    return Mains(
        first_arc=np.searchsorted(table[:, 0], np.arange(count + 1)),
        arcs=np.ascontiguousarray(table[:, 1:]),
        is_store=np.isin(list(network.nodes), [*network.tanks, *network.reservoirs]).astype(np.int64),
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
def read_demands(handle: int, mains: Mains) -> float:
    """What all customers want. It holds until the next pattern step."""
    calls.get_nodes(handle, np.int32(en.FULLDEMAND), mains.wanted.ctypes)
    total = 0.0
    for customer in range(len(mains.customers)):
        total += max(mains.wanted[mains.customers[customer]], 0.0)
    return total


@inlined
def read_supply(handle: int, mains: Mains) -> float:
    """Read the pressures, and return the demand that is not met. Customers that are cut off get minus infinity."""
    calls.get_nodes(handle, np.int32(en.PRESSURE), mains.pressures.ctypes)
    all_served = True
    for customer in range(len(mains.customers)):
        all_served &= mains.pressures[mains.customers[customer]] >= mains.required
    if all_served:  # EPANET meets a demand behind closed links only at a pressure far below zero
        return 0.0
    _find_fed(handle, mains)
    if mains.required > 0:
        calls.get_nodes(handle, np.int32(en.DEMANDFLOW), mains.drawn.ctypes)
    unmet = 0.0
    for customer in range(len(mains.customers)):
        node = mains.customers[customer]
        if mains.wanted[node] > 0 and not (mains.fed[node] and mains.pressures[node] > mains.starved):
            mains.pressures[node] = -np.inf
            unmet += mains.wanted[node]
        elif mains.wanted[node] > 0 and mains.required > 0:
            unmet += min(max(mains.wanted[node] - mains.drawn[node], 0.0), mains.wanted[node])
    return unmet


@inlined
def idles(handle: int, mains: Mains, outlet: int) -> bool:
    """Whether all that lies beyond a pump's outlet is customers who want no water."""
    _find_fed(handle, mains)
    for node in range(len(mains.seen)):
        mains.seen[node] = node == outlet
    mains.stack[0], height, customers, wanted = outlet, 1, 0, 0.0
    while height:
        height -= 1
        node = mains.stack[height]
        if mains.is_store[node]:
            return False
        customers += mains.is_customer[node]
        wanted += max(mains.wanted[node], 0.0)
        for arc in range(mains.first_arc[node], mains.first_arc[node + 1]):
            link, far, way = mains.arcs[arc, 0], mains.arcs[arc, 1], mains.arcs[arc, 2]
            # With no flow a check valve may shut, and what it alone feeds is still this pump's to serve.
            passes = way != _AGAINST if mains.statuses[link] > 0 else way == _CHECKED and not mains.fed[far]
            if passes and not mains.seen[far]:
                mains.seen[far], mains.stack[height] = 1, far
                height += 1
    return customers > 0 and wanted <= _IDLE_SHARE * mains.no_flow


@inlined
def _find_fed(handle: int, mains: Mains) -> None:
    """Mark the nodes that open links join to a tank, a reservoir or a junction with a negative demand."""
    calls.get_links(handle, np.int32(en.STATUS), mains.statuses.ctypes)
    height = 0
    for node in range(len(mains.fed)):
        mains.fed[node] = mains.is_store[node] > 0 or mains.wanted[node] < 0
        if mains.fed[node]:
            mains.stack[height] = node
            height += 1
    while height:
        height -= 1
        node = mains.stack[height]
        for arc in range(mains.first_arc[node], mains.first_arc[node + 1]):
            far = mains.arcs[arc, 1]
            if mains.statuses[mains.arcs[arc, 0]] > 0 and not mains.fed[far]:
                mains.fed[far], mains.stack[height] = 1, far
                height += 1
