"""What a change to the PLC alone would give: trigger levels that are optimised with hindsight."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from adapters.inputs.site.demand import zones_and_model
from adapters.inputs.site.load import Site
from adapters.simulation.plant.audit import audit
from adapters.simulation.plant.demand import true_demand
from adapters.simulation.plant.faults import Disturbances
from adapters.simulation.plant.simulated import SimulatedPlant
from optimizer.runtime.budget import Budget
from optimizer.studies.tradeoff import mean_demand_m3s
from optimizer.studies.trigger_rules import pump_tanks, tariff_periods
from optimizer.studies.trigger_search import MOST_PERIODS, TriggerSearch
from optimizer.system.clock import DAY
from optimizer.system.situation import Situation
from optimizer.system.triggers import TriggerSet
from optimizer.system.water_system import System

_MOST_DAYS = 31  # over more, the search would afford too few runs
_MOST_TRIED = 6  # on the plant


def optimised_triggers(
    site: Site,
    start: float,
    end: float,
    budget: Budget,
    seed: int = 0,
    threads: int | None = None,
    disturbances: Disturbances | None = None,
) -> TriggerSet | None:
    """The best levels for the run's own demand and prices, without its events. None if no pump has a tank."""
    site = replace(site, system=site.system.running_on_from(start))
    tank_of = pump_tanks(site.system, {name: keys.tank for name, keys in site.keys.pumps.items()})
    if not tank_of:
        return None
    days, disturbances = min(math.ceil((end - start) / DAY), _MOST_DAYS), disturbances or Disturbances()
    system, end = _for_days(site.system, days), min(end, start + days * DAY)
    groups = {zone.name: zone.customers for zone in zones_and_model(site)[0]}
    situation = Situation(start, demand=true_demand(disturbances, groups, start, start + (days + 3) * DAY))
    prices = tariff_periods(system, start, MOST_PERIODS, days)
    search = TriggerSearch(system, situation, tank_of, prices, mean_demand_m3s(system, start) * system.horizon)
    plant = partial(SimulatedPlant, site, start, replace(disturbances, events=()), groups=groups)

    # A PLC switches on the second and EPANET's rules a little later, so the two runs part, and the plant must judge.
    tried: list[tuple[int, TriggerSet]] = []
    for triggers in map(search.triggers, search.run(budget, seed, threads)[:_MOST_TRIED]):
        trial = on_triggers(plant, triggers)
        trial.advance_to(end)
        tried.append((len(audit(trial.log)), triggers))
        if not tried[-1][0]:
            break
    return min(tried, key=lambda pair: pair[0])[1]


def on_triggers(plant: Callable[..., SimulatedPlant], triggers: TriggerSet, spills: bool = True) -> SimulatedPlant:
    """A new plant whose PLC has been given these levels."""
    given = plant(spills=spills)
    for pump, control in triggers.pumps.items():
        given.write_triggers(pump, control)
    return given


def _for_days(system: System, days: int) -> System:
    """A backtest sets no end levels; it prices the water that is left."""
    tanks = {name: replace(tank, end="free") for name, tank in system.tanks.items()}
    return replace(system, horizon=days * DAY, pricing=replace(system.pricing, horizon=days * DAY), tanks=tanks)
