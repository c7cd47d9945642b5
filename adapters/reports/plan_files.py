"""Write a plan as a report, a table and a model that replays it."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from adapters.reports.output import write_output
from adapters.reports.sections import Callout, Section

if TYPE_CHECKING:
    from optimizer.system.plan import Plan
    from optimizer.system.water_system import System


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
        from adapters.reports.plan import plan_html

        write_output(html, plan_html(system, plan, own, title, extra, removed, headline))
    if csv:
        from adapters.reports.plan_csv import plan_csv

        write_output(csv, plan_csv(system, plan, own))
    if inp:
        from adapters.reports.plan_inp import plan_inp

        write_output(inp, plan_inp(system, plan))
