"""Whether local control would save a tank that pumpd has handed back."""

import math
from collections.abc import Iterator

from adapters.survey.findings import TOUCHING, Finding, Severity
from optimizer.system import codes as en
from optimizer.system.controls import Premise, Rule
from optimizer.system.network import Network
from optimizer.system.topology import fed_tanks
from optimizer.system.triggers import TriggerSet
from optimizer.system.water_system import System

_FALLS_TO = (en.R_LT, en.R_LE, en.R_BELOW)


def late_starts(system: System, triggers: TriggerSet | None) -> list[Finding]:
    """Warn of each scheduled pump that local control starts only once its tank is below its floor."""
    found, unit = [], system.network.units.length
    for pump in system.pumps:
        if triggers and pump in triggers.pumps:
            trigger, source = triggers.pumps[pump], "The levels of control.triggers at times start"
            starts = [(trigger.tank, min(levels.on for levels in trigger.periods))]
        else:
            starts, source = list(_starts(system.network, pump)), "The model's own controls start"
        if starts and all(tank and level < system.tanks[tank].min - TOUCHING for tank, level in starts):
            tank, level = max(starts, key=lambda start: start[1] - system.tanks[start[0]].min)
            text = (
                f"{source} {pump} only when {tank} is down to {level:g} {unit}, below its floor of "
                f"{system.tanks[tank].min:g}. pumpd hands a sinking tank back, and counts on local control to start "
                f"its pumps; raise that level in the PLC and here, or lower tanks.{tank}.min."
            )
            found.append(Finding(Severity.WARNING, text))
    return found


def _starts(network: Network, pump: str) -> Iterator[tuple[str, float]]:
    """For each way in which the model starts a pump, the tank that must have fallen and how far, or else no tank."""
    controls, fed, regardless = network.controls, fed_tanks(network, pump), ("", math.inf)
    if any(controls.speed_patterns.get(pump, ())):
        yield regardless
    for control in controls.simple:
        if control.link == pump and control.command > 0:
            yield (control.node, control.value) if control.kind == en.LOWLEVEL and control.node in fed else regardless
    for rule in controls.rules:
        if rule.otherwise.get(pump, 0) > 0:
            yield regardless
        if rule.then.get(pump, 0) > 0:
            yield next(_awaited(network, rule, fed), regardless)


def _awaited(network: Network, rule: Rule, tanks: list[str]) -> Iterator[tuple[str, float]]:
    """The levels to which one of these tanks must fall, whatever else holds, for a rule to act."""
    if any(premise.join == en.R_OR for premise in rule.premises):
        return
    for premise in rule.premises:
        yield from ((tank, premise.value) for tank in tanks if _falls(premise, network.tanks[tank].index))


def _falls(premise: Premise, node: int) -> bool:
    return premise.variable == en.R_LEVEL and premise.index == node and premise.relation in _FALLS_TO
