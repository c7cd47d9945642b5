"""The controller's port to the search, and the work that is done behind it."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

from optimizer.epanet.alterations import as_it_stands
from optimizer.planner import Planner
from optimizer.runtime.budget import Budget
from optimizer.system.plan import Plan
from optimizer.system.rules import TemporaryCap
from optimizer.system.situation import Situation
from optimizer.system.water_system import System


@dataclass(frozen=True)
class SearchRequest:
    system: System
    situation: Situation
    seconds: float | None  # of real time, whatever the pace of the plant's clock
    evaluations: int | None
    seed: int
    elite: bytes | None  # the warm start, for a planner that has none of its own yet
    trial: TemporaryCap | None = None  # only try this cap out: the plan is then with it, and the baseline without


@dataclass(frozen=True)
class Found:
    """A checked plan, the best so far. The final one ends the search, and alone has the other two fields."""

    plan: Plan
    final: bool = False
    elite: bytes | None = None
    baseline: Plan | None = None  # of a trial: the plan without the cap


@dataclass(frozen=True)
class Failed:
    """Ends the search."""

    reason: str


class SearchPort(Protocol):
    """No method waits for the search."""

    def start(self, request: SearchRequest) -> None:
        """Pre-empts a running search, of which nothing more is heard."""

    def poll(self) -> Found | Failed | None:
        """The newest result of the latest request that has not been returned yet."""

    def overdue(self) -> bool:
        """Whether the latest request has run so far past its budget, in real time, that it must be hung."""

    def kill(self) -> None:
        """End the search by force. The next `start` gets a fresh one."""


def newest_result(search: SearchPort) -> Found | Failed | None:
    result = search.poll()
    if result is None and search.overdue():
        search.kill()
        return Failed("it hung, and was killed")
    return result


class Searcher:
    """Serves one request after another with the same planner, wherever the port runs it."""

    def __init__(self, system: System, stopwatch: Callable[[], float], threads: int | None = None) -> None:
        self.planner = Planner(system, threads)
        self._stopwatch = stopwatch
        self._warm = False

    def serve(
        self, request: SearchRequest, report: Callable[[Found], None], cancelled: Callable[[], bool] = lambda: False
    ) -> None:
        caps = {cap.group: cap for cap in (*request.situation.caps, request.trial) if cap}
        # A cap on a group that has none calls for other tables, and a trial must not cost the real planner its own.
        planner = _stand_in(self.planner) if request.trial else self.planner
        system, situation = as_it_stands(request.system, replace(request.situation, caps=tuple(caps.values())))
        if system != planner.system:
            planner.update(system)

        def budget() -> Budget:
            return Budget(self._stopwatch, request.seconds, request.evaluations, cancelled)

        def shown(plan: Plan) -> Plan:
            """Without the valves that stand for the isolation of a tank."""
            return replace(
                plan, valves={name: row for name, row in plan.valves.items() if name in request.system.valves}
            )

        if request.trial:
            as_now = replace(situation, caps=request.situation.caps)
            without, plan = (_stand_in(planner).plan(each, budget(), request.seed) for each in (as_now, situation))
            if not cancelled():
                report(Found(shown(plan), True, None, shown(without)))
            return
        if request.elite and not self._warm:
            planner.import_elite(request.elite)
        self._warm = True
        plan = planner.plan(situation, budget(), request.seed, lambda best: report(Found(shown(best))))
        if not cancelled():
            report(Found(shown(plan), True, planner.export_elite()))


def _stand_in(planner: Planner) -> Planner:
    """A planner that shares this one's tables while they apply, and whose plans this one does not start from."""
    stand_in = copy.copy(planner)
    stand_in.import_elite(planner.export_elite())
    return stand_in
