"""The obvious plan for when supply is at risk: run every pump upstream until its tank is nearly full.

Annealing moves a few slots at a time, and a run in which a tank is empty teaches the model little, so a search that
begins far from this plan may never reach it. It is therefore built outright, as level control would run it.
"""

from collections.abc import Callable, Collection

import numpy as np

from optimizer import tuning
from optimizer.problem.switch_rules import ceiling_rules, enforce, starts_buffer, switch_rules
from optimizer.problem.switching import FREE, SwitchRules, count_breaches
from optimizer.search.checking import CheckedSchedule
from optimizer.search.repair import Repair
from optimizer.search.surrogate import Surrogate
from optimizer.system.arrays import Flags, Floats, Singles
from optimizer.system.topology import fed_tanks, feeders, upstream_links


def fill(best: CheckedSchedule, tanks: Collection[str], hurry: Callable[[], bool], repair: Repair) -> None:
    """Check the best schedule with the links upstream of these tanks on level control.

    It is built on the bare tables, whatever other runs have taught them. If EPANET disagrees, it is built again on
    the corrected ones, and then ever further from the tops.
    """
    repair.surrogate = repair.surrogate.bare(best.run)
    problem = repair.surrogate.fitted.problem
    network, links = problem.system.network, problem.layout.links
    for_floors = best.shortfalls.supply or problem.at_risk
    if for_floors:
        floors, sources = problem.low, upstream_links(network, links)
    else:  # only a reserve is short, so the pumps further upstream may go on following prices
        floors, sources = problem.kept_levels, feeders(network, links)
    filling = {link for tank in tanks for link in sources[tank]}
    for attempt, clearance in enumerate(tuning.FILLING_CLEARANCES):
        filled = _Filler(repair.surrogate, filling, floors, clearance).fill(best.schedule, best.needs_starts, hurry)
        checked = repair.check_and_correct(repair.zoning.measure(repair.surrogate, filled))
        if hurry():
            return
        if checked is None:  # it is nothing new, so the bare tables may not show the dip
            repair.surrogate = repair.surrogate.corrected(best)
            continue
        if checked.shortfalls.supply and not for_floors:  # those pumps have yet to make room for it
            repair.mend_within_limits(filled)
            return
        too_high = checked.shortfalls.overflows or checked.shortfalls.above_max
        too_low = checked.shortfalls.supply or checked.shortfalls.reserves
        if not too_high and (attempt or not too_low):
            return


class _Filler:
    """Level control, slot by slot on the meta-model, within the holds, the switch limits and the groups' sizes."""

    def __init__(self, surrogate: Surrogate, links: Collection[str], floors: Floats, clearance: float) -> None:
        """It stays above `floors[edge, tank]` and below each top by `clearance`, a share of the tank's range."""
        self._surrogate = surrogate
        self._problem = problem = surrogate.fitted.problem
        layout, network = problem.layout, problem.system.network
        self._rules = switch_rules(problem)
        self._starts = starts_buffer(self._rules)
        self._feeds: dict[int, Flags] = {  # by link: the tanks that it fills
            link: np.isin(list(problem.system.tanks), fed_tanks(network, name))
            for link, name in enumerate(layout.links)
            if name in links
        }
        maxima = layout.to_cylinder(np.array([tank.max for tank in problem.system.tanks.values()]))
        self._tops = np.minimum(surrogate.aim.high[:, layout.tank_outputs], maxima) - clearance * layout.spans
        self._floors = layout.to_cylinder(floors + problem.margins[0])[1:] + clearance * layout.spans

    def fill(self, schedule: Singles, may_add_starts: bool, hurry: Callable[[], bool]) -> Singles:
        """A link that runs out of starts lets its tank fall further, and only as a last resort has extra ones."""
        ceiling = ceiling_rules(self._problem)
        first, *others = [(drawdown, self._rules) for drawdown in tuning.DRAWDOWNS]
        if may_add_starts:
            others.append((1.0, ceiling))
        controls = dict.fromkeys(self._feeds, first)
        filled, out_of_starts = self._controlled(schedule, controls)
        for control in others:
            if not out_of_starts or hurry():
                break
            controls |= dict.fromkeys(out_of_starts, control)
            filled, out_of_starts = self._controlled(schedule, controls)
        return enforce(ceiling, filled)

    def _controlled(
        self, schedule: Singles, controls: dict[int, tuple[float, SwitchRules]]
    ) -> tuple[Singles, list[int]]:
        """Each link starts where its tank would fall by its drawdown, a share of the band, and stops at the top.

        Also returns the links that were refused a start, and whose tanks fall below their floors.
        """
        schedule, refused = self._unswitched(schedule), set[int]()
        levels, edges = self._levels(schedule), self._problem.slot_step
        for slot in range(self._problem.slots):
            steps = slice(edges[slot], edges[slot + 1])
            for link, (drawdown, rules) in controls.items():
                running = bool(schedule[link, slot])
                if running:
                    wanted = self._overfills(levels, link, slot, slot + 1)
                else:
                    start_levels = self._tops[steps] - drawdown * (self._tops[steps] - self._floors[steps])
                    wanted = bool((levels[steps] < start_levels)[:, self._feeds[link]].any())
                if not wanted or rules.held[link, slot] != FREE:
                    continue
                trial = schedule.copy()
                self._set_from(trial, link, slot, int(not running))
                short_before, extra_before = self._breaches(rules, link, schedule[link])
                short, extra = self._breaches(rules, link, trial[link])
                if not running and extra > extra_before:
                    refused.add(link)
                elif short <= short_before and (running or self._has_room(trial, link, slot)):
                    schedule, levels = trial, self._levels(trial)
        low = (levels < self._floors).any(axis=0)
        return schedule, [link for link in sorted(refused) if low[self._feeds[link]].any()]

    def _breaches(self, rules: SwitchRules, link: int, row: Singles) -> tuple[int, int]:
        """Short spells and extra starts. A run that has yet to be stopped must not pass for the day's first one."""
        stopped = row.copy()
        if rules.repeats:
            stopped[-1] = 0
        return count_breaches(rules, link, row, self._starts)[0], count_breaches(rules, link, stopped, self._starts)[1]

    def _unswitched(self, schedule: Singles) -> Singles:
        """A copy in which the links upstream stay as they are now, at their highest speeds."""
        schedule = schedule.copy()
        for link in self._feeds:
            self._set_from(schedule, link, 0, self._rules.was_on[link])
        for station in self._problem.layout.stations:
            if station.setting_row >= 0 and station.rows[0] in self._feeds:
                schedule[station.setting_row] = station.limits.setting[1]
        return schedule

    def _set_from(self, schedule: Singles, link: int, slot: int, state: int) -> None:
        held = self._rules.held[link, slot:]
        schedule[link, slot:] = np.where(held == FREE, state, held)

    def _has_room(self, trial: Singles, link: int, slot: int) -> bool:
        """Whether a link that starts in this slot fits in its groups, and its minimum run in its tanks."""
        rules = self._rules
        running = rules.members @ trial[: len(rules.held), slot]
        if (running > rules.most_running[:, slot])[rules.members[:, link] > 0].any():
            return False
        may_stop = np.searchsorted(rules.edges, rules.edges[slot] + rules.shortest[link, 1])
        end_slot = int(np.clip(may_stop, slot + 1, self._problem.slots))
        return not self._overfills(self._levels(trial), link, slot, end_slot)

    def _overfills(self, levels: Floats, link: int, first_slot: int, end_slot: int) -> bool:
        steps = slice(self._problem.slot_step[first_slot], self._problem.slot_step[end_slot])
        return bool((levels[steps] > self._tops[steps])[:, self._feeds[link]].any())

    def _levels(self, schedule: Singles) -> Floats:
        """[step, tank]: as each step ends."""
        return self._surrogate.play(schedule).outputs[1:, self._problem.layout.tank_outputs].astype(float)
