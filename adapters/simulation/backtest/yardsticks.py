"""What a change to the PLC alone would give: plain level control, and trigger levels that are optimised."""

import statistics
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

from adapters.inputs.site.load import Site
from adapters.simulation.plant.simulated import SimulatedPlant
from optimizer.runtime.budget import Budget
from optimizer.studies.trigger_rules import pump_tanks
from optimizer.studies.triggers import study_triggers
from optimizer.system.clock import DAY, DailyWindow
from optimizer.system.pricing.tariffs import Period, PeriodTariff, Tariff
from optimizer.system.triggers import TriggerSet
from optimizer.system.water_system import System

_QUARTER_HOUR = 900


def optimised_triggers(
    site: Site, start: float, end: float, budget: Budget, seed: int = 0, threads: int | None = None
) -> TriggerSet | None:
    """The best levels for the mean day's prices, which is all that a PLC can be set for. None if no pump has a tank."""
    system, tanks = site.system, {name: keys.tank for name, keys in site.keys.pumps.items()}
    if not pump_tanks(system, tanks):
        return None
    means = {tariff: _mean_day(system, tariff, start, end) for tariff in set(system.pricing.tariffs.values())}
    pricing = replace(system.pricing, tariffs={pump: means[own] for pump, own in system.pricing.tariffs.items()})
    return study_triggers(replace(system, pricing=pricing), start, budget, seed, tanks=tanks, threads=threads).triggers


def on_triggers(plant: Callable[..., SimulatedPlant], triggers: TriggerSet, spills: bool = True) -> SimulatedPlant:
    """A new plant whose PLC has been given these levels."""
    given = plant(spills=spills)
    for pump, control in triggers.pumps.items():
        given.write_triggers(pump, control)
    return given


def _mean_day(system: System, tariff: Tariff, start: float, end: float) -> Tariff:
    prices = defaultdict(list)
    for moment in range(int(start), int(max(end, start + DAY)), _QUARTER_HOUR):
        prices[system.clock.time_of_day(moment) // _QUARTER_HOUR * _QUARTER_HOUR].append(tariff.price(moment))
    # The means are rounded, so that those of equal prices are equal too.
    means = {begin: round(statistics.fmean(seen), 9) for begin, seen in prices.items()}
    periods = (Period(DailyWindow(begin, (begin + _QUARTER_HOUR) % DAY), price) for begin, price in means.items())
    return PeriodTariff(statistics.fmean(means.values()), tuple(periods), system.clock)
