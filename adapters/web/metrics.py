"""Prometheus metrics, worked out from the controller's status at each scrape.

Units are base units. Labels are ids from the model or members of a fixed list. Times are ages on the controller's
clock, not timestamps, so that rules and panels also work on the demo's quickened clock.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib.metadata import version

import numpy as np
from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import GaugeMetricFamily

from adapters.daemon.service import Daemon
from adapters.web.families import JOULES_PER_KWH, counter, counters, gauge, gauges, one_of
from adapters.web.measured import measured_metrics
from adapters.web.views import planned_breach
from controller.configuration import Mode
from controller.operator.status import (
    Alarm,
    AlarmCode,
    GateRule,
    LinkStatus,
    Priority,
    Reason,
    ReplanCause,
    State,
    Status,
    TankStatus,
)
from optimizer.system.clock import HOUR
from optimizer.system.plan import Limit, Plan

_HOURS_SHOWN = 24
Expiries = Callable[[], Mapping[str, float]]  # returns when each owner's certificate expires


def build_registry(daemon: Daemon, expiries: Expiries) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_Collector(daemon, expiries))
    ProcessCollector("pumpd", registry=registry)
    ProcessCollector("pumpd_search", lambda: daemon.search.pid or "none", registry=registry)
    return registry


class _Collector:
    def __init__(self, daemon: Daemon, expiries: Expiries) -> None:
        self._daemon = daemon
        self._expiries = expiries
        self._version = version("pumpd")

    def collect(self) -> Iterator[Metric]:
        status, system = self._daemon.controller.status(), self._daemon.site.system
        metres = system.network.units.metres_per_length
        yield gauges("build_info", "The version of pumpd.", "version", {self._version: 1})
        yield gauge("healthy", "1 while the controlling loop goes round.", self._daemon.healthy)
        yield gauge("replan_interval_seconds", "Time between routine re-plans.", self._daemon.settings.replan)
        yield gauge(
            "prices_remaining_seconds",
            "Time until the price file runs out; +Inf without one.",
            system.pricing.prices_end - status.at,
        )
        yield gauges(
            "certificate_expiry_timestamp_seconds",
            "When an OPC UA certificate expires; +Inf if none is in use.",
            "owner",
            {"client": math.inf, "server": math.inf, **self._expiries()},
        )
        yield from _supervisor(status)
        yield from _alarms(status)
        yield from _link(status)
        yield from _tanks(status, metres)
        yield from _pumps(status)
        yield from _rules(status)
        yield from measured_metrics(status, system.network.units)
        yield from _money(status)
        yield from _search(status)
        if status.plan:
            yield from _plan(status.plan, status)
            yield from _hours_ahead(status.plan, status.at, metres)


def _supervisor(status: Status) -> Iterator[Metric]:
    yield one_of("mode", "1 for the mode that is set.", Mode, status.mode)
    yield one_of("state", "1 for the supervisor's state.", State, status.state)
    yield one_of("reason", "1 for the reason for that state.", Reason, status.reason)
    yield gauge("ready", "1 if readings are trusted and there is a plan for now.", status.ready)
    yield gauge("guard_tripped", "1 while the supply guard waits for a tank to recover.", bool(status.guard.tanks))
    yield gauge("guard_latched", "1 while the supply guard waits for an operator's reset.", status.guard.latched)
    yield counter("guard_trips", "Times that the supply guard took control away from pumpd.", status.guard.trips)


def _alarms(status: Status) -> Iterator[Metric]:
    def count(name: str, text: str, label: str, choices: Iterable[str], alarms: Iterable[Alarm]) -> Metric:
        counts = Counter(getattr(alarm, label) for alarm in alarms)
        return gauges(name, text, label, {choice: counts[choice] for choice in choices})

    shelved = [alarm for alarm in status.alarms if alarm.shelved_until]
    listed = [alarm for alarm in status.alarms if not alarm.shelved_until and not alarm.cause]
    unseen = [alarm for alarm in listed if not alarm.acknowledged]
    standing = [alarm for alarm in status.alarms if not alarm.returned]
    returned = [alarm for alarm in status.alarms if alarm.returned]
    yield count("alarms", "Standing alarms.", "code", AlarmCode, standing)
    yield count("alarms_returned", "High alarms that ended before anyone saw them.", "code", AlarmCode, returned)
    yield count("alarms_shelved", "Standing alarms that are shelved.", "code", AlarmCode, shelved)
    yield count("alarms_by_priority", "Alarms that are neither folded nor shelved.", "priority", Priority, listed)
    yield count("alarms_unacknowledged", "Those of them that nobody has acknowledged.", "priority", Priority, unseen)
    yield counter("alarms_announced", "Times that an operator was called.", status.alarms_announced)
    # Alert rules need the subject, so that one pump's shelf, or one tank's alert, does not silence another's.
    yield _each_alarm("alarm_shelved", "1 for each shelved alarm.", shelved)
    urgent = [alarm for alarm in listed if alarm.must_be_seen]
    yield _each_alarm("alarm_unseen", "1 for each listed High alarm that nobody has acknowledged.", urgent)


def _each_alarm(name: str, text: str, alarms: Iterable[Alarm]) -> Metric:
    family = GaugeMetricFamily(f"pumpd_{name}", text, labels=["code", "subject"])
    for alarm in alarms:
        family.add_metric(alarm.key, 1)
    return family


def _link(status: Status) -> Iterator[Metric]:
    age = None if status.last_good_reading is None else status.at - status.last_good_reading
    refusals = {rule: status.refusals.get(rule, 0) for rule in GateRule}
    yield gauge("link_up", "1 if the OPC UA server answers.", status.link_up)
    yield gauge("reading_age_seconds", "Time since readings were last trusted.", age)
    yield counter("polls", "Polls of the plant.", status.polls)
    yield counter("link_failures", "Failures to reach the plant.", status.link_failures)
    yield counter("writes", "Set-points written.", status.writes)
    yield counter("write_failures", "Set-points that were refused or did not stick.", status.write_failures)
    yield counters("gate_refusals", "Set-points that the safety gate held back.", "rule", refusals)


def _tanks(status: Status, metres: float) -> Iterator[Metric]:
    def levels(name: str, text: str, values: Mapping[str, float | None]) -> Metric:
        scaled = {tank: level * metres for tank, level in values.items() if level is not None}
        return gauges(f"tank_{name}_meters", text, "tank", scaled)

    def each(value: Callable[[TankStatus], float | None]) -> dict[str, float | None]:
        return {name: value(tank) for name, tank in status.tanks.items()}

    breaches = {name: planned_breach(status.plan, name) for name in status.tanks}
    yield levels("level", "The last trusted level.", each(lambda tank: tank.level))
    yield levels("min_level", "The floor now: the lowest level allowed.", each(lambda tank: tank.min))
    yield levels("max_level", "The top of the band.", each(lambda tank: tank.max))
    yield levels("planned_level", "The plan's level for now.", each(lambda tank: tank.planned))
    yield levels("margin", "How far inside the band plans keep.", each(lambda tank: tank.margin))
    yield levels("planned_breach", "How far outside the band the plan goes; 0 if it stays inside.", breaches)
    hours = {name: tank.hours_of_supply for name, tank in status.tanks.items()}
    supply = {name: lasts * HOUR for name, lasts in hours.items() if lasts is not None}
    yield gauges("tank_supply_seconds", "How long it would last if every pump stopped now.", "tank", supply)
    yield gauges("tank_reserve_seconds", "How long it must last.", "tank", each(lambda tank: tank.reserve_hours * HOUR))
    yield gauges("tank_level_trusted", "1 if the level reading is trusted.", "tank", each(lambda tank: tank.trusted))
    yield gauges("tank_booked_out", "1 while it is out of service.", "tank", each(lambda tank: tank.booked_out))
    yield gauges("tank_needs_reset", "1 if it is doubted until a reset.", "tank", each(lambda tank: tank.needs_reset))


def _pumps(status: Status) -> Iterator[Metric]:
    def each(name: str, text: str, value: Callable[[LinkStatus], float | None]) -> Metric:
        return gauges(f"pump_{name}", text, "pump", {pump: value(link) for pump, link in status.links.items()})

    def next_switch(link: LinkStatus, on: bool) -> float | None:
        switch = link.next_switch
        return switch.at - status.at if switch and (switch.setpoint > 0) == on else None

    yield each("planned_setpoint", "The plan's relative speed for now; 0 is off.", lambda link: link.planned)
    yield each("commanded_setpoint", "The relative speed commanded, while in control.", lambda link: link.commanded)
    yield each("running", "1 if the plant says that it runs.", lambda link: link.running)
    yield each("available", "0 if it is tripped or in local.", lambda link: link.available)
    yield each("following", "0 if it does not do as commanded.", lambda link: link.following)
    yield each("held", "1 if an operator holds it on or off.", lambda link: link.held is not None)
    yield each("starts_used", "Starts in the last day, whoever made them.", lambda link: link.starts)
    yield each("starts_assumed", "Further starts that it may have made unseen.", lambda link: link.assumed_starts)
    yield each("starts_failed", "Failed starts since it last ran well.", lambda link: link.failed_starts)
    yield each("start_delay_seconds", "The learnt time from a command until it runs.", lambda link: link.start_delay)
    yield each("locked_out", "1 if it is not started until a reset.", lambda link: link.locked_out is not None)
    yield each("starts_allowed", "Starts allowed in any day.", lambda link: link.max_starts)
    yield each("next_start_seconds", "Time until its start, if that is next.", lambda link: next_switch(link, True))
    yield each("next_stop_seconds", "Time until its stop, if that is next.", lambda link: next_switch(link, False))
    run_seconds = {pump: link.run_seconds for pump, link in status.links.items()}
    yield counters("pump_run_seconds", "Running time.", "pump", run_seconds)


def _rules(status: Status) -> Iterator[Metric]:
    def each(kind: str, name: str, text: str, field: str, scale: float = 1.0) -> Metric:
        values = {key: getattr(one, field) for key, one in getattr(status, f"{kind}s").items()}
        return gauges(f"{kind}_{name}", text, kind, {key: value and value * scale for key, value in values.items()})

    controls = {name: station.state.controls for name, station in status.stations.items()}
    peaks = {name: kw * 1e3 for name, kw in status.peaks_kw.items()}
    yield gauges("station_in_control", "1 while pumpd beats this station's heartbeat.", "station", controls)
    yield each("group", "pumps_running", "How many of its pumps run.", "running")
    yield each("group", "pumps_allowed", "How many may run together.", "max_running")
    yield each("group", "power_watts", "The power of its pumps.", "power_kw", 1e3)
    yield each("group", "cap_watts", "The power cap in force.", "cap_kw", 1e3)
    yield each("volume", "today_cubic_meters", "What has passed since local midnight.", "passed_m3")
    yield each("volume", "min_cubic_meters", "The least for a day.", "min_m3")
    yield each("volume", "max_cubic_meters", "The most for a day.", "max_m3")
    yield gauges("tariff_peak_power_watts", "The peak so far on a tariff's own meter.", "tariff", peaks)


def _money(status: Status) -> Iterator[Metric]:
    totals = status.totals
    yield gauge(
        "power_watts", "Pumping power: metered where it has a tag, and otherwise the model's.", status.power_kw * 1e3
    )
    yield gauge("peak_power_watts", "The billing period's peak so far.", status.peak_kw * 1e3)
    yield gauge("price_per_kwh", "The price now, in the tariff's currency.", status.price)
    yield counter("energy_joules", "Pumping energy.", totals.energy_kwh * JOULES_PER_KWH)
    yield counter("co2_grams", "Carbon dioxide from pumping.", totals.co2_kg * 1e3)
    # Gauges, because a negative price makes them fall.
    yield gauge("cost_so_far", "The cost of that energy.", totals.cost)
    saving = math.nan if status.saving.amount is None else status.saving.amount
    yield gauge("saving_so_far", "The saving against local control; NaN until there are enough days.", saving)


def _search(status: Status) -> Iterator[Metric]:
    def zones(name: str, text: str, field: str) -> Metric:
        return gauges(name, text, "zone", {zone: getattr(one, field) for zone, one in status.zones.items()})

    search = status.search
    started = {cause: search.started.get(cause, 0) for cause in ReplanCause}
    yield gauge("search_running", "1 while a search runs.", search.running)
    yield counters("searches_started", "Searches started.", "trigger", started)
    yield counter("searches_finished", "Searches that ran to their end.", search.finished)
    yield counter("search_failures", "Searches that crashed or hung.", search.failures)
    yield counter("search_evaluations", "Schedules evaluated.", search.evaluations)
    yield counter("announced_starts", "Starts announced up to 4 h ahead, whose time has passed.", status.announced.due)
    yield counter("announced_starts_kept", "Those of them that came within 15 minutes.", status.announced.kept)
    yield zones("forecast_demand_ratio", "Expected demand now, over the model's.", "factor")
    yield zones("forecast_error_ratio", "The hourly forecast's error, over mean demand.", "error")
    yield zones("pattern_error_ratio", "The same error for the model's bare pattern.", "pattern_error")


def _plan(plan: Plan, status: Status) -> Iterator[Metric]:
    broken = Counter(violation.limit for violation in plan.violations)
    yield gauge("plan_age_seconds", "Time since the readings that the plan was made from.", status.plan_age)
    yield gauge("plan_cost", "The plan's cost over its horizon.", plan.cost)
    yield gauge("plan_energy_joules", "The plan's energy over its horizon.", plan.energy_kwh * JOULES_PER_KWH)
    yield gauge("plan_feasible", "1 if the plan keeps every limit.", plan.feasible)
    yield gauges("plan_violations", "Limits that the plan breaks.", "limit", {limit: broken[limit] for limit in Limit})
    yield gauge("plan_search_seconds", "Time spent searching for the plan.", plan.search.seconds)
    yield gauge("plan_evaluations", "Schedules evaluated for the plan.", plan.search.evaluations)
    yield gauge("plan_checks", "Runs of EPANET for the plan.", plan.search.checks)
    yield gauge("plan_metamodel_error_meters", "The meta-model's worst level error.", plan.search.level_error_m)


def _hours_ahead(plan: Plan, now: float, metres: float) -> Iterator[Metric]:
    """Yield the plan hour by hour.

    Prometheus refuses samples from the future, so the hour goes in a label, which is padded so that it sorts.
    """
    moments = {
        f"{hour:02}": at for hour in range(_HOURS_SHOWN + 1) if plan.start <= (at := now + hour * HOUR) < plan.end
    }

    def hourly(slots: tuple[float, ...], scale: float) -> dict[str, float]:
        width = max(HOUR // plan.slot_seconds, 1)
        firsts = {hour: int((at - plan.start) // plan.slot_seconds) for hour, at in moments.items()}
        return {hour: scale * sum(part) / len(part) for hour, i in firsts.items() if (part := slots[i : i + width])}

    yield gauges("ahead_power_watts", "The plan's mean power in an hour.", "hours_ahead", hourly(plan.power_kw, 1e3))
    yield gauges("ahead_price_per_kwh", "The mean price in an hour.", "hours_ahead", hourly(plan.prices, 1.0))
    levels = GaugeMetricFamily("pumpd_ahead_tank_level_meters", "The plan's level.", labels=["tank", "hours_ahead"])
    for tank, planned in plan.tanks.items():
        edges = np.maximum(plan.start + plan.slot_seconds * np.arange(len(planned)), plan.begins)
        for hour, level in zip(moments, np.interp(list(moments.values()), edges, planned).tolist(), strict=True):
            levels.add_metric([tank, hour], level * metres)
    yield levels
