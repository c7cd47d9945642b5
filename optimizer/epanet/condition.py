"""A model whose pumps and tanks are as they were found to be, and not as their curves and drawings say."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import count

from optimizer.epanet.inp_text import Line, join_lines, quoted, split_lines
from optimizer.epanet.toolkit import Project
from optimizer.system import codes as en
from optimizer.system.network import Network

Points = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class PumpCondition:
    """How a pump compares with its curves."""

    flow: float = 1.0  # the share of its head curve's flow that it gives, at any head
    efficiency: float = 1.0  # the share of its efficiency curve that it reaches, at any flow


def in_condition(network: Network, conditions: Mapping[str, PumpCondition]) -> Network:
    """The network with curves of its own for each of these pumps. A pump of constant power keeps its flow."""
    if not conditions:
        return network
    lines, pumps, added = split_lines(network.text), dict(network.pumps), []
    for line in lines:
        if line.section != "[PUMPS]" or (name := (words := line.words)[0]) not in conditions:
            continue
        pump, condition = pumps[name], conditions[name]
        if pump.head_curve:
            pump = replace(pump, head_curve=tuple((flow * condition.flow, head) for flow, head in pump.head_curve))
            curve = _new_curve(network, "head", pump.index)
            for keyword in range(3, len(words) - 1, 2):
                if words[keyword].upper().startswith("HEAD"):
                    words[keyword + 1] = curve
            line.rewrite(words)
            added += _curve(curve, pump.head_curve)
        if condition.efficiency != 1:
            own = pump.efficiency_curve or ((1.0, _global_efficiency(network)),)
            pump = replace(
                pump, efficiency_curve=tuple((flow, min(e * condition.efficiency, 100.0)) for flow, e in own)
            )
            curve = _new_curve(network, "efficiency", pump.index)
            added += [*_curve(curve, pump.efficiency_curve), "[ENERGY]", f"PUMP {quoted(name)} EFFIC {curve}"]
        pumps[name] = pump
    return replace(network, text=join_lines([*lines, *(Line("", text) for text in added)]), pumps=pumps)


def with_areas(network: Network, shares: Mapping[str, float]) -> Network:
    """The network in which each of these tanks has this share of its area, at every level."""
    if not shares:
        return network
    lines, tanks, added = split_lines(network.text), dict(network.tanks), []
    for line in lines:
        if line.section != "[TANKS]" or (name := (words := line.words)[0]) not in shares:
            continue
        tank, share = tanks[name], shares[name]
        tanks[name] = replace(tank, curve_m3=tuple(m3 * share for m3 in tank.curve_m3))
        words[5:7] = [repr(float(words[5]) * math.sqrt(share)), *(repr(float(least) * share) for least in words[6:7])]
        if words[7:8] not in ([], ["*"]):
            points = (one.words[1:] for one in lines if one.section == "[CURVES]" and one.words[0] == words[7])
            curve = _new_curve(network, "volume", tank.index)
            added += _curve(curve, tuple((float(x), float(y) * share) for x, y, *_ in points))
            words[7] = curve
        line.rewrite(words)
    return replace(network, text=join_lines([*lines, *(Line("", text) for text in added)]), tanks=tanks)


def _new_curve(network: Network, what: str, index: int) -> str:
    """A name that the model does not have, even if it has been corrected before."""
    names = (f"pumpd-{what}-{index}-{turn}" for turn in count(1))
    return next(name for name in names if name not in network.text)


def _curve(name: str, points: Points) -> list[str]:
    return ["[CURVES]", *(f"{name} {x!r} {y!r}" for x, y in points)]


def _global_efficiency(network: Network) -> float:
    project = Project(network.text, network.name)
    percent = project.real("getoption", en.GLOBALEFFIC)
    project.close()
    return percent
