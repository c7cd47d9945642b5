"""Follow docs/commissioning.md against `pumpd simulate`, from a model to auto mode and through its table of faults.

    python -m benchmarks.commissioning MODEL.inp FOLDER

It runs the real commands in real time, for about a quarter of an hour, and leaves their files and logs in FOLDER. The
backtests of the first stage are left to `pumpd backtest`.
"""

import argparse
import json
import re
import secrets
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import tomlkit

PUMPD = [sys.executable, "-m", "pumpd"]
SITE = "rehearsal.toml"
PATIENCE = 600  # seconds; a first start compiles the search
TARIFF = {"currency": "EUR", "price": 0.16, "periods": [{"from": "23:00", "to": "07:00", "price": 0.08}]}


class Rehearsal:
    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self.folder, self._stack = folder, stack
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.address = f"127.0.0.1:{free.getsockname()[1]}"

    def pumpd(self, *words: str) -> str:
        done = subprocess.run([*PUMPD, *words], cwd=self.folder, capture_output=True, text=True, check=False)
        print(f"$ pumpd {' '.join(words)}\n{done.stdout}{done.stderr}", flush=True)
        if done.returncode and "--live" not in words:
            sys.exit(f"It ended with status {done.returncode}.")
        return done.stdout

    def start(self, *words: str) -> subprocess.Popen[str]:
        log = self._stack.enter_context((self.folder / f"{words[0]}.log").open("a"))
        process = subprocess.Popen(
            [*PUMPD, *words], cwd=self.folder, stdin=subprocess.PIPE, stdout=log, stderr=log, text=True, bufsize=1
        )
        self._stack.enter_context(process)
        self._stack.callback(process.terminate)
        return process

    def edit(self, name: str, table: str, keys: dict[str, Any]) -> None:
        document = tomlkit.parse((self.folder / name).read_text())
        document.setdefault(table, {}).update(keys)
        (self.folder / name).write_text(tomlkit.dumps(document))

    def status(self) -> Any:
        with urllib.request.urlopen(f"http://{self.address}/api/status", timeout=20) as answer:
            return json.load(answer)

    def remote(self) -> bool:
        """Whether the simulated PLC last said that it obeys."""
        said = (self.folder / "simulate.log").read_text()
        return said.rfind("set-points are obeyed") > said.rfind("back on local control")

    def holds_a_pump(self, state: str) -> bool:
        return re.search(f"The PLC holds .+ {state} until", (self.folder / "simulate.log").read_text()) is not None

    def in_charge(self) -> bool:
        return self.remote() and self.status()["state"] == "in_charge"

    def alarm(self, code: str) -> bool:
        return any(alarm["code"] == code and alarm["active"] for alarm in self.status()["alarms"])


def expect(what: str, holds: Callable[[], object]) -> None:
    began = time.monotonic()
    while time.monotonic() - began < PATIENCE:
        with suppress(OSError):  # the daemon is not listening yet
            if holds():
                print(f"seen    {what}", flush=True)
                return
        time.sleep(2)
    sys.exit(f"MISSED  {what}")


def rehearse(run: Rehearsal, model: str) -> None:
    run.pumpd("init", model, "--out", "site.toml")
    run.edit("site.toml", "tariff", TARIFF)
    run.edit("site.toml", "planning", {"time_limit": "10s"})
    run.edit("site.toml", "http", {"listen": run.address})
    run.pumpd("check", "site.toml")
    plant = run.start("simulate", "site.toml", "--out", SITE, "--port", "0", "--keep-band")
    expect("the plant is served", lambda: "is at" in (run.folder / "simulate.log").read_text())
    run.pumpd("check", SITE, "--live")
    daemon = run.start("run", SITE)
    expect("advisory mode has a plan, and writes nothing", lambda: run.status()["ready"] and not run.remote())
    run.pumpd("status", "--site", SITE)
    daemon.terminate()
    daemon.wait()
    (run.folder / "token").write_text(secrets.token_hex(16))
    (run.folder / "token").chmod(0o600)
    run.edit(SITE, "http", {"token_file": "token"})
    run.edit(SITE, "control", {"mode": "auto"})
    run.pumpd("check", SITE, "--live")
    daemon = run.start("run", SITE)
    expect("pumpd is in charge", run.in_charge)
    run.pumpd("pause", "--site", SITE)
    expect("paused, the PLC takes over", lambda: not run.remote())
    run.pumpd("resume", "--site", SITE)
    expect("resumed, pumpd takes over", run.in_charge)
    pump, tank = (next(iter(run.status()[kind])) for kind in ("links", "tanks"))
    faults: dict[str, Callable[[], object]] = {
        "link_down": lambda: run.alarm("link_down") and not run.remote(),
        "plc_stop": lambda: run.alarm("bad_reading") and not run.remote(),
        "plc_restart": lambda: run.alarm("plc_restart"),
        f"local:{pump}": lambda: run.alarm("unavailable") and run.in_charge(),
        f"sensor_bad:{tank}": lambda: run.alarm("bad_reading") and not run.remote(),
        f"sensor_forced:{tank}": lambda: "forced" in run.pumpd("check", SITE, "--live").lower(),
    }
    for fault, outcome in faults.items():
        print(fault, file=plant.stdin)
        expect(f"{fault} has its expected outcome", outcome)
        print("clear", file=plant.stdin)
        expect("pumpd is in charge again", run.in_charge)
    daemon.kill()
    expect("with the daemon killed, the PLC takes over", lambda: not run.remote())
    run.start("run", SITE)
    expect("restarted, pumpd takes over", run.in_charge)
    prove_band(run, plant)


def prove_band(run: Rehearsal, plant: subprocess.Popen[str]) -> None:
    """It comes last, since pumpd distrusts a level that has jumped."""
    tanks = tomlkit.parse((run.folder / SITE).read_text()).unwrap()["tanks"]
    for tank in tanks:
        print(f"test_signal:{tank}=0", file=plant.stdin)
    expect("below the band, the PLC runs the pumps", lambda: run.holds_a_pump("running"))
    if spilling := [tank for tank, keys in tanks.items() if not keys.get("may_fill")]:
        for tank in spilling:
            print(f"test_signal:{tank}=1000", file=plant.stdin)
        expect("above the band, the PLC stops them", lambda: run.holds_a_pump("stopped"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", type=Path)
    parser.add_argument("folder", type=Path, help="a new one")
    options = parser.parse_args()
    options.folder.mkdir()
    shutil.copy(options.model, options.folder)
    with ExitStack() as stack:
        rehearse(Rehearsal(options.folder, stack), options.model.name)


if __name__ == "__main__":
    main()
