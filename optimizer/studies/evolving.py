"""Run the genetic algorithm to the end of a budget, and keep the best that it met on the way."""

import math
import threading
from collections.abc import Callable, Iterator

from optimizer.runtime.budget import Budget
from optimizer.search.genetic import Member, Population
from optimizer.system.arrays import Floats

Report = Callable[[float | None], None]  # gets the least cost so far that keeps every limit


class Shortlist:
    """The best few distinct members: those that keep every limit by cost, then the others by how far they miss.

    The population itself will not do, since its penalties let a member that breaks a limit push out one that does not.
    """

    def __init__(self, length: int, weights: Floats) -> None:
        self.members: list[Member] = []
        self._length, self._weights = length, weights
        self._lock = threading.Lock()

    @property
    def cost(self) -> float | None:
        return self.members[0].cost if self.members and self.members[0].feasible else None

    def offer(self, member: Member) -> Member:
        with self._lock:
            if len(self.members) < self._length or self._rank(member) < self._rank(self.members[-1]):
                distinct = {other.genome.tobytes(): other for other in (*self.members, member)}
                self.members = sorted(distinct.values(), key=self._rank)[: self._length]
        return member

    def _rank(self, member: Member) -> tuple[float, float, bytes]:
        """Ties are broken by the genome, so that the order in which threads finish does not matter."""
        return float(member.breaches @ self._weights), member.cost, member.genome.tobytes()


def evaluations_left(budget: Budget) -> float:
    return math.inf if budget.evaluations is None else budget.evaluations - budget.spent


def generations(population: Population, budget: Budget, spare: int) -> Iterator[None]:
    """Breed until the budget is spent, but for `spare` evaluations, and yield after each generation.

    At least one generation is bred, so that there is a result.
    """
    while True:
        budget.spend(population.breed())
        yield
        if budget.used >= 1 or evaluations_left(budget) <= spare:
            return
