"""Two days of the hill, whose reservoir is smaller and whose booster is weaker than the model says."""

import json
import logging
import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from adapters.cli.app import main
from adapters.inputs.site.load import build_site, load_site, parse_model, read_model
from adapters.inputs.site.settings import build_settings
from adapters.opcua.tags import Role
from adapters.replay.actual import outages
from adapters.replay.columns import read_columns
from adapters.replay.history import build_history
from adapters.replay.misreadings import misreadings
from adapters.replay.run import examine
from adapters.replay.summary import to_json
from adapters.simulation.plant.faults import Disturbances, Event, Fault
from adapters.simulation.plant.historian import recording
from adapters.simulation.plant.simulated import SimulatedPlant
from adapters.store.sqlite import SqliteStore
from controller.configuration import Configuration
from controller.estimation.observer import Observer
from controller.operator.journal import Journal
from controller.ports import Sample
from optimizer.system.clock import DAY, HOUR
from optimizer.system.errors import InputError
from tests.paths import MODELS

START = 1_767_596_400  # a Monday, at 07:00 UTC
TRIP = Event(Fault.TRIP, "P2", START + 30 * HOUR, START + 33 * HOUR)
TAGS = """
[tanks.R]
level_tag = "nsu=urn:plant;s=LT1"
level_scale = 100
[pumps.P1]
flow_tag = "nsu=urn:plant;s=FT1"
[pumps.B1]
flow_tag = "nsu=urn:plant;s=FT2"
power_tag = "nsu=urn:plant;s=JT2"
[control]
replan = "6h"
"""


@pytest.fixture(scope="module")
def hill(tmp_path_factory):
    folder, model = tmp_path_factory.mktemp("hill"), (MODELS / "hill.inp").read_text()
    (folder / "hill.inp").write_text(model)
    (folder / "hill.toml").write_text((MODELS / "hill.toml").read_text() + TAGS)
    site = load_site(folder / "hill.toml")
    true = parse_model(model.replace("0 5 30 0", "0 5 26 0").replace("c2 45 50", "c2 36 50"), "true.inp")
    plant = SimulatedPlant(site, START, Disturbances(demand_bias=0.1, demand_noise=0.05, events=(TRIP,), plant=true))
    with recording(plant, folder / "history.csv"):
        plant.advance_to(START + 2 * DAY)
    table = pd.read_csv(folder / "history.csv", index_col="time")
    return SimpleNamespace(folder=folder, site=site, log=plant.log, table=table)


def history_of(site, table, folder, **options):
    table.to_csv(folder / "export.csv", **options)
    columns = read_columns(folder / "export.csv", site)
    return columns, build_history(columns)


def test_a_replay_corrects_the_model_prices_the_days_runs_pumpd_and_seeds_a_daemon(hill, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(logging.getLogger("pumpd.control"), "handlers", [])
    monkeypatch.chdir(tmp_path)
    files = "--json out.json --html out.html --corrected out.inp --seed-state state"
    search = "--start 2026-01-06 --days 1 --evaluations 1000 --threads 1"
    with pytest.raises(SystemExit) as ended:
        main(["replay", str(hill.folder / "hill.toml"), str(hill.folder / "history.csv"), *f"{files} {search}".split()])
    assert ended.value.code == 0
    report = capsys.readouterr().out
    assert "Mend first: Tank R has 7" in report and "Pump starts: " in report and re.search(r"Area of R +7\d%", report)

    result = json.loads((tmp_path / "out.json").read_text())
    model, actual = result["model"], result["actual"]
    assert model["tanks"]["R"]["area_share"] == pytest.approx(0.75, rel=0.05)
    assert model["tanks"]["W"]["area_share"] == pytest.approx(1, rel=0.05)
    assert model["pumps"]["B1"]["flow_share"] == pytest.approx(0.8, rel=0.05)
    assert all(tank["error_after"] < tank["error_before"] / 2 for tank in model["tanks"].values())
    second_day = (hill.log.power_kw.matrix() * hill.log.rates()[0])[DAY // 60 :].sum() / 60
    assert actual["cost"] == pytest.approx(second_day, rel=0.02)
    assert actual["starts"]["B1"] == sum(at > START + DAY for at in hill.log.starts("B1"))
    assert result["wanted_m3"] == pytest.approx(actual["wanted_m3"], rel=0.001)
    assert result["saving"] == pytest.approx(actual["cost"] - result["cost"])
    assert 0 < result["corrected_saving"] < result["saving_range"][1]
    assert not any(result["pumps"]["P2"][6 * 60 + 1 : 9 * 60 - 1]), "it had tripped"
    assert (tmp_path / "out.html").read_text().count("<svg") == 2

    corrected = read_model(tmp_path / "out.inp")
    assert corrected.tanks["R"].m3_per_level == pytest.approx(np.pi * 13**2, rel=0.05)
    assert corrected.pumps["B1"].head_curve[0][0] == pytest.approx(36, rel=0.05)

    store, now = SqliteStore(tmp_path / "state"), START + 30 * DAY
    journal = Journal(store, now)
    seeded = Observer(Configuration(hill.site.system, build_settings(hill.site)), journal, now, 0.0)
    store.close()
    assert journal.last_ran == now, "a daemon would otherwise take the history's age for a step of its clock"
    assert seeded.estimate.corrections.area_shares["R"] == pytest.approx(0.75, rel=0.07)
    assert seeded.estimator.demands.forecaster.factors(now // HOUR)["W"] == pytest.approx(1.1, rel=0.07)


def test_without_a_flow_meter_the_report_claims_no_scale_and_gives_no_saving_across_a_long_gap(hill, tmp_path):
    table = hill.table.drop(columns=["FT1", "FT2", "JT2"])[::60]
    table.drop(table.index[8:16]).to_csv(tmp_path / "export.csv")
    found = examine(hill.site, build_settings(hill.site), tmp_path / "export.csv")
    result = to_json(found, None)
    low, high = result["actual"]["cost_range"]
    assert low < hill.log.totals().cost < high
    assert not found.sound
    assert result["corrected_saving"] is None
    told = " ".join(result["model"]["cannot_tell"])
    assert all(words in told for words in ("No flow is logged", "60 minutes apart", "a state is missing"))


def test_a_switch_between_hourly_samples_is_timed_from_the_levels(hill, tmp_path):
    _, history = history_of(hill.site, hill.table[::60], tmp_path)
    wrong_minutes = np.abs(history.of(Role.RUNNING)["B1"] - hill.table["B1.running"].to_numpy()).sum()
    switches = hill.table["B1.running"].diff().abs().sum()
    assert wrong_minutes / switches < 8, "half way, each would be out by 15 minutes"


def test_a_long_export_that_is_logged_on_change_gives_the_same_history(hill, tmp_path):
    rounded = hill.table.round({"LT1": 0, "W.level": 2})
    changes = rounded.where(rounded.diff() != 0).rename_axis(columns="tag").stack().dropna().rename("value")
    _, history = history_of(hill.site, changes, tmp_path)
    minutes = history.minutes + 1
    assert minutes > 47 * 60
    assert history.of(Role.RUNNING)["P1"].tolist() == hill.table["P1.running"].tolist()[:minutes]
    assert history.of(Role.LEVEL)["R"] == pytest.approx(hill.table["LT1"].to_numpy()[:minutes] / 100, abs=0.015)
    assert list(outages(hill.site.system, history)) == [replace(TRIP, begin=TRIP.begin + 60, end=TRIP.end + 60)]


def test_columns_are_named_by_a_key_and_scaled_by_their_stated_unit(hill, tmp_path):
    keys = {"history": {"columns": {"running": "S_{id}", "W.level": "Tower"}}}
    site = build_site({**hill.site.tables, **keys}, hill.site.path)
    table = hill.table[::60].drop(columns="P1.running").assign(**{"W.level": lambda rows: rows["W.level"] / 0.3048})
    names = {"W.level": "Tower (ft)", "B1.running": "S_B1", "P2.running": "S_P2", "JT2": "Chlorine"}
    columns, history = history_of(site, table.rename(columns=names), tmp_path)
    assert history.of(Role.LEVEL)["W"][::60] == pytest.approx(hill.table["W.level"][::60].to_numpy())
    assert history.of(Role.RUNNING)["P1"][::60].tolist() == hill.table["P1.running"][::60].tolist(), "by its flow"
    assert columns.unused == ("Chlorine",)


def later(table, hours):
    return table.set_axis(pd.to_datetime(table.index) + pd.Timedelta(hours=hours))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda t: t, None),
        (lambda t: t.assign(LT1=t["W.level"] * 100, **{"W.level": t["LT1"] / 100}), "LT1 and W.level look swapped"),
        (lambda t: t.rename(columns={"P1.running": "B1.running", "B1.running": "P1.running"}), "P1.running and B1."),
        (lambda t: t.assign(**{"W.level": t["W.level"] / 0.3048}), "W.level looks to be in another unit: .* in ft"),
        (lambda t: t.assign(FT1=t["FT1"] * 3.6), r"FT1 looks .* in m3/h.*pumps\.P1\.flow_scale = 3\.6"),
        (lambda t: t.assign(**{"B1.running": 1 - t["B1.running"]}), "B1.running looks inverted"),
        (lambda t: later(t, 1), "its time zone looks wrong: .* 1 h earlier"),
        (lambda t: later(t, -6), "its time zone looks wrong: .* 6 h later"),
    ],
    ids=["sound", "levels", "states", "feet", "m3/h", "inverted", "an hour", "six hours"],
)
def test_a_misread_history_is_named(hill, tmp_path, spoil, words):
    found = misreadings(hill.site.system, *history_of(hill.site, spoil(hill.table[::5]), tmp_path)).found
    assert re.match(words, " ".join(found)) if words else not found


def test_another_networks_history_gives_no_saving_and_no_file(hill, tmp_path, capsys):
    levels = {name: hill.table[name].to_numpy()[::-1] for name in ("LT1", "W.level")}
    hill.table.assign(**levels)[::60].to_csv(tmp_path / "export.csv")
    with pytest.raises(SystemExit) as ended:
        main(["replay", str(hill.site.path), str(tmp_path / "export.csv"), "--json", str(tmp_path / "out.json")])
    assert ended.value.code == 2
    assert re.search(r"another network.*\nNo saving is given", capsys.readouterr().err)
    assert not (tmp_path / "out.json").exists()


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda t: t.drop(columns="W.level"), r"nothing is named W\.level"),
        (lambda t: t.add_prefix("X_"), "another network"),
        (lambda t: t.add_prefix("X_").rename_axis(columns="tag").stack().rename("value"), "Not matched: X_LT1"),
        (lambda t: t.assign(LT1="Bad"), "LT1 holds no good value"),
        (lambda t: t[:20], "export at least 2"),
        (lambda t: t[::3], "too far apart"),
    ],
)
def test_a_history_that_lacks_too_much_says_what(hill, tmp_path, spoil, words):
    with pytest.raises(InputError, match=words):
        history_of(hill.site, spoil(hill.table[::60]), tmp_path)


def test_a_daemons_state_folder_is_a_history(hill, tmp_path):
    states = hill.table.filter(like=".running").rename(columns=lambda name: name.removesuffix(".running"))
    kept = np.flatnonzero((states.diff() != 0).any(axis=1) | (np.arange(len(states)) % 5 == 0))
    levels = hill.log.levels
    samples = [
        Sample(START + 60 * k, {name: levels[name][k] for name in levels.names}, dict(states.iloc[k] * 1.0), 0.0, 0.0)
        for k in kept.tolist()
    ]
    store = SqliteStore(tmp_path)
    store.commit({}, samples)
    history = build_history(read_columns(tmp_path, hill.site))  # while the daemon holds the folder
    store.close()
    assert history.of(Role.RUNNING)["B1"].tolist() == states["B1"].tolist()
    assert history.of(Role.LEVEL)["W"] == pytest.approx(levels["W"], abs=0.02)
