"""Alter a system for a while: leave a station to its local control, or shut a tank off."""

import math
from collections.abc import Collection
from dataclasses import replace

from optimizer.epanet.inp_text import Line, join_lines, quoted, release_from_rules, split_lines
from optimizer.epanet.reader import read_network
from optimizer.system.limits import LinkLimits, TankLimits
from optimizer.system.network import Network
from optimizer.system.pricing.tariffs import PeriodTariff
from optimizer.system.situation import Hold, LinkPast, Situation
from optimizer.system.topology import fed_tank, feeders
from optimizer.system.triggers import LevelControl, TriggerLevels, local_speed
from optimizer.system.water_system import System

_ASSUMED_SHARES = (0.6, 0.95)  # of a tank's band: where a pump is taken to start and stop if nothing says otherwise
_WIDE = {"m": 2000, "ft": 80}  # a diameter, in millimetres or inches, at which a short pipe loses no head


def as_it_stands(system: System, situation: Situation) -> tuple[System, Situation]:
    """The system and the situation to plan with, given what is handed back, capped and booked out."""
    # The search follows the power only of groups that have a cap, so one that an operator caps is given an endless one.
    endless, capped = PeriodTariff(math.inf, (), system.clock), {cap.group for cap in situation.caps}
    groups = {n: replace(g, max_kw=g.max_kw or endless) if n in capped else g for n, g in system.groups.items()}
    system = replace(system, groups=groups)
    if situation.local:
        system, situation = _around_local_control(system, situation)
    return _around_isolations(system, situation)


def with_isolators(network: Network, tanks: Collection[str], closed: bool = False) -> tuple[Network, dict[str, str]]:
    """The network with a pipe in front of each of these tanks, and the names of those pipes.

    All that was joined to the tank meets at the pipe's other end, so that a tank which is shut off is also bypassed.
    """
    if not tanks:
        return network, {}
    names = {tank: f"pumpd-isolator-{number}" for number, tank in enumerate(network.tanks, 1) if tank in tanks}
    lines = split_lines(network.text)
    for line in lines:
        if line.section in ("[PIPES]", "[PUMPS]", "[VALVES]") and not names.keys().isdisjoint(line.words[1:3]):
            line.rewrite([names.get(word, word) if place in (1, 2) else word for place, word in enumerate(line.words)])
    # Another pipe's roughness is in the unit of the model's own formula for head loss.
    roughness = next((line.words[5] for line in lines if line.section == "[PIPES]" and line.words[5:]), 100)
    pipe = f"1 {_WIDE[network.units.length]} {roughness} 0 {'CLOSED' if closed else 'OPEN'}"
    junctions = "".join(f"{name} {network.tanks[tank].elevation}\n" for tank, name in names.items())
    pipes = "".join(f"{name} {name} {quoted(tank)} {pipe}\n" for tank, name in names.items())
    return read_network(f"[JUNCTIONS]\n{junctions}{join_lines(lines)}[PIPES]\n{pipes}", network.name), names


def _around_isolations(system: System, situation: Situation) -> tuple[System, Situation]:
    """Each isolator is a scheduled valve that only a hold closes. Its tank need not be refilled before it is shut."""
    now = situation.now
    coming = [one for one in situation.isolations if now < one.end and one.begin < now + system.horizon]
    if not coming:
        return system, situation
    network, isolators = with_isolators(system.network, {one.tank for one in coming})
    shut = {one.tank for one in coming if one.begin <= now}
    tanks = dict(system.tanks)
    for name in isolators:
        tanks[name] = replace(tanks[name], end="free", floors=(), reserve=0.0)
    valves = {**system.valves, **dict.fromkeys(isolators.values(), LinkLimits(may_stop=False, by_status=True))}
    return replace(system, network=network, tanks=tanks, valves=valves), replace(
        situation,
        past={**(situation.past or {}), **{pipe: LinkPast(tank not in shut) for tank, pipe in isolators.items()}},
        holds=(*situation.holds, *(Hold(isolators[one.tank], False, one.begin, one.end) for one in coming)),
        margins={tank: margin for tank, margin in situation.margins.items() if tank not in shut},
    )


def _around_local_control(system: System, situation: Situation) -> tuple[System, Situation]:
    """A pump follows the fallback levels in force now, or else the model's controls, or else assumed levels.

    One that has none of these stays scheduled, since it will have to do what the customers need. The tanks that only
    local control feeds have no limits that a plan could keep.
    """
    network, fallback = system.network, situation.fallback
    modelled = {link for link, _ in network.controls.actions()} | network.controls.speed_patterns.keys()
    levels: dict[str, LevelControl] = {}
    for pump in (pump for pump in situation.local if pump in system.pumps):
        if fallback and pump in fallback.pumps:
            levels[pump] = fallback.pumps[pump]
        elif pump not in modelled and (tank := fed_tank(network, pump)):
            low, high = system.tanks[tank].min, system.tanks[tank].max
            on, off = (low + share * (high - low) for share in _ASSUMED_SHARES)
            levels[pump] = LevelControl(tank, (TriggerLevels(0, on, off),), local_speed(system.pumps[pump]))
    local = {link for link in situation.local if link in levels or link in modelled}
    if local >= system.scheduled.keys():
        return system, situation
    unattended = {tank for tank, links in feeders(network, system.scheduled).items() if links and local >= set(links)}
    tanks = dict(system.tanks)
    for name in unattended:
        shape = network.tanks[name]
        tanks[name] = TankLimits(shape.bottom, shape.top, tanks[name].initial, "free", may_fill=True)
    return replace(
        system,
        network=_on_levels(network, levels, system.clock.time_of_day(situation.now)),
        pumps={name: limits for name, limits in system.pumps.items() if name not in local},
        valves={name: limits for name, limits in system.valves.items() if name not in local},
        groups={name: group for name, group in system.groups.items() if not local >= set(group.pumps)},
        tanks=tanks,
    ), replace(situation, margins={name: one for name, one in situation.margins.items() if name not in unattended})


def _on_levels(network: Network, levels: dict[str, LevelControl], time_of_day: int) -> Network:
    """The network with these pumps switched at the levels of this time of day, and by no other control or rule."""
    if not levels:
        return network
    lines = split_lines(network.text)
    for line in lines:
        if line.section == "[CONTROLS]" and line.words[1] in levels:
            line.comment_out()
    release_from_rules(lines, levels, network)
    lines.append(Line("", "[CONTROLS]"))
    for pump, control in levels.items():
        triggers = control.at(time_of_day)
        start = "OPEN" if control.speed == 1 else f"{control.speed:g}"
        for action, side, level in ((start, "BELOW", triggers.on), ("CLOSED", "ABOVE", triggers.off)):
            lines.append(Line("", f"LINK {quoted(pump)} {action} IF NODE {quoted(control.tank)} {side} {level:.6g}"))
    return read_network(join_lines(lines), network.name)
