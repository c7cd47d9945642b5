"""Measure the README's figures again. `make bench` runs this; leave the machine idle meanwhile.

    python -m benchmarks.readme [--networks FOLDER] [--data FOLDER] [--only STEP...] [--quick]

Each step prints its command, which can be run alone. The exit status is 1 if a step misses a target or fails.
"""

import argparse
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from benchmarks.catalogue import ROOT, add_networks_flag, require_referee


class Step(NamedTuple):
    name: str
    command: str
    quick: str  # flags that overrule the command's own
    timed: bool = False  # it needs the machine to itself; the others stop on a count, and share it


PLANS = "planning --seeds 3 --only van_zyl van_zyl_speed richmond net3 net6"
STEPS = (
    Step("plans", PLANS, "--only van_zyl --seeds 1 --seconds 0.5", timed=True),
    Step("trip", "trip van_zyl", "--trips 1", timed=True),
    Step("trip", "trip richmond --target 5", "--trips 1", timed=True),
    Step("saving", "headline", "--days 0.25 --evaluations 500"),
    Step("faults", "faults --intensity 3 --days 30 --jobs 1 --levels-only", "--days 1 --evaluations 300"),
)


def run(step: Step, options: argparse.Namespace) -> bool:
    script, *flags = f"{step.command} {step.quick * options.quick}".split()
    flags += ["--networks", str(options.networks.resolve())] if options.networks else []
    if options.data and script == "headline":
        flags += ["--data", str(options.data.resolve())]
    command, began = ["-m", f"benchmarks.{script}", *flags], time.monotonic()
    done = subprocess.run(
        [sys.executable, *command], cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False
    )
    outcome = f"{'MISSED or failed' if done.returncode else 'Met'}, in {time.monotonic() - began:.0f} s."
    print(f"\n$ python {' '.join(command)}\n{done.stdout}{outcome}", flush=True)
    return not done.returncode


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_networks_flag(parser)
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="real prices and demand, for the headline saving")
    parser.add_argument("--only", nargs="+", choices=sorted({step.name for step in STEPS}))
    parser.add_argument("--quick", action="store_true", help="only shows that each step runs; its figures mean nothing")
    options = parser.parse_args()
    steps = [step for step in STEPS if step.name in (options.only or [step.name])]
    if any(step.name == "plans" for step in steps):
        require_referee()
    print(f"{len(steps)} steps. Each prints its figures when it ends, which may take minutes.", flush=True)
    met = {step: run(step, options) for step in steps if step.timed}
    counted = [step for step in steps if not step.timed]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        met |= zip(counted, pool.map(lambda step: run(step, options), counted), strict=True)
    missed = [step.command for step in steps if not met[step]]
    print("\nMISSED or failed: " + "; ".join(missed) if missed else "\nEvery target is met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
