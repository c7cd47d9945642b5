"""Pumps whose curve or power does not fit the network that they stand in, judged by where they work at time zero."""

import contextlib
from collections.abc import Collection, Iterator
from typing import NamedTuple

from optimizer.epanet.bad_data import BadData, design_point
from optimizer.epanet.inp_index import Curve, InpIndex
from optimizer.epanet.timeline import Stepper, balance
from optimizer.epanet.toolkit import ToolkitError
from optimizer.system import codes as en
from optimizer.system.network import Network
from optimizer.system.topology import districts

_HIGHEST_LIFT_M = 600  # 60 bar would burst the mains of a water supply
_CUT_OFF_M = 5000  # EPANET gives a node that is cut off a head further off than this
_TRICKLE_M3S = 1e-5


class DutyPoint(NamedTuple):
    """The flow and the head at which a pump works."""

    flow: float
    lift: float  # the head at its delivery, less that at its suction


def misfit_pumps(network: Network) -> list[BadData]:
    if not network.pumps:
        return []
    found: list[BadData] = []
    with contextlib.suppress(ToolkitError):  # `check` reports a model that cannot be solved
        stepper = Stepper(network, network.pattern_step, driven=network.pumps)
        found += _misfits(stepper, network)
        stepper.project.close()
    return found


def _misfits(stepper: Stepper, network: Network) -> Iterator[BadData]:
    units, curves, district = network.units, InpIndex(network.text).head_curves, districts(network)
    metres, trickle = units.metres_per_length, _TRICKLE_M3S / units.m3s_per_flow
    elevations = [stepper.project.node(node, en.ELEVATION) for node in network.nodes.values()]
    relief = max([*elevations, *(tank.elevation + tank.top for tank in network.tanks.values())]) - min(elevations)
    deepest_tank = max((tank.height for tank in network.tanks.values()), default=0)
    delivers_to = {name: district[network.links[name].ends[1]] for name in network.pumps}
    for name, duty in _duty_points(stepper, network, stopped=()).items():
        if (curve := curves.get(name)) is None:
            if duty.flow > trickle and duty.lift * metres > _HIGHEST_LIFT_M:
                yield BadData(
                    f"Pump {name} lifts {duty.flow:.4g} {units.flow} by {duty.lift:.0f} {units.length} to use up its "
                    f"POWER, more than a main would stand. Check that the power is in "
                    f"{'kW' if units.length == 'm' else 'hp'}, or give the pump a head curve."
                )
            continue
        speed_squared = max(network.links[name].setting, 1) ** 2
        design_head, shutoff = design_point(curve)[1], _shutoff_head(curve) * speed_squared
        if duty.flow <= trickle and duty.lift > shutoff:  # a stronger pump beside it may be all that stops it
            beside = [other for other in network.pumps if other != name and delivers_to[other] == delivers_to[name]]
            lift = _duty_points(stepper, network, stopped=beside).get(name, DutyPoint(0, 0)).lift
            if 1.01 * shutoff + deepest_tank < lift < _CUT_OFF_M / metres:
                yield BadData(
                    f"Pump {name} can move no water: it must lift {lift:.0f} {units.length}, and its head {curve} "
                    f"gives at most {shutoff:.0f}. {_mend(curve, lift, network)}"
                )
        elif duty.flow > trickle and 0 < duty.lift < design_head / 2 and design_head > 2 * relief:
            yield BadData(
                f"Pump {name} works at the far end of its head {curve}: it lifts {duty.lift:.0f} {units.length}, and "
                f"the curve is for about {design_head:.0f}. {_mend(curve, duty.lift, network)}"
            )


def _shutoff_head(curve: Curve) -> float:
    """The head at zero flow, as EPANET extends the curve."""
    if len(curve.x) == 1:
        return curve.y[0] * 4 / 3
    return curve.y[0] + curve.x[0] * (curve.y[0] - curve.y[1]) / (curve.x[1] - curve.x[0])


def _mend(curve: Curve, lift: float, network: Network) -> str:
    fits_swapped = curve.x[0] / 2 <= lift <= curve.x[-1] * 4 / 3
    words = "Its axes look swapped: write" if fits_swapped else "Check that the curve gives"
    return f"{words} the flow in {network.units.flow}, then the head in {network.units.length}."


def _duty_points(stepper: Stepper, network: Network, stopped: Collection[str]) -> dict[str, DutyPoint]:
    """The duty point of each pump, with all but `stopped` running. It is empty if the hydraulics do not balance."""
    speeds = {name: 0.0 if name in stopped else max(network.links[name].setting, 1.0) for name in network.pumps}
    stepper.start(0, {}, speeds)
    project = stepper.project
    if not balance(project):
        return {}
    heads = {name: [project.node(end, en.HEAD) for end in network.links[name].ends] for name in network.pumps}
    return {
        name: DutyPoint(project.link(pump.index, en.FLOW), heads[name][1] - heads[name][0])
        for name, pump in network.pumps.items()
    }
