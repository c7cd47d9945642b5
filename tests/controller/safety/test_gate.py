import math
import random
from functools import partial
from itertools import pairwise

import pytest

from controller.operator.status import GateRule
from controller.safety.gate import Gate
from controller.safety.history import SwitchHistory
from optimizer.system.clock import DAY, HOUR
from optimizer.system.limits import LinkLimits

LIMITS = LinkLimits(setting=(0.7, 1.0), max_starts=2, min_run=600, min_rest=900)
HOSTILE = [math.nan, math.inf, -math.inf, -1.0, -0.0, 5e-324, 1e308, 0.01, 7.0, None]


class OnePump:
    """A pump that obeys at once."""

    def __init__(self, limits=LIMITS, running=False):
        self.history = SwitchHistory(blind_after=math.inf)
        self.history.observe("p", running, 0)
        self.release = partial(Gate(self.history).release, scheduled={"p": limits})

    def ask(self, value, now, trusted=("p",), available=("p",), extra=0):
        release = self.release({"p": value}, now, trusted=trusted, available=available, waivers={"p": extra})
        self.history.observe("p", release.setpoints["p"] > 0, now)
        return release.setpoints["p"], release.refusals.get("p")


def test_a_run_and_a_rest_last_their_minimum_to_the_second():
    pump = OnePump()
    assert pump.ask(0.8, 0) == (0.8, None)
    assert pump.ask(0, 599) == (0.8, GateRule.MIN_RUN)
    assert pump.ask(0, 600) == (0, None)
    assert pump.ask(1, 1499) == (0, GateRule.MIN_REST)
    assert pump.ask(1, 1500) == (1, None)


def test_starts_count_over_a_rolling_day():
    pump = OnePump()
    for hour, value in enumerate([1, 0, 1, 0]):
        assert pump.ask(value, hour * HOUR) == (value, None)
    assert pump.ask(1, DAY - 1) == (0, GateRule.MAX_STARTS)
    assert pump.ask(1, DAY) == (1, None)


def test_a_waiver_lifts_the_count_of_starts_and_nothing_else():
    pump = OnePump(LinkLimits(max_starts=0, min_rest=900), running=True)
    pump.ask(0, 0)
    assert pump.ask(1, 899, extra=1) == (0, GateRule.MIN_REST)
    assert pump.ask(1, 900) == (0, GateRule.MAX_STARTS)
    assert pump.ask(1, 900, extra=1) == (1, None)


def test_no_waiver_lifts_the_ceiling_on_extra_starts():
    pump = OnePump(LinkLimits(max_starts=1))
    for turn, value in enumerate([1, 0] * 3):
        assert pump.ask(value, turn, extra=2) == (value, None)
    assert pump.ask(1, 6, extra=2) == (0, GateRule.MAX_STARTS)


@pytest.mark.parametrize(("asked", "given"), [(0.1, 0.7), (1.5, 1.0)])
def test_a_speed_is_brought_into_its_range(asked, given):
    assert OnePump().ask(asked, 0) == (given, GateRule.RANGE)


@pytest.mark.parametrize("value", [math.nan, math.inf, -1])
@pytest.mark.parametrize("running", [False, True])
def test_a_set_point_that_is_no_number_leaves_the_pump_as_it_is(value, running):
    assert OnePump(running=running).ask(value, 0) == (running, GateRule.NOT_A_NUMBER)


def test_a_pump_that_is_unseen_or_unavailable_is_not_switched():
    assert OnePump().ask(1, 0, trusted=()) == (0, GateRule.UNTRUSTED)
    assert OnePump(running=True).ask(0, 0, available=()) == (1, GateRule.UNAVAILABLE)


@pytest.mark.parametrize("wanted", [{"p": 1}, {"p": math.nan}, {}])
@pytest.mark.parametrize("known", [["p"], []])
def test_what_feeds_a_full_tank_is_stopped_over_its_minimum_run_whatever_its_tags_say(wanted, known):
    pump = OnePump()
    pump.ask(1, 0)
    release = pump.release(wanted, 5, trusted=known, available=known, waivers={"p": 9}, overfilling=["p"])
    assert (release.setpoints, release.refusals) == ({"p": 0}, {"p": GateRule.TANK_FULL})


@pytest.mark.parametrize(("wanted", "refusals"), [(1, {"p": GateRule.TANK_FULL}), (0, {})])
def test_what_feeds_a_full_tank_is_not_started(wanted, refusals):
    release = OnePump().release({"p": wanted}, 0, trusted=["p"], available=["p"], waivers={}, overfilling=["p"])
    assert (release.setpoints, release.refusals) == ({"p": 0}, refusals)


def test_a_valve_that_may_not_close_stays_open():
    assert OnePump(LinkLimits(may_stop=False), running=True).ask(0, DAY) == (1, GateRule.MAY_NOT_STOP)


def test_nothing_is_released_for_a_pump_that_was_never_read_or_is_not_scheduled():
    gate = Gate(SwitchHistory(60))
    assert (
        gate.release(
            {"p": 1, "q": 1}, 0, scheduled={"p": LIMITS}, trusted=["p", "q"], available=["p", "q"], waivers={}
        ).setpoints
        == {}
    )


def test_an_order_to_start_is_withdrawn_when_the_pump_trips_and_still_counts():
    pump = OnePump()
    pump.release({"p": 1}, 0, trusted=["p"], available=["p"], waivers={})
    assert pump.release({}, 5, trusted=["p"], available=[], waivers={}).setpoints == {"p": 0}
    assert pump.history.records["p"].starts_used(5) == 1


def random_limits(draw):
    low = draw.choice([1.0, draw.uniform(0.3, 1)])
    times = [draw.choice([0, 60, 1800, 4 * HOUR]) for _ in range(2)]
    return LinkLimits((low, draw.choice([low, 1.2])), draw.choice([None, 0, 1, 3, 8]), *times, draw.random() > 0.1)


def wish(draw, manner, running):
    if manner == "contrary":
        return float(not running)
    return draw.choice(HOSTILE) if manner == "hostile" else draw.choice([0.0, draw.uniform(0, 1.5)])


@pytest.mark.parametrize("manner", ["random", "hostile", "contrary"])
def test_no_plan_makes_the_gate_break_a_limit(manner):
    """The pumps keep their own log, and are judged on that. They also trip, lag, go unseen and are worked by hand."""
    ours = 0
    for seed in range(40):
        draw = random.Random(seed)
        limits = {name: random_limits(draw) for name in "abc"}
        history = SwitchHistory(blind_after=math.inf)
        gate, now = Gate(history), 0.0
        running = {name: draw.random() < 0.5 for name in limits}
        log = {name: [] for name in limits}  # the moment, on or off, by the gate, under a waiver
        for name in limits:
            history.observe(name, running[name], now)
        for _ in range(400):
            now += draw.choice([0.001, 1, 5, 59, 60, 900, 1799, 1800, 3 * HOUR])
            trusted, available, waived = ({n for n in limits if draw.random() < p} for p in (0.9, 0.9, 0.03))
            for name in sorted(trusted):
                if draw.random() < 0.03:
                    running[name] = not running[name]
                    log[name].append((now, running[name], False, False))
                history.observe(name, running[name], now)
            wanted = {name: wish(draw, manner, running.get(name)) for name in "abcz" if draw.random() < 0.95}
            release = gate.release(
                wanted, now, scheduled=limits, trusted=trusted, available=available, waivers=dict.fromkeys(waived, 1)
            )
            for name, value in release.setpoints.items():
                assert value == 0 or limits[name].setting[0] <= value <= limits[name].setting[1]
                if (value > 0) != running[name]:
                    assert name in trusted & available
                    assert value or limits[name].may_stop
                    running[name] = value > 0
                    log[name].append((now, running[name], True, name in waived))
                    if draw.random() < 0.5:
                        history.observe(name, running[name], now)
            if draw.random() < 0.02:  # a restart
                history, stored = SwitchHistory(math.inf), history.records
                history.take_up(stored, now)
                gate = Gate(history)
            for name in history.records:  # any lag in the running signal ends before anyone else acts
                history.observe(name, running[name], now + 0.0005)
        for name, switches in log.items():
            for (before, *_), (at, on, by_gate, _) in pairwise(switches):
                assert not by_gate or at - before >= (limits[name].min_rest if on else limits[name].min_run), seed
            for at, on, by_gate, under_waiver in switches:
                ours += by_gate
                if on and by_gate and limits[name].max_starts is not None:
                    made = sum(s[1] and at - DAY < s[0] <= at for s in switches)
                    assert made <= limits[name].max_starts + under_waiver, seed
    assert ours > 2000  # a gate that refused everything would keep every limit too
