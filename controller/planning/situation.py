"""What the planner is told of the plant."""

from collections.abc import Iterator

from controller.configuration import Configuration
from controller.estimation.estimate import Estimate
from controller.estimation.estimator import Estimator
from controller.operator.orders import Orders, without_overlap
from controller.planning.announcements import announced
from controller.safety.control import Safety
from controller.safety.groups import next_start
from controller.saving.ledger import Ledger
from optimizer.epanet.horizon import slot_start
from optimizer.system.plan import Plan
from optimizer.system.pricing.pricing import GENERAL
from optimizer.system.situation import Hold, Isolation, Situation


def margins(estimate: Estimate, safety: Safety, plan: Plan | None) -> dict[str, float]:
    """How far inside its band plans keep each tank: for the forecast's error, or to stay clear of the guard."""
    return {name: max(estimate.margins[name], clear) for name, clear in safety.guarding.margins(plan).items()}


def present_situation(
    config: Configuration,
    estimator: Estimator,
    safety: Safety,
    orders: Orders,
    ledger: Ledger,
    plan: Plan | None,
    now: float,
) -> Situation:
    peaks_kw, faults = ledger.account.peaks.so_far(config.system, now), safety.equipment.holds(now)
    full = [Hold(link, False, end=now + config.system.slot) for link in safety.guarding.must_stop]
    return Situation(
        now=now,
        levels=estimator.estimate.levels,
        past=safety.history.past(),
        valves=estimator.estimate.valves,
        holds=without_overlap([*faults, *full, *_start_gaps(config, safety, now), *orders.holds()]),
        demand=estimator.demands.forecast(now),
        margins=margins(estimator.estimate, safety, plan),
        peak_kw=peaks_kw.pop(GENERAL),
        extra_starts=config.settings.extra_starts,
        peaks_kw=peaks_kw,
        caps=tuple(orders.caps.values()),
        passed_m3=ledger.volumes.passed_m3(now),
        # Local control can no more run a pump that has tripped than a plan can.
        local=tuple(link for link in safety.stations.left_out if link in safety.equipment.available),
        fallback=config.settings.triggers,
        announced=announced(plan, config.settings.firm_for, now),
        isolations=tuple(Isolation(one.link, one.begin, one.end) for one in orders.outages if one.tank),
    )


def _start_gaps(config: Configuration, safety: Safety, now: float) -> Iterator[Hold]:
    """A start gap that outlasts this slot keeps the group's resting pumps off until the slot in which it ends."""
    records = safety.history.records
    for group in config.system.groups.values():
        end = slot_start(config.system, max(min(next_start(group, records), now + group.start_gap), now))
        resting = (pump for pump in group.pumps if pump in records and not records[pump].on)
        yield from (Hold(pump, False, end=end) for pump in resting if end > now)
