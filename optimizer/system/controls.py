"""A model's own controls, rules and speed patterns, as plain data. Those that it marks as disabled are left out.

A link's *command* is EPANET's own: SET_CLOSED, SET_OPEN, or a pump's speed or a valve's setting.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from optimizer.system import codes as en

FASTEST = 2.0  # no pump runs at a higher relative speed


@dataclass(frozen=True)
class Control:
    """One line of the model's [CONTROLS]."""

    kind: int  # LOWLEVEL, HILEVEL, TIMER or TIMEOFDAY
    link: str
    command: float
    node: str  # empty for a control on time
    value: float  # a level, a pressure, or seconds


@dataclass(frozen=True)
class Premise:
    """One condition of a rule, in the codes and the order of the toolkit's `getpremise`."""

    join: int
    kind: int
    index: int
    variable: int
    relation: int
    status: int
    value: float


@dataclass(frozen=True)
class Rule:
    """One rule of the model's [RULES]."""

    premises: tuple[Premise, ...]
    then: Mapping[str, float]  # commands, by link
    otherwise: Mapping[str, float]
    priority: float
    opens: frozenset[str]  # the links that it tells to open, which EPANET does only to one that is closed

    @property
    def actions(self) -> list[tuple[str, float]]:
        return [*self.then.items(), *self.otherwise.items()]


@dataclass(frozen=True)
class Controls:
    """Everything in a model that gives commands to its links."""

    simple: tuple[Control, ...]  # in the order of the file, as are the rules
    rules: tuple[Rule, ...]
    rule_step: int
    speed_patterns: Mapping[str, tuple[float, ...]]
    initial: Mapping[str, float]  # the command at time zero of each pump, each valve and each controlled pipe

    def actions(self) -> Iterator[tuple[str, float]]:
        """Each link and command that a control or a rule names."""
        yield from ((control.link, control.command) for control in self.simple)
        for rule in self.rules:
            yield from rule.actions

    @property
    def last_time(self) -> float:
        """The latest time since the start that a control or a rule names, in seconds."""
        timers = (control.value for control in self.simple if control.kind == en.TIMER)
        premises = (premise for rule in self.rules for premise in rule.premises if premise.variable == en.R_TIME)
        return max([0.0, *timers, *(premise.value for premise in premises)])

    @property
    def timed(self) -> set[str]:
        """The links that are controlled by the clock or by the time since the start."""
        rules = (r for r in self.rules if any(p.variable in (en.R_TIME, en.R_CLOCKTIME) for p in r.premises))
        by_rule = {link for rule in rules for link, _ in rule.actions}
        return by_rule | {control.link for control in self.simple if not control.node}

    def speeds(self, pump: str) -> list[float]:
        """The speeds at which the model runs a pump, the lowest first, without any that cannot be true."""
        return [speed for speed in self.named_speeds(pump) if speed <= FASTEST]

    def named_speeds(self, pump: str) -> list[float]:
        commands = {command for link, command in self.actions() if link == pump}
        commands.update(self.speed_patterns.get(pump, (self.initial[pump],)))
        return sorted(speed for speed in commands if speed > 0)
