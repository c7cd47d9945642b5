"""What a warm start is worth: a short re-plan, an hour on, against a long cold plan of the same hour.

    python -m benchmarks.replanning richmond
    python -m benchmarks.replanning net6 --warm 10 --cold 60
    python -m benchmarks.replanning ctown --trip --without population hill_climber

The exit status is 1 if any warm plan is over 1 % dearer than the cheapest cold one.
"""

import argparse
import copy
import itertools
import math
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial

from adapters.inputs.site.load import load_site
from adapters.inputs.site.start import start_moment
from benchmarks.catalogue import add_networks_flag, site_file
from benchmarks.planning import load_kernels
from optimizer.planner import Planner
from optimizer.runtime.budget import Budget
from optimizer.search.parts import Parts
from optimizer.system.clock import HOUR
from optimizer.system.plan import Plan
from optimizer.system.situation import Hold, LinkPast, Situation


def an_hour_on(plan: Plan) -> Situation:
    """Of a plant that was at rest, and then followed the plan."""
    now, past = plan.start + HOUR, {}
    for name, row in plan.pumps.items():
        states = [False, *(value > 0 for value in row[: HOUR // plan.slot_seconds])]
        switches = {
            plan.start + k * plan.slot_seconds: b for k, (a, b) in enumerate(itertools.pairwise(states)) if a != b
        }
        past[name] = LinkPast(states[-1], max(switches, default=-math.inf), tuple(t for t in switches if switches[t]))
    return Situation(now, {tank: plan.level(tank, now) for tank in plan.tanks}, past)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", help="a case, or a site file")
    add_networks_flag(parser)
    parser.add_argument("--warm", type=float, default=3.0, metavar="SECONDS")
    parser.add_argument("--cold", type=float, default=20.0, metavar="SECONDS", help="also for the hour before")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--cold-seeds", type=int, default=2)
    parser.add_argument("--trip", action="store_true", help="the pump that was to run longest is out for the day")
    parser.add_argument("--without", nargs="+", default=[], choices=[field.name for field in fields(Parts)])
    options = parser.parse_args()
    load_kernels()
    system = load_site(site_file(options.case, options.networks)).system
    start, planner = start_moment(None, system.clock), Planner(system)
    planner.warm_up(start)
    before = planner.plan(Situation(start, past={}), Budget(time.monotonic, options.cold))
    later = an_hour_on(before)
    if options.trip:
        pump = max(before.pumps, key=lambda name: sum(before.pumps[name]))
        later = replace(later, holds=(Hold(pump, False),))
        print(f"{pump} has tripped.")

    def costs(name: str, make: Callable[[], Planner], seconds: float, seeds: int) -> list[float]:
        """Each planner is given the same warm start."""
        found = []
        for seed in range(seeds):
            (other := make()).import_elite(planner.export_elite())
            plan = other.plan(later, Budget(time.monotonic, seconds), seed)
            found.append(plan.cost if plan.feasible else math.inf)
        print(f"{name}, {seconds:g} s:", ", ".join(f"{cost:,.2f}" for cost in found), flush=True)
        return found

    def cold() -> Planner:
        return Planner(system, parts=Parts(warm_start=False))

    def without(*parts: str) -> Planner:
        """It keeps the meta-model of the hour before, as the daemon's does."""
        other = copy.copy(planner)
        other._parts = Parts(**dict.fromkeys(parts, False))
        return other

    warm = costs("Warm", without, options.warm, options.seeds)
    for part in options.without:
        costs(f"Warm, without {part}", partial(without, part), options.warm, options.seeds)
    costs("Cold", cold, options.warm, options.cold_seeds)
    best = min(costs("Cold", cold, options.cold, options.cold_seeds))
    gaps = [cost / best - 1 for cost in warm]
    print(f"Warm against the cheapest cold plan: median {statistics.median(gaps):+.2%}, worst {max(gaps):+.2%}")
    return int(not max(gaps) <= 0.01)


if __name__ == "__main__":
    sys.exit(main())
