"""A cheap schedule to start from, by successive linear programmes."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from optimizer import tuning
from optimizer.search.linearisation import block_edges
from optimizer.search.regimes import level_controlled, with_one_switch
from optimizer.search.relaxation import programme_work, relax
from optimizer.search.repair import Repair
from optimizer.search.rounding import rounded
from optimizer.search.schedules import Schedules
from optimizer.search.state import Search
from optimizer.system.arrays import Ints, Singles

Seconds = Callable[[], float]  # the most that a programme may take


def wants_programmes(search: Search, evolved: bool) -> bool:
    """They pay most where many zones' gains must add up. An `evolved` warm start needs none unless it is far off."""
    lead, programme = search.standings.lead, programme_work(search.surrogate.whole, len(search.problem.periods))
    work = sum(len(regions) * programme + 1.5 * lead.run.work for regions in tuning.TRUST_REGIONS)
    far_off = lead.breaches @ search.zoning.prices.penalties > tuning.FAR_OFF * abs(lead.objective)
    wanted = search.means.parts.relaxation and search.problem.layout.tanks and (far_off or not evolved)
    return bool(wanted and work < tuning.RELAXATION_SHARE[len(search.zoning.zones) > 1] * search.whole_work)


def seed_by_programmes(search: Search) -> list[Singles]:
    """Descend by programmes while the first schedule is secured, fit the tables there, and descend again."""
    standings, budget, regimes = search.standings, search.means.budget, list[Ints]()

    def seconds() -> float:
        return ((budget.seconds or math.inf) - budget.elapsed) / 4

    def job(stages: Sequence[Sequence[float]], repair: Repair) -> None:
        if not regimes:
            regimes.append(_choose_regime(repair, standings.lead.schedule, seconds))
        _descend(repair, standings.lead.schedule, regimes[0], stages, seconds)

    secure = partial(Repair.secure, schedule=standings.lead.schedule)
    descents = search.run([partial(job, tuning.TRUST_REGIONS[:2]), secure])[:1]
    if descents[0]:
        standings.lead = descents[0][-1]
        search.follow_lead()
        search.refit()
        if budget.used < tuning.LAST_DESCENT:
            descents += search.run([partial(job, tuning.TRUST_REGIONS[first:]) for first in (2, 3)])
    return [checks[-1].schedule for checks in reversed(descents) if checks]


def _choose_regime(repair: Repair, schedule: Singles, seconds: Seconds) -> Ints:
    """[step, automatic axis]: when the links on level controls should switch.

    A link that seldom switches is tried with one switch at several times, in a programme for the zone around its tank.
    """
    zoning, surrogate = repair.zoning, repair.surrogate
    around, whole = zoning.measure(surrogate, schedule), surrogate.predictor.tables
    states, stations = around.played.states[1:].copy(), surrogate.fitted.axes.stations
    for link in level_controlled(whole):
        tank = whole.controls["tank"][whole.controls["automatic"] == link][0]
        zone = int(zoning.leverage[:, tank].argmax())
        schedules, excerpt = zoning.schedules(zone, surrogate, around), surrogate.fitted.excerpt(zoning.zones[zone])
        governed = [axis for axis, moved in zip(excerpt.automatic, excerpt.governed, strict=True) if moved]
        if stations + link in governed and np.count_nonzero(np.diff(states[:, link])) <= tuning.FEW_SWITCHES:
            own = excerpt.automatic.index(stations + link)
            states[:, link] = _best_regime(repair, schedules, zoning.genome(zone, schedule), own, seconds)
    return states


def _best_regime(repair: Repair, schedules: Schedules, genome: Singles, link: int, seconds: Seconds) -> Ints:
    """[step]: one link's states. The times are first tried coarsely, and then on either side of the best."""
    tables, present = schedules.predictor.tables, schedules.predictor.play(genome).states[1:]
    times = tables.slot_step[block_edges(schedules)][1:].tolist()

    def score(states: Ints) -> float:
        repair.work += programme_work(schedules.zone, len(times))
        relaxed = None if repair.late() else relax(schedules.held_to(states), genome, 1.0, seconds())
        return relaxed.score if relaxed else np.inf

    stride = max(len(times) // tuning.REGIMES_TRIED, 1)
    scores = {k: score(with_one_switch(tables, present, link, times[k])) for k in range(len(times) - 1, 0, -stride)}
    best = min(scores, key=scores.__getitem__, default=0)
    for k in {best - 1, best + 1}.intersection(range(len(times))) - scores.keys():
        scores[k] = score(with_one_switch(tables, present, link, times[k]))
    best = min(scores, key=scores.__getitem__, default=0)
    better = scores and scores[best] < score(present)
    return (with_one_switch(tables, present, link, times[best]) if better else present)[:, link]


def _descend(
    repair: Repair, schedule: Singles, regime: Ints, stages: Sequence[Sequence[float]], seconds: Seconds
) -> None:
    """Solve and round a programme for each trust region, each around the last one's schedule.

    After each stage of them a climb tidies what rounding has left, and EPANET corrects the model.
    """
    zoning = repair.zoning
    for regions in stages:
        whole = zoning.whole(repair.surrogate).held_to(regime)
        for region in regions:
            if repair.late() or not (relaxed := relax(whole, schedule, region, seconds())):
                return
            schedule = rounded(whole, relaxed, schedule)
            repair.work += programme_work(whole.zone, len(repair.surrogate.fitted.fits))
        with repair.holding(regime):
            schedule = repair.climb(schedule, 0.0, 1.0 if regions is stages[-1] else tuning.MENDING_EFFORT)
            measured = zoning.measure(repair.surrogate, schedule)
        repair.check_and_correct(measured)
