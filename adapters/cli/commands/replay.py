"""`pumpd replay`: hold the model and pumpd against a plant's own history."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from adapters.cli import options
from adapters.cli.steps import finish
from adapters.reports.output import require_writable, write_json, write_output, write_page
from adapters.reports.plan_files import write_reports
from optimizer.system.errors import InputError


def replay(
    site_file: options.SiteArgument,
    history: Annotated[
        Path, typer.Argument(metavar="HISTORY", help="A historian's export, or a daemon's state folder.")
    ],
    start: Annotated[
        str | None, typer.Option(metavar="WHEN", help="Price the days from then on. Default: the history's first hour.")
    ] = None,
    days: Annotated[
        float | None,
        typer.Option(metavar="N", min=1, max=366, callback=options.finite, help="Price so many. Default: all."),
    ] = None,
    time_limit: options.ReplanLimit = None,
    evaluations: options.Evaluations = None,
    seed: options.Seed = 0,
    threads: options.Threads = None,
    no_saving: Annotated[
        bool, typer.Option("--no-saving", help="Judge the model and price the days; run no pumpd.")
    ] = False,
    as_is: Annotated[bool, typer.Option("--as-is", help="Go on with a history that looks misread.")] = False,
    corrected: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the corrected model.")] = None,
    seed_state: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Make a state folder that holds what was learnt.")
    ] = None,
    json: options.Json = None,
    html: options.Html = None,
    csv: options.Csv = None,
    inp: options.Inp = None,
) -> None:
    """Judge the model on a plant's own history, price those days, and run pumpd through them."""
    from rich.console import Console
    from rich.progress import Progress

    from adapters.inputs.site.load import load_site
    from adapters.inputs.site.settings import build_settings, settings_files
    from adapters.inputs.site.start import start_moment
    from adapters.replay import run, summary
    from adapters.reports.plan_inp import with_overflows
    from adapters.reports.screen import say, show_sections
    from adapters.store.sqlite import FILE_NAME
    from controller.saving.words import describe_baseline

    site = load_site(site_file)
    inputs = [*site.files, *settings_files(site), history, history / FILE_NAME]
    require_writable(json, html, csv, inp, corrected, inputs=inputs)
    if seed_state and (seed_state.is_file() or (seed_state / FILE_NAME).exists()):
        raise InputError(f"--seed-state {seed_state}: what is there would be lost; name a new or an empty folder")
    if no_saving and (csv or inp):
        raise InputError("--csv and --inp hold pumpd's run, which --no-saving leaves out; --corrected writes the model")
    seconds = options.replan_seconds(time_limit, evaluations)
    settings = replace(build_settings(site), time_limit=seconds, evaluations=evaluations, seed=seed)
    begin = start_moment(start, site.system.clock) if start else None
    logging.getLogger("pumpd.control").handlers = [logging.NullHandler()]
    errors = Console(stderr=True)
    with Progress(console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task("Reading", total=1)

        def progress(stage: str, share: float) -> None:
            bar.update(task, description=stage, completed=share)

        found = run.examine(site, settings, history, start=begin, days=days, as_is=as_is, progress=progress)
        compared = run.compare(found, threads, progress) if found.sound and not no_saving else None

    title, parts = f"Replay of {site.path.stem}", summary.sections(found, compared)
    say(f"{title}. {summary.period(found)}.")
    show_sections(parts)
    if json:
        write_json(json, summary.to_json(found, compared))
    if html:
        write_page(html, title, summary.period(found), parts)
    if corrected:
        write_output(corrected, found.plant.inp())
    if compared:
        ours = compared.against_actual.ours
        write_reports(
            with_overflows(ours.log.system, ours.log.first_spills), ours.plan, found.actual.plan, csv=csv, inp=inp
        )
    elif csv or inp:
        say("\npumpd was not run, so --csv and --inp have nothing to hold.")
    if seed_state and found.unfit:
        say(f"\n{seed_state} was not made, since the model is not fit to control with.")
    elif seed_state:
        habits = found.watcher.seed(seed_state)
        baseline = describe_baseline(habits) if habits else "The history is too short to show the PLC's habits."
        say(f"\n{seed_state} now holds the corrections and the demand. {baseline}")
    finish(found.sound and (compared is None or compared.against_actual.ours.plan.feasible))
