"""Plans that follow one another, and the day that repeats."""

import zlib

import pytest

from optimizer.system.errors import InputError
from optimizer.system.plan import Limit
from optimizer.system.situation import DemandForecast, Hold, LinkPast, Situation
from tests.optimizer.conftest import SEVEN, THREE_STARTS, count, starts

HOUR = 3600
PUMPS = ("pmp1", "pmp2", "pmp6")
AT_REST = dict.fromkeys(PUMPS, LinkPast(False))


def an_hour_after(plan):
    now = plan.start + HOUR
    past = {name: LinkPast(row[3] > 0) for name, row in plan.pumps.items()}
    return Situation(now, {tank: plan.level(tank, now) for tank in plan.tanks}, past)


def test_slots_lie_on_the_clock_and_the_first_is_partly_gone(plan_for):
    plan = plan_for(now=SEVEN + 37 * 60, past=AT_REST)

    assert plan.feasible
    assert (plan.start, plan.begins) == (SEVEN + 30 * 60, SEVEN + 37 * 60)


def test_starts_already_made_count_until_they_are_a_day_old(plan_for):
    spent = LinkPast(False, SEVEN - HOUR, (SEVEN - 12 * HOUR, SEVEN - 6 * HOUR, SEVEN - 2 * HOUR))

    plan = plan_for(past=AT_REST | {"pmp1": spent})

    assert plan.feasible
    assert not any(plan.pumps["pmp1"][:48])
    assert any(plan.pumps["pmp1"][48:])


def test_a_run_and_a_rest_under_way_are_finished(plan_for):
    past = AT_REST | {"pmp1": LinkPast(False, SEVEN - 600), "pmp6": LinkPast(True, SEVEN - 600, (SEVEN - 600,))}

    plan = plan_for('[pump_defaults]\nmin_run = "2h"\nmin_rest = "2h"', past=past, levels={"t5": 3, "t6": 7})

    assert not any(plan.pumps["pmp1"][:8])
    assert all(plan.pumps["pmp6"][:8])


def test_holds_are_kept_for_as_long_as_they_last(plan_for):
    holds = (Hold("pmp1", False, end=SEVEN + 18 * HOUR), Hold("pmp6", True, SEVEN + 2 * HOUR, SEVEN + 3 * HOUR))

    plan = plan_for(past=AT_REST, holds=holds)

    assert not any(plan.pumps["pmp1"][:72])
    assert any(plan.pumps["pmp1"][72:])
    assert all(plan.pumps["pmp6"][8:12])


def test_a_tank_below_its_floor_gets_the_quickest_recovery(plan_for):
    plan = plan_for(THREE_STARTS + "[tanks.t5]\nmin = 2", past=AT_REST, levels={"t5": 1.5})

    assert [violation.limit for violation in plan.violations] == [Limit.TANK_MIN]
    recovered = next(slot for slot, level in enumerate(plan.tanks["t5"]) if level >= 2)
    assert all(plan.pumps["pmp1"][: recovered - 1] + plan.pumps["pmp2"][: recovered - 1])
    assert min(plan.tanks["t5"][recovered:]) > 1.995


def test_a_margin_holds_the_plan_back_from_the_band(plan_for):
    plan = plan_for(past=AT_REST, margins={"t5": 1.0})

    assert plan.feasible
    assert 0.5 < min(plan.tanks["t5"][12:]) < max(plan.tanks["t5"][12:]) < 4.5


def test_some_of_a_margin_holds_from_the_first_slot(plan_for):
    plan = plan_for(THREE_STARTS + "[tariff]\nprice = -0.1", past=AT_REST, margins={"t5": 0.5})

    assert max(plan.tanks["t5"][:8]) < 4.85


def test_a_higher_forecast_takes_more_energy(plan_for):
    more = DemandForecast({"town": ("n5", "n6")}, SEVEN, HOUR, {"town": (1.1,)})

    plan = plan_for(demand=more)

    assert plan.feasible
    assert 1.08 < plan.energy_kwh / plan_for().energy_kwh < 1.2
    assert plan.search.level_error_m < 0.05


def test_a_daily_refill_is_to_the_site_s_levels_and_not_to_those_of_the_moment(plan_for):
    plan = plan_for(past=AT_REST, levels={"t5": 2.5, "t6": 6.0})

    assert plan.feasible
    assert plan.tanks["t5"][-1] > 4
    assert plan.tanks["t6"][-1] > 8


def test_refilling_is_not_put_off_to_the_end_of_the_horizon(plan_for):
    plan = plan_for(now=SEVEN + 10 * HOUR, past=AT_REST, levels={"t5": 3.0, "t6": 6.0})

    assert plan.level("t5", SEVEN + 24 * HOUR) > 4.4
    assert plan.level("t6", SEVEN + 24 * HOUR) > 9.35


def test_a_warm_start_survives_a_restart_and_makes_a_short_search_a_good_one(planner_for):
    before = planner_for()
    first = before.plan(Situation(SEVEN, past=AT_REST), count(100_000))
    after = planner_for()
    after.import_elite(before.export_elite())

    quick, thorough = after.plan(an_hour_after(first), count(4000)), before.plan(an_hour_after(first), count(60_000))

    assert quick.search.warm
    assert quick.feasible
    assert quick.cost < 1.02 * thorough.cost


@pytest.mark.parametrize(("stored", "words"), [(b"rubbish", "damaged"), (zlib.compress(b'{"format": 99}'), "upgrade")])
def test_a_warm_start_that_cannot_be_read_is_refused(planner_for, stored, words):
    with pytest.raises(InputError, match=words):
        planner_for().import_elite(stored)


def test_changed_limits_are_kept_at_once(planner_for, make_site):
    planner = planner_for()
    first = planner.plan(Situation(SEVEN, past=AT_REST), count(20_000))
    planner.update(make_site(THREE_STARTS + "[tanks.t5]\nmin = 3").system)

    plan = planner.plan(an_hour_after(first), count(20_000))

    assert plan.feasible
    assert min(first.tanks["t5"]) < 2.9 < min(plan.tanks["t5"])


def test_the_cycle_repeats_and_finds_better_start_levels(planner_for):
    planner, low = planner_for(), Situation(SEVEN, {"t5": 3.0, "t6": 6.0})
    fixed = planner.plan(low, count(30_000))

    cycle = planner.plan_cycle(low, count(60_000), start_from=fixed)

    assert cycle.feasible
    assert cycle.cost < 0.985 * fixed.cost
    assert all(-0.005 < levels[-1] - levels[0] < 0.1 for levels in cycle.tanks.values())


def with_no_starts_left(plan_for, floor, **situation):
    """Every pump rests, and may not start again within the day."""
    limits = f"[pump_defaults]\nmax_starts = 0\n[tank_defaults]\nend = 'free'\n[tanks.t5]\nmin = {floor}\n"
    return plan_for(limits, evaluations=10_000, past=AT_REST, **situation)


@pytest.mark.parametrize("ceiling", [0, 1])
def test_supply_claims_extra_starts_only_up_to_their_ceiling(plan_for, ceiling):
    plan = with_no_starts_left(plan_for, 1, extra_starts=ceiling)

    made = [starts((0, *row, 0)) for row in plan.pumps.values()]
    assert max(made) == ceiling


def test_no_extra_start_is_spent_on_centimetres_predicted_for_tomorrow(plan_for):
    quiet = DemandForecast({"all": ("n5", "n6")}, SEVEN, HOUR, {"all": (0.3,)})
    lowest = min(with_no_starts_left(plan_for, 0.1, demand=quiet, extra_starts=0).tanks["t5"])

    near_miss = with_no_starts_left(plan_for, lowest + 0.05, demand=quiet)
    real_need = with_no_starts_left(plan_for, lowest + 0.9, demand=quiet)

    either = {Limit.TANK_MIN, Limit.MAX_STARTS}
    assert {violation.limit for violation in near_miss.violations} & either == {Limit.TANK_MIN}
    assert {violation.limit for violation in real_need.violations} & either == {Limit.MAX_STARTS}


@pytest.mark.parametrize("seed", range(2))
def test_an_extra_start_is_not_moved_forward_past_the_ceiling(planner_for, seed):
    """Each pump is at its ceiling until its oldest start is a day old, six hours on, and the tanks cannot wait."""
    spent = LinkPast(False, SEVEN - HOUR, (SEVEN - 18 * HOUR, SEVEN - 2 * HOUR))
    situation = Situation(SEVEN, {"t5": 2, "t6": 4}, dict.fromkeys(PUMPS, spent), extra_starts=1)

    plan = planner_for("[pump_defaults]\nmax_starts = 1\n").plan(situation, count(40_000), seed)

    assert not any(any(row[:24]) for row in plan.pumps.values())
    assert any(any(row) for row in plan.pumps.values())
