"""The optimised triggers that a backtest compares pumpd with."""

from functools import partial

import pytest

from adapters.inputs.site.demand import zones_and_model
from adapters.simulation.backtest.yardsticks import on_triggers, optimised_triggers
from adapters.simulation.plant.audit import audit
from adapters.simulation.plant.demand import true_demand
from adapters.simulation.plant.faults import Disturbances
from adapters.simulation.plant.simulated import SimulatedPlant
from optimizer.runtime.budget import Budget
from optimizer.system.clock import HOUR
from optimizer.system.situation import DemandForecast
from tests.controller.hill import at, hill_site

BUSY = Disturbances(demand_bias=0.3, demand_noise=0.2)


def test_the_triggers_keep_every_limit_under_the_runs_own_demand():
    site = hill_site(pump_defaults={"max_starts": 7}, tanks={"R": {"reserve": "5h"}})
    triggers = optimised_triggers(site, at(0), at(24), Budget(lambda: 0.0, evaluations=100), 0, 1, BUSY)
    groups = {zone.name: zone.customers for zone in zones_and_model(site)[0]}
    plant = on_triggers(partial(SimulatedPlant, site, at(0), BUSY, groups=groups), triggers)
    plant.advance_to(at(24))
    assert audit(plant.log) == []


def test_the_true_demand_is_what_the_plant_draws():
    site, replay = hill_site(), DemandForecast({"up": ("hill",)}, at(0), HOUR, {"up": (1.0, 2.0)})
    disturbances = Disturbances(demand_bias=0.3, demand_noise=0.2, demand=replay)
    groups = {"all": site.system.network.customers}
    plant = SimulatedPlant(site, at(1), disturbances)
    plant.advance_to(at(1.1))
    foreseen = true_demand(disturbances, groups, at(0), at(2))
    factors = {name: foreseen.factor(zone, at(1.1)) for zone, names in foreseen.zones.items() for name in names}
    assert [factors[name] for name in groups["all"]] == pytest.approx(plant._demand.factors.tolist())
