"""The guard by itself."""

from dataclasses import replace

import pytest

from controller.safety.guard import LATCHED_FOR, Danger, Guard, GuardedTank, GuardMemory, clearance
from optimizer.system.clock import DAY, HOUR

POLL, LEAD = 10.0, 300.0


class OneTank:
    """Ten high with its band from 2 to 9, polled every ten seconds."""

    def __init__(self, level=3.0, report_every=POLL, **limits):
        self.guard, self.level, self.now, self.report_every = Guard(), level, 0.0, report_every
        self.tank = replace(GuardedTank(level, 2.0, 9.0, 0.0, 10.0), **limits)

    def set(self, **limits):
        self.tank = replace(self.tank, **limits)

    @property
    def held_off(self):
        return self.guard.holds_off_from(["t"])

    def poll(self, in_charge=True):
        if self.now % self.report_every == 0:
            self.set(level=self.level)
        ours = ["t"] if in_charge and not self.held_off else []
        self.guard.expire(["t"] if self.tank.booked_out else [], self.now)
        self.guard.trip(self.guard.watch_tanks({"t": self.tank}, ours, POLL, LEAD, self.now), ours, self.now)
        self.now += POLL
        return self.held_off

    def stand(self, seconds):
        return [self.poll() for _ in range(int(seconds / POLL))][-1]

    def move(self, to, per_hour=1.0, until=None, **how):
        """Returns the level at which the guard trips or lets go, or at which `until` holds, if it does."""
        before, step = self.held_off, per_hour * POLL / HOUR * (1 if to > self.level else -1)
        while abs(self.level - to) > abs(step):
            self.level += step
            if self.poll(**how) != before or (until and until()):
                return self.level
        return None

    def fill(self, per_hour=1.0):
        return self.move(10, per_hour, until=lambda: self.guard.full)

    def restart(self):
        stored, self.guard = self.guard.memory, Guard()
        self.guard.take_up(stored, ["t"])


# The floor


@pytest.mark.parametrize("per_hour", [0.1, 1, 4, 12])
def test_it_trips_early_enough_to_leave_the_tank_within_five_per_cent_of_its_floor(per_hour):
    level = OneTank(level=6).move(0, per_hour)
    assert 1.5 < level - per_hour * LEAD / HOUR < 1.65


def test_it_does_not_wait_for_the_next_report_of_a_slow_telemetry():
    assert 1.6 < OneTank(level=6, report_every=1800).move(0, 1.3) < 1.75


@pytest.mark.parametrize("per_hour", [0.1, 1, 4])
def test_a_tank_that_rides_its_floor_does_not_trip_it(per_hour):
    tank = OneTank()
    for _ in range(5):
        assert tank.move(2.0, per_hour) is None
        assert tank.move(2.3, per_hour) is None


def test_a_tank_that_keeps_its_clearance_does_not_trip_it_however_fast_it_falls():
    room = clearance(2.0, 0.0, 10.0, 12 / HOUR, LEAD)
    assert room == pytest.approx(0.6)
    assert OneTank(level=8).move(2 + room, 12) is None


def test_a_floor_at_the_very_bottom_is_still_guarded():
    assert OneTank(floor=0.0).move(0) > 0.08


def test_one_wild_reading_does_not_trip_it():
    tank = OneTank(level=2.2)
    for tank.level in (2.2, 1.3, 2.2, 2.2):
        assert not tank.poll()


def test_a_floor_that_is_raised_is_defended_only_as_far_as_the_tank_has_filled():
    tank = OneTank()
    tank.poll()
    tank.set(floor=6.0)
    assert tank.move(4.0) is None
    assert tank.move(0) == pytest.approx(3.68, abs=0.02)


def test_control_comes_back_only_when_the_tank_has_recovered():
    tank = OneTank()
    tank.move(0)
    tank.restart()
    assert tank.move(9) == pytest.approx(3.0, abs=0.01)


# The ceiling


@pytest.mark.parametrize("per_hour", [0.1, 1, 12])
@pytest.mark.parametrize(("most", "ceiling"), [(9.0, 9.0), (10.0, 9.99)])
def test_a_rising_tank_is_full_at_the_last_poll_below_its_ceiling(per_hour, most, ceiling):
    level = OneTank(level=7, max=most).fill(per_hour)
    assert ceiling - 1.01 * per_hour * POLL / HOUR <= level <= ceiling + 1e-9


def test_a_full_tank_that_stops_rising_trips_nothing_and_is_free_once_it_has_eased():
    tank = OneTank(level=8.5)
    tank.fill()
    assert tank.move(9.1) is None and not tank.stand(HOUR)
    assert tank.move(0, until=lambda: not tank.guard.full) == pytest.approx(8.9, abs=0.01)


@pytest.mark.parametrize(("most", "trips_by"), [(9.0, 9.25), (9.8, 9.92)])
def test_a_full_tank_that_still_rises_trips_it_until_it_is_back_in_its_band(most, trips_by):
    tank = OneTank(level=8.5, max=most)
    assert most < tank.move(10) < trips_by
    tank.restart()
    assert tank.guard.tripped == {"t": Danger.HIGH}
    assert tank.move(0) == pytest.approx(most - 0.1, abs=0.01)


def test_a_tank_that_spills_does_not_rise_and_still_trips_it():
    assert OneTank(level=10.0, max=10.0).stand(90)


def test_a_tank_that_is_above_its_max_is_left_alone_while_it_falls_or_the_plc_has_it():
    tank = OneTank(level=9.5)
    assert tank.move(9.9, in_charge=False) is None and tank.move(9.7, in_charge=False) is None
    assert tank.move(8, until=lambda: tank.guard.full) is None


def test_a_tank_with_an_altitude_valve_is_never_full():
    assert OneTank(level=8.5, may_fill=True).fill() is None


# A booking


def test_a_booking_alone_excuses_nothing():
    assert OneTank(booked_out=True).move(0) > 1.6
    assert OneTank(level=8, booked_out=True).fill() < 9
    assert OneTank(level=10, booked_out=True).stand(HOUR)


def test_a_booked_tank_that_has_stood_still_may_be_drained_even_across_a_restart():
    tank = OneTank(booked_out=True)
    tank.stand(1210)
    tank.restart()
    assert tank.move(0) is None and not tank.stand(HOUR)


def test_a_booked_tank_whose_transmitter_drops_to_nothing_at_once_is_shut_off():
    tank = OneTank(level=5)
    tank.stand(HOUR)
    tank.set(booked_out=True)
    tank.level = 0.0
    assert not any(tank.poll() for _ in range(10))


def test_a_booked_tank_that_is_drained_at_once_is_the_plc_s_until_it_stands_still():
    tank = OneTank(booked_out=True)
    assert tank.move(0) and tank.move(0) is None
    assert tank.stand(1000) and not tank.stand(300)


@pytest.mark.parametrize("still_booked", [True, False])
def test_a_tank_that_fills_again_is_guarded_as_far_as_it_has_filled(still_booked):
    tank = OneTank(level=0.3, booked_out=True)
    assert not tank.stand(1210)
    tank.set(booked_out=still_booked)
    assert tank.move(1.5) is None
    assert tank.move(0) == pytest.approx(1.18, abs=0.02)


# The latch


def tripped_three_times():
    tank = OneTank()
    assert [bool(tank.move(0) and tank.move(4)) for _ in range(3)] == [True, True, False]
    tank.restart()
    return tank


def test_after_three_trips_it_also_waits_for_an_operator_even_across_a_restart():
    tank = tripped_three_times()
    assert tank.poll()
    tank.guard.unlatch()
    assert not tank.poll()


def test_the_latch_ends_by_itself_after_a_shift():
    tank = tripped_three_times()
    tank.now += LATCHED_FOR
    assert not tank.poll()


def test_an_operator_s_word_does_not_stand_in_for_the_recovery():
    tank = OneTank()
    tank.move(0)
    tank.guard.unlatch()
    assert tank.poll()


@pytest.mark.parametrize(("apart", "in_charge"), [(2 * DAY, True), (0, False)])
def test_trips_that_are_days_apart_or_take_nothing_from_pumpd_do_not_latch_it(apart, in_charge):
    tank = OneTank()
    for _ in range(4):
        tank.now += apart
        assert tank.move(0, in_charge=in_charge) and tank.move(4)


def test_a_trip_that_the_last_release_stored_still_stands():
    guard = Guard()
    guard.take_up(GuardMemory({"t": ["p"], "gone": []}, trips=[0.0]), ["t"])
    assert guard.tripped == {"t": Danger.LOW}


# Pressures


def pressure_trips(spells):
    """Whether the guard holds off after each spell of so many metres above the minimum, for so many seconds."""
    guard, now, verdicts = Guard(), 0, []
    for above_min, seconds in spells:
        for moment in range(now, now := now + seconds, 10):
            guard.trip(guard.watch_pressures({"n": above_min}, 0.0, moment), [], moment)
        verdicts.append(guard.holds_off_from(["n"]))
    return verdicts


def test_a_pressure_trips_it_only_if_it_stays_well_below_its_minimum():
    assert pressure_trips([(-0.9, 3600), (-9, 170), (0, 10), (-9, 170), (-9, 30)]) == [False] * 4 + [True]


def test_it_lets_go_when_the_pressure_has_held_for_a_quarter_of_an_hour_without_a_break():
    assert pressure_trips([(-9, 200), (5, 890), (-0.5, 10), (5, 890), (5, 30)]) == [True] * 4 + [False]
