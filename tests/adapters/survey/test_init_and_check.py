import asyncio
import json
import re
import socket

import pytest

from adapters import api
from adapters.inputs.site.load import load_site
from adapters.opcua.tags import site_tags
from adapters.simulation.plant.server import PlantServer, with_default_tags
from adapters.simulation.plant.simulated import SimulatedPlant
from tests.conftest import DEMO_MODEL
from tests.paths import MODELS

ISLAND = "[JUNCTIONS]\nx 0 5\ny 0 0\n[PIPES]\nxy x y 100 100 100"  # no source gives these two a head
SEVEN_AM = 1_767_596_400.0
BOOSTER = MODELS / "booster-switched-off.inp"


@pytest.fixture
def model(tmp_path):
    """The van Zyl network, with some of its text replaced."""

    def write(*changes):
        text = DEMO_MODEL.read_text()
        for pattern, new in changes:
            text, count = re.subn(pattern, new, text)
            assert count
        (tmp_path / "net.inp").write_text(text, encoding="utf-8")
        return tmp_path / "net.inp"

    return write


def test_init_writes_a_site_that_checks_clean_and_plans(pumpd, model, tmp_path):
    assert pumpd("init", model(("pmp6", "~@Pompe.é"))).status == 0
    site = tmp_path / "net.toml"
    assert "Station 1: 2 identical pumps" in site.read_text()
    assert load_site(site).system.pumps["~@Pompe.é"].max_starts == 4
    assert "no problems, no warnings" in pumpd("check", site).out
    assert pumpd("plan", site, "--evaluations", 5000, "--threads", 1).status == 0


def test_the_commented_keys_of_a_new_site_work_when_they_are_uncommented(pumpd, model, tmp_path):
    pumpd("init", model())
    site = tmp_path / "net.toml"
    site.write_text(re.sub(r"(?m)^# (\[|\w+ = )", r"\1", site.read_text()))
    assert len(site_tags(load_site(site))) == 9


def test_init_replaces_a_site_only_when_forced_and_a_model_never(pumpd, model, tmp_path):
    (tmp_path / "net.toml").write_text("mine")
    assert pumpd("init", model()).status == 2 and (tmp_path / "net.toml").read_text() == "mine"
    assert pumpd("init", model(), "--out", model(), "--force").status == 2
    assert pumpd("init", model(), "--force").status == 0


def test_init_keeps_a_pressure_limit_for_a_model_that_leaves_its_pumps_off(pumpd, model, tmp_path):
    pumpd("init", model((r"\[CONTROLS\][^[]*", "[STATUS]\npmp1 Closed\npmp2 Closed\npmp6 Closed\n")))
    assert load_site(tmp_path / "net.toml").system.pressures[0].min == 14


def booster_site(pumpd, folder, *changes):
    """What `init` writes for a tower, a district on a booster, and one customer too high for the tower."""
    text = BOOSTER.read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / "net.inp").write_text(text)
    assert pumpd("init", folder / "net.inp").status == 0
    return folder / "net.toml"


def test_a_customer_that_the_model_fails_is_named_once_and_the_others_keep_their_limit(pumpd, tmp_path):
    site = booster_site(pumpd, tmp_path)
    assert [(limit.ids, limit.min) for limit in load_site(site).system.pressures] == [(("N2", "Hill"), 14)]
    checked = pumpd("check", site).out
    assert checked.count("Knoll") == 1 and "1 warning" in checked and "pressure.except" not in checked
    pumpd("plan", site, "--evaluations", 2000, "--threads", 1, "--json", tmp_path / "plan.json")
    assert all(json.loads((tmp_path / "plan.json").read_text())["pumps"]["Boost"])


def test_check_says_how_to_leave_such_a_customer_out_of_a_limit(pumpd, tmp_path):
    site = booster_site(pumpd, tmp_path)
    site.write_text(site.read_text().replace('except = ["Knoll"]', ""))
    checked = pumpd("check", site).out
    assert checked.count("Knoll") == 1 and "pressure.except" in checked
    site.write_text(site.read_text().replace("min = 14", 'min = 14\nexcept = ["Knol"]'))
    assert "pressure.except: " in pumpd("check", site).err


def test_a_customer_on_high_ground_gets_a_lower_limit_of_its_own(pumpd, tmp_path):
    site = booster_site(pumpd, tmp_path, ("Knoll 53.5", "Knoll 43"))
    limits = [(limit.ids, limit.min) for limit in load_site(site).system.pressures]
    assert limits == [(("N2", "Hill"), 14), (("Knoll",), 7)]
    assert "no warnings" in pumpd("check", site).out


def test_init_writes_limits_that_the_model_s_own_controls_keep(pumpd, tmp_path):
    changes = [("Tower 50 3 0 6 18", "Tower 50 5.5 0 6 6"), ("ABOVE 5", "ABOVE 3.8")]
    site = booster_site(pumpd, tmp_path, *changes)
    system = load_site(site).system
    assert system.pumps["P1"].max_starts > 4 and system.pumps["P1"].min_run < 1800
    assert system.pumps["Boost"].max_starts == 4 and 2.4 <= system.tanks["Tower"].end <= 3.8
    assert api.plan(site, evaluations=10, threads=1).own_controls.feasible


@pytest.mark.parametrize(
    ("changes", "status", "finding"),
    [
        ([(r"\[END\]", ISLAND)], 2, "problem: The model does not balance"),
        ([("100  homes", "400  homes")], 0, "Tank t6 empties whatever the pumps do"),
        ([("Global Price       1", "")], 0, "so energy is minimised"),
        ([("Global Price       1", "Pump pmp1 Price 1")], 0, "no price for pmp2, pmp6"),
        ([(r"(?m)^(LINK|Pump) .*", ""), ("HEAD .*", "1 300 100"), (r"\[PUMPS", "[PIPES")], 0, "model has no pumps"),
    ],
)
def test_check_says_what_would_go_wrong(pumpd, model, changes, status, finding):
    done = pumpd("check", model(*changes))
    assert done.status == status and finding in done.out


def test_check_reads_the_forecast_files_too(pumpd, write_site):
    done = pumpd("check", write_site('[forecast]\nhistory = "gone.csv"'))
    assert done.status == 2 and "forecast.history" in done.err


def test_missing_tags_are_a_warning_and_with_live_a_problem(pumpd, write_site):
    site = write_site('[control]\nmode = "auto"')
    plain, live = pumpd("check", site), pumpd("check", site, "--live")
    assert (plain.status, live.status) == (0, 2)
    assert "opcua.url" in plain.out and "opcua.url" in live.out


def test_live_names_a_server_that_does_not_answer(pumpd, write_site):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"opc.tcp://127.0.0.1:{deaf.getsockname()[1]}"
        done = pumpd("check", write_site(f'[opcua]\nurl = "{url}"\nsecurity = "none"'), "--live")
    assert done.status == 2 and "No tag could be read" in done.out


async def test_live_reports_every_tag_and_moves_nothing(pumpd, make_site, write_site):
    plant = SimulatedPlant(with_default_tags(make_site('[control]\nmode = "auto"'), "opc.tcp://127.0.0.1:0"), SEVEN_AM)
    server = PlantServer(plant, lambda: SEVEN_AM)
    await server.start()
    try:
        tags = {tag.key: tag.node for tag in site_tags(server.site)}
        keys = tags | {"network.file": "van_zyl.inp", "opcua.url": server.url, "opcua.security": "none"}
        site = write_site()
        site.write_text("".join(f'{key} = "{value}"\n' for key, value in keys.items()))
        good = await asyncio.to_thread(pumpd, "check", site, "--live")
        site.write_text(site.read_text().replace(tags["tanks.t5.level_tag"], tags["tanks.t5.level_tag"] + "x"))
        bad = await asyncio.to_thread(pumpd, "check", site, "--live")
        await server.sync()
    finally:
        await server.stop()
    assert good.status == 0 and all(node in good.out for node in tags.values())
    assert re.search(r"tanks.t5.level_tag .* (Float|Double) +read +Good +4.5\b", good.out)
    assert bad.status == 2 and "tanks.t5.level_tag: the server has no such tag" in bad.out
    assert not plant.remote
