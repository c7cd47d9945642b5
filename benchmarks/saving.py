"""Hold the saving that the daemon reports against the true one, which only a twin of the simulated plant can give.

    python -m benchmarks.saving [RUN ...] [--state FOLDER]

Each run is a week in auto mode on the demo's network, with 10 % more demand than the model's and 10 % noise. The
daemon's figure has to be within 20 % of the twin plant's saving, or within 1 % of the bill.
"""

import argparse
import asyncio
import logging
import sys
import time
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from adapters.inputs.files.toml import read_toml
from adapters.inputs.site.demand import zones_and_model
from adapters.inputs.site.load import build_site
from adapters.inputs.site.settings import build_settings
from adapters.simulation.backtest.loop import ClosedLoop, InProcessSearch, paced
from adapters.simulation.backtest.run import Backtest, PlantRun
from adapters.simulation.demo.scenario import SITE_FILE
from adapters.simulation.plant.faults import Disturbances, Plc
from adapters.simulation.plant.simulated import SimulatedPlant
from adapters.store.sqlite import SqliteStore
from controller.configuration import Mode
from optimizer.system.clock import DAY, HOUR
from optimizer.system.triggers import LevelControl, TriggerLevels

START = datetime(2026, 1, 5, 7, tzinfo=UTC).timestamp()
# The model knows nothing of these: the PLC fills both tanks until 07:00, and by day lets them fall.
FILLS_AT_NIGHT = {
    "pmp1": LevelControl("t5", (TriggerLevels(0, 4.7, 4.9), TriggerLevels(7 * HOUR, 2.6, 4.6))),
    "pmp2": LevelControl("t5", (TriggerLevels(0, 4.5, 4.9), TriggerLevels(7 * HOUR, 1.0, 2.5))),
    "pmp6": LevelControl("t6", (TriggerLevels(0, 9.3, 9.8), TriggerLevels(7 * HOUR, 3.0, 5.0))),
}


@dataclass(frozen=True)
class Run:
    advisory_days: int = 0
    plc: dict[str, LevelControl] = field(default_factory=dict)
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)
    wear: float = 0.0


RUNS = {
    "right_model": Run(),
    "fills_at_night": Run(7, FILLS_AT_NIGHT),
    "flat_price": Run(tables={"tariff": {"price": 0.1}, "pump_defaults": {"speed": [0.7, 1.0]}}),
    "worn_pumps": Run(4, wear=0.1),
}


def measure(run: Run, options: argparse.Namespace, state: Path | None) -> bool:
    tables = dict(read_toml(SITE_FILE))
    for name, keys in {"planning": {"check_step": "5min"}, "control": {"replan": "3h"}, **run.tables}.items():
        tables[name] = tables.get(name, {}) | keys
    site = build_site(tables, SITE_FILE)
    settings = paced(replace(build_settings(site), time_limit=None, evaluations=options.evaluations))
    groups = {zone.name: zone.customers for zone in zones_and_model(site)[0]}
    disturbances = Disturbances(options.seed, 0.1, 0.1, wear=run.wear, plc=Plc(settings.watchdog))
    begin, end = START + run.advisory_days * DAY, START + (run.advisory_days + options.days) * DAY
    ours, twin = (SimulatedPlant(site, START, disturbances, groups=groups) for _ in range(2))
    for pump, control in run.plc.items():
        ours.write_triggers(pump, control)
        twin.write_triggers(pump, control)
    store, search = SqliteStore(state), InProcessSearch(site.system, START, threads=1)
    loop = ClosedLoop(ours, replace(settings, mode=Mode.ADVISORY, replan=12 * HOUR), store, search)
    asyncio.run(loop.run_until(begin))
    twin.advance_to(begin)
    before = twin.log.totals().cost  # both plants have been on local control so far
    loop.settings = settings
    loop.restart()
    asyncio.run(loop.run_until(end + 120))
    twin.advance_to(ours.now)
    shown = loop.controller.status().saving
    print(*(one.message for one in store.decisions(10**6) if one.kind == "baseline"), shown.summary, sep="\n")
    store.close()
    result = Backtest(PlantRun.of(ours.log, twin.log), PlantRun.of(twin.log, ours.log), (), 0, (), None, None)
    true, bill = result.corrected_saving, result.ours.plan.cost - before
    off = (shown.amount or 0.0) - true
    met = shown.amount is not None and abs(off) <= max(0.2 * abs(true), 0.01 * bill)
    print(f"The twin plant gives {true:.2f} beside a bill of {bill:.2f}.", end=" ")
    print(f"The daemon is off by {off:+.2f}: {off / true:+.1%} of it, {off / bill:+.2%} of the bill.")
    print("met" if met else "MISSED", flush=True)
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", nargs="*", metavar="RUN", help=f"any of {', '.join(RUNS)}; default: all")
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--evaluations", type=int, default=5000, help="for each re-plan")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--state", type=Path, help="a new folder in which to keep each run's state, for pumpd report")
    options = parser.parse_args()
    if unknown := set(options.runs) - RUNS.keys():
        parser.error(f"there is no run {min(unknown)}")
    logging.getLogger("pumpd.control").setLevel(logging.ERROR)
    met = []
    for name in options.runs or RUNS:
        print(f"\n{name}", flush=True)
        met.append(measure(RUNS[name], options, options.state and options.state / name))
    print(f"\n{time.process_time():.0f} s of CPU")
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
