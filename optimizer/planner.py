"""Make plans for one system, keeping the meta-model and the elite from each plan to the next."""

from collections.abc import Callable

from optimizer.budget import Budget
from optimizer.plan import Plan
from optimizer.situation import Situation
from optimizer.system import System


class Planner:
    def __init__(self, system: System, threads: int | None = None) -> None:
        self.system = system

    @property
    def removed(self) -> list[str]:
        """The model's controls, rules and speed patterns that the plan replaces."""
        raise NotImplementedError

    def update(self, system: System) -> None:
        """Take changed limits or prices, keeping what is still good."""
        raise NotImplementedError

    def warm_up(self, now: float) -> None:
        """Load the compiled code and survey the network, so that the first plan does not pay for it."""
        raise NotImplementedError

    def plan(
        self, situation: Situation, budget: Budget, seed: int = 0, on_plan: Callable[[Plan], None] | None = None
    ) -> Plan:
        """The best plan that EPANET has checked; `on_plan` gets each one that is the best so far."""
        raise NotImplementedError

    def replay(self, situation: Situation, plan: Plan | None = None) -> Plan:
        """Check a plan's set-points in EPANET, or with None, what the model's own controls would do."""
        raise NotImplementedError

    def export_elite(self) -> bytes:
        """The warm start, in a versioned form that can be stored."""
        raise NotImplementedError

    def import_elite(self, stored: bytes) -> None:
        """Take up a stored warm start; what no longer fits the system is left out."""
        raise NotImplementedError
