"""A plant with nothing wrong must be left in peace: no hand-back, and next to no alarm.

    python -m benchmarks.healthy van_zyl [--days 30]
    python -m benchmarks.healthy richmond
    python -m benchmarks.healthy ctown --networks FOLDER

Demand has 10 % hourly noise. Searches count evaluations on one thread, so a run repeats. The exit status is 1 if
pumpd hands back, or if it raises more than one alarm a week on van Zyl.
"""

import argparse
import logging
import sys
import time
from collections import Counter
from dataclasses import replace

from adapters.inputs.files.toml import read_toml
from adapters.inputs.site.load import build_site
from adapters.inputs.site.settings import build_settings
from adapters.simulation.backtest.run import backtest
from adapters.simulation.plant.faults import Disturbances
from benchmarks.catalogue import add_networks_flag, site_file
from benchmarks.closed_loop import A_MONDAY
from controller.operator.status import AlarmCode
from optimizer.system.clock import DAY, HOUR

RUNS = {  # days, evaluations for each re-plan, and the time between re-plans
    "van_zyl": (30, 3000, "2h"),
    "richmond": (10, 20_000, "4h"),
    "ctown": (10, 20_000, "4h"),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_networks_flag(parser)
    parser.add_argument("case", choices=RUNS)
    parser.add_argument("--days", type=float)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--log", action="store_true", help="print each decision")
    options = parser.parse_args()
    logging.basicConfig(format="%(plant_time)s %(message)s", stream=sys.stdout)
    logging.getLogger("pumpd.control").setLevel(logging.INFO if options.log else logging.ERROR)

    days, evaluations, replan = RUNS[options.case]
    days = options.days or days
    path = site_file(options.case, options.networks)
    tables = dict(read_toml(path))
    tables["control"] = {"replan": replan}
    tables["planning"] = tables.get("planning", {}) | {"check_step": "5min"}
    site = build_site(tables, path)
    start = site.system.clock.time_zero(A_MONDAY + DAY - 1)
    settings = replace(build_settings(site), time_limit=None, evaluations=evaluations, seed=options.seed)
    result = backtest(site, settings, start, days, Disturbances(options.seed, demand_noise=0.1), threads=1)

    for episode in result.episodes:
        print(f"{(episode.begin - start) / HOUR:7.2f} h  {episode.alarm.code}: {episode.alarm.message}")
    alarms = Counter(str(episode.alarm.code) for episode in result.episodes)
    log = result.ours.log
    print(f"Saved {result.corrected_saving / result.own.plan.cost:.2%} of {result.own.plan.cost / days:.2f} a day.")
    print(f"In control {log.remote_seconds / (days * DAY):.2%} of the time, with {result.replans} re-plans.")
    print(f"Starts a day: {sum(switch.on for switch in log.switches) / days:.1f}. Alarms: {dict(alarms)}")
    print(f"{days:g} days in {time.process_time():.0f} s of CPU")
    noisy = options.case == "van_zyl" and alarms.total() > max(days / 7, 1)
    return int(noisy or alarms[AlarmCode.HANDED_BACK] > 0)


if __name__ == "__main__":
    sys.exit(main())
