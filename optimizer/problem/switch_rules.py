"""Put a problem's limits on switching into the kernels' form, and report those that a plan breaks."""

import math
import weakref

import numpy as np

from optimizer.problem.definition import Problem
from optimizer.problem.switching import FREE, NO_LIMIT, SwitchRules, count_breaches, follow_holds_only, legalise
from optimizer.system.arrays import Floats, Singles
from optimizer.system.clock import DAY
from optimizer.system.plan import Limit, Violation
from optimizer.system.situation import LinkPast

_RULES: weakref.WeakKeyDictionary[Problem, dict[int, SwitchRules]] = weakref.WeakKeyDictionary()


def switch_rules(problem: Problem, extra_starts: int = 0) -> SwitchRules:
    """The rules of a problem, which are built once and kept for as long as the problem is."""
    built = _RULES.setdefault(problem, {})
    if extra_starts not in built:
        built[extra_starts] = _build(problem, extra_starts)
    return built[extra_starts]


def keep_start_ceiling(problem: Problem, schedule: Singles) -> Singles:
    """Remove, in place, the starts beyond `max_starts` and the extra ones that are allowed for the sake of supply.

    Every change to a schedule needs this, since merely moving an extra start earlier can take it over the ceiling.
    """
    if (extra := problem.situation.extra_starts) is not None:
        rules = switch_rules(problem, extra)
        legalise(rules, schedule, starts_buffer(rules))
    return schedule


def starts_buffer(rules: SwitchRules) -> Floats:
    """An array in which the kernels can list one link's starts, past and planned."""
    return np.zeros(len(rules.edges) + rules.past_starts.shape[1])


def legalised(problem: Problem, schedule: Singles) -> Singles:
    """A copy of the schedule that keeps the holds and the switch limits, with start levels if they are searched."""
    layout, rules = problem.layout, switch_rules(problem)
    starts = layout.to_cylinder(problem.levels)[: len(layout.tanks) * problem.searched_starts.any()]
    legal = np.zeros((layout.rows + len(starts), problem.slots), np.float32)
    legal[layout.rows :, 0] = starts
    legal[: len(schedule)] = schedule
    legalise(rules, legal, starts_buffer(rules))
    return legal


def switch_violations(problem: Problem, setpoints: Floats) -> list[Violation]:
    rules, found = switch_rules(problem), []
    starts = starts_buffer(rules)
    for link, name in enumerate(problem.layout.links):
        row, limits = (setpoints[link] > 0).astype(np.float32), problem.system.scheduled[name]
        short, extra, _ = count_breaches(rules, link, row, starts)
        what = f"{'Pump' if name in problem.system.pumps else 'Valve'} {name}"
        if extra:
            # Report the first start at which the row, cut off there, breaks the limit.
            slots = np.flatnonzero(np.diff(row, prepend=row[-1] if rules.repeats else rules.was_on[link]) > 0)
            so_far = (np.where(np.arange(len(row)) <= slot, row, 0).astype(np.float32) for slot in slots)
            first = next(
                (s for s, part in zip(slots, so_far, strict=True) if count_breaches(rules, link, part, starts)[1]), 0
            )
            at = problem.start + float(rules.edges[first])
            words = f"{what} starts {extra} more than its limit of {limits.max_starts} in 24 h"
            message = f"{words}, from {problem.system.clock.hour_and_minute(at)}."
            found.append(Violation(Limit.MAX_STARTS, name, at, float(extra), message))
        for state, limit in enumerate((Limit.MIN_REST, Limit.MIN_RUN) if short else ()):
            only = rules._replace(shortest=rules.shortest * (np.arange(2) == state))
            if spells := count_breaches(only, link, row, starts)[0]:
                message = f"{what} has {spells} {('rests', 'runs')[state]} shorter than its {limit.value}."
                found.append(Violation(limit, name, float(problem.now), float(spells), message))
    return found


def _build(problem: Problem, extra_starts: int) -> SwitchRules:
    system, links = problem.system, problem.layout.links
    limits = [system.scheduled[name] for name in links]
    pasts = [(problem.situation.past or {}).get(name, LinkPast(False)) for name in links]
    edges = np.maximum(system.slot * np.arange(problem.slots + 1.0), problem.now - problem.start)
    held = np.full((len(links), problem.slots), FREE)
    held[[not link.may_stop for link in limits]] = 1
    for hold in sorted(problem.situation.holds, key=lambda hold: not hold.on):  # where holds conflict, off wins
        if hold.link in links:
            touched = (edges[1:] > hold.begin - problem.start) & (edges[:-1] < hold.end - problem.start)
            held[links.index(hold.link), touched] = hold.on
    recent = [[start - problem.start for start in past.starts if start > problem.now - DAY] for past in pasts]
    most = max(map(len, recent), default=0)
    allowed = [NO_LIMIT if link.max_starts is None else link.max_starts + extra_starts for link in limits]
    rules = SwitchRules(
        repeats=not problem.rolling,
        edges=edges,
        max_starts=np.array(allowed, np.int64),
        shortest=np.array([(link.min_rest, link.min_run) for link in limits], float).reshape(-1, 2),
        held=held,
        was_on=np.array([past.running for past in pasts], np.int64),
        since=np.array([min(past.since, problem.now) - problem.start for past in pasts], float),
        past_starts=np.array([[-math.inf] * (most - len(own)) + own for own in recent], float).reshape(
            len(links), most
        ),
        unavoidable=np.zeros(len(links), np.int64),
    )
    row = np.zeros(problem.slots, np.float32)
    for link in range(len(links)):
        follow_holds_only(rules, link, row)
        rules.unavoidable[link] = count_breaches(rules, link, row, starts_buffer(rules))[1]
    return rules
