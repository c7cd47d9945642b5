"""The links that the model's own controls go on switching under a plan."""

from collections import defaultdict
from dataclasses import dataclass, field

from optimizer.hydraulics import codes as en
from optimizer.hydraulics.toolkit import Project
from optimizer.modeltime import DAY
from optimizer.network import Link, Network


@dataclass(frozen=True)
class LevelControl:
    tank: str
    above: bool
    level: float
    command: float


@dataclass
class Switch:
    """Commands are SET_CLOSED, SET_OPEN, or a speed or setting; the first is the link's own at time zero."""

    link: str
    commands: list[float]
    by_level: list[LevelControl] = field(default_factory=list)
    by_time: list[tuple[int, float]] = field(default_factory=list)  # (model time within a cycle, command)
    by_other: bool = False  # a junction's pressure, a flow, or a rule of several conditions

    @property
    def follows_levels(self) -> bool:
        """Whether tank levels alone say what it does."""
        return not self.by_time and not self.by_other

    def command_at(self, model_time: int) -> float | None:
        """What the last timed control before this time left it at."""
        earlier = [control for control in self.by_time if control[0] < model_time]
        return max(earlier)[1] if earlier else None


def own_command(link: Link) -> float:
    return _command(link, link.setting if link.open else en.SET_CLOSED)


def open_command(link: Link) -> float:
    """What opening a link means: a valve with a setting goes back to it."""
    return _command(link, link.setting)


def find_switches(project: Project, network: Network) -> list[Switch]:
    links = {link.index: (name, link) for name, link in network.links.items()}
    tanks = {tank.index: name for name, tank in network.tanks.items()}
    commands: dict[int, list[float]] = defaultdict(list)
    switches: dict[int, Switch] = {}

    def note(index: int, setting: float) -> tuple[Switch, float]:
        name, link = links[index]
        command = _command(link, setting)
        commands[index].append(command)
        return switches.setdefault(index, Switch(name, [])), command

    for index in project.indices(en.CONTROLCOUNT):
        kind, link, setting, node, value = project.get("getcontrol", index, kinds="iidid")
        switch, command = note(link, setting)
        if kind == en.TIMER:
            switch.by_time.append((int(value), command))
        elif kind == en.TIMEOFDAY:
            first = (int(value) - network.start_clock) % DAY
            switch.by_time += [(first + day * DAY, command) for day in range(network.cycle_days)]
        elif node in tanks:
            switch.by_level.append(LevelControl(tanks[node], kind == en.HILEVEL, value, command))
        else:
            switch.by_other = True
    for index in project.indices(en.RULECOUNT):
        premises, thens, elses, _ = project.get("getrule", index, kinds="iiid")
        _, thing, node, variable, relation, _, value = project.get("getpremise", index, 1, kinds="iiiiiid")
        simple = premises == 1 and thing == en.R_NODE and node in tanks and variable == en.R_LEVEL
        above = relation in (en.R_GE, en.R_GT, en.R_ABOVE)
        for part, count in (("then", thens), ("else", elses)):
            for action in range(count):
                link, status, setting = project.get(f"get{part}action", index, action + 1, kinds="iid")
                if link in links:
                    by_status = {en.R_IS_OPEN: en.SET_OPEN, en.R_IS_CLOSED: en.SET_CLOSED}
                    switch, command = note(link, by_status.get(status, setting))
                    if simple and not elses:
                        switch.by_level.append(LevelControl(tanks[node], above, value, command))
                    else:
                        switch.by_other = True
    for index, switch in switches.items():
        switch.commands = list(dict.fromkeys([own_command(links[index][1]), *commands[index]]))
    return [switches[index] for index in sorted(switches)]


def _command(link: Link, setting: float) -> float:
    if link.kind == en.PUMP:
        return en.SET_CLOSED if setting <= 0 else 1.0 if setting >= en.SET_OPEN else setting
    if setting < 0:
        return en.SET_CLOSED
    return en.SET_OPEN if link.kind in (en.CVPIPE, en.PIPE, en.GPV) or setting == 0 else setting
