"""Servers that answer but are out of service, a stopped PLC, and a redundant pair."""

import asyncio
import json

import pytest

from adapters.cli.app import main
from adapters.opcua.inspection import inspect_servers
from adapters.opcua.link import HOLD_SECONDS
from controller.ports import LinkDown
from tests.adapters.daemon.support import PATIENCE
from tests.adapters.opcua.interop.node import Wire, node_server, tag

FIRST, SECOND = 1.0, 2.0  # the level that each server shows, by which a test tells them apart
TAGS = {"Run": ["Boolean", False], "Beat": ["Int16", 0], "Mode": ["Int32", 8], "Counter": ["Int16", 0]}
TABLES = f"[tanks.t5]\nlevel_tag = {tag('Level')}\n[pumps.pmp1]\nrun_tag = {tag('Run')}"
KEYS = f'security = "none"\nheartbeat_tag = {tag("Beat")}\n'
WITH_MODE = f"{KEYS}cpu_mode_tag = {tag('Mode')}\n"


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    with (
        node_server(tmp_path_factory.mktemp("a"), TAGS | {"Level": ["Float", FIRST]}) as first,
        node_server(tmp_path_factory.mktemp("b"), TAGS | {"Level": ["Float", SECOND]}, "--shift-namespace") as second,
    ):
        yield first, second


async def restored(server):
    server.declare()
    for name, (_, value) in TAGS.items():
        await server.set(name, value)
    return server


@pytest.fixture
async def first(pair):
    return await restored(pair[0])


@pytest.fixture
async def second(pair):
    return await restored(pair[1])


@pytest.fixture
async def wire(first):
    wire = Wire(first)
    await wire.plug()
    yield wire
    await wire.pull()


class Stopwatch:
    seconds = 0.0

    def __call__(self):
        return self.seconds


@pytest.fixture
def stopwatch():
    return Stopwatch()


async def level(plant):
    """One poll, and the look at the other server that it sets off."""
    found = (await plant.read()).levels["t5"].value
    await asyncio.wait_for(asyncio.gather(*plant._standby_polls.values()), PATIENCE)
    return found


@pytest.mark.parametrize(
    ("health", "reason"),
    [
        ({"service_level": 0}, r"in maintenance \(ServiceLevel 0\)"),
        ({"service_level": 1}, r"has no data \(ServiceLevel 1\)"),
        *(({"state": state}, f"state is {state}") for state in ("Suspended", "Test", "Failed", "CommunicationFault")),
    ],
)
async def test_nothing_is_written_to_a_server_that_says_it_is_out_of_service(
    first, open_plant, stopwatch, health, reason
):
    plant = open_plant(first.url, TABLES, KEYS, stopwatch=stopwatch)
    await plant.read()
    first.declare(**health)
    for link in (plant, open_plant(first.url, TABLES, KEYS)):
        for call in (link.read, link.beat, lambda link=link: link.write({"pmp1": 1})):
            with pytest.raises(LinkDown, match=reason):
                await call()
    with pytest.raises(LinkDown, match=reason):
        await open_plant(first.url, TABLES, KEYS).beat()
    first.declare()
    assert await first.values("Run", "Beat") == [False, 0]
    stopwatch.seconds += 60
    assert await level(plant) == FIRST
    assert await plant.write({"pmp1": 1}) == {}


async def test_a_server_in_maintenance_is_left_alone_for_a_minute(first, open_plant, stopwatch):
    first.declare(service_level=0)
    plant = open_plant(first.url, TABLES, KEYS, stopwatch=stopwatch)
    for stopwatch.seconds, connects in ((0, 1), (59, 1), (60, 2)):
        with pytest.raises(LinkDown, match="maintenance"):
            await plant.read()
        assert (plant.connected, plant.connects) == (False, connects)


async def test_a_server_that_never_sets_its_service_level_can_still_be_used(first, open_plant):
    first.declare(service_level=0)
    assert await level(open_plant(first.url, TABLES, KEYS + "check_service_level = false")) == FIRST


@pytest.mark.parametrize("service_level", [2, 199])
async def test_a_degraded_server_is_used_if_there_is_no_other_and_that_is_said_once(first, open_plant, service_level):
    plant, told = open_plant(first.url, TABLES, KEYS), []
    plant.on_event = lambda _, message: told.append(message)
    first.declare(service_level)
    assert [await level(plant) for _ in range(3)] == [FIRST] * 3
    (message,) = told
    assert f"degraded (ServiceLevel {service_level})" in message


async def test_a_plc_in_stop_is_named_although_its_server_is_well(first, open_plant):
    plant = open_plant(first.url, TABLES, WITH_MODE)
    assert await level(plant) == FIRST
    await first.set("Mode", 4)
    for call in (plant.read, plant.beat):
        with pytest.raises(LinkDown, match=r"the PLC is stopped .*reads 4"):
            await call()
    assert await level(open_plant(first.url, TABLES, WITH_MODE + "cpu_run_modes = [4]")) == FIRST
    await first.set("Mode", 9)
    assert await level(plant) == FIRST


async def test_a_mode_that_cannot_be_read_is_not_taken_for_run(first, open_plant):
    with pytest.raises(LinkDown, match=r"BadNodeIdUnknown.*opcua\.cpu_mode_tag"):
        await open_plant(first.url, TABLES, f"{KEYS}cpu_mode_tag = {tag('Absent')}").read()


@pytest.mark.parametrize("health", [{"service_level": 0}, {"service_level": 1}, {"state": "Suspended"}, "STOP"])
async def test_a_pair_fails_over_within_the_poll_and_does_not_go_back(first, second, open_plant, stopwatch, health):
    plant = open_plant([first.url, second.url], TABLES, WITH_MODE, stopwatch=stopwatch)
    assert await level(plant) == FIRST
    await first.set("Mode", 4) if health == "STOP" else first.declare(**health)
    assert await level(plant) == SECOND
    assert await plant.write({"pmp1": 1}) == {}
    first.declare()
    assert await first.values("Run") + await second.values("Run") == [False, True]
    await first.set("Mode", 8)
    second.declare(service_level=200)
    for _ in range(3):
        stopwatch.seconds += HOLD_SECONDS
        assert await level(plant) == SECOND


async def test_a_pair_fails_over_when_the_cable_is_pulled_and_says_so(wire, second, open_plant, stopwatch):
    plant, told = open_plant([wire.url, second.url], TABLES, KEYS, stopwatch=stopwatch), []
    plant.on_event = lambda _, message: told.append(message)
    assert await level(plant) == FIRST
    await wire.pull()
    assert [await level(plant) for _ in range(3)] == [SECOND] * 3
    (message,) = told
    assert message.startswith(f"Changing over to {second.url}") and wire.url in message
    assert plant.unfit == [wire.url]

    second.declare(service_level=1)
    with pytest.raises(LinkDown, match=f"{second.url}: .*no data.*{wire.url}: nothing is listening"):
        await plant.read()
    await wire.plug()
    assert await level(plant) == FIRST
    await plant.close()  # while the wire can still give the session back


async def test_a_standby_that_does_not_answer_holds_up_no_poll(wire, second, open_plant):
    wire.answers = False
    plant = open_plant([second.url, wire.url], TABLES, KEYS + 'timeout = "1h"')
    async with asyncio.timeout(PATIENCE):
        for _ in range(3):
            assert (await plant.read()).levels["t5"].value == SECOND
    await wire.pull()


async def test_a_standby_that_comes_and_goes_is_reported_once_until_it_is_steady(first, second, open_plant, stopwatch):
    plant, told = open_plant([first.url, second.url], TABLES, KEYS, stopwatch=stopwatch), []
    plant.on_event = lambda _, message: told.append(message)
    for service_level in (1, 255, 1, 255, 255):
        second.declare(service_level)
        stopwatch.seconds += 5
        await level(plant)
    assert len(told) == 1 and "cannot take over" in told[0]
    stopwatch.seconds += HOLD_SECONDS
    await level(plant)
    assert len(told) == 2 and "in order again" in told[1]


@pytest.mark.parametrize(
    ("redundancy", "standby", "unfit"),
    [
        ("None", {"service_level": 1}, False),
        ("None", {"state": "Suspended"}, False),
        ("None", {"state": "Failed"}, True),
        ("None", "off", True),
        ("Cold", "off", False),
        ("Warm", {"service_level": 1}, False),
        ("Warm", "off", True),
        ("Hot", {"service_level": 1}, True),
    ],
)
async def test_a_standby_is_unfit_only_if_it_does_less_than_its_kind_should(
    first, wire, second, open_plant, redundancy, standby, unfit
):
    second.declare(redundancy=redundancy)
    await wire.pull() if standby == "off" else first.declare(**standby)
    plant = open_plant([second.url, wire.url], TABLES, KEYS)
    assert [await level(plant) for _ in range(2)] == [SECOND] * 2
    assert bool(plant.unfit) == unfit
    await plant.close()


async def test_a_server_that_hears_nothing_of_its_plc_is_left_although_it_says_it_is_well(
    first, second, open_plant, stopwatch
):
    plant = open_plant([first.url, second.url], TABLES, KEYS, stopwatch=stopwatch)
    assert await level(plant) == FIRST
    first.declare(silent=True)
    for _ in range(3):
        assert await level(plant) == SECOND
        stopwatch.seconds += HOLD_SECONDS
    assert plant.unfit == [first.url]
    second.declare(silent=True)
    for call in (plant.read, plant.beat):
        with pytest.raises(LinkDown, match="BadNoCommunication"):
            await call()
    first.declare()
    assert await level(plant) == FIRST


async def test_a_degraded_server_gives_way_to_a_better_one_without_flapping(first, second, open_plant, stopwatch):
    plant = open_plant([first.url, second.url], TABLES, KEYS, stopwatch=stopwatch)

    async def used(*service_levels):
        for server, service_level in zip((first, second), service_levels, strict=True):
            server.declare(service_level)
        await level(plant)
        return await level(plant)

    assert await used(100, 105) == FIRST
    assert await used(199, 200) == SECOND
    assert [await used(255, 100), await used(100, 255), await used(255, 100)] == [SECOND] * 3
    stopwatch.seconds += HOLD_SECONDS
    assert await used(150, 100) == FIRST
    assert await used(1, 100) == SECOND  # a server that cannot be used is left at once


async def test_an_old_beat_in_the_standbys_cache_is_not_another_controllers(first, second, open_plant):
    plant, beats = open_plant([first.url, second.url], TABLES, KEYS), []
    for _ in range(4):
        await plant.read()
        beats.append(await plant.beat())
    first.declare(service_level=1)
    for cached in beats[:2]:
        await second.set("Beat", int(cached))
        assert (await plant.read()).heartbeat.value == beats[-1]
    await second.set("Beat", 0)
    assert (await plant.read()).heartbeat.value == 0


async def test_inspection_warns_of_a_counter_that_stands_still(first, make_site):
    site = make_site(f'[opcua]\nurl = "{first.url}"\nsecurity = "none"\ncounter_tag = {tag("Counter")}')
    counts = iter(range(1, 99))
    (stopped,) = await inspect_servers(site, sleep=lambda _: asyncio.sleep(0))
    (running,) = await inspect_servers(site, sleep=lambda _: first.set("Counter", next(counts)))
    assert "opcua.counter_tag" in stopped.warnings[0] and not running.warnings


def check_live(site, capsys):
    with pytest.raises(SystemExit):
        main(["check", str(site), "--live"])
    return " ".join(capsys.readouterr().out.split())


async def test_check_live_looks_at_both_servers(first, second, wire, write_site, capsys):
    first.declare(service_level=150)
    await second.set("Mode", 4)
    await wire.pull()
    site = write_site(f"{TABLES}\n[opcua]\nurl = {json.dumps([first.url, second.url, wire.url])}\n{WITH_MODE}")
    printed = await asyncio.to_thread(check_live, site, capsys)
    assert f"{first.url}: Running, ServiceLevel 150" in printed
    assert f"{second.url}: Running, ServiceLevel 255" in printed
    assert f"warning: {first.url}: the server is degraded" in printed
    assert f"problem: {second.url}: the PLC is stopped" in printed
    assert f"problem: No tag could be read: {wire.url}" in printed
