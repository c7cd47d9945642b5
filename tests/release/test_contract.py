"""All that release 63d9871 offered to outside programs is still there, and the files that it wrote still open."""

import json
import sys

import pytest

from adapters import api
from adapters.inputs.site.load import load_site
from adapters.inputs.site.settings import build_settings
from optimizer.planner import Planner
from optimizer.runtime.budget import Budget
from optimizer.system.clock import HOUR
from optimizer.system.situation import LinkPast, Situation
from tests.controller.rig import START, build
from tests.release import interfaces
from tests.release.interfaces import FILES, lay_out, pumpd


def stored(name):
    return json.loads((FILES / f"{name}.json").read_text("utf-8"))


def lost(part, present):
    return sorted(set(stored("interfaces")[part]) - set(present))


@pytest.fixture
def site(tmp_path):
    return lay_out(tmp_path)


def test_every_command_and_flag_is_kept():
    assert not lost("command line", interfaces.command_line())


def test_every_key_of_the_site_file_is_kept():
    assert not lost("site file", interfaces.site_keys())


async def test_every_route_and_metric_is_kept_with_its_keys_and_labels(tmp_path):
    served = await interfaces.http(tmp_path)
    missing = [fact for part, present in served.items() for fact in lost(part, present)]
    assert not [fact for fact in missing if sys.platform == "linux" or "_process_" not in fact]


@pytest.mark.parametrize("command", interfaces.RUNS)
def test_every_key_that_a_command_writes_is_kept(site, command):
    assert not lost(command, interfaces.written_keys(command, site))


def test_the_site_file_that_init_wrote_passes_check(site):
    assert pumpd("check", site.with_name("starter.toml")) == 0


def test_stored_plans_open_with_their_figures():
    storage, points = stored("storage"), stored("tradeoff")["points"]
    for written in (stored("plan"), stored("triggers"), storage, storage["fixed"], *(one["plan"] for one in points)):
        again = json.loads(json.dumps(api.Plan.from_json(written).to_json()))
        for key in ("start", "begins", "slot_seconds", "feasible", "cost", "energy_kwh", "pumps", "tanks"):
            assert again[key] == written[key]


def test_stored_trigger_levels_are_taken_up(site):
    site.write_text(site.read_text("utf-8") + 'triggers = "triggers.json"\n', "utf-8")
    taken = build_settings(load_site(site)).triggers.pumps
    for pump, written in stored("triggers")["triggers"].items():
        levels = [{"on": period.on, "off": period.off} for period in taken[pump].periods]
        assert {"tank": taken[pump].tank, "levels": levels} == written


def test_the_settings_that_studies_wrote_still_select_their_results(site):
    storage, point = stored("storage"), stored("tradeoff")["points"][-1]
    levels = api.plan(site, storage["settings"], evaluations=100, threads=1).plan.tanks
    assert {tank: row[0] for tank, row in levels.items()} == pytest.approx(storage["start_levels"], abs=1e-3)
    api.plan(site, point["settings"], evaluations=100, threads=1)


def test_a_stored_warm_start_is_taken_up():
    planner = Planner(build().system, threads=1)
    planner.import_elite((FILES / "warm-start.bin").read_bytes())
    situation = Situation(START + 3 * HOUR, past=dict.fromkeys(planner.system.pumps, LinkPast(False)))
    assert planner.plan(situation, Budget(lambda: 0.0, None, 100)).search.warm
