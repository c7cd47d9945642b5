import json
import signal
import subprocess
import sys

import pytest

from tests.conftest import DEMO_MODEL

QUICK = ("--evaluations", 3000, "--threads", 1)


def test_a_bare_model_gets_a_schedule_levels_and_the_cost_beside_its_own_controls(pumpd, tmp_path):
    done = pumpd("plan", DEMO_MODEL, *QUICK, "--json", tmp_path / "plan.json")
    plan = json.loads((tmp_path / "plan.json").read_text())
    assert done.status == 0 and plan["feasible"] and plan["format"] == 1
    assert plan["start"].endswith("T07:00:00Z")
    assert (len(plan["pumps"]["pmp1"]), len(plan["tanks"]["t5"])) == (96, 97)
    own = plan["own_controls"]["cost"]
    assert plan["cost"] < own
    assert "best so far" in done.err
    for words in ("Schedule", "Lowest", "2 controls on pmp6", f"{plan['cost']:.2f} against {own:.2f}"):
        assert words in done.out


def test_a_count_and_a_seed_give_the_same_plan_on_any_number_of_threads(pumpd, tmp_path):
    plans = []
    for threads in (1, 2):
        pumpd("plan", DEMO_MODEL, "--evaluations", 3000, "--seed", 5, "--threads", threads, "--json", tmp_path / "p")
        plans.append(json.loads((tmp_path / "p").read_text())["pumps"])
    assert plans[0] == plans[1]


def test_it_plans_from_any_local_time_and_any_levels(pumpd, write_site, tmp_path):
    site = write_site(network='timezone = "Europe/Paris"')
    pumpd("plan", site, *QUICK, "--start", "2026-07-01T10:37", "--level", "T5=2.5", "--json", tmp_path / "p")
    plan = json.loads((tmp_path / "p").read_text())
    assert (plan["start"], plan["tanks"]["t5"][0], plan["tanks"]["t6"][0]) == ("2026-07-01T08:37:00Z", 2.5, 9.5)


def test_a_limit_that_cannot_be_kept_is_named_and_the_plan_is_still_written(pumpd, write_site, tmp_path):
    site = write_site('[[pressure]]\nnodes = ["n5"]\nmin = 90')
    done = pumpd("plan", site, *QUICK, "--json", tmp_path / "p")
    assert done.status == 3 and "pressure_min" in done.err and "pressure at node n5" in done.out
    assert not json.loads((tmp_path / "p").read_text())["feasible"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--json", "missing/plan.json"], "cannot be written"),
        (["--html", "."], "cannot be written"),
        (["--inp", "van_zyl.inp"], "would be lost"),
        (["--csv", "out", "--json", "out"], "two outputs"),
        (["--level", "t9=1"], "no tank t9"),
        (["--level", "t5=6"], "outside tank t5"),
        (["--level", "t5=nan"], "outside tank t5"),
        (["--level", "t5"], "like T1=3.5"),
        (["--start", "25:00"], "--start 25:00"),
        (["--time-limit", "nan"], "--time-limit"),
    ],
)
def test_a_bad_option_is_refused_before_the_search(pumpd, write_site, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    done = pumpd("plan", write_site(), *QUICK, *options)
    assert done.status == 2 and message in done.err and "best so far" not in done.err
    assert (tmp_path / "van_zyl.inp").read_text() == DEMO_MODEL.read_text()


def test_ctrl_c_gives_the_best_checked_plan_so_far(tmp_path):
    command = [sys.executable, "-c", "from adapters.cli.app import main; main()", "plan", DEMO_MODEL, "--threads", "1"]
    command += ["--evaluations", str(10**8), "--json", tmp_path / "plan.json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("best so far" in line for line in process.stderr)
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=120)
        finally:
            process.kill()
    plan = json.loads((tmp_path / "plan.json").read_text())
    assert "Interrupted" in err and "Schedule" in out
    assert process.returncode == (0 if plan["feasible"] else 3) and plan["search"]["evaluations"] < 10**8


def test_an_escape_character_in_an_id_is_shown_and_not_obeyed(pumpd, write_site):
    site = write_site()
    model = site.with_name("van_zyl.inp")
    model.write_text(model.read_text().replace("pmp6", "p\x1b[2J6"))
    shown = pumpd("plan", site, "--evaluations", 200).out
    assert "p\\x1b[2J6" in shown and "\x1b" not in shown
    site.write_text(site.read_text() + "[pumps.none]\nmax_starts = 1")
    refusal = pumpd("plan", site)
    assert refusal.status == 2 and "\x1b" not in refusal.err
