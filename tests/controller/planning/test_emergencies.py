from dataclasses import replace

import pytest

from adapters.simulation.plant.faults import Fault
from controller.operator import commands
from controller.operator.status import AlarmCode, Reason, ReplanCause, State
from controller.planning.replanning import BURST, REFILL_SECONDS
from controller.planning.search import Found
from optimizer.system.clock import DAY, HOUR
from optimizer.system.errors import InputError
from optimizer.system.plan import Limit, Violation
from optimizer.system.situation import Hold
from tests.controller.rig import MINUTE, START, Rig, build, restless


def holds(rig):
    return rig.search.requests[-1].situation.holds


@pytest.mark.parametrize("fault", [Fault.TRIP, Fault.LOCAL, Fault.HAND_START])
def test_a_pump_that_drops_out_or_comes_back_is_planned_for_at_the_next_poll(rig, fault):
    rig.plant.set_fault(fault, "pmp1")
    assert rig.run(1).searches[ReplanCause.PUMP] == 1
    assert {hold.link for hold in holds(rig)} == {"pmp1"}
    assert holds(rig)[0].on == (fault is not Fault.TRIP)
    assert rig.run(MINUTE).alarms == {AlarmCode.UNAVAILABLE}
    rig.plant.set_fault(fault, "pmp1", on=False)
    assert rig.run(1).searches[ReplanCause.PUMP] == 2
    assert not holds(rig) and not rig.alarms
    assert "pmp1" in rig.run(15 * MINUTE).running
    assert not rig.breaches()


def test_a_pump_that_fails_to_start_is_planned_without_and_tried_again_later(rig):
    rig.plant.set_fault(Fault.FAIL_TO_START, "pmp2")
    assert rig.wish(pmp2=1).run(5 * MINUTE).alarms == {AlarmCode.NOT_FOLLOWING}
    assert holds(rig) == (Hold("pmp2", False),)
    assert rig.plant.setpoints["pmp2"] == 0
    rig.plant.set_fault(Fault.FAIL_TO_START, "pmp2", on=False)
    assert "pmp2" not in rig.run(25 * MINUTE).running
    assert "pmp2" in rig.run(10 * MINUTE).running
    assert rig.controller.status().links["pmp2"].starts == 2


def test_a_burst_is_planned_for_without_waiting_for_the_hour(rig):
    rig.plant.set_fault(Fault.BURST, "n5", size=200)
    assert rig.run(20 * MINUTE).searches[ReplanCause.LEVEL] >= 1
    assert rig.said("below its planned level")


@pytest.mark.parametrize("change", [{"tariff": {"price": 0.5}}, {"pump_defaults": {"max_starts": 0}}])
def test_a_changed_price_or_limit_is_planned_for_at_once(rig, change):
    system = build(**change).system
    rig.controller.update(system, rig.settings)
    assert rig.run(1).searches[ReplanCause.SITE] == 1
    assert rig.search.requests[-1].system == system
    assert ("pmp2" in rig.wish(pmp2=1).running) == ("tariff" in change)


def test_a_change_that_needs_a_restart_is_refused(rig):
    with pytest.raises(InputError, match="restart"):
        rig.controller.update(rig.site.system, replace(rig.settings, poll=1))


def test_an_emergency_pre_empts_a_search_and_its_first_checked_plan_is_used(rig):
    search = rig.search
    search.manner = "slow"
    rig.wish(pmp2=1)
    search.result = Found(search.plan())
    assert "pmp2" not in rig.run(20).running  # a regular search is given its time
    rig.plant.set_fault(Fault.TRIP, "pmp1")
    assert len(rig.run(1).search.requests) == 3
    search.result = Found(search.plan())
    assert "pmp2" in rig.run(10).running
    search.wish["pmp6"] = 0
    search.result = Found(search.plan())
    assert "pmp6" in rig.run(20).running  # the pumps do not follow each step of the search
    search.result = Found(search.plan(), final=True)
    assert "pmp6" not in rig.run(20).running


def test_a_flapping_pump_causes_no_storm_of_plans_or_starts(rig):
    for turn in range(120):
        rig.plant.set_fault(Fault.TRIP, "pmp1", on=turn % 2 == 0)
        rig.run(20)
    assert rig.searches[ReplanCause.PUMP] <= 3
    assert not rig.plant.log.starts("pmp1")
    assert "pmp1" in rig.run(6 * MINUTE).running


def test_a_site_file_that_keeps_changing_gets_a_ration_of_searches(rig):
    for turn in range(60):
        rig.controller.update(rig.site.system, replace(rig.settings, seed=turn + 1))
        rig.run(10)
    assert BURST <= rig.searches[ReplanCause.SITE] <= BURST + 600 / REFILL_SECONDS


@pytest.mark.parametrize("manner", ["hangs", "crashes"])
def test_a_search_that_fails_is_replaced_while_the_last_plan_goes_on(rig, manner):
    rig.wish(pmp2=lambda at: at >= START + 15 * MINUTE)
    rig.search.manner, kills = manner, rig.search.kills
    assert rig.wish().run(15 * MINUTE).alarms == {AlarmCode.SEARCH_FAILED}
    assert "pmp2" in rig.running
    assert (rig.search.kills > kills) == (manner == "hangs")
    assert 2 <= rig.searches[ReplanCause.RETRY] <= 8
    rig.search.manner = "works"
    assert not rig.run(11 * MINUTE).alarms


def test_with_no_search_an_old_plan_is_not_ridden_into_an_empty_tank():
    rig = Rig(levels={"t5": 1.3, "t6": 3}).run(60).wish(pmp1=0, pmp2=0, pmp6=0)
    rig.search.manner = "crashes"
    assert rig.wish().run(90 * MINUTE).state[1] is Reason.NO_PLAN
    assert rig.said("Handed back") and "pmp1" in rig.running


def test_a_restless_plan_is_held_to_its_starts(rig):
    rig.wish(pmp2=restless).run(2.5 * HOUR)
    assert len(rig.plant.log.starts("pmp2")) == 3
    assert rig.said("used all its starts") and not rig.breaches()


def test_an_extra_start_for_supply_has_its_alarm_before_it_is_written():
    rig = Rig(pump_defaults={"max_starts": 0}).run(60)
    rig.search.violations = (Violation(Limit.MAX_STARTS, "pmp2", START, 1, "Pump pmp2 starts once too often."),)
    assert "pmp2" in rig.wish(pmp2=1).running
    assert rig.alarms == {AlarmCode.EXTRA_START, AlarmCode.PLAN_BREAKS_LIMIT}
    assert [decision.kind for decision in rig.said("pmp2")][-2:] == ["alarm", "write"]


def test_a_start_by_hand_counts_and_its_minimum_run_is_honoured(rig):
    rig.plant.set_fault(Fault.HAND_START, "pmp2")
    rig.run(2 * MINUTE).plant.set_fault(Fault.HAND_START, "pmp2", on=False)
    assert "pmp2" in rig.run(7 * MINUTE).running
    assert "pmp2" not in rig.run(2 * MINUTE).running
    assert len(rig.search.requests[-1].situation.past["pmp2"].starts) == 1


def test_a_start_by_the_plc_counts_while_pumpd_is_paused():
    rig = Rig(levels={"t6": 7.0}, pump_defaults={"max_starts": 1}).run(60).wish(pmp6=0).run(10 * MINUTE)
    rig.controller.command(commands.Pause())
    assert "pmp6" in rig.run(2 * MINUTE).running
    rig.controller.command(commands.Resume())
    assert "pmp6" not in rig.run(12 * MINUTE).running
    assert "pmp6" not in rig.wish(pmp6=1).run(15 * MINUTE).running


def test_an_operator_can_hold_a_pump_but_not_past_the_gate(rig):
    rig.controller.command(commands.HoldLink("pmp2", True, 2 * MINUTE), who="night shift")
    assert "pmp2" in rig.run(20).running
    assert rig.searches[ReplanCause.OPERATOR] == 1 and rig.said("An operator (night shift) held pmp2 on")
    rig.controller.command(commands.HoldLink("pmp2", False))
    assert "pmp2" in rig.run(9 * MINUTE).running
    assert "pmp2" not in rig.wish(pmp2=1).run(15 * MINUTE).running
    rig.controller.command(commands.ReleaseLink("pmp2"))
    assert "pmp2" in rig.run(20).running


def test_an_outage_outweighs_a_hold_and_ends_by_itself(rig):
    begin, end = START + 5 * MINUTE, START + 20 * MINUTE
    rig.controller.command(commands.HoldLink("pmp1", True))
    rig.controller.command(commands.BookOutage("pmp1", begin, end))
    assert "pmp1" not in rig.run(10 * MINUTE).running
    assert set(holds(rig)) == {Hold("pmp1", True, end=begin), Hold("pmp1", False, begin, end), Hold("pmp1", True, end)}
    assert "pmp1" in rig.run(10 * MINUTE).running
    assert not rig.controller.status().outages


def test_senseless_commands_are_refused_and_journalled(rig):
    senseless = [
        commands.HoldLink("nobody", True),
        commands.HoldLink("pmp1", True, float("nan")),
        commands.ReleaseLink("pmp1"),
        commands.BookOutage("pmp1", START + DAY, START + HOUR),
        commands.BookOutage("pmp1", START, float("inf")),
        commands.CancelOutage(1),
    ]
    for command in senseless:
        with pytest.raises(InputError):
            rig.controller.command(command)
    assert len(rig.run(10).said("was refused")) == len(senseless)


def test_a_tank_below_its_floor_gets_the_quickest_recovery():
    rig = Rig(planner=True, levels={"t5": 0.3}).run(10 * MINUTE)
    assert rig.controller.safety.state is State.HANDED_BACK  # until it has recovered, the tank is the PLC's
    assert all(rig.controller.status().plan.pumps[pump][0] for pump in ("pmp1", "pmp2"))
    assert {AlarmCode.TANK_LOW, AlarmCode.PLAN_BREAKS_LIMIT} <= rig.alarms
    assert rig.said("Tank t5 falls to")


def test_the_planner_brings_in_the_standby_when_the_duty_pump_trips():
    rig = Rig(planner=True, levels={"t5": 1.2, "t6": 2.4}).run(15 * MINUTE)
    duty = min(rig.running)
    rig.plant.set_fault(Fault.TRIP, duty)
    plan = rig.run(20).controller.status().plan
    assert not any(plan.pumps[duty])
    assert {"pmp1", "pmp2"} & rig.running
