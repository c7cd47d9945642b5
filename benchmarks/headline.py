"""The headline saving: pumpd against level control, and against the best trigger levels, in closed loop.

    python -m benchmarks.headline [--site SITE] [--days 14]

It runs twice: on the site's own tariff, and on made-up day-ahead prices that differ from day to day. Every search stops
on a count, so the figures are the same on any machine.
"""

import argparse
import math
import sys
import time
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from adapters.inputs.site.load import Site, load_site
from adapters.inputs.site.settings import build_settings
from adapters.reports.screen import show_table
from adapters.simulation.backtest.run import TRIGGERS, backtest
from adapters.simulation.backtest.summary import comparison, sentences
from adapters.simulation.backtest.yardsticks import optimised_triggers
from adapters.simulation.demo.scenario import SITE_FILE
from adapters.simulation.plant.faults import Disturbances
from benchmarks.catalogue import add_networks_flag, site_file
from optimizer.runtime.budget import Budget
from optimizer.system.clock import DAY, HOUR
from optimizer.system.pricing.tariffs import SeriesTariff

A_MONDAY = datetime(2026, 1, 5, tzinfo=UTC).timestamp()
NOISE = 0.1
TRIGGER_RUNS = 4000
REPLAN, CHECK_STEP = 2 * HOUR, 300  # coarser than the defaults, so that a run takes minutes


def day_ahead(site: Site, start: float, days: float, seed: int) -> Site:
    """Hourly prices about 0.10, with a morning and an evening peak, a dip at noon as deep as the day is sunny, and a
    swing with the wind that lasts about half a day.
    """
    random, hours = np.random.default_rng(seed), 24 * (math.ceil(days) + 2)
    begins = start + HOUR * np.arange(hours)
    time_of_day = np.array([site.system.clock.time_of_day(begin) / HOUR for begin in begins])

    def around(hour: float, width: float) -> np.ndarray:
        return np.exp(-(((time_of_day - hour) / width) ** 2))

    sun, wind = np.repeat(random.uniform(size=hours // 24), 24), np.zeros(hours)
    for hour in range(1, hours):
        wind[hour] = 0.92 * wind[hour - 1] + random.normal(0, 0.01)
    prices = 0.09 + 0.03 * around(8, 2) + 0.06 * around(18, 2.5) - 0.07 * sun * around(13, 3) + wind
    columns = (tuple(column.tolist()) for column in (begins, begins + HOUR, prices.round(4)))
    tariff = SeriesTariff("day-ahead", *columns, site.system.clock)
    pricing = replace(site.system.pricing, tariffs=dict.fromkeys(site.system.pricing.tariffs, tariff))
    print(f"The prices run from {prices.min():.3f} to {prices.max():.3f} a kWh, about a mean of {prices.mean():.3f}.")
    return replace(site, system=replace(site.system, pricing=pricing))


def measure(site: Site, start: float, options: argparse.Namespace) -> bool:
    budget = Budget(time.monotonic, evaluations=TRIGGER_RUNS)
    settings = replace(build_settings(site), time_limit=None, evaluations=options.evaluations, seed=options.seed)
    settings = replace(settings, replan=REPLAN)
    disturbances = Disturbances(options.seed, demand_noise=NOISE)
    triggers = optimised_triggers(site, start, start + options.days * DAY, budget, options.seed, 1, disturbances)
    result = backtest(site, settings, start, options.days, disturbances, threads=1, triggers=triggers)
    show_table(comparison(result))
    print(*sentences(result), *(breach.message for breach in result.ours.plan.violations), sep="\n")
    broken = Counter(breach.limit.value for breach in result.others[TRIGGERS].plan.violations) if triggers else {}
    print(f"Broken on the optimised triggers: {dict(broken) or 'nothing'}", flush=True)
    return result.ours.plan.feasible


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--site", default=SITE_FILE, help="a case or a site file; default: the demo's van Zyl network")
    add_networks_flag(parser)
    parser.add_argument("--days", type=float, default=14)
    parser.add_argument("--evaluations", type=int, default=20_000, help="for each re-plan")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    site = load_site(site_file(options.site, options.networks))
    site = replace(site, system=replace(site.system, check_step=CHECK_STEP))
    start = site.system.clock.time_zero(A_MONDAY + DAY - 1)
    print("On the site's own tariff:")
    kept = measure(site, start, options)
    print("\nOn prices that change every day:")
    kept &= measure(day_ahead(site, start, options.days, options.seed), start, options)
    print(f"\n{time.process_time():.0f} s of CPU")
    return int(not kept)


if __name__ == "__main__":
    sys.exit(main())
