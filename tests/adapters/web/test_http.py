import asyncio
import contextlib
import json
import socket

import aiohttp
import pytest

from adapters.cli.app import main
from adapters.web.access import COMMANDS_A_MINUTE, AccessControl
from adapters.web.server import LARGEST_BODY_BYTES, serving
from tests.adapters.daemon.bare import bare_daemon
from tests.adapters.daemon.support import PATIENCE, TOKEN, soon


class Desk:
    def __init__(self, daemon, url, session):
        self.daemon, self.url, self._session = daemon, url, session

    async def get(self, route):
        async with self._session.get(self.url + route) as response:
            return response.status, await response.text()

    async def status(self):
        await self.daemon.controller.poll()
        return json.loads((await self.get("/api/status"))[1])

    async def post(self, name, body="", token=TOKEN, under="commands"):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        text = body if isinstance(body, str | bytes) else json.dumps(body)
        async with self._session.post(f"{self.url}/api/{under}/{name}", data=text, headers=headers) as response:
            return response.status, await response.text()

    async def type(self, *words):
        with pytest.raises(SystemExit) as ending:
            await asyncio.to_thread(main, [*words, "--url", self.url])
        return ending.value.code


@pytest.fixture
def real_time():
    return [0.0]


@pytest.fixture
async def desk(make_site, real_time, request, monkeypatch):
    monkeypatch.setenv("PUMPD_TOKEN", TOKEN)
    daemon = bare_daemon(make_site(network='timezone = "Europe/Paris"'))
    access = AccessControl(getattr(request, "param", TOKEN), lambda: real_time[0])
    async with serving("127.0.0.1:0", daemon, access) as url, aiohttp.ClientSession() as session:
        yield Desk(daemon, url, session)


async def test_before_the_first_reading_everything_answers_but_it_is_not_ready(desk):
    routes = ["/", "/metrics", "/healthz", "/api/status", "/api/history", "/readyz", "/api/plan"]
    assert [(await desk.get(route))[0] for route in routes] == [200] * 5 + [503] * 2


async def test_health_fails_when_the_loop_has_stopped_going_round(desk):
    await desk.daemon.clock.sleep(61)
    assert (await desk.get("/healthz"))[0] == 503
    assert "pumpd_healthy 0.0" in (await desk.get("/metrics"))[1]


async def test_a_cap_is_previewed_first_and_set_only_on_the_operators_word(desk, capsys):
    async def answer():
        await soon(lambda: desk.daemon.controller.trial.preview)
        await desk.daemon.controller.poll()

    assert (await asyncio.gather(desk.type("cap", "120", "--for", "2h"), answer()))[0] == 0
    said = capsys.readouterr().out
    assert "Preview of a cap of 120 kW on all pumps" in said and "is not set" in said
    assert not (await desk.status())["caps"]
    assert await desk.type("cap", "120", "--for", "2h", "--yes") == await desk.type("outage", "t6", "--for", "1d") == 0
    status = await desk.status()
    assert [cap["max_kw"] for cap in status["caps"]] == [120] and status["tanks"]["t6"]["booked_out"]
    assert 'pumpd_group_cap_watts{group="all pumps"} 120000.0' in (await desk.get("/metrics"))[1]
    assert await desk.type("status") == 0 and "cap of 120 kW on all pumps" in capsys.readouterr().out
    for words in (["5", "--for", "1h", "--group", "x"], ["nan", "--for", "1h"], ["5"], ["5", "--for", "8d"]):
        assert await desk.type("cap", *words) == 2
    assert [await desk.type("lift-cap") for _ in range(2)] == [0, 2]


async def test_each_command_on_the_command_line_reaches_the_controller_and_its_journal(desk, capsys):
    for words in (
        ["replan"],
        ["pause"],
        ["mode", "auto"],
        ["hold", "pmp1", "off", "--for", "2h"],
        ["outage", "pmp2", "--from", "2026-01-06 08:00", "--to", "2026-01-06T12:00Z"],
        ["outage", "pmp6", "--for", "90min"],
    ):
        assert await desk.type(*words) == 0
    status = await desk.status()
    assert (status["state"], status["mode"]) == ("paused", "auto")
    assert (status["links"]["pmp1"]["held"], status["links"]["pmp1"]["held_until"]) == (False, "2026-01-05T09:00:00Z")
    assert {outage["link"]: (outage["begin"], outage["end"]) for outage in status["outages"]} == {
        "pmp2": ("2026-01-06T07:00:00Z", "2026-01-06T12:00:00Z"),
        "pmp6": ("2026-01-05T07:00:00Z", "2026-01-05T08:30:00Z"),
    }
    journalled = [decision["message"] for decision in status["decisions"] if decision["kind"] == "command"]
    assert capsys.readouterr().out.splitlines() == journalled
    assert all("127.0.0.1" in line for line in journalled)

    assert await desk.type("status") == 0
    shown = capsys.readouterr().out
    assert "held off" in shown
    assert "outage 1: pmp2, Tue 06 Jan 08:00 to Tue 06 Jan 13:00" in shown

    for words in (["resume"], ["release", "pmp1"], ["cancel-outage", "1"]):
        assert await desk.type(*words) == 0
    status = await desk.status()
    assert (status["state"], status["links"]["pmp1"]["held"], len(status["outages"])) == ("starting", None, 1)


@pytest.mark.parametrize("token", [None, "wrong", TOKEN + "x", "é"])
async def test_a_command_without_the_right_token_does_nothing(desk, token):
    assert (await desk.post("pause", token=token))[0] == 401
    assert (await desk.status())["state"] != "paused"


@pytest.mark.parametrize("desk", [None], indirect=True)
async def test_with_no_token_set_every_command_is_refused(desk, capsys):
    assert [(await desk.post("pause", token=token))[0] for token in (None, "None", TOKEN)] == [403] * 3
    assert await desk.type("pause") == 2
    assert "http.token_file" in capsys.readouterr().err


async def test_a_bad_command_is_refused_with_its_cause(desk):
    for name, body, cause in [
        ("replna", {}, "did you mean replan"),
        ("pause", "{", "not valid JSON"),
        ("pause", b"\xff\xfe\xfd", "not valid JSON"),
        ("pause", "[" * 4000, "not valid JSON"),
        ("pause", [], "JSON object"),
        ("pause", {"link": "pmp1"}, "link: unknown key"),
        ("mode", {"mode": "manual"}, "advisory"),
        ("hold", {"link": "pmp9", "on": True}, "pmp9"),
        ("hold", {"link": "\ud800", "on": True}, "not valid JSON"),
        ("hold", {"link": "pmp1", "on": "no"}, "on:"),
        ("hold", {"link": "pmp1", "on": True, "duration": 5}, "not a duration"),
        ("hold", {"link": "pmp1", "on": True, "duration": "9" * 20 + "h"}, "duration"),
        ("outage", {"link": "pmp1"}, "an end or a duration"),
        ("outage", {"link": "pmp1", "duration": "9" * 400 + "h"}, "duration"),
        ("outage", {"link": "pmp1", "end": "tomorrow"}, "not a time"),
        ("outage", {"link": "pmp1", "end": "0001-01-01"}, "check the year"),
        ("outage", {"link": "pmp1", "end": "2026-10-25 02:30"}, "the clocks change"),
        ("cancel-outage", {"number": 7}, "7"),
    ]:
        status, text = await desk.post(name, body)
        assert (status, cause in text) == (400, True), (name, body, text)
    assert (await desk.status())["outages"] == []


async def test_a_large_command_is_refused(desk):
    assert (await desk.post("pause", "{}" + " " * LARGEST_BODY_BYTES))[0] == 413


async def test_wrong_tokens_from_the_operators_address_never_lock_out_the_right_one(desk, real_time):
    for _ in range(COMMANDS_A_MINUTE):
        assert (await desk.post("pause", token="a guess"))[0] == 401
    assert (await desk.post("pause", token="a guess"))[0] == 429
    assert (await desk.post("pause", token=None))[0] == 429
    assert (await desk.post("pause"))[0] == 200
    real_time[0] += 60
    assert (await desk.post("pause", token="a guess"))[0] == 401


async def test_commands_have_a_rate_limit_of_their_own_that_passes_in_a_minute(desk, real_time):
    for _ in range(COMMANDS_A_MINUTE):
        assert (await desk.post("replan"))[0] == 200
    assert (await desk.post("replan"))[0] == 429
    assert (await desk.get("/api/status"))[0] == 200
    real_time[0] += 60
    assert (await desk.post("replan"))[0] == 200


async def test_a_real_daemon_has_no_demo_faults(desk):
    assert (await desk.post("trip", {"pump": "pmp1"}, under="demo"))[0] == 404


async def test_a_mistake_elsewhere_in_the_site_file_does_not_keep_an_operator_out(desk, tmp_path, monkeypatch):
    monkeypatch.delenv("PUMPD_TOKEN")
    (tmp_path / "token").write_text(TOKEN)
    (tmp_path / "other.toml").write_text('[tanks.nonsense]\nmim = 1\n[http]\ntoken_file = "token"')
    assert await desk.type("pause") == 2
    assert await desk.type("pause", "--site", str(tmp_path / "other.toml")) == 0


def test_a_daemon_that_does_not_answer_is_named(capsys):
    with socket.socket() as nobody:
        nobody.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{nobody.getsockname()[1]}"
        with pytest.raises(SystemExit, match="1"):
            main(["status", "--url", url])
    assert f"{url} does not answer" in capsys.readouterr().err


async def connect(desk):
    return await asyncio.open_connection("127.0.0.1", int(desk.url.rpartition(":")[2]))


async def test_idle_connections_make_way_and_cannot_use_up_the_files_or_keep_an_operator_out(desk):
    idle = [await connect(desk) for _ in range(150)]
    assert (await desk.post("pause"))[0] == 200
    assert sum(not reader.at_eof() for reader, _ in idle) <= 100
    for _, writer in idle:
        writer.close()


@pytest.mark.parametrize("sent", [b"", b"GET /healthz HT"])
async def test_a_connection_that_falls_silent_is_dropped(desk, monkeypatch, sent):
    monkeypatch.setattr("adapters.web.connections.IDLE_SECONDS", 0.01)
    reader, writer = await connect(desk)
    writer.write(sent)
    with contextlib.closing(writer), contextlib.suppress(ConnectionResetError):
        assert await asyncio.wait_for(reader.read(), PATIENCE) == b""


async def test_a_command_that_was_not_stored_is_no_success(desk, capsys):
    assert json.loads((await desk.post("resume"))[1])["stored"] is True
    desk.daemon.controller.journal._store._connection.execute("PRAGMA query_only = ON")
    assert json.loads((await desk.post("pause"))[1])["stored"] is False
    assert await desk.type("pause") == 1 and "paused pumpd. It is in force but NOT STORED" in capsys.readouterr().err


async def test_a_subject_can_neither_forge_a_line_nor_steer_the_terminal(desk, capsys):
    subject = "x\nALARM since today\x1b[2J\x9b\u2028\u202e"
    assert await desk.type("shelve", "pump_worn", subject, "--for", "1h") == await desk.type("status") == 0
    assert await desk.type("reset", subject) == 2
    shown = "".join(capsys.readouterr())
    assert shown.count("x\\nALARM since today\\x1b[2J") == 3
    assert all(line.isprintable() and not line.startswith("ALARM") for line in shown.split("\n"))
