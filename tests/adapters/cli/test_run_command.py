import asyncio
import errno
import json
import os
import re
import signal
import socket
import time

import psutil
import pytest

from adapters.cli.app import main
from adapters.daemon.search import SearchProcess
from adapters.inputs.site.load import load_site
from adapters.simulation.plant.server import PlantServer, with_default_tags
from adapters.simulation.plant.simulated import SimulatedPlant
from tests.adapters.daemon.support import PUMPD, TOKEN, fetch, soon, started


def tables(port, http='listen = "127.0.0.1:0"'):
    pumps = "".join(
        f'[pumps.{name}]\nrun_tag = "ns=2;s={name}.Run"\nrunning_tag = "ns=2;s={name}.On"\n'
        for name in ("pmp1", "pmp2", "pmp6")
    )
    tanks = "".join(f'[tanks.{name}]\nlevel_tag = "ns=2;s={name}"\n' for name in ("t5", "t6"))
    return f"""{pumps}{tanks}
[planning]
time_limit = "0.5s"
[control]
mode = "auto"
poll = "0.2s"
[opcua]
url = "opc.tcp://127.0.0.1:{port}"
security = "none"
heartbeat_tag = "ns=2;s=Heartbeat"
[http]
{http}
"""


@pytest.fixture
def held_port():
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder


async def test_the_service_waits_for_its_plant_takes_charge_obeys_an_operator_and_an_edit_and_stops_on_sigterm(
    write_site, tmp_path, held_port
):
    port = held_port.getsockname()[1]
    path = write_site(tables(port, 'listen = "127.0.0.1:0"\ntoken_file = "token"'))
    (tmp_path / "token").write_text(TOKEN + "\n")
    plant = SimulatedPlant(with_default_tags(load_site(path), f"opc.tcp://127.0.0.1:{port}"), time.time())
    server, log = PlantServer(plant, time.time), tmp_path / "log"

    def status():
        return json.loads(fetch(f"{url}/api/status")[1])

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd, log.open("w") as errors:
        name = f"pumpd-test-{os.getpid()}"
        systemd.bind(f"\0{name}")
        systemd.settimeout(120)
        environment = os.environ | {"NOTIFY_SOCKET": f"@{name}"}
        with started([*PUMPD, "run", path, "--log-format", "json"], stderr=errors, env=environment) as daemon:
            assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
            url = re.search(r"http://[\d.:]+", log.read_text())[0]
            assert [fetch(f"{url}/{route}")[0] for route in ("healthz", "readyz")] == [200, 503]

            held_port.close()
            await server.start()
            await soon(lambda: status()["state"] == "in_charge" and plant.remote)
            assert fetch(f"{url}/readyz")[0] == 200
            assert json.loads(fetch(f"{url}/api/plan")[1])["pumps"].keys() == {"pmp1", "pmp2", "pmp6"}

            with pytest.raises(SystemExit, match="0"):
                await asyncio.to_thread(main, ["hold", "pmp2", "on", "--site", str(path), "--url", url])
            await soon(lambda: plant.speeds["pmp2"])

            path.write_text(path.read_text().replace("[tanks.t5]", "[tanks.t5]\nmin = 0.75"))
            await soon(lambda: status()["tanks"]["t5"]["min"] == 0.75)

            children = psutil.Process(daemon.pid).children()
            daemon.send_signal(signal.SIGTERM)
            assert await asyncio.to_thread(daemon.wait) == 0
    await server.stop()

    assert [child.is_running() for child in children] == [False]
    messages = [json.loads(line)["message"] for line in log.read_text().splitlines()]
    assert "Stopping, because of SIGTERM." in messages
    assert TOKEN not in log.read_text()


@pytest.mark.parametrize(
    ("http", "complaint"),
    [
        ('listen = "127.0.0.1:{port}"', "Address already in use"),
        ('listen = "9464"', "http.listen: '9464' is not an address"),
        ('token_file = "none"', "http.token_file"),
        ('token_file = "short"', "at least 16"),
    ],
)
def test_a_bad_start_is_refused_with_its_cause(write_site, tmp_path, held_port, capsys, monkeypatch, http, complaint):
    monkeypatch.setattr("adapters.daemon.logs.log_to_stderr", lambda as_json: None)
    held_port.listen()
    port = held_port.getsockname()[1]
    (tmp_path / "short").write_text("secret")
    with pytest.raises(SystemExit, match="2"):
        main(["run", str(write_site(tables(port, http.format(port=port))))])
    assert complaint in capsys.readouterr().err


@pytest.fixture
def no_temporary_files(monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("tempfile.mkdtemp", full)


@pytest.mark.skipif(not hasattr(os, "memfd_create"), reason="only Linux has files in memory")
async def test_with_no_room_for_temporary_files_the_model_is_read_and_the_search_starts(make_site, no_temporary_files):
    search = SearchProcess(make_site().system, time.time, lambda: None)
    running = asyncio.create_task(search.run())
    await soon(lambda: search.pid)
    running.cancel()
    await asyncio.wait([running])


def test_where_the_model_needs_a_temporary_file_a_full_disk_is_refused_in_a_sentence(
    pumpd, write_site, no_temporary_files, monkeypatch
):
    monkeypatch.setattr("adapters.daemon.logs.log_to_stderr", lambda as_json: None)
    monkeypatch.delattr("os.memfd_create", raising=False)
    refusal = pumpd("run", write_site(tables(4840)))
    assert refusal.status == 2 and "No space left on device" in refusal.err and "TMPDIR" in refusal.err
