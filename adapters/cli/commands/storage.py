"""`pumpd storage`: the tanks' best start levels, for a day that repeats."""

from typing import Annotated

import typer

from adapters.cli.common import (
    NO_FEASIBLE_PLAN,
    CsvOption,
    EvaluationsOption,
    HtmlOption,
    InpOption,
    JsonOption,
    SeedOption,
    SiteArgument,
    StartOption,
    ThreadsOption,
    TimeLimitOption,
    finite,
    searching,
)
from adapters.reports.output import require_writable, write_json
from adapters.reports.plan_files import write_reports


def register(app: typer.Typer) -> None:
    app.command()(storage)


def storage(
    path: SiteArgument,
    time_limit: TimeLimitOption = None,
    evaluations: EvaluationsOption = None,
    seed: SeedOption = 0,
    start: StartOption = None,
    tolerance: Annotated[
        float, typer.Option(metavar="METRES", min=0.02, callback=finite, help="How near each tank ends to its start.")
    ] = 0.1,
    threads: ThreadsOption = None,
    json: JsonOption = None,
    html: HtmlOption = None,
    csv: CsvOption = None,
    inp: InpOption = None,
) -> None:
    """Choose the tanks' start levels together with the schedule, for a day that repeats."""
    from adapters.inputs.site.load import load_site
    from adapters.inputs.site.start import start_moment

    site = load_site(path)
    require_writable(json, html, csv, inp, inputs=site.files)
    system, begin = site.system, start_moment(start, site.system.clock)

    from adapters.cli.progress import plan_so_far
    from adapters.reports.plan import period
    from adapters.reports.screen import say, show_sections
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
            report=lambda free, plan: search.tell(f"{'free' if free else 'fixed'} start levels, {plan_so_far(plan)}"),
        )
    best, sections = study.best, report.sections(system, study)
    say(period(system, best))
    show_sections(sections)
    for line in (*best.notes, *(violation.message for violation in best.violations)):
        say(line)
    if json:
        write_json(json, report.to_json(study))
    write_reports(system, best, None, html=html, csv=csv, inp=inp, title="Storage levels", extra=sections)
    raise typer.Exit(0 if best.feasible else NO_FEASIBLE_PLAN)
