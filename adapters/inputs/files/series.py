"""Time series from CSV files: prices, carbon intensity, demand history and forecasts."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from pathlib import Path

import numpy as np

from adapters.inputs.files.dates import DateOrder, Timestamp, is_clock_time, parse_stamp
from adapters.inputs.files.numbers import numeric_columns
from adapters.inputs.files.sheet import Sheet, read_sheet
from optimizer.system.arrays import Floats
from optimizer.system.clock import HOUR
from optimizer.system.errors import InputError

_EXAMPLE = "2026-01-05 07:00,0.12"
_DECIMAL = re.compile(r"-?\d+[.,]\d+")  # a whole number may be a header: the id of a tank


@dataclass(frozen=True)
class TimeSeries:
    """Columns of numbers against time, read from a CSV file."""

    path: Path
    moments: Floats  # rising, at least two; a row's values hold from its moment on
    columns: Mapping[str, Floats]  # by header, in the file's order; NaN is a gap

    @property
    def step(self) -> float:
        """The usual time between rows."""
        gaps, counts = np.unique(np.diff(self.moments), return_counts=True)
        return float(gaps[counts.argmax()])

    @property
    def ends(self) -> Floats:
        """The moment until which each row holds: that of the next row, or one step later if rows are missing.

        The step may change within a file.
        """
        gaps = np.diff(self.moments)
        gaps = np.append(gaps, gaps[-1] if gaps[-1] in gaps[-2:-1] else self.step)
        beside = np.maximum(np.append(self.step, gaps[:-1]), np.append(gaps[1:], self.step))
        return np.asarray(self.moments + np.minimum(np.minimum(gaps, beside), max(self.step, HOUR)))

    def header(self, name: str | None) -> str:
        """The header that a name means, in any letter case and with or without its unit; None means the only one."""
        if name in self.columns:
            return str(name)
        matching = [header for header in self.columns if name is None or _plain(name) == _plain(header)]
        if len(matching) != 1:
            problem = "say which column to use" if name is None else f"there is no column {name}"
            raise InputError(f"{self.path}: {problem}; choose from {', '.join(self.columns)}")
        return matching[0]

    def column(self, name: str | None = None) -> Floats:
        return self.columns[self.header(name)]


def read_series(path: Path, zone: tzinfo, date_order: DateOrder | None = None) -> TimeSeries:
    """Read a column of times (or one of dates and one of times) and columns of numbers.

    A time without an offset is local to `zone`.
    """
    sheet = read_sheet(path, _is_data, _DECIMAL.fullmatch, _EXAMPLE)
    first_row = [cells[0] for cells in sheet.columns]
    dated = [k for k, cell in enumerate(first_row) if _is_stamp(cell)]
    if not dated:
        raise sheet.fault(0, "this row has no date and time; write it like 2026-01-05 07:00")
    where = next((k for k in dated if not re.fullmatch(r"[\d.,]+", first_row[k])), dated[0])
    times, last = list(sheet.columns[where]), where
    if ":" not in times[0] and any(map(is_clock_time, first_row[where + 1 : where + 2])):
        last += 1
        clocks = (re.split("[-\u2013]", clock)[0].strip() for clock in sheet.columns[last])
        times = [f"{day} {clock}" for day, clock in zip(times, clocks, strict=True)]
    columns = numeric_columns(sheet, [k for k in range(len(first_row)) if not where <= k <= last])
    if not columns:
        raise InputError(f"{path}: no column of numbers was found beside the times; write rows like {_EXAMPLE}")
    if any(re.search(r"(?<![a-z])(utc|gmt)(?![a-z]| ?[+-])", name.lower()) for name in sheet.headers[where : last + 1]):
        zone = UTC
    values = np.column_stack(list(columns.values()))
    stamps = _stamps(sheet, times, date_order)
    rows = _rows_by_moment(sheet, stamps, values, zone)
    if len(rows) < 2:
        raise InputError(f"{path}: there is only one time in it; give at least two rows, so that the step is known")
    moments = np.array(sorted(rows))
    if any(stamp.ends_day for stamp in stamps) and all(s.ends_day or s.time.hour or s.time.minute for s in stamps):
        moments -= np.diff(moments).min()  # days that run from 01:00 to 24:00 name each period by its end
    ordered = values[[rows[moment] for moment in sorted(rows)]]
    return TimeSeries(path, moments, dict(zip(columns, ordered.T, strict=True)))


def _plain(header: str) -> str:
    return re.sub(r"\s*[(\[].*", "", header).strip().casefold()


def _is_data(cells: list[str]) -> bool:
    return sum(map(bool, cells)) > 1 and any(map(_is_stamp, cells))


def _is_stamp(cell: str) -> bool:
    return bool(parse_stamp(cell, "dmy") or parse_stamp(cell, "mdy"))


def _stamps(sheet: Sheet, times: list[str], order: DateOrder | None) -> list[Timestamp]:
    """Parse the times day first or month first: whichever makes every date valid, and the days closest together."""
    orders: list[DateOrder] = [order] if order else ["dmy"] if re.match(r"\d{4}", times[0]) else ["dmy", "mdy"]
    tries = [[parse_stamp(time, each) for time in times] for each in orders]
    readings = [list(filter(None, stamps)) for stamps in tries if None not in stamps]
    if not readings:
        row = max(stamps.index(None) for stamps in tries)
        raise sheet.fault(row, f"{times[row]!r} is not a date and time; write it like 2026-01-05 07:00")
    readings.sort(key=_span)
    if readings[0] != readings[-1] and _span(readings[0]) * 2 > _span(readings[-1]):
        raise sheet.fault(0, f"{times[0]} may be day first or month first; write dates like 2026-01-05")
    return readings[0]


def _span(stamps: list[Timestamp]) -> int:
    days = [stamp.time.toordinal() - stamp.ends_day for stamp in stamps]
    return max(days) - min(days) + 1


def _rows_by_moment(sheet: Sheet, stamps: list[Timestamp], values: Floats, zone: tzinfo) -> dict[float, int]:
    newest_first = stamps[0].time.replace(tzinfo=UTC) > stamps[-1].time.replace(tzinfo=UTC)
    rows: dict[float, int] = {}
    for row in range(len(stamps))[:: -1 if newest_first else 1]:
        stamp = stamps[row]
        moments = _possible_moments(stamp, zone)
        if not moments and np.isnan(values[row]).all():
            continue  # power exchanges keep an empty row for the hour that the clocks skip
        if not moments:
            written = f"{stamp.time:%Y-%m-%d %H:%M} {stamp.zone_name}".strip()
            raise sheet.fault(
                row,
                f"there is no {written} in the time zone {zone}; check network.timezone, or give the times "
                "with their offset, like 2026-01-05T07:00+01:00",
            )
        # When the clocks go back, an hour comes twice.
        moment = next((moment for moment in moments if moment not in rows), moments[-1])
        if not np.array_equal(values[rows.setdefault(moment, row)], values[row], equal_nan=True):
            raise sheet.fault(row, f"line {sheet.lines[rows[moment]]} has the same time with other values; delete one")
    return rows


def _possible_moments(stamp: Timestamp, zone: tzinfo) -> list[float]:
    if stamp.time.tzinfo:
        return [stamp.time.timestamp()]
    folds = (stamp.time.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    moments = {local.timestamp() for local in folds if stamp.zone_name in ("", local.tzname())}
    return sorted(m for m in moments if datetime.fromtimestamp(m, zone).replace(tzinfo=None) == stamp.time)
