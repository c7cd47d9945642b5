"""The gate's rules for groups."""

import math
import random

import pytest

from controller.operator.status import GateRule
from controller.safety.execution import with_power
from controller.safety.gate import Gate
from controller.safety.groups import GroupRules
from controller.safety.history import SwitchHistory
from optimizer.system.limits import LinkLimits
from optimizer.system.rules import Group, TemporaryCap
from tests.controller.safety.test_gate import wish

KW = {"a": 100, "b": 100, "c": 60, "d": 30}


class Pumphouse:
    """Pumps that draw their power times the cube of their speed. They follow only when `obey` is called."""

    def __init__(self, group, running="", caps=(), limits=None):
        self.speeds = {name: float(name in running) for name in KW}
        self.limits = dict.fromkeys(KW, limits or LinkLimits((0.5, 1.0)))
        self.groups, self.caps, self.solvable = {"g": group}, caps, True
        self.history = SwitchHistory(math.inf)
        self.gate = Gate(self.history)
        self.see(0)

    def see(self, now, names=KW):
        for name in names:
            self.history.observe(name, self.speeds[name] > 0, now)

    def draw(self, changes):
        return {name: KW[name] * speed**3 for name, speed in (self.speeds | changes).items()} if self.solvable else None

    def ask(self, now, trusted=KW, available=KW, needed=(), **wanted):
        obeying = {name: self.limits[name] for name in available}
        rules = with_power(GroupRules(self.groups, self.caps, needed), self.gate, wanted, obeying, self.draw, now)
        self.release = self.gate.release(
            wanted, now, scheduled=self.limits, trusted=trusted, available=available, waivers={}, groups=rules
        )
        return "".join(name for name, value in self.release.setpoints.items() if value), self.release.refusals

    def obey(self, now):
        self.speeds |= self.release.setpoints
        self.see(now)


def cap(kw, begin=0, end=math.inf):
    return [TemporaryCap("g", kw, begin, end)]


def test_the_standby_starts_only_when_the_duty_has_been_seen_to_stop():
    house = Pumphouse(Group(("a", "b"), max_running=1), "a")
    assert house.ask(1, a=0, b=1) == house.ask(2, a=0, b=1) == ("", {"b": GateRule.MAX_RUNNING})
    house.obey(3)
    assert house.ask(3, trusted="b", b=1) == ("", {"b": GateRule.MAX_RUNNING})
    assert house.ask(3, a=0, b=1) == ("b", {})


def test_a_start_gap_runs_from_when_the_last_pump_was_seen_to_run():
    house = Pumphouse(Group(("a", "b"), start_gap=120))
    assert house.ask(0, a=1, b=1) == house.ask(200, a=1, b=1) == ("a", {"b": GateRule.START_GAP})
    house.obey(200)
    assert house.ask(319, a=1, b=1) == ("a", {"b": GateRule.START_GAP})
    assert house.ask(320, a=1, b=1) == ("ab", {})


def test_a_pump_that_is_found_running_may_have_only_just_started():
    house = Pumphouse(Group(("a", "b"), start_gap=120), "a")
    house.see(119)
    assert house.ask(119, b=1)[0] == "a" and house.ask(120, b=1)[0] == "ab"


@pytest.mark.parametrize(("needed", "left"), [("", "a"), ("b", "b")])
def test_a_crowded_group_loses_its_standby_unless_the_plan_needs_that(needed, left):
    assert Pumphouse(Group(("a", "b"), max_running=1), "ab").ask(1, needed=needed)[0] == left


def test_no_minimum_run_is_cut_short_for_a_cap():
    house = Pumphouse(Group(("a", "b")), limits=LinkLimits(min_run=600))
    house.ask(0, a=1)
    house.obey(0)
    house.caps = cap(50)
    assert house.ask(599, a=1) == ("a", {})
    assert house.ask(600, a=1) == ("", {"a": GateRule.MAX_KW})


def test_a_start_is_refused_if_its_minimum_run_would_reach_into_a_cap():
    house = Pumphouse(Group(("a", "b")), caps=cap(50, begin=1800), limits=LinkLimits(min_run=1800))
    assert house.ask(900, a=1) == ("", {"a": GateRule.MAX_KW})
    assert Pumphouse(Group(("a", "b")), caps=house.caps, limits=house.limits["a"]).ask(5, a=1) == ("a", {})


def test_a_speed_is_not_raised_past_a_cap_and_nothing_starts_under_one_if_the_power_is_unknown():
    house = Pumphouse(Group(("a", "d")), caps=cap(90))
    house.ask(0, a=0.7)
    house.obey(0)
    assert house.ask(1, a=1)[1] == {"a": GateRule.MAX_KW} and house.release.setpoints["a"] == 0.7
    house.solvable = False
    assert house.ask(2, d=1) == ("a", {"d": GateRule.MAX_KW})


def test_pumps_that_each_fit_under_a_cap_are_started_in_turn_and_only_if_they_fit_together():
    house = Pumphouse(Group(("a", "c", "d")), caps=cap(150))
    assert house.ask(0, a=1, c=1, d=1) == ("a", {})
    assert house.ask(1, a=1, c=1, d=1) == ("ad", {"c": GateRule.MAX_KW})


def test_a_pump_that_is_slowed_to_fit_under_a_cap_is_not_stopped():
    assert Pumphouse(Group(("a", "b")), "a", caps=cap(60)).ask(1, a=0.8) == ("a", {})


@pytest.mark.parametrize("manner", ["random", "hostile", "contrary"])
def test_no_plan_makes_the_gate_break_a_rule_of_a_group(manner):
    """Judged on what the pumps do. They are slow to start and to stop, go unseen, and are worked by hand."""
    starts = sheds = 0
    for seed in range(12):
        draw = random.Random(seed)
        house = Pumphouse(None, draw.sample("abcd", 2))
        house.limits = {name: LinkLimits((0.5, 1.0), min_run=draw.choice([0, 300])) for name in KW}
        house.groups = {
            name: Group(tuple(draw.sample("abcd", size)), draw.choice([None, 1, 2]), draw.choice([0, 120, 900]))
            for name, size in (("g", 3), ("h", 2))
        }
        house.caps = [
            TemporaryCap(draw.choice("gh"), draw.choice([0, 70, 150]), begin, begin + 5000)
            for begin in range(0, 80_000, 8000)
        ]
        now, told, started = 0.0, dict(house.speeds), dict.fromkeys(KW, -math.inf)
        house.ask(now, **told)
        told = dict(house.release.setpoints)
        for _ in range(250):
            now += draw.choice([1, 5, 119, 120, 900])
            trusted, by_hand = ({name for name in KW if draw.random() < share} for share in (0.9, 0.04))
            by_hand &= trusted
            for name in sorted(trusted):
                before = house.speeds[name]
                if name in by_hand:
                    house.speeds[name] = 0.0 if before else house.gate._settings.get(name, 1.0)
                elif draw.random() < 0.6 or bool(before) == bool(told[name]):
                    house.speeds[name] = told[name]
                if house.speeds[name] and not before:
                    started[name] = now
            house.see(now, trusted)
            was = {name: told[name] if name not in by_hand else house.speeds[name] for name in KW}
            wanted = {name: wish(draw, manner, was[name]) for name in KW}
            house.ask(now, trusted, KW.keys() - by_hand, **wanted)
            told = dict(house.release.setpoints)
            new = {name for name in KW if told[name] and not was[name]}
            starts += len(new)
            for name in (name for name in KW if was[name] and not told[name]):
                assert name in trusted and now - started[name] >= house.limits[name].min_run, seed
            sheds += sum(bool(was[name] and not told[name] and wanted[name]) for name in KW)
            for label, group in house.groups.items():
                limit = min([c.max_kw for c in house.caps if c.group == label and c.begin <= now < c.end] or [math.inf])
                busy = {name: told[name] or house.speeds[name] for name in group.pumps}
                if ours := new & set(group.pumps):
                    assert sum(map(bool, busy.values())) <= (group.max_running or 4), seed
                    assert sum(KW[name] * speed**3 for name, speed in busy.items()) <= limit, seed
                    waiting = [name for name in group.pumps if told[name] and not house.speeds[name]]
                    assert not group.start_gap or len(waiting) <= 1, seed
                    assert all(now - started[name] >= group.start_gap for name in group.pumps), (seed, ours)
                # Whatever is left over a limit could not be stopped.
                on = [name for name in group.pumps if told[name]]
                kw = sum(KW[name] * (told[name] if name in trusted else 0) ** 3 for name in on)
                if len(on) > (group.max_running or 4) or kw > 1.001 * limit:
                    for name in set(on) & trusted - by_hand:
                        assert now - house.history.records[name].since < house.limits[name].min_run, seed
    assert starts > 150  # a gate that refused everything would keep every rule too
    assert sheds > 10 or manner == "contrary"  # which never wants a running pump to go on
