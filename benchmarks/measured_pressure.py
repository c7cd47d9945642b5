"""A network without tanks in closed loop with one pressure sensor, beside a plan that knew the demand and the wear.

python -m benchmarks.measured_pressure no_tanks --networks FOLDER --sensor 170
"""

import argparse
import sys
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from adapters.inputs.files.toml import read_toml
from adapters.inputs.site.demand import zones_and_model
from adapters.inputs.site.load import Site, build_site
from adapters.inputs.site.settings import build_settings
from adapters.simulation.backtest.run import backtest
from adapters.simulation.plant.faults import Disturbances
from adapters.simulation.plant.log import MINUTE
from adapters.simulation.plant.simulated import SimulatedPlant
from benchmarks.catalogue import add_networks_flag, site_file
from optimizer.epanet.condition import PumpCondition, in_condition
from optimizer.planner import Planner
from optimizer.runtime.budget import Budget
from optimizer.system.clock import DAY
from optimizer.system.situation import DemandForecast, Situation

START = datetime(2026, 1, 5, tzinfo=UTC).timestamp()
PLANTS = {
    "as modelled": Disturbances(),
    "10 % more demand": Disturbances(demand_bias=0.1),
    "30 % more demand": Disturbances(demand_bias=0.3),
    "10 % wear": Disturbances(wear=0.1),
}
MOST_BELOW, MOST_DEARER = 0.5, 0.08  # the targets
KNOWING_EVALUATIONS = 300_000


def knowing(site: Site, plant: Disturbances) -> tuple[float, float]:
    """The cost and lowest pressure on this plant of a day's plan that knew the demand's bias and the wear."""
    network, share = site.system.network, 1 - plant.wear
    worn = in_condition(network, dict.fromkeys(network.pumps, PumpCondition(share, share)))
    demand = DemandForecast({"all": network.customers}, START, DAY, {"all": (1 + plant.demand_bias,)})
    budget = Budget(lambda: 0.0, evaluations=KNOWING_EVALUATIONS)
    plan = Planner(replace(site.system, network=worn), 1).plan(Situation(START, demand=demand), budget)
    simulated = SimulatedPlant(site, START, plant)
    while setpoints := plan.setpoints(simulated.now):
        for _ in range(3):  # as many as give remote control
            simulated.write_heartbeat(simulated.heartbeat + 1)
        simulated.setpoints |= setpoints
        simulated.advance_to(simulated.now + simulated.watchdog)
    return simulated.log.totals().cost, min(extremes.low for extremes in simulated.log.pressures.values())


def smooth_demand(site: Site, days: int) -> DemandForecast:
    """Factors that turn the steps of the model's pattern into ramps, as real demand has, from each step's middle."""
    network, clock, (zones, model) = site.system.network, site.system.clock, zones_and_model(site)
    moments = START + np.arange(0, days * DAY, MINUTE)
    around = np.arange(-network.pattern_step // 2, network.pattern_step // 2, MINUTE)

    def modelled(moment: float) -> float:
        return sum(model.at(zone.name, clock.model_time(moment)) for zone in zones)

    factors = tuple(float(np.mean([modelled(at + step) for step in around])) / modelled(at) for at in moments)
    return DemandForecast({"all": network.customers}, START, MINUTE, {"all": factors})


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", help="a case, or a site file")
    add_networks_flag(parser)
    parser.add_argument("--sensor", action="append", default=[], help="a junction; with none, the loop is open")
    parser.add_argument("--harder", action="store_true", help="add two plants for which there is no target")
    parser.add_argument("--days", type=int, default=1)
    parser.add_argument("--evaluations", type=int, default=10_000)
    options = parser.parse_args()
    sensors = {node: {"pressure_tag": f"ns=2;s=PT{node}"} for node in options.sensor}
    path = site_file(options.case, options.networks)
    site = build_site({**read_toml(path), "sensors": sensors}, path)
    settings = replace(build_settings(site), time_limit=None, evaluations=options.evaluations)
    print("| Plant | Lowest pressure | Cost a day | A plan that knew (its lowest) | Dearer by | Starts | Alarms |")
    harder = {
        "10 % hourly noise": Disturbances(demand_noise=0.1),
        "demand that ramps where the model steps": Disturbances(demand=smooth_demand(site, options.days)),
    }
    minimum, missed = min(limit.min for limit in site.system.pressures), False
    for name, plant in (PLANTS | harder if options.harder else PLANTS).items():
        result = backtest(site, settings, START, options.days, plant, threads=1)
        known, its_lowest = knowing(site, plant)
        log, cost = result.ours.log, result.ours.plan.cost / options.days
        lowest, starts = min(extremes.low for extremes in log.pressures.values()), sum(s.on for s in log.switches)
        alarms = ", ".join(sorted({episode.alarm.code for episode in result.episodes})) or "none"
        figures = f"{lowest:.2f} | {cost:,.0f} | {known:,.0f} ({its_lowest:.2f}) | {cost / known - 1:.1%}"
        print(f"| {name} | {figures} | {starts} | {alarms} |", flush=True)
        missed |= name in PLANTS and (lowest < minimum - MOST_BELOW or cost > known * (1 + MOST_DEARER))
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
