"""`pumpd triggers`: the levels on which the PLC runs the pumps by itself."""

from pathlib import Path
from typing import Annotated

import typer

from adapters.cli import options
from adapters.cli.progress import searching
from adapters.cli.steps import finish, load_with_start, show_results
from adapters.reports.output import write_json, write_output
from adapters.reports.plan_files import write_reports


def triggers(
    site_file: options.SiteArgument,
    time_limit: options.TimeLimit = None,
    evaluations: options.Evaluations = None,
    seed: options.Seed = 0,
    start: options.Start = None,
    periods: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=48, help="The most periods. Default: the rows of trigger_tags, or 4."),
    ] = None,
    threads: options.Threads = None,
    json: options.Json = None,
    html: options.Html = None,
    inp: options.Inp = None,
    rules: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the levels as EPANET rules.")] = None,
) -> None:
    """Find the cheapest tank levels at which to start and stop each pump, for each tariff period."""
    site, begin = load_with_start(site_file, start, outputs=(json, html, inp, rules))
    system, pumps = site.system, site.keys.pumps

    from adapters.reports.studies import triggers as report
    from optimizer.studies.trigger_search import MOST_PERIODS
    from optimizer.studies.triggers import study_triggers

    rows = min((len(pump.trigger_tags) for pump in pumps.values() if pump.trigger_tags), default=MOST_PERIODS)
    with searching(site, time_limit, evaluations) as search:
        study = study_triggers(
            system,
            begin,
            search.budget,
            seed,
            tanks={name: pump.tank for name, pump in pumps.items()},
            most_periods=periods or rows,
            threads=threads,
            report=search.show_cost,
        )
    sections = report.sections(system, study)
    show_results(site, study.day, [*sections, report.verdict(system, study)])
    if json:
        write_json(json, report.to_json(system, study))
    if rules:
        write_output(rules, report.rules_text(study.triggers))
    if inp:
        write_output(inp, report.rules_inp(system, study))
    write_reports(system, study.day, study.own, html=html, title="Trigger levels", extra=sections)
    finish(study.day.feasible)
