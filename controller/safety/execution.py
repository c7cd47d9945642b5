"""Put the plan, the operators' orders and the pumps' faults through the gate."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

from controller.configuration import Configuration
from controller.operator import sentences
from controller.operator.journal import Journal
from controller.operator.orders import Orders
from controller.operator.purposes import purpose
from controller.operator.status import AlarmCode, GateRule
from controller.safety.equipment import Equipment
from controller.safety.gate import Gate, Release, in_range
from controller.safety.groups import GroupRules, Power
from controller.safety.history import SwitchHistory
from controller.safety.rehearsal import first_crowding, first_refusal, waived
from controller.safety.rotation import Rotation
from optimizer.system.limits import LinkLimits
from optimizer.system.plan import Plan
from optimizer.system.rules import cap_kw
from optimizer.system.situation import SWITCH_GRACE

_OF_GROUPS = (GateRule.MAX_RUNNING, GateRule.START_GAP, GateRule.MAX_KW)
_TIMING = (GateRule.TANK_FULL, GateRule.MIN_RUN, GateRule.MIN_REST, GateRule.MAX_STARTS, *_OF_GROUPS)
Draw = Callable[[Mapping[str, float]], Power]  # if these set-points were changed, and the rest stayed


@dataclass(frozen=True)
class Wish:
    """What is asked of the gate, for the links that obey pumpd."""

    plan: Plan
    setpoints: Mapping[str, float]
    reasons: Mapping[str, str]  # for each link that does not simply follow the plan


def with_power(
    rules: GroupRules, gate: Gate, wanted: Mapping[str, float], links: Mapping[str, LinkLimits], draw: Draw, now: float
) -> GroupRules:
    """The rules, with the kilowatts that the gate needs to judge what is `wanted` of the `links` that obey."""
    in_force = {link: value for link, value in gate.setpoints(links).items() if value}
    after = {}
    for link, value in wanted.items():
        if link in links and value and math.isfinite(value) and rules.caps_on(link, now, links[link].min_run):
            after[link] = draw(in_force | {link: in_range(value, links[link])})
    capped = any(cap_kw(name, group, rules.caps, now, now + 1) < math.inf for name, group in rules.groups.items())
    return replace(rules, power=draw(in_force) if capped else None, power_after=after)


class Execution:
    def __init__(
        self,
        config: Configuration,
        history: SwitchHistory,
        equipment: Equipment,
        rotation: Rotation,
        orders: Orders,
        journal: Journal,
    ) -> None:
        self._config, self._gate, self._rotation = config, Gate(history), rotation
        self.refusals: Counter[GateRule] = Counter()
        self._history, self._equipment, self._orders, self._journal = history, equipment, orders, journal
        self._refused: dict[str, tuple[GateRule, float]] = {}  # and for how long
        self._asked_at = 0.0

    @property
    def group_rules(self) -> GroupRules:
        return GroupRules(self._config.system.all_groups, self._orders.caps.values())

    def objection(self, plan: Plan, now: float, links: Collection[str]) -> str | None:
        """Why the gate would not pass a plan for these links from here on. What is held does not follow the plan."""
        held = {hold.link for hold in (*self._equipment.holds(now), *self._orders.holds())}
        limits, records = self._config.system.scheduled, self._history.records
        free = set(links) - held
        settings = self._config.settings
        searched_for = min(max(now - plan.begins, 0.0), max(settings.time_limit or 0.0, plan.search.seconds))
        lateness = self._grace + searched_for
        refusal = first_refusal(plan, limits, records, free, now, extra_starts=settings.extra_starts, lateness=lateness)
        refusal = refusal or first_crowding(plan, self._config.system.groups.values(), records, free, now)
        return refusal and sentences.objection(*refusal)

    def wish(self, plan: Plan, links: Collection[str], now: float) -> Wish:
        """The plan's set-points, overruled by orders, faults and the PLC's choice of duty."""
        planned = {link: value for link, value in (plan.setpoints(now) or {}).items() if link in links}
        wanted, reasons = dict(planned), {}
        overruled = [(hold.link, hold.on, "an operator holds it so") for hold in self._orders.held.values()]
        overruled += [(o.link, False, f"outage {o.number} is on") for o in self._orders.booked_out(now)]
        overruled += [(link, False, f"it {fault}") for link, fault in self._equipment.failed.items()]
        for link, on, reason in overruled:
            if link in planned:
                wanted[link] = (planned[link] or self._config.system.usual_setting(link)) if on else 0.0
                reasons[link] = reason
        for link in planned.keys() - self._equipment.available:
            del wanted[link]
            reasons[link] = "it is not available, and the set-point follows what it does"
        free = {link: value for link, value in wanted.items() if link not in reasons}
        for link, value in self._rotation.exchanges(free, plan.begins).items():
            wanted[link], reasons[link] = value, "the PLC has rotated the duty"
        return Wish(plan, wanted, reasons)

    def release(
        self,
        wish: Wish,
        links: Collection[str],
        obeyed: Collection[str],
        overfilling: Collection[str],
        tags: Mapping[str, float],
        speeds: Mapping[str, float],
        draw: Draw,
        now: float,
    ) -> Release:
        """For the `links` that pumpd controls. Until the PLC obeys them, they are left as they run.

        A pump is left at its best known speed, since local control takes no notice of what its speed tag holds.
        """
        records, equipment, wanted = self._history.records, self._equipment, dict(wish.setpoints)
        for link in (link for link in links if link not in obeyed and link in records):
            if link not in overfilling and records[link].on != bool(tags.get(link, records[link].running)):
                records[link].withdraw(now)  # local control has overwritten the order
            setting = (tags if link in self._config.system.valves else speeds).get(link)
            if records[link].on and setting:
                wanted[link] = setting
        scheduled = {link: limits for link, limits in self._config.system.scheduled.items() if link in links}
        groups = GroupRules()
        if obeyed:
            groups = replace(self.group_rules, needed=[link for link, value in wish.setpoints.items() if value])
            obeying = {link: limits for link, limits in scheduled.items() if link in equipment.available}
            groups = with_power(groups, self._gate, wanted, obeying, draw, now)
        # A waiver is for supply, and not for an operator's wish.
        for_supply = waived(wish.plan, now) - self._orders.held.keys()
        release = self._gate.release(
            wanted,
            now,
            scheduled=scheduled,
            trusted=equipment.trusted,
            available=equipment.available,
            waivers=dict.fromkeys(for_supply, self._config.settings.extra_starts),
            groups=groups,
            overfilling=overfilling,
        )
        refusals = {k: rule for k, rule in release.refusals.items() if k in obeyed or rule is GateRule.TANK_FULL}
        self._note_refusals(refusals, wanted, now)
        return release

    def waiting(self) -> bool:
        """Whether a switch is under way, or is being held up and may be only seconds early."""
        if any(record.ordered is not None for record in self._history.records.values()):
            return True
        return any(rule in _TIMING and seconds <= SWITCH_GRACE for rule, seconds in self._refused.values())

    def held_up(self) -> list[str]:
        """The links that the gate has kept from the plan for so long that the plan is wrong."""
        held = self._orders.held
        return [
            link
            for link, (rule, seconds) in self._refused.items()
            if rule in _TIMING and seconds > self._grace + self._stagger(link) and link not in held
        ]

    def plan_changed(self) -> None:
        self._refused = {link: (rule, 0.0) for link, (rule, _) in self._refused.items()}

    def explain(self, writes: Mapping[str, float], before: Mapping[str, float], wish: Wish, now: float) -> None:
        system = self._config.system
        for link, value in writes.items():
            if before.get(link) == value:
                why = "because its tag may not hold that"
            elif link in self._refused:
                why = f"because {sentences.WHY_NOT[self._refused[link][0]]}"
            elif link in wish.reasons:
                why = f"because {wish.reasons[link]}"
            elif link in wish.setpoints:
                why = purpose(system, wish.plan, link, now)
            else:
                why = "because pumpd is taking over the plant as it runs"
            ordered = self._history.records[link].ordered is not None
            action = sentences.write(system, link, value, before.get(link), ordered)
            self._journal.note("write", link, f"{action}, {why}.")

    def watch_starts(self, now: float) -> None:
        """Called after the gate and before the write, so that no extra start is made without an alarm of its own."""
        for link, limits in self._config.system.scheduled.items():
            record, most = self._history.records.get(link), limits.max_starts
            if record and most is not None and (used := record.starts_used(now)) > most:
                message = sentences.extra_start(link, used, most, record.started_by_us)
                self._journal.alarms.set(AlarmCode.EXTRA_START, message, link, occurrence=record.starts_by_us)
            else:
                self._journal.alarms.set(AlarmCode.EXTRA_START, None, link)

    def watch_groups(self, release: Release | None, draw: Draw, now: float) -> None:
        """Called after the gate, so that an alarm is for what it could not put right."""
        rules, records, broken = self.group_rules, self._history.records, {}
        told = release.setpoints.keys() & self._equipment.available if release else ()
        obeying = {link: self._config.system.scheduled[link] for link in told}
        rules = with_power(rules, self._gate, {}, obeying, draw, now)
        for name, group in rules.groups.items() if self._orders.want_control else ():
            if rule := rules.excess(name, records, now):
                on = [pump for pump in group.pumps if pump in records and records[pump].on]
                broken[name] = sentences.broken_rule(name, group, rule, on)
        self._journal.alarms.set_all(AlarmCode.GROUP_RULE, broken)

    def _stagger(self, link: str) -> float:
        """How much later a switch may come for a start gap. Beyond half a slot, the plan must take it into account."""
        staggers = (group.stagger for group in self._config.system.groups.values() if link in group.pumps)
        return min(max(staggers, default=0.0), self._config.system.slot / 2)

    @property
    def _grace(self) -> float:
        """How late a planned switch may come without making the plan wrong."""
        return SWITCH_GRACE + 2 * self._config.settings.poll + self._equipment.start_delay

    def _note_refusals(self, refusals: Mapping[str, GateRule], wanted: Mapping[str, float], now: float) -> None:
        before, elapsed = self._refused, max(now - self._asked_at, 0.0)
        self._refused, self._asked_at = {}, now
        for link, rule in refusals.items():
            if link in before and before[link][0] is rule:
                self._refused[link] = (rule, before[link][1] + elapsed)
                continue
            self._refused[link] = (rule, 0.0)
            self.refusals[rule] += 1
            on = bool(wanted.get(link)) or rule in (*_OF_GROUPS, GateRule.TANK_FULL)  # those rules only stop pumps
            running = self._history.records[link].running
            self._journal.note("refusal", link, sentences.refusal(self._config.system, link, rule, on, running))
