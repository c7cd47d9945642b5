"""`pumpd design`: the cheapest pipe diameters."""

from pathlib import Path
from typing import Annotated

import typer

from adapters.cli.common import (
    NO_FEASIBLE_PLAN,
    EvaluationsOption,
    HtmlOption,
    JsonOption,
    SeedOption,
    SiteArgument,
    ThreadsOption,
    TimeLimitOption,
    searching,
)
from adapters.reports.output import require_writable, write_json, write_output


def register(app: typer.Typer) -> None:
    app.command()(design)


def design(
    path: SiteArgument,
    time_limit: TimeLimitOption = None,
    evaluations: EvaluationsOption = None,
    seed: SeedOption = 0,
    best: Annotated[int, typer.Option(metavar="N", min=1, max=50, help="How many designs to keep.")] = 5,
    threads: ThreadsOption = None,
    json: JsonOption = None,
    html: HtmlOption = None,
    inp: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the model with the best design.")] = None,
) -> None:
    """Find the cheapest pipe diameters, from a price table, that keep the pressure and velocity limits."""
    from adapters.cli.progress import cost_so_far
    from adapters.inputs.design_input import design_input
    from adapters.inputs.site.load import load_site
    from adapters.reports.screen import show_sections
    from adapters.reports.studies import design as report
    from optimizer.studies.design import study_design

    site = load_site(path)
    given = design_input(site)
    require_writable(json, html, inp, inputs=[*site.files, given.price_file])
    with searching(site, time_limit, evaluations) as search:
        designs = study_design(
            given.problem,
            given.written,
            search.budget,
            seed,
            best=best,
            threads=threads,
            report=lambda cost: search.tell(cost_so_far(cost)),
        )
    sections = report.sections(given, designs)
    show_sections(sections)
    if json:
        write_json(json, report.to_json(given, designs, search.budget.spent))
    if inp:
        write_output(inp, given.written(designs[0].rows))
    if html:
        from adapters.reports.page import render_html

        write_output(html, render_html("Pipe sizes", Path(site.system.network.name).name, sections[::-1]))
    raise typer.Exit(0 if designs[0].feasible else NO_FEASIBLE_PLAN)
