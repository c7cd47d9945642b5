import json

import numpy as np
import pytest

from adapters.inputs.site.load import load_site
from adapters.inputs.site.trigger_file import read_triggers, triggers_json
from optimizer.system.errors import InputError
from tests.adapters.cli.studies.support import LIMITS, pumpd, replay, study

QUICK = '[planning]\ncheck_step = "5min"\n'
OVER_MIDNIGHT = """
[tariff]
price = 0.2
[[tariff.periods]]
from = "22:30"
to = "06:00"
price = 0.05
[pumps.pmp6]
speed = [0.7, 0.95]
"""


@pytest.mark.parametrize("tariff", ["", OVER_MIDNIGHT], ids=["the model's tariff", "a tariff over midnight"])
def test_the_written_rules_replay_in_plain_epanet_to_the_claimed_cost_and_levels(write_site, tmp_path, tariff):
    site, model = write_site(QUICK + LIMITS + tariff), tmp_path / "ruled.inp"
    status, found = study("triggers", site, 1200, "--inp", model)
    cost, levels, switches = replay(model)
    assert status == 0 and found["feasible"]
    assert cost == pytest.approx(found["cost"], abs=0.02)
    for tank, (low, high) in {"t5": (0.5, 4.95), "t6": (1.0, 9.9)}.items():
        assert levels[tank][-1] == pytest.approx(found["tanks"][tank][-1], abs=0.001)
        assert low - 0.005 <= min(levels[tank]) and max(levels[tank]) <= high + 0.005
        assert levels[tank][-1] >= levels[tank][0] - 0.005
    assert {pump: (len(times) + 1) // 2 for pump, times in switches.items()} == found["starts"]
    assert max(found["starts"].values()) <= 3
    assert found["search"]["evaluations"] <= 1200


def test_runs_and_rests_are_as_long_as_the_site_asks(write_site, tmp_path):
    site = write_site(QUICK + LIMITS.replace("max_starts = 3", 'min_run = "2h"\nmin_rest = "1h"'))
    status, _ = study("triggers", site, 1200, "--inp", tmp_path / "ruled.inp")
    spells = np.concatenate([np.diff(times) for times in replay(tmp_path / "ruled.inp")[2].values()])
    assert status == 0 and spells.min() >= 3600


def test_the_result_is_shown_written_and_read_back_and_a_seed_repeats_on_any_threads(write_site, tmp_path, capsys):
    site = write_site(QUICK + LIMITS + '[pumps.pmp1]\ntank = "t6"')
    _, found = study("triggers", site, 100, "--html", tmp_path / "r.html", "--rules", tmp_path / "rules.txt")
    screen = capsys.readouterr()
    triggers = read_triggers(tmp_path / "triggers.json", load_site(site).system)
    assert triggers.pumps["pmp1"].tank == "t6"
    assert found["periods"] == [{"from": "00:00", "to": "07:00"}, {"from": "07:00", "to": "00:00"}]
    assert json.loads(json.dumps(triggers_json(triggers)))["triggers"] == found["triggers"]
    assert f"{triggers.pumps['pmp6'].periods[0].on:.3f}" in screen.out and " s  " in screen.err
    assert (tmp_path / "rules.txt").read_text().count("RULE pumpd-") == 12
    assert "Stop above" in (tmp_path / "r.html").read_text() and "<svg" in (tmp_path / "r.html").read_text()
    assert study("triggers", site, 100, "--threads", 2)[1]["triggers"] == found["triggers"]


def test_limits_that_cannot_be_kept_give_status_3_and_the_best_levels(write_site):
    status, found = study("triggers", write_site(QUICK + LIMITS.replace("max_starts = 3", "max_starts = 0")), 40)
    assert status == 3 and not found["feasible"] and found["violations"] and found["triggers"]


def test_a_site_with_no_scheduled_pump_is_refused(write_site, capsys):
    assert pumpd("triggers", write_site("[pump_defaults]\nschedule = false"), "--evaluations", 10) == 2
    assert "no scheduled pump" in capsys.readouterr().err


GOOD = {
    "format": 1,
    "periods": [{"from": "00:00", "to": "00:00"}],
    "triggers": {"pmp1": {"tank": "t5", "levels": [{"on": 1, "off": 4}]}},
}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("{", "", "not JSON"),
        ('"format": 1', '"format": 2', "format 1"),
        ('"to": "00:00"', '"to": "07:00"', "each ending where the next begins"),
        ("pmp1", "pmp9", "no pump pmp9"),
        ("t5", "t9", "no tank t9"),
        ('"on": 1', '"on": 4', "on below off"),
        ('"on": 1', '"on": 0.2', "from 0.5 to 4.95"),
        ('"on": 1', '"on": NaN', "levels.0.on"),
        ('[{"on": 1, "off": 4}]', "[]", "one for each period"),
    ],
)
def test_levels_that_are_not_safe_for_a_plc_are_refused(make_site, tmp_path, old, new, words):
    path, system = tmp_path / "levels.json", make_site(LIMITS).system
    path.write_text(json.dumps(GOOD))
    assert read_triggers(path, system).pumps["pmp1"].periods[0].off == 4
    path.write_text(json.dumps(GOOD).replace(old, new))
    with pytest.raises(InputError, match=words):
        read_triggers(path, system)
