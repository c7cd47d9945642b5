"""Gather the controller's parts into one `Status`."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from controller.alarms import floor_now
from controller.status import AlarmCode, GuardStatus, LinkStatus, Rule, Status, Switch, TankStatus
from controller.supervisor import describe
from optimizer.plan import Plan

if TYPE_CHECKING:
    from controller.controller import Controller


def snapshot(controller: "Controller") -> Status:
    now, plan = controller.clock.now(), controller.replanner.plan
    journal, account, guard = controller.journal, controller.account, controller.supply.guard
    current = plan if plan and plan.start <= now < plan.end else None
    margins = controller.margins()
    return Status(
        at=now,
        mode=controller.orders.mode,
        state=controller.state,
        reason=controller.reason,
        summary=describe(controller.state, controller.reason),
        state_since=controller.state_since,
        ready=controller.checks.trusted and current is not None,
        link_up=controller.link_up,
        last_good_reading=controller.last_good_reading,
        alarms=tuple(journal.alarms.standing),
        alarms_announced=journal.alarms.announced,
        shelves=tuple(journal.alarms.shelves),
        guard=GuardStatus(tuple(guard.tripped), guard.latched, guard.trips),
        tanks={name: _tank(controller, name, current, margin, now) for name, margin in margins.items()},
        links={name: _link(controller, name, current, now) for name in controller.system.scheduled},
        outages=tuple(controller.orders.outages),
        plan=plan,
        search=controller.replanner.status(),
        zones=controller.observer.forecaster.status(now),
        polls=controller.polls,
        link_failures=controller.link_failures,
        writes=controller.drive.writes,
        write_failures=controller.drive.failures,
        refusals={rule: controller.execution.refusals[rule] for rule in Rule},
        power_kw=account.power_kw,
        price=account.price,
        peak_kw=account.peak_kw,
        totals=account.totals,
        decisions=tuple(journal.decisions),
        history=tuple(journal.samples),
    )


def _tank(controller: "Controller", name: str, plan: Plan | None, margin: float, now: float) -> TankStatus:
    system, level = controller.system, controller.checks.tanks[name].level
    doubted = name in controller.journal.alarms.active(AlarmCode.BAD_READING)
    return TankStatus(
        level=level,
        trusted=level is not None and controller.checks.live and not doubted,
        needs_reset=bool(controller.checks.tanks[name].surplus),
        min=floor_now(system, name, now),
        max=system.tanks[name].max,
        bottom=system.network.tanks[name].bottom,
        top=system.network.tanks[name].top,
        planned=plan.level(name, now) if plan else None,
        margin=margin,
    )


def _link(controller: "Controller", name: str, plan: Plan | None, now: float) -> LinkStatus:
    is_pump = name in controller.system.pumps
    record, health = controller.history.records.get(name), controller.equipment.health[name]
    known = record is not None and controller.checks.live and name in controller.equipment.trusted
    hold, planned, switch = controller.orders.held.get(name), None, None
    if plan:
        slot = int((now - plan.start) // plan.slot_seconds)
        ahead = (plan.pumps if is_pump else plan.valves)[name][slot:]
        planned, switch = ahead[0], _next_switch(ahead, plan.start + slot * plan.slot_seconds, plan.slot_seconds)
    return LinkStatus(
        kind="pump" if is_pump else "valve",
        planned=planned,
        commanded=controller.drive.commanded.get(name),
        running=record.running if record and known else None,
        available=health.available,
        following=not (health.fault or health.locked_out),
        locked_out=health.locked_out,
        failed_starts=health.failed_starts,
        start_delay=health.start_delay,
        since=record.since if record and math.isfinite(record.since) else None,
        starts=record.starts_used(now) if record else 0,
        assumed_starts=len(record.unseen) if record else 0,
        max_starts=(controller.system.pumps if is_pump else controller.system.valves)[name].max_starts,
        run_seconds=record.run_seconds if record else 0.0,
        held=hold.on if hold else None,
        held_until=hold.end if hold and math.isfinite(hold.end) else None,
        next_switch=switch,
    )


def _next_switch(setpoints: Sequence[float], begin: float, slot_seconds: int) -> Switch | None:
    for slot, value in enumerate(setpoints):
        if bool(value) != bool(setpoints[0]):
            return Switch(begin + slot * slot_seconds, value)
    return None
