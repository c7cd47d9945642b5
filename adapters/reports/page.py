"""One HTML file that needs nothing else: no script, no font and no network."""

from collections.abc import Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined

from adapters.reports.charts import draw
from adapters.reports.sections import Section


def render_html(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    templates = Environment(
        loader=PackageLoader("adapters.reports"),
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
        kind_of=lambda block: type(block).__name__,
    )
