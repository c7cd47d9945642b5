"""`pumpd backtest`: the controller against the simulated plant, beside the model's own controls."""

import logging
import math
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from adapters.cli import options, plant_options
from adapters.cli.steps import finish
from adapters.reports.output import require_writable, write_json
from adapters.reports.plan_files import write_reports
from adapters.reports.printable import printable
from adapters.reports.sections import shortened
from optimizer.system.clock import DAY
from optimizer.system.errors import InputError

if TYPE_CHECKING:
    from adapters.simulation.backtest.run import Backtest

_MOST_BREACHES_SHOWN = 10
_DAYS_FOR_TRIGGERS = 3  # a shorter run could not tell the yardsticks apart, so no levels are searched for it
_TRIGGER_REPLANS, _TRIGGER_RUNS = 30, 2000  # that search gets the time of so many re-plans, or so many runs of EPANET


def backtest(
    site_file: options.SiteArgument,
    days: Annotated[float, typer.Option(metavar="N", min=0.01, max=732, help="How long to run.")] = 7,
    time_limit: options.ReplanLimit = None,
    evaluations: options.Evaluations = None,
    seed: options.Seed = 0,
    start: options.Start = None,
    demand_bias: Annotated[float, typer.Option(metavar="SHARE", min=-0.9, max=2, help="0.1: 10 % more demand.")] = 0,
    demand_noise: Annotated[float, typer.Option(metavar="SHARE", min=0, max=1, help="Hourly standard deviation.")] = 0,
    demand: Annotated[Path | None, typer.Option(metavar="FILE", help="Replay a CSV of real demand.")] = None,
    wear: Annotated[float, typer.Option(metavar="SHARE", min=0, max=0.5, help="0.05: pumps give 5 % less.")] = 0,
    event: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help="Such as trip:pmp1@30h+6h, burst:n5=40@2d+3h or link_down@1h+70s/25min."),
    ] = None,
    start_delay: Annotated[
        str | None, typer.Option(metavar="TIME", help="From the PLC's command until a pump runs, such as 90s.")
    ] = None,
    watchdog: Annotated[
        str | None, typer.Option(metavar="TIME", help="How long the PLC obeys after a heartbeat. Default: 3 polls.")
    ] = None,
    report_every: Annotated[str | None, typer.Option(metavar="TIME", help="Levels are reported so often.")] = None,
    no_counter: Annotated[bool, typer.Option("--no-counter", help="The PLC has no counter tag.")] = False,
    plant: plant_options.TrueModel = None,
    keep_band: plant_options.KeepBand = False,
    interlock: plant_options.Interlocks = None,
    rotate: plant_options.Rotations = None,
    altitude_valve: plant_options.AltitudeValves = None,
    poll: Annotated[str, typer.Option(metavar="TIME", help="How often pumpd reads the plant.")] = "60s",
    triggers: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Compare with these trigger levels. Default: search the best.")
    ] = None,
    no_triggers: Annotated[bool, typer.Option("--no-triggers", help="Do not compare with trigger levels.")] = False,
    compare_refill: Annotated[
        bool, typer.Option("--compare-refill", help="Run again under the other planning.refill, in as long again.")
    ] = False,
    log: Annotated[bool, typer.Option("--log", help="Print each decision and its reason.")] = False,
    threads: options.Threads = None,
    json: options.Json = None,
    html: options.Html = None,
    csv: options.Csv = None,
    inp: options.Inp = None,
    history: plant_options.History = None,
) -> None:
    """Run the real controller against the simulated plant, beside the model's own controls."""
    from rich.console import Console
    from rich.progress import Progress

    from adapters.inputs.site.load import load_site
    from adapters.inputs.site.settings import build_settings, settings_files
    from adapters.inputs.site.start import start_moment
    from adapters.inputs.site.trigger_file import read_triggers
    from adapters.reports.plan_inp import with_overflows
    from adapters.simulation.backtest import run, scenario, summary, yardsticks
    from adapters.simulation.backtest.fittings import fitted
    from adapters.simulation.plant.faults import Disturbances, Plc
    from optimizer.runtime.budget import Budget

    if not math.isfinite(days + demand_bias + demand_noise + wear):
        raise InputError("--days, --demand-bias, --demand-noise and --wear take ordinary numbers")
    site = load_site(site_file)
    require_writable(
        json,
        html,
        csv,
        inp,
        history,
        inputs=[*site.files, *settings_files(site), *filter(None, [demand, triggers, plant])],
    )
    seconds = options.replan_seconds(time_limit, evaluations)
    settings = replace(build_settings(site), time_limit=seconds, evaluations=evaluations, seed=seed)
    begin, replay = start_moment(start, site.system.clock), None
    if demand:
        replay, begin = scenario.replayed_demand(demand, site, begin if start else None, days)
    events = tuple(one for text in event or () for one in scenario.parse_events(text, begin, begin + days * DAY))
    pace = int(scenario.parse_seconds("--poll", poll, 1, 600) or 0)
    plc = Plc(
        watchdog=scenario.parse_seconds("--watchdog", watchdog, least=1),
        start_delay=scenario.parse_seconds("--start-delay", start_delay) or 0.0,
        report_every=scenario.parse_seconds("--report-every", report_every) or 0.0,
        counter=not no_counter,
    )
    if plc.watchdog and plc.watchdog <= pace:
        raise InputError(f"--watchdog: it would run out between two polls of {pace} s; give a shorter --poll")
    disturbances = Disturbances(seed, demand_bias, demand_noise, replay, wear, events, plc)
    disturbances = fitted(disturbances, plant, keep_band, interlock, rotate, altitude_valve)
    if triggers and no_triggers:
        raise InputError("--triggers and --no-triggers contradict each other; give one")
    levels = read_triggers(triggers, site.system) if triggers else None
    _set_logging(log)
    errors = Console(stderr=True)
    with Progress(console=errors, transient=True, disable=log or not errors.is_terminal) as bar:
        task = bar.add_task("Backtest", total=2 * days if compare_refill else days)

        def progress(days_done: float) -> None:
            bar.update(task, completed=days_done)

        if not (levels or no_triggers) and days >= _DAYS_FOR_TRIGGERS:
            budget = Budget(time.monotonic, seconds and seconds * _TRIGGER_REPLANS, evaluations and _TRIGGER_RUNS)
            levels = yardsticks.optimised_triggers(site, begin, begin + days * DAY, budget, seed, threads, disturbances)
        result = run.backtest(
            site, settings, begin, days, disturbances, poll=pace, threads=threads, triggers=levels, progress=progress
        )
        if compare_refill:
            _set_logging(False)
            system = replace(site.system, refill="cheapest" if site.system.refill == "daily" else "daily")
            other = replace(site, system=system)
            again = run.backtest(
                other,
                settings,
                begin,
                days,
                disturbances,
                poll=pace,
                threads=threads,
                progress=lambda done: progress(days + done),
            )
            result = replace(result, other_refill=again.ours)
    _show(result)
    if json:
        write_json(json, summary.to_json(result))
    if history:
        run.record_yardstick(site, result, history)
    ours, own, extra = result.ours.plan, result.own.plan, summary.sections(result)
    headline = summary.headline(result)
    # Unlike `site.system`, this is the plant's own model, and its patterns run on from the backtest's start.
    system = with_overflows(result.ours.log.system, result.ours.log.first_spills)
    write_reports(system, ours, own, html=html, csv=csv, inp=inp, title="Backtest", extra=extra, headline=headline)
    finish(ours.feasible)


def _set_logging(wanted: bool) -> None:
    handler = logging.StreamHandler() if wanted else logging.NullHandler()
    handler.setFormatter(logging.Formatter("%(plant_time)s %(message)s"))
    logger = logging.getLogger("pumpd.control")
    logger.handlers = [handler]
    if wanted:
        logger.setLevel(logging.INFO)


def _show(result: "Backtest") -> None:
    from adapters.reports.screen import show_table
    from adapters.simulation.backtest.summary import comparison, sentences

    show_table(comparison(result))
    breaches = shortened([violation.message for violation in result.ours.plan.violations], _MOST_BREACHES_SHOWN)
    lines = ["", *sentences(result), *result.ours.plan.notes, *(breaches or ["Every limit was kept."])]
    typer.echo("\n".join(map(printable, lines)))
