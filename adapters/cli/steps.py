"""The first and last steps of the commands that search: load the site, show the results, and exit."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import typer

from adapters.cli.exit_status import NO_FEASIBLE_PLAN
from adapters.reports.output import require_writable
from adapters.reports.sections import Section

if TYPE_CHECKING:
    from adapters.inputs.site.load import Site
    from optimizer.system.plan import Plan


def load_with_start(site_file: Path, start: str | None, outputs: Iterable[Path | None]) -> "tuple[Site, float]":
    """Return the site and the moment that --start means. An output that cannot be written is refused at once."""
    from adapters.inputs.site.load import load_site
    from adapters.inputs.site.start import start_moment

    site = load_site(site_file)
    require_writable(*outputs, inputs=site.files)
    return site, start_moment(start, site.system.clock)


def show_results(site: "Site", plan: "Plan", sections: Iterable[Section]) -> None:
    """Print the period that the plan covers, and then the sections."""
    from adapters.reports.plan import period
    from adapters.reports.screen import say, show_sections

    say(period(site.system, plan))
    show_sections(sections)


def finish(feasible: bool) -> NoReturn:
    raise typer.Exit(0 if feasible else NO_FEASIBLE_PLAN)
