import pytest
from asyncua import Client

from adapters.opcua import heartbeat as heartbeat_module
from adapters.opcua import session as session_module
from adapters.opcua.inspection import inspect_servers
from adapters.opcua.security import make_identity
from controller.ports import LinkDown, Reading
from optimizer.system.clock import HOUR
from optimizer.system.triggers import LevelControl, TriggerLevels, TriggerSet
from tests.adapters.opcua.interop.node import Wire, node_server, tag

TAGS = {
    "Level": ["Float", 3.5],
    "Percent": ["UInt16", 62],
    "Counts": ["Int16", 12_000],
    "Flow": ["Double", 360],
    "Bad": ["Float", 0, {"status": "BadSensorFailure"}],
    "Uncertain": ["Float", 2.25, {"status": "UncertainLastUsableValue"}],
    "Forced": ["Float", 3.0, {"status": "GoodLocalOverride"}],
    "Simulated": ["Float", 3.0, {"status": "GoodEdited"}],
    "Clamped": ["Float", 3.0, {"status": "GoodClamped"}],
    "Busy": ["Float", 3.0, {"status": "GoodOverload"}],
    **{end: ["Float", 1.0, {"bits": f"InfoTypeDataValue | Limit{end}"}] for end in ("Low", "High", "Constant")},
    "Broken": ["Float", 0, {"status": "BadSensorFailure", "bits": "InfoTypeDataValue | LimitLow"}],
    "Numbered": ["Float", 2.5, {"id": "i=3000000001"}],
    "Word": ["UInt16", None, {"vendorType": "WORD", "status": "BadWaitingForInitialData"}],
    "Text": ["String", "3.5"],
    "Array": ["Float", [1, 2]],
    "Run": ["Boolean", False],
    "IntRun": ["Int16", 0],
    "SpareRun": ["Boolean", False],
    "Status": ["Byte", 4],
    "Locked": ["Boolean", False, {"access": "CurrentRead"}],
    "Deaf": ["Float", 0, {"deaf": True}],
    "LateRun": ["Boolean", False, {"lag": 400}],
    "LateBeat": ["Int16", 0, {"lag": 400}],
    "Speed": ["Float", 0],
    "IntSpeed": ["Byte", 0],
    **{f"Beat{kind}": [kind, kind != "Boolean" and 0] for kind in ("Int16", "Byte", "Boolean", "UInt32", "Float")},
    **{
        f"{name}{row}": [kind, 0]
        for row in (1, 2)
        for name, kind in (("From", "Int16"), ("On", "Float"), ("Off", "Float"))
    },
}
LEVEL = f"[tanks.t5]\nlevel_tag = {tag('Level')}\n"
VARIABLE = "[pump_defaults]\nspeed = [0.7, 1.0]\n"


def beating(name):
    return f'security = "none"\nheartbeat_tag = {tag(name)}\n'


async def inspect_tags(site):
    (server,) = await inspect_servers(site)
    return server.tags


@pytest.fixture(scope="module")
def plc(tmp_path_factory):
    """As strict as a small PLC."""
    flags = ("--strict-writes", "--max-nodes", "2", "--max-sessions", "2")
    with node_server(tmp_path_factory.mktemp("plc"), TAGS, *flags) as server:
        yield server


@pytest.fixture(scope="module")
def moved(tmp_path_factory):
    """The same after a download: another namespace index, and another type for a tag."""
    tags = TAGS | {"Level": ["Float", 1.25], "Run": ["UInt16", 0]}
    with node_server(tmp_path_factory.mktemp("moved"), tags, "--strict-writes", "--shift-namespace") as server:
        yield server


@pytest.fixture
async def wire(moved):
    wire = Wire(moved)
    await wire.plug()
    yield wire
    await wire.pull()


async def test_readings_are_scaled_and_come_in_batches_that_the_server_takes(plc, open_plant):
    tables = f"""
        [tanks]
        t5 = {{ level_tag = {tag("Percent")}, level_scale = "%" }}
        t6 = {{ level_tag = {tag("Counts")}, level_scale = 1600, level_offset = 4000 }}
        [pumps]
        pmp1 = {{ running_tag = {tag("Status")}, available_tag = {tag("Locked")} }}
        [meters]
        p5 = {{ flow_tag = {tag("Flow")}, flow_scale = 3.6 }}
    """
    readings = await open_plant(plc.url, tables).read()
    assert readings.levels == {"t5": Reading(3.1), "t6": Reading(5.0)}
    assert (readings.running, readings.available) == ({"pmp1": Reading(1)}, {"pmp1": Reading(0)})
    assert readings.flows == {"p5": Reading(100)}


@pytest.mark.parametrize(
    ("node", "fault"),
    [
        (tag("Bad"), "BadSensorFailure"),
        (tag("Uncertain"), "UncertainLastUsableValue"),
        (tag("Forced"), "GoodLocalOverride"),
        (tag("Simulated"), "GoodEdited"),
        (tag("Clamped"), "GoodClamped"),
        (tag("Low"), "Good (low limit)"),
        (tag("High"), "Good (high limit)"),
        (tag("Constant"), "Good (constant)"),
        (tag("Broken"), "BadSensorFailure (low limit)"),
        (tag("Absent"), "BadNodeIdUnknown"),
        (tag("Text"), "it holds String, not a number"),
        (tag("Array"), "it holds Float array, not a number"),
        ('"nsu=urn:elsewhere;s=Level"', "its namespace is not on the server"),
    ],
)
async def test_a_tag_that_cannot_be_trusted_says_why_and_spoils_no_other(plc, open_plant, node, fault):
    levels = (await open_plant(plc.url, f"{LEVEL}[tanks.t6]\nlevel_tag = {node}").read()).levels
    assert (levels["t5"], levels["t6"].fault) == (Reading(3.5), fault)


async def test_a_busy_server_and_a_set_point_at_its_limit_are_trusted_but_a_forced_set_point_is_not(plc, open_plant):
    tables = f"""
        [tanks]
        t5.level_tag = {tag("Busy")}
        [pumps]
        pmp1.run_tag = {tag("High")}
        pmp2.run_tag = {tag("Forced")}
    """
    readings = await open_plant(plc.url, tables).read()
    assert (readings.levels["t5"], readings.setpoints["pmp1"]) == (Reading(3.0), Reading(1.0))
    assert readings.setpoints["pmp2"].fault == "GoodLocalOverride"


async def test_inspection_shows_the_whole_status_of_a_forced_or_limited_value(plc, make_site):
    tables = f"""
        [tanks]
        t5.level_tag = {tag("Forced")}
        t6.level_tag = {tag("High")}
        [meters]
        p5.flow_tag = {tag("Busy")}
        [opcua]
        url = "{plc.url}"
        security = "none"
    """
    forced, limited, busy = await inspect_tags(make_site(tables))
    assert (forced.quality, limited.quality) == ("GoodLocalOverride", "Good (high limit)")
    assert busy.quality == "GoodOverload"
    assert "forced" in forced.problem and "limit" in limited.problem and not busy.problem


async def test_a_numeric_id_may_use_all_of_its_32_bits(plc, open_plant):
    plant = open_plant(plc.url, f'[tanks.t5]\nlevel_tag = "ns={plc.index};i=3000000001"')
    assert (await plant.read()).levels["t5"] == Reading(2.5)


async def test_a_tag_of_a_vendors_type_that_has_no_value_yet_is_found_and_can_be_written(plc, open_plant, make_site):
    tables = f"[pumps.pmp1]\nrun_tag = {tag('Word')}"
    (report,) = await inspect_tags(make_site(f'{tables}\n[opcua]\nurl = "{plc.url}"\nsecurity = "none"'))
    assert (report.data_type, report.quality) == ("UInt16", "BadWaitingForInitialData")
    assert "no value for it yet" in report.problem
    assert await open_plant(plc.url, tables).write({"pmp1": 1}) == {}


async def test_set_points_go_in_each_tags_own_type_and_scale_to_a_server_that_refuses_timestamps(plc, open_plant):
    tables = f"""{VARIABLE}
        [pumps]
        pmp1 = {{ run_tag = {tag("Run")}, speed_tag = {tag("Speed")}, speed_scale = 50 }}
        pmp2 = {{ run_tag = {tag("IntRun")}, speed_tag = {tag("IntSpeed")}, speed_scale = "%" }}
        pmp6 = {{ run_tag = {tag("SpareRun")}, speed = [1, 1] }}
    """
    plant = open_plant(plc.url, tables)
    wanted = {"pmp1": 0.851, "pmp2": 0.853, "pmp6": 1.0}
    assert await plant.write(wanted) == {}
    assert await plc.values("Run", "Speed") + await plc.values("IntRun", "IntSpeed") == [
        True,
        pytest.approx(42.55),
        1,
        85,
    ]
    assert (await plant.read()).setpoints == {pump: Reading(speed) for pump, speed in wanted.items()}
    assert await plant.write(dict.fromkeys(wanted, 0.0)) == {}
    assert await plc.values("Run", "IntRun") == [False, 0]
    assert {reading.value for reading in (await plant.read()).setpoints.values()} == {0}


async def test_a_write_that_fails_in_part_names_each_failure_and_lands_the_rest(plc, open_plant):
    tables = f"[pumps]\npmp1.run_tag = {tag('Locked')}\npmp2.run_tag = {tag('Absent')}\npmp6.run_tag = {tag('IntRun')}"
    assert await open_plant(plc.url, tables).write({"pmp1": 1, "pmp2": 1, "pmp6": 1}) == {
        "pmp1": "pumps.pmp1.run_tag: BadNotWritable",
        "pmp2": "pumps.pmp2.run_tag: the server has no such tag",
    }
    assert await plc.values("IntRun") == [1]


@pytest.mark.parametrize(
    ("speed", "scale", "reason"),
    [
        ("Deaf", 1, "wrote 0.85, but it reads 0"),
        ("IntSpeed", 1, "cannot hold 0.85"),
        ("IntSpeed", 1500, "does not fit"),
    ],
)
async def test_a_pump_whose_speed_does_not_stick_is_not_started(plc, open_plant, speed, scale, reason):
    tables = f"{VARIABLE}[pumps.pmp1]\nrun_tag = {tag('Run')}\nspeed_tag = {tag(speed)}\nspeed_scale = {scale}"
    plant = open_plant(plc.url, tables)
    assert await plant.write({"pmp1": 0}) == {}
    assert reason in (await plant.write({"pmp1": 0.85}))["pmp1"]
    assert await plc.values("Run") == [False]


@pytest.mark.parametrize(
    ("kind", "beats"),
    [
        ("Int16", [32_767, 1, 2]),
        ("UInt32", [32_767, 1, 2]),
        ("Float", [32_767, 1, 2]),
        ("Byte", [255, 1, 2]),
        ("Boolean", [1, 0, 1]),
    ],
)
async def test_the_heartbeat_wraps_in_any_type_and_leaves_zero_to_a_restart(plc, open_plant, monkeypatch, kind, beats):
    monkeypatch.setattr(heartbeat_module.random, "randrange", lambda _: 254 if kind == "Byte" else 32_766)
    plant = open_plant(plc.url, keys=beating(f"Beat{kind}"))
    for expected in beats:
        assert await plant.beat() == (await plant.read()).heartbeat.value == expected


async def test_a_heartbeat_that_the_server_refuses_is_not_taken_for_a_beat(plc, open_plant):
    with pytest.raises(LinkDown, match=r"heartbeat cannot be written .*BadNotWritable"):
        await open_plant(plc.url, keys=beating("Locked")).beat()


async def test_a_gateway_that_shows_writes_late_is_neither_a_failed_write_nor_another_controller(plc, open_plant):
    plant = open_plant(plc.url, f"[pumps.pmp1]\nrun_tag = {tag('LateRun')}", beating("LateBeat"))
    await plant.read()
    for _ in range(3):
        assert await plant.beat() == (await plant.read()).heartbeat.value
    assert await plant.write({"pmp1": 1}) == {}
    assert await plant.beat() == (await plant.read()).heartbeat.value


async def test_a_heartbeat_that_does_not_stick_is_reported_as_such(plc, open_plant, monkeypatch):
    monkeypatch.setattr("adapters.opcua.client.Heartbeat", lambda _: heartbeat_module.Heartbeat(patience=0))
    plant = open_plant(plc.url, keys=beating("Deaf"))
    await plant.read()
    assert await plant.beat() == (await plant.read()).heartbeat.value
    with pytest.raises(LinkDown, match="the tag does not change"):
        await plant.beat()


async def test_trigger_levels_are_not_rounded_to_whole_metres_nor_dropped_for_want_of_tags(plc, open_plant):
    triggers = TriggerSet({"pmp1": LevelControl("t5", (TriggerLevels(0, 1.4, 4.6),))})
    row = f"{{ from_tag = {tag('From1')}, on_tag = {tag('From2')}, off_tag = {tag('Off1')} }}"
    before = await plc.values("From2", "Off1")
    coarse = open_plant(plc.url, f'[pumps.pmp1]\ntank = "t5"\ntrigger_tags = [{row}]')
    assert "on_tag: a tag of type Int16 cannot hold 1.4" in (await coarse.write_triggers(triggers))["pmp1"]
    assert await plc.values("From2", "Off1") == before
    assert "trigger_tags is missing" in (await open_plant(plc.url).write_triggers(triggers))["pmp1"]


async def test_trigger_levels_are_written_row_by_row_in_the_tanks_scale(plc, open_plant):
    rows = ", ".join(
        f"{{ from_tag = {tag(f'From{k}')}, on_tag = {tag(f'On{k}')}, off_tag = {tag(f'Off{k}')} }}" for k in (1, 2)
    )
    plant = open_plant(plc.url, f'[tanks.t6]\nlevel_scale = "%"\n[pumps.pmp6]\ntank = "t6"\ntrigger_tags = [{rows}]')
    levels = (TriggerLevels(0, 9.0, 9.5), TriggerLevels(7 * HOUR, 2.0, 3.0))
    untagged = {"pmp1": LevelControl("t5", levels)}
    assert await plant.write_triggers(TriggerSet({"pmp6": LevelControl("t6", levels), **untagged})) == {}
    assert [await plc.values(f"{name}1", f"{name}2") for name in ("From", "On", "Off")] == [
        [0, 420],
        [90, 20],
        [95, 30],
    ]
    too_many = await plant.write_triggers(TriggerSet({"pmp6": LevelControl("t6", levels * 2)}))
    other_tank = await plant.write_triggers(TriggerSet({"pmp6": LevelControl("t5", levels)}))
    assert "needs 4 rows" in too_many["pmp6"] and "tank t5" in other_tank["pmp6"]


async def test_batch_limits_that_a_server_keeps_to_itself_are_found_by_halving(plc, open_plant, monkeypatch):
    monkeypatch.setattr(session_module, "_batch_size", lambda _: 500)
    runs = {"pmp1": "Run", "pmp2": "IntRun", "pmp6": "SpareRun"}
    plant = open_plant(
        plc.url, LEVEL + "".join(f"[pumps.{pump}]\nrun_tag = {tag(run)}\n" for pump, run in runs.items())
    )
    assert await plant.write(dict.fromkeys(runs, 1)) == {}
    assert (await plant.read()).setpoints == dict.fromkeys(runs, Reading(1))


async def test_a_server_without_security_is_refused_unless_the_site_says_none(plc, open_plant, tmp_path):
    make_identity(tmp_path / "pki/pumpd.der", tmp_path / "pki/pumpd.key", 1)
    with pytest.raises(LinkDown, match=r"offers no encrypted link .* only None"):
        await open_plant(plc.url, LEVEL, f'server_certificate = "{plc.certificate}"').read()


async def test_with_no_free_session_it_says_so_and_takes_one_when_it_comes_free(plc, open_plant):
    plant = open_plant(plc.url, LEVEL)
    async with Client(plc.url), Client(plc.url):
        with pytest.raises(LinkDown, match="no free session"):
            await plant.read()
    for _ in range(4):  # more than the server has, so each must have been given back
        assert (await plant.read()).levels["t5"].value == 3.5
        await plant.close()
    assert plant.connects == 4


async def test_it_connects_to_a_server_that_was_down_at_start_and_again_after_each_break(wire, open_plant):
    plant = open_plant(wire.url, LEVEL)
    for connects in (1, 2):
        await wire.pull()
        for _ in range(2):
            with pytest.raises(LinkDown):
                await plant.read()
        assert not plant.connected and "nothing is listening" in plant.last_error
        await wire.plug()
        assert (await plant.read()).levels["t5"].value == 1.25
        assert (plant.connected, plant.connects, plant.last_error) == (True, connects, None)


async def test_after_the_namespace_has_moved_it_reads_and_writes_the_same_tags(plc, moved, wire, open_plant):
    assert plc.index != moved.index
    plant = open_plant(wire.url, f"{LEVEL}[pumps.pmp1]\nrun_tag = {tag('Run')}")
    await plc.set("Run", False)
    assert await plant.write({"pmp1": 0}) == {}
    await wire.pull()
    wire.server = plc
    await wire.plug()
    with pytest.raises(LinkDown):
        await plant.write({"pmp1": 1})
    assert await plant.write({"pmp1": 1}) == {}
    assert (await plant.read()).levels["t5"].value == 3.5
    assert (await plc.values("Run"), await moved.values("Run")) == ([True], [0])
    await plant.close()  # while the wire can still give the session back


async def test_a_link_slower_than_the_librarys_watchdog_is_kept(wire, open_plant):
    plant = open_plant(wire.url, LEVEL)
    await plant.read()
    wire.delay = 1.2
    for _ in range(2):
        assert (await plant.read()).levels["t5"].value == 1.25
    wire.delay = 0
    await plant.read()
    assert plant.connects == 1


async def test_a_connection_that_takes_longer_than_one_timeout_is_carried_through(wire, open_plant):
    plant = open_plant(wire.url, LEVEL, 'security = "none"\ntimeout = "1.5s"')
    wire.delay = 0.3
    with pytest.raises(LinkDown, match="still connecting"):
        await plant.read()
    wire.delay = 0
    assert (await plant.read()).levels["t5"].value == 1.25 and plant.connects == 1


async def test_a_beat_that_timed_out_but_landed_is_not_taken_for_another_controllers(moved, wire, open_plant):
    plant = open_plant(wire.url, keys=beating("BeatInt16") + 'timeout = "1s"')
    confirmed = await plant.beat()
    wire.answers = False
    with pytest.raises(LinkDown, match="no answer within 1 s"):
        await plant.beat()
    assert await moved.values("BeatInt16") != [confirmed]
    wire.answers = True
    await wire.pull()
    await wire.plug()
    assert (await plant.read()).heartbeat.value == confirmed
    theirs = await open_plant(moved.url, keys=beating("BeatInt16")).beat()
    assert (await plant.read()).heartbeat.value == theirs


async def test_inspection_reports_each_tags_type_access_quality_and_problem_and_writes_nothing(plc, make_site):
    tables = f"""{VARIABLE}
        [tanks]
        t5.level_tag = {tag("Percent")}
        t6.level_tag = {tag("Level")}
        [pumps]
        pmp1 = {{ run_tag = {tag("Locked")}, speed_tag = {tag("IntSpeed")}, running_tag = {tag("Bad")} }}
        pmp2 = {{ run_tag = {tag("Absent")}, running_tag = {tag("Text")} }}
        [opcua]
        url = "{plc.url}"
        {beating("BeatInt16")}
    """
    before = await plc.values("BeatInt16", "IntSpeed")
    reports = {report.key: report for report in await inspect_tags(make_site(tables))}
    level = reports["tanks.t6.level_tag"]
    assert (level.data_type, level.access, level.quality, level.value) == ("Float", "read, write", "Good", 3.5)
    assert reports["pumps.pmp1.running_tag"].quality == "BadSensorFailure"
    expected = {
        "tanks.t5.level_tag": "check level_scale",
        "pumps.pmp1.run_tag": "grant write access",
        "pumps.pmp1.speed_tag": "too coarse",
        "pumps.pmp1.running_tag": "would not be trusted",
        "pumps.pmp2.run_tag": "no such tag",
        "pumps.pmp2.running_tag": "not a single number",
    }
    assert {key for key, report in reports.items() if report.problem} == set(expected)
    assert all(words in reports[key].problem for key, words in expected.items())
    assert await plc.values("BeatInt16", "IntSpeed") == before
