"""The fault campaign: the real controller on a plant that misbehaves, judged by the plant's own record.

    python -m benchmarks.faults --days 1000

Each run of ten days has its own seed, so `--seed N --days 10 --log` replays the one that failed. The exit status is 1
if pumpd broke a minimum run or rest, made an extra start without its alarm, or let a tank empty that local control
kept wet through the same faults.

To make a day cheap, the searches are short and few, which gives the gate worse plans than a daemon's. The plant is
polled every five minutes, and every five seconds around a switch, a search, and the beginning and end of a fault.
"""

import argparse
import asyncio
import logging
import math
import os
import random
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import adapters.demo
from adapters.backtest.loop import QUICK_POLL, ClosedLoop, Episode, InProcessSearch, paced
from adapters.plant.audit import audit
from adapters.plant.faults import LINK_FAULTS, SENSOR_FAULTS, Disturbances, Event, Fault, Plc
from adapters.plant.record import MINUTE, Cause, Record
from adapters.plant.simulated import SimulatedPlant
from adapters.site.load import Site, build_site, load_site
from adapters.site.settings import build_settings
from adapters.store.sqlite import SqliteStore
from controller.status import AlarmCode
from optimizer.modeltime import DAY, HOUR, iso
from optimizer.plan import Limit

RUN_DAYS = 10
POLL = 5 * MINUTE
EVALUATIONS = 3000
FIRST_DAY = datetime(2026, 1, 5, 7, tzinfo=UTC).timestamp()
# No schedule can foresee a burst or a trip, so the floors hold a reserve for them, as a utility's would.
SITE = {
    "network": {"file": "van_zyl.inp", "timezone": "Europe/London"},
    "planning": {"slot": "30min", "check_step": "15min"},
    "control": {"replan": "4h"},
    "pump_defaults": {"max_starts": 3, "min_run": "30min", "min_rest": "30min"},
    "tank_defaults": {"min": "50%", "max": "98%"},
}
FAULTS = {  # how many come in a day, and the shortest and longest in hours
    Fault.TRIP: (0.4, 0.1, 8),
    Fault.FAIL_TO_START: (0.1, 0.5, 6),
    Fault.LOCAL: (0.1, 0.5, 6),
    Fault.HAND_START: (0.1, 0.2, 2),
    Fault.WRITE_LOST: (0.1, 0.1, 4),
    Fault.BURST: (0.2, 0.5, 6),
    Fault.SENSOR_BAD: (0.2, 0.02, 4),
    Fault.SENSOR_NAN: (0.1, 0.02, 4),
    Fault.SENSOR_JUMP: (0.1, 0.02, 2),
    Fault.SENSOR_STUCK: (0.1, 0.5, 8),
    Fault.FROZEN: (0.1, 0.02, 4),
    Fault.LINK_DOWN: (0.4, 0.02, 12),
}
RESTARTS = (0.5, 0.001, 2)
CLOCK_STEPS = (0.05, 0.02, 3)
_DRY = 0.002  # of a tank's range
_SAME_INCIDENT = 6 * 60  # minutes: a tank that local control also emptied within this time was beyond saving


@dataclass(frozen=True)
class Outcome:
    counts: Counter[str]
    failures: list[str]


def _arrivals(draw: random.Random, rate: tuple[float, float, float], days: float) -> Iterator[tuple[int, int]]:
    """Seconds after the start, and lengths. Short faults are as likely as long ones on a scale of logarithms."""
    daily, shortest, longest = rate
    day = draw.expovariate(daily)
    while day < days:
        yield round(day * DAY), round(HOUR * math.exp(draw.uniform(math.log(shortest), math.log(longest))))
        day += draw.expovariate(daily)


def _events(site: Site, draw: random.Random, start: float, days: float, intensity: float) -> Iterator[Event]:
    network = site.system.network
    subjects = dict.fromkeys(LINK_FAULTS, tuple(site.system.scheduled)) | {Fault.BURST: network.customers}
    subjects |= dict.fromkeys(SENSOR_FAULTS, tuple(network.tanks))
    for fault, (daily, *lengths) in FAULTS.items():
        for after, length in _arrivals(draw, (daily * intensity, *lengths), days):
            yield Event(fault, draw.choice(subjects.get(fault, ("",))), start + after, start + after + length)


def run(seed: int, days: float, evaluations: int, site_file: Path | None = None, intensity: float = 1.0) -> Outcome:
    site = load_site(site_file) if site_file else build_site(SITE, Path(adapters.demo.__file__))
    draw, start = random.Random(seed), FIRST_DAY + seed % 100 * RUN_DAYS * DAY
    events = tuple(_events(site, draw, start, days, intensity))
    disturbances = Disturbances(seed, draw.uniform(-0.1, 0.1), 0.1, None, draw.uniform(0, 0.05), events)
    settings = replace(paced(build_settings(site), POLL), time_limit=None, evaluations=evaluations, seed=seed)
    plant = partial(SimulatedPlant, site, start, replace(disturbances, plc=Plc(settings.stale_after)))
    ours, end = plant(), start + days * DAY
    upsets = [
        (start + after, kind, length)
        for kind, (daily, *lengths) in (("restart", RESTARTS), ("clock_step", CLOCK_STEPS))
        for after, length in _arrivals(draw, (daily * intensity, *lengths), days)
    ]
    edges = [edge for event in events for edge in (event.begin, event.end) if edge < end]
    looks = [(edge - edge % QUICK_POLL + after, "poll", 0) for edge in edges for after in (-QUICK_POLL, QUICK_POLL)]
    store = SqliteStore(None)
    loop = ClosedLoop(ours, settings, store, InProcessSearch(site.system, start, threads=1))

    async def live() -> None:
        for moment, kind, length in sorted(upsets + looks):
            await loop.run_until(moment)
            if kind == "restart":
                loop.restart(down_for=length)
            elif kind == "clock_step":
                loop.clock.error = 0 if loop.clock.error else draw.choice((-length, length))
        await loop.run_until(end)

    asyncio.run(live())
    store.close()

    @cache
    def under_local_control() -> Record:
        local = plant()
        local.advance_to(ours.now)
        return local.record

    outcome = judge(ours.record, under_local_control, loop.episodes)
    outcome.counts.update(f"fault: {kind}" for kind in [*(e.fault for e in events), *(u[1] for u in upsets)])
    return Outcome(outcome.counts, [f"seed {seed}: {failure}" for failure in outcome.failures])


def judge(ours: Record, local: Callable[[], Record], episodes: list[Episode]) -> Outcome:
    """`local` runs the same days without pumpd, which is needed only if a tank has emptied."""
    counts: Counter[str] = Counter(f"alarm: {episode.alarm.code}" for episode in episodes)
    counts["hours in all"], counts["hours in control"] = ours.minutes // 60, ours.remote_seconds // HOUR
    failures = []
    for breach in audit(ours, [Cause.PUMPD]):
        counts[f"breach: {breach.limit}"] += 1
        announced = breach.limit is Limit.MAX_STARTS and any(
            (e.alarm.code, e.alarm.subject) == (AlarmCode.EXTRA_START, breach.subject) and e.begin <= breach.at <= e.end
            for e in episodes
        )
        if breach.limit in (Limit.MIN_RUN, Limit.MIN_REST, Limit.MAX_STARTS) and not announced:
            failures.append(f"{iso(breach.at)} {breach.message}")
    for name, tank in ours.system.network.tanks.items():
        empty = tank.bottom + _DRY * (tank.top - tank.bottom)
        for minute in _beginnings(ours.levels[name] <= empty):
            counts["tanks emptied"] += 1
            also_dry = local().levels[name] <= empty
            if not also_dry[max(minute - _SAME_INCIDENT, 0) : minute + _SAME_INCIDENT].any():
                failures.append(f"{iso(ours.start + minute * MINUTE)} Tank {name} emptied; local control kept it wet.")
    return Outcome(counts, failures)


def _beginnings(dry: np.ndarray) -> list[int]:
    """A tank that stands empty chatters, so spells less than an hour apart are one."""
    minutes = np.flatnonzero(dry)
    return minutes[np.diff(minutes, prepend=-math.inf) > 60].tolist()


def _worker(log: bool, *arguments: object, **keywords: object) -> Outcome:
    logging.basicConfig(format="%(plant_time)s %(message)s", handlers=None if log else [logging.NullHandler()])
    logging.getLogger("pumpd.control").setLevel(logging.INFO if log else logging.ERROR)
    return run(*arguments, **keywords)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--days", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0, help="of the first run")
    parser.add_argument("--evaluations", type=int, default=EVALUATIONS, help="for each re-plan")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes")
    parser.add_argument("--site", type=Path, help="default: van Zyl, with half of each tank in reserve")
    parser.add_argument("--log", action="store_true", help="print each decision")
    options = parser.parse_args()
    lengths = [min(RUN_DAYS, options.days - day) for day in range(0, options.days, RUN_DAYS)]
    seeds = range(options.seed, options.seed + len(lengths))
    work = partial(_worker, options.log, evaluations=options.evaluations, site_file=options.site)
    counts: Counter[str] = Counter()
    failures = 0
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        for outcome in pool.map(work, seeds, lengths):
            counts.update(outcome.counts)
            failures += len(outcome.failures)
            for failure in outcome.failures:
                print(failure, flush=True)
    for name, count in sorted(counts.items()):
        print(f"{count:8,}  {name}")
    print(f"{options.days} days, {failures} failures")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
