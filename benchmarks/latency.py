"""How long `/metrics` and `/api/status` take on a large site while a search runs.

    python -m benchmarks.latency [--tanks 50] [--seconds 20]

The site is generated: a row of stations, each with two pumps, a tank and customers. `pumpd run` controls it in auto
mode through `pumpd simulate`, each in its own process. Timing begins once pumpd is in charge, and only answers given
during a search count. The exit status is 1 if the slowest took more than 100 ms.
"""

import argparse
import contextlib
import http.client
import json
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

ROUTES = ("/metrics", "/api/status")
TARGET_MS = 100.0
PATIENCE = 600.0


def model(stations: range) -> str:
    rows = {
        "JUNCTIONS": "out{n} 10 0\ntown{n} 20 {demand} day",
        "RESERVOIRS": "well{n} 10",
        "TANKS": "T{n} 60 3 0 5 20 0",
        "PIPES": "main{n} out{n} T{n} 800 300 120 0\nfeed{n} T{n} town{n} 500 300 120 0",
        "PUMPS": "P{n}a well{n} out{n} HEAD curve\nP{n}b well{n} out{n} HEAD curve",
        "STATUS": "P{n}b CLOSED",
        "CONTROLS": "LINK P{n}a OPEN IF NODE T{n} BELOW 2\nLINK P{n}a CLOSED IF NODE T{n} ABOVE 4",
    }
    tables = {name: "\n".join(row.format(n=n, demand=20 + n % 20) for n in stations) for name, row in rows.items()}
    tables |= {"CURVES": "curve 40 56", "PATTERNS": "day 0.5 1.3 1.2 1.0", "OPTIONS": "UNITS LPS"}
    tables |= {"TIMES": "DURATION 24\nPATTERN TIMESTEP 6"}
    return "".join(f"[{name}]\n{text}\n" for name, text in tables.items())


def site(stations: range, plant_port: int, http_port: int) -> str:
    pumps = [f"P{n}{side}" for n in stations for side in "ab"]
    keys = ("run", "running", "available")
    tags = [f'pumps.{pump}.{key}_tag = "ns=2;s={pump}.{key}"' for pump in pumps for key in keys]
    tags += [f'tanks.T{n}.level_tag = "ns=2;s=T{n}"' for n in stations]
    settings = f"""
network.file = "stations.inp"
planning = {{time_limit = "30min", check_step = "5min"}}  # the first search outlasts the timing
tariff = {{price = 0.16, periods = [{{from = "23:00", to = "07:00", price = 0.08}}]}}
pump_defaults.max_starts = 4
control.mode = "auto"
opcua = {{url = "opc.tcp://127.0.0.1:{plant_port}", security = "none", heartbeat_tag = "ns=2;s=Heartbeat"}}
http.listen = "127.0.0.1:{http_port}"
"""
    return settings + "\n".join(tags)


def free_ports() -> tuple[int, int]:
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        return one.getsockname()[1], other.getsockname()[1]


@contextlib.contextmanager
def running(name: str, path: Path) -> Iterator[subprocess.Popen[bytes]]:
    command = [sys.executable, "-c", "from adapters.cli.app import main; main()", name, str(path)]
    with path.with_name("log").open("a") as log, subprocess.Popen(command, stdout=log, stderr=log) as process:
        try:
            yield process
        finally:
            process.terminate()


def get(port: int, route: str) -> tuple[float, bytes]:
    """Milliseconds from connecting to the last byte, and the body."""
    began = time.perf_counter()
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)) as connection:
        connection.request("GET", route)
        body = connection.getresponse().read()
    return 1e3 * (time.perf_counter() - began), body


def takes_charge(port: int, processes: list[subprocess.Popen[bytes]]) -> bool:
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline and all(process.poll() is None for process in processes):
        with contextlib.suppress(ConnectionError):
            if json.loads(get(port, "/api/status")[1])["state"] == "in_charge":
                return True
        time.sleep(0.5)
    return False


def measure(port: int, seconds: float) -> float:
    """Prints the figures, and returns the slowest answer."""
    rounds, end = [], time.monotonic() + seconds
    while time.monotonic() < end or not rounds:
        answers = {route: get(port, route) for route in ROUTES}
        if json.loads(answers["/api/status"][1])["search"]["running"]:
            rounds.append(answers)
        time.sleep(0.1)
    for route in ROUTES:
        times = sorted(answers[route][0] for answers in rounds)
        print(
            f"{route:<12} {len(times)} answers of {len(rounds[-1][route][1]) / 1e3:.0f} kB: "
            f"median {statistics.median(times):.0f} ms, 95 % within {times[len(times) * 95 // 100]:.0f} ms, "
            f"slowest {times[-1]:.0f} ms"
        )
    return max(answers[route][0] for answers in rounds for route in ROUTES)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tanks", type=int, default=50, help="there are twice as many pumps")
    parser.add_argument("--seconds", type=float, default=20.0, help="of timing")
    options = parser.parse_args()
    stations, (plant_port, port) = range(options.tanks), free_ports()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "stations.toml")
        path.write_text(site(stations, plant_port, port))
        path.with_suffix(".inp").write_text(model(stations))
        with running("simulate", path) as plant, running("run", path) as daemon:
            if not takes_charge(port, [plant, daemon]):
                sys.exit("pumpd did not take charge:\n" + path.with_name("log").read_text())
            print(f"{2 * options.tanks} pumps and {options.tanks} tanks; the target is {TARGET_MS:g} ms.")
            return int(measure(port, options.seconds) > TARGET_MS)


if __name__ == "__main__":
    sys.exit(main())
