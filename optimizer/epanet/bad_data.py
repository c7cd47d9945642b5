"""Find data that EPANET accepts but that cannot be true, and say on which line it is and how to mend it."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from optimizer.epanet.inp_index import Curve, InpIndex, NumberedLine, numbers
from optimizer.system.controls import FASTEST
from optimizer.system.errors import InputError
from optimizer.system.network import Network

_POOR_EFFICIENCY, _BEST_EFFICIENCY = 20, 95  # per cent: real pump sets lie between these
_LEAST_KW, _MOST_KW = 0.05, 20_000  # the power of one pump in a water supply lies between these
_KW_PER_HP = 0.7457
_SMALLEST_TANK_M3 = 0.5
_WIDEST_TANK_M = 1000


class BadData(NamedTuple):
    """One finding, in words for the user."""

    text: str
    fatal: bool = False  # no plan on this model would mean anything


def bad_data(network: Network) -> list[BadData]:
    model = InpIndex(network.text)
    found = [
        *(fault for line in model.section("[TANKS]") for fault in _tank(line, model, network)),
        *(fault for line in model.section("[PUMPS]") for fault in _pump(line, network)),
        *_efficiencies(model, network),
        *_valves(model),
        *_options(model),
    ]
    # Pipes can still be sized on a model with no pumps, since one instant is solved and no tank's level moves.
    return [BadData(fault.text, fault.fatal and bool(network.pumps)) for fault in dict.fromkeys(found)]


def refuse_bad_data(network: Network) -> None:
    if fatal := [fault.text for fault in bad_data(network) if fault.fatal]:
        heading = f"{network.name}: this model holds data that cannot be true. Mend it in EPANET or a text editor."
        raise InputError("\n  ".join([heading, *fatal]))


def design_point(curve: Curve) -> tuple[float, float]:
    """The flow and head that a pump with this head curve was chosen for, roughly."""
    if len(curve.x) in (1, 3):
        return curve.x[len(curve.x) // 2], curve.y[len(curve.x) // 2]
    flow = (curve.x[0] + 2 * curve.x[-1]) / 3
    return flow, float(np.interp(flow, curve.x, curve.y))


def _tank(line: NumberedLine, model: InpIndex, network: Network) -> Iterator[BadData]:
    name = line.words[0]
    if len(values := numbers(line.words[1:6])) < 5:  # the short form is the old way to write a reservoir
        return
    (_, _, bottom, top, diameter), curve = values, model.volume_curves.get(name)
    tank, unit = f"Tank {name} (line {line.number})", network.units.length
    on_curve = list(_volume_curve(name, curve, bottom, top)) if curve else []
    yield from on_curve
    if name in network.reservoirs:
        if not diameter and (curve or top > bottom):
            mend = f"any diameter above zero; volume curve {curve.name} then sets its shape" if curve else "a diameter"
            yield BadData(
                f"{tank} has a diameter of 0, so EPANET reads it as a reservoir that never empties. "
                f"Give it {mend}. If it is a reservoir, move it to [RESERVOIRS].",
                fatal=True,
            )
    elif top <= bottom:
        yield BadData(f"{tank} has the same minimum and maximum level, so no water can enter or leave it; part them.")
    elif not on_curve and name in network.tanks:
        size = f"volume curve {curve.name}, whose volumes are in {unit}3" if curve else f"diameter, which is in {unit}"
        area_m2 = network.tanks[name].m3_per_level / network.units.metres_per_length
        if (m3 := network.tanks[name].m3_per_level * (top - bottom)) < _SMALLEST_TANK_M3:
            yield BadData(f"{tank} holds only {m3:.2g} m3; check its {size}.")
        elif (width_m := math.sqrt(4 * area_m2 / math.pi)) > _WIDEST_TANK_M:
            yield BadData(f"{tank} is {width_m / 1000:.1f} km across, so its level hardly moves; check its {size}.")


def _volume_curve(tank: str, curve: Curve, bottom: float, top: float) -> Iterator[BadData]:
    subject = f"Volume {curve} of tank {tank}"
    used = [(a, b) for a, b in pairwise(zip(curve.x, curve.y, strict=True)) if b[0] > bottom and a[0] < top]
    if falls := [(a, b) for a, b in used if b[1] < a[1]]:
        (level, volume), (higher, less) = falls[0]
        yield BadData(
            f"{subject} falls from {volume:g} at level {level:g} to {less:g} at level {higher:g}. "
            "Give the volume of water below each level, which rises with the level.",
            fatal=True,
        )
    elif curve.y[0] <= bottom < top <= 1.05 * curve.y[-1] and curve.x[-1] > 2 * curve.y[-1]:
        yield BadData(
            f"{subject} has its axes swapped: its levels go up to {curve.x[-1]:g} and its volumes to {curve.y[-1]:g}, "
            f"in a tank whose top level is {top:g}. Write the level first, then the volume.",
            fatal=True,
        )
    elif flat := [(a, b) for a, b in used if b[1] == a[1]]:
        yield BadData(
            f"{subject} holds no water between levels {flat[0][0][0]:g} and {flat[0][1][0]:g}. "
            "Make the volume rise with the level.",
            fatal=len(flat) == len(used),
        )


def _pump(line: NumberedLine, network: Network) -> Iterator[BadData]:
    words = line.words
    pump = f"Pump {words[0]} (line {line.number})"
    if len(words) % 2 == 0:
        yield BadData(f"{pump} ends in {words[-1]}, which EPANET ignores; put its keyword before it, such as SPEED.")
    if words[0] in network.links and (speed := network.links[words[0]].setting) > FASTEST:
        text = f"{pump} runs at {speed:g} times its normal speed. Write a relative speed, such as 0.9, not rpm or %."
        yield BadData(text, fatal=True)
    elif words[0] in network.pumps and (speed := max(network.controls.named_speeds(words[0]), default=0)) > FASTEST:
        yield BadData(
            f"{pump} is set to {speed:g} times its normal speed by a control, a rule or its pattern. "
            "Write a relative speed, such as 0.9, or OPEN. Plans do not use this speed."
        )
    if not (power := numbers([line.after("POWER", 3) or ""])):
        return
    unit, kw = ("kW", power[0]) if network.units.length == "m" else ("hp", power[0] * _KW_PER_HP)
    if line.after("HEAD", 3):
        yield BadData(f"{pump} has both HEAD and POWER. EPANET 2.3 takes the curve and 2.2 the power; delete one.")
    elif not _LEAST_KW <= kw <= _MOST_KW:
        text = f"{pump} has a POWER of {power[0]:g} {unit}, which no such pump has. Write it in {unit}."
        yield BadData(text, fatal=kw > _MOST_KW)


def _efficiencies(model: InpIndex, network: Network) -> Iterator[BadData]:
    overall = [
        line for line in model.section("[ENERGY]") if line.text.upper().startswith("GLOB") and line.after("EFFI")
    ]
    if overall and network.pumps.keys() - model.efficiency_curves.keys():
        for value in numbers(overall[-1].words[-1:]):
            yield from _efficiency(f"The global efficiency (line {overall[-1].number}) is", value)
    for pump, curve in model.efficiency_curves.items():
        subject, head_curve = f"Efficiency {curve} of pump {pump}", model.head_curves.get(pump)
        if curve == head_curve:
            yield BadData(f"{subject} is also its head curve. Give it a curve of flow and efficiency.", fatal=True)
        elif max(curve.y) > 100 >= max(curve.x):
            text = f"{subject} reaches {max(curve.y):g}%. Its axes may be swapped: write the flow, then the percentage."
            yield BadData(text, fatal=True)
        elif min(curve.y) < 0:
            yield BadData(f"{subject} falls to {min(curve.y):g}%. Write percentages from 0 to 100.", fatal=True)
        elif faults := list(_efficiency(f"{subject} is at best", max(curve.y))):
            yield from faults
        elif head_curve and min(curve.y) < max(curve.y):
            yield from _efficiency_flows(subject, curve, design_point(head_curve)[0], network.units.flow)


def _efficiency(subject: str, percent: float) -> Iterator[BadData]:
    if 0 < percent <= 1:
        text = f"{subject} {percent:g}, which EPANET reads as {percent:g}%. Write a percentage: {percent * 100:g}."
        yield BadData(text, fatal=True)
    elif not _POOR_EFFICIENCY <= percent <= _BEST_EFFICIENCY:
        yield BadData(
            f"{subject} {percent:g}%, which no working pump has, so its energy and cost are wrong. "
            "Write the efficiency from wire to water as a percentage, such as 75.",
            fatal=not 0 < percent <= 100,
        )


def _efficiency_flows(subject: str, curve: Curve, flow: float, unit: str) -> Iterator[BadData]:
    mend = f"Write each point as the flow in {unit}, then the percentage; the axes may be swapped."
    where = f"its head curve is for about {flow:.4g} {unit}"
    if not curve.x[0] / 2 <= flow <= curve.x[-1] * 2:
        yield BadData(f"{subject} covers {curve.x[0]:g} to {curve.x[-1]:g} {unit}, but {where}. {mend}")
    elif (percent := float(np.interp(flow, curve.x, curve.y))) < _POOR_EFFICIENCY:
        yield BadData(f"{subject} gives only {percent:.0f}% where the pump works: {where}. {mend}")
    elif _reads_better_swapped(curve, flow):
        yield BadData(f"{subject} reaches only {curve.y[-1]:g}%, at {curve.x[-1]:g} {unit}, but {where}. {mend}")


def _reads_better_swapped(curve: Curve, flow: float) -> bool:
    """EPANET refuses a swapped efficiency curve that has a peak, so only one that has none can be swapped."""
    has_no_peak = all(a < b for a, b in pairwise(curve.y))
    return has_no_peak and curve.y[-1] < 50 < curve.x[-1] < 100 and abs(curve.y[-1] - flow) < abs(curve.x[-1] - flow)


def _valves(model: InpIndex) -> Iterator[BadData]:
    for words in (line.words for line in model.section("[VALVES]")):
        curve = model.curves.get(words[5]) if len(words) > 5 and words[4].upper() == "GPV" else None
        if curve and any(b < a for a, b in pairwise(curve.y)):
            yield BadData(f"Head loss {curve} of valve {words[0]} falls as the flow rises; make it rise.")


def _options(model: InpIndex) -> Iterator[BadData]:
    for line in model.section("[OPTIONS]"):
        for gravity in numbers(line.words[2:3]) if line.text.upper().startswith("SPEC") else []:
            if not 0.5 <= gravity <= 2:
                text = f"The specific gravity (line {line.number}) is {gravity:g}, and scales every pressure and power."
                yield BadData(f"{text} It is relative to water: write 1.", fatal=True)
    if old := model.section("[ROUGHNESS]"):
        yield BadData(
            f"The [ROUGHNESS] section (line {old[0].number}) is obsolete, and EPANET ignores it; "
            "write each roughness in [PIPES]."
        )
