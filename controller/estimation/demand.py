"""Each zone's demand in the filter: the forecast gives its shape, and what the filter finds is the forecast's data."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np

from controller.configuration import Configuration
from controller.estimation.belief import Belief
from controller.estimation.forecaster import Forecaster
from controller.estimation.linearisation import ZoneDemand
from controller.estimation.unknowns import FAULTS, PRIORS, Kind, Unknown, losses_of
from controller.estimation.zones import UNMEASURED, ModelDemand, Zone
from optimizer.system.clock import DAY, HOUR
from optimizer.system.situation import DemandForecast

_SWINGS = (0.07, 0.2)  # of the mean demand: the least that it swings about any forecast, and about an untried one
_PATTERN_ERROR = 0.3  # of a step in the model's pattern, which real demand takes gradually or at another time
_SLOWEST_TURNOVER = 4 * DAY  # a zone's flows are measured against at least what would empty its tanks in so long
_LEAST_FACTOR = 0.01  # EPANET needs some demand, for a sensitivity to it


class Demands:
    def __init__(self, config: Configuration, zones: Sequence[Zone], model: ModelDemand, belief: Belief) -> None:
        self.forecaster = Forecaster(config, [zone for zone in zones if zone.customers], model)
        self.present: dict[str, ZoneDemand] = {}  # as of the last step
        self._config, self._zones, self._model, self._belief = config, zones, model, belief
        self._m3s, tanks = config.system.network.units.m3s_per_flow, config.system.network.tanks
        storage = {zone.name: sum(tanks[k].m3_per_level * tanks[k].height for k in zone.tanks) for zone in zones}
        self.scales = {k: max(model.mean(k) * self._m3s, m3 / _SLOWEST_TURNOVER, 1e-9) for k, m3 in storage.items()}
        self._hour, self._shapes = -1, dict[str, float]()
        self._sums: dict[str, list[float]] = {}  # this hour's seconds, and modelled, drawn and lost m³
        for zone, sigma in self.swings().items():
            belief.assume(Unknown(Kind.SWING, zone), 0.0, sigma)

    def swings(self) -> dict[str, float]:
        errors = self.forecaster.errors()
        return {
            zone: _SWINGS[1] if error is None else max(error * (1 + self._belief.value(Kind.DEMAND, zone)), _SWINGS[0])
            for zone, error in errors.items()
        }

    def least_scale_beside(self, link: str) -> float:
        """The usual flow of the smaller zone at its ends, of those that draw or store water."""
        zones = [zone for zone in self._zones if zone.customers or zone.tanks]
        return min(
            self.scales[zone.name] for zone in [one for one in zones if link in one.links] or zones or self._zones
        )

    def area_share(self, zone: Zone) -> float:
        return fmean([1 / (1 + self._belief.planned(Kind.RESPONSE, tank)) for tank in zone.tanks] or [1.0])

    def flow_m3s(self, zone: str) -> float:
        """What customers draw now, with any loss."""
        demand = self.present[zone]
        return demand.usual + sum(slope * self._belief.value(*one) for one, slope in demand.slopes.items())

    def drawn_m3s(self, zone: str) -> float:
        """What customers draw now, if the plant is as plans take it to be."""
        demand = self.present[zone]
        drawn = (slope * self._belief.planned(*one) for one, slope in demand.slopes.items() if one.kind not in FAULTS)
        return demand.usual + sum(drawn)

    def lost_m3s(self, zone: str) -> float:
        return sum(
            slope * self._belief.value(*one) for one, slope in self.present[zone].slopes.items() if one.kind in FAULTS
        )

    def loads(self) -> dict[str, float]:
        """What the forecast has each zone draw now, as a share of its usual flow."""
        return {
            zone: max(demand.usual + self._belief.value(Kind.DEMAND, zone) * demand.mean, 0.0) / demand.scale
            for zone, demand in self.present.items()
        }

    def factors(self) -> dict[str, float]:
        flows = {zone: (self.flow_m3s(zone), demand.modelled) for zone, demand in self.present.items()}
        return {k: max(flow / modelled, _LEAST_FACTOR) if modelled else 1.0 for k, (flow, modelled) in flows.items()}

    def count(self, seconds: float, balanced: Collection[str]) -> None:
        """Add to this hour what the `balanced` zones are predicted to have drawn."""
        for zone in self.forecaster.learnt.intersection(balanced):
            lost = self.lost_m3s(zone) * seconds
            more = seconds, self.present[zone].modelled * seconds, self.drawn_m3s(zone) * seconds, lost
            self._sums[zone] = [a + b for a, b in zip(self._sums.get(zone, [0.0] * 4), more, strict=True)]

    def correct(self, gained_m3: Mapping[str, float], balanced: Collection[str]) -> None:
        """What a zone's tanks have gained on the prediction was not drawn."""
        for zone in self._zones:
            if zone.name in balanced:
                self._sums.setdefault(zone.name, [0.0] * 4)[2] -= sum(gained_m3[tank] for tank in zone.tanks)

    def discard_hour(self) -> None:
        self._sums = {}

    def move_to(self, now: float, speeds: Mapping[str, float]) -> list[str]:
        """Returns the pumps of each closed zone in which the model's demand has stepped."""
        if (hour := int(now // HOUR)) != self._hour:
            self._turn_hour(hour)
        before, self.present, stepped = self.present, {}, list[str]()
        for zone in self._zones:
            modelled = self._model.at(zone.name, self._config.system.clock.model_time(now)) * self._m3s
            mean, size = self._model.mean(zone.name) * self._m3s, 1 + self._belief.value(Kind.DEMAND, zone.name)
            usual = mean + size * (modelled * self._shapes.get(zone.name, 1.0) - mean)
            slopes = {Unknown(Kind.DEMAND, zone.name): mean, **self._backflows(zone, speeds)}
            slopes |= dict.fromkeys([Unknown(Kind.SWING, zone.name), *losses_of(zone)], self.scales[zone.name])
            demand = ZoneDemand(modelled, mean, usual, self.scales[zone.name], slopes)
            self.present[zone.name], swing = demand, self._belief.index.get(Unknown(Kind.SWING, zone.name))
            if swing is not None and (
                step := size * (modelled - before.get(zone.name, demand).modelled) / demand.scale
            ):
                self._belief.filter.covariance[swing, swing] += (_PATTERN_ERROR * step) ** 2
                if zone.closed:  # until a reading tells, the pressure is held for the greater of the two
                    self._belief.filter.mean[swing] -= min(step, 0.0)
                    stepped += zone.feeders
        return stepped

    def forecast(self, now: float) -> DemandForecast:
        """For a plan. It begins from the present demand, and any loss goes on at the worst that it may be."""
        forecast, settings = self.forecaster.forecast(now, self._config.system.outlook), self._config.settings.forecast
        first, factors = int(now // HOUR), dict(forecast.factors)
        for zone in (one.name for one in self._zones if one.name in factors and self.present):
            excess = self.drawn_m3s(zone) - self.present[zone].modelled * factors[zone][0]
            if not settings.learn or settings.outlook or zone == UNMEASURED:
                excess = 0.0
            hours = np.arange(len(factors[zone]))
            extra = self._worst_loss_m3s(zone) + excess * np.exp(-hours * HOUR / PRIORS[Kind.SWING].memory)
            modelled = np.array([self._model.in_hour(zone, first + k) * self._m3s or np.inf for k in hours.tolist()])
            factors[zone] = tuple(np.maximum(factors[zone] + extra / modelled, 0.0).tolist())
        return replace(forecast, factors=factors)

    def _worst_loss_m3s(self, name: str) -> float:
        """While a dry pump is its rival, a loss is only a chance of a greater one, which its variance gives away."""
        zone = next(zone for zone in self._zones if zone.name == name)
        loss, sigma = self._belief.total(losses_of(zone))
        rivalled = loss > 0 and any(Unknown(Kind.DRY, pump) in self._belief.faults for pump in zone.feeders)
        return self.lost_m3s(name) + (sigma**2 / loss * self.scales[name] if rivalled else 0.0)

    def _backflows(self, zone: Zone, speeds: Mapping[str, float]) -> dict[Unknown, float]:
        """What runs back through stopped pumps leaves the zone that they feed, for the one that they draw from."""
        return {
            Unknown(Kind.BACKFLOW, fed.name, pump): self.scales[fed.name] * (1 if fed is zone else -1)
            for fed in self._zones
            for pump in fed.feeders[:1]
            if pump in zone.pumps and not any(speeds.get(feeder) for feeder in fed.feeders)
        }

    def _turn_hour(self, hour: int) -> None:
        """An hour counts if half of it was seen. It is learnt in terms of levels, which outlast a new area."""
        seen = {zone: sums for zone, sums in self._sums.items() if sums[0] >= HOUR / 2 and sums[1] > 0}
        areas = {zone.name: self.area_share(zone) for zone in self._zones}
        if seen:
            self.forecaster.learn(self._hour, {k: max(sums[2] / sums[1] / areas[k], 0.0) for k, sums in seen.items()})
        self.forecaster.measured = {self._hour: {k: max((a + lost) / m3, 0.0) for k, (_, m3, a, lost) in seen.items()}}
        self._sums, self._hour, self._shapes = {}, hour, self.forecaster.shapes(hour)
