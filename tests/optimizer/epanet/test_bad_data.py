"""Models that EPANET refuses, or takes although their data cannot be true."""

import pytest

from adapters import api
from tests.paths import MODELS

TANK, HEAD, EFFICIENCY = "Tower 50 3 0 6 18 0", "hc 50 46", "Global Efficiency 75"


@pytest.fixture
def model(tmp_path):
    """A well, a pump and a tower with sound data, but for the text that is replaced."""

    def write(changes):
        text = (MODELS / "old-pump-line.inp").read_text().replace("N1 22", "N1 HEAD hc")
        for old, new in changes.items():
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "net.inp").write_text(text)
        return tmp_path / "net.inp"

    return write


def points(name, *pairs):
    return "\n".join(f"{name} {x} {y}" for x, y in pairs)


def volume_curve(*pairs):
    return {TANK: f"{TANK} vc", HEAD: f"{HEAD}\n{points('vc', *pairs)}"}


def efficiency_curve(*pairs):
    return {EFFICIENCY: f"{EFFICIENCY}\nPump P1 Efficiency ec", HEAD: f"{HEAD}\n{points('ec', *pairs)}"}


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("falling-volume-curve", "Volume curve vc (line 20) of tank Tower falls"),
        ("tank-diameter-zero", "Tank Tower (line 9) has a diameter of 0, so EPANET reads it as a reservoir"),
    ],
)
def test_data_that_cannot_be_true_is_named_by_init_and_check_and_never_planned(pumpd, tmp_path, name, words):
    site = tmp_path / "site.toml"
    made = pumpd("init", MODELS / f"{name}.inp", "--out", site)
    assert f"problem: {words}" in made.out and "faulty model" in made.out
    checked = pumpd("check", site)
    assert checked.status == 2 and words in checked.out and "1 problem, no warnings" in checked.out
    for command in ("plan", "backtest"):
        done = pumpd(command, site)
        assert done.status == 2 and words in done.err
    with pytest.raises(api.InputError, match="Tower"):
        api.plan(site)


def test_a_tank_that_starts_at_its_min_draws_no_warning(pumpd, tmp_path):
    assert "warning:" not in pumpd("init", MODELS / "false-min-warning.inp", "--out", tmp_path / "site.toml").out
    assert "no problems, no warnings" in pumpd("check", tmp_path / "site.toml").out


def test_a_tank_that_starts_empty_is_not_said_to_be_emptied(pumpd, model):
    path = model({TANK: "Tower 50 0 0 6 18 0", "Main Tower": "Main N1"})
    assert "warning:" not in pumpd("init", path).out
    assert api.plan(path.with_suffix(".toml"), evaluations=2000, threads=1).plan.feasible


def test_an_old_pump_line_is_refused_with_its_new_form(pumpd):
    done = pumpd("check", MODELS / "old-pump-line.inp")
    assert done.status == 2 and "line 16" in done.err and "Write P1 Well N1 POWER 22" in done.err


@pytest.mark.parametrize(
    ("changes", "mend"),
    [
        ({"HEAD hc": "46 50"}, "HEAD P1-head, and add to [CURVES]: P1-head 50 46"),
        ({"HEAD hc": "61 46 50 20 80 100"}, "P1-head 0 61, then P1-head 50 46, then P1-head 80 20"),
        ({"HEAD hc": "hc"}, "write HEAD and the id of a curve"),
        ({"[END]": "[DEMANDS]\nMULTIPLY 2"}, "DEMAND MULTIPLIER 2 in [OPTIONS]"),
        ({"[PUMPS]": "[PUMP]"}, "Rename it [PUMPS]"),
        ({HEAD: points("hc", (0, 20), (50, 46), (80, 60))}, "the head must fall"),
        ({HEAD: points("hc", (60, 0), (46, 50), (20, 80))}, "flow, then head, in order of rising flow"),
        ({TANK: "Tower 50 3 6 0 18 0"}, "initial, minimum and maximum levels"),
        (volume_curve((100, 0), (1600, 6)), "its axes look swapped"),
        (volume_curve((0, 0), (4, 500)), "cover the levels from 0 to 6; extend it"),
        (volume_curve((6, 1600), (0, 0)), "from the lowest level up"),
        (efficiency_curve((0, 0), (80, 50), (60, 80)), "flow, then efficiency"),
        ({EFFICIENCY: "Pump P1 Efficiency 80"}, "the id of a curve"),
        ({EFFICIENCY: "Global Efficiency 0"}, "a percentage above zero"),
    ],
)
def test_what_epanet_refuses_comes_with_the_mend(pumpd, model, changes, mend):
    done = pumpd("check", model(changes))
    assert done.status == 2 and mend in done.err


@pytest.mark.parametrize(
    ("changes", "status", "words"),
    [
        (volume_curve((0, 0), (150, 2), (1600, 6)), 2, "curve vc (line 20) of tank Tower has its axes swapped"),
        (volume_curve((0, 0), (3, 800), (4, 700), (6, 1000)), 2, "falls from 800 at level 3 to 700 at level 4"),
        (volume_curve((0, 0), (6, 0)), 2, "holds no water between levels 0 and 6"),
        (volume_curve((0, 0), (6, 0.3)), 0, "holds only 0.3 m3"),
        ({TANK: "Tower 50 3 0 6 0 0"}, 2, "Give it a diameter"),
        ({TANK: "Tower 50 3 0 6 18000 0"}, 0, "18.0 km across"),
        ({TANK: "Tower 50 3 3 3 18 0"}, 0, "same minimum and maximum level"),
        ({EFFICIENCY: "Global Efficiency 0.75"}, 2, "Write a percentage: 75."),
        ({EFFICIENCY: "Global Efficiency 120"}, 2, "is 120%"),
        ({EFFICIENCY: "Global Efficiency 7.5"}, 0, "is 7.5%"),
        (efficiency_curve((0, 0), (50, 0.8), (80, 0.6)), 2, "Write a percentage: 80."),
        (efficiency_curve((60, 80), (78, 180)), 2, "reaches 180%. Its axes may be swapped"),
        (efficiency_curve((50, 20), (70, 35), (78, 48)), 0, "the axes may be swapped"),
        (efficiency_curve((0.02, 60), (0.05, 80), (0.08, 65)), 0, "covers 0.02 to 0.08 L/s"),
        ({EFFICIENCY: "Pump P1 Efficiency hc"}, 2, "is also its head curve"),
        ({HEAD: "hc 46 20"}, 0, "Pump P1 can move no water"),
        ({HEAD: "hc 46 150"}, 0, "Its axes look swapped"),
        ({"HEAD hc": "POWER 22000"}, 2, "Write it in kW"),
        ({"HEAD hc": "POWER 0.022"}, 0, "Write it in kW"),
        ({"HEAD hc": "POWER 9000"}, 0, "more than a main would stand"),
        ({"HEAD hc": "HEAD hc POWER 22"}, 0, "both HEAD and POWER"),
        ({"HEAD hc": "HEAD hc SPEED 1450"}, 2, "Write a relative speed"),
        ({"P1 CLOSED IF": "P1 75 AT TIME 99\nLINK P1 CLOSED IF"}, 0, "set to 75 times its normal speed"),
        ({"HEAD hc": "HEAD hc 1.2"}, 0, "ends in 1.2, which EPANET ignores"),
        ({"Units LPS": "Units LPS\nSpecific Gravity 1000"}, 2, "relative to water"),
        ({"[END]": "[ROUGHNESS]\nRise 100"}, 0, "EPANET ignores it"),
    ],
)
def test_check_names_bad_data_that_epanet_accepts(pumpd, model, changes, status, words):
    done = pumpd("check", model(changes))
    assert done.status == status and words in done.out


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"HEAD hc": "POWER 22"},
        {"[RESERVOIRS]\nWell 10": "", TANK: f"{TANK}\nWell 10"},
        volume_curve((0, 0), (2, 150), (6, 1600), (20, 1600)),
        efficiency_curve((0, 0), (30, 60), (50, 78), (90, 55)),
        efficiency_curve((50, 80), (70, 74), (90, 60)),
        efficiency_curve((1, 72)),
        {"N1 HEAD hc": "N1 HEAD hc\nP2 Well N1 HEAD big", HEAD: f"{HEAD}\nbig 200 70"},
    ],
)
def test_sound_data_draws_no_warning(pumpd, model, changes):
    assert "no problems, no warnings" in pumpd("check", model(changes)).out


def test_a_speed_that_cannot_be_true_is_not_planned_with(model):
    plan = api.plan(model({"P1 OPEN IF": "P1 75 IF"}), evaluations=200, threads=1).plan
    assert set(plan.pumps["P1"]) <= {0, 1}


def test_a_plan_on_doubtful_data_says_so(pumpd, model):
    done = pumpd("plan", model({EFFICIENCY: "Global Efficiency 7.5"}), "--evaluations", 200, "--threads", 1)
    assert "The global efficiency (line 30) is 7.5%" in done.out
