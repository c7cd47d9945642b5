"""The program of docs/plc.md, scanned once a second, with one pump and one tank."""

import itertools
from datetime import timedelta

import pytest

from tests.plc.interpreter import Instance, page_units

POLL, WATCHDOG, BEAT_GAP, REST = 5, 300, 30, 120
FLOOR, LOW_FLOAT, ON, OFF, HIGH_FLOAT = 1.0, 1.5, 2.5, 4.5, 4.9
LOW, HIGH, RECOVERY = 0.85, 4.8, 0.25
NOON, HOUR = 720, 3600


class Works:
    """Its pump has rested, and its tank stands between the levels at which local control acts."""

    def __init__(self, units):
        self._units, self._beats = units, itertools.count(100)
        self.now, self.start_delay, self.starts = 0, 2, 0
        self.level, self.fill_per_hour, self.draw_per_hour = 3.5, 0.0, 0.0
        self.stuck_at, self.level_good, self.floats = None, True, True
        self.levels = []
        self.restart()
        self.wait(REST + 1)

    def restart(self):
        self.plc, self._told_for = Instance(self._units, "Station"), 0
        self.plc["P1_InAuto"] = True

    @property
    def remote(self):
        return self.plc["Watchdog"]["Remote"]

    @property
    def running(self):
        return self.plc["P1_Running"]

    def wait(self, seconds, scan=1):
        plc = self.plc
        for _ in range(seconds // scan):
            self.now += scan
            self.level += (self.fill_per_hour * self.running - self.draw_per_hour) * scan / HOUR
            self.levels.append(self.level)
            plc["T1_Level"] = self.level if self.stuck_at is None else self.stuck_at
            plc["T1_LevelGood"] = self.level_good
            plc["T1_LowFloat"] = self.floats and self.level < LOW_FLOAT
            plc["T1_HighFloat"] = self.floats and self.level > HIGH_FLOAT
            plc["MinuteOfDay"] = (NOON + self.now // 60) % 1440
            plc.scan(timedelta(seconds=self.now))
            self._told_for = (self._told_for + scan) * plc["P1_Start"]
            self.starts += self._told_for == scan
            plc["P1_Running"] = self._told_for >= self.start_delay

    def beat(self, polls=1):
        for _ in range(polls):
            self.plc["Heartbeat"] = next(self._beats)
            self.wait(POLL)

    def write(self, run):
        """As pumpd does: the value must read back."""
        self.plc["P1_Run"] = run
        self.wait(1)
        assert self.plc["P1_Run"] == run

    def take_over(self):
        self.write(self.running)
        self.beat(3)
        assert self.remote


@pytest.fixture
def works():
    return Works(page_units())


@pytest.mark.parametrize("beats", [1, 2])
def test_stray_changes_of_the_heartbeat_give_no_control_and_start_nothing(works, beats):
    for _ in range(3):
        works.beat(beats)
        works.plc["P1_Run"] = True
        for _ in range(BEAT_GAP):
            works.wait(1)
            assert not works.remote
    assert works.starts == 0 and not works.plc["P1_Run"]


def test_a_run_tag_left_from_before_a_hand_back_starts_nothing_when_beats_return(works):
    works.take_over()
    works.write(True)
    works.beat()
    works.level = OFF
    works.wait(WATCHDOG + POLL)
    assert (works.remote, works.running, works.plc["P1_Run"], works.starts) == (False, False, False, 1)
    works.wait(REST)
    works.beat(5)
    assert works.remote and works.starts == 1


def test_control_returns_one_watchdog_after_the_last_beat_whatever_stray_changes_follow(works):
    works.take_over()
    for _ in range(4):
        works.wait(60)
        works.beat()
    works.wait(WATCHDOG - 4 * (60 + POLL) - POLL - 2)
    assert works.remote
    works.wait(4)
    assert not works.remote


def test_a_gap_in_the_link_shorter_than_the_watchdog_switches_nothing(works):
    works.take_over()
    works.write(True)
    works.level = OFF + 0.1
    for _ in range(6):
        works.wait(70)
        assert works.remote and works.running
        works.beat(3)
    assert works.starts == 1


@pytest.mark.parametrize("running", [False, True])
def test_taking_over_and_handing_back_leave_the_pump_as_it_is(works, running):
    works.level = ON if running else 3.5
    works.wait(POLL)
    works.level = 3.5
    works.take_over()
    works.wait(WATCHDOG + POLL)
    assert (works.remote, works.running, works.starts) == (False, running, running)


def test_a_start_written_after_the_first_beat_sticks_and_is_obeyed_at_the_third(works):
    works.write(False)
    works.beat()
    works.plc["P1_Speed"] = 0.85
    works.write(True)
    works.beat()
    assert works.plc["P1_Run"] and not works.plc["P1_Start"]
    works.beat()
    assert works.running and works.plc["P1_DriveSpeed"] == 0.85


def test_a_pump_that_local_control_starts_during_the_first_beats_is_not_stopped_by_its_tag(works):
    works.beat()
    works.level = ON
    works.beat(5)
    assert works.remote and works.running and works.starts == 1


def test_a_slow_start_is_neither_withdrawn_nor_shown_as_unavailable(works):
    works.start_delay = 90
    works.take_over()
    works.write(True)
    for _ in range(90 // POLL):
        assert works.plc["P1_Start"] and works.plc["P1_Run"] and works.plc["P1_Available"] and not works.running
        works.beat()
    assert works.running


def test_pumpd_can_take_over_in_the_middle_of_a_slow_local_start(works):
    works.start_delay, works.level = 90, ON
    works.wait(30)
    works.take_over()


@pytest.mark.parametrize("interlock", ["P1_Tripped", "SuctionLow"])
def test_an_interlock_outranks_pumpd_and_the_pump_does_not_jump_back(works, interlock):
    works.take_over()
    works.write(True)
    works.beat()
    works.plc[interlock] = True
    works.beat()
    assert not (works.running or works.plc["P1_Available"] or works.plc["P1_Run"])
    works.plc[interlock] = False
    works.beat(REST // POLL + 2)
    assert works.plc["P1_Available"] and works.starts == 1


def test_a_restart_zeroes_the_tags_even_if_pumpd_wrote_them_while_the_cpu_stood(works):
    works.take_over()
    works.restart()
    works.plc["Heartbeat"], works.plc["P1_Run"] = 123, True
    works.wait(1)
    assert (works.plc["Heartbeat"], works.plc["P1_Run"], works.remote) == (0, False, False)
    works.take_over()
    assert works.starts == 0


def test_the_counter_keeps_changing_and_wraps(works):
    works.plc["Watchdog"]["Counter"] = 31_998
    seen = []
    for _ in range(4):
        works.wait(POLL)
        seen.append(works.plc["Counter"])
    assert len(set(seen)) == 4 and seen[-1] < 10


@pytest.mark.parametrize(("run", "edge", "inwards"), [(False, LOW, 1), (True, HIGH, -1)])
def test_at_the_edge_of_the_band_the_pump_is_taken_back_until_the_tank_has_recovered(works, run, edge, inwards):
    works.floats = False
    works.take_over()
    works.write(run)
    works.level = edge + inwards * 0.01
    works.beat(2)
    assert works.running == run and works.plc["P1_Available"]
    for works.level in (edge, edge + inwards * (RECOVERY - 0.01)):
        works.plc["P1_Run"] = run
        works.beat(2)
        assert works.remote and not works.plc["P1_Available"]
        assert works.running == works.plc["P1_Run"] == (not run)
    works.level = edge + inwards * (RECOVERY + 0.01)
    works.beat(REST // POLL + 2)
    assert works.plc["P1_Available"] and works.running == (not run) and not works.plc["T1_LevelAlarm"]


@pytest.mark.parametrize("run", [False, True])
def test_the_tank_keeps_its_band_whatever_pumpd_writes(works, run):
    works.floats, works.fill_per_hour, works.draw_per_hour = False, 40.0, 10.0
    works.take_over()
    for _ in range(1500 // POLL):
        works.plc["P1_Run"] = run
        works.beat()
    assert works.remote and works.starts >= 2
    assert min(works.levels) > LOW - REST * works.draw_per_hour / HOUR and max(works.levels) < HIGH + 0.02


def test_a_failed_level_that_reads_zero_is_not_taken_for_an_empty_tank(works):
    works.take_over()
    works.stuck_at, works.level_good = 0.0, False
    works.beat(2)
    assert works.plc["P1_Available"] and not works.running


def two_days(works, fill_per_hour=0.24):
    """By default the tank needs ten hours of pumping a day, as in the schedule."""
    works.fill_per_hour, works.draw_per_hour = fill_per_hour, 0.1
    works.wait(48 * HOUR, scan=300)
    return min(works.levels), max(works.levels)


def test_local_control_keeps_the_tank_between_its_levels(works):
    assert two_days(works) == pytest.approx((ON, OFF), abs=0.06)


@pytest.mark.parametrize("stuck_at", [0.0, 3.5, 5.0])
@pytest.mark.parametrize(("level_good", "floats"), [(False, True), (False, False), (True, True)])
def test_the_tank_neither_empties_nor_spills_when_its_level_fails(works, stuck_at, level_good, floats):
    works.stuck_at, works.level_good, works.floats = stuck_at, level_good, floats
    lowest, highest = two_days(works)
    assert lowest > FLOOR and highest < HIGH_FLOAT + 0.05
    assert works.plc["T1_LevelAlarm"] and 1 <= works.starts <= 4


def test_a_schedule_that_is_too_long_does_not_cycle_the_pump_on_the_high_float(works):
    works.level_good = False
    assert two_days(works, fill_per_hour=0.5)[1] < HIGH_FLOAT + 0.1
    assert works.starts == 2


def test_a_float_takes_the_pump_from_a_pumpd_that_believes_a_stuck_level_until_it_is_reset(works):
    works.take_over()
    works.stuck_at, works.level = 3.5, LOW_FLOAT - 0.01
    works.beat(4)
    assert works.remote and works.running and not works.plc["P1_Available"]
    works.stuck_at, works.level = None, 2.0
    works.beat(4)
    assert works.running and not works.plc["P1_Available"]
    works.plc["Reset"] = True
    works.beat()
    assert works.running and works.plc["P1_Available"] and works.starts == 1
