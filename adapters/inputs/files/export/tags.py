"""Exports that hold several series, one under another, and a column that tells them apart."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from adapters.inputs.files.export.headers import find_column, some, words
from adapters.inputs.files.numbers import holds_numbers
from adapters.inputs.files.sheet import Sheet
from optimizer.system.arrays import Floats
from optimizer.system.clock import HOUR
from optimizer.system.errors import InputError

_TAG = re.compile(
    r"(.* )?(tag|var|variable|point|item|sensor|signal|channel|meter|p?node|parameter|series|area|region|location"
    r"|station|data source|measurement)( ?(name|path|id|index|code))?|name|(pt)?id"
)
_ID = re.compile(r"(.* |tag|point|pt)?id|tag ?index|index|row|no|nr")
_SYSTEM_ROW = re.compile(r"\$\w+\$")  # a logger's note that it stopped or started


def is_id(sheet: Sheet, column: int) -> bool:
    """Whether a column of whole numbers names things, and measures nothing."""
    return bool(_ID.fullmatch(words(sheet.headers[column]))) and all(
        map(str.isdigit, filter(None, sheet.columns[column]))
    )


def names_tags(header: str) -> bool:
    return bool(_TAG.fullmatch(words(header)))


def choose_rows(sheet: Sheet, wanted: Mapping[str, Sequence[str]]) -> Sheet:
    if any(map(_SYSTEM_ROW.fullmatch, set(sheet.columns[0]))):
        sheet = sheet.only([row for row, cell in enumerate(sheet.columns[0]) if not _SYSTEM_ROW.fullmatch(cell)])
    for name, values in wanted.items():
        column = find_column(sheet, name, "rows")
        if not (rows := _rows_with(sheet, column, values)):
            raise InputError(
                f"{sheet.path}: rows: no row has {' or '.join(values)} under {sheet.headers[column]}; "
                f"choose from {some(sheet.columns[column])}"
            )
        sheet = sheet.only(rows)
    return sheet


def rows_of_tag(sheet: Sheet, tag: str) -> Sheet | None:
    labels = [k for k, cells in enumerate(sheet.columns) if is_id(sheet, k) or not holds_numbers(cells)]
    rows = next(filter(None, (_rows_with(sheet, k, [tag]) for k in labels)), None)
    return sheet.only(rows) if rows else None


def refuse_several_tags(sheet: Sheet, labels: Collection[int]) -> None:
    for k in labels:
        counts = Counter(filter(None, sheet.columns[k]))
        if names_tags(sheet.headers[k]) and 1 < len(counts) < counts.total():
            raise _several(sheet, k)


def refuse_interleaved(sheet: Sheet, labels: Collection[int], begins: Floats, values: Floats) -> None:
    """Find tags under any header: their rows take turns, or come at uneven times with values of another size.

    A column that only describes one series, as "peak" and "off-peak" do, does neither.
    """
    order = np.argsort(begins)
    order = order[~np.isnan(values[order] + begins[order])]
    gaps = np.diff(begins[order])
    if len(order) < 6 or np.median(gaps) > HOUR:
        return
    uneven = np.mean(gaps < np.median(gaps) * 0.9) + np.mean(gaps > np.median(gaps) * 1.1) > 0.02 and gaps.min() < 300
    for k in labels:
        cells = np.array(sheet.columns[k])[order]
        names = [name for name, count in Counter(cells.tolist()).most_common() if name and count > 2]
        if not 1 < len(names) < 24:  # more are a description of the hour or the date
            continue
        first, second = (np.percentile(values[order][cells == name], [10, 90]) for name in names[:2])
        apart = first[0] > 2 * second[1] or second[0] > 2 * first[1]
        turns = np.mean(cells[1:] != cells[:-1])
        if (turns > 0.9 and np.median(gaps) < HOUR) or (apart and (uneven or turns > 0.35)):
            raise _several(sheet, k)


def same_time(sheet: Sheet, others: Collection[int], clashes: Sequence[tuple[int, int]]) -> InputError:
    """The refusal of pairs of rows with one time, which names the column that tells them apart if there is one."""

    def tells_apart(cells: Sequence[str]) -> bool:
        counts = Counter(cells)
        differing = sum(cells[a] != cells[b] and min(counts[cells[a]], counts[cells[b]]) > 1 for a, b in clashes)
        return differing * 2 > len(clashes) and len(counts) * 2 <= len(cells)

    if found := [k for k in others if tells_apart(sheet.columns[k])]:
        return _several(sheet, min(found, key=lambda k: (holds_numbers(sheet.columns[k]), len(set(sheet.columns[k])))))
    first, second = clashes[0]
    return sheet.fault(
        second,
        f"line {sheet.lines[first]} has the same time with other values; delete one, or if the clocks went back "
        "then, set timezone",
    )


def _rows_with(sheet: Sheet, column: int, values: Sequence[str]) -> list[int]:
    wanted = {" ".join(value.split()).casefold() for value in values}
    return [row for row, cell in enumerate(sheet.columns[column]) if cell.casefold() in wanted]


def _several(sheet: Sheet, column: int) -> InputError:
    header, cells = sheet.headers[column], sheet.columns[column]
    example = next(filter(None, cells)).replace("\\", "\\\\")
    return InputError(
        f"{sheet.path}: it holds several series, since {header} is {some(cells)}; choose one, "
        f'like rows = {{ "{header}" = "{example}" }}'
    )
