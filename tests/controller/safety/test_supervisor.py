from dataclasses import replace
from itertools import product

import pytest

from controller.configuration import Mode
from controller.operator import sentences
from controller.operator.status import Reason, State
from controller.safety.supervisor import Conditions, step

WELL = Conditions(False, Mode.AUTO, False, False, False, False, True, True, True)
EVERY = [Conditions(paused, mode, *rest) for paused, mode, *rest in product([False, True], Mode, *[[False, True]] * 7)]


@pytest.mark.parametrize("before", State)
def test_the_invariants_hold_under_all_conditions(before):
    for conditions in EVERY:
        state, reason = step(before, conditions)
        assert (state is State.IN_CHARGE) == (conditions == WELL)
        assert state is not State.DEGRADED or before.controls
        if state.controls:
            assert replace(conditions, trusted=True, settled=True) == WELL
        assert (state is State.PAUSED) == conditions.paused
        assert step(state, conditions) == (state, reason)
        assert sentences.control(state, reason).endswith(".")


@pytest.mark.parametrize(
    ("change", "state", "reason"),
    [
        ({"paused": True}, State.PAUSED, Reason.OPERATOR_PAUSE),
        ({"mode": Mode.ADVISORY}, State.ADVISORY, Reason.ADVISORY_MODE),
        ({"guard": True}, State.HANDED_BACK, Reason.SUPPLY_GUARD),
        ({"other_controller": True}, State.HANDED_BACK, Reason.OTHER_CONTROLLER),
        ({"stale": True, "trusted": False}, State.HANDED_BACK, Reason.DATA_STALE),
        ({"writes_failing": True}, State.HANDED_BACK, Reason.WRITES_FAILING),
        ({"has_plan": False}, State.HANDED_BACK, Reason.NO_PLAN),
        ({"trusted": False}, State.DEGRADED, Reason.DATA_DOUBTFUL),
        ({"settled": False}, State.DEGRADED, Reason.SETTLING),
    ],
)
def test_each_way_out_of_charge_has_its_reason(change, state, reason):
    assert step(State.IN_CHARGE, replace(WELL, **change)) == (state, reason)


def test_one_good_poll_does_not_take_control_back():
    assert step(State.HANDED_BACK, replace(WELL, settled=False)) == (State.HANDED_BACK, Reason.SETTLING)
