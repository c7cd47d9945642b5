"""What operators are told of who is in control, of each write and refusal, and of the guard and the pumps."""

from collections.abc import Sequence

from controller.configuration import Configuration
from controller.operator.status import GateRule, Reason, State
from optimizer.system.clock import HOUR
from optimizer.system.rules import Group
from optimizer.system.water_system import System

_STATES = {
    State.STARTING: "Starting, with the PLC in control",
    State.ADVISORY: "Advising, with the PLC in control",
    State.IN_CHARGE: "In charge",
    State.DEGRADED: "Riding on the plan",
    State.HANDED_BACK: "Handed back to the PLC",
    State.PAUSED: "Paused, with the PLC in control",
}
_REASONS = {
    Reason.STARTED: "the plant has not been read yet",
    Reason.OPERATOR_PAUSE: "an operator asked for it",
    Reason.ADVISORY_MODE: "advisory mode writes nothing",
    Reason.SUPPLY_GUARD: "the supply guard has tripped",
    Reason.OTHER_CONTROLLER: "something else is writing the heartbeat",
    Reason.DATA_STALE: "there have been no trustworthy readings for too long",
    Reason.WRITES_FAILING: "the plant does not take the set-points",
    Reason.NO_PLAN: "there is no plan that fits the plant as it is now",
    Reason.DATA_DOUBTFUL: "the readings cannot be trusted",
    Reason.SETTLING: "the readings must stay good for a few polls",
    Reason.ALL_WELL: "the readings are good and there is a plan",
}
WHY_NOT = {
    GateRule.NOT_A_NUMBER: "the set-point is not a usable number",
    GateRule.TANK_FULL: "a tank that it feeds is full",
    GateRule.UNTRUSTED: "its signals cannot be trusted",
    GateRule.UNAVAILABLE: "it is not available",
    GateRule.MIN_RUN: "it has not had its minimum run",
    GateRule.MIN_REST: "it has not had its minimum rest",
    GateRule.MAX_STARTS: "it has used all its starts of the last 24 h",
    GateRule.MAX_RUNNING: "its group would run more pumps than it may",
    GateRule.START_GAP: "the gap after the last start in its group is not over",
    GateRule.MAX_KW: "its group would draw more than its cap",
    GateRule.MAY_NOT_STOP: "it may not be closed",
    GateRule.RANGE: "the set-point is outside its range",
}
_PUMP_WORDS = ("Starting", "Stopping", "running", "stopped")
_VALVE_WORDS = ("Opening", "Closing", "open", "closed")


def control(state: State, reason: Reason) -> str:
    return f"{_STATES[state]}: {_REASONS[reason]}."


def write(system: System, link: str, value: float, before: float | None, ordered: bool) -> str:
    """What a write does. `before` is what was last written, and `ordered` says that a switch is under way."""
    valve = link in system.valves
    start, stop, on, off = _VALVE_WORDS if valve else _PUMP_WORDS
    at = "" if value in (0, 1) else f" at {value:.3g}" if valve else f" at {value * 100:.3g} % speed"
    if ordered and before is not None and bool(value) != bool(before):
        return f"{start if value else stop} {link}{at}"
    if value and before not in (None, 0, value):
        return f"Now holding {link}{at or ' at 1'}" if valve else f"Now running {link}{at or ' at full speed'}"
    return f"Keeping {link} {on if value else off}{at}"


def refusal(system: System, link: str, rule: GateRule, on: bool, running: bool) -> str:
    start, stop, _, _ = _VALVE_WORDS if link in system.valves else _PUMP_WORDS
    action = f"running {link} as planned" if on and running else f"{(start if on else stop).lower()} {link}"
    return f"Not {action}, because {WHY_NOT[rule]}."


def objection(link: str, rule: GateRule) -> str:
    return f"the gate would not let {link} follow the plan: {WHY_NOT[rule]}"


def extra_start(link: str, used: int, most: int, by_us: bool) -> str:
    who = "to protect supply" if by_us else "the last not by pumpd"
    return f"{link} has made {used} starts in 24 h, {who}; its max_starts is {most}."


def broken_rule(name: str, group: Group, rule: GateRule, running: Sequence[str]) -> str:
    what = f"max_running of {group.max_running}" if rule is GateRule.MAX_RUNNING else "power cap"
    why = "pumpd may not stop one that is in local, is handed back or has not had its minimum run"
    return f'The group "{name}" is over its {what} with {", ".join(running)} running; {why}.'


def locked_out(link: str, why: str) -> str:
    return f"{link} {why}. It is locked out: have it checked on site, then reset {link}."


def guard_trip(config: Configuration, name: str, low: bool) -> str:
    if name in config.boosters:
        cause, links = f"The pressure at {name} stayed below its min", config.boosters[name]
    else:
        what = "was heading below its floor" if low else "went on rising past its max"
        cause, links = f"Tank {name} {what}", config.upstream[name]
    advice = "Check that water reaches it." if low else "Find what still feeds it."
    left = ", ".join(links) or "the pumps"
    return f"{cause}, so the supply guard has left {left} to the PLC. {advice}"


def guard_latched(seconds: float) -> str:
    return (
        "The supply guard has tripped again and again, so pumpd leaves the plant to the PLC for "
        f"{seconds / HOUR:g} hours. Find the cause, then reset the guard."
    )
