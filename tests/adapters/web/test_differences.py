"""Where the model differs, in the API, `pumpd status`, the metrics and the monthly report."""

import json
from contextlib import closing
from dataclasses import asdict, replace

import pytest

from adapters.cli.status_text import describe
from adapters.store.sqlite import SqliteStore
from adapters.web.measured import measured_metrics
from adapters.web.views import status_json
from controller.operator.status import DifferenceKind, ModelDifference, PressureStatus
from optimizer.system.clock import HOUR
from optimizer.system.network import Units
from tests.controller.rig import START, Rig

DIFFERENCES = (
    ModelDifference(DifferenceKind.AREA, "t5", 0.81, 0.78, 0.84, "Tank t5 has 81 % of its area in the model."),
    ModelDifference(DifferenceKind.SURGE, "t6", 1.0, 0.9, 1.1, "Tank t6 reads high while <pmp6> runs."),
    ModelDifference(DifferenceKind.OFFSET, "n5", -2.0, -2.5, -1.5, "The pressure at n5 reads low."),
)
AS_JSON = [asdict(one) for one in DIFFERENCES]


@pytest.fixture(scope="module")
def rig():
    return Rig().run(HOUR + 120)


def test_the_api_and_the_status_give_each_difference(rig):
    status = replace(rig.controller.status(), model=DIFFERENCES)
    view = json.loads(json.dumps(status_json(status, rig.site))) | {"healthy": True}
    assert view["model"] == AS_JSON
    assert "model differs: Tank t5 has 81 % of its area in the model." in describe(view).splitlines()
    del view["model"]  # as from a daemon of an earlier release
    assert "model differs" not in describe(view)


def test_the_metrics_give_shares_as_they_are_and_levels_and_pressures_in_metres(rig):
    status = replace(rig.controller.status(), model=DIFFERENCES, pressures={"n5": PressureStatus(50, None, 0, -2)})
    families = measured_metrics(status, Units("GPM", "ft", "psi", 6.309e-5, 0.3048))
    samples = [sample for family in families if "difference" in family.name for sample in family.samples]
    assert {(sample.name, *sample.labels.values()): sample.value for sample in samples} == {
        ("pumpd_model_difference_ratio", "area", "t5"): 0.81,
        ("pumpd_model_difference_meters", "surge", "t6"): 0.3048,
        ("pumpd_model_difference_meters", "offset", "n5"): pytest.approx(-1.406, abs=0.001),
    }


@pytest.fixture
def report(rig, pumpd, write_site, tmp_path):
    """Reports on a state folder that holds this document of differences, or none."""

    def run(document):
        documents = {"differences": json.dumps(document).encode()} if document else {}
        with closing(SqliteStore(tmp_path / "state")) as store:
            store.commit(documents, rig.store.hours(0, 2 * START))
        return pumpd("report", write_site(""), "--json", tmp_path / "r.json", "--html", tmp_path / "r.html")

    return run


@pytest.mark.parametrize(
    ("document", "words"),
    [
        ({"format": 1, "data": AS_JSON}, "Tank t5 has 81 % of its area"),
        ({"format": 1, "data": []}, "show no difference"),
        (None, "nothing about this on record"),
    ],
)
def test_the_report_gives_the_stored_differences_and_tells_none_from_not_known(report, tmp_path, document, words):
    assert words in report(document).out
    assert words in (tmp_path / "r.html").read_text()
    assert json.loads((tmp_path / "r.json").read_text())["model"] == (document and document["data"])


@pytest.mark.parametrize(
    ("document", "words"), [({"format": 2}, "upgrade"), ({"format": 1, "data": [{"kind": "area"}]}, "backup")]
)
def test_the_report_refuses_differences_that_it_cannot_read(report, document, words):
    assert words in report(document).err
