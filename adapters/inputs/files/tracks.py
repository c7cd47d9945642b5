"""Many tags from one historian's export, wide or long, each with the times of its own records."""

import gc
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path

import numpy as np

from adapters.inputs.files.dates import is_clock_time
from adapters.inputs.files.export import quality
from adapters.inputs.files.export.headers import find_column, is_about_time, plain, some, words
from adapters.inputs.files.export.layout import ExportLayout
from adapters.inputs.files.export.moments import find_moments
from adapters.inputs.files.export.tags import names_tags
from adapters.inputs.files.export.times import date_columns, has_times_for_each_column, read_times, time_column
from adapters.inputs.files.series import good_numbers, read_export, unit_texts, value_columns
from adapters.inputs.files.sheet import Sheet
from adapters.inputs.files.text import LARGEST_HISTORY
from optimizer.system.arrays import Floats
from optimizer.system.errors import InputError

_SAMPLE_ROWS = 2000  # are enough to show what each column holds
_ON = "on run running started true yes open opened active available ready auto remote ein an marche"
_OFF = "off stop stopped false no closed shut inactive unavailable trip tripped local aus arret"
_STATES = dict.fromkeys(_ON.split(), "1") | dict.fromkeys(_OFF.split(), "0")


@dataclass(frozen=True)
class Track:
    """One tag's records."""

    label: str  # its header, or what marks its rows
    moments: Floats  # rising
    values: Floats  # NaN where a record is bad. An empty cell is no record
    unit_texts: tuple[str, ...] = ()  # that may state its unit, the nearest first


@dataclass(frozen=True)
class Tracks:
    by_name: dict[str, Track]
    others: tuple[str, ...]  # the labels that were not asked for
    clock: str  # the time zone, and where it came from


def read_tracks(path: Path, site: tzinfo, layout: ExportLayout, names: Collection[str]) -> Tracks:
    """Those of these names that the file has. They are in lower case, and a label may add a unit in brackets."""
    layout = replace(layout, times=layout.times or "start")  # a reading is of an instant, and not of a period
    gc.disable()  # it would go over millions of rows again and again, and they hold no cycle
    try:
        sheet = read_export(path, layout, LARGEST_HISTORY, _STATES)
    finally:
        gc.enable()
    sample = sheet.only(range(0, len(sheet.lines), len(sheet.lines) // _SAMPLE_ROWS + 1))
    named = [sum(_name(cell, names) is not None for cell in set(cells)) for cells in sample.columns]
    in_headers = sum(_name(header, names) is not None for header in sheet.headers)
    # A tank may be called 1, which is also what a pump's state holds.
    numeric = [k for k in value_columns(sample, layout) if not names_tags(sheet.headers[k])]
    tagged = [k for k, count in enumerate(named) if count > in_headers and k not in numeric]
    if not (tagged or in_headers):  # nothing is matched, and the user must be told the tags that there are
        tagged = [k for k, header in enumerate(sheet.headers) if names_tags(header)]
    if tagged:
        return _long(sheet, sample, max(tagged, key=named.__getitem__), site, layout, names)
    return _wide(sheet, sample, site, layout, names)


def _name(label: str, names: Collection[str]) -> str | None:
    return next((name for name in (label.casefold(), plain(label)) if name in names), None)


def _wide(sheet: Sheet, sample: Sheet, site: tzinfo, layout: ExportLayout, names: Collection[str]) -> Tracks:
    timing = _time_columns(sample)
    found = {k: name for k, header in enumerate(sheet.headers) if k not in timing and (name := _name(header, names))}
    rest = [k for k in range(len(sheet.headers)) if k not in (*timing, *found)]
    qualities = [k for k in quality.quality_columns(sample, rest, layout) if layout.quality or _is_quality(sheet, k)]
    measured = [k for k in (*found, *rest) if k not in qualities]
    others = tuple(sheet.headers[k] for k in rest if k not in qualities)
    tracks: dict[str, Track] = {}
    clock, moments = "", None
    for k, name in found.items():
        if name in tracks:
            raise InputError(f"{sheet.path}: {tracks[name].label} and {sheet.headers[k]} name one tag; delete one")
        own = sheet
        if has_times_for_each_column(sheet):
            own, moments = sheet.only([row for row, cell in enumerate(sheet.columns[k - 1]) if cell]), None
        if moments is None:
            moments, clock = _moments(own, k, measured, site, layout)
        values = good_numbers(_with_states(own, k), k, sorted(measured), qualities, layout)
        recorded = np.array([bool(cell) for cell in own.columns[k]])
        texts = (sheet.headers[k], *sheet.subheaders[k])
        tracks[name] = _track(sheet.headers[k], moments[recorded], values[recorded], texts)
    return Tracks(tracks, others, clock)


def _is_quality(sheet: Sheet, column: int) -> bool:
    """Whether it is headed by the bare word, or after another column. "V2 status" is some other tag."""
    header = words(plain(sheet.headers[column]))
    others = (words(plain(other)) for k, other in enumerate(sheet.headers) if k != column)
    return " " not in header or any(header.startswith(f"{other} ") for other in others)


def _long(sheet: Sheet, sample: Sheet, tags: int, site: tzinfo, layout: ExportLayout, names: Collection[str]) -> Tracks:
    value, timing = _value_column(sample, tags, layout), _time_columns(sample)
    rest = [k for k in range(len(sheet.headers)) if k not in (*timing, tags, value)]
    qualities = quality.quality_columns(sample, rest, layout)
    values = good_numbers(_with_states(sheet, value), value, [value], qualities, layout)
    rows_of: dict[str, list[int]] = defaultdict(list)
    for row, label in enumerate(sheet.columns[tags]):
        rows_of[label].append(row)
    found = {label: name for label in rows_of if (name := _name(label, names))}
    if not found:
        return Tracks({}, tuple(rows_of), "")
    # Tags share their times, and each is parsed once.
    written = (
        sheet.columns[timing[0]] if len(timing) == 1 else list(zip(*(sheet.columns[k] for k in timing), strict=True))
    )
    firsts: dict[object, int] = {}
    dated_by = {
        label: list(map(firsts.setdefault, _told_apart([written[row] for row in rows_of[label]]), rows_of[label]))
        for label in found
    }
    distinct = np.sort(list(firsts.values()))
    moments, clock = _moments(sheet.only(distinct.tolist()), value, [value, tags], site, layout)
    tracks = {}
    for label, name in found.items():
        rows = rows_of[label]
        texts = (label, *unit_texts(sheet.only(rows[:1]), value, [k for k in rest if k not in qualities]))
        tracks[name] = _track(label, moments[np.searchsorted(distinct, dated_by[label])], values[rows], texts)
    return Tracks(tracks, tuple(label for label in rows_of if label not in found), clock)


def _told_apart(times: list[object]) -> list[object]:
    """One tag has a time twice when the clocks go back."""
    firsts = dict(zip(reversed(times), reversed(range(len(times))), strict=True))
    if len(firsts) == len(times):
        return times
    return [time if firsts[time] == place else (time, "again") for place, time in enumerate(times)]


def _value_column(sample: Sheet, tags: int, layout: ExportLayout) -> int:
    if layout.column:
        return find_column(sample, layout.column, "column")
    numeric = [k for k in value_columns(sample, layout) if k != tags]
    found = [k for k in numeric if words(sample.headers[k]) == "value"] or numeric
    if len(found) != 1:
        raise InputError(
            f"{sample.path}: say which column holds the values; set column to one of {some(sample.headers)}"
        )
    return found[0]


def _time_columns(sample: Sheet) -> list[int]:
    dated = date_columns(sample)
    return [
        k
        for k, (header, cells) in enumerate(zip(sample.headers, sample.columns, strict=True))
        if k in dated or is_about_time(header) or is_clock_time(cells[0])
    ]


def _moments(
    sheet: Sheet, value: int, values: Collection[int], site: tzinfo, layout: ExportLayout
) -> tuple[Floats, str]:
    """Each row's moment, and a word on the clock."""
    times = read_times(sheet, time_column(sheet, layout, value), site, layout, set(values))
    moments = find_moments(sheet, times, site, layout, sampled=True).begins
    if np.isnan(moments).any():
        raise sheet.fault(
            int(np.isnan(moments).argmax()),
            f"the clocks skip this time in the time zone {times.zone.zone}; if the file keeps another clock, "
            'set history.timezone, like "UTC" or "UTC+1"',
        )
    return moments, times.clock


def _with_states(sheet: Sheet, column: int) -> Sheet:
    """With 1 and 0 for words like "Running" and "Off"."""
    cells = sheet.columns[column]
    states = {cell: _STATES[cell.lower()] for cell in set(cells) if cell.lower() in _STATES}
    return sheet.with_column(column, tuple(states.get(cell, cell) for cell in cells)) if states else sheet


def _track(label: str, moments: Floats, values: Floats, texts: tuple[str, ...]) -> Track:
    """Of two records with one time, the later in the file counts."""
    distinct, rows = np.unique(moments[::-1], return_index=True)
    return Track(label, distinct, values[::-1][rows], texts)
