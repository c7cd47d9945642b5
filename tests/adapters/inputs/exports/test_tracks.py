from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from adapters.inputs.files.export.layout import ExportLayout
from adapters.inputs.files.tracks import read_tracks
from optimizer.system.errors import InputError

MIDNIGHT = datetime(2026, 1, 13, tzinfo=UTC).timestamp()
LEVEL = [(0, 3.5), (1, None), (2, 3.25)]


def records(tmp_path, text, zone=UTC, since=MIDNIGHT):
    """Each tag's minutes and values, with None for a bad one."""
    (tmp_path / "export.csv").write_text(text, encoding="utf-8")
    found = read_tracks(tmp_path / "export.csv", zone, ExportLayout(), {"lt1", "p1.status", "10"})
    return {
        name: [((at - since) / 60, None if np.isnan(v) else v) for at, v in zip(t.moments, t.values, strict=True)]
        for name, t in found.by_name.items()
    }


@pytest.mark.parametrize(
    "text",
    [
        "time,LT1 (m),P1.Status,V9 status\n2026-01-13 00:00,3.5,1,Ajar\n2026-01-13 00:01,Bad,,Shut\n"
        "2026-01-13 00:02,3.25,0,Ajar",
        "Datum;Zeit;LT1;LT1 Quality;P1.Status\n13.01.2026;00:02;3,25;192;Aus\n13.01.2026;00:01;0;0;\n"
        "13.01.2026;00:00;3,5;192;Ein",
        "Tag,Time,Value,Quality\nP1.Status,2026-01-13 00:00,Running,Good\nLT1,2026-01-13 00:00,3.5,Good\n"
        "LT1,2026-01-13 00:01,9,Bad\nFT7,2026-01-13 00:01,9,Good\nLT1,2026-01-13 00:02,3.25,Good\n"
        "P1.Status,2026-01-13 00:02,Stopped,Good",
        "Time,LT1,Time,P1.Status\n2026-01-13 00:00,3.5,2026-01-13 00:00,1\n2026-01-13 00:01,#N/A,2026-01-13 00:02,0\n"
        "2026-01-13 00:02,3.25",
    ],
    ids=["wide", "german", "long", "trend"],
)
def test_each_layout_gives_the_same_records(tmp_path, text):
    assert records(tmp_path, text) == {"lt1": LEVEL, "p1.status": [(0, 1), (2, 0)]}


def test_a_tag_may_be_a_number(tmp_path):
    text = "Time,Tag,Value\n2026-01-13 00:00,10,1\n2026-01-13 00:00,LT1,3.5\n2026-01-13 00:02,10,0"
    assert records(tmp_path, text) == {"10": [(0, 1), (2, 0)], "lt1": [(0, 3.5)]}


def test_each_tag_of_a_long_file_goes_through_the_hour_that_comes_twice(tmp_path):
    times = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    rows = [f"{tag},2026-10-25 {time},{k}" for tag in ("LT1", "P1.Status") for k, time in enumerate(times)]
    since = datetime(2026, 10, 24, 23, 30, tzinfo=UTC).timestamp()
    found = records(tmp_path, "\n".join(["Tag,Time,Value", *rows]), ZoneInfo("Europe/Berlin"), since)
    assert found["lt1"] == found["p1.status"] == [(30 * k, k) for k in range(6)]


def test_a_time_that_the_clocks_skip_names_the_time_zone(tmp_path):
    with pytest.raises(InputError, match=r"line 3: the clocks skip.*history\.timezone"):
        records(tmp_path, "time,LT1\n2026-03-29 01:30,3.5\n2026-03-29 02:30,3.6", ZoneInfo("Europe/Berlin"))
