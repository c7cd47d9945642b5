"""The fault campaign: the real controller on a plant that misbehaves, beside a twin on local control.

    python -m benchmarks.faults --days 200
    python -m benchmarks.faults --days 12 --run-days 2 --intensity 3 --site richmond --evaluations 20000

Each run has its own seed and its own PLC, so `--seed N --log`, with the days of one run, replays one that failed. The
plant's own log is the judge. The exit status is 1 if pumpd, while in charge, left a tank more than 5 % of its
height below its floor with a pump idle that could have fed it; broke a minimum run or rest; made an extra start without
its alarm or beyond the ceiling; or let a tank empty that local control kept wet through the same faults.

Each pump has a measured flow, power and speed, one customer has a pressure sensor, and any tag may fail. With
--levels-only nothing but levels is measured, and of the tags only those fail; each seed's other faults are the same.

To make a day cheap, the searches are short and few, which gives the gate and the guard worse plans than a daemon's.
An operator comes by every eight hours, and resets whatever is locked out and has since been mended.
"""

import argparse
import asyncio
import logging
import math
import os
import random
import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import adapters.simulation.demo
from adapters.inputs.files.toml import read_toml
from adapters.inputs.site.load import Site, build_site
from adapters.inputs.site.settings import build_settings
from adapters.simulation.backtest.loop import ClosedLoop, InProcessSearch, paced
from adapters.simulation.plant.faults import LINK_FAULTS, SENSOR_FAULTS, Disturbances, Event, Fault, Plc
from adapters.simulation.plant.instruments import Signal
from adapters.simulation.plant.log import MINUTE
from adapters.simulation.plant.simulated import SimulatedPlant
from adapters.store.sqlite import SqliteStore
from benchmarks import catalogue
from benchmarks.fault_judge import Outcome, Witness, judge
from benchmarks.fault_naming import Naming, table
from controller.operator.commands import Reset
from optimizer.system.clock import DAY, HOUR

RUN_DAYS = 10
EVALUATIONS = 3000
FIRST_DAY = datetime(2026, 1, 5, 7, tzinfo=UTC).timestamp()
VAN_ZYL = {
    "network": {"file": "van_zyl.inp", "timezone": "Europe/London"},
    "pump_defaults": {"max_starts": 4},
    "tank_defaults": {"max": "98%"},
}
EVERY_SITE = {
    "planning": {"slot": "30min", "check_step": "15min"},
    "control": {"replan": "4h"},
    "pump_defaults": {"min_run": "30min", "min_rest": "30min"},
    "tank_defaults": {"min": "20%"},
}
FAULTS = {  # how many come in a day, and the shortest and longest in hours
    Fault.TRIP: (0.4, 0.1, 8),
    Fault.FAIL_TO_START: (0.1, 0.5, 12),
    Fault.LOCAL: (0.1, 0.5, 6),
    Fault.HAND_START: (0.1, 0.2, 2),
    Fault.WRITE_LOST: (0.1, 0.1, 4),
    Fault.NO_FLOW: (0.05, 2, 24),
    Fault.BURST: (0.2, 0.5, 6),
    Fault.SENSOR_BAD: (0.2, 0.02, 4),
    Fault.SENSOR_NAN: (0.1, 0.02, 4),
    Fault.SENSOR_JUMP: (0.1, 0.02, 2),
    Fault.SENSOR_STUCK: (0.1, 0.5, 8),
    Fault.SENSOR_FLICKER: (0.1, 0.5, 12),
    Fault.SENSOR_DRIFT: (0.05, 1, 8),
    Fault.SENSOR_FORCED: (0.05, 0.1, 4),
    Fault.FROZEN: (0.1, 0.02, 4),
    Fault.LINK_DOWN: (0.4, 0.02, 12),
    Fault.OUT_OF_SERVICE: (0.05, 0.02, 2),
    Fault.IGNORE_STARTS: (0.05, 2, 24),
    Fault.PLC_STOP: (0.05, 0.02, 1),
    Fault.PLC_RESTART: (0.1, 0.001, 0.001),
}
# Once more among all that is measured beside the levels, and once more among the tags that hold states and counts.
MEASUREMENT_FAULTS = {fault: rate for fault, rate in FAULTS.items() if fault in SENSOR_FAULTS}
STATE_FAULTS = {k: rate for k, rate in MEASUREMENT_FAULTS.items() if k not in (Fault.SENSOR_NAN, Fault.SENSOR_DRIFT)}
FLAPPING_LINK = (0.05, 2, 24)  # it then drops for 70 s in every 25 minutes
RESTARTS = (0.5, 0.001, 2)
CLOCK_STEPS = (0.05, 0.02, 3)
SHIFT = 8 * HOUR


def campaign_site(path: Path | None, levels_only: bool = False) -> Site:
    tables = dict(read_toml(path)) if path else dict(VAN_ZYL)
    tables |= {name: tables.get(name, {}) | keys for name, keys in EVERY_SITE.items()}
    tables["tanks"] = {name: keys | {"min": "20%"} for name, keys in tables.get("tanks", {}).items()}
    site = build_site(tables, path or Path(adapters.simulation.demo.__file__))
    return site if levels_only else _instrumented(site)


def _instrumented(site: Site) -> Site:
    network, pumps = site.system.network, dict(site.tables.get("pumps", {}))
    for name in network.pumps:
        tags = {f"{what}_tag": f"ns=2;s={name}.{what}" for what in ("flow", "power", "actual_speed")}
        pumps[name] = tags | pumps.get(name, {})
    sensors = site.tables.get("sensors") or {network.customers[0]: {"pressure_tag": "ns=2;s=pressure"}}
    return build_site({**site.tables, "pumps": pumps, "sensors": sensors}, site.path, network)


def _arrivals(draw: random.Random, rate: tuple[float, ...], days: float, intensity: float) -> Iterator[tuple[int, int]]:
    """Seconds after the start, and lengths. Short faults are as likely as long ones on a scale of logarithms."""
    daily, shortest, longest = rate
    day = draw.expovariate(daily * intensity)
    while day < days:
        yield round(day * DAY), round(HOUR * math.exp(draw.uniform(math.log(shortest), math.log(longest))))
        day += draw.expovariate(daily * intensity)


def _events(site: Site, draw: random.Random, start: float, days: float, intensity: float) -> Iterator[Event]:
    network = site.system.network
    subjects = dict.fromkeys(LINK_FAULTS, tuple(site.system.scheduled)) | {Fault.BURST: network.customers}
    subjects |= dict.fromkeys(SENSOR_FAULTS, tuple(network.tanks))
    for fault, rate in FAULTS.items():
        for after, length in _arrivals(draw, rate, days, intensity):
            yield Event(fault, draw.choice(subjects.get(fault, ("",))), start + after, start + after + length)
    for after, length in _arrivals(draw, FLAPPING_LINK, days, intensity):
        for drop in range(after, after + length, 25 * MINUTE):
            yield Event(Fault.LINK_DOWN, "", start + drop, start + drop + 70)


def _tag_events(site: Site, draw: random.Random, start: float, days: float, intensity: float) -> Iterator[Event]:
    """Faults of every tag but the levels. Half of those that stick do so at zero, as a dead meter does."""
    system = site.system
    measured = [f"{pump}.{what}" for pump in system.network.pumps for what in (Signal.FLOW, Signal.POWER, Signal.SPEED)]
    measured += [f"{node}.{Signal.PRESSURE}" for node in site.keys.sensors]
    states = [f"{link}.{what}" for link in system.scheduled for what in (Signal.RUNNING, Signal.AVAILABLE, Signal.RUN)]
    states += [Signal.HEARTBEAT.value, Signal.COUNTER.value]
    for tags, faults in ((measured, MEASUREMENT_FAULTS), (states, STATE_FAULTS)):
        for fault, rate in faults.items():
            sizes = (None, 0.0) if fault is Fault.SENSOR_STUCK else (None,)
            for after, length in _arrivals(draw, rate, days, intensity):
                yield Event(fault, draw.choice(tags), start + after, start + after + length, draw.choice(sizes))


def _operator_s_round(loop: ClosedLoop) -> int:
    """Returns the number of resets."""
    broken, status = {subject for _, subject in loop.plant.faults}, loop.controller.status()
    due = [name for name, link in status.links.items() if link.locked_out]
    due += [name for name, tank in status.tanks.items() if tank.needs_reset]
    subjects = [name for name in due if name not in broken] + [None] * status.guard.latched
    for subject in subjects:
        loop.controller.command(Reset(subject))
    return len(subjects)


def run(
    seed: int,
    days: float,
    evaluations: int,
    site_file: Path | None = None,
    intensity: float = 1.0,
    levels_only: bool = False,
) -> Outcome:
    site = campaign_site(site_file, levels_only)
    draw, start = random.Random(seed), FIRST_DAY + seed % 100 * RUN_DAYS * DAY
    plc = Plc(watchdog=draw.randint(30, 300), start_delay=draw.randint(0, 180))
    events = tuple(_events(site, draw, start, days, intensity))
    if not levels_only:
        events += tuple(_tag_events(site, random.Random(f"tags {seed}"), start, days, intensity))
    disturbances = Disturbances(seed, draw.uniform(-0.1, 0.1), 0.1, None, draw.uniform(0, 0.05), events, plc)
    settings = paced(build_settings(site), min(int(plc.watchdog or 0) // 15 * 5, MINUTE), plc.watchdog)
    settings = replace(settings, time_limit=None, evaluations=evaluations, seed=seed)
    ours, twin = (SimulatedPlant(site, start, disturbances) for _ in range(2))
    upsets = [
        (start + after, kind, length)
        for kind, rate in (("restart", RESTARTS), ("clock_step", CLOCK_STEPS))
        for after, length in _arrivals(draw, rate, days, intensity)
    ]
    rounds = [(start + after, "round", 0) for after in range(SHIFT, int(days * DAY), SHIFT)]
    store = SqliteStore(None)
    loop = ClosedLoop(ours, settings, store, InProcessSearch(site.system, start, threads=1))
    witness, counts = Witness(loop, events), Counter[str]()

    async def live() -> None:
        for moment, kind, length in sorted(upsets + rounds):
            await loop.run_until(moment, witness.look)
            if kind == "restart":
                loop.restart(down_for=length)
            elif kind == "clock_step":
                loop.clock.error = 0 if loop.clock.error else draw.choice((-length, length))
            else:
                counts["resets by the operator"] += _operator_s_round(loop)
        await loop.run_until(start + days * DAY, witness.look)

    asyncio.run(live())
    store.close()
    twin.advance_to(ours.now)
    outcome = judge(ours.log, twin.log, events, loop.episodes, witness, settings.extra_starts)
    counts.update(f"fault: {kind}" for kind in [*(e.fault for e in events), *(u[1] for u in upsets)])
    counts.update(outcome.counts)
    return Outcome(counts, [f"seed {seed}: {failure}" for failure in outcome.failures], outcome.namings)


def _worker(log: bool, *arguments: object, **keywords: object) -> Outcome:
    logging.basicConfig(format="%(plant_time)s %(message)s", handlers=None if log else [logging.NullHandler()])
    logging.getLogger("pumpd.control").setLevel(logging.INFO if log else logging.ERROR)
    return run(*arguments, **keywords)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--days", type=int, default=200)
    parser.add_argument("--run-days", type=int, default=RUN_DAYS, help="for each seed and PLC")
    parser.add_argument("--intensity", type=float, default=1.0, help="times as many faults")
    parser.add_argument("--seed", type=int, default=0, help="of the first run")
    parser.add_argument("--evaluations", type=int, default=EVALUATIONS, help="for each re-plan")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes")
    parser.add_argument("--site", help="a case or a site file, whose floors are put at 20 %%; default: van Zyl")
    catalogue.add_networks_flag(parser)
    parser.add_argument("--levels-only", action="store_true", help="no other instrument, and no other tag fails")
    parser.add_argument("--log", action="store_true", help="print each decision")
    options = parser.parse_args()
    lengths = [min(options.run_days, options.days - day) for day in range(0, options.days, options.run_days)]
    seeds = range(options.seed, options.seed + len(lengths))
    site = catalogue.site_file(options.site, options.networks) if options.site else None
    work = partial(
        _worker,
        options.log,
        evaluations=options.evaluations,
        site_file=site,
        intensity=options.intensity,
        levels_only=options.levels_only,
    )
    counts: Counter[str] = Counter()
    namings: list[Naming] = []
    failures = 0
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        for outcome in pool.map(work, seeds, lengths):
            counts.update(outcome.counts)
            namings += outcome.namings
            failures += len(outcome.failures)
            for failure in outcome.failures:
                print(failure, flush=True)
    print("  In all   A day")
    for name, count in sorted(counts.items()):
        print(f"{count:8,.0f} {count / options.days:7.2f}  {name}")
    print(*table(namings), sep="\n")
    print(f"{options.days} days, {failures} failures")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
