from datetime import UTC, datetime
from itertools import pairwise

import pytest

from adapters.simulation.plant.audit import audit
from controller.operator.status import AlarmCode, State
from optimizer.system.clock import DAY, HOUR
from tests.controller.rig import MINUTE, Rig

STEPS = [-2 * DAY, -90, HOUR, 2 * DAY]


@pytest.mark.parametrize("step", STEPS)
def test_a_clock_step_neither_cuts_a_run_short_nor_frees_a_start(step):
    rig = Rig(pump_defaults={"max_starts": 1}).run(60).wish(pmp2=1)
    rig.clock.error = step
    assert "pmp2" in rig.wish(pmp2=0).run(8 * MINUTE).running
    assert AlarmCode.CLOCK_STEP in rig.alarms and rig.controller.safety.state is State.IN_CHARGE
    assert "pmp2" not in rig.run(3 * MINUTE).running
    assert "pmp2" not in rig.wish(pmp2=1).run(12 * MINUTE).running
    assert not rig.breaches()


@pytest.mark.parametrize("step", [-DAY, DAY])
def test_a_clock_step_skips_no_re_plan(step):
    rig = Rig(control={"replan": "10min"}).run(60)
    rig.clock.error = step
    moments = [request.situation.now for request in rig.run(HOUR).search.requests[1:]]
    assert len(moments) >= 6
    assert max(later - earlier for earlier, later in pairwise(moments)) <= 11.5 * MINUTE


@pytest.mark.parametrize("step", [-DAY, DAY])
def test_a_clock_that_was_set_while_pumpd_was_down_cuts_no_run_short(rig, step):
    rig.wish(pmp2=1)
    rig.clock.error = step
    rig.restart(down_for=5)
    assert "pmp2" not in rig.wish(pmp2=0).run(15 * MINUTE).running
    assert not rig.breaches()


@pytest.mark.parametrize("night", [(2026, 3, 28), (2026, 10, 24)])
def test_daylight_saving_skips_no_re_plan_and_breaks_no_limit(night):
    start = datetime(*night, 23, tzinfo=UTC).timestamp()
    rig = Rig(start, planner=True, levels={"t5": 2.5, "t6": 5}, control={"poll": "60s"}).run(4.5 * HOUR)
    planned = {int((decision.at - start) // HOUR) for decision in rig.said("The new plan")}
    assert planned == {0, 1, 2, 3, 4}
    assert not audit(rig.plant.log) and AlarmCode.CLOCK_STEP not in {e.alarm.code for e in rig.episodes}
