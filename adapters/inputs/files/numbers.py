"""Numbers as spreadsheets write them, in any country, and plain tables of them."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from adapters.inputs.files.sheet import Sheet, read_sheet
from optimizer.system.arrays import Floats
from optimizer.system.errors import InputError

_DECORATION = re.compile(r"[\s'\u2019$€£¥]")
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be about one, or over a thousand
_PLAIN = re.compile(r"-?[0-9]{1,15}(\.([0-9]{1,2}|[0-9]{4,}))?")  # whatever the country, it can be read only one way
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{2,3}})*\{mark}\d{{3}}") for mark in ".,"}
# A cell with no digit is a gap, and so is an error that carries a code: "#DIV/0!", "1.#QNAN", "[-11059] No Good Data".
_GAP = re.compile(r"\D*$|(-?1\.)?#|\[-?\d+\] ?[a-z]|(bad|err|uncertain|invalid|no (good )?data)", re.IGNORECASE)
_SAMPLE = 1000
_OTHER_MARK = {".": ",", ",": "."}


@dataclass(frozen=True)
class NumberTable:
    """The columns of a CSV file that hold numbers."""

    headers: tuple[str, ...]
    rows: Floats  # [row, column]
    lines: tuple[int, ...]  # each row's line number in the file


def read_table(path: Path) -> NumberTable:
    """A table with a number in every cell. Columns of text are left out."""
    sheet = read_sheet(path, lambda cells: sum(map(is_number, cells)) > 1, is_number, "300,45.7")
    numeric = [k for k, cells in enumerate(sheet.columns) if holds_numbers(cells)]
    columns = {sheet.headers[k]: read_numbers(sheet, k, numeric) for k in numeric}
    if len(columns) < 2:
        raise InputError(f"{path}: two columns of numbers are needed; write rows like 300,45.7")
    for name, values in columns.items():
        if np.isnan(values).any():
            raise sheet.fault(int(np.isnan(values).argmax()), f"{name} has no number; fill it in or delete the row")
    return NumberTable(tuple(columns), np.column_stack(list(columns.values())), sheet.lines)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_bare(cell)))


def holds_numbers(cells: Sequence[str]) -> bool:
    """Whether most of a column's cells, gaps aside, are numbers."""
    filled = [cell for cell in cells if not _GAP.match(cell)]
    sample = filled[:: len(filled) // _SAMPLE + 1]
    return sum(map(is_number, sample)) * 2 > len(sample)


def read_numbers(sheet: Sheet, column: int, beside: Iterable[int]) -> Floats:
    """A column's numbers, with NaN for a gap. If it does not show its decimal mark, the columns `beside` it may."""
    cells = sheet.columns[column]
    distinct = dict.fromkeys(cells)
    # Most cells of a long file are plain, and need none of the rules.
    values = {cell: float(cell) for cell in filter(_PLAIN.fullmatch, distinct)}
    others = {cell: _bare(cell) for cell in distinct if cell not in values and not _GAP.match(cell)}
    marks = _marks(distinct) if others else set()
    if not marks and any(map(_EITHER_WAY.fullmatch, others.values())):
        marks = _marks({cell for k in beside for cell in sheet.columns[k]})
    for written, cell in others.items():
        values[written] = _checked_value(sheet, column, written, cell, marks)
    return np.array([values.get(cell, math.nan) for cell in cells])


def _marks(cells: Iterable[str]) -> set[str]:
    return {mark for cell in cells if not _GAP.match(cell) and (mark := _decimal_mark(_bare(cell)))}


def _bare(cell: str) -> str:
    text = _DECORATION.sub("", cell).replace("\u2212", "-").replace("\u2013", "-")
    if text.startswith("(") and text.endswith(")"):  # accountants write a negative number in brackets
        return "-" + text[1:-1]
    return "-" + text[:-1] if text.endswith("-") else text


def _decimal_mark(cell: str) -> str | None:
    """Return the decimal mark that this cell must be using, or None if the cell does not settle it."""
    marks = [character for character in cell if character in ".,"]
    if not marks or _EITHER_WAY.fullmatch(cell) or not _NUMBER.fullmatch(cell):
        return None
    return _OTHER_MARK[marks[-1]] if marks.count(marks[-1]) > 1 else marks[-1]


def _checked_value(sheet: Sheet, column: int, written: str, cell: str, marks: set[str]) -> float:
    mark = _decimal_mark(cell) or (next(iter(marks)) if len(marks) == 1 else None)
    if mark is None and _EITHER_WAY.fullmatch(cell) and ("," in cell or sheet.delimiter == ";"):
        raise sheet.fault(
            sheet.columns[column].index(written),
            f"{written} may have a decimal mark or a thousands separator; save the column without thousands "
            "separators and with two or four decimals",
        )
    if not math.isfinite(value := _value(cell, mark or ".")):
        raise sheet.fault(
            sheet.columns[column].index(written),
            f"{written!r} under {sheet.headers[column]} is not a number; mend or empty the cell",
        )
    return value


def _value(cell: str, mark: str) -> float:
    whole, _, fraction = cell.partition(mark)
    if _GROUPED[_OTHER_MARK[mark]].fullmatch(whole):
        whole = whole.replace(_OTHER_MARK[mark], "")
    try:
        return float(f"{whole}.{fraction}" if fraction else whole) if _NUMBER.fullmatch(cell) else math.nan
    except ValueError:
        return math.nan
