"""Who is in control: a state machine with no clock and no I/O."""

from dataclasses import dataclass

from controller.configuration import Mode
from controller.operator.status import Reason, State


@dataclass(frozen=True)
class Conditions:
    paused: bool
    mode: Mode
    guard: bool  # the guard holds pumpd off
    other_controller: bool
    stale: bool  # nothing trustworthy for `stale_after`
    writes_failing: bool
    has_plan: bool
    trusted: bool  # this poll's readings
    settled: bool  # and those of the last few polls


def reason_for(conditions: Conditions) -> Reason:
    """The gravest of the things that stand in the way of control."""
    obstacles = (
        (conditions.paused, Reason.OPERATOR_PAUSE),
        (conditions.mode is Mode.ADVISORY, Reason.ADVISORY_MODE),
        (conditions.guard, Reason.SUPPLY_GUARD),
        (conditions.other_controller, Reason.OTHER_CONTROLLER),
        (conditions.stale, Reason.DATA_STALE),
        (conditions.writes_failing, Reason.WRITES_FAILING),
        (not conditions.has_plan, Reason.NO_PLAN),
        (not conditions.trusted, Reason.DATA_DOUBTFUL),
        (not conditions.settled, Reason.SETTLING),
    )
    return next((reason for present, reason in obstacles if present), Reason.ALL_WELL)


# Invariants:
# - Control is taken only on ALL_WELL, and DEGRADED is reached only from control.
# - An operator's pause and advisory mode end control at once, from any state.
# - HANDED_BACK means that pumpd ought to be in control and is not, so it always has an alarm.
_FROM_ANY_STATE = {
    Reason.OPERATOR_PAUSE: State.PAUSED,
    Reason.ADVISORY_MODE: State.ADVISORY,
    Reason.SUPPLY_GUARD: State.HANDED_BACK,
    Reason.OTHER_CONTROLLER: State.HANDED_BACK,
    Reason.DATA_STALE: State.HANDED_BACK,
    Reason.WRITES_FAILING: State.HANDED_BACK,
    Reason.ALL_WELL: State.IN_CHARGE,
}
_COLUMNS = (Reason.NO_PLAN, Reason.DATA_DOUBTFUL, Reason.SETTLING)
_ROWS = {
    State.STARTING: (State.STARTING, State.STARTING, State.STARTING),
    State.ADVISORY: (State.STARTING, State.STARTING, State.STARTING),
    State.PAUSED: (State.STARTING, State.STARTING, State.STARTING),
    State.IN_CHARGE: (State.HANDED_BACK, State.DEGRADED, State.DEGRADED),
    State.DEGRADED: (State.HANDED_BACK, State.DEGRADED, State.DEGRADED),
    State.HANDED_BACK: (State.HANDED_BACK, State.HANDED_BACK, State.HANDED_BACK),
}
TRANSITIONS = {state: _FROM_ANY_STATE | dict(zip(_COLUMNS, row, strict=True)) for state, row in _ROWS.items()}


def step(state: State, conditions: Conditions) -> tuple[State, Reason]:
    reason = reason_for(conditions)
    return TRANSITIONS[state][reason], reason
