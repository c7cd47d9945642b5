from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from adapters.inputs.files.numbers import read_table
from adapters.inputs.files.series import read_series
from optimizer.system.errors import InputError

SEVEN = datetime(2026, 1, 13, 7, tzinfo=UTC).timestamp()
SPELLINGS = {
    "clean": "time,price\n2026-01-13 07:00,0.12\n2026-01-13 08:00,-1234.5\n",
    "no header": "2026-01-13T07:00Z,0.12\n2026-01-13T09:00+01:00,-1234.5\n",
    "continental": "Zeit;Preis\n13.01.2026 07:00;0,12\n13.01.2026 08:00;-1.234,5\n",
    "french": "date;prix\n13/01/2026 07:00;0,12\n13/01/2026 08:00;-1 234,5\n",
    "american": 'Time,Price\n1/13/2026 7:00 AM,$0.12\n1/13/2026 8:00 AM,"($1,234.50)"\n',
    "titles and gaps": "Prices\n\ntime,price\n,\n13 Jan 2026 07:00,0.12\n\n13 Jan 2026 08:00,-1234.5\nSource: us\n",
    "a row of totals": "time,price\n2026-01-13 07:00,0.12\n2026-01-13 08:00,-1234.5\nTotal,45000.00\n",
    "date and hour apart": "day\thour\tprice\n13/01/2026\t07:00 - 08:00\t0.12\n13/01/2026\t08:00 - 09:00\t-1234.5\n",
    "newest first": "time,price\n2026-01-13 08:00,-1234.5\n2026-01-13 07:00,0.12\n",
    "unix times": f"time,price\n{SEVEN:.0f},0.12\n{SEVEN + 3600:.0f},-1234.5\n",
    "spreadsheet days": "time,price\n46035.291667,0.12\n46035.333333,-1234.5\n",
    "full-width digits": "time,price\n2026-01-13 07:00,\uff10.\uff11\uff12\n2026-01-13 08:00,-1234.5\n",
}


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "file.csv").write_text(text, encoding="utf-8")
        return tmp_path / "file.csv"

    return save


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_gives_the_same_series(saved, text):
    series = read_series(saved(text), UTC)
    assert series.moments.tolist() == [SEVEN, SEVEN + 3600]
    assert series.column().tolist() == [0.12, -1234.5]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("05/01/2026 07:00,1\n05/01/2026 08:00,2", "line 2: .*day first or month first"),
        ('2026-01-05 07:00,"1,234"\n2026-01-05 08:00,2', "line 2: .*thousands separator"),
        ("2026-01-05 07:00,0,12\n2026-01-05 08:00,0,13", "line 2: .*decimal comma"),
        ("2026-01-05 07:00,1\n2026-01-05 07:00,2", "line 3: .*same time"),
        ("2026-03-29 01:00,1\n2026-03-29 02:00,2", "line 3: .*time zone"),
        ("soon,1.5\n2026-01-05 08:00,2\n2026-01-05 09:00,2", "line 2: .*date and time"),
        ("2026-01-05 07:00,1\n2026-01-05 08:00,2\n2026-01-0,3", "line 4: .*date and time"),
        ("2026-01-05 07:00,1\n2026-01-05 08:00,2\n2026-01-05 09:00,about 3", "line 4: .*not a number"),
    ],
)
def test_what_is_ambiguous_or_damaged_is_refused_by_its_line(saved, rows, message):
    with pytest.raises(InputError, match=message):
        read_series(saved(f"time,price\n{rows}\n"), ZoneInfo("Europe/Paris"))


def test_days_that_run_to_24_00_name_each_period_by_its_end(saved):
    series = read_series(saved("".join(f"2026-01-13 {hour:02}:00,{hour}\n" for hour in range(1, 25))), UTC)
    assert series.column()[series.moments == SEVEN].tolist() == [8]


def test_a_stated_date_order_settles_an_ambiguous_date(saved):
    series = read_series(saved("05/01/2026 07:00,1\n05/01/2026 08:00,2"), UTC, "mdy")
    assert series.moments[0] == datetime(2026, 5, 1, 7, tzinfo=UTC).timestamp()


def test_a_historians_marks_for_no_value_are_gaps_and_numeric_ids_are_headers(saved):
    rows = "".join(f"2026-01-05 0{k}:00,{cell},1\n" for k, cell in enumerate(["5", "Bad", "#DIV/0!", "", "6"]))
    column = read_series(saved("time,065,165\n" + rows), UTC).column("065")
    np.testing.assert_array_equal(column, [5, np.nan, np.nan, np.nan, 6])


def test_a_table_is_read_under_a_title_and_with_decimal_commas(saved):
    table = read_table(saved("Pipe costs\n\nDiameter;Cost\n304,8;45,73\n508;98,38\n"))
    assert (table.headers, table.rows.tolist()) == (("Diameter", "Cost"), [[304.8, 45.73], [508, 98.38]])


@pytest.mark.parametrize(("rows", "line"), [("n/a,4\n30,5\n40,6", 2), ("20,4\n30,5\n#REF!,6", 4)])
def test_a_damaged_first_or_last_row_of_a_table_is_not_dropped(saved, rows, line):
    with pytest.raises(InputError, match=f"line {line}: diameter has no number"):
        read_table(saved(f"diameter,cost\n{rows}\n"))
