"""One HTML file that needs nothing else: no script, no font and no network."""

import re
from collections.abc import Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined

from adapters.report.charts import draw
from adapters.report.sections import Section, Table

_FIGURE = re.compile(r"[-+]?[\d,.]*( ?\S{1,4})?")  # a number, perhaps with a short unit; or nothing


def render_html(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    templates = Environment(
        loader=PackageLoader("adapters.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("report.html").render(
        title=title,
        subtitle=subtitle,
        sections=sections,
        draw=draw,
        figure_columns=_figure_columns,
        kind_of=lambda block: type(block).__name__,
    )


def _figure_columns(table: Table) -> list[int]:
    """The first column names the row, even when its ids are numbers."""
    return [k for k in range(1, len(table.headers)) if all(_FIGURE.fullmatch(str(row[k])) for row in table.rows)]
