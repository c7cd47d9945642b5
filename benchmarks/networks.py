"""Put every model in a folder through `pumpd init`, `check` and `plan`, and print a table of what came of it.

    python -m benchmarks.networks FOLDER [--time-limit SECONDS | --evaluations N] [--only NAME...] [--no-plan]

A model must be refused with a message, or load; one with pumps must get a plan or the name of a broken limit.
Exits 1 on anything else, such as a traceback.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path


class UnexpectedError(Exception):
    """A command crashed, or ended with a status that it should not have."""


def pumpd(*arguments: object, allowed: tuple[int, ...]) -> subprocess.CompletedProcess[str]:
    command = [sys.executable, "-c", "from adapters.cli.app import main; main()", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode not in allowed or "Traceback" in done.stderr:
        raise UnexpectedError(f"{arguments[0]} exited {done.returncode}: {(done.stdout + done.stderr)[-1500:]}")
    return done


def try_model(model: Path, folder: Path, budget: list[str] | None) -> tuple[str, str]:
    """What `init` and `check` made of it, and what `plan` did."""
    site, output = folder / "site.toml", folder / "plan.json"
    if (made := pumpd("init", model, "--out", site, allowed=(0, 2))).returncode:
        pumpd("check", model, allowed=(2,))
        return "refused: " + " ".join(made.stderr.split("\n", 1)[-1].split()), ""
    checked = pumpd("check", site, allowed=(0,)).stdout
    loads = "loads: " + checked.splitlines()[-1].removeprefix(f"{site}: ").rstrip(".")
    if "no pumps" in checked.splitlines()[0]:
        return loads, "no pumps"
    if budget is None:
        return loads, "not run"
    status = pumpd("plan", site, "--json", output, *budget, allowed=(0, 3)).returncode
    plan = json.loads(output.read_text())
    if bool(plan["violations"]) != (status == 3):
        raise UnexpectedError(f"plan exited {status} with {len(plan['violations'])} broken limits")
    if plan["violations"]:
        return loads, "breaks " + ", ".join(f"{v['limit']} of {v['subject']}" for v in plan["violations"])
    key = "cost" if plan["cost"] else "energy_kwh"
    return loads, f"{key} {plan[key]:,.1f}; own controls {plan['own_controls'][key]:,.1f}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--time-limit", default="20", help="for each plan")
    parser.add_argument("--evaluations", help="in place of the time limit, on one thread")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="models, without .inp")
    parser.add_argument("--no-plan", action="store_true")
    options = parser.parse_args()
    count = ["--evaluations", options.evaluations, "--threads", "1"]
    budget = None if options.no_plan else count if options.evaluations else ["--time-limit", options.time_limit]
    found = sorted(path for path in options.folder.rglob("*") if path.suffix.lower() == ".inp")
    models = [model for model in found if not options.only or model.stem in options.only]
    if not models:
        parser.error("no model was found")
    failures = 0
    print("| Model | init and check | plan | Seconds |\n|---|---|---|---|")
    for model in models:
        began = time.monotonic()
        with tempfile.TemporaryDirectory() as folder:
            try:
                loads, plans = try_model(model, Path(folder), budget)
            except UnexpectedError as error:
                loads, plans, failures = "FAILED", str(error), failures + 1
        print(f"| {model.stem} | {loads} | {plans} | {time.monotonic() - began:.0f} |", flush=True)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
