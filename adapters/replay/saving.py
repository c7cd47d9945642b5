"""How far a replay's saving can be trusted, and what it comes to in a year."""

import math
from dataclasses import dataclass

import numpy as np

from adapters.opcua.tags import Role
from adapters.replay.history import MINUTES_IN_DAY, History
from adapters.simulation.backtest.run import Backtest, PlantRun
from adapters.simulation.plant.log import MINUTE, PlantLog
from controller.estimation.belief import Belief
from controller.estimation.unknowns import PRIORS, Kind, Unknown
from optimizer.system.arrays import Floats
from optimizer.system.clock import DAY, HOUR

YEAR = 365 * DAY
SIGMAS = 2.0
_ONE_DAY = 0.5  # a single day's saving may be out by this share, for all that it can show


@dataclass(frozen=True)
class Range:
    value: float
    low: float
    high: float

    @classmethod
    def about(cls, value: float, sigma: float) -> "Range":
        return cls(value, value - SIGMAS * sigma, value + SIGMAS * sigma)


@dataclass(frozen=True)
class Saving:
    """Corrected for stored water."""

    period: Range
    year: Range


def cost_doubt(log: PlantLog, history: History, belief: Belief) -> float:
    """The standard deviation of the cost, as a share. A pump with no power meter has its delivery's and its curve's."""
    costs = _energy_costs(log).sum(axis=0)
    shares = dict(zip(log.power_kw.names, (costs / (costs.sum() or 1.0)).tolist(), strict=True))
    unmetered = {pump: share for pump, share in shares.items() if pump not in history.of(Role.POWER)}
    delivery = belief.spread({Unknown(Kind.DELIVERY, pump): share for pump, share in unmetered.items()})
    efficiency = PRIORS[Kind.POWER].sigma * math.hypot(*unmetered.values())
    return math.hypot(delivery, efficiency, 1 - float(history.states_known.mean()))


def saving_of(result: Backtest, doubt: float) -> Saving:
    """Its doubt is that of the cost, of its scatter from day to day, and of the price given to stored water."""
    ours, actual, saving = result.ours, result.own, result.corrected_saving
    cost_per_m3 = actual.spending.cost_per_m3
    daily = _daily_costs(actual, cost_per_m3) - _daily_costs(ours, cost_per_m3)
    by_days = float(daily.std(ddof=1)) * math.sqrt(len(daily)) if len(daily) > 1 else _ONE_DAY * saving
    sigma = math.hypot(doubt * saving, by_days, result.storage_correction / 2)
    # A demand charge is for a whole billing period, however few of its days were run.
    log, charges = actual.log, actual.plan.demand_cost - ours.plan.demand_cost
    billing, seconds = log.system.pricing.meters[0].billing, log.minutes * MINUTE
    billed = billing.period(log.start + seconds - 1)[1] - billing.period(log.start)[0]
    year = (saving - charges) * YEAR / seconds + charges * YEAR / billed
    return Saving(Range.about(saving, sigma), Range.about(year, sigma * YEAR / seconds))


def _energy_costs(log: PlantLog) -> Floats:
    """[minute, pump]"""
    return log.power_kw.matrix() * log.rates()[0] * MINUTE / HOUR


def _daily_costs(run: PlantRun, cost_per_m3: float) -> Floats:
    """Of each whole day, less the worth of the water that it adds to the tanks."""
    log, edges = run.log, np.arange(0, run.log.minutes + 1, MINUTES_IN_DAY)
    spent = np.cumsum([0.0, *_energy_costs(log).sum(axis=1)])[edges]
    for name, tank in log.system.network.tanks.items():
        spent -= cost_per_m3 * np.interp(log.levels[name][edges], tank.curve_levels, tank.curve_m3)
    return np.diff(spent)
