"""Gather the controller's parts into one `Status` for operators, and one `Observation` for the accounts."""

import math
from collections.abc import Iterator, Sequence

from controller.configuration import Configuration, Mode
from controller.estimation.diagnosis import steady_shares
from controller.estimation.observer import Observer
from controller.estimation.unknowns import Kind
from controller.estimation.validation import ValidReadings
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
    PressureStatus,
    PumpStatus,
    Status,
    TankStatus,
)
from controller.planning.pressures import floors_m
from controller.planning.replanning import Replanner
from controller.planning.situation import margins
from controller.planning.supply import HoursOfSupply
from controller.safety.control import Safety
from controller.saving.account import Observation
from controller.saving.bills import water_cost_per_hour
from controller.saving.ledger import Ledger
from optimizer.system.clock import HOUR
from optimizer.system.plan import Plan
from optimizer.system.pricing.pricing import GENERAL
from optimizer.system.rules import ALL_PUMPS, cap_kw
from optimizer.system.water_system import System


def snapshot(
    config: Configuration,
    observer: Observer,
    safety: Safety,
    replanner: Replanner,
    orders: Orders,
    journal: Journal,
    ledger: Ledger,
    supply: HoursOfSupply,
    cap_preview: CapPreview | None,
    polls: int,
    now: float,
) -> Status:
    system, plan, trust, account = config.system, replanner.plan, observer.trust, ledger.account
    current = plan if plan and plan.start <= now < plan.end else None
    doubted = journal.alarms.active(AlarmCode.BAD_READING)
    peaks_kw, tanks_out = account.peaks.so_far(system, now), orders.tanks_out(now)
    hours = supply.at(now, tanks_out) if trust.live and system.tanks else {}
    return Status(
        at=now,
        mode=orders.mode,
        state=safety.state,
        reason=safety.reason,
        summary=safety.stations.summary,
        state_since=safety.stations.state_since,
        ready=trust.trusted and current is not None,
        link_up=observer.link_up,
        last_good_reading=observer.last_good_reading,
        alarms=tuple(journal.alarms.standing),
        alarms_announced=journal.alarms.announced,
        shelves=tuple(journal.alarms.shelves),
        guard=GuardStatus(tuple(safety.guard.tripped), safety.guard.latched, safety.guard.trips),
        tanks={
            name: _tank(
                name, system, observer, name in doubted, name in tanks_out, current, margin, hours.get(name), now
            )
            for name, margin in margins(observer.estimate, safety, plan).items()
        },
        links={name: _link(name, system, safety, orders, trust.live, current, now) for name in system.scheduled},
        pumps=dict(_pumps(config, observer)),
        pressures=dict(_pressures(config, observer)),
        outages=tuple(orders.outages),
        plan=plan,
        search=replanner.status(),
        announced=replanner.tally.counts,
        zones=observer.estimator.demands.forecaster.status(now),
        model=observer.differences(),
        polls=polls,
        link_failures=observer.link_failures,
        writes=safety.stations.writes,
        write_failures=safety.stations.write_failures,
        refusals={rule: safety.execution.refusals[rule] for rule in GateRule},
        power_kw=account.power_kw,
        price=account.price(now),
        peak_kw=peaks_kw.pop(GENERAL),
        peaks_kw=peaks_kw,
        stations=safety.stations.status(),
        groups=dict(_groups(system, observer, safety, orders, now)),
        volumes=ledger.volumes.status(now),
        caps=tuple(orders.caps.values()),
        cap_preview=cap_preview,
        totals=account.totals,
        saving=ledger.status(),
        decisions=tuple(journal.decisions),
        history=tuple(journal.samples),
    )


def observation(system: System, observer: Observer, safety: Safety, orders: Orders, now: float) -> Observation | None:
    """None while the readings are not trusted."""
    health = safety.equipment.health
    away = {outage.link for outage in orders.booked_out(now)} | {k for k in health if not health[k].available}
    return observation_of(
        system,
        observer,
        now,
        away=[link for link in system.scheduled if link in away],
        tank_out=bool(orders.tanks_out(now)),
        advisory=orders.mode is Mode.ADVISORY,
        in_control=safety.state.controls,
    )


def observation_of(
    system: System,
    observer: Observer,
    now: float,
    *,
    away: Sequence[str],
    tank_out: bool,
    advisory: bool,
    in_control: bool,
) -> Observation | None:
    """None while the readings are not trusted. The links that are `away` are booked out or not available."""
    estimate = observer.estimate
    if not (observer.trust.trusted and estimate.power_kw):
        return None
    return Observation(
        at=now,
        levels=estimate.levels,
        running=estimate.speeds,
        power_kw=estimate.power_kw,
        model_kw=estimate.model_kw,
        flow_shares=estimate.corrections.flow_shares,
        water_cost=water_cost_per_hour(system, estimate.flows.__getitem__),
        # A pump in hand is not available either, but if it runs, local control would have had its water too.
        unavailable=[link for link in away if not estimate.speeds.get(link)],
        tank_out=tank_out,
        advisory=advisory,
        in_control=in_control,
        unread=[name for name in system.tanks if name not in estimate.measured],
        area_shares=estimate.corrections.area_shares,
    )


def _pumps(config: Configuration, observer: Observer) -> Iterator[tuple[str, PumpStatus]]:
    estimator, estimate, network = observer.estimator, observer.estimate, config.system.network
    readings = observer.readings if observer.trust.trusted else ValidReadings()
    power_kw, m3s = estimator.instruments.power_kw(readings, estimate.model_kw), network.units.m3s_per_flow
    for pump in network.pumps:
        if pump in (*config.settings.forecast.meters, *config.settings.instruments.power, *readings.speeds):
            flow, kw, duty = readings.flows.get(pump), power_kw.get(pump), estimator.curve_duty(pump)
            yield (
                pump,
                PumpStatus(
                    readings.speeds.get(pump),
                    flow,
                    kw,
                    kw / (flow * m3s * HOUR) if duty and kw and flow and flow > 0 else None,
                    duty[0] / m3s if duty else None,
                    duty[1] / HOUR if duty else None,
                    *steady_shares(estimator.belief, pump),
                    worn=pump in estimate.diagnosis.worn,
                ),
            )


def _pressures(config: Configuration, observer: Observer) -> Iterator[tuple[str, PressureStatus]]:
    instruments, metres = observer.estimator.instruments, config.system.network.units.metres_per_pressure
    sound = {k: m for k, m in instruments.pressures_m.items() if (k, "pressure") not in instruments.doubts}
    floors = floors_m(config)
    for node, margin in config.settings.instruments.pressure_margins.items():
        values = sound.get(node) if observer.trust.live else None, floors.get(node)
        pressure, floor = (None if value is None else value / metres for value in values)
        offset = observer.estimator.belief.value(Kind.OFFSET, node)
        yield node, PressureStatus(pressure, floor, margin / metres, offset / metres)


def _groups(
    system: System, observer: Observer, safety: Safety, orders: Orders, now: float
) -> Iterator[tuple[str, GroupStatus]]:
    records, power = safety.history.records, observer.estimator.power_after({}) if observer.trust.live else None
    for name, group in system.all_groups.items():
        if name != ALL_PUMPS or name in orders.caps:
            cap = cap_kw(name, group, orders.caps.values(), now, now + 1)
            running = sum(pump in records and records[pump].running for pump in group.pumps)
            kw = None if power is None else sum(power[pump] for pump in group.pumps)
            yield name, GroupStatus(group.pumps, running, group.max_running, kw, cap if cap < math.inf else None)


def _tank(
    name: str,
    system: System,
    observer: Observer,
    doubted: bool,
    out: bool,
    plan: Plan | None,
    margin: float,
    hours_of_supply: float | None,
    now: float,
) -> TankStatus:
    level = observer.last_levels.get(name)
    return TankStatus(
        level=level,
        trusted=level is not None and observer.trust.live and not (doubted or out),
        needs_reset=name in observer.estimate.diagnosis.needs_reset,
        min=system.floor(name, now),
        max=system.tanks[name].max,
        bottom=system.network.tanks[name].bottom,
        top=system.network.tanks[name].top,
        planned=plan.level(name, now) if plan else None,
        margin=margin,
        booked_out=out,
        hours_of_supply=None if doubted else hours_of_supply,
        reserve_hours=system.tanks[name].reserve / HOUR,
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
