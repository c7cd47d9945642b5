"""Try an operator's cap out before it is set. The search is lent for that only while no real plan is wanted."""

from collections.abc import Callable

from controller.configuration import Configuration
from controller.operator.journal import Journal
from controller.operator.status import CapPreview
from controller.planning.search import Failed, Found, SearchPort, SearchRequest, newest_result
from optimizer.system.plan import Limit, Plan
from optimizer.system.rules import TemporaryCap
from optimizer.system.situation import Situation
from optimizer.system.water_system import System

_SECONDS = 10.0  # for each of the two plans, since an operator is waiting
_LOWER = 0.03  # of what the tanks hold; two searches of one problem may end so far apart
_SUPPLY = (Limit.TANK_MIN, Limit.SUPPLY, Limit.PRESSURE_MIN, Limit.HYDRAULICS)


class CapTrial:
    def __init__(self, config: Configuration, search: SearchPort, journal: Journal) -> None:
        self.preview: CapPreview | None = None
        self.running = False
        self._config, self._search, self._journal = config, search, journal

    def ask(self, cap: TemporaryCap) -> None:
        self.preview, self.running = CapPreview(cap), False

    def step(
        self, search_is_busy: bool, system: Callable[[], System], situation: Callable[[], Situation | None]
    ) -> None:
        """A real search takes the place of a trial, which begins again afterwards."""
        if self.preview is None or self.preview.summary or search_is_busy:
            self.running = False
            return
        cap, settings = self.preview.cap, self._config.settings
        if not self.running:
            if (present := situation()) is None:
                self._answer(CapPreview(cap, "There is no preview, since the readings cannot be trusted."))
                return
            seconds = settings.time_limit and min(settings.time_limit, _SECONDS)
            budget = seconds, settings.evaluations, settings.seed
            self._search.start(SearchRequest(system(), present, *budget, None, cap))
            self.running = True
        result = newest_result(self._search)
        if isinstance(result, Found) and result.baseline:
            self._answer(self._compare(cap, result.plan, result.baseline))
        elif isinstance(result, Failed):
            self._answer(CapPreview(cap, f"There is no preview, since the search failed ({result.reason})."))

    def _answer(self, preview: CapPreview) -> None:
        self.preview, self.running = preview, False
        self._journal.note("plan", "", f"Preview of a cap of {preview.cap.max_kw:g} kW: {preview.summary}")

    def _compare(self, cap: TemporaryCap, plan: Plan, without: Plan) -> CapPreview:
        """Water that is not pumped is never a saving, so no cost is given for a plan that lets the tanks fail."""
        system, broken = self._config.system, tuple(violation.message for violation in plan.violations)
        if _breaks(plan, *_SUPPLY):
            lapse = "If one heads below its floor, the supply guard hands its pumps back and the cap lapses."
            then = "Nor do they without the cap." if _breaks(without, *_SUPPLY) else lapse
            return CapPreview(cap, f"The tanks do NOT hold. {then}", None, False, broken)
        if _breaks(plan, Limit.MAX_KW):
            why = "a pump may be in its minimum run, or in local. Whether the tanks hold under it is not known."
            return CapPreview(cap, f"No plan was found that keeps the cap throughout: {why}", violations=broken)
        extra, money = round(plan.cost - without.cost, 2), system.pricing.money
        more = f"{money(abs(extra))} {'more' if extra >= 0 else 'less'}"
        sentences = [f"The tanks hold. The plan costs {money(plan.cost)}, which is {more} than without the cap."]
        if _left(system, plan) < _left(system, without) - _LOWER:
            sentences.append("It leaves the tanks lower, and refilling them is not in that cost.")
        if cap.end > plan.end:
            sentences.append(f"It sees only as far as {system.clock.hour_and_minute(plan.end)}.")
        return CapPreview(cap, " ".join(sentences), extra, True, broken)


def _left(system: System, plan: Plan) -> float:
    """The water in the tanks at the plan's end, as a share of what they hold."""
    tanks = system.network.tanks
    left_m3 = sum(tanks[name].volume_m3(levels[-1]) for name, levels in plan.tanks.items())
    return left_m3 / (sum(tank.volume_m3(tank.top) for tank in tanks.values()) or 1.0)


def _breaks(plan: Plan, *limits: Limit) -> bool:
    return any(violation.limit in limits for violation in plan.violations)
