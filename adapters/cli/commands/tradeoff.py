"""`pumpd tradeoff`: what more water in reserve costs."""

from typing import Annotated

import typer

from adapters.cli.common import (
    NO_FEASIBLE_PLAN,
    EvaluationsOption,
    HtmlOption,
    JsonOption,
    SeedOption,
    SiteArgument,
    StartOption,
    ThreadsOption,
    TimeLimitOption,
    searching,
)
from adapters.reports.output import require_writable, write_json, write_output


def register(app: typer.Typer) -> None:
    app.command()(tradeoff)


def tradeoff(
    path: SiteArgument,
    time_limit: TimeLimitOption = None,
    evaluations: EvaluationsOption = None,
    seed: SeedOption = 0,
    start: StartOption = None,
    points: Annotated[int, typer.Option(metavar="N", min=3, max=100, help="Plans to search in the time.")] = 8,
    threads: ThreadsOption = None,
    json: JsonOption = None,
    html: HtmlOption = None,
) -> None:
    """Find the front of cost against water in reserve, and the site settings that select each point."""
    from adapters.inputs.site.load import load_site
    from adapters.inputs.site.start import start_moment

    site = load_site(path)
    require_writable(json, html, inputs=site.files)
    system, begin = site.system, start_moment(start, site.system.clock)

    from adapters.cli.progress import plan_so_far
    from adapters.reports.plan import period
    from adapters.reports.screen import say, show_sections
    from adapters.reports.studies import tradeoff as report
    from optimizer.studies.tradeoff import study_tradeoff

    with searching(site, time_limit, evaluations) as search:
        front = study_tradeoff(
            system,
            begin,
            search.budget,
            seed,
            points=points,
            threads=threads,
            report=lambda point, plan: search.tell(f"plan {point} of {points}, {plan_so_far(plan)}"),
        )
    subtitle, sections = period(system, front.present.plan), report.sections(system, front)
    say(subtitle)
    show_sections(sections)
    if json:
        write_json(json, report.to_json(system, front))
    if html:
        from adapters.reports.page import render_html

        write_output(html, render_html("Cost against reserve", subtitle, sections))
    raise typer.Exit(0 if front.points else NO_FEASIBLE_PLAN)
