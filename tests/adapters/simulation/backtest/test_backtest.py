import json
from datetime import UTC, datetime

import pytest

from adapters.cli.app import main
from adapters.inputs.site.demand import zones_and_model
from adapters.inputs.site.load import load_site
from optimizer.epanet.reader import read_network
from optimizer.system.clock import HOUR, iso

SITE = """
[planning]
slot = "30min"
check_step = "15min"
[pump_defaults]
max_starts = 3
min_run = "30min"
min_rest = "30min"
[tank_defaults]
min = "20%"
max = "99%"
[control]
replan = "4h"
"""


@pytest.fixture
def backtest(write_site, tmp_path, capsys):
    def run(*options, days=0.125, more=""):
        site, out = write_site(SITE + more), tmp_path / "out.json"
        arguments = [site, "--days", days, "--evaluations", 3000, "--threads", 1, "--json", out, *options]
        with pytest.raises(SystemExit) as ending:
            main(["backtest", *map(str, arguments)])
        printed = capsys.readouterr()
        return ending.value.code, json.loads(out.read_text()) if out.exists() else None, printed.out + printed.err

    return run


def test_a_day_keeps_every_limit_saves_money_and_is_reported(backtest, tmp_path):
    files = {kind: tmp_path / f"report.{kind}" for kind in ("html", "csv", "inp")}
    status, result, printed = backtest(*(word for kind, path in files.items() for word in (f"--{kind}", path)), days=1)
    assert (status, result["feasible"], result["slot_seconds"], result["alarms"]) == (0, True, 60, [])
    assert (len(result["pumps"]["pmp1"]), len(result["tanks"]["t5"])) == (1440, 1441)
    own = result["own_controls"]
    assert result["saving"] == pytest.approx(own["cost"] - result["cost"]) and result["corrected_saving"] > 0
    assert (result["corrected_saving"] < result["saving"]) == (result["stored_m3"] < own["stored_m3"])
    assert f"saves {result['corrected_saving']:.2f}" in printed and "Every limit was kept" in printed
    assert (
        "<svg" in files["html"].read_text() and f"saves {result['corrected_saving']:.2f}" in files["html"].read_text()
    )
    assert len(files["csv"].read_text().splitlines()) > 1440
    assert set(read_network(files["inp"].read_text(), "report").pumps) == set(result["pumps"])
    assert not (tmp_path / "state").exists()


def test_a_seed_and_a_count_give_the_same_run(backtest):
    first, again, other = (backtest("--demand-noise", 0.2, "--seed", seed, days=0.02)[1] for seed in (1, 1, 2))
    assert first == again
    assert first["tanks"] != other["tanks"]


def test_each_disturbance_meets_the_own_controls_too(backtest):
    options = [(), ("--demand-bias", 0.3), ("--wear", 0.2), ("--event", "burst:n5=60@5min+10min")]
    calm, *disturbed = (backtest(*option, days=0.01)[1]["own_controls"]["stored_m3"] for option in options)
    assert max(disturbed) < calm - 10


def test_an_event_shows_in_the_alarms_and_the_log(backtest):
    _, result, printed = backtest("--event", "trip:pmp1@1h+1h", "--start", "2026-01-05", "--log")
    (alarm,) = (alarm for alarm in result["alarms"] if alarm["code"] == "unavailable")
    assert (alarm["subject"], alarm["from"]) == ("pmp1", "2026-01-05T08:00:00Z")
    assert not any(result["pumps"]["pmp1"][60:120])
    assert "08:00:00Z Planning again, because" in printed


def test_with_the_link_down_only_pumpd_s_plant_falls_back_on_the_trigger_file(backtest, tmp_path):
    low = {pump: {"tank": "t5", "levels": [{"on": 1.5, "off": 2.0}]} for pump in ("pmp1", "pmp2", "pmp6")}
    periods = [{"from": "00:00", "to": "00:00"}]
    (tmp_path / "low.json").write_text(json.dumps({"format": 1, "periods": periods, "triggers": low}))
    _, result, _ = backtest("--event", "link_down@10min", more='triggers = "low.json"')
    assert result["in_control_share"] < 0.1
    assert not any(speed for speeds in result["pumps"].values() for speed in speeds[15:])
    assert result["own_controls"]["energy_kwh"] > 5 * result["energy_kwh"]


def test_a_demand_history_is_replayed_from_its_own_first_day(backtest, write_site, tmp_path):
    _, model = zones_and_model(load_site(write_site()))
    first = int(datetime(2025, 6, 2, tzinfo=UTC).timestamp() // HOUR)
    rows = [f"{iso(hour * HOUR)},{1.3 * model.in_hour('t5', hour):.4f}" for hour in range(first, first + 12)]
    (tmp_path / "history.csv").write_text("\n".join(["time,flow", *rows]))
    replayed = backtest("--demand", tmp_path / "history.csv", days=0.02)[1]
    biased = backtest("--demand-bias", 0.3, days=0.02)[1]
    assert replayed["start"] == "2025-06-02T07:00:00Z"
    assert replayed["own_controls"]["stored_m3"] == pytest.approx(biased["own_controls"]["stored_m3"], abs=0.5)
    assert "lacks" in backtest("--demand", tmp_path / "history.csv", days=3)[2]


def test_a_broken_limit_is_named_and_the_result_is_still_written(backtest):
    status, result, printed = backtest("--event", "burst:n5=900@0s", days=0.04)
    assert (status, result["feasible"]) == (3, False)
    assert "below its floor" in printed


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--event", "trip"], "write it like"),
        (["--event", "trap:pmp1@1h"], "no event trap"),
        (["--event", "trip:pmp9@1h"], "pmp9"),
        (["--event", "trip:pmp1@soon"], "soon"),
        (["--event", "trip:pmp1@9d"], "after the run has ended"),
        (["--start", "Tuesday"], "--start"),
        (["--wear", "nan"], "--wear"),
        (["--demand", "absent.csv"], "absent.csv"),
        (["--html", "absent/report.html"], "report.html"),
    ],
)
def test_a_bad_option_is_refused_by_name(backtest, options, words):
    status, result, printed = backtest(*options)
    assert (status, result) == (2, None)
    assert words in printed


def test_failed_starts_on_a_slow_plc_are_reported(backtest, tmp_path):
    plc = ["--start-delay", "90s", "--watchdog", "120s", "--poll", "30s", "--report-every", "5min", "--no-counter"]
    page = tmp_path / "report.html"
    _, result, printed = backtest("--event", "fail_to_start:pmp6@0s", "--html", page, *plc, days=0.4)
    assert result["failed_starts"]["pmp6"] >= 1 and "Failed starts of pmp6" in printed
    assert "pmp6 failed to start" in page.read_text(encoding="utf-8")
    assert ("not_following", "medium") in {(alarm["code"], alarm["priority"]) for alarm in result["alarms"]}


@pytest.mark.parametrize(
    ("options", "mend"),
    [(["--watchdog", "30s"], "a shorter --poll"), (["--poll", "0s"], "give 1 to 600 s"), (["--start-delay", "x"], "x")],
)
def test_a_plc_that_cannot_be_is_refused_with_the_mend(backtest, options, mend):
    status, _, printed = backtest(*options)
    assert status == 2 and options[0] in printed and mend in printed


def test_trigger_levels_are_a_second_yardstick_and_the_report_states_its_conditions(backtest, tmp_path):
    idle = {"tank": "t5", "levels": [{"on": 1.1, "off": 1.5}]}
    levels = {"format": 1, "periods": [{"from": "00:00", "to": "00:00"}], "triggers": {"pmp1": idle, "pmp2": idle}}
    (tmp_path / "levels.json").write_text(json.dumps(levels))
    options = ["--triggers", tmp_path / "levels.json", "--demand-bias", 0.3, "--event", "trip:pmp2@1h+1h"]
    _, result, printed = backtest(*options, "--html", tmp_path / "r.html", more='[tariff]\ncurrency = "£"')
    other, page = result["other_yardsticks"]["optimised_triggers"], (tmp_path / "r.html").read_text()
    assert other["energy_kwh"] < result["own_controls"]["energy_kwh"]
    for words in ("Against optimised trigger levels", "30% more demand; trip of pmp2", "Less than a day", "Cost (£)"):
        assert words in printed and words in page
    assert f"£{abs(other['corrected_saving']):.2f}" in printed


def test_a_second_run_measures_the_daily_target_and_the_starts_and_the_supply_stand_beside_the_saving(backtest):
    _, result, printed = backtest("--compare-refill", days=0.05, more="[pumps.pmp1]\nstart_cost = 2")
    assert result["daily_target"]["measured"]
    assert result["start_cost"] == 2 * result["starts"]["pmp1"]
    assert 0 < result["own_controls"]["least_hours_of_supply"]["t5"] < 24
    for words in ('Refill "cheapest"', "by the same hour every day", "Pump starts: ", "Least hours of supply in t5"):
        assert words in printed
