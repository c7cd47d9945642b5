"""Switch a project's links by level control, between one solution and the next."""

import math
from collections.abc import Iterable, Iterator, Mapping

from optimizer.epanet.commands import give_command, open_command, present_command
from optimizer.epanet.toolkit import Project
from optimizer.system import codes as en
from optimizer.system.network import Link, Network, Tank
from optimizer.system.triggers import LevelControl


def tank_level(project: Project, tank: Tank) -> float:
    return project.node(tank.index, en.HEAD) - tank.elevation


def start_command(link: Link, speed: float) -> float:
    """The command that starts a pump at this speed, or opens a valve."""
    return speed if link.kind == en.PUMP else open_command(link)


def switch_on_levels(
    project: Project, network: Network, controls: Mapping[str, LevelControl], time_of_day: int
) -> list[tuple[str, float]]:
    """Start and stop these links, and return the tank and the level at which each will next switch."""
    awaited = []
    for name, control in controls.items():
        link = network.links[name]
        triggers = control.at(time_of_day)
        level = tank_level(project, network.tanks[control.tank])
        was_on = present_command(project, link) > 0
        on = level < triggers.off if was_on else level <= triggers.on
        if on != was_on:
            give_command(project, link, start_command(link, control.speed) if on else en.SET_CLOSED)
        awaited.append((control.tank, triggers.off if on else triggers.on))
    return awaited


def seconds_to_switch(project: Project, network: Network, awaited: Iterable[tuple[str, float]]) -> Iterator[int]:
    """How soon each tank that is heading for its awaited level gets there, at the flows last solved."""
    for name, level in awaited:
        tank = network.tanks[name]
        inflow_m3s = project.node(tank.index, en.DEMAND) * network.units.m3s_per_flow
        to_go_m3 = tank.volume_m3(level) - tank.volume_m3(tank_level(project, tank))
        if to_go_m3 * inflow_m3s > 0:
            yield math.ceil(to_go_m3 / inflow_m3s)
