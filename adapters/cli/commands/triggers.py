"""`pumpd triggers`: the levels on which the PLC runs the pumps by itself."""

from pathlib import Path
from typing import Annotated

import typer

from adapters.cli.common import (
    NO_FEASIBLE_PLAN,
    EvaluationsOption,
    HtmlOption,
    InpOption,
    JsonOption,
    SeedOption,
    SiteArgument,
    StartOption,
    ThreadsOption,
    TimeLimitOption,
    searching,
)
from adapters.reports.output import require_writable, write_json, write_output
from adapters.reports.plan_files import write_reports


def register(app: typer.Typer) -> None:
    app.command()(triggers)


def triggers(
    path: SiteArgument,
    time_limit: TimeLimitOption = None,
    evaluations: EvaluationsOption = None,
    seed: SeedOption = 0,
    start: StartOption = None,
    periods: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=48, help="The most periods. Default: the rows of trigger_tags, or 4."),
    ] = None,
    threads: ThreadsOption = None,
    json: JsonOption = None,
    html: HtmlOption = None,
    inp: InpOption = None,
    rules: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the levels as EPANET rules.")] = None,
) -> None:
    """Find the cheapest tank levels at which to start and stop each pump, for each tariff period."""
    from adapters.inputs.site.load import load_site
    from adapters.inputs.site.start import start_moment

    site = load_site(path)
    require_writable(json, html, inp, rules, inputs=site.files)
    system, begin, pumps = site.system, start_moment(start, site.system.clock), site.keys.pumps

    from adapters.cli.progress import cost_so_far
    from adapters.reports.plan import period
    from adapters.reports.screen import say, show_sections
    from adapters.reports.studies import triggers as report
    from optimizer.studies.triggers import MOST_PERIODS, study_triggers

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
            report=lambda cost: search.tell(cost_so_far(cost)),
        )
    sections = report.sections(system, study)
    say(period(system, study.day))
    show_sections([*sections, report.verdict(study)])
    if json:
        write_json(json, report.to_json(system, study))
    if rules:
        write_output(rules, report.rules_text(system, study.triggers))
    if inp:
        write_output(inp, report.rules_inp(system, study))
    write_reports(system, study.day, study.own, html=html, title="Trigger levels", extra=sections)
    raise typer.Exit(0 if study.day.feasible else NO_FEASIBLE_PLAN)
