import asyncio
import math
import signal
import subprocess

import pytest

from adapters.cli.app import main
from adapters.cli.commands.simulate import plant_clock
from adapters.inputs.site.load import load_site
from adapters.opcua.client import OpcUaPlant
from adapters.opcua.inspection import inspect_servers
from adapters.opcua.tags import missing_tags, site_tags
from adapters.simulation.plant.faults import Fault
from adapters.simulation.plant.server import PlantServer, with_default_tags
from adapters.simulation.plant.simulated import SimulatedPlant
from controller.ports import LinkDown
from optimizer.system.clock import HOUR
from optimizer.system.errors import InputError
from optimizer.system.triggers import LevelControl, TriggerLevels, TriggerSet
from tests.adapters.daemon.support import PUMPD
from tests.adapters.simulation.plant.sites import SEVEN_AM
from tests.conftest import DEMO_MODEL

SITE = f"""
[network]
file = '{DEMO_MODEL}'
[control]
mode = "auto"
[opcua]
url = ["opc.tcp://plc1.invalid:4840", "opc.tcp://plc2.invalid:4840"]
server_certificate = ["plc1.der", "plc2.der"]
cpu_mode_tag = "ns=3;s=OperatingMode"
[pumps.pmp1]
speed = [0.7, 1.0]
run_tag = "ns=4;i=3000000001"
speed_tag = "nsu=urn:works;s=P1;Speed"
speed_scale = 50
[pumps.pmp6]
tank = "t6"
trigger_tags = [
  {{ from_tag = "ns=2;s=From1", on_tag = "ns=2;s=On1", off_tag = "ns=2;s=Off1" }},
  {{ from_tag = "ns=2;s=From2", on_tag = "ns=2;s=On2", off_tag = "ns=2;s=Off2" }},
  {{ from_tag = "ns=2;s=From3", on_tag = "ns=2;s=On3", off_tag = "ns=2;s=Off3" }},
]
[tanks.t6]
level_scale = "%"
[valves.p7]
[meters.p5]
flow_tag = "nsu=urn:works;s=Flow"
flow_scale = 3.6
"""


@pytest.fixture
def site(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    return load_site(tmp_path / "site.toml")


@pytest.fixture
async def served(site):
    """A plant whose time stands still until the test advances it, and a client of its server."""
    plant = SimulatedPlant(with_default_tags(site, "opc.tcp://127.0.0.1:0"), SEVEN_AM)
    server = PlantServer(plant, lambda: SEVEN_AM)
    await server.start()
    client = OpcUaPlant(server.site)
    yield plant, client, server
    await client.close()
    await server.stop()


def test_default_tags_fill_every_gap_and_keep_the_sites_own(site):
    filled = with_default_tags(site, "opc.tcp://127.0.0.1:4840")
    assert missing_tags(site) and not missing_tags(filled)
    assert set(site_tags(site)) < set(site_tags(filled))


def test_the_server_refuses_to_listen_beyond_loopback(site):
    plant = SimulatedPlant(with_default_tags(site, "opc.tcp://plc.invalid:4840"), SEVEN_AM)
    with pytest.raises(InputError, match="loopback only"):
        PlantServer(plant, lambda: SEVEN_AM)


async def test_each_station_obeys_only_its_own_heartbeat_and_then_no_main_one_is_needed(make_site):
    stations = {"intake": '["pmp1", "pmp2"]', "booster": '["pmp6"]'}
    tables = "".join(f'[groups.{k}]\npumps = {ids}\nheartbeat_tag = "ns=2;s={k}"\n' for k, ids in stations.items())
    site = make_site(f'{tables}[control]\nmode = "auto"')
    assert "opcua.heartbeat_tag" not in missing_tags(site)
    plant = SimulatedPlant(with_default_tags(site, "opc.tcp://127.0.0.1:0"), SEVEN_AM)
    server = PlantServer(plant, lambda: SEVEN_AM)
    await server.start()
    client = OpcUaPlant(server.site)
    try:
        *_, beat = [await client.beat("booster") for _ in range(3)]
        assert {name: one.value for name, one in (await client.read()).heartbeats.items()} == {
            "intake": 0,
            "booster": beat,
        }
        assert plant.heartbeats.obeying(plant.now) == ["pmp6"]
    finally:
        await client.close()
        await server.stop()


async def test_a_client_runs_the_plant_through_scaled_tags_until_its_heartbeat_stops(served):
    plant, client, server = served
    (report,) = await inspect_servers(server.site, sleep=lambda _: asyncio.sleep(0))
    assert not report.problems and [tag for tag in report.tags if tag.problem] == []
    wanted = {"pmp1": 0.85, "pmp2": 0.0, "pmp6": 0.0, "p7": 1.0}
    assert await client.write(wanted) == {"pmp6": "pumps.pmp6.run_tag: wrote 0, but it reads 1"}
    await client.beat()
    assert await client.write(wanted) == {}
    *_, beat = [await client.beat() for _ in range(2)]
    plant.advance_to(SEVEN_AM + 20)
    assert plant.speeds == wanted

    readings, truth = await client.read(), plant.readings()
    assert (readings.setpoints, readings.running, readings.counter) == (truth.setpoints, truth.running, truth.counter)
    assert readings.heartbeat.value == beat
    assert readings.levels["t6"].value == pytest.approx(plant.levels["t6"])
    assert readings.flows["p5"].value == pytest.approx(truth.flows["p5"].value)

    levels = (TriggerLevels(0, 1.0, 2.0), TriggerLevels(7 * HOUR, 9.6, 9.9))
    assert await client.write_triggers(TriggerSet({"pmp6": LevelControl("t6", levels)})) == {}
    plant.advance_to(SEVEN_AM + 120)
    assert not plant.remote
    assert plant.speeds["pmp6"] == 1  # the model's own controls would wait for 7.5 m


async def test_the_plants_faults_reach_the_client_and_so_do_namespaces_that_move_within_a_session(served):
    plant, client, server = served
    plant.set_fault(Fault.SENSOR_BAD, "t5")
    plant.set_fault(Fault.SENSOR_NAN, "t6")
    plant.set_fault(Fault.TRIP, "pmp1")
    plant.set_fault(Fault.WRITE_LOST, "pmp2")
    readings = await client.read()
    assert readings.levels["t5"].fault == "BadSensorFailure"
    assert math.isnan(readings.levels["t6"].value)
    assert readings.available["pmp1"].value == 0
    assert await client.write({"pmp2": 1, "pmp6": 1}) == {"pmp2": "pumps.pmp2.run_tag: wrote 1, but it reads 0"}

    plant.set_fault(Fault.LINK_DOWN)
    for call in (client.read, client.beat):
        with pytest.raises(LinkDown, match="BadNoCommunication"):
            await call()
    assert not client.connected and not plant.remote
    plant.set_fault(Fault.LINK_DOWN, on=False)
    assert (await client.read()).setpoints["pmp6"].value == 1

    for fault, reason in ((Fault.OUT_OF_SERVICE, "ServiceLevel 1"), (Fault.PLC_STOP, "the PLC is stopped")):
        plant.set_fault(fault)
        with pytest.raises(LinkDown, match=reason):
            await client.read()
        plant.set_fault(fault, on=False)
    plant.set_fault(Fault.SENSOR_BAD, "t5", on=False)
    plant.set_fault(Fault.SENSOR_FORCED, "t5")
    assert await client.beat() == (await client.read()).heartbeat.value
    plant.set_fault(Fault.PLC_RESTART)
    readings = await client.read()
    assert (readings.heartbeat.value, readings.setpoints["pmp6"].value) == (0, 0)
    assert readings.levels["t5"].fault == "GoodLocalOverride"

    connects = client.connects
    assert (await client.read()).flows["p5"].fault is None
    *others, works, plant = await server._server.get_namespace_array()
    await server._server.nodes.namespace_array.write_value([*others, plant, works])
    assert (await client.read()).flows["p5"].fault == "BadNodeIdUnknown"
    assert client.connects == connects


async def test_faults_of_single_tags_and_requests_reach_the_client(served):
    plant, client, _ = served
    plant.set_fault(Fault.SENSOR_JUMP, "pmp6.running")
    plant.set_fault(Fault.SENSOR_BAD, "pmp6.run")
    plant.set_fault(Fault.BEAT_LOST, size=1)
    await client.beat()
    readings = await client.read()
    assert (readings.running["pmp6"].value, readings.setpoints["pmp6"].fault) == (0, "BadSensorFailure")
    assert not plant.heartbeat
    plant.set_fault(Fault.BEAT_ERROR)
    assert await client.write({"pmp2": 0}) == {}
    with pytest.raises(LinkDown, match="BadNoCommunication"):
        await client.beat()


@pytest.mark.parametrize(("speed", "moments"), [(1, [0.5, 20.5]), (100, [50, 150])])
def test_a_stall_is_made_up_in_real_time_but_not_in_fast_time(speed, moments):
    now = plant_clock(0, speed, iter([0, 0.5, 20.5]).__next__)
    assert [now(), now()] == moments


@pytest.mark.parametrize("option", ["--speed", "--demand-bias", "--demand-noise"])
def test_simulate_refuses_what_is_not_a_number(option):
    with pytest.raises(SystemExit, match="2"):
        main(["simulate", str(DEMO_MODEL), "--port", "0", option, "nan"])


async def test_simulate_serves_a_bare_model_in_fast_time_and_stops_cleanly():
    command = [*PUMPD, "simulate", str(DEMO_MODEL)]
    with subprocess.Popen([*command, "--port", "0", "--speed", "10000"], stdout=subprocess.PIPE, text=True) as process:  # noqa: ASYNC220
        try:
            url = next(line for line in process.stdout if "is at" in line).split()[5].rstrip(",")
            assert "by plc" in process.stdout.readline()
            client = OpcUaPlant(with_default_tags(load_site(DEMO_MODEL), url))
            assert 0 < (await client.read()).levels["t5"].value < 5
            await client.close()
        finally:
            process.send_signal(signal.SIGTERM)
            process.communicate()
    assert process.returncode == 0
