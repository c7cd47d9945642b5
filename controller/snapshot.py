"""Gather the controller's parts into one `Status` for operators, and one `Observation` for the accounts."""

import math
from collections.abc import Collection, Iterator

from controller.configuration import Configuration, Mode
from controller.operator.journal import Journal
from controller.operator.orders import Orders
from controller.operator.purposes import purpose
from controller.operator.status import (
    AlarmCode,
    CapPreview,
    GateRule,
    GroupStatus,
    GuardStatus,
    LinkStatus,
    PlannedSwitch,
    Status,
    TankStatus,
)
from controller.planning.replanning import Replanner
from controller.planning.situation import margins
from controller.safety.control import Safety
from controller.saving.account import Observation
from controller.saving.bills import water_cost_per_hour
from controller.saving.ledger import Ledger
from controller.sensing.readings import ReadingChecks
from controller.sensing.sensors import Sensors
from optimizer.epanet.condition import PumpCondition
from optimizer.system.plan import Plan
from optimizer.system.pricing.pricing import GENERAL
from optimizer.system.rules import ALL_PUMPS, cap_kw
from optimizer.system.water_system import System


def snapshot(
    config: Configuration,
    sensors: Sensors,
    safety: Safety,
    replanner: Replanner,
    orders: Orders,
    journal: Journal,
    ledger: Ledger,
    cap_preview: CapPreview | None,
    polls: int,
    now: float,
) -> Status:
    system, plan, checks, account = config.system, replanner.plan, sensors.checks, ledger.account
    current = plan if plan and plan.start <= now < plan.end else None
    doubted = journal.alarms.active(AlarmCode.BAD_READING)
    peaks_kw, tanks_out = account.peaks.so_far(system, now), orders.tanks_out(now)
    return Status(
        at=now,
        mode=orders.mode,
        state=safety.state,
        reason=safety.reason,
        summary=safety.stations.summary,
        state_since=safety.stations.state_since,
        ready=checks.trusted and current is not None,
        link_up=sensors.link_up,
        last_good_reading=sensors.last_good_reading,
        alarms=tuple(journal.alarms.standing),
        alarms_announced=journal.alarms.announced,
        shelves=tuple(journal.alarms.shelves),
        guard=GuardStatus(tuple(safety.guard.tripped), safety.guard.latched, safety.guard.trips),
        tanks={
            name: _tank(name, system, checks, name in doubted, name in tanks_out, current, margin, now)
            for name, margin in margins(sensors, safety, plan).items()
        },
        links={name: _link(name, system, safety, orders, checks.live, current, now) for name in system.scheduled},
        pumps=sensors.instruments.pumps(checks.trusted),
        pressures=sensors.instruments.pressure.status(checks.live),
        outages=tuple(orders.outages),
        plan=plan,
        search=replanner.status(),
        announced=replanner.tally.counts,
        zones=sensors.observer.forecaster.status(now),
        model=(),
        polls=polls,
        link_failures=sensors.link_failures,
        writes=safety.stations.writes,
        write_failures=safety.stations.write_failures,
        refusals={rule: safety.execution.refusals[rule] for rule in GateRule},
        power_kw=account.power_kw,
        price=account.price(now),
        peak_kw=peaks_kw.pop(GENERAL),
        peaks_kw=peaks_kw,
        stations=safety.stations.status(),
        groups=dict(_groups(system, sensors, safety, orders, now)),
        volumes=ledger.volumes.status(now),
        caps=tuple(orders.caps.values()),
        cap_preview=cap_preview,
        totals=account.totals,
        saving=ledger.status(),
        decisions=tuple(journal.decisions),
        history=tuple(journal.samples),
    )


def observation(
    system: System,
    sensors: Sensors,
    safety: Safety,
    orders: Orders,
    plan: Plan | None,
    read: Collection[str],
    now: float,
) -> Observation | None:
    """None while the readings are not trusted. `read` are the tanks whose levels are."""
    if not (sensors.checks.trusted and sensors.observer.power_kw):
        return None
    health, booked_out = safety.equipment.health, {outage.link for outage in orders.booked_out(now)}
    conditions, modelled = (
        sensors.observer.conditions,
        zip(system.network.pumps, sensors.observer.power_kw, strict=True),
    )
    return Observation(
        at=now,
        levels=sensors.levels(plan, now),
        running=sensors.speeds,
        power_kw=sensors.power_kw,
        model_kw=[kw * conditions.get(pump, PumpCondition()).efficiency for pump, kw in modelled],
        flow_shares={pump: round(condition.flow, 2) for pump, condition in conditions.items() if condition.flow != 1},
        water_cost=water_cost_per_hour(system, lambda link: sensors.observer.link_flows.get(link, 0.0)),
        # A pump in hand is not available either, but if it runs, local control would have had its water too.
        unavailable=[
            k for k in system.scheduled if (k in booked_out or not health[k].available) and not sensors.speeds.get(k)
        ],
        tank_out=bool(orders.tanks_out(now)),
        advisory=orders.mode is Mode.ADVISORY,
        in_control=safety.state.controls,
        unread=[name for name in system.tanks if name not in read],
    )


def _groups(
    system: System, sensors: Sensors, safety: Safety, orders: Orders, now: float
) -> Iterator[tuple[str, GroupStatus]]:
    records, power = safety.history.records, sensors.draw.kw({}) if sensors.observer.is_current(now) else None
    for name, group in system.all_groups.items():
        if name != ALL_PUMPS or name in orders.caps:
            cap = cap_kw(name, group, orders.caps.values(), now, now + 1)
            running = sum(pump in records and records[pump].running for pump in group.pumps)
            kw = None if power is None else sum(power[pump] for pump in group.pumps)
            yield name, GroupStatus(group.pumps, running, group.max_running, kw, cap if cap < math.inf else None)


def _tank(
    name: str,
    system: System,
    checks: ReadingChecks,
    doubted: bool,
    out: bool,
    plan: Plan | None,
    margin: float,
    now: float,
) -> TankStatus:
    level = checks.tanks[name].level
    return TankStatus(
        level=level,
        trusted=level is not None and checks.live and not (doubted or out),
        needs_reset=bool(checks.tanks[name].surplus),
        min=system.floor(name, now),
        max=system.tanks[name].max,
        bottom=system.network.tanks[name].bottom,
        top=system.network.tanks[name].top,
        planned=plan.level(name, now) if plan else None,
        margin=margin,
        booked_out=out,
    )


def _link(
    name: str, system: System, safety: Safety, orders: Orders, live: bool, plan: Plan | None, now: float
) -> LinkStatus:
    record, health = safety.history.records.get(name), safety.equipment.health[name]
    known = record is not None and live and name in safety.equipment.trusted
    hold, planned, switch, due = orders.held.get(name), None, None, None
    if plan and name in plan.links:
        slot = int((now - plan.start) // plan.slot_seconds)
        ahead = plan.links[name][slot:]
        planned = ahead[0]
        if later := next((k for k, value in enumerate(ahead) if bool(value) != bool(planned)), None):
            at = plan.start + (slot + later) * plan.slot_seconds
            switch = PlannedSwitch(at, ahead[later], purpose(system, plan, name, at))
        if record and known and health.available and not hold and record.running != bool(planned):
            due = PlannedSwitch(now, planned, purpose(system, plan, name, now))
    return LinkStatus(
        kind="pump" if name in system.pumps else "valve",
        planned=planned,
        commanded=safety.stations.commanded.get(name),
        running=record.running if record and known else None,
        available=health.available,
        following=not (health.fault or health.locked_out),
        locked_out=health.locked_out,
        failed_starts=health.failed_starts,
        start_delay=health.start_delay,
        since=record.since if record and math.isfinite(record.since) else None,
        starts=record.starts_used(now) if record else 0,
        assumed_starts=len(record.unseen) if record else 0,
        max_starts=system.scheduled[name].max_starts,
        run_seconds=record.run_seconds if record else 0.0,
        held=hold.on if hold else None,
        held_until=hold.end if hold and math.isfinite(hold.end) else None,
        next_switch=switch,
        due_switch=due,
    )
