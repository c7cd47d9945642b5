"""What the estimate keeps across a restart, and takes over from earlier releases."""

import math
from dataclasses import dataclass, field

import numpy as np

from controller.configuration import Configuration
from controller.estimation.belief import PROVEN, Belief
from controller.estimation.ceilings import Sighting
from controller.estimation.estimator import Estimator
from controller.estimation.learner import DemandHour
from controller.estimation.unknowns import FAULTS, PRIORS, Kind, Unknown
from controller.operator.journal import Journal
from optimizer.system.clock import DAY

_OF_ONE_SCALE = (Kind.RESPONSE, Kind.DELIVERY, Kind.DEMAND)  # levels tell only their ratios, so they are correlated
_EARLIER_KINDS = {"flow": Kind.DELIVERY, "power": Kind.POWER, "offset": Kind.OFFSET}


@dataclass(frozen=True)
class _Learnt:
    """The stored document "estimate"."""

    unknowns: list[tuple[Unknown, float, float]]  # each with its value and its sigma
    covariance: list[list[float]]  # of the first so many
    curves: dict[str, str]  # of each pump and tank: what was learnt of it is dropped if the model changes that
    ceilings: dict[str, Sighting] = field(default_factory=dict)


@dataclass(frozen=True)
class _Forecast:
    hours: dict[str, list[DemandHour]]


@dataclass(frozen=True)
class _Wear:
    """Release 5991611 kept logarithms of the measured pumps' shares, and the pressures' offsets."""

    curves: dict[str, str]
    estimates: list[tuple[str, str, float, float, float]]


@dataclass(frozen=True)
class _Levels:
    """Release 5991611 kept what each doubted level had gained."""

    surplus: dict[str, float]


def save(config: Configuration, estimator: Estimator, journal: Journal) -> None:
    belief = estimator.belief
    lasting = [one for one in belief.index if one.kind is not Kind.LEVEL and PRIORS[one.kind].memory > DAY]
    kept = [one for one in lasting if one.kind not in FAULTS or one in belief.faults]
    correlated = [belief.index[one] for one in kept if one.kind in _OF_ONE_SCALE]
    kept.sort(key=lambda one: one.kind not in _OF_ONE_SCALE)
    unknowns = [(one, belief.value(*one), _stored_sigma(belief, one)) for one in kept]
    covariance = belief.filter.covariance[np.ix_(correlated, correlated)].tolist()
    journal.save("estimate", _Learnt(unknowns, covariance, _curves(config), estimator.levels.ceilings.sightings))
    journal.save("forecast", _Forecast(estimator.demands.forecaster.hours))


def _stored_sigma(belief: Belief, unknown: Unknown) -> float:
    """What is proven must be so after a restart too."""
    sigma = belief.sigma(*unknown)
    convicted = unknown.kind is Kind.BIAS and belief.proven(*unknown)
    return min(sigma, abs(belief.value(*unknown)) / (2 * PROVEN)) if convicted else sigma


def take_up(config: Configuration, estimator: Estimator, journal: Journal) -> None:
    belief, curves = estimator.belief, _curves(config)
    learnt = journal.load("estimate", _Learnt) or _from_earlier_release(config, journal)
    changed = {name for name, curve in curves.items() if learnt.curves.get(name, curve) != curve}
    rows = {}
    for row, (unknown, value, sigma) in enumerate(learnt.unknowns):
        if unknown in belief.index and (unknown.subject not in changed or unknown.kind is Kind.DEMAND):
            belief.assume(unknown, value, sigma)
            rows[row] = belief.index[unknown]
    if correlated := [row for row in rows if row < len(learnt.covariance)]:
        elements, stored = [rows[row] for row in correlated], np.array(learnt.covariance)
        belief.filter.covariance[np.ix_(elements, elements)] = stored[np.ix_(correlated, correlated)]
    estimator.levels.ceilings.take_up({name: one for name, one in learnt.ceilings.items() if name not in changed})
    estimator.conclude()
    if forecast := journal.load("forecast", _Forecast):
        estimator.demands.forecaster.start_from(forecast.hours)


def _from_earlier_release(config: Configuration, journal: Journal) -> _Learnt:
    wear, levels = journal.load("wear", _Wear) or _Wear({}, []), journal.load("levels", _Levels) or _Levels({})
    unknowns = [
        (Unknown(_EARLIER_KINDS[kind], subject), value if kind == "offset" else math.expm1(value), sigma)
        for kind, subject, value, sigma, _ in wear.estimates
    ]
    for name, tank in config.system.network.tanks.items():
        if surplus := levels.surplus.get(name):
            unknowns.append((Unknown(Kind.BIAS, name), surplus / tank.height, FAULTS[Kind.BIAS]))
    return _Learnt(unknowns, [], wear.curves)


def _curves(config: Configuration) -> dict[str, str]:
    network = config.system.network
    pumps = {name: repr((p.head_curve, p.efficiency_curve, p.power)) for name, p in network.pumps.items()}
    return {name: repr((tank.curve_levels, tank.curve_m3)) for name, tank in network.tanks.items()} | pumps
