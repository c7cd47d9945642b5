"""Try a plan on the gate's rules before it is adopted, from the pumps' state as it is now."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from controller.operator.status import GateRule
from controller.safety.gate import against_switch
from controller.safety.history import LinkHistory
from optimizer.system.limits import LinkLimits
from optimizer.system.plan import Limit, Plan
from optimizer.system.rules import Group


def waived(plan: Plan, now: float) -> set[str]:
    """The pumps whose count of starts the plan has given up, from about now, to protect supply."""
    return {v.subject for v in plan.violations if v.limit is Limit.MAX_STARTS and v.at - plan.slot_seconds <= now}


def first_refusal(
    plan: Plan,
    limits: Mapping[str, LinkLimits],
    records: Mapping[str, LinkHistory],
    links: Collection[str],
    now: float,
    *,
    extra_starts: int,
    lateness: float,
) -> tuple[str, GateRule] | None:
    """One of `links` that the gate would keep from a planned switch for longer than `lateness`, and why."""
    first = max(int((now - plan.start) // plan.slot_seconds), 0)
    for link, setpoints in plan.links.items():
        if link not in links or link not in records:
            continue
        record = replace(records[link], starts=list(records[link].starts))
        for slot in range(first, len(setpoints)):
            if (on := setpoints[slot] > 0) != record.on:
                at = max(plan.start + slot * plan.slot_seconds, now)
                if rule := against_switch(
                    record, limits[link], at + lateness, extra_starts * (link in waived(plan, at))
                ):
                    return link, rule
                record.order(on, at)
    return None


def first_crowding(
    plan: Plan, groups: Iterable[Group], records: Mapping[str, LinkHistory], links: Collection[str], now: float
) -> tuple[str, GateRule] | None:
    """One of `links` that the plan starts while more of them are on than their group's `max_running`.

    A start gap is no objection to a plan, since it only puts a start off.
    """
    first = max(int((now - plan.start) // plan.slot_seconds), 0)
    for group in groups:
        members = [pump for pump in group.pumps if pump in links and pump in records and pump in plan.pumps]
        before = [pump for pump in members if records[pump].on]
        for slot in range(first, plan.slots) if group.max_running else ():
            on = [pump for pump in members if plan.pumps[pump][slot] > 0]
            if len(on) > (group.max_running or 0) and (started := [pump for pump in on if pump not in before]):
                return started[-1], GateRule.MAX_RUNNING
            before = on
    return None
