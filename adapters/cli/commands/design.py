"""`pumpd design`: the cheapest pipe diameters."""

from pathlib import Path
from typing import Annotated

import typer

from adapters.cli import options
from adapters.cli.progress import searching
from adapters.cli.steps import finish
from adapters.reports.output import require_writable, write_json, write_output, write_page


def design(
    site_file: options.SiteArgument,
    time_limit: options.TimeLimit = None,
    evaluations: options.Evaluations = None,
    seed: options.Seed = 0,
    best: Annotated[int, typer.Option(metavar="N", min=1, max=50, help="How many designs to keep.")] = 5,
    threads: options.Threads = None,
    json: options.Json = None,
    html: options.Html = None,
    inp: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the model with the best design.")] = None,
) -> None:
    """Find the cheapest pipe diameters, from a price table, that keep the pressure and velocity limits."""
    from adapters.inputs.design_input import design_input
    from adapters.inputs.site.load import load_site
    from adapters.reports.screen import show_sections
    from adapters.reports.studies import design as report
    from optimizer.studies.design import study_design

    site = load_site(site_file)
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
            report=search.show_cost,
        )
    sections = report.sections(given, designs)
    show_sections(sections)
    if json:
        write_json(json, report.to_json(given, designs, search.budget.spent))
    if inp:
        write_output(inp, given.written(designs[0].rows))
    if html:
        write_page(html, "Pipe sizes", Path(site.system.network.name).name, sections[::-1])
    finish(designs[0].feasible)
