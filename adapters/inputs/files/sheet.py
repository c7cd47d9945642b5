"""Cut a CSV file or a workbook into a header and rows of cells, setting titles and footers aside."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from adapters.inputs.files.text import LARGEST_CSV, as_text, read_bytes
from adapters.inputs.files.workbook import is_workbook, read_workbook
from optimizer.system.errors import InputError

_DELIMITERS = "\t;|,"  # the comma is tried last, since beside any other delimiter it is a decimal comma
_NO_FOOTER = re.compile(r"\d|#\w|(n/?a|nan|inf\w*|null)$", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand )?(totals?|sum|average|mean|min(imum)?|max(imum)?):?$", re.IGNORECASE)
_PLAIN = {0x200B: None} | {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # zero-width and full-width forms
_SAMPLE_LINES = 200
Row = tuple[int, list[str]]  # the line's number, and its cells


@dataclass(frozen=True)
class Sheet:
    """The data of a file as columns of text, under their headers."""

    path: Path
    delimiter: str  # none for a workbook
    headers: tuple[str, ...]  # "column 2" where the file gives none
    lines: tuple[int, ...]  # each row's line number in the file
    columns: tuple[tuple[str, ...], ...]
    subheaders: tuple[tuple[str, ...], ...]  # what the other rows of the header say of each column, such as its unit
    titles: tuple[str, ...]  # the lines above the header and below the data

    def fault(self, row: int, text: str) -> InputError:
        return InputError(f"{self.path}: line {self.lines[row]}: {text}")

    def only(self, rows: Sequence[int]) -> "Sheet":
        columns = tuple(tuple(cells[row] for row in rows) for cells in self.columns)
        return replace(self, lines=tuple(self.lines[row] for row in rows), columns=columns)

    def with_column(self, column: int, cells: tuple[str, ...]) -> "Sheet":
        return replace(self, columns=(*self.columns[:column], cells, *self.columns[column + 1 :]))


def read_sheet(
    path: Path,
    is_data: Callable[[list[str]], bool],
    is_value: Callable[[str], object],
    example: str,
    name: str | None = None,
    largest: int = LARGEST_CSV,
) -> Sheet:
    """Read from the first row for which `is_data` holds to the last. `example` shows the user such a row.

    Damaged rows at either end are kept, so that they are reported. `is_value` tells them from headers: it holds for a
    cell that no header would contain. `name` chooses among the sheets of a workbook.
    """
    data = read_bytes(path, largest)
    if is_workbook(data):
        delimiter, rows = "", _worksheet(path, read_workbook(data, path), is_data, name)
    else:
        text = as_text(data, path)
        text = text if text.isascii() else text.translate(_PLAIN)
        delimiter = _delimiter(text)
        rows = list(_tidy(_csv_rows(path, text, delimiter)))
    comments = [cells[0] for _, cells in rows if _is_comment(cells)]
    rows = [(line, cells) for line, cells in rows if not (_is_comment(cells) or _is_summary(cells))]
    first = next((k for k, (_, cells) in enumerate(rows) if is_data(cells)), None)
    if first is None:
        raise InputError(f"{path}: no row of data was found; write rows like {example}")
    while first and _is_damaged(rows[first - 1][1], rows[first][1], is_value):
        first -= 1
    last = next(k for k in reversed(range(len(rows))) if is_data(rows[k][1]) or _is_no_footer(rows[k][1]))
    above = [cells for _, cells in rows[:first]]
    header = _header(above, max(len(cells) for _, cells in rows[first : last + 1]))
    body = [(line, cells) for line, cells in rows[first : last + 1] if cells not in above]
    if delimiter == "," and len(header) > 1:
        _refuse_split_numbers(path, header, body)
    others = [cells for cells in above if cells is not header]
    subheaders = [cells for cells in others if len(cells) > 1 and not any(map(is_value, cells))]
    titles = [cells for cells in others if cells[0] and (len(cells) <= 2 or len(cells) != len(header))]
    titles += [cells for _, cells in rows[last + 1 :]]
    columns = list(itertools.zip_longest(*(cells for _, cells in body), fillvalue=""))
    used = [k for k, cells in enumerate(columns) if any(cells)]
    names = ["".join(header[k : k + 1]) or f"column {k + 1}" for k in used]
    return Sheet(
        path,
        delimiter,
        headers=tuple(name if name not in names[:k] else f"{name} ({k + 1})" for k, name in enumerate(names)),
        lines=tuple(line for line, _ in body),
        columns=tuple(columns[k] for k in used),
        subheaders=tuple(tuple(cells[k] for cells in subheaders if any(cells[k : k + 1])) for k in used),
        titles=(*comments, *map(" ".join, titles)),
    )


def _worksheet(
    path: Path, sheets: dict[str, list[Row]], is_data: Callable[[list[str]], bool], name: str | None
) -> list[Row]:
    tidied = {title: list(_tidy(iter(rows))) for title, rows in sheets.items()}
    if name is None:
        chosen = [
            title for title, rows in tidied.items() if sum(is_data(cells) for _, cells in rows[:_SAMPLE_LINES]) > 1
        ]
        if len(chosen) > 1:
            raise InputError(f"{path}: sheets {', '.join(chosen)} all hold data; name one with the key sheet")
    elif not (chosen := [title for title in tidied if title.strip().casefold() == name.strip().casefold()]):
        raise InputError(f"{path}: there is no sheet {name}; choose from {', '.join(tidied)}")
    return tidied[chosen[0]] if chosen else next(iter(tidied.values()), [])


def _delimiter(text: str) -> str:
    if declared := re.match(r'"?sep=(.)', text, re.IGNORECASE):
        return declared[1]
    lines = (re.sub(r'"[^"]*"', "0", line).strip() for line in io.StringIO(text) if re.search(r"\d", line))
    sample = list(itertools.islice(lines, _SAMPLE_LINES))
    counts = {mark: sum(mark in line for line in sample) for mark in _DELIMITERS}
    return next((mark for mark in _DELIMITERS if counts[mark] > max(counts.values()) / 2), ",")


def _csv_rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        yield from ((reader.line_num, row) for row in reader)
    except csv.Error as error:
        raise InputError(f"{path}: not valid CSV ({error}); look for a quotation mark that is not closed") from None


class _Tidied(dict[str, str]):
    """Each distinct cell is tidied once, and then shared, since a long export repeats most of its own."""

    def __missing__(self, cell: str) -> str:
        tidy = self[cell] = " ".join(cell.split())
        return tidy


def _tidy(rows: Iterator[Row]) -> Iterator[Row]:
    tidied = _Tidied()
    for line, row in rows:
        cells = list(map(tidied.__getitem__, row))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells


def _is_comment(cells: list[str]) -> bool:
    return len(cells) == 1 and cells[0].startswith("#")


def _is_summary(cells: list[str]) -> bool:
    """A row of totals has only figures after its name. A header or a tag that is called "total" has more."""
    return bool(_SUMMARY.match(cells[0])) and not any(re.search(r"[^\W\d]{2}|\d:\d\d", cell) for cell in cells[1:])


def _is_damaged(cells: list[str], below: list[str], is_value: Callable[[str], object]) -> bool:
    """Whether a row just above the data belongs to it. A shorter one must begin as the data does."""
    if len(cells) == len(below) or (len(cells) > 1 and cells[0] == below[0]):
        return any(map(is_value, cells))
    return bool(is_value(cells[0]) and is_value(below[0]))


def _is_no_footer(cells: list[str]) -> bool:
    # A date that is written once for the day leaves the first cell of its other rows blank.
    continues = not cells[0] and sum(map(bool, cells)) > 1 and any(_NO_FOOTER.match(cell) for cell in cells[:3])
    return continues or bool(_NO_FOOTER.match(cells[0]))


def _header(above: list[list[str]], width: int) -> list[str]:
    """Pick the header from the rows above the data: the last of those that name the most columns.

    A title has fewer cells. A row of units is all in brackets, or is blank above the times.
    """
    named = [cells for cells in above if not all(cell[:1] in "([" for cell in cells)]
    header = max(reversed(named), key=lambda cells: sum(map(bool, cells[:width])), default=[])
    return header if len(header) > 1 else []


def _refuse_split_numbers(path: Path, header: list[str], body: list[Row]) -> None:
    for line, cells in body:
        if len(cells) > len(header) and cells[-1].isdigit():
            raise InputError(
                f"{path}: line {line}: more cells than the header has, as if a decimal comma had split a number; "
                "use decimal points, or semicolons between the cells"
            )
