"""Whether `check` sees that local control would start a pump too late."""

import pytest

from adapters.inputs.site.load import build_site
from adapters.survey.local_control import late_starts
from optimizer.system.triggers import LevelControl, TriggerLevels, TriggerSet
from tests.adapters.simulation.plant.sites import hill, hill_model
from tests.paths import MODELS

START = " LINK B1 OPEN IF NODE W BELOW 3.0\n"
RULE = "[RULES]\nRULE 1\nIF TANK W LEVEL BELOW 0.8\n{} TANK R LEVEL ABOVE 2\nTHEN PUMP B1 STATUS IS OPEN\n[STATUS]"


def test_check_warns_of_a_start_level_below_the_floor(pumpd, tmp_path):
    (tmp_path / "hill.inp").write_text(hill_model({"W BELOW 3.0": "W BELOW 0.8"}).text)
    (tmp_path / "hill.toml").write_text((MODELS / "hill.toml").read_text())
    said = " ".join(pumpd("check", tmp_path / "hill.toml").out.split())
    assert "start B1 only when W is down to 0.8 m, below its floor of 1." in said and "1 warning" in said


@pytest.mark.parametrize(
    ("changes", "late"),
    [
        ({}, False),
        ({START: " LINK B1 OPEN IF NODE W BELOW 0.8\n LINK B1 OPEN AT CLOCKTIME 11 PM\n"}, False),
        ({START: "", "[STATUS]": RULE.format("AND")}, True),
        ({START: "", "[STATUS]": RULE.format("OR")}, False),
    ],
)
def test_a_start_is_late_only_if_nothing_else_would_start_the_pump(changes, late):
    site = hill()
    assert bool(late_starts(build_site(site.tables, site.path, hill_model(changes)).system, None)) == late


def test_fallback_trigger_levels_are_judged_in_place_of_the_model_s_controls():
    triggers = TriggerSet({"B1": LevelControl("W", (TriggerLevels(0, 0.5, 4.0),))})
    (finding,) = late_starts(hill().system, triggers)
    assert "control.triggers" in finding.text
