"""Pump schedules as genomes."""

import itertools

import numpy as np

from optimizer.problem.definition import Problem
from optimizer.problem.switch_rules import keep_start_ceiling, legalised, starts_buffer, switch_rules
from optimizer.problem.switching import count_breaches
from optimizer.search.genetic import Member, Random
from optimizer.search.goal import first_penalties, measure_outputs
from optimizer.search.kernels.climb import Climber
from optimizer.search.kernels.moves import ROWS, MoveHints
from optimizer.search.kernels.pattern_search import SMALLEST_STEP, STEP
from optimizer.search.kernels.random_numbers import seeded
from optimizer.search.scorers import Scorer
from optimizer.system.arrays import Floats, Ints, Singles

# The order of the limits is the order of these: an extra start is dearer than any end level, and cheaper than supply.
_END_CEILING, _START_PRICE, _SUPPLY_CEILING = 40.0, 3000.0, 1e5
_AIM = 0.3
_HEAT = (0.02, 0.5)


class Schedules:
    """The breaches are those of `measure_outputs`, and then the extra starts."""

    def __init__(self, problem: Problem, hints: MoveHints, scorer: Scorer, aimed: bool = True) -> None:
        self.problem, self.hints, self.scorer = problem, hints, scorer
        self._aim = _AIM * aimed
        self.rules = switch_rules(problem)
        self.effort = 1000  # evaluations for each child
        layout = problem.layout
        self._links = len(layout.links)
        outputs = first_penalties(problem, hints)
        self.penalties = np.append(outputs, _START_PRICE * hints.row_costs[: self._links].max())
        ceilings = np.repeat([_SUPPLY_CEILING, _END_CEILING], layout.outputs)
        self.penalty_ceilings = self.penalties * np.append(ceilings, 1)
        self._station_of_row = np.zeros(len(hints.ranges), np.int64)
        for index, station in enumerate(layout.stations):
            self._station_of_row[[*station.rows, *[station.setting_row] * station.limits.variable]] = index
        self._first_rows = [station.rows.start for station in layout.stations]

    def random(self, random: Random) -> Singles:
        """A few runs for each link, at any time, with one setting for the day."""
        slots, (low, high) = self.problem.slots, self.hints.ranges.T
        schedule = np.repeat((low + (high - low) * random.random(len(low)) ** 0.5)[:, None], slots, axis=1)
        switches = random.random((self._links, slots)) < 4 / slots
        schedule[: self._links] = (np.cumsum(switches, axis=1) + random.integers(2, size=(self._links, 1))) % 2
        return legalised(self.problem, schedule)

    def cross(self, first: Singles, second: Singles, random: Random) -> Singles:
        """Some hours, or some stations that work together, from the second parent."""
        slots, child = self.problem.slots, first.copy()
        rows, hours = np.ones(len(first), bool), np.ones(slots, bool)
        if len(self._first_rows) > 1 and random.random() < 0.6:
            link = random.integers(self._links)
            kinship = np.diff(self.hints.kin[link], prepend=0)
            kinship[link] = kinship.max() * 2
            chosen = random.random(self._links) * kinship.max() / 1.5 < kinship
            rows = np.isin(self._station_of_row, self._station_of_row[: self._links][chosen])
        if rows.all() or random.random() < 0.3:
            hours = (np.arange(slots) + random.integers(slots)) % slots <= slots * random.uniform(0.1, 0.6)
        taken = np.outer(rows, hours)
        child[taken] = second[taken]
        return legalised(self.problem, child)

    def develop(self, genome: Singles, penalties: Floats, random: Random) -> Member:
        low, high = _HEAT
        heat = low * (high / low) ** random.random()
        return self.anneal(self.scorer, genome, penalties, random, self.effort, heat)

    def anneal(
        self,
        scorer: Scorer,
        schedule: Singles,
        penalties: Floats,
        random: Random,
        evaluations: int,
        heat: float,
        stiffness: float = 0.0,
        may_add_starts: bool = False,
    ) -> Member:
        best = schedule.copy()
        climber = self._climber(schedule, penalties, int(random.integers(2**63)), stiffness, may_add_starts)
        made = scorer.anneal(penalties, climber, evaluations, heat, best)
        return self.measure(keep_start_ceiling(self.problem, best), scorer, made)

    def polish(self, member: Member, penalties: Floats) -> Member:
        coordinates, best = self._coordinates(member.genome), member.genome.copy()
        space = np.zeros((4, len(coordinates)))
        is_switch = coordinates[:, 0] < self._links
        space[STEP], space[SMALLEST_STEP] = np.where(is_switch, 2, 0.02), np.where(is_switch, 1, 0.001)
        climber = self._climber(member.genome, penalties, 0, 0.0, False)
        made = self.scorer.polish(penalties, climber, self.effort, coordinates, space, best)
        return self.measure(keep_start_ceiling(self.problem, best), made=made)

    def measure(self, genome: Singles, scorer: Scorer | None = None, made: int = 0) -> Member:
        scorer = scorer or self.scorer
        cost, breaches = measure_outputs(scorer.goal, scorer.play(genome))
        return Member(genome, cost, np.append(breaches, self.extra_starts(genome)), made + 1)

    def extra_starts(self, schedule: Singles) -> int:
        room = starts_buffer(self.rules)
        return sum(count_breaches(self.rules, link, schedule[link], room)[1] for link in range(self._links))

    def counts(self, schedule: Singles) -> Singles:
        """[station, slot]: the pumps that run."""
        return np.add.reduceat(schedule[: self._links], self._first_rows)

    def distance(self, first: Singles, second: Singles) -> float:
        return float(np.abs(self.counts(first - second)).mean())

    def _coordinates(self, schedule: Singles) -> Ints:
        """Each switch time, each run's setting, and each start level."""
        rows, slots = np.nonzero(np.diff(schedule[: self._links]))
        coordinates = [(row, slot + 1, slot + 1) for row, slot in zip(rows.tolist(), slots.tolist(), strict=True)]
        for station, counts in zip(self.problem.layout.stations, self.counts(schedule), strict=True):
            if station.setting_row >= 0:
                changes = (np.diff(counts) != 0) | (np.diff(self.problem.step_period[self.problem.slot_step[:-1]]) != 0)
                edges = [0, *(np.flatnonzero(changes) + 1), len(counts)]
                coordinates += [(station.setting_row, a, b) for a, b in itertools.pairwise(edges) if counts[a]]
        coordinates += [(row, 0, 1) for row in self.hints.start_rows]
        return np.array(coordinates, np.int64).reshape(-1, 3)

    def _climber(
        self, schedule: Singles, penalties: Floats, seed: int, stiffness: float, may_add_starts: bool
    ) -> Climber:
        return Climber(
            rules=self.rules,
            hints=self.hints,
            step_slot=self.problem.step_slot,
            anchor=schedule,
            stiffness=float(stiffness),
            start_price=float(self.penalties[-1]),
            may_add_starts=may_add_starts,
            aim=self._aim,
            kept=schedule.copy(),
            trial=schedule.copy(),
            row_prices=np.zeros((2, len(schedule))),
            changes=np.zeros(ROWS + len(schedule), np.int64),
            starts=starts_buffer(self.rules),
            rng=seeded(seed),
        )
