"""The plant's twin: the model on local control, run hour by hour under the demand that was measured."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from controller.configuration import Configuration
from controller.estimation.zones import Zone
from controller.saving.bills import Bill, Peaks, Spell, make_bill, stored_m3, water_cost_per_hour
from controller.saving.hours import Hour
from optimizer.epanet.condition import PumpCondition, in_condition, with_areas
from optimizer.epanet.demand import ZonePatterns
from optimizer.epanet.level_control import start_command
from optimizer.epanet.timeline import Stepper, link_states
from optimizer.system import codes as en
from optimizer.system.clock import HOUR
from optimizer.system.situation import DemandForecast
from optimizer.system.triggers import LevelControl

_STEP = 300
_MOST_SOLUTIONS = 120  # in an hour. Full tanks make EPANET chatter in steps of a second, which must not hold up a poll


@dataclass(frozen=True)
class TwinState:
    """All that the twin carries from one hour into the next."""

    at: int
    levels: Mapping[str, float]
    commands: Mapping[str, float]


class LocalTwin:
    """The links in `fitted` follow their fitted trigger levels, and all others the model's own controls."""

    def __init__(self, config: Configuration, zones: Sequence[Zone], fitted: Mapping[str, LevelControl]) -> None:
        self._config, self._network, self._fitted = config, config.system.network, fitted
        self._zones = {zone.name: zone.customers for zone in zones}
        self._switched = {*config.system.scheduled, *(link for link, _ in self._network.controls.actions())}
        self.state: TwinState | None = None
        self._plant: object = None  # what the stepper was opened for

    def run(self, hour: Hour, peaks: Peaks) -> Bill | None:
        """Run the next hour, or after a gap begin again from the real plant's levels. None if it does not balance."""
        state, system = self.state, self._config.system
        if state is None or state.at != hour.at:
            state = self._real_state(hour)
        if (plant := (list(hour.unavailable), hour.flow_shares, hour.area_shares)) != self._plant:
            self._plant = plant
            self._open(hour)
        stepper = self._stepper
        begin = system.clock.model_time(hour.at)
        self._start(hour, begin, state)
        moments, rates, commands = [], [], [state.commands]
        for time, balanced in stepper.run(begin + HOUR, _MOST_SOLUTIONS):
            if not balanced:
                return None
            moments.append(hour.at + time - begin)
            rates.append(self._rates(hour))
            commands.append(self._commands())
        moments.append(hour.at + stepper.time - begin)
        commands.append(self._commands())
        spells = [Spell(*times, *rate) for times, rate in zip(pairwise(moments), rates, strict=True)]
        if spells[-1].end < hour.at + HOUR:  # a chattering network stays much as it is
            spells.append(_carried_on(spells[_MOST_SOLUTIONS // 2 :], hour.at + HOUR))
        starts = Counter(
            name
            for before, after in pairwise(commands)
            for name in system.scheduled
            if before.get(name, 0.0) <= 0 < after[name]
        )
        self.state = TwinState(hour.at + HOUR, stepper.levels(), commands[-1])
        stored = stored_m3(system, state.levels, self.state.levels, hour.area_shares)
        return make_bill(system, spells, stored, starts, peaks)

    def _open(self, hour: Hour) -> None:
        worn = in_condition(self._network, {pump: PumpCondition(share) for pump, share in hour.flow_shares.items()})
        self._stepper = Stepper(with_areas(worn, hour.area_shares), _STEP, hour.unavailable, self._fitted)
        self._patterns = ZonePatterns(self._stepper.project, self._network, self._config.system.clock)

    def _real_state(self, hour: Hour) -> TwinState:
        system, network = self._config.system, self._network
        commands = link_states(network, system.clock.model_time(hour.at), system.check_step)
        for name in {*self._fitted, *(link for link, _ in network.controls.actions())} & hour.running.keys():
            if name in self._fitted or name not in network.controls.timed:
                own_speed = max(network.controls.speeds(name), default=1.0)
                speed = self._fitted[name].speed if name in self._fitted else own_speed
                commands[name] = start_command(network.links[name], speed) if hour.running[name] else en.SET_CLOSED
        return TwinState(hour.at, hour.levels, commands)

    def _start(self, hour: Hour, model_time: int, state: TwinState) -> None:
        factors = {zone: (hour.demand.get(zone, 1.0),) for zone in self._zones}
        self._patterns.apply(DemandForecast(self._zones, hour.at, HOUR, factors), hour.at, model_time, HOUR)
        levels = {name: tank.clamp(state.levels[name]) for name, tank in self._network.tanks.items()}
        self._stepper.start(model_time, levels, {**state.commands, **dict.fromkeys(hour.unavailable, en.SET_CLOSED)})

    def _rates(self, hour: Hour) -> tuple[list[float], float]:
        """Each pump's power, and the cost of an hour's water, as last solved."""
        value, links = self._stepper.project.link, self._network.links
        power_kw = [
            max(value(pump.index, en.ENERGY), 0.0) * hour.power_factors.get(name, 1.0)
            for name, pump in self._network.pumps.items()
        ]
        return power_kw, water_cost_per_hour(self._config.system, lambda name: value(links[name].index, en.FLOW))

    def _commands(self) -> dict[str, float]:
        return {name: self._stepper.command(name) for name in self._switched}


def _carried_on(spells: Sequence[Spell], end: float) -> Spell:
    """A spell that follows these, at their mean rates."""
    rates = [[spell.water_cost, *spell.power_kw] for spell in spells]
    water_cost, *power_kw = np.average(rates, axis=0, weights=[spell.end - spell.begin for spell in spells]).tolist()
    return Spell(spells[-1].end, end, power_kw, water_cost)
