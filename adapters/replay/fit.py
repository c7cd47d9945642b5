"""How much of each measurement the model leaves unexplained, if it may have any error that real models have.

The model is made linear, so that hundreds of ways to read a history can be tried in seconds. Each hour's mean of a
measurement is then a sum of what each pump and the demand do to it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import lsq_linear

from adapters.opcua.tags import Role, Tag
from adapters.replay.history import MINUTES_IN_HOUR, History
from controller.estimation.model import LiveModel, OperatingPoint
from controller.estimation.zones import ModelDemand, find_zones
from optimizer.system.arrays import Floats, mean_of_known
from optimizer.system.clock import HOUR
from optimizer.system.water_system import System

SHIFTS = range(-11, 13)  # of the clock, in hours
SLIGHT = 0.05  # of the greatest: a pump that does less to a measurement is left out of its fit
_MEASURED = (Role.LEVEL, Role.FLOW, Role.POWER, Role.PRESSURE)
_POINTS = 8  # of the history, at which the model is made linear
_NUDGE = 0.2  # of a zone's demand
# How far a model may be out. A level's rate has the error of the area on top of that of the pump.
_METER_SHARES, _LEVEL_SHARES = (0.55, 1.6), (0.45, 2.2)
_AS_MODELLED = 0.05  # the weight of the uncorrected model's misfit, which decides between two ways that both fit
_AT_AN_END = 0.02  # of a level's range: there a valve or an overflow may hold it, whatever the pumps do


@dataclass(frozen=True)
class Interpretation:
    """A way to read the history. The default is as it was given."""

    sources: Mapping[Tag, Tag] = field(default_factory=dict)  # whose column each of these tags has
    size: float = 1.0  # of the unit of those columns
    inverted: bool = False  # those are states, in which 1 is stopped


class Fit:
    def __init__(self, system: System, history: History) -> None:
        self.measured = [tag for tag in history.values if tag.role in _MEASURED]
        self.states = [tag for tag in history.values if tag.role is Role.RUNNING]
        self._system, self._history = system, history
        self._zones = [zone for zone in find_zones(system.network) if zone.customers]
        self._demand = ModelDemand(system, self._zones)
        self._means: dict[tuple[Tag, Tag], Floats] = {}
        self._effects, self._rest, by_demand = self._linearised()
        hours = range(history.start // HOUR + SHIFTS.start, history.end // HOUR + SHIFTS.stop)
        flows = [[self._demand.in_hour(zone.name, hour) for hour in hours] for zone in self._zones]
        self._patterns = by_demand @ np.reshape(flows, (len(self._zones), len(hours)))

    def touched_by(self, way: Interpretation) -> list[Tag]:
        """The measurements whose fit it changes."""
        moved = [self.states.index(tag) for tag in way.sources if tag.role is Role.RUNNING]
        rows = enumerate(self.measured)
        return [tag for row, tag in rows if tag in way.sources or self._effects[row, moved].any()]

    def misfit(self, tag: Tag, way: Interpretation) -> float:
        """The share of it that is unexplained. For a level, add how far it lies outside its tank."""
        seen, causes = self._seen(tag, way), self._causes(tag, way, shift=0)
        fitted = _best_fit(tag, seen, causes)
        as_modelled = np.where(np.isnan(fitted), np.nan, causes.sum(axis=1))
        return _unexplained(seen, fitted) + _AS_MODELLED * _unexplained(seen, as_modelled) + self._outside(tag, way)

    def daily_misfit(self, tag: Tag, shift: int) -> float:
        """What is unexplained and comes back each day, if the true times are so many hours later."""
        seen = self._seen(tag, Interpretation())
        misses = seen - _best_fit(tag, seen, self._causes(tag, Interpretation(), shift))
        known = ~np.isnan(misses)
        hours = np.flatnonzero(known) % 24
        by_hour = np.bincount(hours, misses[known]) / np.maximum(np.bincount(hours), 1)
        return math.hypot(*by_hour[hours]) / max(math.hypot(*seen[known]), 1e-9)

    def _values(self, tag: Tag, way: Interpretation) -> Floats:
        return self._history.values[way.sources[tag]] * way.size if tag in way.sources else self._history.values[tag]

    def _seen(self, tag: Tag, way: Interpretation) -> Floats:
        """For each hour: a meter's mean, or a level's rise."""
        values = self._values(tag, way)
        if tag.role is not Role.LEVEL:
            return mean_of_known(values[:-1].reshape(-1, MINUTES_IN_HOUR).T, np.nan)
        levels = values[::MINUTES_IN_HOUR]
        low, high = np.nanmin(levels, initial=np.inf), np.nanmax(levels, initial=-np.inf)
        near = _AT_AN_END * (high - low)
        return np.diff(np.where((low + near < levels) & (levels < high - near), levels, np.nan))

    def _outside(self, tag: Tag, way: Interpretation) -> float:
        if tag.role is not Role.LEVEL:
            return 0.0
        tank, levels = self._system.network.tanks[tag.subject], self._values(tag, way)[::MINUTES_IN_HOUR]
        beyond = np.abs(levels - levels.clip(tank.bottom, tank.top)) / tank.height
        return min(float(mean_of_known(beyond)), 1.0)

    def _causes(self, tag: Tag, way: Interpretation, shift: int) -> Floats:
        """[hour, cause]: each pump, the swing of demand, and the rest."""
        row, source = self.measured.index(tag), way.sources.get(tag, tag)
        pumps = []
        for state, effect in zip(self.states, self._effects[row], strict=True):
            if effect:
                share = self._running(way.sources.get(state, state), source)
                pumps.append(effect * (1 - share if way.inverted and state in way.sources else share))
        pattern = self._patterns[row, shift - SHIFTS.start :][: self._history.minutes // MINUTES_IN_HOUR]
        rest = np.full(len(pattern), self._rest[row] + pattern.mean())
        return np.column_stack([*pumps, pattern - pattern.mean(), rest])

    def _running(self, state: Tag, measured: Tag) -> Floats:
        """A pump's share of each hour, over those minutes for which a measurement is known."""
        if (state, measured) not in self._means:
            values = self._history.values
            while_known = np.where(np.isnan(values[measured]), np.nan, values[state])
            self._means[state, measured] = mean_of_known(while_known[:-1].reshape(-1, MINUTES_IN_HOUR).T, np.nan)
        return self._means[state, measured]

    def _linearised(self) -> tuple[Floats, Floats, Floats]:
        """For each measurement: what each pump adds, what is left with no pump and no demand, and what demand adds."""
        system, history, zones = self._system, self._history, [zone.name for zone in self._zones]
        model, speeds = LiveModel(system, self._zones), history.speeds(system)
        levels = {name: (limits.min + limits.max) / 2 for name, limits in system.tanks.items()}
        known, links = np.flatnonzero(history.states_known), [tag.subject for tag in self.states]
        bases = np.zeros((_POINTS, len(self.measured)))
        running, drawn = np.zeros((_POINTS, len(links))), np.zeros((_POINTS, len(zones)))
        effects, slopes = (np.zeros((_POINTS, len(self.measured), len(each))) for each in (links, zones))
        for row, minute in enumerate(known[np.linspace(0, len(known) - 1, _POINTS).astype(int)].tolist()):
            time, now = system.clock.model_time(history.moment(minute)), {k: speeds[k][minute] for k in links}
            point = OperatingPoint(time, levels, now, dict.fromkeys(zones, 1.0), {})
            bases[row] = self._solved(model, point)
            for column, link in enumerate(links):
                running[row, column] = now[link] > 0
                switched = replace(point, speeds=now | {link: 0.0 if now[link] else system.usual_setting(link)})
                effects[row, :, column] = (self._solved(model, switched) - bases[row]) * (-1 if now[link] else 1)
            for column, zone in enumerate(zones):
                drawn[row, column] = self._demand.at(zone, time)
                more = self._solved(model, replace(point, factors={**point.factors, zone: 1 + _NUDGE})) - bases[row]
                slopes[row, :, column] = more / (_NUDGE * drawn[row, column] or np.nan)
        model.project.close()
        by_pump, by_demand = mean_of_known(effects), mean_of_known(slopes)
        by_pump[np.abs(by_pump) < SLIGHT * np.abs(by_pump).max(axis=1, keepdims=True, initial=0.0)] = 0.0
        return by_pump, mean_of_known(bases - running @ by_pump.T - drawn @ by_demand.T), by_demand

    def _solved(self, model: LiveModel, point: OperatingPoint) -> Floats:
        """Each measurement in the model's unit, and a level as its rise in an hour. NaN if it does not balance."""
        network, solution = self._system.network, model.solve(point)
        if solution is None:
            return np.full(len(self.measured), np.nan)
        values = []
        for tag in self.measured:
            name = tag.subject
            match tag.role:
                case Role.LEVEL:
                    inflow = solution.inflows_m3s[list(network.tanks).index(name)]
                    values.append(inflow * HOUR / max(network.tanks[name].m3_per_level, 1e-9))
                case Role.FLOW:
                    values.append(solution.flows_m3s[network.links[name].index - 1] / network.units.m3s_per_flow)
                case Role.POWER:
                    values.append(solution.power_kw[list(network.pumps).index(name)])
                case _:
                    values.append(solution.pressures_m[network.nodes[name] - 1] / network.units.metres_per_pressure)
        return np.array(values)


def _best_fit(tag: Tag, seen: Floats, causes: Floats) -> Floats:
    """NaN where anything is unknown, and throughout if too little is known."""
    known = np.isfinite(seen) & np.isfinite(causes).all(axis=1)
    if known.sum() <= 2 * causes.shape[1]:
        return np.full(len(seen), np.nan)
    is_level = tag.role is Role.LEVEL
    low, high = (np.full(causes.shape[1], share) for share in (_LEVEL_SHARES if is_level else _METER_SHARES))
    low[-2], high[-2] = 0.0, np.inf  # demand may swing by any amount, but not against its pattern
    if is_level:  # and it may be of any size
        low[-1], high[-1] = -np.inf, np.inf
    return np.where(known, causes @ lsq_linear(causes[known], seen[known], (low, high), "bvls").x, np.nan)


def _unexplained(seen: Floats, fitted: Floats) -> float:
    seen, fitted = seen[~np.isnan(fitted)], fitted[~np.isnan(fitted)]
    return math.dist(seen, fitted) / max(math.hypot(*seen), math.hypot(*fitted), 1e-9)
