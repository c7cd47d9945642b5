"""The worth of stored water, the anchors, the reserve and the price of a start, on the hill site."""

import math

import numpy as np
import pytest

from optimizer.planner import Planner
from optimizer.search.anchors import anchors_for
from optimizer.search.schedules import Schedules
from optimizer.system.clock import DAY, HOUR
from optimizer.system.plan import Limit, Plan
from optimizer.system.situation import Hold, LinkPast, Situation
from tests.controller.hill import FLOOR, MAX, at, hill_site
from tests.optimizer.conftest import count, starts

AT_REST = dict.fromkeys(("P1", "P2", "B1"), LinkPast(False))
CHEAPEST = {"refill": "cheapest"}
FLAT = {"periods": []}
CHEAP_SUNDAY = {"periods": [{"days": ["sun"], "from": "00:00", "to": "24:00", "price": 0.05}]}
SATURDAY, SUNDAY = 5 * 24, 6 * 24  # in hours after the Monday on which `at` begins
FOUR_HOURS = {"reserve": "4h"}
# The hill's demand in each hour from midnight, in metres of the tower.
PATTERN = "0.55 0.5 0.5 0.55 0.7 0.95 1.35 1.6 1.45 1.15 1 0.95 0.95 0.9 0.9 1 1.2 1.4 1.5 1.35 1.15 0.95 0.8 0.65"
TOWER_DRAWS = np.array(PATTERN.split(), float) * 0.020 * HOUR / (math.pi * 6**2)


def planner(**tables):
    return Planner(hill_site(**tables).system, threads=1)


def following(plan, hours):
    now, slot = plan.start + hours * HOUR, hours * 4 - 1
    past = {name: LinkPast(row[slot] > 0) for name, row in plan.pumps.items()}
    return Situation(now, {tank: plan.level(tank, now) for tank in plan.tanks}, past)


def test_a_cheap_sunday_fills_for_monday_and_saturday_leaves_room_for_it():
    ends = {}
    for day in (SATURDAY, SUNDAY):
        situation = Situation(at(day), {"R": 3, "W": 3}, AT_REST)
        plan = planner(planning=CHEAPEST, tariff=CHEAP_SUNDAY).plan(situation, count(8000))
        assert plan.feasible
        ends[day] = plan.tanks["R"][-1]

    assert ends[SATURDAY] < FLOOR + 0.4
    assert ends[SUNDAY] > MAX - 0.4


@pytest.mark.parametrize(
    ("tariff", "refilled", "now", "due"),
    [
        (FLAT, 7, 9, 48 + 7),
        (FLAT, 7, 48 + 8, 72 + 7),  # one that was missed
        (FLAT, -30 * 24, 9, 24 + 7),
        ({"periods": [{"from": "09:00", "to": "17:00", "price": 0.05}]}, 7, 9, 48 + 17),
        (CHEAP_SUNDAY, 9, 9, SUNDAY + 24),
        (CHEAP_SUNDAY, -72, 9, 24 + 7),  # a week would have passed by Sunday
    ],
)
def test_a_refill_is_due_after_the_cheapest_hours_within_a_week_of_the_last(tariff, refilled, now, due):
    system = hill_site(planning=CHEAPEST, tariff=tariff).system

    anchors = anchors_for(system, Situation(at(now)), dict.fromkeys(system.tanks, at(refilled)))

    assert {anchor.moment for anchor in anchors} == {at(due)}


def test_a_flat_tariff_does_not_put_off_refilling_even_across_restarts():
    situation, stored, highest = Situation(at(7), past=AT_REST), None, []
    for _ in range(4):
        restarted = planner(planning=CHEAPEST, tariff=FLAT)
        if stored:
            restarted.import_elite(stored)
        plan = restarted.plan(situation, count(4000))
        situation, stored = following(plan, 12), restarted.export_elite()
        highest.append(min(situation.levels.values()))

    assert situation.now == at(7) + 2 * DAY
    assert highest[1] < 3
    assert highest[3] > 4.3


@pytest.mark.parametrize("past", [None, AT_REST])
def test_a_four_hour_power_cut_at_any_hour_empties_no_tank(past):
    site = planner(planning=CHEAPEST, tank_defaults=FOUR_HOURS, pump_defaults={"max_starts": 6})

    plan = site.plan(Situation(at(7), past=past), count(4000))

    drawn = np.array([np.roll(TOWER_DRAWS, -hour)[:4].sum() for hour in range(7, 32)])
    left = np.array(plan.tanks["W"][::4]) - drawn
    assert plan.feasible
    assert 0 < left.min() < 0.3
    assert (np.array(plan.tanks["R"][::4]) > drawn * 3 * (12 / 30) ** 2).all()  # the town draws three times as much


def test_a_reserve_earns_an_extra_start_as_a_floor_does():
    site = planner(tanks={"W": FOUR_HOURS}, pump_defaults={"max_starts": 3})

    plan = site.plan(Situation(at(7), past=AT_REST, extra_starts=2), count(15_000))

    assert [(violation.limit, violation.subject) for violation in plan.violations] == [(Limit.MAX_STARTS, "B1")]


def test_a_reserve_that_a_tank_cannot_hold_is_named_and_does_not_set_prices_aside():
    site = planner(tanks={"W": {"reserve": "8h"}})

    plan = site.plan(Situation(at(7), past=AT_REST, extra_starts=0), count(3000))

    assert [(violation.limit, violation.subject) for violation in plan.violations] == [(Limit.RESERVE, "W")]
    assert "more than it can hold" in plan.violations[0].message
    assert not plan.at_risk


def test_a_price_on_starts_makes_fewer_and_is_no_part_of_the_cost():
    free, priced = (planner(pump_defaults={"start_cost": cost}) for cost in (0, 20))

    plans = [each.plan(Situation(at(7)), count(8000)) for each in (free, priced)]

    many, few = (sum(map(starts, plan.pumps.values())) for plan in plans)
    assert few < many
    assert plans[1].start_cost == 20 * few
    assert Plan.from_json(plans[1].to_json()).start_cost == 20 * few
    assert free.replay(Situation(at(7)), plans[1]).cost == plans[1].cost


def test_the_own_controls_starts_are_priced_too():
    site = planner(pump_defaults={"start_cost": 1})

    own = site.replay(Situation(at(7)))

    assert own.start_cost == sum(map(starts, own.pumps.values())) > 0


def test_with_no_time_for_the_outlook_a_plan_ends_where_it_starts(monkeypatch):
    monkeypatch.setattr("optimizer.tuning.OUTLOOK_SECONDS", -1)
    monkeypatch.setattr("optimizer.tuning.OUTLOOK_SHARE", -1)
    situation = Situation(at(SATURDAY), {"R": 3, "W": 3}, AT_REST)

    plan = planner(planning=CHEAPEST, tariff=CHEAP_SUNDAY).plan(situation, count(3000))

    assert min(levels[-1] for levels in plan.tanks.values()) > 2.99


def test_with_every_pump_held_a_counted_search_is_not_spent_one_evaluation_at_a_time(monkeypatch):
    climbs, anneal = [], Schedules.anneal
    monkeypatch.setattr(Schedules, "anneal", lambda *given, **named: climbs.append(1) or anneal(*given, **named))
    power_cut = tuple(Hold(pump, False) for pump in AT_REST)

    plan = planner().plan(Situation(at(7), past=AT_REST, holds=power_cut), count(4000))

    assert plan.at_risk
    assert len(climbs) < 200
