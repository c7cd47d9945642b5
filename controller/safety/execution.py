"""Put the plan, the operators' orders and the pumps' faults through the gate, and say why each thing was done."""

from collections import Counter
from collections.abc import Collection, Mapping

from controller.configuration import Configuration
from controller.operator.journal import Journal
from controller.operator.orders import Orders
from controller.operator.purposes import purpose
from controller.operator.status import AlarmCode, GateRule
from controller.safety.equipment import Equipment
from controller.safety.gate import Gate, Release
from controller.safety.groups import Draw, GroupRules
from controller.safety.history import SwitchHistory
from controller.safety.rehearsal import first_crowding, first_refusal, waived
from controller.safety.trim import Leeway, PressureTrim
from optimizer.system.plan import Plan
from optimizer.system.situation import SWITCH_GRACE

_WHY_NOT = {
    GateRule.NOT_A_NUMBER: "the set-point is not a usable number",
    GateRule.TANK_FULL: "a tank that it feeds is full",
    GateRule.UNTRUSTED: "its signals cannot be trusted",
    GateRule.UNAVAILABLE: "it is not available",
    GateRule.MIN_RUN: "it has not had its minimum run",
    GateRule.MIN_REST: "it has not had its minimum rest",
    GateRule.MAX_STARTS: "it has used all its starts of the last 24 h",
    GateRule.MAX_RUNNING: "its group would run more pumps than it may",
    GateRule.START_GAP: "the gap after the last start in its group is not over",
    GateRule.MAX_KW: "its group would draw more than its cap",
    GateRule.MAY_NOT_STOP: "it may not be closed",
    GateRule.RANGE: "the set-point is outside its range",
}
_PUMP_WORDS, _VALVE_WORDS = ("Starting", "Stopping", "running", "stopped"), ("Opening", "Closing", "open", "closed")
_OF_GROUPS = (GateRule.MAX_RUNNING, GateRule.START_GAP, GateRule.MAX_KW)
_TIMING = (GateRule.TANK_FULL, GateRule.MIN_RUN, GateRule.MIN_REST, GateRule.MAX_STARTS, *_OF_GROUPS)


class Execution:
    def __init__(
        self,
        config: Configuration,
        history: SwitchHistory,
        equipment: Equipment,
        orders: Orders,
        draw_kw: Draw,
        trim: PressureTrim,
        journal: Journal,
    ) -> None:
        self._config, self._gate, self._draw_kw, self._trim = config, Gate(history), draw_kw, trim
        self.refusals: Counter[GateRule] = Counter()
        self._history, self._equipment, self._orders, self._journal = history, equipment, orders, journal
        self._refused: dict[str, tuple[GateRule, float]] = {}  # and for how long
        self._reasons: dict[str, str] = {}  # for each link that does not simply follow the plan
        self._plan: Plan | None = None
        self._asked_at = 0.0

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
        return refusal and f"the gate would not let {refusal[0]} follow the plan: {_WHY_NOT[refusal[1]]}"

    def release(
        self,
        plan: Plan,
        links: Collection[str],
        obeyed: Collection[str],
        overfilling: Collection[str],
        tags: Mapping[str, float],
        speeds: Mapping[str, float],
        now: float,
    ) -> Release:
        """For the `links` that pumpd controls. Until the PLC obeys them, they are left as they run.

        A pump is left at its best known speed, since local control takes no notice of what its speed tag holds.
        """
        self._plan, records, equipment = plan, self._history.records, self._equipment
        wanted = self._wishes(plan, [link for link in links if link in obeyed], now)
        needed = [link for link, value in wanted.items() if value]
        for link in (link for link in links if link not in obeyed and link in records):
            self._reasons[link] = "pumpd is taking over the plant as it runs"
            if link not in overfilling and records[link].on != bool(tags.get(link, records[link].running)):
                records[link].withdraw(now)  # local control has overwritten the order
            setting = (tags if link in self._config.system.valves else speeds).get(link)
            if records[link].on and setting:
                wanted[link] = setting
        # A waiver is for supply, and not for an operator's wish.
        for_supply = waived(plan, now) - self._orders.held.keys()
        release = self._gate.release(
            wanted,
            now,
            scheduled={link: limits for link, limits in self._config.system.scheduled.items() if link in links},
            trusted=equipment.trusted,
            available=equipment.available,
            waivers=dict.fromkeys(for_supply, self._config.settings.extra_starts),
            groups=self._group_rules(needed) if obeyed else GroupRules(),
            overfilling=overfilling,
        )
        refusals = {k: rule for k, rule in release.refusals.items() if k in obeyed or rule is GateRule.TANK_FULL}
        self._note_refusals(refusals, wanted, now)
        return release

    def _wishes(self, plan: Plan, links: Collection[str], now: float) -> dict[str, float]:
        """The plan's set-points, overruled by orders and faults, and trimmed to the measured pressure."""
        planned = {link: value for link, value in (plan.setpoints(now) or {}).items() if link in links}
        wanted, self._reasons = dict(planned), {}
        overruled = [(hold.link, hold.on, "an operator holds it so") for hold in self._orders.held.values()]
        overruled += [(o.link, False, f"outage {o.number} is on") for o in self._orders.booked_out(now)]
        overruled += [(link, False, f"it {fault}") for link, fault in self._equipment.failed.items()]
        for link, on, reason in overruled:
            if link in planned:
                wanted[link], self._reasons[link] = (planned[link] or self.nominal(link)) * on, reason
        for link in planned.keys() - self._equipment.available:
            del wanted[link]
            self._reasons[link] = "it is not available, and the set-point follows what it does"
        free = wanted.keys() - {link for link, _, _ in overruled}
        leeway = Leeway(self._config.system.scheduled, self._history.records, self._group_rules(), free, now)
        for link, speed in self._trim.changes(wanted, leeway).items():
            wanted[link], self._reasons[link] = speed, "the measured pressure calls for it"
        return wanted

    def waiting(self) -> bool:
        """Whether a switch is under way, or is being held up and may be only moments early."""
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

    def explain(self, writes: Mapping[str, float], before: Mapping[str, float]) -> None:
        for link, value in writes.items():
            valve = link in self._config.system.valves
            start, stop, on, off = _VALVE_WORDS if valve else _PUMP_WORDS
            at = "" if value in (0, 1) else f" at {value:.3g}" if valve else f" at {value * 100:.3g} % speed"
            if self._history.records[link].ordered is not None and link in before and bool(value) != bool(before[link]):
                action = f"{start if value else stop} {link}{at}"
            elif value and before.get(link, value) not in (0, value):
                action = (
                    f"Now holding {link}{at or ' at 1'}" if valve else f"Now running {link}{at or ' at full speed'}"
                )
            else:
                action = f"Keeping {link} {on if value else off}{at}"
            if before.get(link) == value:
                why = "because its tag may not hold that"
            elif link in self._reasons or self._plan is None:
                why = f"because {self._reasons[link]}"
            else:
                why = purpose(self._config.system, self._plan, link, self._asked_at)
            self._journal.note("write", link, f"{action}, {why}.")

    def nominal(self, link: str) -> float:
        low, high = self._config.system.scheduled[link].setting
        return high if link in self._config.system.valves else min(max(1.0, low), high)

    def watch_starts(self, now: float) -> None:
        """Called after the gate and before the write, so that no extra start is made without an alarm of its own."""
        for link, limits in self._config.system.scheduled.items():
            record, most = self._history.records.get(link), limits.max_starts
            if record and most is not None and (used := record.starts_used(now)) > most:
                who = "to protect supply" if record.started_by_us else "the last not by pumpd"
                message = f"{link} has made {used} starts in 24 h, {who}; its max_starts is {most}."
                self._journal.alarms.set(AlarmCode.EXTRA_START, message, link, occurrence=record.starts_by_us)
            else:
                self._journal.alarms.set(AlarmCode.EXTRA_START, None, link)

    def watch_groups(self, release: Release | None, now: float) -> None:
        """Called after the gate, so that an alarm is for what it could not put right."""
        rules, records, broken = self._group_rules(), self._history.records, {}
        told = (
            {link: v for link, v in release.setpoints.items() if link in self._equipment.available} if release else {}
        )
        for name, group in rules.groups.items() if self._orders.want_control else ():
            if rule := rules.excess(name, records, told, now):
                on = ", ".join(pump for pump in group.pumps if pump in records and records[pump].on)
                what = f"max_running of {group.max_running}" if rule is GateRule.MAX_RUNNING else "power cap"
                why = "pumpd may not stop one that is in local, is handed back or has not had its minimum run"
                broken[name] = f'The group "{name}" is over its {what} with {on} running; {why}.'
        self._journal.alarms.set_all(AlarmCode.GROUP_RULE, broken)

    def _group_rules(self, needed: Collection[str] = ()) -> GroupRules:
        return GroupRules(self._config.system.all_groups, self._orders.caps.values(), self._draw_kw, needed)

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
            self._reasons[link] = _WHY_NOT[rule]
            if link in before and before[link][0] is rule:
                self._refused[link] = (rule, before[link][1] + elapsed)
                continue
            self._refused[link] = (rule, 0.0)
            self.refusals[rule] += 1
            start, stop = ("opening", "closing") if link in self._config.system.valves else ("starting", "stopping")
            on, record = bool(wanted.get(link)) or rule in _OF_GROUPS, self._history.records.get(link)
            action = f"Not {start if on else stop} {link}"
            if on and record and record.running:
                action = f"Not running {link} as planned"
            self._journal.note("refusal", link, f"{action}, because {_WHY_NOT[rule]}.")
