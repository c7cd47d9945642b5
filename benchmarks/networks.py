"""Put every model with pumps through `pumpd init` and `plan`, and print whether anyone is cut off or worse off.

    python -m benchmarks.networks [FOLDER...] [--time-limit SECONDS] [--evaluations N] [--only TEXT...] [--keep FOLDER]

It takes the models in the folders and in the WNTR and EPyT wheels, each distinct file once. Plain EPANET runs the
first day of the model and of the exported plan, and the table shows what it found:

- Cut off: customers that the plan disconnects, gives negative pressure or leaves short, and the own controls do not;
  and those that both fail, if the plan gives them clearly less water.
- Never worse: where the own controls keep every limit, the plan does too and costs no more.

Exits 1 if anyone is cut off, a plan is worse, or a command crashes.
"""

import argparse
import hashlib
import importlib.util
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

from adapters.inputs.files.text import read_text
from adapters.inputs.site.load import read_model
from benchmarks.plain_epanet import DAY, run_day
from optimizer.epanet.toolkit import ToolkitError
from optimizer.system.errors import InputError

WHEELS = ("wntr", "epyt")
SAME_COST = 1.001  # two runs of EPANET that switch a second apart differ by less than this
HEADINGS = ("Model", "Cut off", "Delivered / wanted, m3", "Plan", "Own controls", "Never worse", "Remarks")


class UnexpectedError(Exception):
    """A command crashed, or ended with a status that it should not have."""


@dataclass
class Row:
    model: str
    cut_off: int | None = None  # None if there is no plan
    water: str = ""
    plan: str = ""
    own: str = ""
    never_worse: str = ""  # "yes", "NO", or "-" if the own controls break a limit
    remarks: str = ""
    feasible: bool = False

    @property
    def crashed(self) -> bool:
        return self.remarks.startswith("FAILED")

    def __str__(self) -> str:
        cut_off = "" if self.cut_off is None else str(self.cut_off)
        cells = self.model, cut_off, self.water, self.plan, self.own, self.never_worse, self.remarks
        return f"| {' | '.join(cells)} |"


def find_models(folders: list[Path]) -> Iterator[tuple[str, Path]]:
    specs = {wheel: importlib.util.find_spec(wheel) for wheel in WHEELS}
    if missing := [wheel for wheel, spec in specs.items() if spec is None]:
        print(f"Not installed, so left out: {', '.join(missing)}", file=sys.stderr)
    seen = set()
    for root in [*folders, *(Path(spec.origin).parent for spec in specs.values() if spec)]:
        for path in sorted(path for path in root.rglob("*") if path.suffix.lower() == ".inp"):
            if (digest := hashlib.sha256(path.read_bytes()).digest()) not in seen:
                seen.add(digest)
                yield f"{root.resolve().name}/{path.relative_to(root).with_suffix('').as_posix()}", path


def has_pumps(model: Path) -> bool:
    try:
        return bool(read_model(model).pumps)
    except InputError:  # it stays in the table, which shows how it is refused
        return True


def pumpd(*arguments: object, allowed: tuple[int, ...]) -> subprocess.CompletedProcess[str]:
    command = [sys.executable, "-c", "from adapters.cli.app import main; main()", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode not in allowed or "Traceback" in done.stderr:
        raise UnexpectedError(f"{arguments[0]} exited {done.returncode}: {(done.stdout + done.stderr)[-600:]}")
    return done


def try_model(name: str, model: Path, folder: Path, budget: list[str]) -> Row:
    site, output, replay = folder / "site.toml", folder / "plan.json", folder / "plan.inp"
    done = pumpd("init", model, "--out", site, "--force", allowed=(0, 2))
    (folder / "init.txt").write_text(done.stdout + done.stderr, encoding="utf-8")
    if not done.returncode:
        done = pumpd("plan", site, "--json", output, "--inp", replay, "--threads", 1, *budget, allowed=(0, 2, 3))
        (folder / "plan.txt").write_text(done.stdout + done.stderr, encoding="utf-8")
    if done.returncode == 2:
        return Row(name, remarks="refused: " + " ".join(done.stderr.split("\n", 1)[-1].split())[:100])
    plan = json.loads(output.read_text(encoding="utf-8"))
    if plan["feasible"] == (done.returncode == 3):
        raise UnexpectedError(f"plan exited {done.returncode} with {len(plan['violations'])} broken limits")
    return judge(name, plan, read_text(replay), read_text(model))


def judge(name: str, plan: dict, replay: str, original: str) -> Row:
    planned, own = run_day(replay), run_day(original)
    key, said, unit = ("cost", "cost", "") if own.cost or planned.cost else ("kwh", "energy_kwh", " kWh")
    spent, own_spent = getattr(planned, key), getattr(own, key)
    kept = plan["feasible"] and spent <= own_spent * SAME_COST + 1e-6
    remarks = [
        f"{side} {', '.join(dict.fromkeys(violation['limit'] for violation in result['violations']))}"
        for side, result in (("plan breaks", plan), ("own controls break", plan["own_controls"]))
        if result["violations"]
    ]
    if failed := own.disconnected | own.short:
        remarks.append(f"own controls fail {len(failed)} customers and deliver {own.delivered_m3:,.0f}")
    if abs(spent - plan[said]) > 0.01 * spent + 0.01:
        remarks.append(f"pumpd said {plan[said]:,.1f}")
    if (hours := min(planned.seconds, own.seconds) / 3600) < DAY / 3600:
        remarks.append(f"EPANET crawled, and was stopped after {hours:.1f} h")
    return Row(
        model=name,
        cut_off=len(planned.cut_off(own)),
        water=f"{planned.delivered_m3:,.0f} / {planned.wanted_m3:,.0f}",
        plan=f"{spent:,.1f}{unit}",
        own=f"{own_spent:,.1f}{unit}",
        never_worse=("yes" if kept else "NO") if plan["own_controls"]["feasible"] else "-",
        remarks="; ".join(remarks),
        feasible=plan["feasible"],
    )


def row_for(name: str, model: Path, folder: Path, budget: list[str], again: bool) -> Row:
    """The row kept in the folder, or else a new one."""
    kept = folder / "row.json"
    if kept.exists() and not again:
        return Row(**json.loads(kept.read_text(encoding="utf-8")))
    folder.mkdir(parents=True, exist_ok=True)
    try:
        row = try_model(name, model, folder, budget)
    except (UnexpectedError, InputError, ToolkitError) as error:
        row = Row(name, remarks=f"FAILED: {' '.join(str(error).split())}")
    kept.write_text(json.dumps(asdict(row)), encoding="utf-8")
    return row


def totals(rows: list[Row]) -> str:
    planned = [row for row in rows if row.cut_off is not None]
    verdicts = [row.never_worse for row in planned]
    refused = sum(row.remarks.startswith("refused") for row in rows)
    return (
        f"{len(rows)} models: {len(planned)} planned, {refused} refused, "
        f"{sum(row.crashed for row in rows)} crashed. {sum(row.feasible for row in planned)} plans keep every limit; "
        f"{sum(bool(row.cut_off) for row in planned)} cut someone off. The own controls keep every limit on "
        f"{len(verdicts) - verdicts.count('-')} models, and the plan is worse on {verdicts.count('NO')} of them."
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="*", metavar="FOLDER")
    parser.add_argument("--time-limit", metavar="SECONDS", help="for each plan, on one thread; 20 if there is no count")
    parser.add_argument("--evaluations", metavar="N", help="for each plan; alone, it gives the same table every time")
    parser.add_argument("--only", nargs="+", metavar="TEXT", help="models whose name in the table ends so")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep the files here, and go on from them")
    parser.add_argument("--again", action="store_true", help="run models again whose results are kept")
    options = parser.parse_args()
    limits = {"--evaluations": options.evaluations, "--time-limit": options.time_limit}
    budget = [f"{flag}={value}" for flag, value in limits.items() if value] or ["--time-limit=20"]
    found = {name: path for name, path in find_models(options.folders) if name.endswith(tuple(options.only or [""]))}
    if not found:
        parser.error("no model was found")
    print(f"| {' | '.join(HEADINGS)} |\n{'|---' * len(HEADINGS)}|")
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for name, model in found.items():
            if has_pumps(model):
                rows.append(row_for(name, model, (options.keep or Path(scratch)) / name, budget, options.again))
                print(rows[-1], flush=True)
    print(f"\n{totals(rows)}")
    return int(any(row.crashed or row.cut_off or row.never_worse == "NO" for row in rows))


if __name__ == "__main__":
    sys.exit(main())
