"""The controller's status as JSON. Moments are ISO 8601 in UTC, levels in the model's units, null is "not known"."""

import math
from collections.abc import Mapping
from typing import Any

from adapters.inputs.site.load import Site
from adapters.web.urgency import by_urgency, near_floor
from controller.operator.status import Alarm, CapPreview, LinkStatus, PlannedSwitch, Status, TankStatus
from optimizer.system.clock import iso
from optimizer.system.plan import Limit, Plan
from optimizer.system.rules import TemporaryCap

STATUS_FORMAT = 1
Json = dict[str, Any]


def status_json(status: Status, site: Site) -> Json:
    return {
        "format": STATUS_FORMAT,
        "site": site.path.stem,
        "timezone": site.system.clock.zone.key,
        "level_unit": site.system.network.units.length,
        **_pick(status, "mode", "state", "reason", "summary", "ready", "link_up", "power_kw", "price", "peak_kw"),
        **_moments(status, "at", "state_since", "last_good_reading"),
        "alarms": [_alarm(alarm) for alarm in status.alarms],
        "alarms_announced": status.alarms_announced,
        "shelves": [_pick(shelf, "code", "subject") | _moments(shelf, "until") for shelf in status.shelves],
        "guard": _pick(status.guard, "tanks", "latched", "trips"),
        "tanks": {name: _tank(name, tank, status) for name, tank in status.tanks.items()},
        "tank_order": by_urgency(status.tanks),
        "links": {name: _link(link) for name, link in status.links.items()},
        "outages": [_pick(one, "number", "link", "tank") | _moments(one, "begin", "end") for one in status.outages],
        "flow_unit": site.system.network.units.flow,
        "pressure_unit": site.system.network.units.pressure,
        "measured_pumps": {name: _pick(one, *vars(one)) for name, one in status.pumps.items()},
        "pressures": {name: _pick(one, *vars(one)) for name, one in status.pressures.items()},
        "model": [_pick(one, *vars(one)) for one in status.model],
        "announced_starts": _pick(status.announced, "due", "kept"),
        "stations": {name: _pick(one, *vars(one)) for name, one in status.stations.items()},
        "groups": {name: _pick(one, *vars(one)) for name, one in status.groups.items()},
        "volumes": {name: _pick(one, *vars(one)) for name, one in status.volumes.items()},
        "peaks_kw": status.peaks_kw,
        "caps": [_cap(cap) for cap in status.caps],
        "cap_preview": status.cap_preview and _preview(status.cap_preview),
        "plan": status.plan and _plan(status.plan, status.plan_age),
        "search": _pick(status.search, "running", "trigger", "finished", "failures"),
        "totals": _pick(status.totals, "energy_kwh", "cost", "co2_kg")
        | _moments(status.totals, "since")
        | {"saving": status.saving.amount},
        "saving": _pick(status.saving, *vars(status.saving)),
        "currency": site.system.pricing.currency,
        "decisions": [_pick(one, "kind", "subject", "message") | _moments(one, "at") for one in status.decisions],
    }


def history_json(status: Status) -> Json:
    """Levels and prices as columns beside `at`; each pump as its changes, which are far fewer than the samples."""
    samples = status.history
    return {
        "format": STATUS_FORMAT,
        "at": [iso(sample.at) for sample in samples],
        "price": [_finite(sample.price) for sample in samples],
        "power_kw": [_finite(sample.power_kw) for sample in samples],
        "tanks": {name: [sample.levels.get(name) for sample in samples] for name in status.tanks},
        "links": {name: _changes(name, status) for name in status.links},
    }


def planned_breach(plan: Plan | None, tank: str) -> float | None:
    """How far outside its band the plan takes a tank, at the worst; 0 if it stays inside."""
    if plan is None:
        return None
    breaches = (one for one in plan.violations if one.limit in (Limit.TANK_MIN, Limit.TANK_MAX))
    return max((breach.shortfall for breach in breaches if breach.subject == tank), default=0.0)


def _alarm(alarm: Alarm) -> Json:
    return {
        **_pick(alarm, "code", "subject", "message", "priority", "active", "returned", "count", "acknowledged"),
        **_moments(alarm, "since", "shelved_until"),
        "cause": alarm.cause and {"code": alarm.cause[0], "subject": alarm.cause[1]},
    }


def _tank(name: str, tank: TankStatus, status: Status) -> Json:
    fields = _pick(tank, "level", "trusted", "needs_reset", "min", "max", "bottom", "top", "planned", "margin")
    return fields | {
        **_pick(tank, "booked_out", "hours_of_supply", "reserve_hours"),
        "near_floor": near_floor(tank),
        "planned_breach": planned_breach(status.plan, name),
    }


def _link(link: LinkStatus) -> Json:
    return {
        **_pick(link, "kind", "planned", "commanded", "running", "available", "following"),
        **_pick(link, "starts", "max_starts", "run_seconds", "held"),
        **_pick(link, "locked_out", "failed_starts", "assumed_starts"),
        "start_delay_seconds": link.start_delay,
        **_moments(link, "since", "held_until"),
        "next_switch": _switch(link.next_switch),
        "due_switch": _switch(link.due_switch),
    }


def _switch(switch: PlannedSwitch | None) -> Json | None:
    return _pick(switch, "setpoint", "purpose") | _moments(switch, "at") if switch else None


def _cap(cap: TemporaryCap) -> Json:
    return _pick(cap, "group", "max_kw") | _moments(cap, "begin", "end")


def _preview(preview: CapPreview) -> Json:
    return _cap(preview.cap) | _pick(preview, "summary", "extra_cost", "tanks_hold", "violations")


def _plan(plan: Plan, age_seconds: float | None) -> Json:
    return {
        **_pick(plan, "feasible", "cost", "energy_kwh", "notes"),
        **_moments(plan, "begins", "end"),
        "age_seconds": age_seconds,
        "violations": [violation.message for violation in plan.violations],
    }


def _changes(link: str, status: Status) -> list[Mapping[str, Any]]:
    changes: list[Mapping[str, Any]] = []
    last = None
    for sample in status.history:
        if (speed := sample.running.get(link)) != last:
            changes.append({"at": iso(sample.at), "speed": speed})
            last = speed
    return changes


def _pick(record: object, *fields: str) -> Json:
    return {field: _finite(getattr(record, field)) for field in fields}


def _moments(record: object, *fields: str) -> Json:
    return {field: None if moment is None else iso(moment) for field, moment in _pick(record, *fields).items()}


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
