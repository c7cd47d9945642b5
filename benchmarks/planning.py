"""Plan each case in a folder over five seeds, have a referee judge every plan, and compare with the baseline.

    python -m benchmarks.planning CASES REFEREE                      every case, at the limits of targets.toml
    python -m benchmarks.planning CASES REFEREE --only van_zyl --seconds 1 --without seeds population

REFEREE is a script that takes a site file and a plan, and exits 0 if the plan keeps every limit. The baseline is the
same search on EPANET alone. Each row runs in a process of its own, which loads the compiled code on another network
before the clock starts. The exit status is 1 if a plan is rejected or a target is missed.
"""

import argparse
import json
import math
import multiprocessing
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass, fields
from pathlib import Path

import adapters.simulation.demo
from adapters.inputs.site.load import load_site
from adapters.inputs.site.start import start_moment
from optimizer.planner import Planner
from optimizer.runtime.budget import Budget
from optimizer.search.parts import Parts
from optimizer.system.plan import Plan, SearchStats
from optimizer.system.situation import Situation

TARGETS = tomllib.loads(Path(__file__).with_name("targets.toml").read_text())
DEFAULT_SECONDS, BASELINE_SECONDS = 20.0, 10.0
COLUMNS = "case|without|limit s|accepted|best|median|worst|target|longest s|peak MB|evaluations/s|error cm|bare cm"


@dataclass(frozen=True)
class Run:
    cost: float  # the referee's; infinite if it rejects the plan
    stats: SearchStats
    progress: list[tuple[float, float]]  # when each better feasible plan came, and its cost
    megabytes: float


def load_kernels() -> None:
    Planner(load_site(Path(adapters.simulation.demo.__file__).with_name("van_zyl.toml")).system).warm_up(0.0)


def judge(referee: Path, case: Path, plan: Plan) -> float:
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
        json.dump(plan.to_json(), file)
        file.flush()
        done = subprocess.run([sys.executable, referee, case, file.name], capture_output=True, text=True, check=False)
    cost = float(json.loads(done.stdout)["cost"])
    return cost if done.returncode == 0 and math.isclose(cost, plan.cost, rel_tol=0.005) else math.inf


def run_seeds(referee: Path, case: Path, seconds: float, seeds: int, without: str) -> list[Run]:
    load_kernels()
    system, parts = load_site(case).system, Parts(**dict.fromkeys(without.split(), False))

    def run(seed: int) -> Run:
        budget, found = Budget(time.monotonic, seconds), []
        situation = Situation(start_moment(None, system.clock))
        plan = Planner(system, parts=parts).plan(situation, budget, seed, found.append)
        progress = [(better.search.seconds, better.cost) for better in found if better.feasible]
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        return Run(judge(referee, case, plan), plan.search, progress, megabytes)

    return [run(seed) for seed in range(seeds)]


def rate(runs: list[Run]) -> float:
    return statistics.median(run.stats.evaluations / run.stats.seconds for run in runs)


def row(name: str, without: str, seconds: float, runs: list[Run], target: float | None) -> str:
    costs = sorted(run.cost for run in runs)
    cells = [
        *(name, without, f"{seconds:g}", f"{sum(map(math.isfinite, costs))}/{len(costs)}"),
        *(f"{cost:,.2f}" for cost in (costs[0], statistics.median(costs), costs[-1])),
        f"{target:,}" if target else "",
        f"{max(run.stats.seconds for run in runs):.1f}",
        f"{max(run.megabytes for run in runs):.0f}",
        f"{rate(runs):,.1f}",
        f"{100 * statistics.median(run.stats.level_error_m for run in runs):.1f}",
        f"{100 * statistics.median(run.stats.bare_error_m for run in runs):.1f}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", type=Path)
    parser.add_argument("referee", type=Path)
    parser.add_argument("--only", nargs="+", metavar="CASE")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--seconds", type=float, help="in place of each case's own limit")
    parser.add_argument("--without", nargs="+", default=[], choices=[field.name for field in fields(Parts)])
    parser.add_argument("--no-baseline", action="store_true")
    parser.add_argument("--json", type=Path, help="every run, for benchmarks.plot")
    options = parser.parse_args()
    print(f"| {COLUMNS.replace('|', ' | ')} |\n|{' --- |' * len(COLUMNS.split('|'))}")
    results, met = {}, True

    def measure(case: Path, seconds: float, seeds: int, without: str, target: float | None = None) -> list[Run]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            runs = process.submit(run_seeds, options.referee, case, seconds, seeds, without).result()
        print(row(case.stem, without, seconds, runs, target), flush=True)
        results[f"{case.stem} {without}".strip()] = [asdict(run) for run in runs]
        if options.json:
            options.json.write_text(json.dumps(results))
        return runs

    ratios = []
    for case in sorted(options.cases.glob("*.toml")):
        if "design" in tomllib.loads(case.read_text()) or case.stem not in (options.only or [case.stem]):
            continue
        aims = TARGETS.get(case.stem, {})
        seconds = options.seconds or aims.get("seconds", DEFAULT_SECONDS)
        runs = measure(case, seconds, options.seeds, "", aims.get("cost"))
        costs = [run.cost for run in runs]
        met &= max(costs) < math.inf and statistics.median(costs) <= aims.get("cost", math.inf)
        for part in options.without:
            measure(case, seconds, options.seeds, part)
        if not options.no_baseline and rate(baseline := measure(case, min(seconds, BASELINE_SECONDS), 1, "meta_model")):
            ratios.append(f"{case.stem}: {rate(runs) / rate(baseline):,.0f} times the baseline's evaluations a second")
    print("", *ratios, sep="\n")
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
