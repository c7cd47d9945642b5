"""A problem cut into zones: from a schedule of the whole network to a zone's genome, and back."""

from dataclasses import dataclass

import numpy as np

from optimizer import tuning
from optimizer.metamodel.predictor import Played
from optimizer.problem.switch_rules import ceiling_rules, enforce, rules_for, switch_rules
from optimizer.search.genetic import Member
from optimizer.search.hints import build_hints
from optimizer.search.parts import Parts
from optimizer.search.prices import Prices
from optimizer.search.schedules import Schedules, measure
from optimizer.search.surrogate import Surrogate
from optimizer.search.zones import find_zones
from optimizer.system.arrays import Flags, Floats, Singles


@dataclass(frozen=True)
class Candidate:
    """A schedule of the whole network, as a surrogate sees it."""

    played: Played
    member: Member
    toll: float  # the part of its cost that is for departing from what was announced

    @property
    def schedule(self) -> Singles:
        return self.played.schedule


class Zoning:
    """Its methods take a zone by its index, and may be called from several threads at once."""

    def __init__(self, surrogate: Surrogate, effects: Floats, reached: Flags, prices: Prices, parts: Parts) -> None:
        problem, goal = surrogate.fitted.problem, surrogate.aim
        layout, self.prices = problem.layout, prices
        self.reached = reached
        most = tuning.ZONE_STATIONS if parts.zones else len(effects)
        self.zones = zones = find_zones(surrogate.fitted, effects, self.reached, most)
        self.rules, self._ceiling = switch_rules(problem), ceiling_rules(problem)
        self._wear = problem.start_weights
        self._aim = tuning.AIM * parts.aimed_mutation
        self._hints = [build_hints(problem, zone, prices, goal) for zone in zones]
        self._whole_hints = build_hints(problem, surrogate.whole, prices, goal)
        searched = problem.searched_starts.any()
        self.rows = [[*zone.rows, *(layout.rows + tank for tank in zone.tanks if searched)] for zone in zones]
        # Where each zone's breaches stand among the whole's.
        self.breaches = [[*z.outputs, *(layout.outputs + output for output in z.outputs), -1] for z in zones]
        # [zone, breach]: how far the zone can move it, as a share of what any can.
        self.leverage = np.zeros((len(zones), len(prices.penalties)))
        moved = np.abs(prices.influence) / np.maximum(np.abs(prices.influence).max(axis=1, keepdims=True), 1e-12)
        moved[layout.gauge_outputs.start :] = 1
        for leverage, zone, breaches in zip(self.leverage, zones, self.breaches, strict=True):
            leverage[breaches] = [*np.tile(moved[zone.outputs][:, zone.links].max(axis=1), 2), 1]
        self.work = np.array([surrogate.work_of(zone) for zone in zones])  # of one evaluation
        weights = np.array([np.sqrt(prices.slot_costs[zone.links]).sum() for zone in zones])
        self.shares = weights / weights.sum()  # of the effort
        self.efforts = [2] * len(zones)

    @property
    def child_work(self) -> float:
        """Of one child in each zone."""
        return float(self.work @ self.efforts)

    def pace(self, evaluations: float) -> None:
        """Choose the evaluations for a child in each zone, for a budget that holds about so many."""
        for index, (zone, work) in enumerate(zip(self.zones, self.work.tolist(), strict=True)):
            total, (least, most) = evaluations * self.shares[index], np.divide(tuning.CHILD_WORK, work)
            afforded = max(total / tuning.LEAST_CHILDREN, min(least, total / tuning.POPULATION))
            full = tuning.EFFORT_PER_SLOT * len(zone.links) * self.rules.held.shape[1]
            self.efforts[index] = max(int(min(full, most, afforded)), 2)

    def measure(self, surrogate: Surrogate, schedule: Singles) -> Candidate:
        played = surrogate.play(schedule)
        member = measure(surrogate.predictor, self.rules, self.prices.tolls, self._wear, played)
        return Candidate(played, member, self.prices.toll(schedule))

    def schedules(self, index: int, surrogate: Surrogate, around: Candidate) -> Schedules:
        zone, prices, schedule = self.zones[index], self.prices, around.schedule
        cost_share = float(prices.slot_costs[zone.links].sum() / prices.slot_costs.sum())
        return Schedules(
            zone=zone,
            predictor=surrogate.of_zone(zone, around.played, self.genome(index, schedule), cost_share),
            rules=rules_for(self.rules, zone.links, schedule),
            ceiling=rules_for(self._ceiling, zone.links, schedule),
            hints=self._hints[index],
            tolls=prices.tolls[zone.links] if len(prices.tolls) else prices.tolls,
            wear=self._wear[zone.links],
            penalties=prices.penalties[self.breaches[index]],
            penalty_ceilings=prices.ceilings[self.breaches[index]],
            aim=self._aim,
            effort=self.efforts[index],
        )

    def whole(self, surrogate: Surrogate) -> Schedules:
        """The whole network as one zone."""
        prices = self.prices
        return Schedules(
            surrogate.whole,
            surrogate.predictor,
            self.rules,
            self._ceiling,
            self._whole_hints,
            prices.tolls,
            self._wear,
            prices.penalties,
            prices.ceilings,
            self._aim,
        )

    def genome(self, index: int, schedule: Singles) -> Singles:
        return schedule[self.rows[index]]

    def with_genome(self, index: int, schedule: Singles, genome: Singles) -> Singles:
        schedule = schedule.copy()
        schedule[self.rows[index]] = genome
        return enforce(self._ceiling, schedule) if len(self.rules.members) else schedule
