"""`pumpd run` itself, on a server that refuses what real PLCs refuse."""

import asyncio
import contextlib
import json
import re
import shutil

import pytest

from tests.adapters.daemon.support import PATIENCE, PUMPD, fetch, soon, started
from tests.adapters.opcua.interop.node import node_server, tag
from tests.conftest import DEMO_MODEL

PUMPS = ("pmp1", "pmp2", "pmp6")
TAGS = {
    "t5": ["Float", 1.0],
    "t6": ["UInt16", 20],
    "Heartbeat": ["Int16", 0],
    **{f"{pump}.{name}": ["Boolean", False] for pump in PUMPS for name in ("Run", "Running")},
    **{name: [kind, 0] for name, kind in (("From", "Int16"), ("On", "Float"), ("Off", "Float"))},
}
TRIGGERS = {
    "format": 1,
    "periods": [{"from": "00:00", "to": "00:00"}],
    "triggers": {"pmp6": {"tank": "t6", "levels": [{"on": 4.0, "off": 9.0}]}},
}


def site_text(url):
    pumps = "".join(f"{p}.run_tag = {tag(f'{p}.Run')}\n{p}.running_tag = {tag(f'{p}.Running')}\n" for p in PUMPS)
    return f"""
        network.file = "van_zyl.inp"
        planning.time_limit = "0.3s"
        http.listen = "127.0.0.1:0"
        control = {{ mode = "auto", poll = "0.3s", triggers = "triggers.json" }}
        opcua = {{ url = "{url}", security = "none", heartbeat_tag = {tag("Heartbeat")} }}
        [tanks]
        # It is just below its floor, so that pumps must run at any time of day, yet the supply guard does not trip.
        t5 = {{ level_tag = {tag("t5")}, min = 1.1 }}
        t6 = {{ level_tag = {tag("t6")}, level_scale = "%" }}
        [pumps]
        {pumps}
        pmp6.tank = "t6"
        pmp6.trigger_tags = [{{ from_tag = {tag("From")}, on_tag = {tag("On")}, off_tag = {tag("Off")} }}]
    """


@pytest.fixture
def plc(tmp_path):
    with node_server(tmp_path, TAGS, "--strict-writes") as server:
        yield server


@contextlib.asynccontextmanager
async def daemon(folder, plc):
    """With its own state. Yields its process, and a function that fetches its status."""
    folder.mkdir()
    shutil.copy(DEMO_MODEL, folder)
    (folder / "site.toml").write_text(site_text(plc.url))
    (folder / "triggers.json").write_text(json.dumps(TRIGGERS))
    log = folder / "log"
    with log.open("w") as errors, started([*PUMPD, "run", folder / "site.toml"], stderr=errors) as process:
        await soon(lambda: "http://" in log.read_text() or process.poll() is not None)
        assert process.poll() is None, log.read_text()
        url = re.search(r"http://[\d.:]+", log.read_text())[0]
        yield process, lambda: json.loads(fetch(f"{url}/api/status")[1])


async def until(plc, names, holds):
    async with asyncio.timeout(PATIENCE):
        while not holds(values := await plc.values(*names)):  # noqa: ASYNC110
            await asyncio.sleep(0.1)
    return values


async def test_the_daemon_controls_a_strict_server_and_a_second_one_on_its_heartbeat_stays_out(plc, tmp_path):
    async with daemon(tmp_path / "first", plc) as (process, first):
        await soon(lambda: first()["state"] == "in_charge")
        runs = await until(plc, [f"{pump}.Run" for pump in PUMPS], any)
        for pump, run in zip(PUMPS, runs, strict=True):
            await plc.set(f"{pump}.Running", run)
        await until(plc, ["On", "Off"], lambda levels: levels == [40, 90])

        async with daemon(tmp_path / "second", plc) as (_, second):
            await soon(lambda: second()["plan"] and second()["reason"] == "other_controller")
            for _ in range(5):
                await until(plc, ["Heartbeat"], (await plc.values("Heartbeat")).__ne__)
            assert (first()["state"], second()["state"]) == ("in_charge", "handed_back")
            assert "other_controller" in {alarm["code"] for alarm in second()["alarms"]}
        assert not {"write_failed", "other_controller", "link_down"} & {alarm["code"] for alarm in first()["alarms"]}

        process.terminate()
        assert await asyncio.to_thread(process.wait) == 0
    assert "WARNING opcua.counter_tag is missing" in (tmp_path / "first/log").read_text()
    assert "In charge" not in (tmp_path / "second/log").read_text()
