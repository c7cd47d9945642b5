"""`pumpd replay` on the histories of plants that are not their model, and on histories that are misread.

    python -m benchmarks.replay plants hill van_zyl --data FOLDER --seeds 1 3 5
    python -m benchmarks.replay misread hill van_zyl --data FOLDER --seeds 1 3 5
    python -m benchmarks.replay reading

`plants` draws each plant as the campaign of wrong models does, and logs a week of it on local control in four ways.
Each replay is held against that plant's true cost, areas and delivery, and its saving against a backtest on the true
plant. Develop on even seeds, and keep odd ones unseen.
"""

import argparse
import logging
import random
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from adapters.inputs.files.export.layout import ExportLayout
from adapters.inputs.files.tracks import read_tracks
from adapters.inputs.site.load import Site, build_site
from adapters.inputs.site.settings import build_settings
from adapters.replay.columns import read_columns
from adapters.replay.history import build_history
from adapters.replay.misreadings import misreadings
from adapters.replay.run import compare, examine
from adapters.simulation.backtest.run import backtest
from adapters.simulation.plant.historian import recording
from adapters.simulation.plant.simulated import SimulatedPlant
from benchmarks.catalogue import add_networks_flag
from benchmarks.districts import add_data_flag, read_inflows
from benchmarks.wrong_models import SEARCHES, Trial, draw_trial
from optimizer.system.clock import DAY
from optimizer.system.errors import InputError

DAYS = 7
LOGS = {  # the minutes between samples, and whether the pumps' flows and power are logged
    "minute, meters": (1, True),
    "minute, levels": (1, False),
    "hour, meters": (60, True),
    "hour, levels": (60, False),
}
LEVEL_NOISE, METER_NOISE = 0.002, 0.02  # of a tank's height, and of a reading
LEAST_RUN = 0.02  # of the week: a pump that ran for less has shown nothing of its delivery


def logged_week(trial: Trial, folder: Path) -> tuple[pd.DataFrame, float]:
    """The plant's history on local control, with noise on its instruments, and its true cost."""
    site = trial.wrong
    meters = {pump: {"flow_tag": f"s={pump}.flow", "power_tag": f"s={pump}.power"} for pump in site.system.pumps}
    metered = replace(build_site({**site.tables, "pumps": meters}, site.path), system=site.system)
    plant = SimulatedPlant(metered, trial.start, trial.disturbances)
    with recording(plant, folder / "true.csv"):
        plant.advance_to(trial.start + DAYS * DAY)
    table, noise = pd.read_csv(folder / "true.csv", index_col="time"), np.random.default_rng(trial.seed)
    for name, tank in site.system.network.tanks.items():
        table[f"{name}.level"] += noise.normal(0, LEVEL_NOISE * tank.height, len(table))
    for column in table.filter(regex=r"\.(flow|power)$"):
        table[column] *= noise.normal(1, METER_NOISE, len(table))
    return table.round(3), plant.log.totals().cost


def as_logged(table: pd.DataFrame, log: str) -> pd.DataFrame:
    minutes, metered = LOGS[log]
    return table[::minutes] if metered else table[::minutes].filter(regex=r"\.(level|running|available)$")


def true_saving(trial: Trial, settings) -> float:
    """Against the local control that the history was logged under."""
    result = backtest(trial.wrong, settings, trial.start, DAYS, trial.disturbances, threads=1)
    local = result.others.get("level_control", result.own)
    return result.between(result.ours, local).corrected_saving


def plants(options: argparse.Namespace, folder: Path) -> None:
    rows = defaultdict(list)
    for trial in trials(options):
        settings = replace(
            build_settings(trial.wrong), time_limit=None, evaluations=SEARCHES[trial.case][0], seed=trial.seed
        )
        table, cost = logged_week(trial, folder)
        saving = true_saving(trial, settings) if options.savings else None
        print(f"{trial.case}, seed {trial.seed}: {trial.errors}; costs {cost:.0f}; saves {saving or 0:.0f}", flush=True)
        ran = [pump for pump in trial.errors.flows if table[f"{pump}.running"].mean() > LEAST_RUN]
        for log in LOGS:
            as_logged(table, log).to_csv(folder / "history.csv")
            found = examine(trial.wrong, settings, folder / "history.csv", as_is=True)
            scores = found.score.tanks.values()
            row = {
                "cost": found.actual.plan.cost / cost - 1,
                "area": max((found.plant.area_shares[k] / v - 1 for k, v in trial.errors.areas.items()), key=abs),
                "delivery": max((found.plant.pumps[k].flow / trial.errors.flows[k] - 1 for k in ran), key=abs),
                "before": max(tank.share_before for tank in scores),
                "after": max(tank.share_after for tank in scores),
                "doubt": 2 * found.cost_doubt,
            }
            words = "" if found.sound else "; NOT FIT"
            if log in options.savings and found.sound:
                period = compare(found, threads=1).saving.period
                row |= {"saving": period.value / saving - 1, "inside": period.low <= saving <= period.high}
                words = f"; {period.value:.0f} ({period.low:.0f} to {period.high:.0f})"
            figures = "  ".join(f"{what} {value:+.1%}" for what, value in row.items() if what != "inside")
            print(f"  {log:15} {figures}{words}", flush=True)
            rows[log].append(row)
    for log, own in rows.items():
        print(log)
        for what, within in (("cost", 0.03), ("area", 0.05), ("delivery", 0.05), ("saving", 0.2)):
            if errors := [abs(row[what]) for row in own if what in row]:
                good = f"{sum(error <= within for error in errors)} of {len(errors)} within {within:.0%}"
                print(f"  {what:9} median {median(errors):.1%}, worst {max(errors):.1%}; {good}")
        if inside := [row["inside"] for row in own if "inside" in row]:
            print(f"  saving inside its range: {sum(inside)} of {len(inside)}")


def spoilt(table: pd.DataFrame, other: pd.DataFrame, draw: random.Random) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Each way of spoiling a history, the words that should name it, and the history."""
    levels, flows = (list(table.filter(like=kind)) for kind in (".level", ".flow"))
    states = sorted(table.filter(like=".running"), key=lambda column: -table[column].diff().abs().sum())
    yield "sound", "", table
    first, second = draw.sample(levels, 2)
    yield "levels swapped", "swapped", table.rename(columns={first: second, second: first})
    last = list(table.filter(like=".running"))[-1]  # the booster
    main = next(column for column in states if column != last)
    yield "states swapped", "swapped", table.rename(columns={main: last, last: main})
    yield "level in feet", "unit", table.assign(**{first: table[first] / 0.3048})
    if flows:
        flow = main.replace(".running", ".flow")
        yield "flow in m3/h", "unit", table.assign(**{flow: table[flow] * 3.6})
    for hours in (2, -6, 8):
        moved = (pd.to_datetime(table.index) + pd.Timedelta(hours=hours)).strftime("%Y-%m-%dT%H:%M:%SZ")
        yield f"clock {hours:+} h", "time zone", table.set_axis(moved.rename("time"))
    foreign = pd.DataFrame(index=table.index)
    for kind in (".level", ".running", ".flow", ".power"):
        theirs = list(other.filter(like=kind))
        for number, column in enumerate(table.filter(like=kind)):
            foreign[column] = other[theirs[number % len(theirs)]].to_numpy()
    yield "another network", "another network", foreign


def refusal(site: Site, path: Path) -> str:
    """The estimator is slow, so it is run only where it has a say."""
    columns = read_columns(path, site)
    read = misreadings(site.system, columns, build_history(columns))
    if read.suspected:
        try:
            examine(site, build_settings(site), path)
        except InputError as error:
            return str(error)
    return " ".join(read.found)


def misread(options: argparse.Namespace, folder: Path) -> None:
    weeks = [(trial, logged_week(trial, folder)[0]) for trial in trials(options)]
    outcomes = defaultdict(Counter)
    for trial, table in weeks:
        other = next(week for one, week in weeks if one.case != trial.case and one.seed == trial.seed)
        for log in LOGS:
            for way, words, history in spoilt(as_logged(table, log), as_logged(other, log), random.Random(trial.seed)):
                history.to_csv(folder / "history.csv")
                said = refusal(trial.wrong, folder / "history.csv")
                outcome = "passed" if not said else "named" if words and words in said else "refused as something else"
                outcomes[way][outcome] += 1
                if options.verbose and outcome != ("named" if words else "passed"):
                    print(f"{trial.case} {trial.seed}, {log}, {way}: {said[:200] or 'passed'}", flush=True)
    for way, counts in outcomes.items():
        print(f"{way:16} {', '.join(f'{outcome} {count}' for outcome, count in counts.most_common())}")


def reading(options: argparse.Namespace, folder: Path) -> None:
    """A month at one minute, of 50 noisy measurements and 50 states."""
    times, noise = pd.date_range("2026-03-01", periods=30 * 1440, freq="min", name="time"), np.random.default_rng(0)
    measured = {f"FT{k}": noise.normal(100, 10, len(times)).round(2) for k in range(50)}
    states = {f"P{k}": np.arange(len(times)) // (100 + k) % 2 for k in range(50)}
    wide = pd.DataFrame(measured | states, times)
    wide.to_csv(folder / "wide.csv")
    wide.rename_axis(columns="tag").stack().rename("value").to_csv(folder / "long.csv")
    for path in (folder / "wide.csv", folder / "long.csv"):
        began = time.process_time()
        found = read_tracks(path, UTC, ExportLayout(), {name.lower() for name in wide})
        records = sum(len(track.values) for track in found.by_name.values())
        print(
            f"{path.stem}: {path.stat().st_size / 1e6:.0f} MB, {records:,} records, {time.process_time() - began:.1f} s"
        )


def trials(options: argparse.Namespace) -> Iterator[Trial]:
    inflows = read_inflows(options.data)
    return (draw_trial(case, seed, inflows, options.networks) for case in options.cases for seed in options.seeds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parts = parser.add_subparsers(required=True)
    for part in (plants, misread, reading):
        own = parts.add_parser(part.__name__)
        own.set_defaults(part=part)
        if part is not reading:
            own.add_argument("cases", nargs="+", choices=SEARCHES)
            own.add_argument("--seeds", type=int, nargs="+", default=[0, 2, 4])
            add_data_flag(own)
            add_networks_flag(own)
        if part is plants:
            own.add_argument("--savings", nargs="*", choices=LOGS, default=list(LOGS), help="run pumpd on these only")
        if part is misread:
            own.add_argument("--verbose", action="store_true", help="print each history that was judged wrongly")
    options = parser.parse_args()
    logging.getLogger("pumpd.control").setLevel(logging.CRITICAL)
    with tempfile.TemporaryDirectory() as folder:
        options.part(options, Path(folder))


if __name__ == "__main__":
    main()
