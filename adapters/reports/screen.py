"""Print a report's sections in a terminal. Nothing is read as markup, since ids may hold brackets."""

from collections.abc import Iterable

from rich import box, table
from rich.console import Console
from rich.text import Text

from adapters.reports.printable import printable, printable_lines
from adapters.reports.sections import Callout, Section, Table


def say(*parts: str | tuple[str, str]) -> None:
    """Print one line. A part may be a pair of a text and its style."""
    styled = [(part, "") if isinstance(part, str) else part for part in parts]
    Console().print(Text.assemble(*((printable_lines(text), style) for text, style in styled)), soft_wrap=True)


def show_sections(sections: Iterable[Section]) -> None:
    """Print the sections, without their charts."""
    for section in sections:
        say("\n", (printable(section.heading), "bold"))
        for block in section.blocks:
            if isinstance(block, str):
                say(printable(block))
            elif isinstance(block, Callout):
                say((printable(block.text), "green" if block.good else "red"))
            elif isinstance(block, Table):
                show_table(block)


def show_table(content: Table) -> None:
    drawn = table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    figures = content.figure_columns
    for column, header in enumerate(content.headers):
        drawn.add_column(Text(printable(header)), justify="right" if column in figures else "left", overflow="fold")
    for row in content.rows:
        drawn.add_row(*(Text(printable(cell)) for cell in row))
    console = Console()
    (console if console.is_terminal else Console(width=160)).print(drawn)
