import itertools

import pytest

from adapters.inputs.site.load import load_site
from optimizer.epanet.reserve import PowerCut
from optimizer.planner import Planner
from optimizer.system.plan import Plan
from optimizer.system.situation import Situation
from tests.adapters.cli.studies.support import LIMITS, pumpd, replay, study

QUICK = '[planning]\ncheck_step = "5min"\n'


def test_chosen_start_levels_are_no_dearer_than_fixed_ones_and_the_day_repeats(write_site, tmp_path):
    low_start = LIMITS.replace("max = 4.95", "max = 4.95\ninitial = 2.5").replace("max = 9.9", "max = 9.9\ninitial = 5")
    site, model = write_site(QUICK + low_start), tmp_path / "day.inp"
    status, found = study("storage", site, 100_000, "--inp", model, "--html", tmp_path / "r.html")
    cost, levels, _ = replay(model)
    assert status == 0 and found["fixed"]["feasible"]
    assert found["fixed"]["tanks"]["t5"][0] == 2.5
    assert cost == pytest.approx(found["cost"], abs=0.05)
    assert found["gain"] == pytest.approx(found["fixed"]["cost"] - found["cost"]) and found["gain"] > 5
    for tank, start in found["start_levels"].items():
        assert levels[tank][0] == pytest.approx(start) and abs(levels[tank][-1] - start) <= 0.1
    assert "Chosen start levels" in (tmp_path / "r.html").read_text()


def test_storage_needs_a_tank_that_must_refill(write_site, capsys):
    assert pumpd("storage", write_site('[tank_defaults]\nend = "free"'), "--evaluations", 10) == 2
    assert 'end = "free"' in capsys.readouterr().err


def test_no_point_dominates_another_and_each_keeps_the_limits_of_its_own_settings(write_site, tmp_path):
    site = write_site(QUICK + LIMITS)
    status, found = study("tradeoff", site, 200_000, "--points", 5, "--html", tmp_path / "r.html")
    points = found["points"]
    assert status == 0 and len(points) >= 3 and "What more reserve costs" in (tmp_path / "r.html").read_text()
    assert points[0]["settings"]["tanks"]["t5"] == {"min": 0.5, "end": "free"}
    for cheaper, safer in itertools.pairwise(points):
        assert cheaper["cost"] < safer["cost"] and cheaper["reserve_m3"] < safer["reserve_m3"]
    for point in points:
        tables = QUICK + LIMITS.replace("min = 0.5", "{t5}").replace("min = 1.0", "{t6}")
        keys = {name: f'min = {k["min"]}\nend = "{k["end"]}"' for name, k in point["settings"]["tanks"].items()}
        plan, system = Plan.from_json(point["plan"]), load_site(write_site(tables.format(**keys))).system
        again = Planner(system, 1).replay(Situation(plan.start), plan)
        assert again.feasible and again.cost == pytest.approx(point["cost"])
        reserve = 490.87 * min(plan.tanks["t5"]) + 314.16 * min(plan.tanks["t6"])
        assert point["reserve_m3"] == pytest.approx(reserve, abs=0.5)
        assert point["hours_of_supply"] == pytest.approx(reserve / (150 * 0.9854 * 3.6), abs=0.02)
        assert point["co2_kg"] is None
    none, *_, longest = found["reserves"]
    assert none["hours"] == 0 and none["cost"] < longest["cost"]
    levels = {tank: levels[0] for tank, levels in longest["plan"]["tanks"].items()}
    assert min(PowerCut(system).hours_of_supply(plan.start, levels).values()) >= longest["hours"] > 0


def test_a_site_whose_limits_cannot_be_kept_has_no_front(write_site, tmp_path, capsys):
    site = write_site(QUICK + LIMITS + '[[pressure]]\nnodes = "customers"\nmin = 200')
    status, found = study("tradeoff", site, 2000, "--html", tmp_path / "r.html")
    assert status == 3 and found["points"] == [] and "No plan was found" in capsys.readouterr().out
    assert "pressure_min" in [broken["limit"] for broken in found["present"]["plan"]["violations"]]
