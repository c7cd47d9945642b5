"""The time that a run covers, cut into steps, and the state that it starts from.

Within one step, set-points, demands and prices are constant. Results are recorded, and predicted, step by step.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optimizer.epanet.supply import owed_pressures
from optimizer.epanet.timeline import project_time
from optimizer.system import codes as en
from optimizer.system.arrays import Floats
from optimizer.system.clock import DAY, HOUR
from optimizer.system.situation import Situation
from optimizer.system.water_system import System

_LONGEST_STEP = 900


@dataclass(frozen=True)
class DemandPeriod:
    """Consecutive steps with the same demands, at most an hour of them. The meta-model has tables for each."""

    begin: int  # the moment at which it begins, which identifies it from one plan to the next
    steps: range


def slot_start(system: System, moment: float) -> int:
    """The last slot edge, up to this moment, on the local clock's grid."""
    return math.floor(moment) - system.clock.time_of_day(moment) % system.slot


def _running_command(system: System, pump: str, running: bool) -> float:
    return max(system.network.controls.speeds(pump), default=1.0) if running else en.SET_CLOSED


class Horizon:
    """The slots and steps of one plan, and the levels that it starts from. An *edge* is where two steps meet."""

    def __init__(
        self,
        system: System,
        situation: Situation,
        seconds: int | None = None,
        first_commands: Mapping[str, float] | None = None,
        *,
        repeats: bool = False,
    ) -> None:
        """`first_commands` gives the controlled links' state at the start. `repeats` marks a day that is to repeat."""
        self.system, self.situation, self._repeats = system, situation, repeats
        # A pump that is left to local control begins as it is seen to be.
        seen = {name: past for name, past in (situation.past or {}).items() if name not in system.pumps}
        self.first_commands = {
            **(first_commands or {}),
            **situation.valves,
            **{
                name: _running_command(system, name, seen[name].running)
                for name in system.network.pumps
                if name in seen
            },
        }
        self.now = math.floor(situation.now)
        self.model_time = system.clock.model_time(self.now)
        self.project_time = project_time(system.network, self.model_time)
        self.start = slot_start(system, self.now) if self.rolling else self.now
        self.slots = (seconds or system.horizon) // system.slot
        self.end = self.start + self.slots * system.slot
        self._lay_steps()
        tanks, given = system.network.tanks, situation.levels
        levels = [tanks[name].clamp(given.get(name, limits.initial)) for name, limits in system.tanks.items()]
        self.levels = np.array(levels, dtype=float)

    @property
    def rolling(self) -> bool:
        return self.situation.past is not None

    @property
    def steps(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def owed(self) -> Floats:
        """[step, customer]: the least pressure that each is owed, by what the model's own controls give it.

        A single plan is compared with them from the same start. A series of plans, and a day that repeats, are
        compared with the model's cycle from its initial levels, so that tanks that have run low excuse nothing.
        """
        system, elapsed = self.system, self.edges - self.now
        if self.rolling or self._repeats:
            initial = {name: tank.initial for name, tank in system.tanks.items()}
            return owed_pressures(system, 0, system.network.cycle_days * DAY, initial, self.model_time + elapsed)
        levels = dict(zip(system.tanks, self.levels.tolist(), strict=True))
        return owed_pressures(system, self.model_time, self.end - self.now, levels, elapsed)

    def _lay_steps(self) -> None:
        """Cut the horizon wherever a slot, a demand period or a price begins, and cut long slots further."""
        system, network = self.system, self.system.network
        longest = max(_LONGEST_STEP // system.check_step, 1) * system.check_step
        slot_edges = self.start + system.slot * np.arange(self.slots + 1)
        pattern_zero = self.now - (self.model_time + network.pattern_start) % network.pattern_step
        period_edges = np.add.outer(
            np.arange(pattern_zero, self.end, network.pattern_step),
            np.arange(0, network.pattern_step, max(HOUR, system.check_step)),
        ).ravel()
        within_slots = np.add.outer(slot_edges, np.arange(0, system.slot, longest)).ravel()
        price_edges = np.round(system.pricing.changes(self.now, self.end))
        edges = np.unique(np.concatenate([[self.now], within_slots, period_edges, price_edges])).astype(np.int64)
        self.edges = edges[(edges >= self.now) & (edges <= self.end)]
        self.hours = np.diff(self.edges) / HOUR
        self.step_slot = (self.edges[:-1] - self.start) // system.slot
        self.slot_step = np.searchsorted(self.edges, slot_edges)  # each slot's first step, and the number of steps
        begins = period_edges[np.searchsorted(period_edges, self.edges[:-1], side="right") - 1]
        unique, first, self.step_period, count = np.unique(begins, True, True, True)
        self.periods = [DemandPeriod(int(b), range(k, k + n)) for b, k, n in zip(unique, first, count, strict=True)]
