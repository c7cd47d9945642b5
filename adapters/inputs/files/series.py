"""Time series from CSV files and workbooks: prices, carbon intensity, demand history and forecasts."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from typing import TypeVar

import numpy as np

from adapters.inputs.files.dates import DateOrder, is_stamp
from adapters.inputs.files.export import quality, tags
from adapters.inputs.files.export.headers import is_about_time, matching, plain, some, words
from adapters.inputs.files.export.layout import ExportLayout
from adapters.inputs.files.export.moments import clock_doubts, find_moments, spans, usual_step
from adapters.inputs.files.export.reshape import has_date_in_parts, join_date_parts, stack_periods
from adapters.inputs.files.export.times import Times, date_columns, has_times_for_each_column, read_times, time_column
from adapters.inputs.files.numbers import holds_numbers, is_number, read_numbers
from adapters.inputs.files.sheet import Sheet, read_sheet
from adapters.inputs.files.text import LARGEST_CSV
from optimizer.system.arrays import Floats
from optimizer.system.errors import InputError

_EXAMPLE = "2026-01-05 07:00,0.12"
_DECIMAL = re.compile(r"-?\d+[.,]\d+")  # a whole number may be a header: the id of a tank
_UNIT_HEADER = re.compile(r"(.* )?(units?|uom|einheit|unite|unidad|currency)( of measure(ment)?)?")
_NO_VALUE = (-9999, -99999, -999999)  # what loggers write for none
_ONE_MINUTE = 60
Unit = TypeVar("Unit")


@dataclass(frozen=True)
class TimeSeries:
    """Columns of numbers against time, and how the file was read."""

    path: Path
    moments: Floats  # rising, at least two; a row's values hold from its moment on
    ends: Floats  # and until this one
    columns: Mapping[str, Floats]  # by header, in the file's order; NaN is a gap
    labels: Mapping[str, tuple[str, ...]]  # for each header, the texts that may state its unit, the nearest first
    titles: tuple[str, ...]
    clock: str  # the time zone, and where it came from
    ending: bool  # whether the file names each period by its end
    doubts: tuple[str, ...]

    @property
    def step(self) -> float:
        """The usual time between rows."""
        return usual_step(self.moments)

    def header(self, name: str | None) -> str:
        """The header that a name means, in any letter case and with or without its unit; None means the only one."""
        if name in self.columns:
            return str(name)
        found = [header for header in self.columns if name is None or plain(name) == plain(header)]
        if len(found) != 1:
            raise _which_column(self.path, name, list(self.columns))
        return found[0]

    def stated(self, header: str, unit_in: Callable[[str], Unit | None]) -> tuple[Unit, str] | None:
        """A column's unit, and the text that states it. Titles count only if they agree."""
        own = [(unit, text) for text in self.labels[header] if (unit := unit_in(text))]
        general = {unit: text for text in self.titles if (unit := unit_in(text))}
        return own[0] if own else general.popitem() if len(general) == 1 else None

    def column(self, name: str | None = None) -> Floats:
        return self.columns[self.header(name)]


def read_series(path: Path, zone: tzinfo, date_order: DateOrder | None = None) -> TimeSeries:
    """Read every column of a file that needs no other key. Its times are local to `zone` unless it says otherwise."""
    layout = ExportLayout(date_order=date_order)
    return series_in(read_export(path, layout), zone, layout)


def read_export(path: Path, layout: ExportLayout, largest: int = LARGEST_CSV, states: Collection[str] = ()) -> Sheet:
    """The rows that the layout chooses, one for each time. `states` are words that count as values, in lower case."""

    def is_data(cells: list[str]) -> bool:
        return _is_data(["0" if cell.lower() in states else cell for cell in cells])

    sheet = read_sheet(path, is_data, _is_value, f"{_EXAMPLE}, each with its date", layout.sheet, largest)
    return stack_periods(tags.choose_rows(join_date_parts(sheet), layout.rows))


def value_columns(sheet: Sheet, layout: ExportLayout) -> list[int]:
    """The columns of numbers that are not times, ids or qualities. If those are all there is, a header misled."""
    dated = date_columns(sheet)
    numeric = [k for k, cells in enumerate(sheet.columns) if k not in dated and holds_numbers(cells)]
    codes = quality.quality_columns(sheet, numeric, layout)
    measured = [k for k in numeric if not (k in codes or tags.is_id(sheet, k) or is_about_time(sheet.headers[k]))]
    return measured or (
        numeric if len(sheet.columns) == 2 else [k for k in numeric if words(sheet.headers[k]) == "data"]
    )


def series_in(sheet: Sheet, site: tzinfo, layout: ExportLayout, sampled: bool = False) -> TimeSeries:
    """Read the layout's column, or else all. `sampled` rows are a meter's readings, and not prices for periods."""
    sheet, chosen = _choose(sheet, layout)
    where = time_column(sheet, layout, chosen)
    if has_times_for_each_column(sheet):
        if chosen is None:
            raise _which_column(sheet.path, None, list(sheet.headers[1::2]))
        sheet = sheet.only([row for row, cell in enumerate(sheet.columns[where]) if cell or sheet.columns[chosen][row]])
    measured, dated = value_columns(sheet, layout), date_columns(sheet)
    rest = [k for k in range(len(sheet.columns)) if k not in (*measured, *dated, where, chosen)]
    qualities = quality.quality_columns(sheet, rest, layout)
    asked = {k for name in layout.rows for k in matching(sheet, name)}
    labels = [k for k in rest if k not in (*qualities, *asked) and not is_about_time(sheet.headers[k])]
    tags.refuse_several_tags(sheet, labels)
    times = read_times(sheet, where, site, layout, [chosen] if chosen is not None else measured[-1:])
    measured = [k for k in measured if k not in times.columns]
    wanted = measured if chosen is None else [chosen]
    if not wanted:
        raise InputError(f"{sheet.path}: no column of numbers was found beside the times; write rows like {_EXAMPLE}")
    values = np.column_stack([good_numbers(sheet, k, sorted({*measured, k}), qualities, layout) for k in wanted])
    begins, lengths, ending = find_moments(sheet, times, site, layout, sampled)
    rows = _row_of_each_moment(sheet, times, begins, values, [*labels, *(k for k in measured if k not in wanted)])
    tags.refuse_interleaved(sheet, [k for k in labels if k not in times.columns], begins, values[:, 0])
    if len(rows) < 2:
        raise InputError(f"{sheet.path}: there is only one time in it; give at least two rows, to show the step")
    return TimeSeries(
        path=sheet.path,
        moments=begins[rows],
        ends=_ends(begins[rows], lengths[rows]),
        columns={sheet.headers[k]: column for k, column in zip(wanted, values[rows].T, strict=True)},
        labels={sheet.headers[k]: unit_texts(sheet, k, rest) for k in wanted},
        titles=sheet.titles,
        clock=times.clock,
        ending=ending,
        doubts=tuple(clock_doubts(times, begins[rows])),
    )


def _is_data(cells: list[str]) -> bool:
    """A date and a number. A title like "From, 2026-01-05" has only the first."""
    dates = [k for k, cell in enumerate(cells) if is_stamp(cell)]
    numbers = [k for k, cell in enumerate(cells) if is_number(cell) and not (k in dates and cell.count(".") > 1)]
    return any(date != number for date in dates for number in numbers) or has_date_in_parts(cells)


def _is_value(cell: str) -> bool:
    return bool(_DECIMAL.fullmatch(cell)) or (is_stamp(cell) and not cell.isdigit())


def _which_column(path: Path, name: str | None, headers: list[str]) -> InputError:
    problem = "say which column to use" if name is None else f"there is no column {name}"
    return InputError(f"{path}: {problem}; set column to one of {some(headers)}")


def _choose(sheet: Sheet, layout: ExportLayout) -> tuple[Sheet, int | None]:
    """The key `column` names a header, or else the tag of some rows."""
    if layout.column is None:
        return sheet, None
    found, measured = matching(sheet, layout.column), value_columns(sheet, layout)
    if len(found := [k for k in found if k in measured] or found) == 1:
        return sheet, found[0]
    if not found and (tagged := tags.rows_of_tag(sheet, layout.column)):
        return tagged, None
    raise _which_column(sheet.path, layout.column, [sheet.headers[k] for k in measured])


def good_numbers(sheet: Sheet, column: int, measured: list[int], qualities: list[int], layout: ExportLayout) -> Floats:
    """A column's numbers, with NaN for each that is missing or of bad quality."""
    bad = set(quality.bad_rows(sheet, quality.qualities_of(sheet, column, measured, qualities), layout))
    if bad:
        cells = tuple("" if row in bad else cell for row, cell in enumerate(sheet.columns[column]))
        sheet = sheet.with_column(column, cells)
    values = read_numbers(sheet, column, measured)
    return np.where(np.isin(values, _NO_VALUE), np.nan, values)


def _row_of_each_moment(sheet: Sheet, times: Times, begins: Floats, values: Floats, others: list[int]) -> list[int]:
    """One row for each moment, in the order of time."""
    rows: dict[float, int] = {}
    clashes = []
    empty = np.isnan(values).sum(axis=1) == values.shape[1]
    for row, moment in enumerate(begins.tolist()):
        if np.isnan(moment):
            if empty[row]:
                continue  # power exchanges keep an empty row for the hour that the clocks skip
            stamp = times.stamps[row]
            written = f"{stamp.time:%Y-%m-%d %H:%M} {stamp.zone_name}".strip()
            raise sheet.fault(
                row,
                f"the clocks skip {written} in the time zone {times.zone.zone}; if the file keeps another clock, "
                'set timezone, like "UTC" or "UTC+1"',
            )
        first = rows.setdefault(moment, row)
        if first != row and not np.array_equal(values[first], values[row], equal_nan=True):
            if not times.has_time_of_day:
                raise sheet.fault(
                    row, "this date comes twice, and no column gives a time like 07:00 or a period's number"
                )
            if not (empty[first] or empty[row]):
                clashes.append((first, row))
            rows[moment] = first if empty[row] else row
    if clashes:
        raise tags.same_time(sheet, others, clashes)
    return [rows[moment] for moment in sorted(rows)]


def _ends(moments: Floats, lengths: Floats) -> Floats:
    following = np.append(moments[1:], np.inf)
    stated = moments + np.ceil(lengths / _ONE_MINUTE) * _ONE_MINUTE
    stated = np.where(following - stated <= _ONE_MINUTE, following, stated)  # an end may be written as 07:59
    return np.where(lengths > 0, stated, moments + spans(moments))


def unit_texts(sheet: Sheet, column: int, rest: list[int]) -> tuple[str, ...]:
    texts = [sheet.headers[column], *sheet.subheaders[column]]
    for k in rest:
        cells = set(sheet.columns[k]) - {""}
        if _UNIT_HEADER.fullmatch(words(sheet.headers[k])) and len(cells) > 1:
            raise InputError(
                f"{sheet.path}: {sheet.headers[k]} is {some(sheet.columns[k])}; choose one with the key rows"
            )
        # A tag's name may hold a unit too, but a column that only says "M" or "L" gives none.
        if len(cells) == 1 and (_UNIT_HEADER.fullmatch(words(sheet.headers[k])) or len(min(cells)) > 2):
            texts += cells
    return tuple(texts)
