import re
from typing import get_args

import pytest
from pydantic import BaseModel

from adapters.inputs.site.schema import SiteFile
from optimizer.system.errors import InputError
from tests.paths import ROOT

DOCS = ROOT / "docs"


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ("[pump_defaults]\nmax_start = 3", "pump_defaults.max_start: unknown key; did you mean max_starts"),
        ("[plannning]", "plannning: unknown key; did you mean planning"),
        ("[pumps.pmp9]", "pumps: the model has no pump pmp9"),
        ("[tanks.n5]", "tanks: the model has no tank n5"),
        ("[tanks.t5]\nmax = 7", "tanks.t5.max: 7 is outside the tank; choose from 0 to 5"),
        ("[tanks.t5]\nmin = 4\nmax = 3", "tanks.t5.min: 4 must be below the max"),
        ("[tanks.t5]\nmin = nan", "tanks.t5.min"),
        ("[tanks.t5]\nmax = 4\nend = 4.5", "tanks.t5.end: 4.5 is above the max"),
        ("[pumps.pmp1]\nmin_run = 30", "pumps.pmp1.min_run: 30 is not a duration"),
        ("[pumps.pmp1]\nmax_starts = true", "pumps.pmp1.max_starts: true is not a number"),
        ("[pumps.pmp1]\nspeed = [70, 100]", "pumps.pmp1.speed: write relative speeds"),
        ('[planning]\nslot = "7min"', "planning.horizon: make it a whole number of slots"),
        ('[planning]\nhorizon = "8d"', "planning.horizon: .*at most 7 days"),
        ('[[pressure]]\nnodes = ["n55"]\nmin = 1', "pressure.nodes: the model has no node n55"),
        ("[valves.pmp1]", "valves.pmp1: this link is a pump"),
        ('[planning]\nrefill = "weekly"', "planning.refill: .*cheapest"),
        ('[tanks.t5]\nreserve = "4d"', "tanks.t5.reserve: make it at most 3 days"),
        ("[pumps.pmp1]\nstart_cost = -1", "pumps.pmp1.start_cost"),
        ('timezone = "Londn"', "network.timezone: .*Europe/London"),
        ("[tanks.t5]\nmin = 0,5", "line 5: .*decimal point"),
        ("[planning]\nslot = 15min", "line 5: .*quotation marks"),
        ('[tariff]\nfile = "gone.csv"', "tariff.file: there is no file"),
        ('[tariff]\nprice = 1\nholidays = "XX"', "tariff.holidays: no public holidays are known"),
        ('[objective]\nminimise = "co2"', "objective: CO2 cannot be counted"),
        ("[carbon]\nintensity = 230", "carbon.intensity: 230 looks like grams"),
    ],
)
def test_a_mistake_is_refused_by_its_key_or_line(make_site, tables, message):
    with pytest.raises(InputError, match=f"site.toml: {message}"):
        make_site(tables)


def test_own_keys_override_the_defaults_one_by_one(make_site):
    system = make_site("""
        [pump_defaults]
        max_starts = 3
        min_run = "1.5h"
        [pumps.pmp1]
        max_starts = 1
        [pumps.pmp6]
        schedule = false
        [tank_defaults]
        min = "20%"
    """).system
    assert {name: (p.max_starts, p.min_run) for name, p in system.pumps.items()} == {
        "pmp1": (1, 5400),
        "pmp2": (3, 5400),
    }
    assert {name: tank.min for name, tank in system.tanks.items()} == {"t5": 1, "t6": 2}


PAGES = ("site-file.md", "tariffs.md", "exports.md")


def keys_of(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield field.alias or name
            yield from keys_of(field.annotation)
    for inner in get_args(annotation):
        yield from keys_of(inner)


def test_the_manual_names_every_key():
    words = set(re.findall(r"\w+", "".join((DOCS / page).read_text() for page in PAGES)))
    assert set(keys_of(SiteFile)) - words == set()


@pytest.mark.parametrize("page", ["site-file.md", "tariffs.md"])
def test_the_manuals_examples_load(make_site, tmp_path, page):
    (tmp_path / "prices.csv").write_text("time,EUR/MWh\n2026-01-05 00:00,80\n2026-01-05 01:00,70\n")
    examples = re.findall(r"```toml\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
    assert examples
    for example in examples:
        assert make_site(example.removeprefix('[network]\nfile = "van_zyl.inp"\n')).system.pumps
