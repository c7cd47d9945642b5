"""The options --html, --csv and --inp, which several commands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from adapters.files.output import write_output
from adapters.report.sections import Callout, Section

if TYPE_CHECKING:
    from optimizer.plan import Plan
    from optimizer.system import System

HtmlOption = Annotated[Path | None, typer.Option("--html", metavar="FILE", help="Write a report with charts.")]
CsvOption = Annotated[Path | None, typer.Option("--csv", metavar="FILE", help="Write set-points, levels and power.")]
InpOption = Annotated[Path | None, typer.Option("--inp", metavar="FILE", help="Write a model that replays in EPANET.")]


def write_reports(
    system: "System",
    plan: "Plan",
    own: "Plan | None",
    *,
    html: Path | None = None,
    csv: Path | None = None,
    inp: Path | None = None,
    title: str = "Pump plan",
    extra: Sequence[Section] = (),
    removed: Sequence[str] = (),
    headline: Callout | None = None,
) -> None:
    """Each writer is loaded only if it is asked for: Matplotlib alone takes most of a second."""
    if html:
        from adapters.report.plan import plan_html

        write_output(html, plan_html(system, plan, own, title, extra, removed, headline))
    if csv:
        from adapters.report.table import plan_csv

        write_output(csv, plan_csv(system, plan, own))
    if inp:
        from adapters.report.replay import replay_inp

        write_output(inp, replay_inp(system, plan))
