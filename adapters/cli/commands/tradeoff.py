"""`pumpd tradeoff`: what more water in reserve costs."""

from typing import Annotated

import typer

from adapters.cli import options
from adapters.cli.progress import searching
from adapters.cli.steps import finish, load_with_start, show_results
from adapters.reports.output import write_json, write_page


def tradeoff(
    site_file: options.SiteArgument,
    time_limit: options.TimeLimit = None,
    evaluations: options.Evaluations = None,
    seed: options.Seed = 0,
    start: options.Start = None,
    points: Annotated[int, typer.Option(metavar="N", min=3, max=100, help="Plans to search in the time.")] = 8,
    threads: options.Threads = None,
    json: options.Json = None,
    html: options.Html = None,
) -> None:
    """Find the front of cost against water in reserve, and the site settings that select each point."""
    site, begin = load_with_start(site_file, start, outputs=(json, html))
    system = site.system

    from adapters.reports.plan import period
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
            report=lambda point, plan: search.show_stage(
                f"plan {point} of {points}" if point <= points else "hours of reserve", plan
            ),
        )
    sections = report.sections(system, front)
    show_results(site, front.present.plan, sections)
    if json:
        write_json(json, report.to_json(system, front))
    if html:
        write_page(html, "Cost against reserve", period(system, front.present.plan), sections)
    finish(bool(front.points))
