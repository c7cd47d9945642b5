"""What a report is made of. Every string is plain text, and is escaped when it is drawn."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Literal

_FIGURE = re.compile(r"[-+]?[\d,.]*( ?\S{1,4})?")  # a number, perhaps with a short unit; or nothing


@dataclass(frozen=True)
class Table:
    """A table whose cells are already formatted. Columns that hold only figures are set flush right."""

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]

    @property
    def figure_columns(self) -> list[int]:
        """The columns that hold only figures. The first never counts: it names the row, even if ids are numbers."""
        return [k for k in range(1, len(self.headers)) if all(_FIGURE.fullmatch(str(row[k])) for row in self.rows)]


@dataclass(frozen=True)
class ChartLine:
    """One series of a chart, drawn as a line, steps, points or bars."""

    label: str
    x: Sequence[float] | Sequence[str]  # names for bars; a step has one more edge than values, or as many
    y: Sequence[float]
    kind: Literal["line", "step", "scatter", "bar"] = "line"
    reference: bool = False  # drawn in grey, as what the others are compared with


@dataclass(frozen=True)
class Chart:
    """Series drawn on one pair of axes."""

    title: str
    lines: Sequence[ChartLine]
    x_label: str = ""
    y_label: str = ""
    zone: tzinfo | None = None  # if given, x holds moments, shown on this zone's clock
    limits: Sequence[float] = ()  # dashed level lines
    small: bool = False  # two to a row


@dataclass(frozen=True)
class Timeline:
    """A row for each pump or valve, filled where its set-point is not 0, and paler where it is lower."""

    title: str
    edges: Sequence[float]  # moments
    rows: Mapping[str, Sequence[float]]
    zone: tzinfo
    reference: bool = False


@dataclass(frozen=True)
class Callout:
    """A verdict that stands out, in green if it is good and in red if not."""

    text: str
    good: bool = True


Block = str | Callout | Table | Chart | Timeline  # a string is a paragraph


@dataclass(frozen=True)
class Section:
    """A heading and the blocks below it."""

    heading: str
    blocks: Sequence[Block] = field(default_factory=tuple)


def shortened(lines: Sequence[str], most: int) -> list[str]:
    """Keep at most so many lines, and add one that counts the rest."""
    return [*lines[:most], f"And {len(lines) - most} more."] if len(lines) > most else list(lines)
