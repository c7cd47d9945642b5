"""One search from start to finish.

While supply is at risk, the obvious plan is tried before all else.

A warm start is first repaired, since the plant may be waiting. Linear programmes find a cheap seed. Then, round after
round: the zones' populations breed on the meta-model, and their champion is repaired until EPANET accepts it; partition
crossover joins what EPANET has run; a hill climber improves on the result; and the tables are fitted again where they
were furthest out.
"""

from collections.abc import Callable, Collection, Sequence
from functools import partial

import numpy as np

from optimizer import tuning
from optimizer.problem.switch_rules import ceiling_rules, enforce
from optimizer.search.checking import CheckedSchedule
from optimizer.search.coevolution import Coevolution
from optimizer.search.filling import fill
from optimizer.search.recombination import recombine
from optimizer.search.repair import Repair
from optimizer.search.seeding import seed_by_programmes, wants_programmes
from optimizer.search.sharing import share_out
from optimizer.search.state import Job, Search
from optimizer.system.arrays import Singles
from optimizer.system.plan import Limit


def evolve(
    search: Search, seeds: Sequence[Singles], warm: bool, give_up: Callable[[CheckedSchedule], bool]
) -> tuple[CheckedSchedule, list[Singles]]:
    """Returns the best schedule, and some others that are worth handing to the next plan.

    After each round in which starts could be added, the best schedule may show that it is time to `give_up`.
    """
    means, standings, budget = search.means, search.standings, search.means.budget
    if search.problem.at_risk:
        _fill(search, standings.best, search.problem.at_risk)
    if warm:
        search.run(_climbs(search, tries=1, attempts=range(1)))
        means.on_best(standings.best)
    if wants_programmes(search, evolved=len(seeds) > 1):
        seeds = [*seed_by_programmes(search), *seeds]
    populations = Coevolution(search, seeds)
    rounds, closing_in = 0, bool(standings.unmixed) and not standings.best.sound
    while not means.checker.late():
        rounds += 1
        if not closing_in and not means.checker.late(1 - tuning.LAST_ROUND, tuning.CHECKS_TO_LAND):
            _breed(search, populations, rounds)
            if rounds == 1:  # the first tables were fitted around a schedule that may be far from any good one
                search.refit()
        before = standings.best
        _cross(search)
        may_add_starts = warm or budget.used > tuning.FIRST_EXTRA_START
        _climb(search, may_add_starts)
        if may_add_starts and give_up(standings.best):
            break
        closing_in = standings.closing_in(before, late=budget.used > tuning.LAST_LEAD)
        search.refit()
    best = share_out(means.checker, search.problem, search.zoning.prices, standings.best)
    return best, populations.elite(best.schedule)


def resume(search: Search, last: Singles) -> None:
    """A warm start loses its extra starts. If a reserve needed them, the last plan is tried with them too."""
    if search.standings.best.shortfalls.reserves:
        search.run([partial(Repair.mend_within_limits, schedule=enforce(ceiling_rules(search.problem), last.copy()))])


def _fill(search: Search, best: CheckedSchedule, tanks: Collection[str]) -> None:
    """The obvious plan is tried however few evaluations are left, and refined for up to half of a time limit."""
    checker, budget = search.means.checker, search.means.budget

    def hurry() -> bool:
        return checker.out_of_time() or budget.share(budget.elapsed) > tuning.LAST_FILLING

    if tanks:
        search.run([partial(fill, best, tanks, hurry)])


def _breed(search: Search, populations: Coevolution, rounds: int) -> None:
    """Breed, and repair the schedules that promise to beat the best."""
    standings, check_work, child_work = search.standings, search.standings.lead.run.work, search.zoning.child_work
    checks = search.width * min(tuning.BREEDING_PER_CHECK[0] * rounds, tuning.BREEDING_PER_CHECK[1])
    search.run(
        [partial(Repair.repair, schedule=found) for found in populations.breed(checks * check_work + child_work)]
    )
    in_doubt = search.surrogate.fitted.factors[0].grid or not standings.best.sound
    if in_doubt and check_work < tuning.CHEAP_CHECK * child_work:
        # The best plan grazes its limits, so loose tables may wrongly hold that it breaks one.
        near = populations.near_misses(standings.lead.schedule, standings.best.bar)
        search.run([partial(Repair.check_as_they_are, schedules=near[k :: search.width]) for k in range(search.width)])


def _cross(search: Search) -> None:
    standings, zoning = search.standings, search.zoning
    others, standings.unmixed = standings.unmixed, []
    if search.means.parts.partition_crossover and len(zoning.zones) > 1:
        child = recombine(search.problem, zoning.reached, standings.penalties, standings.best, others)
        search.run([partial(Repair.check_as_they_are, schedules=[child])])


def _climb(search: Search, may_add_starts: bool) -> None:
    """Climb from the lead, where the corrected model is nearly exact. Starts give way only to supply."""
    standings, before = search.standings, search.standings.best
    work = min(tuning.CLIMBING_PER_CHECK * before.run.work, tuning.LONGEST_CLIMB * search.whole_work / search.width)
    tries = np.clip(work / search.zoning.child_work, *tuning.CLIMBS)
    add_starts = may_add_starts and before.needs_starts
    jobs = _climbs(search, int(tries), add_starts=add_starts)
    if not standings.lead.sound and not before.needs_starts:
        nothing_in_hand = not before.sound and not before.shortfalls.supply
        climbing = 0 if nothing_in_hand and search.means.budget.used > tuning.LAST_LEAD else search.width - 1
        jobs[climbing:] = [partial(Repair.secure, schedule=standings.lead.schedule)] * (search.width - climbing)
    if before.shortfalls.starts and not add_starts and not search.problem.at_risk:
        jobs[0] = partial(Repair.climb_within_limits, schedule=before.schedule)
    search.run(jobs)
    after = standings.best.shortfalls
    if add_starts and (after.reserves or after.starts > before.shortfalls.starts):
        low = [one.subject for one in before.violations if one.limit in (Limit.TANK_MIN, Limit.RESERVE)]
        _fill(search, before, low)  # level control over the whole band may do it, and with fewer starts
    standings.end_round(improved=standings.best is not before)
    search.follow_lead()
    search.means.on_best(standings.best)


def _climbs(
    search: Search, tries: int, attempts: range = range(tuning.ATTEMPTS), add_starts: bool = False
) -> list[Job]:
    """For each thread, the best of some climbs and its repair, from the least stiff to the stiffest.

    Only the first may add starts.
    """
    schedule, climbs = search.standings.lead.schedule, search.means.parts.hill_climber
    short_of_supply = search.standings.best.shortfalls.supply > 0

    def job(stiffness: float, may_add_starts: bool, repair: Repair) -> None:
        repair.may_add_starts = may_add_starts
        if may_add_starts:
            repair.surrogate = repair.surrogate.for_supply(with_reserves=not short_of_supply)
        if climbs or may_add_starts:
            repair.repair(repair.best_climb(schedule, stiffness, 1 if may_add_starts else tries), attempts)
        else:
            repair.repair(schedule, attempts)

    stiffnesses = search.standings.stiffness * np.geomspace(*tuning.STIFFNESS_SPREAD, search.width)
    return [partial(job, stiffness, add_starts and k == 0) for k, stiffness in enumerate(stiffnesses.tolist())]
