"""The links on which the model's own controls and rules act."""

from collections.abc import Collection
from dataclasses import dataclass, field

from optimizer.system import codes as en
from optimizer.system.network import Network


@dataclass(frozen=True)
class LevelSwitch:
    """A command that is given when a tank is above, or below, a level."""

    tank: str
    above: bool
    level: float
    command: float


@dataclass
class ControlledLink:
    """A link on which the model's controls or rules act, and all the commands that they can give it.

    A command is SET_CLOSED, SET_OPEN, or a speed or setting. The first is the link's own at time zero.
    """

    link: str
    commands: list[float]
    by_level: list[LevelSwitch] = field(default_factory=list)
    follows_levels: bool = True  # `by_level` holds everything that acts on it


def find_controlled_links(network: Network) -> list[ControlledLink]:
    """Every link that a control or a rule names, in the network's order."""
    controls, tanks = network.controls, {tank.index: name for name, tank in network.tanks.items()}
    by_name: dict[str, ControlledLink] = {}
    for link, command in controls.actions():
        controlled = by_name.setdefault(link, ControlledLink(link, [controls.initial[link]]))
        if command not in controlled.commands:
            controlled.commands.append(command)
    for control in controls.simple:
        if control.node in network.tanks:
            above = control.kind == en.HILEVEL
            by_name[control.link].by_level.append(LevelSwitch(control.node, above, control.value, control.command))
        else:
            by_name[control.link].follows_levels = False
    for rule in controls.rules:
        first, *others = rule.premises
        on_level = first.kind == en.R_NODE and first.index in tanks and first.variable == en.R_LEVEL
        above = first.relation in (en.R_GE, en.R_GT, en.R_ABOVE)
        for link, command in rule.actions:
            if on_level and not others and not rule.otherwise:
                by_name[link].by_level.append(LevelSwitch(tanks[first.index], above, first.value, command))
            else:
                by_name[link].follows_levels = False
    return sorted(by_name.values(), key=lambda controlled: network.links[controlled.link].index)


def find_followers(network: Network, scheduled: Collection[str]) -> dict[str, int]:
    """The links whose rules test the state of a scheduled link, or of another such follower.

    Each comes with the number of rules in the chain that leads to it from a scheduled link.
    """
    ranks = dict.fromkeys(scheduled, 0)
    while True:
        leaders, rank = {network.links[name].index for name in ranks}, max(ranks.values(), default=0) + 1
        found = {
            link: rank
            for rule in network.controls.rules
            if any(premise.kind == en.R_LINK and premise.index in leaders for premise in rule.premises)
            for link, _ in rule.actions
            if link not in ranks
        }
        if not found:
            return {link: rank for link, rank in ranks.items() if rank}
        ranks |= found
