"""Try a plan on the gate's rules before it is adopted, from the pumps' state as it is now."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from controller.operator.status import GateRule
from controller.safety.gate import against_switch
from controller.safety.history import LinkHistory
from optimizer.system.limits import LinkLimits
from optimizer.system.plan import Limit, Plan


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
    for link, setpoints in {**plan.pumps, **plan.valves}.items():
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
