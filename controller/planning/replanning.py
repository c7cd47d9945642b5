"""When to search, and which plan is in force. A `moment` is monotonic."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace

from controller.configuration import Configuration
from controller.operator.journal import Journal
from controller.operator.status import AlarmCode, ReplanCause, SearchStatus
from controller.planning.announcements import StartTally
from controller.planning.search import Failed, Found, SearchPort, SearchRequest, newest_result
from optimizer.system.plan import Plan
from optimizer.system.situation import Situation
from optimizer.system.water_system import System

# The plant may ask for a few searches at once, and after that for one in every five minutes.
BURST, REFILL_SECONDS = 5, 300.0
_RATIONED = {ReplanCause.PUMP, ReplanCause.SITE}
_PATIENT = {ReplanCause.SCHEDULE, ReplanCause.RETRY}  # these wait for a running search
_FIRST_RETRY, _LONGEST_RETRY = 10.0, 600.0
_MOST_TURNED_DOWN = 2  # in a row, and then the search counts as failing
_OVERDUE = 1.1  # of the interval: the scheduler has missed a turn, as it does when the clock is set back
_NOISE = 0.005  # a level that is nearer to the plan than this share of its tank's height asks for nothing


class Replanner:
    def __init__(self, config: Configuration, search: SearchPort, journal: Journal, moment: float) -> None:
        self._config = config
        self.plan = journal.read(lambda store: store.last_plan())
        if self.plan and not self._fits(self.plan):
            self.plan = None
        self.running = False
        self.tally = StartTally()
        self.unbound = False  # the next search need not keep what the plan in force has announced
        self.failures_in_a_row = self._turned_down = 0
        self._search, self._journal = search, journal
        self._elite = journal.read(lambda store: store.load("elite"))
        self._asked = {ReplanCause.START: "pumpd has started"}
        self._cause: ReplanCause | None = None
        self._started: Counter[ReplanCause] = Counter()
        self._finished = self._failures = self._evaluations = 0
        self._urgent = False  # the plan in force is out of date, so even the first checked plan is better
        self._early = False  # the plan in force is an early one
        self._started_at = self._rationed_at = moment
        self._level_at = -math.inf
        self._retry_at = math.inf
        self._ration = float(BURST)

    def ask(self, cause: ReplanCause, why: str) -> None:
        self._asked.setdefault(cause, why)

    def shift(self, seconds: float) -> None:
        """The clock has stepped, and the water has not: the plan goes on from where it was."""
        if plan := self.plan:
            violations = tuple(replace(violation, at=violation.at + seconds) for violation in plan.violations)
            self.plan = replace(plan, start=plan.start + seconds, begins=plan.begins + seconds, violations=violations)

    def watch_levels(self, levels: Mapping[str, float], now: float, moment: float) -> None:
        if self.running or self._asked or self.failures_in_a_row or moment - self._level_at < REFILL_SECONDS:
            return
        if why := self.off_path(levels, now, look_ahead=True):
            self._level_at = moment
            self.ask(ReplanCause.LEVEL, why)

    def off_path(self, levels: Mapping[str, float], now: float, look_ahead: bool = False) -> str | None:
        """Why the plan no longer describes the plant, if it does not."""
        plan = self.plan
        if plan is None or not plan.start <= now < plan.end:
            return "there is no plan for now"
        slot = int((now - plan.start) // plan.slot_seconds)
        for name, level in levels.items():
            tank, limits = self._config.system.network.tanks[name], self._config.system.tanks[name]
            off, span = level - plan.level(name, now), tank.height
            far = abs(off) > self._config.settings.deviation * span
            if look_ahead and not far and abs(off) > _NOISE * span:
                ahead = plan.tanks[name][slot + 1 : slot + 2 + int(self._config.settings.replan // plan.slot_seconds)]
                room = min(ahead) - limits.min if off < 0 else math.inf if limits.may_fill else limits.max - max(ahead)
                far = 0 <= room < abs(off)
            if far:
                side = "above" if off > 0 else "below"
                return (
                    f"tank {name} is {abs(off):.2f} {self._config.system.network.units.length} {side} its planned level"
                )
        return None

    def due(self, moment: float) -> bool:
        if moment >= self._retry_at:
            self.ask(ReplanCause.RETRY, "the last search failed")
        elif moment - self._started_at >= _OVERDUE * self._config.settings.replan:
            self.ask(ReplanCause.SCHEDULE, "the regular re-plan is overdue")
        if not self._asked:
            return False
        self._ration = min(self._ration + (moment - self._rationed_at) / REFILL_SECONDS, BURST)
        self._rationed_at = moment
        waiting = (_PATIENT if self.running else set()) | (_RATIONED if self._ration < 1 else set())
        return bool(self._asked.keys() - waiting)

    def start(self, system: System, situation: Situation, moment: float) -> None:
        asked, self._asked = self._asked, {}
        self._cause = cause = next((cause for cause in asked if cause not in _PATIENT), next(iter(asked)))
        self._ration = max(self._ration - bool(asked.keys() & _RATIONED), 0.0)
        self._urgent = self._urgent or cause not in _PATIENT
        self._journal.note("search", cause, f"Planning again, because {' and '.join(asked.values())}.")
        settings = self._config.settings
        seed = settings.seed + self._started.total()
        self._started[cause] += 1
        self.running, self._started_at, self._retry_at = True, moment, math.inf
        if self.unbound:
            situation, self.unbound = replace(situation, announced={}), False
        self._search.start(
            SearchRequest(system, situation, settings.time_limit, settings.evaluations, seed, self._elite)
        )

    def collect(self, moment: float, objection: Callable[[Plan], str | None]) -> None:
        """Take up what the search has found, unless there is an objection to it."""
        if not self.running:
            return
        result = newest_result(self._search)
        if isinstance(result, Found) and not self._fits(result.plan):
            self._search.kill()
            result = Failed("its plan does not fit the site")
        if isinstance(result, Failed):
            self._fail(result.reason, moment)
        elif result and ReplanCause.CLOCK not in self._asked:
            if not (why := objection(result.plan)):
                self._take(result)
            elif result.final:
                self._turn_down(why, moment)

    def status(self) -> SearchStatus:
        started = {cause: self._started[cause] for cause in ReplanCause}
        return SearchStatus(self.running, self._cause, started, self._finished, self._failures, self._evaluations)

    def _fits(self, plan: Plan) -> bool:
        links, tanks = plan.links, plan.tanks
        return (
            links.keys() <= self._config.system.scheduled.keys()  # a station that is handed back is left out
            and set(tanks) == set(self._config.system.tanks)
            and all(len(values) == plan.slots for values in links.values())
            and all(len(levels) == plan.slots + 1 for levels in tanks.values())
        )

    def _turn_down(self, why: str, moment: float) -> None:
        """The pumps have switched since the search began. The next one starts from what it found."""
        self._journal.note("plan", "", f"The new plan is not adopted, because {why}.")
        self.running, self._turned_down = False, self._turned_down + 1
        if self._turned_down > _MOST_TURNED_DOWN:
            self._fail("its plans cannot be carried out", moment)
        else:
            self.ask(ReplanCause.RETRY, "the pumps switched during the last search")

    def _fail(self, reason: str, moment: float) -> None:
        self._retry_at = moment + min(_FIRST_RETRY * 2 ** min(self.failures_in_a_row, 10), _LONGEST_RETRY)
        self.running, self._elite = False, None  # the warm start may be what made it fail
        self._failures += 1
        self.failures_in_a_row += 1
        message = f"The search failed ({reason}); the last good plan goes on, and the search is tried again."
        self._journal.alarms.set(AlarmCode.SEARCH_FAILED, message)

    def _take(self, found: Found) -> None:
        # Each early plan that is followed may spend a start that the finished plan would not. So an early plan is
        # used only in an emergency, and a further one only if it breaks fewer limits.
        plan = found.plan
        mends = self._early and self.plan is not None and len(plan.violations) < len(self.plan.violations)
        if not (found.final or self._urgent or mends or self.plan is None):
            return None
        self.plan, self._urgent, self._early = plan, False, not found.final
        verdict = "keeps every limit" if plan.feasible else "is the least bad found, and breaks a limit"
        stage = "The new plan" if found.final else "An early plan"
        self._journal.note("plan", "", f"{stage} costs {self._config.system.pricing.money(plan.cost)} and {verdict}.")
        if not found.final:
            return None
        self.running, self.failures_in_a_row, self._turned_down = False, 0, 0
        self._finished += 1
        self._evaluations += plan.search.evaluations
        self._journal.alarms.set(AlarmCode.SEARCH_FAILED, None)
        self._journal.keep(plan)
        if found.elite:
            self._elite = found.elite
            self._journal.save("elite", found.elite)
