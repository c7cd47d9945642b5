"""Alarms and resets through the command line, and so through HTTP, and what the status and the metrics then show."""

import asyncio
import contextlib
import json

import pytest

from adapters.cli.app import main
from adapters.simulation.plant.faults import Fault
from tests.adapters.daemon.support import TOKEN, fetch
from tests.adapters.web import troubles
from tests.controller.rig import MINUTE


class Terminal:
    def __init__(self, url, capsys):
        self._url, self._capsys = url, capsys

    async def type(self, line, exit_status=0):
        with pytest.raises(SystemExit) as ending:
            await asyncio.to_thread(main, [*line.split(), "--url", self._url])
        printed = self._capsys.readouterr()
        assert ending.value.code == exit_status, printed
        return printed.out + printed.err

    async def status(self):
        return json.loads(await self.type("status --json"))

    async def metrics(self):
        _, text = await asyncio.to_thread(fetch, f"{self._url}/metrics")
        samples = (line.removeprefix("pumpd_").rpartition(" ") for line in text.splitlines() if line[0] != "#")
        return {name.replace('"', ""): float(value) for name, _, value in samples}


@pytest.fixture
async def terminal_at(capsys, monkeypatch):
    monkeypatch.setenv("PUMPD_TOKEN", TOKEN)
    async with contextlib.AsyncExitStack() as stack:

        async def terminal_at(station):
            return Terminal(await stack.enter_async_context(station.served()), capsys)

        yield terminal_at


async def test_a_high_alarm_that_is_over_is_shown_as_such_until_it_is_acknowledged(terminal_at):
    terminal = await terminal_at(await troubles.risk_that_passed_unseen())
    assert "(high, UNACKNOWLEDGED, returned to normal) supply_at_risk t5: " in await terminal.type("status")
    metrics = await terminal.metrics()
    assert (metrics["alarms{code=supply_at_risk}"], metrics["alarms_returned{code=supply_at_risk}"]) == (0, 1)
    assert metrics["alarm_unseen{code=supply_at_risk,subject=t5}"] == 1
    assert metrics["alarms_unacknowledged{priority=high}"] == 1
    assert metrics["alarms{code=overflow}"] == metrics["gate_refusals_total{rule=tank_full}"] == 0
    await terminal.type("acknowledge supply_at_risk")
    assert (await terminal.status())["alarms"] == []


async def test_alarms_are_shown_gravest_first_with_consequences_under_them_and_can_be_acknowledged(terminal_at):
    station = await troubles.guard_latched()
    station.controller.site_fault("The site file was refused.")
    terminal = await terminal_at(station)
    guard, handed_back, site_file = (await terminal.type("status")).splitlines()[1:4]
    assert guard.startswith("ALARM since Mon 05 Jan 07:01 (high, UNACKNOWLEDGED) supply_guard t5: ")
    assert handed_back.startswith("    with it, handed_back: ")
    assert site_file.endswith("(low, UNACKNOWLEDGED) site_file: The site file was refused.")

    assert "acknowledged supply_guard" in await terminal.type("acknowledge supply_guard")
    alarms = (await terminal.status())["alarms"]
    assert [(alarm["priority"], alarm["acknowledged"], alarm["cause"]) for alarm in alarms] == [
        ("high", True, None),
        ("medium", True, {"code": "supply_guard", "subject": "t5"}),
        ("low", False, None),
    ]
    metrics = await terminal.metrics()
    for name, counts in (("alarms_by_priority", [1, 0, 1]), ("alarms_unacknowledged", [0, 0, 1])):
        assert [metrics[f"{name}{{priority={priority}}}"] for priority in ("high", "medium", "low")] == counts
    assert (metrics["alarms{code=handed_back}"], metrics["alarms_announced_total"]) == (1, 2)

    await terminal.type("acknowledge")
    assert "UNACKNOWLEDGED" not in await terminal.type("status")


async def test_a_shelved_alarm_leaves_the_list_but_its_pump_is_still_shown_locked_out(terminal_at):
    terminal = await terminal_at(await troubles.pump_locked_out())
    assert "shelved locked_out pmp2 for 8 h" in await terminal.type("shelve locked_out pmp2 --for 8h")
    shown, status, metrics = await terminal.type("status"), await terminal.status(), await terminal.metrics()
    assert "ALARM" not in shown and "shelved until Mon 05 Jan" in shown
    assert "LOCKED OUT until `pumpd reset pmp2`" in shown and "3 failed in a row" in shown
    assert status["shelves"] == [
        {"code": "locked_out", "subject": "pmp2", "until": status["alarms"][0]["shelved_until"]}
    ]
    assert metrics["alarm_shelved{code=locked_out,subject=pmp2}"] == metrics["alarms_shelved{code=locked_out}"] == 1
    assert metrics["alarms_by_priority{priority=medium}"] == 0

    await terminal.type("unshelve locked_out pmp2")
    assert "(medium, UNACKNOWLEDGED) locked_out pmp2" in await terminal.type("status")


async def test_a_locked_out_pump_runs_again_once_it_is_mended_and_reset(terminal_at):
    station = await troubles.pump_locked_out()
    terminal = await terminal_at(station)
    metrics = await terminal.metrics()
    assert (metrics["pump_locked_out{pump=pmp2}"], metrics["pump_starts_failed{pump=pmp2}"]) == (1, 3)
    station.plant.set_fault(Fault.FAIL_TO_START, "pmp2", False)
    await terminal.type("reset pmp2")
    await station.advance(3 * MINUTE)
    link = (await terminal.status())["links"]["pmp2"]
    assert (link["running"], link["locked_out"], link["failed_starts"]) == (True, None, 0)


async def test_a_level_that_jumped_up_is_believed_after_a_reset(terminal_at):
    station = await troubles.level_jumped()
    terminal = await terminal_at(station)
    assert "not trusted until `pumpd reset t6`" in await terminal.type("status")
    assert (await terminal.metrics())["tank_needs_reset{tank=t6}"] == 1
    await terminal.type("reset t6")
    await station.advance(MINUTE)
    tank = (await terminal.status())["tanks"]["t6"]
    assert (tank["trusted"], tank["needs_reset"]) == (True, False)


async def test_a_reset_unlatches_the_guard_which_still_waits_for_its_tank(terminal_at):
    terminal = await terminal_at(await troubles.guard_latched())
    assert "supply guard: LATCHED" in await terminal.type("status")
    assert "reset the supply guard" in await terminal.type("reset")
    assert (await terminal.status())["guard"] == {"tanks": ["t5"], "latched": False, "trips": 3}
    metrics = await terminal.metrics()
    assert [metrics[f"guard_{name}"] for name in ("tripped", "latched", "trips_total")] == [1, 0, 3]


async def test_starts_that_are_only_assumed_are_shown_apart(terminal_at):
    station = await troubles.Station().advance(MINUTE)
    station.restart(down_for=90 * MINUTE)
    terminal = await terminal_at(await station.advance(MINUTE))
    link = (await terminal.status())["links"]["pmp2"]
    assert 0 < link["assumed_starts"] == (await terminal.metrics())["pump_starts_assumed{pump=pmp2}"]
    assert "{starts} of 3 starts used, {assumed_starts} more assumed".format(**link) in await terminal.type("status")


async def test_a_mistaken_command_is_refused_with_its_mend(terminal_at):
    terminal = await terminal_at(troubles.Station())
    for line, mend in [
        ("acknowledge", "no standing alarm"),
        ("acknowledge tank_lo", "did you mean tank_low?"),
        ("shelve tank_low t5 --for 1h", "cannot be shelved; acknowledge it"),
        ("shelve unavailable --for 8", "not a duration"),
        ("shelve unavailable --for 8d", "7 days"),
        ("unshelve unavailable", "is not shelved"),
        ("reset", "not latched"),
        ("reset pmp9", "choose from pmp1"),
        ("reset pmp1", "nothing to reset"),
    ]:
        assert mend in await terminal.type(line, exit_status=2)
