"""Bring a promising schedule within its limits as EPANET sees them: mend it, check it, correct the model, and again."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from optimizer.search.checking import CheckedSchedule
from optimizer.search.genetic import Member, Random
from optimizer.search.schedules import Schedules
from optimizer.search.scorers import Scorer
from optimizer.system.arrays import Floats, Singles

ATTEMPTS = 6  # each ends in a check
_MENDS = 4  # in each attempt, at ever higher penalties
_MENDING_HEAT = 0.02
_EFFORT_FOR_STARTS = 5
_AS_FORETOLD_M = 0.02  # with no more error than this, a correction would not help to mend a schedule


@dataclass(frozen=True)
class RepairJob:
    scorer: Scorer
    schedule: Singles
    stiffness: float | None = None  # if set, first look for a better schedule nearby: the stiffer, the nearer
    may_add_starts: bool = False
    attempts: int = ATTEMPTS


@dataclass
class Repair:
    checked: list[CheckedSchedule] = field(default_factory=list)
    evaluations: int = 0
    surprises: int = 0  # schedules that kept every limit on the model, and not in EPANET


def repair(
    job: RepairJob,
    schedules: Schedules,
    penalties: Floats,
    effort: int,
    random: Random,
    check: Callable[[Member, Scorer], CheckedSchedule | None],
    late: Callable[[], bool],
) -> Repair:
    """`check` may decline a schedule, which ends the attempts."""
    outcome, scorer, ceilings = Repair(), job.scorer, schedules.penalty_ceilings

    def anneal(schedule: Singles, evaluations: int, heat: float, stiffness: float) -> Member:
        found = schedules.anneal(scorer, schedule, penalties, random, evaluations, heat, stiffness, job.may_add_starts)
        outcome.evaluations += found.evaluations
        return found

    member = schedules.measure(job.schedule, scorer)
    if job.stiffness is not None:
        penalties = np.minimum(penalties * 2, ceilings)
        if job.may_add_starts:  # that takes a new shape of day, at penalties that outweigh a start
            penalties, effort = ceilings, effort * _EFFORT_FOR_STARTS
        member = anneal(member.genome, effort, 0.01 * 10 ** random.random(), job.stiffness)
    for attempt in range(job.attempts):
        for _ in range(_MENDS):
            if member.feasible or late():
                break
            penalties = np.minimum(penalties * np.where(member.breaches > 0, 8, 2), ceilings)
            # The correction holds only near the schedule that it was learnt on, so each attempt moves less.
            member = anneal(member.genome, effort // 3 + 1, _MENDING_HEAT, 0.1 * 2**attempt if attempt else 0.02)
        if any(np.array_equal(member.genome, earlier.schedule) for earlier in outcome.checked):
            break
        if (checked := check(member, scorer)) is None:
            break
        outcome.checked.append(checked)
        if checked.sound or (not member.feasible and (attempt or checked.level_error_m < _AS_FORETOLD_M)):
            break
        outcome.surprises += member.feasible
        scorer = scorer.corrected(member.genome, checked.run)
        member = schedules.measure(member.genome, scorer)
    return outcome
