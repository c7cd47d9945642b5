"""Cut a CSV file into a header and rows of cells, leaving out titles, empty rows and footers."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from adapters.inputs.files.text import LARGEST_CSV, read_text
from optimizer.system.errors import InputError

_DELIMITERS = "\t;|,"  # the comma is tried last, since beside any other delimiter it is a decimal comma
_NO_FOOTER = re.compile(r"\d|#\w|(n/?a|nan|inf\w*|null)$", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand )?(totals?|sum|average|mean|min(imum)?|max(imum)?):?$", re.IGNORECASE)
_PLAIN = {0x200B: None} | {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # zero-width and full-width forms
_SAMPLE_LINES = 200
Row = tuple[int, list[str]]  # the line's number, and its cells


@dataclass(frozen=True)
class Sheet:
    """The data of a CSV file as columns of text, under their headers."""

    path: Path
    delimiter: str
    headers: tuple[str, ...]  # "column 2" where the file gives none
    lines: tuple[int, ...]  # each row's line number in the file
    columns: tuple[tuple[str, ...], ...]

    def fault(self, row: int, text: str) -> InputError:
        return InputError(f"{self.path}: line {self.lines[row]}: {text}")


def read_sheet(
    path: Path, is_data: Callable[[list[str]], bool], is_value: Callable[[str], object], example: str
) -> Sheet:
    """Read from the first row for which `is_data` holds to the last. `example` shows the user such a row.

    Damaged rows at either end are kept, so that they are reported. `is_value` tells them from headers: it holds for a
    cell that no header would contain.
    """
    text = read_text(path, LARGEST_CSV).translate(_PLAIN)
    delimiter = _delimiter(text)
    try:
        rows = list(_rows(text, delimiter))
    except csv.Error as error:
        raise InputError(f"{path}: not valid CSV ({error}); look for a quotation mark that is not closed") from None
    while rows and _SUMMARY.match(rows[-1][1][0]):
        rows.pop()
    first = next((k for k, (_, cells) in enumerate(rows) if is_data(cells)), None)
    if first is None:
        raise InputError(f"{path}: no row of data was found; write rows like {example}")
    while first and len(rows[first - 1][1]) == len(rows[first][1]) and any(map(is_value, rows[first - 1][1])):
        first -= 1
    last = next(k for k in reversed(range(len(rows))) if is_data(rows[k][1]) or _NO_FOOTER.match(rows[k][1][0]))
    header = _header([cells for _, cells in rows[:first]])
    body = [(line, cells) for line, cells in rows[first : last + 1] if cells != header]
    if delimiter == "," and len(header) > 1:
        _refuse_split_numbers(path, header, body)
    named = itertools.zip_longest(header, itertools.zip_longest(*(cells for _, cells in body), fillvalue=""))
    used = [(name or f"column {k}", cells) for k, (name, cells) in enumerate(named, 1) if cells and any(cells)]
    names = [name for name, _ in used]
    headers = tuple(name if name not in names[:k] else f"{name} ({k + 1})" for k, name in enumerate(names))
    return Sheet(path, delimiter, headers, tuple(line for line, _ in body), tuple(cells for _, cells in used))


def _delimiter(text: str) -> str:
    if declared := re.match(r'"?sep=(.)', text, re.IGNORECASE):
        return declared[1]
    lines = (re.sub(r'"[^"]*"', "0", line).strip() for line in io.StringIO(text) if re.search(r"\d", line))
    sample = list(itertools.islice(lines, _SAMPLE_LINES))
    counts = {mark: sum(mark in line for line in sample) for mark in _DELIMITERS}
    return next((mark for mark in _DELIMITERS if counts[mark] > max(counts.values()) / 2), ",")


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = [" ".join(cell.split()) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not (cells[0].startswith("#") and len(cells) == 1):
            yield reader.line_num, cells


def _header(above: list[list[str]]) -> list[str]:
    """Pick the header from the rows above the data: the last of those with the most cells filled.

    A title has fewer cells. A row of units is all in brackets, or is blank above the times.
    """
    named = [cells for cells in above if not all(cell[:1] in "([" for cell in cells)]
    header = max(reversed(named), key=lambda cells: sum(map(bool, cells)), default=[])
    return header if sum(map(bool, header)) > 1 else []


def _refuse_split_numbers(path: Path, header: list[str], body: list[Row]) -> None:
    for line, cells in body:
        if len(cells) > len(header) and cells[-1].isdigit():
            raise InputError(
                f"{path}: line {line}: more cells than the header has, as if a decimal comma had split a number; "
                "use decimal points, or semicolons between the cells"
            )
