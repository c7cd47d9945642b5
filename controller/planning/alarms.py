"""The alarms that follow from the plan in force."""

from collections.abc import Collection
from functools import cached_property

from controller.configuration import Configuration
from controller.operator.journal import Journal
from controller.operator.status import AlarmCode
from controller.planning.bands import alarm_levels, tolerance
from optimizer.system.plan import Limit, Plan, Violation
from optimizer.system.pricing.pricing import Pricing
from optimizer.system.pricing.tariffs import SeriesTariff
from optimizer.system.topology import districts

_AT_RISK = 0.05  # of a tank's height: a plan that goes further below its floor than this is a threat to supply
_MOST_NAMED = 6
_STALE_AFTER_REPLANS = 2.5


class ViolationWatch:
    """An alarm for each tank or district whose supply is at risk, and one that names the limits given up."""

    def __init__(self, config: Configuration, journal: Journal) -> None:
        self._config, self._alarms = config, journal.alarms

    def watch(self, plan: Plan, unproven: Collection[str]) -> None:
        """No alarm is cleared by a plan that counts on an `unproven` pump: one that failed to start at its last try.

        Nor by one that counts on a locked-out pump that happens to be running, since that is lost when it next stops.
        """
        doubtful = dict.fromkeys([*unproven, *self._alarms.active(AlarmCode.LOCKED_OUT)])
        on_trial = [link for link in doubtful if any(plan.links.get(link, ()))]
        risks = self._risks(plan)
        for subject in self._alarms.active(AlarmCode.SUPPLY_AT_RISK):
            needed = [link for link in on_trial if link in self._config.upstream.get(subject, on_trial)]
            if needed and subject not in risks:
                risks[subject] = _only_if(f"Supply holds at {subject}", needed)
        self._alarms.set_all(AlarmCode.SUPPLY_AT_RISK, risks)

        broken = [violation.message for violation in plan.violations if self._matters(violation)]
        if (more := len(broken) - _MOST_NAMED) > 0:
            broken[_MOST_NAMED:] = [f"The plan lists {more} more."]
        message = " ".join(["The plan breaks a limit:", *broken]) if broken else None
        if not message and on_trial and self._alarms.active(AlarmCode.PLAN_BREAKS_LIMIT):
            message = _only_if("The plan keeps its limits", on_trial)
        self._alarms.set(AlarmCode.PLAN_BREAKS_LIMIT, message)

    def _risks(self, plan: Plan) -> dict[str, str]:
        """By subject: the customers first, and then the tanks, each in the order in which they run short."""
        network, risks = self._config.system.network, dict[str, str]()
        standing = [name for name in self._alarms.active(AlarmCode.SUPPLY_AT_RISK) if name not in network.tanks]
        in_order = sorted(plan.violations, key=lambda violation: violation.at)
        for violation in (one for one in in_order if one.limit is Limit.SUPPLY):
            # A district's customers run short together, and each plan may name another of them as the worst.
            district = self._districts[violation.subject]
            neighbours = (name for name in (*standing, *risks) if self._districts[name] == district)
            risks.setdefault(next(neighbours, violation.subject), violation.message)
        for violation in (one for one in in_order if one.limit is Limit.TANK_MIN):
            if violation.shortfall > _AT_RISK * network.tanks[violation.subject].height:
                risks[violation.subject] = violation.message
        return {subject: f"No plan can keep up supply. {message}" for subject, message in risks.items()}

    def _matters(self, violation: Violation) -> bool:
        """A level that misses its limit by less than the tolerance does not, unless the tank runs empty or over."""
        system, tank = self._config.system, violation.subject
        if violation.limit not in (Limit.TANK_MIN, Limit.TANK_MAX, Limit.RESERVE, Limit.END_LEVEL):
            return True
        if violation.shortfall > tolerance(system, tank):
            return True
        if violation.limit is Limit.TANK_MIN:
            return system.floor(tank, violation.at) - violation.shortfall < alarm_levels(system, tank, violation.at).low
        return violation.overflows_at is not None

    @cached_property
    def _districts(self) -> dict[str, int]:
        network = self._config.system.network
        by_index = districts(network)
        return {name: by_index[index] for name, index in network.nodes.items()}


def watch_plan(journal: Journal, plan: Plan | None, replan: float, now: float) -> None:
    stale = plan is not None and now - plan.begins > _STALE_AFTER_REPLANS * replan
    message = "The plan has missed two re-plans; look for another alarm that says why."
    journal.alarms.set(AlarmCode.PLAN_STALE, message if stale else None)


def _only_if(hope: str, pumps: Collection[str]) -> str:
    return f"{hope} only if {' and '.join(pumps)} can be started at the next attempt."


def watch_prices(journal: Journal, pricing: Pricing, now: float) -> None:
    files = [tariff for tariff in (*pricing.tariffs.values(), pricing.carbon) if isinstance(tariff, SeriesTariff)]
    notes = dict.fromkeys(file.gap_note(file.ends[-1]) for file in files if now >= file.ends[-1])
    journal.alarms.set(AlarmCode.PRICES_RAN_OUT, " ".join(["A file has run out:", *notes]) if notes else None)
