"""Put a problem's limits on switching into the kernels' form, and report those that a plan breaks."""

import math
import weakref

import numpy as np

from optimizer.problem.definition import Problem
from optimizer.problem.switching import FREE, NO_LIMIT, SwitchRules, count_breaches, follow_holds_only, legalise
from optimizer.system.arrays import Floats, Ints, Singles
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


def ceiling_rules(problem: Problem) -> SwitchRules:
    """The rules with the extra starts that are allowed for the sake of supply, which no schedule may go beyond."""
    if (extra := problem.situation.extra_starts) is not None:
        return switch_rules(problem, extra)
    rules = switch_rules(problem)
    return rules._replace(max_starts=np.full_like(rules.max_starts, NO_LIMIT))


def rules_for(rules: SwitchRules, links: Ints, schedule: Singles) -> SwitchRules:
    """The rules for some links alone, while all others do as in `schedule`."""
    own = ("max_starts", "shortest", "held", "was_on", "since", "past_starts", "unavoidable")
    others = rules.members.copy()
    others[:, links] = 0
    room = np.maximum(rules.most_running - others @ schedule[: others.shape[1]].astype(np.int64), 0)
    groups = rules.members[:, links].any(axis=1)
    return rules._replace(
        **{name: getattr(rules, name)[links] for name in own},
        members=np.ascontiguousarray(rules.members[groups][:, links]),
        most_running=room[groups],
    )


def enforce(rules: SwitchRules, schedule: Singles) -> Singles:
    """Make a schedule keep the rules, in place. Only holds and minimum runs may leave a group with too many running."""
    legalise(rules, schedule, starts_buffer(rules))
    for members, most in zip(rules.members, rules.most_running, strict=True):
        links = np.flatnonzero(members)
        for slot in np.flatnonzero(schedule[links].sum(axis=0) > most).tolist():
            # The pump that has just started gives way to the one that was running.
            before = schedule[links, slot - 1] if slot else rules.was_on[links]
            for link in links[np.argsort(before, kind="stable")].tolist():
                if schedule[link, slot] and schedule[links, slot].sum() > most[slot]:
                    _stop(rules, link, schedule[link], slot)
    return schedule


def _stop(rules: SwitchRules, link: int, row: Singles, slot: int) -> None:
    """Cut short the run that holds this slot, or else drop all of it, unless that too would break a rule."""
    runs, starts = np.cumsum(np.diff(row, prepend=row[0]) != 0), starts_buffer(rules)
    run = runs == runs[slot]
    if rules.repeats and row[0] and row[-1] and (run[0] or run[-1]):
        run = (runs == 0) | (runs == runs[-1])
    short, extra, _ = count_breaches(rules, link, row, starts)
    for dropped in ((runs == runs[slot]) & (np.arange(len(row)) >= slot), run):
        trial = np.where(dropped & (rules.held[link] == FREE), np.float32(0), row)
        breaches = count_breaches(rules, link, trial, starts)
        if not trial[slot] and breaches[0] <= short and breaches[1] <= extra:
            row[:] = trial
            return


def starts_in(rules: SwitchRules, schedule: Singles | Floats) -> Ints:
    """[link]: the starts that a schedule makes."""
    on = schedule[: len(rules.was_on)] > 0
    before = np.column_stack([on[:, -1] if rules.repeats else rules.was_on > 0, on[:, :-1]])
    return np.asarray((on & ~before).sum(axis=1))


def starts_buffer(rules: SwitchRules) -> Floats:
    """An array in which the kernels can list one link's starts, past and planned."""
    return np.zeros(len(rules.edges) + rules.past_starts.shape[1])


def legalised(problem: Problem, schedule: Singles) -> Singles:
    """A copy of the schedule that keeps the holds and the switch limits, with start levels if they are searched."""
    layout = problem.layout
    starts = layout.to_cylinder(problem.levels)[: len(layout.tanks) * problem.searched_starts.any()]
    legal = np.zeros((layout.rows + len(starts), problem.slots), np.float32)
    legal[layout.rows :, 0] = starts
    legal[: len(schedule)] = schedule
    return enforce(switch_rules(problem), legal)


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
    groups = [group for group in problem.groups if group.max_running < len(group.rows)]
    members = np.zeros((len(groups), len(links)), np.int64)
    for index, group in enumerate(groups):
        members[index, group.rows] = 1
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
        members=members,
        most_running=np.outer([group.max_running for group in groups], np.ones(problem.slots)).astype(np.int64),
    )
    row = np.zeros(problem.slots, np.float32)
    for link in range(len(links)):
        follow_holds_only(rules, link, row)
        rules.unavoidable[link] = count_breaches(rules, link, row, starts_buffer(rules))[1]
    return rules
