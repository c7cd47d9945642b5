"""Read a model's controls and rules from a project, and read and give the commands of its links."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from optimizer.epanet.toolkit import Project
from optimizer.system import codes as en
from optimizer.system.arrays import Floats
from optimizer.system.controls import Control, Controls, Premise, Rule
from optimizer.system.network import Link
from optimizer.system.water_system import System

_BY_STATUS = {en.R_IS_OPEN: en.SET_OPEN, en.R_IS_CLOSED: en.SET_CLOSED}


def as_command(kind: int, setting: float) -> float:
    """Turn a setting into a command. The toolkit has several ways to write "open" and "closed", by kind of link."""
    if kind == en.PUMP:
        return en.SET_CLOSED if setting <= 0 else 1.0 if setting >= en.SET_OPEN else setting
    if kind in (en.CVPIPE, en.PIPE, en.GPV):
        return en.SET_OPEN if setting > 0 else en.SET_CLOSED
    return setting


def open_command(link: Link) -> float:
    """The command that opens a link. A valve with a setting goes back to that setting."""
    return as_command(link.kind, link.setting or en.SET_OPEN)


def give_command(project: Project, link: Link, command: float) -> None:
    command = as_command(link.kind, command)
    if en.SET_CLOSED < command < en.SET_OPEN:
        project.call("setlinkvalue", link.index, en.SETTING, float(command))
    else:
        project.call("setlinkvalue", link.index, en.STATUS, float(command > 0))


def present_command(project: Project, link: Link) -> float:
    """The command that a link was last given, even if the hydraulics have shut it. This needs EPANET 2.3."""
    state, setting = project.link(link.index, en.LINK_STATE), project.link(link.index, en.SETTING)
    if link.kind == en.PUMP:
        return setting if setting > 0 and state != en.STATE_CLOSED else en.SET_CLOSED
    if link.kind > en.PUMP and link.kind != en.GPV and (setting or state >= en.STATE_ACTIVE):
        return setting
    return en.SET_CLOSED if state == en.STATE_CLOSED else en.SET_OPEN


def read_controls(project: Project, links: dict[str, Link]) -> Controls:
    names = {link.index: name for name, link in links.items()}

    def control(index: int) -> Control:
        kind, link, setting, node, value = project.get("getcontrol", index, kinds="iidid")
        node_name = project.name("getnodeid", node) if node else ""
        return Control(kind, names[link], as_command(links[names[link]].kind, setting), node_name, value)

    def rule(index: int) -> Rule:
        count, thens, elses, priority = project.get("getrule", index, kinds="iiid")
        premises = (_premise(project, index, k + 1) for k in range(count))
        then: dict[str, float] = {}
        otherwise: dict[str, float] = {}
        opens = set()
        for part, actions, commands in (("then", thens, then), ("else", elses, otherwise)):
            for k in range(actions):
                link, status, setting = project.get(f"get{part}action", index, k + 1, kinds="iid")
                name = names[link]
                if status != en.R_IS_ACTIVE:  # EPANET accepts this action and does nothing
                    commands.setdefault(name, as_command(links[name].kind, _BY_STATUS.get(status, setting)))
                if status == en.R_IS_OPEN:
                    opens.add(name)
        return Rule(tuple(premises), then, otherwise, priority, frozenset(opens))

    simple = tuple(map(control, project.indices(en.CONTROLCOUNT)))
    rules = tuple(map(rule, project.indices(en.RULECOUNT)))
    controlled = {control.link for control in simple} | {link for rule in rules for link, _ in rule.actions}
    return Controls(
        simple=simple,
        rules=rules,
        rule_step=project.long("gettimeparam", en.RULESTEP),
        speed_patterns={
            name: project.pattern(pattern)
            for name, link in links.items()
            if link.kind == en.PUMP and (pattern := int(project.link(link.index, en.LINKPATTERN)))
        },
        initial={
            name: _initial_command(project, link)
            for name, link in links.items()
            if link.kind >= en.PUMP or name in controlled
        },
    )


def _premise(project: Project, rule: int, index: int) -> Premise:
    premise = Premise(*project.get("getpremise", rule, index, kinds="iiiiiid"))
    # EPANET cuts a time to whole seconds, so that 16:50, which it holds as decimal hours, is a second earlier.
    return replace(premise, value=premise.value // 1) if premise.variable in (en.R_TIME, en.R_CLOCKTIME) else premise


def _initial_command(project: Project, link: Link) -> float:
    if not link.open:
        return en.SET_CLOSED
    # A valve that [STATUS] fixes open keeps its setting in the file, and does not use it.
    has_setting = link.kind == en.PUMP or project.link(link.index, en.INITSTATUS) == en.ACTIVE
    return as_command(link.kind, link.setting if has_setting and link.kind != en.GPV else en.SET_OPEN)


def commands_for(system: System, links: Sequence[str], setpoints: Floats) -> Floats:
    """The commands for `setpoints[link, ...]` of these scheduled links."""
    commands = np.where(setpoints > 0, setpoints, en.SET_CLOSED)
    for row, name in enumerate(links):
        if name in system.valves and system.valves[name].by_status:
            commands[row, setpoints[row] > 0] = open_command(system.network.links[name])
    return commands
