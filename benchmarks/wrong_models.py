"""The campaign of wrong models: pumpd on plants that are not its model, under real demand.

    python -m benchmarks.wrong_models hill van_zyl --data FOLDER --seeds 0 2 4
    python -m benchmarks.wrong_models richmond ctown --data FOLDER --networks FOLDER

Each seed draws a plant (see wrong_plants.py). pumpd runs it twice, with the site's model and with the true one, beside
the same twin on local control. A plant is drawn again if, in its week on local control, a tank falls to half its
floor or customers lack 0.1 % of their water. Develop on even seeds, and keep odd ones unseen.

The exit status is 1 unless, for each case and over its seeds together, pumpd is in control 97 % of the time, no tank is
ever 5 % of its height outside its band, and the wrong model keeps 85 % of the right one's saving.

Runs with the true model are kept in build/wrong_models, and are made again when the code or the plant has changed.
"""

import argparse
import hashlib
import json
import logging
import random
import sys
from collections import Counter
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from statistics import fmean

import pandas as pd

from adapters.inputs.files.toml import read_toml
from adapters.inputs.site.load import Site, build_site
from adapters.inputs.site.settings import build_settings
from adapters.simulation.backtest.run import backtest
from adapters.simulation.plant.faults import Disturbances
from adapters.simulation.plant.log import MINUTE, PlantLog
from adapters.simulation.plant.simulated import SimulatedPlant
from benchmarks.catalogue import ROOT, add_networks_flag, site_file
from benchmarks.closed_loop import A_MONDAY
from benchmarks.districts import add_data_flag, read_inflows
from benchmarks.fault_judge import DEEP
from benchmarks.wrong_plants import WEEK_HOURS, Errors, draw_errors, real_demand, true_plant
from optimizer.system.clock import DAY, HOUR

IN_CONTROL, SAVING_KEPT = 0.97, 0.85
LEAST_DELIVERED = 0.999
MOST_DRAWS = 100
KEPT = ROOT / "build" / "wrong_models"
SEARCHES = {  # evaluations for each re-plan, and the time between re-plans
    "van_zyl": (3000, "2h"),
    "hill": (3000, "2h"),
    "richmond": (20_000, "4h"),
    "ctown": (20_000, "4h"),
}
PUMPS = {"max_starts": 4, "min_run": "30min", "min_rest": "30min"}
BAND = {"min": "20%", "max": "96%"}
# The level at the model's start hour: as the cheap night ends, except in C-Town, where it has just begun.
INITIAL = {"van_zyl": "88%", "hill": "88%", "richmond": "88%", "ctown": "60%"}
UNPUMPED = {  # a valve of the model's fills each of these, so its band has to hold that valve's levels
    "richmond": {"E": {"max": "100%", "may_fill": True, "end": "free"}},
    "ctown": {
        "T2": {"min": "5%", "end": "free"},
        "T6": {"max": "100%", "may_fill": True, "end": "free"},
    },
}


@dataclass(frozen=True)
class Trial:
    """One seed's plant."""

    case: str
    seed: int
    redraws: int
    errors: Errors
    wrong: Site
    right: Site
    start: float
    disturbances: Disturbances


@dataclass(frozen=True)
class Result:
    in_control: float
    saving: float  # corrected for stored water
    local_cost: float
    outside: float  # the furthest that a tank was outside its band, as a share of its height
    worst_tank: str
    alarms: dict[str, int]


def campaign_site(case: str, networks: Path | None = None) -> Site:
    path = ROOT / "tests" / "models" / "hill.toml" if case == "hill" else site_file(case, networks)
    tables = dict(read_toml(path))
    tables["control"] = {"replan": SEARCHES[case][1]}
    tables["planning"] = tables.get("planning", {}) | {"check_step": "5min"}
    tables["pump_defaults"] = PUMPS
    tables["tank_defaults"] = BAND | {"initial": INITIAL[case]}
    tables["tanks"] = UNPUMPED.get(case, {})
    return build_site(tables, path)


def draw_trial(case: str, seed: int, inflows: pd.DataFrame, networks: Path | None = None) -> Trial:
    """The seed's first plant that local control can keep supplied. pumpd has no part in the choice."""
    wrong = campaign_site(case, networks)
    start = wrong.system.clock.time_zero(A_MONDAY + DAY - 1)
    wrong = _running_on(wrong, start)
    for redraws in range(MOST_DRAWS):
        draw = random.Random(f"{case} {seed} {redraws}")
        errors = draw_errors(wrong, draw)
        plant = true_plant(wrong, errors)
        right = _running_on(build_site(wrong.tables, wrong.path, plant), start)
        disturbances = Disturbances(seed, demand=real_demand(right, inflows, start, draw), plant=plant)
        if _is_fit(wrong, start, disturbances):
            return Trial(case, seed, redraws, errors, wrong, right, start, disturbances)
    sys.exit(f"{case}, seed {seed}: local control could supply none of {MOST_DRAWS} plants")


def _running_on(site: Site, start: float) -> Site:
    """As a backtest has it, so that patterns longer than a day fall on the same hours."""
    return replace(site, system=site.system.running_on_from(start))


def _is_fit(site: Site, start: float, disturbances: Disturbances) -> bool:
    """The answer is kept, since a week of a large network takes a while."""
    path = KEPT / f"fit-{_digest(disturbances.plant.text, site.tables, disturbances.demand)}.json"
    if not path.exists():
        _keep(path, _local_control_copes(SimulatedPlant(site, start, disturbances)))
    return json.loads(path.read_text(encoding="utf-8"))


def _keep(path: Path, value: object) -> None:
    KEPT.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(value), encoding="utf-8")


def _local_control_copes(plant: SimulatedPlant) -> bool:
    """The floor itself would be too strict, since C-Town's own controls start its standby pumps below it."""
    system = plant.site.system
    lowest = {name: (band.min + system.network.tanks[name].bottom) / 2 for name, band in system.tanks.items()}
    for _ in range(WEEK_HOURS):
        plant.advance_to(plant.now + HOUR)
        if any(plant.log.levels[name].min() < level for name, level in lowest.items()):
            return False
    return plant.log.delivered_m3 >= LEAST_DELIVERED * plant.log.wanted_m3


def outside_band(log: PlantLog) -> tuple[float, str]:
    """The furthest that any tank was outside its band, as a share of its height, and a word on which."""
    excursions = [(0.0, "")]
    for name, band in log.system.tanks.items():
        levels, height = log.levels[name], log.system.network.tanks[name].height
        excursions.append((float(band.min - levels.min()) / height, f"{name} low"))
        excursions.append((float(levels.max() - band.max) / height, f"{name} high"))
    return max(excursions)


def run(trial: Trial, site: Site, days: float, log_alarms: bool = False) -> Result:
    """Run the trial's plant, with pumpd planning on the model of `site`."""
    settings = replace(build_settings(site), time_limit=None, evaluations=SEARCHES[trial.case][0], seed=trial.seed)
    result = backtest(site, settings, trial.start, days, trial.disturbances, threads=1)
    for episode in result.episodes if log_alarms else ():
        begin, end = ((moment - trial.start) / HOUR for moment in (episode.begin, episode.end))
        print(f"{begin:7.2f} h to {end:7.2f} h  {episode.alarm.code}: {episode.alarm.message}")
    log = result.ours.log
    alarms = Counter(str(episode.alarm.code) for episode in result.episodes)
    in_control = log.remote_seconds / (log.minutes * MINUTE)
    return Result(in_control, result.corrected_saving, result.own.plan.cost, *outside_band(log), dict(alarms))


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def code_digest() -> str:
    sources = sorted(
        path for package in ("adapters", "controller", "optimizer") for path in (ROOT / package).rglob("*.py")
    )
    return _digest(*(path.read_bytes() for path in sources))


def with_true_model(trial: Trial, days: float, code: str | None) -> Result | None:
    """The kept run, or a new one. With no `code`, a kept run of any code will do, and no new one is made."""
    right = trial.right
    plant = _digest(right.system.network.text, right.tables, trial.disturbances.demand, SEARCHES[trial.case])
    path = KEPT / f"{trial.case}-{trial.seed}-{days:g}d-{plant}.json"
    if path.exists():
        kept = json.loads(path.read_text(encoding="utf-8"))
        if code in (None, kept["code"]):
            return Result(**kept["result"])
    if code is None:
        return None
    result = run(trial, right, days)
    _keep(path, {"code": code, "result": asdict(result)})
    return result


def row(model: str, result: Result) -> str:
    alarms = ", ".join(f"{code} {count}" for code, count in Counter(result.alarms).most_common())
    return (
        f"  {model:5} in control {result.in_control:6.1%}  saves {result.saving / result.local_cost:6.1%}  "
        f"outside {result.outside:5.1%} {result.worst_tank:8} alarms: {alarms or 'none'}"
    )


def verdicts(pairs: list[tuple[Result, Result | None]]) -> list[tuple[bool, str]]:
    """Of one case's runs with the wrong model and the right one. The saving is judged only if each has both."""
    in_control = [wrong.in_control for wrong, _ in pairs]
    outside = [wrong.outside for wrong, _ in pairs]
    beyond = sum(share > DEEP for share in outside)
    found = [
        (fmean(in_control) >= IN_CONTROL, f"in control {fmean(in_control):.1%}; {min(in_control):.1%} at worst"),
        (not beyond, f"{max(outside):.1%} of a height outside a band at worst; over {DEEP:.0%} on {beyond} plants"),
    ]
    if all(right for _, right in pairs):
        saved = sum(wrong.saving for wrong, _ in pairs)
        possible = sum(right.saving for _, right in pairs)
        share = f", or {saved / possible:.1%}" if possible > 0 else ""
        enough = possible - saved <= (1 - SAVING_KEPT) * abs(possible)
        found.append((enough, f"saves {saved:,.2f} of the right model's {possible:,.2f}{share}"))
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="+", choices=SEARCHES)
    add_data_flag(parser)
    add_networks_flag(parser)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 2, 4])
    parser.add_argument("--days", type=int, choices=range(1, 8), default=7)
    parser.add_argument("--only-wrong", action="store_true", help="use kept runs of the true model, however old")
    parser.add_argument("--log", action="store_true", help="print each decision and alarm of the wrong model")
    options = parser.parse_args()
    logging.basicConfig(format="%(plant_time)s %(message)s", stream=sys.stdout)
    decisions = logging.getLogger("pumpd.control")
    inflows, code = read_inflows(options.data), None if options.only_wrong else code_digest()

    passed = True
    for case in options.cases:
        pairs = []
        for seed in options.seeds:
            trial = draw_trial(case, seed, inflows, options.networks)
            print(f"{case}, seed {seed}, draw {trial.redraws + 1}: {trial.errors}", flush=True)
            decisions.setLevel(logging.INFO if options.log else logging.CRITICAL)
            wrong = run(trial, trial.wrong, options.days, options.log)
            print(row("wrong", wrong), flush=True)
            decisions.setLevel(logging.CRITICAL)
            right = with_true_model(trial, options.days, code)
            print(row("right", right) if right else "  right not run, so the saving is not judged", flush=True)
            pairs.append((wrong, right))
        for kept, words in verdicts(pairs):
            print(f"{'pass' if kept else 'FAIL'}  {case}: {words}", flush=True)
            passed &= kept
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
