"""The schedules of one zone as genomes, with all else held as it is in a schedule of the whole network."""

from dataclasses import dataclass, replace

import numpy as np

from optimizer import tuning
from optimizer.metamodel.predictor import Played, Predictor
from optimizer.metamodel.tables import SearchZone
from optimizer.problem.switch_rules import enforce, starts_buffer, starts_in
from optimizer.problem.switching import SwitchRules, count_extra_starts
from optimizer.search.genetic import Member, Random
from optimizer.search.goal import measure_outputs
from optimizer.search.kernels.climb import Climber, anneal
from optimizer.search.kernels.moves import MoveHints
from optimizer.search.kernels.random_numbers import seeded
from optimizer.search.regimes import firm_on_triggers, held_to, level_controlled, shifted
from optimizer.system.arrays import Floats, Ints, Singles

_SWITCHES = 4  # in a day of a random schedule, on average


def measure(predictor: Predictor, rules: SwitchRules, tolls: Floats, wear: Floats, played: Played) -> Member:
    """A schedule's cost and breaches, in a zone or in the whole network."""
    schedule, (cost, breaches) = played.schedule, measure_outputs(predictor.goal, played.outputs)
    extra_starts = count_extra_starts(rules, schedule, starts_buffer(rules))
    cost += float((tolls * schedule[: len(tolls)]).sum())
    if wear.any():
        cost += float(starts_in(rules, schedule) @ wear)
    return Member(schedule, cost, np.append(breaches, extra_starts))


@dataclass
class Schedules:
    """An `Encoding` for the genetic algorithm. Each child is mutated and improved by a short annealing."""

    zone: SearchZone
    predictor: Predictor
    rules: SwitchRules
    ceiling: SwitchRules  # with the extra starts that may be spent on supply
    hints: MoveHints
    tolls: Floats
    wear: Floats  # [link]: what a start adds to the objective
    penalties: Floats
    penalty_ceilings: Floats
    aim: float
    effort: int = 2  # evaluations for each child

    def random(self, random: Random) -> Singles:
        """A few runs for each link, at any time, with one setting for the day."""
        (links, slots), (low, high) = self.rules.held.shape, self.hints.ranges.T
        schedule = np.repeat((low + (high - low) * random.random(len(low)) ** 0.5)[:, None], slots, axis=1)
        switches = random.random((links, slots)) < _SWITCHES / slots
        schedule[:links] = (np.cumsum(switches, axis=1) + random.integers(2, size=(links, 1))) % 2
        return enforce(self.rules, schedule.astype(np.float32))

    def cross(self, first: Singles, second: Singles, random: Random) -> Singles:
        """Some hours, or some stations that work together, from the second parent."""
        (links, slots), child = self.rules.held.shape, first.copy()
        rows, hours = np.ones(len(first), bool), np.ones(slots, bool)
        if len(self.zone.stations) > 1 and random.random() < tuning.BY_STATIONS:
            link = random.integers(links)
            kinship = np.diff(self.hints.kin[link], prepend=0)
            kinship[link] = kinship.max() * 2
            rows[:] = False
            for begin, end, setting in self.hints.stations[random.random(links) * kinship.max() / 1.5 < kinship]:
                rows[[*range(begin, end), *[setting] * int(setting >= 0)]] = True
        if rows.all() or random.random() < tuning.BY_HOURS_TOO:
            hours = (np.arange(slots) + random.integers(slots)) % slots <= slots * random.uniform(*tuning.CROSSED_HOURS)
        taken = np.outer(rows, hours)
        child[taken] = second[taken]
        needs_starts = count_extra_starts(self.rules, first, starts_buffer(self.rules)) > self.rules.unavoidable.sum()
        return enforce(self.ceiling if needs_starts else self.rules, child)

    def develop(self, genome: Singles, penalties: Floats, random: Random) -> Member:
        """Where the model's own controls switch a link, some children are first led into another regime."""
        heat = float(np.exp(random.uniform(*np.log(tuning.CHILD_HEAT))))
        if not level_controlled(self.predictor.tables) or random.random() >= tuning.NEW_REGIME:
            return self.anneal(genome, penalties, random, self.effort, heat)
        states = shifted(self.predictor.tables, self.predictor.play(genome).states[1:], random)
        led = self.held_to(states).anneal(
            genome, firm_on_triggers(self.predictor.tables, penalties), random, self.effort, tuning.CHILD_HEAT[1]
        )
        child = self.anneal(led.genome, penalties, random, self.effort // 3 + 1, tuning.CHILD_HEAT[0])
        return replace(child, evaluations=led.evaluations + child.evaluations)

    def held_to(self, states: Ints) -> "Schedules":
        penalties = firm_on_triggers(self.predictor.tables, self.penalties)
        return replace(self, predictor=held_to(self.predictor, states), penalties=penalties)

    def anneal(
        self,
        genome: Singles,
        penalties: Floats,
        random: Random,
        evaluations: int,
        heat: float,
        stiffness: float = 0.0,
        may_add_starts: bool = False,
    ) -> Member:
        # The pumps outside the zone may have changed since the genome was made, and left its groups less room.
        genome = enforce(self.ceiling, genome.copy()) if len(self.rules.members) else genome
        best, (rows, slots) = genome.copy(), genome.shape
        climber = Climber(
            rules=self.rules,
            ceiling=self.ceiling,
            hints=self.hints,
            tolls=self.tolls,
            anchor=genome,
            stiffness=float(stiffness),
            start_price=float(penalties[-1]),
            may_add_starts=may_add_starts,
            aim=self.aim,
            wear=self.wear + tuning.WEAR * self.hints.row_costs[: len(self.wear)],
            cooling=tuning.COOLING,
            kept=genome.copy(),
            trial=genome.copy(),
            start_prices=np.zeros((2, rows)),
            changes=np.array([0, slots - 1, rows, *range(rows)], np.int64),
            starts=starts_buffer(self.rules),
            rng=seeded(int(random.integers(2**63))),
        )
        anneal(self.predictor.prediction(penalties), climber, evaluations, heat, best)
        # The moves keep to the ceiling, but the genome may not have.
        found = self.measure(enforce(self.ceiling, best))
        # Holds may leave it no move to make. It has then used its turn in looking for one, and is charged in full.
        return Member(found.genome, found.cost, found.breaches, evaluations + 1)

    def measure(self, genome: Singles) -> Member:
        return measure(self.predictor, self.rules, self.tolls, self.wear, self.predictor.play(genome))

    def distance(self, first: Singles, second: Singles) -> float:
        """The mean difference in the pumps that each station runs."""
        firsts = [rows[0] for rows in self.zone.station_rows]
        return float(np.abs(np.add.reduceat((first - second)[: len(self.zone.links)], firsts)).mean())
