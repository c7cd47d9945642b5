"""The demand forecast of all zones, and the margins that its error calls for."""

import math
from collections.abc import Mapping
from statistics import fmean

from controller.configuration import WHOLE_NETWORK, Configuration, DemandSeries
from controller.estimation.learner import MEMORY_HOURS, WEEK_HOURS, DemandHour, Learner
from controller.estimation.zones import UNMEASURED, ModelDemand, Zone
from controller.operator.status import ZoneStatus
from optimizer.system.clock import HOUR
from optimizer.system.situation import DemandForecast

_KINDS = {"sat": 1, "sun": 2, "holiday": 2}
_ERROR_UNTIL_KNOWN = 0.05
_HOURS_TO_ANSWER = 3  # an error adds up for this long before a new plan and its pumps have made it good
_MARGIN_SHARES = (0.01, 0.2)  # of the band; the least covers a switch that comes a poll or two late


class Forecaster:
    def __init__(self, config: Configuration, zones: list[Zone], model: ModelDemand) -> None:
        self._config = config
        self.zones, self._model = zones, model
        self._learners = {zone.name: Learner() for zone in zones if zone.name != UNMEASURED}
        self.learnt = set(self._learners)
        self.measured: dict[int, dict[str, float]] = {}  # of the last hour: each measured zone's factor, with losses
        self._areas = dict.fromkeys(self._learners, 1.0)

    def follow_areas(self, shares: Mapping[str, float]) -> None:
        """Demand is learnt as if the tanks had the model's area, so it grows with the area that plans give them."""
        self._areas = {zone.name: fmean([shares.get(tank, 1.0) for tank in zone.tanks] or [1.0]) for zone in self.zones}

    def learn(self, hour: int, ratios: Mapping[str, float]) -> None:
        """Take an hour's real demand in some zones, as multiples of the model's."""
        cell, forecast = self._cell(hour), self.factors(hour)
        for zone, ratio in ratios.items():
            model = self._model.in_hour(zone, hour)
            self._learners[zone].learn(
                [DemandHour(hour, cell, model, model * ratio, model * forecast[zone] / self._areas[zone])]
            )

    def factors(self, hour: int) -> dict[str, float]:
        cell, learn = self._cell(hour), self._config.settings.forecast.learn
        factors = {k: one.factor(hour, cell) * self._areas[k] if learn else 1.0 for k, one in self._learners.items()}
        factors |= self._given(self._config.settings.forecast.outlook, hour)
        if len(factors) < len(self.zones):
            factors[UNMEASURED] = self.overall(factors, hour)
        return factors

    def volume_m3(self, factors: Mapping[str, float], hour: int) -> float:
        flow = sum(factor * self._model.in_hour(zone, hour) for zone, factor in factors.items())
        return flow * self._config.system.network.units.m3s_per_flow * HOUR

    def shapes(self, hour: int) -> dict[str, float]:
        """Each zone's usual factor for this hour, as a multiple of its mean."""
        week, shapes = {ahead: self._cell(ahead) for ahead in range(hour, hour + WEEK_HOURS)}, {}
        for zone, learner in self._learners.items():
            flows = {ahead: self._model.in_hour(zone, ahead) for ahead in week}
            usual = sum(flow * learner.usual(week[ahead]) for ahead, flow in flows.items())
            shapes[zone] = learner.usual(week[hour]) * sum(flows.values()) / usual if usual > 0 else 1.0
        return self.factors(hour) | shapes

    def overall(self, factors: Mapping[str, float], hour: int) -> float:
        flows = {zone: self._model.in_hour(zone, hour) for zone in factors}
        total = sum(flows.values())
        return sum(factors[zone] * flow for zone, flow in flows.items()) / total if total > 0 else 1.0

    def forecast(self, now: float, seconds: int) -> DemandForecast:
        first = int(now // HOUR)
        hours = [self.factors(hour) for hour in range(first, first + seconds // HOUR + 2)]
        factors = {zone.name: tuple(hour[zone.name] for hour in hours) for zone in self.zones}
        return DemandForecast({zone.name: zone.customers for zone in self.zones}, first * HOUR, HOUR, factors)

    def errors(self) -> dict[str, float | None]:
        return {zone.name: self._learners[zone.name].error if zone.name in self.learnt else None for zone in self.zones}

    def margins(self, draws_m3s: Mapping[str, float]) -> dict[str, float]:
        """`draws_m3s` are how much faster each tank would drain if demand doubled."""
        errors = {name: _ERROR_UNTIL_KNOWN if z.error is None else z.error for name, z in self._learners.items()}
        by_tank = {tank: errors[zone.name] for zone in self.zones for tank in zone.tanks}
        network, margins = self._config.system.network, {}
        for name, limits in self._config.system.tanks.items():
            error = by_tank.get(name, max(errors.values(), default=0.0))
            hourly_m3 = error * draws_m3s[name] * HOUR
            level = hourly_m3 * math.sqrt(_HOURS_TO_ANSWER) / max(network.tanks[name].m3_per_level, 1e-9)
            least, most = (share * (limits.max - limits.min) for share in _MARGIN_SHARES)
            margins[name] = min(max(self._config.settings.forecast.margin_sigmas * level, least), most)
        return margins

    def status(self, now: float) -> dict[str, ZoneStatus]:
        factors = self.factors(int(now // HOUR))
        return {name: ZoneStatus(factors[name], z.error, z.pattern_error) for name, z in self._learners.items()}

    def start_from_history(self, now: float) -> None:
        """Put the history file before whatever has been measured."""
        history = self._config.settings.forecast.history
        known = sorted({hour for flows in history.values() for hour in flows if hour < now // HOUR})[-MEMORY_HOURS:]
        ratios = {hour: self._given(history, hour) for hour in known}
        for zone, learner in self._learners.items():
            measured = learner.hours
            hours = [hour for hour in known if zone in ratios[hour] and not (measured and hour >= measured[0].hour)]
            flows = {hour: self._model.in_hour(zone, hour) for hour in hours}
            earlier = [
                DemandHour(h, self._cell(h), flow, flow * ratios[h][zone] / self._areas[zone], flow)
                for h, flow in flows.items()
            ]
            learner.learn(earlier)
            # Nothing was forecast then, so the fit stands in for it; the error would otherwise be the pattern's.
            learner.learn([h._replace(forecast=h.model * learner.usual(h.cell)) for h in earlier] + measured)

    @property
    def hours(self) -> dict[str, list[DemandHour]]:
        return {zone: _scaled(learner.hours, self._areas[zone]) for zone, learner in self._learners.items()}

    def start_from(self, hours: Mapping[str, list[DemandHour]]) -> None:
        for zone, learner in self._learners.items():
            learner.learn(_scaled(hours.get(zone, []), 1 / self._areas[zone]))

    def _given(self, series: DemandSeries, hour: int) -> dict[str, float]:
        return given_factors(series, hour, self.zones, self._model) if series else {}

    def _cell(self, hour: int) -> int:
        local = self._config.system.clock.local(hour * HOUR)
        return _KINDS.get(self._config.system.pricing.holidays.kind_of(local.date()), 0) * 24 + local.hour


def _scaled(hours: list[DemandHour], factor: float) -> list[DemandHour]:
    return [hour._replace(actual=hour.actual * factor, forecast=hour.forecast * factor) for hour in hours]


def given_factors(series: DemandSeries, hour: int, zones: list[Zone], model: ModelDemand) -> dict[str, float]:
    """A file's flows for one hour, as multiples of the model's. Zones without a column share what the total leaves."""
    modelled = {zone.name: model.in_hour(zone.name, hour) for zone in zones}
    own = {zone: series[zone][hour] for zone in modelled if hour in series.get(zone, ())}
    columns = {zone.name: zone.name if zone.name in own else zone.within for zone in zones}
    covered = {column: sum(flow for zone, flow in modelled.items() if columns[zone] == column) for column in own}
    factors = {zone: own[column] / covered[column] for zone, column in columns.items() if covered.get(column)}
    rest = {zone: flow for zone, flow in modelled.items() if columns[zone] not in own}
    if hour in series.get(WHOLE_NETWORK, ()) and sum(rest.values()) > 0:
        factors |= dict.fromkeys(rest, max(series[WHOLE_NETWORK][hour] - sum(own.values()), 0.0) / sum(rest.values()))
    return factors
