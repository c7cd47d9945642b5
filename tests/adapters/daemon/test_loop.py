import asyncio
import json
import logging

import pytest

from adapters.daemon import systemd
from adapters.daemon.logs import JsonFormatter, TextFormatter
from adapters.plant.memory import MemoryPlant
from tests.adapters.daemon.bare import bare_daemon


async def test_a_stuck_loop_stops_feeding_the_watchdog_and_still_stops_when_told(make_site, monkeypatch):
    told, stuck = [], asyncio.Event()

    class Sticks(MemoryPlant):
        async def read(self):
            if told.count("WATCHDOG=1") == 2:
                stuck.set()
                await asyncio.Future()
            return await super().read()

    monkeypatch.setattr(systemd, "notify", told.append)
    monkeypatch.setattr("adapters.daemon.service._LAST_POLL_SECONDS", 0.0)
    daemon = bare_daemon(make_site(), Sticks)
    running = asyncio.create_task(daemon.run())
    await stuck.wait()
    assert daemon.healthy
    await daemon.clock.sleep(61)
    assert not daemon.healthy

    daemon.stop()
    await running
    assert told == ["READY=1", "WATCHDOG=1", "WATCHDOG=1", "STOPPING=1"]
    assert daemon.search.pid is None


async def test_polls_keep_their_beat_and_those_missed_are_not_made_up(make_site):
    polled = []

    class Slow(MemoryPlant):
        async def read(self):
            polled.append(daemon.clock.monotonic())
            await daemon.clock.sleep(17 if len(polled) == 3 else 1)
            if len(polled) == 6:
                daemon.stop()
            return await super().read()

    daemon = bare_daemon(make_site(), Slow)
    await daemon.run()
    assert polled == [0, 5, 10, 27, 30, 35]


async def test_a_fault_in_the_loop_ends_the_daemon_rather_than_leave_it_half_alive(make_site):
    class Broken(MemoryPlant):
        async def read(self):
            raise ZeroDivisionError

    daemon = bare_daemon(make_site(), Broken)
    with pytest.RaisesGroup(ZeroDivisionError):
        await daemon.run()
    assert daemon.search.pid is None


def test_a_log_entry_is_one_line_whatever_its_message_holds():
    fields = {"msg": "One\n  two.", "levelname": "INFO", "name": "pumpd.control", "created": 0, "kind": "write"}
    record = logging.makeLogRecord(fields)
    assert TextFormatter().format(record) == "1970-01-01T00:00:00Z INFO    One two."
    assert json.loads(JsonFormatter().format(record)) == {
        "time": "1970-01-01T00:00:00Z",
        "level": "info",
        "logger": "pumpd.control",
        "message": "One\n  two.",
        "kind": "write",
    }
