"""`pumpd storage`: the tanks' best start levels, for a day that repeats."""

from typing import Annotated

import typer

from adapters.cli import options
from adapters.cli.progress import searching
from adapters.cli.steps import finish, load_with_start, show_results
from adapters.reports.output import write_json
from adapters.reports.plan_files import write_reports


def storage(
    site_file: options.SiteArgument,
    time_limit: options.TimeLimit = None,
    evaluations: options.Evaluations = None,
    seed: options.Seed = 0,
    start: options.Start = None,
    tolerance: Annotated[
        float,
        typer.Option(metavar="METRES", min=0.02, callback=options.finite, help="How near each tank ends to its start."),
    ] = 0.1,
    threads: options.Threads = None,
    json: options.Json = None,
    html: options.Html = None,
    csv: options.Csv = None,
    inp: options.Inp = None,
) -> None:
    """Choose the tanks' start levels together with the schedule, for a day that repeats."""
    site, begin = load_with_start(site_file, start, outputs=(json, html, csv, inp))
    system = site.system

    from adapters.reports.screen import say
    from adapters.reports.studies import storage as report
    from optimizer.studies.storage import study_storage

    with searching(site, time_limit, evaluations) as search:
        study = study_storage(
            system,
            begin,
            search.budget,
            seed,
            tolerance_m=tolerance,
            threads=threads,
            report=lambda free, plan: search.show_stage(f"{'free' if free else 'fixed'} start levels", plan),
        )
    best, sections = study.best, report.sections(system, study)
    show_results(site, best, sections)
    for line in (*best.notes, *(violation.message for violation in best.violations)):
        say(line)
    if json:
        write_json(json, report.to_json(study))
    write_reports(system, best, None, html=html, csv=csv, inp=inp, title="Storage levels", extra=sections)
    finish(best.feasible)
