"""The headline saving: pumpd against level control, and against the best trigger levels, in closed loop.

    python -m benchmarks.headline [--data FOLDER [--only SEASON...]] [--days 14]

With --data, the demo's network meets real prices and real demand for a fortnight of each season. Without, it has its
own two rates and noise on its own demand. Every search stops on a count, so the figures are the same on any machine.
"""

import argparse
import sys
import tempfile
import time
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from adapters.inputs.site.load import Site, load_site
from adapters.inputs.site.settings import build_settings
from adapters.inputs.site.start import start_moment
from adapters.reports.screen import show_table
from adapters.simulation.backtest.run import backtest
from adapters.simulation.backtest.scenario import replayed_demand
from adapters.simulation.backtest.summary import comparison, sentences
from adapters.simulation.backtest.yardsticks import optimised_triggers
from adapters.simulation.demo.scenario import SITE_FILE
from adapters.simulation.plant.faults import Disturbances
from benchmarks import districts, seasons
from benchmarks.catalogue import add_networks_flag, site_file
from optimizer.runtime.budget import Budget
from optimizer.system.clock import DAY, HOUR

A_MONDAY = datetime(2026, 1, 5, tzinfo=UTC).timestamp()
NOISE = 0.1
TRIGGER_RUNS_AN_EVALUATION = 0.1
REPLAN, CHECK_STEP = 2 * HOUR, 300  # coarser than the defaults, so that a run takes minutes


def measure(site: Site, start: float, disturbances: Disturbances, options: argparse.Namespace) -> bool:
    site = replace(site, system=replace(site.system, check_step=CHECK_STEP))
    settings = replace(build_settings(site), time_limit=None, evaluations=options.evaluations, seed=options.seed)
    settings = replace(settings, replan=REPLAN)
    budget = Budget(time.monotonic, evaluations=round(options.evaluations * TRIGGER_RUNS_AN_EVALUATION))
    triggers = optimised_triggers(site, start, start + options.days * DAY, budget, options.seed, 1, disturbances)
    result = backtest(site, settings, start, options.days, disturbances, threads=1, triggers=triggers)
    show_table(comparison(result))
    print(*sentences(result), *(breach.message for breach in result.ours.plan.violations), sep="\n", flush=True)
    return result.ours.plan.feasible


def measure_season(season: str, options: argparse.Namespace) -> bool:
    print(f"\n{season.capitalize()}, from {seasons.FIRST_DAYS[season]}:")
    with tempfile.TemporaryDirectory() as folder:
        site = load_site(seasons.write_site(Path(folder), options.data, season, options.days, options.reserve))
        start = start_moment(seasons.FIRST_DAYS[season], site.system.clock)
        demand, _ = replayed_demand(Path(folder, seasons.DEMAND_FILE), site, start, options.days + 1)
        return measure(site, start, Disturbances(options.seed, demand=demand), options)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, metavar="FOLDER", help=f"holds {districts.FILE} and {seasons.PRICES}")
    parser.add_argument("--only", nargs="+", choices=list(seasons.FIRST_DAYS), default=list(seasons.FIRST_DAYS))
    parser.add_argument("--reserve", default="4h", help="of each tank, with --data")
    parser.add_argument("--site", default=SITE_FILE, help="without --data: a case or a site file; default: the demo's")
    add_networks_flag(parser)
    parser.add_argument("--days", type=float, default=14)
    parser.add_argument("--evaluations", type=int, default=20_000, help="for each re-plan")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.data:
        kept = [measure_season(season, options) for season in options.only]
    else:
        site = load_site(site_file(options.site, options.networks))
        start = site.system.clock.time_zero(A_MONDAY + DAY - 1)
        kept = [measure(site, start, Disturbances(options.seed, demand_noise=NOISE), options)]
        print("The README's headline needs real prices and demand, which a clone lacks: see --data.")
    print(f"\n{time.process_time():.0f} s of CPU")
    return int(not all(kept))


if __name__ == "__main__":
    sys.exit(main())
