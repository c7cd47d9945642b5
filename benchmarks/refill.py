"""What `refill`, `reserve` and `start_cost` do in closed loop.

    python -m benchmarks.refill fortnight --data FOLDER   van Zyl in May, on German prices and a real district's demand
    python -m benchmarks.refill floors --data FOLDER      the same with floors at 36 %
    python -m benchmarks.refill elsewhere --data FOLDER   in November, on Danish prices and another district's demand
    python -m benchmarks.refill two_rates                 a month of the demo's site, under each kind of refill
    python -m benchmarks.refill flat                      the same on a flat price
    python -m benchmarks.refill richmond --data FOLDER    a week on the May prices, beside level control and triggers
    python -m benchmarks.refill ctown --data FOLDER       likewise
    python -m benchmarks.refill starts --data FOLDER      C-Town's week with a price on starts
    python -m benchmarks.refill reserve                   the hill site's week with and without a reserve of 4 h
    python -m benchmarks.refill power_cuts                that site with a cut of 4 h at each hour of the day

Plans are made every two hours, with counted evaluations on one thread, so runs repeat. Costs are for a day, with the
change in stored water priced at what a cubic metre costs under level control.
The exit status is 1 if a target is missed.
"""

import argparse
import logging
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from adapters.inputs.files.toml import read_toml
from adapters.inputs.site.load import Site, build_site
from adapters.inputs.site.settings import build_settings
from adapters.simulation.backtest.run import TRIGGERS, Backtest, PlantRun, backtest
from adapters.simulation.backtest.scenario import replayed_demand
from adapters.simulation.backtest.yardsticks import optimised_triggers
from adapters.simulation.demo.scenario import SITE_FILE
from adapters.simulation.plant.faults import Disturbances, Event, Fault
from adapters.simulation.plant.supply import least_hours_of_supply
from benchmarks import seasons
from benchmarks.catalogue import add_networks_flag, site_file
from optimizer.runtime.budget import Budget
from optimizer.system.clock import DAY, HOUR

HILL = Path(__file__).parents[1] / "tests" / "models" / "hill.toml"
MAY = seasons.RealWeeks("2026-05-04", weeks_later=208)
NOVEMBER = seasons.RealWeeks("2025-11-10", weeks_later=156, district="G", market="DK1 (EUR/MWh)")
JANUARY = "2026-01-05"
FOUR_HOURS = {"reserve": "4h"}
_TRIGGER_RUNS, _MOST_SHOWN = 400, 8
Verdicts = Iterator[tuple[bool, str]]
Tables = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Trial:
    """A site file with some keys changed, and the day on which it is run."""

    options: argparse.Namespace
    path: Path
    first_day: str
    tables: Tables
    real_demand: bool = False

    def site(self, refill: str, more: Tables) -> Site:
        tables = dict(read_toml(self.path))
        common = {"planning": {"check_step": "5min", "refill": refill}, "control": {"replan": "2h"}}
        for name, keys in (*common.items(), *self.tables.items(), *more.items()):
            tables[name] = tables.get(name, {}) | keys
        return build_site(tables, self.path)

    def start(self, site: Site) -> float:
        midnight = datetime.fromisoformat(self.first_day).replace(tzinfo=site.system.clock.zone)
        return midnight.timestamp() + site.system.network.start_clock

    def run(self, refill: str, *, triggers: bool = False, events: tuple[Event, ...] = (), **more: Any) -> Backtest:
        options, site = self.options, self.site(refill, more)
        start, days, seed = self.start(site), options.days, options.seed
        settings = replace(build_settings(site), time_limit=None, evaluations=options.evaluations, seed=seed)
        disturbances, levels = Disturbances(seed, events=events), None
        if self.real_demand:
            demand, _ = replayed_demand(self.path.with_name(seasons.DEMAND_FILE), site, start, days)
            disturbances = replace(disturbances, demand=demand)
        if triggers:
            budget = Budget(time.monotonic, evaluations=_TRIGGER_RUNS)
            levels = optimised_triggers(site, start, start + days * DAY, budget, seed, 1, disturbances)
        result = backtest(site, settings, start, days, disturbances, threads=1, triggers=levels)
        _show("Level control", result.own, result)
        if levels:
            _show("Optimised triggers", result.others[TRIGGERS], result)
        _show(f"{refill} {more or ''}", result.ours, result)
        for violation in result.ours.plan.violations[:_MOST_SHOWN]:
            print(f"    {violation.message}")
        print(f"    Alarms: {dict(Counter(one.alarm.code.value for one in result.episodes))}", flush=True)
        return result


def _days(run: PlantRun) -> float:
    return (run.plan.end - run.plan.start) / DAY


def _daily_cost(run: PlantRun, result: Backtest) -> float:
    return (run.plan.cost - run.stored_m3 * result.own.spending.cost_per_m3) / _days(run)


def _starts(run: PlantRun) -> float:
    return sum(switch.on and switch.link in run.log.system.pumps for switch in run.log.switches) / _days(run)


def _show(label: str, run: PlantRun, result: Backtest) -> None:
    cost, broken = _daily_cost(run, result), Counter(one.limit.value for one in run.plan.violations)
    saving = 1 - cost / _daily_cost(result.own, result)
    print(f"{label}: {cost:.2f} a day, saves {saving:.1%}, {_starts(run):.1f} starts a day, broken: {dict(broken)}")


def _within(result: Backtest, most: float) -> Verdicts:
    cost = _daily_cost(result.ours, result)
    yield cost <= most, f"{cost:.2f} a day; at most {most:.2f}"
    yield result.ours.plan.feasible, f"{len(result.ours.plan.violations)} limits broken; none"


def _against_daily(trial: Trial, triggers: bool = False) -> Verdicts:
    daily, cheapest = trial.run("daily", triggers=triggers), trial.run("cheapest")
    for name, levels in cheapest.ours.plan.tanks.items():
        day = DAY // cheapest.ours.plan.slot_seconds
        highest = (max(levels[first : first + day]) for first in range(0, len(levels) - 1, day))
        print(f"    {name} at its highest each day:", *(f"{level:.1f}" for level in highest))
    yield from _within(cheapest, _daily_cost(daily.ours, daily))


def _data(options: argparse.Namespace) -> Path:
    return options.data or sys.exit(f"--data: this run needs the folder that holds {seasons.PRICES}")


def _real(options: argparse.Namespace, weeks: seasons.RealWeeks, **tables: Any) -> Trial:
    path = seasons.write_real_site(options.scratch, _data(options), weeks, options.days, reserve="0h")
    return Trial(options, path, weeks.first_day, tables, real_demand=True)


def _on_may_prices(options: argparse.Namespace, case: str) -> Trial:
    prices = {"file": str((_data(options) / seasons.PRICES).resolve()), "column": MAY.market}
    tariff = prices | {"currency": "EUR", "surcharge": 0.04, "published": "13:00", "periods": []}
    tables = {"network": {"timezone": "Europe/Berlin"}, "tariff": tariff}
    return Trial(options, site_file(case, options.networks), MAY.first_day, tables)


def fortnight(options: argparse.Namespace) -> Verdicts:
    trial = _real(options, MAY)
    trial.run("daily")
    yield from _within(trial.run("cheapest"), 579)


def floors(options: argparse.Namespace) -> Verdicts:
    yield from _within(_real(options, MAY, tank_defaults={"min": "36%"}).run("cheapest"), 603)


def elsewhere(options: argparse.Namespace) -> Verdicts:
    yield from _against_daily(_real(options, NOVEMBER))


def two_rates(options: argparse.Namespace) -> Verdicts:
    yield from _against_daily(Trial(options, SITE_FILE, JANUARY, {}))


def flat(options: argparse.Namespace) -> Verdicts:
    yield from _against_daily(Trial(options, SITE_FILE, JANUARY, {"tariff": {"price": 0.1}}))


def network(options: argparse.Namespace) -> Verdicts:
    yield from _against_daily(_on_may_prices(options, options.run), triggers=True)


def starts(options: argparse.Namespace) -> Verdicts:
    result = _on_may_prices(options, "ctown").run("cheapest", pump_defaults={"start_cost": options.start_cost})
    ratio = _starts(result.ours) / _starts(result.own)
    yield ratio <= 1.5, f"{ratio:.2f} times the own controls' starts; at most 1.5"
    yield from _within(result, _daily_cost(result.own, result))


def reserve(options: argparse.Namespace) -> Verdicts:
    trial = Trial(options, HILL, JANUARY, {"pump_defaults": {"max_starts": options.max_starts}})
    for keys in ({}, FOUR_HOURS):
        result = trial.run("cheapest", tank_defaults=keys)
        hours = least_hours_of_supply(result.ours.log)
        print("    Least hours of supply:", *(f"{name} {least:.2f}" for name, least in hours.items()))
    yield min(hours.values()) >= 4, f"{min(hours.values()):.2f} hours of supply at the least; 4"
    yield result.ours.plan.feasible, f"{len(result.ours.plan.violations)} limits broken; none"


def power_cuts(options: argparse.Namespace) -> Verdicts:
    """A cut comes every 25 hours, so that each begins an hour later in the day than the last."""
    trial = Trial(options, HILL, JANUARY, {"pump_defaults": {"max_starts": options.max_starts}})
    site = trial.site("cheapest", {})
    begins = [trial.start(site) + hours * HOUR for hours in range(24, round(options.days * 24) - 4, 25)]
    cuts = tuple(Event(Fault.TRIP, pump, at, at + 4 * HOUR) for at in begins for pump in site.system.pumps)
    run = trial.run("cheapest", events=cuts, tank_defaults=FOUR_HOURS).ours
    print("    Lowest levels:", *(f"{name} {min(levels):.2f}" for name, levels in run.plan.tanks.items()))
    yield not run.emptied and not run.falls_short, f"{len(run.emptied)} tanks emptied in {len(begins)} cuts; none"


RUNS = {  # days, and evaluations for each re-plan
    "fortnight": (fortnight, 14, 20_000),
    "floors": (floors, 14, 20_000),
    "elsewhere": (elsewhere, 14, 20_000),
    "two_rates": (two_rates, 30, 6000),
    "flat": (flat, 30, 6000),
    "richmond": (network, 7, 30_000),
    "ctown": (network, 7, 30_000),
    "starts": (starts, 7, 30_000),
    "reserve": (reserve, 7, 10_000),
    "power_cuts": (power_cuts, 25.2, 10_000),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_networks_flag(parser)
    parser.add_argument("run", choices=RUNS)
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="the folder of real prices and inflows")
    parser.add_argument("--days", type=float)
    parser.add_argument("--evaluations", type=int, help="for each re-plan")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--start-cost", type=float, default=0.3, help="for the run `starts`")
    parser.add_argument("--max-starts", type=int, default=4, help="on the hill site")
    options = parser.parse_args()
    run, days, evaluations = RUNS[options.run]
    options.days, options.evaluations = options.days or days, options.evaluations or evaluations
    logging.getLogger("pumpd.control").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        options.scratch = Path(folder)
        verdicts = list(run(options))
    for met, words in verdicts:
        print(f"{'met   ' if met else 'MISSED'}  {words}")
    print(f"{time.process_time():.0f} s of CPU")
    return int(not all(met for met, _ in verdicts))


if __name__ == "__main__":
    sys.exit(main())
