import asyncio
from dataclasses import replace

import psutil
import pytest

from adapters.daemon import systemd
from adapters.daemon.search import PRE_EMPT_SECONDS
from adapters.inputs.site.settings import build_settings
from adapters.simulation.demo.clock import DemoClock
from adapters.simulation.demo.loop import ANY_PORT, daemon_on_loopback
from adapters.simulation.plant.memory import MemoryPlant
from adapters.simulation.plant.server import with_default_tags
from adapters.simulation.plant.simulated import SimulatedPlant
from controller.operator.commands import Replan
from controller.operator.status import AlarmCode, State
from tests.adapters.daemon.bare import START, bare_daemon
from tests.adapters.daemon.support import PATIENCE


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


async def test_the_plan_and_the_heartbeat_go_on_while_a_hung_search_is_killed_and_replaced(make_site, tmp_path):
    site, clock, real_time = make_site('[control]\nmode = "auto"'), DemoClock(START, speed=25), [0.0]
    plant = SimulatedPlant(with_default_tags(site, ANY_PORT), START)

    def settings(site):
        return replace(build_settings(site), time_limit=None, evaluations=3000)

    async def until(look):
        async with asyncio.timeout(PATIENCE):
            while not look(status := daemon.controller.status()):  # noqa: ASYNC110
                await asyncio.sleep(0.05)
        return status

    async with daemon_on_loopback(plant, clock, tmp_path, settings) as daemon, asyncio.TaskGroup() as tasks:
        daemon.search._stopwatch = lambda: real_time[0]
        tasks.create_task(daemon.run())
        before = await until(lambda status: status.state is State.IN_CHARGE and not status.search.running)
        hung = psutil.Process(daemon.search.pid)
        hung.suspend()
        daemon.command(Replan(), "the test")
        asked = await until(lambda status: status.search.running)
        await until(lambda status: status.at > asked.at + plant.watchdog)
        assert plant.remote

        real_time[0] += PRE_EMPT_SECONDS + 1
        failed = await until(lambda status: status.search.failures)
        assert (failed.state, failed.plan) == (State.IN_CHARGE, before.plan)
        assert "hung" in next(alarm.message for alarm in failed.alarms if alarm.code is AlarmCode.SEARCH_FAILED)

        after = await until(lambda status: status.search.finished > before.search.finished)
        assert AlarmCode.SEARCH_FAILED not in [alarm.code for alarm in after.alarms]
        assert plant.remote
        assert not hung.is_running()
        daemon.stop()
