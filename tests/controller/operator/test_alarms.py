import graphlib

import pytest

from adapters.simulation.plant.faults import Fault
from controller.configuration import Configuration, Settings
from controller.operator.annunciator import CAUSES, FLAPPING, LONGEST_SHELF, Annunciator
from controller.operator.commands import Acknowledge, Shelve, Unshelve
from controller.operator.status import AlarmCode as Code
from controller.operator.status import Priority
from controller.operator.subjects import Subjects
from optimizer.system.clock import DAY, HOUR
from optimizer.system.errors import InputError
from tests.controller.rig import MINUTE, START, Rig, build
from tests.paths import ROOT


class Panel:
    """An annunciator, its clock, and the calls that it has made on the operator."""

    def __init__(self):
        self.now, self.calls, self.journal = START, [], []
        self.alarms = Annunciator(self._note, self.now)

    def _note(self, kind, subject, message, warn):
        self.journal.append(message)
        self.calls += [message] * warn

    def on(self, code, subject="", occurrence=0):
        self.alarms.set(code, f"{code} {subject}".strip(), subject, occurrence)

    def off(self, code, subject=""):
        self.alarms.set(code, None, subject)

    def wait(self, seconds, clock_step=0.0):
        self.now += seconds + clock_step
        self.alarms.move_to(self.now, clock_step)

    def flap(self, code, times):
        for _ in range(times):
            self.on(code)
            self.wait(MINUTE)
            self.off(code)
            self.wait(24 * MINUTE)

    def __getitem__(self, code):
        (alarm,) = (alarm for alarm in self.alarms.standing if alarm.code is code)
        return alarm


@pytest.fixture
def panel():
    return Panel()


@pytest.fixture(scope="module")
def stations():
    groups = {
        "intake": {"pumps": ["pmp1", "pmp2"], "heartbeat_tag": "s=Intake"},
        "booster": {"pumps": ["pmp6"], "heartbeat_tag": "s=Booster"},
    }
    return Subjects(Configuration(build(groups=groups).system, Settings()))


def test_only_water_that_is_lacking_or_spilt_has_high_priority():
    high = {code for code in Code if code.priority is Priority.HIGH}
    assert high == {Code.SUPPLY_GUARD, Code.SUPPLY_AT_RISK, Code.OVERFLOW, Code.PRESSURE_LOW, Code.TANK_LOW}


def test_the_manual_gives_each_alarm_with_its_priority():
    manual = (ROOT / "docs" / "operating.md").read_text()
    assert [code for code in Code if f"| `{code}` | {code.priority.capitalize()} |" not in manual] == []


def test_alarms_stand_gravest_first_whatever_order_they_came_in(panel):
    for code in (Code.SITE_FILE, Code.UNAVAILABLE, Code.SUPPLY_AT_RISK):
        panel.on(code)
    assert [alarm.priority for alarm in panel.alarms.standing] == [Priority.HIGH, Priority.MEDIUM, Priority.LOW]
    assert panel.alarms.announced == len(panel.calls) == 3


def test_no_alarm_can_hide_under_a_lower_priority_or_in_a_circle():
    order = list(Priority).index
    assert all(order(cause.priority) <= order(code.priority) for code, causes in CAUSES.items() for cause in causes)
    graphlib.TopologicalSorter({code: set(causes) - {code} for code, causes in CAUSES.items()}).prepare()


def test_consequences_are_journalled_and_folded_under_the_first_cause_and_call_nobody(panel):
    for code in (Code.LINK_DOWN, Code.HANDED_BACK, Code.GROUP_RULE):
        panel.on(code)
    panel.wait(HOUR)
    assert panel[Code.HANDED_BACK].cause == panel[Code.GROUP_RULE].cause == (Code.LINK_DOWN, "")
    assert (panel.calls, panel.journal) == (["link_down"], ["link_down", "handed_back", "group_rule"])


@pytest.mark.parametrize(
    ("cause", "alarm", "folds"),
    [
        ("tank_low t5", "tank_low t6", False),
        ("supply_guard t5", "tank_low t6", False),
        ("supply_guard t5", "tank_low t5", True),
        ("supply_guard", "tank_low t5", False),
        ("supply_guard t5", "supply_at_risk t6", False),
        ("pressure_low n5", "pressure_low n6", False),
        ("water_loss t5", "water_loss t6", False),
        ("no_flow pmp6", "water_loss t6", True),
        ("no_flow pmp6", "water_loss t5", False),
        ("handed_back", "tank_high t6", False),
        ("handed_back", "overflow t6", False),
        ("overflow t6", "tank_high t6", True),
        ("overflow t5", "tank_high t6", False),
        ("supply_guard t6", "handed_back intake", True),
        ("supply_guard elsewhere", "handed_back booster", False),
        ("bad_reading t5", "bad_reading t6", False),
        ("bad_reading pmp1", "bad_reading pmp2", True),
        ("bad_reading counter", "handed_back booster", True),
        ("link_down", "bad_reading t6", True),
        ("other_controller intake", "handed_back intake", True),
        ("write_failed station booster", "handed_back booster", True),
        ("handed_back intake", "group_rule intake", True),
        ("handed_back intake", "group_rule booster", False),
    ],
)
def test_an_alarm_folds_only_under_a_cause_that_shares_its_tank_station_or_pump(panel, stations, cause, alarm, folds):
    panel.alarms.subjects = stations
    for name in (cause, alarm):
        code, _, subject = name.partition(" ")
        panel.on(Code(code), subject)
    assert panel.calls == ([cause] if folds else [cause, alarm])


def test_a_pump_that_feeds_two_tanks_does_not_fold_one_under_the_other(panel, stations):
    panel.alarms.subjects = stations
    for subject in ("t5", "pmp1", "t6"):
        panel.on(Code.BAD_READING, subject)
    assert panel.calls == ["bad_reading t5", "bad_reading t6"]


@pytest.mark.parametrize(
    ("cause", "later", "calls"),
    [
        (Code.SUPPLY_AT_RISK, Code.TANK_LOW, 2),
        (Code.NO_FLOW, Code.WATER_LOSS, 2),
        (Code.BAD_READING, Code.HANDED_BACK, 1),
    ],
)
def test_an_acknowledged_cause_hides_what_is_expected_of_it_and_no_news(panel, cause, later, calls):
    panel.on(cause, "t5")
    panel.alarms.apply(Acknowledge())
    panel.wait(HOUR)
    panel.on(later, "t5")
    assert len(panel.calls) == calls


@pytest.mark.parametrize("times", [1, 3])
def test_a_high_alarm_that_is_over_stays_until_it_is_acknowledged(panel, times):
    panel.flap(Code.TANK_LOW, times)
    panel.wait(7 * DAY)
    alarm = panel[Code.TANK_LOW]
    assert (alarm.returned, alarm.active, alarm.count, alarm.since) == (True, False, times, START)
    assert panel.alarms.active(Code.TANK_LOW) == []
    panel.alarms.apply(Acknowledge(Code.TANK_LOW))
    assert panel.alarms.standing == [] and sum("Cleared" in line for line in panel.journal) == min(times, 2)


def test_a_high_alarm_that_was_seen_clears_by_itself(panel):
    panel.on(Code.TANK_LOW)
    panel.alarms.apply(Acknowledge())
    panel.off(Code.TANK_LOW)
    assert panel.alarms.standing == []


def test_a_returned_alarm_hides_nothing_and_calls_again_when_its_condition_is_back(panel):
    panel.flap(Code.SUPPLY_GUARD, 1)
    panel.wait(DAY)
    panel.on(Code.HANDED_BACK)
    panel.on(Code.SUPPLY_GUARD)
    assert panel.calls == ["supply_guard", "handed_back", "supply_guard"]
    assert (panel[Code.SUPPLY_GUARD].returned, panel[Code.SUPPLY_GUARD].count) == (False, 2)


def test_an_alarm_that_still_holds_after_a_restart_has_come_only_once(panel):
    panel.on(Code.TANK_LOW)
    later = Panel()
    later.alarms.take_up(panel.alarms.memory)
    assert later[Code.TANK_LOW].returned
    later.on(Code.TANK_LOW)
    assert later[Code.TANK_LOW] == panel[Code.TANK_LOW] and later.calls == ["tank_low"]


@pytest.mark.parametrize(("lingers", "calls"), [(MINUTE, ["link_down"]), (6 * MINUTE, ["link_down", "handed_back"])])
def test_a_consequence_is_announced_only_if_it_outlasts_its_cause_by_minutes(panel, lingers, calls):
    panel.on(Code.LINK_DOWN)
    panel.on(Code.HANDED_BACK)
    panel.wait(HOUR)
    panel.off(Code.LINK_DOWN)
    panel.wait(lingers)
    panel.off(Code.HANDED_BACK)
    assert panel.calls == calls


def test_a_consequence_is_acknowledged_with_its_cause_until_it_is_announced_itself(panel):
    for code in (Code.LINK_DOWN, Code.HANDED_BACK, Code.SITE_FILE):
        panel.on(code)
    panel.alarms.apply(Acknowledge(Code.LINK_DOWN))
    assert [alarm.acknowledged for alarm in panel.alarms.standing] == [True, True, False]
    panel.off(Code.LINK_DOWN)
    panel.wait(6 * MINUTE)
    assert not panel[Code.HANDED_BACK].acknowledged


def test_a_cause_that_has_gone_quiet_hides_nothing_that_is_active(panel):
    panel.flap(Code.LINK_DOWN, 2)
    panel.on(Code.HANDED_BACK)
    assert (panel[Code.HANDED_BACK].cause, panel.calls[-1]) == (None, "handed_back")


def test_a_flapping_signal_is_one_standing_alarm_until_it_has_been_quiet(panel):
    panel.flap(Code.LINK_DOWN, 20)
    assert (panel[Code.LINK_DOWN].count, panel[Code.LINK_DOWN].active) == (19, False)
    assert len(panel.calls) == 2 and "keeps coming back" in panel.calls[1]
    assert panel.alarms.active(Code.LINK_DOWN) == []
    panel.wait(FLAPPING)
    assert panel.alarms.standing == [] and "It came 19 times" in panel.journal[-1]


def test_an_acknowledged_flapping_alarm_stays_so_and_starts_afresh_once_it_has_settled(panel):
    panel.flap(Code.LINK_DOWN, 1)
    panel.on(Code.LINK_DOWN)
    panel.alarms.apply(Acknowledge())
    panel.flap(Code.LINK_DOWN, 5)
    assert panel[Code.LINK_DOWN].acknowledged and len(panel.calls) == 2
    panel.wait(FLAPPING)
    panel.flap(Code.LINK_DOWN, 1)
    assert (panel.calls[2:], panel.alarms.standing) == (["link_down"], [])


def test_acknowledging_a_flapping_alarm_while_it_is_quiet_takes_it_off_the_list(panel):
    panel.flap(Code.LINK_DOWN, 2)
    panel.alarms.apply(Acknowledge())
    assert panel.alarms.standing == []


def test_a_new_occurrence_calls_again_although_the_last_was_acknowledged(panel):
    panel.on(Code.SUPPLY_GUARD, occurrence=1)
    panel.alarms.apply(Acknowledge())
    panel.on(Code.SUPPLY_GUARD, occurrence=1)
    assert panel[Code.SUPPLY_GUARD].acknowledged
    panel.on(Code.SUPPLY_GUARD, occurrence=2)
    assert (panel[Code.SUPPLY_GUARD].acknowledged, panel[Code.SUPPLY_GUARD].count, len(panel.calls)) == (False, 2, 2)


def test_an_event_that_recurs_is_counted_and_stands_for_its_time_after_the_last(panel):
    for _ in range(3):
        panel.alarms.set_for(Code.PLC_RESTART, "It has restarted.", HOUR)
        panel.wait(40 * MINUTE)
    assert (panel[Code.PLC_RESTART].count, len(panel.calls)) == (3, 1)
    panel.wait(20 * MINUTE)
    assert panel.alarms.standing == []


def test_a_shelved_alarm_is_silent_however_it_comes_and_goes_and_others_are_not(panel):
    assert "no such alarm stands now" in panel.alarms.apply(Shelve(Code.UNAVAILABLE, "pmp1", 8 * HOUR))
    for _ in range(3):
        panel.on(Code.UNAVAILABLE, "pmp1")
        panel.wait(2 * HOUR)
        panel.off(Code.UNAVAILABLE, "pmp1")
    panel.on(Code.UNAVAILABLE, "pmp2")
    assert panel.calls == ["unavailable pmp2"]


@pytest.mark.parametrize("ends", [lambda p: p.wait(2), lambda p: p.alarms.apply(Unshelve(Code.SITE_FILE))])
def test_an_alarm_comes_off_the_shelf_announced_and_unacknowledged(panel, ends):
    panel.on(Code.SITE_FILE)
    panel.alarms.apply(Acknowledge())
    assert panel.alarms.apply(Shelve(Code.SITE_FILE, None, HOUR)) == "shelved site_file for 1 h"
    panel.wait(HOUR - 1)
    assert (panel[Code.SITE_FILE].shelved_until, len(panel.calls)) == (START + HOUR, 1)
    ends(panel)
    alarm = panel[Code.SITE_FILE]
    assert (alarm.shelved_until, alarm.acknowledged, len(panel.calls), panel.alarms.shelves) == (None, False, 2, [])


def test_shelving_a_cause_does_not_hide_its_consequences(panel):
    panel.on(Code.LINK_DOWN)
    panel.on(Code.HANDED_BACK)
    panel.alarms.apply(Shelve(Code.LINK_DOWN, None, DAY))
    panel.wait(6 * MINUTE)
    assert (panel[Code.HANDED_BACK].cause, panel.calls) == (None, ["link_down", "handed_back"])


@pytest.mark.parametrize(
    ("command", "mend"),
    [
        *((Shelve(code, None, HOUR), "cannot be shelved") for code in Code if code.priority is Priority.HIGH),
        (Shelve(Code.SITE_FILE, None, 0), "a second to 7 days"),
        (Shelve(Code.SITE_FILE, None, LONGEST_SHELF + 1), "a second to 7 days"),
        (Unshelve(Code.SITE_FILE), "site_file is not shelved"),
        (Unshelve(Code.UNAVAILABLE, "pmp1"), "unshelve it with no subject"),
        (Acknowledge(Code.TANK_LOW, "t5"), "no standing alarm tank_low t5"),
    ],
)
def test_a_command_that_cannot_be_obeyed_says_why_and_changes_nothing(panel, command, mend):
    panel.alarms.apply(Shelve(Code.UNAVAILABLE, None, HOUR))
    before = panel.alarms.memory
    with pytest.raises(InputError, match=mend):
        panel.alarms.apply(command)
    assert panel.alarms.memory == before


def test_shelves_cannot_pile_up_without_end(panel):
    with pytest.raises(InputError, match="shelve a whole code"):
        for number in range(1000):
            panel.alarms.apply(Shelve(Code.UNAVAILABLE, f"pump {number}", HOUR))
    panel.alarms.apply(Shelve(Code.UNAVAILABLE, None, HOUR))
    assert len(panel.alarms.shelves) == 1


def test_a_clock_that_was_set_back_during_a_restart_does_not_shelve_for_ever(panel):
    panel.alarms.apply(Shelve(Code.SITE_FILE, None, HOUR))
    later = Panel()
    later.alarms.take_up(panel.alarms.memory)
    later.wait(-365 * DAY)
    later.wait(LONGEST_SHELF)
    assert later.alarms.shelves == []


@pytest.mark.parametrize("clock_step", [0, 3 * HOUR, -3 * HOUR])
def test_a_shelf_keeps_its_length_across_a_clock_step_and_a_restart(rig, clock_step):
    def unavailable():
        (alarm,) = (alarm for alarm in rig.controller.status().alarms if alarm.code is Code.UNAVAILABLE)
        return alarm

    rig.plant.set_fault(Fault.TRIP, "pmp2")
    rig.run(30).controller.command(Shelve(Code.UNAVAILABLE, "pmp2", 5 * MINUTE))
    rig.clock.error += clock_step
    rig.run(MINUTE).restart()
    rig.run(3 * MINUTE)
    assert unavailable().shelved_until and rig.controller.status().alarms_announced == 0
    rig.run(2 * MINUTE)
    assert not unavailable().shelved_until and rig.controller.status().alarms_announced == 1


def test_when_both_source_pumps_trip_the_loss_of_supply_is_first_and_the_broken_limits_are_under_it():
    rig = Rig(planner=True, pressure=[{"nodes": "customers", "min": 20}]).run(MINUTE)
    for pump in ("pmp1", "pmp2"):
        rig.plant.set_fault(Fault.TRIP, pump)
    status = rig.run(MINUTE).controller.status()
    first, *others = (alarm for alarm in status.alarms if not alarm.cause)
    assert (first.code, first.priority) == (Code.SUPPLY_AT_RISK, Priority.HIGH) and "no supply" in first.message
    tanks = {(Code.SUPPLY_AT_RISK, "t5"), (Code.SUPPLY_AT_RISK, "t6")}
    assert {alarm.key for alarm in others} == tanks | {(Code.UNAVAILABLE, "pmp1"), (Code.UNAVAILABLE, "pmp2")}
    assert {alarm.cause for alarm in status.alarms if alarm.code is Code.PLAN_BREAKS_LIMIT} == {first.key}
    assert status.alarms_announced == 5
