"""`pumpd backtest`."""

import logging
import math
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from adapters.cli.common import (
    NO_FEASIBLE_PLAN,
    EvaluationsOption,
    JsonOption,
    SeedOption,
    SiteArgument,
    require_writable,
    write_json,
)
from adapters.report.outputs import CsvOption, HtmlOption, InpOption, write_reports
from optimizer.errors import InputError
from optimizer.modeltime import DAY

if TYPE_CHECKING:
    from adapters.backtest.run import Backtest

_TIME_LIMIT = 1.0  # a week is 168 re-plans, each warm-started, so the daemon's limit would take hours
_MOST_BREACHES_SHOWN = 10


def register(app: typer.Typer) -> None:
    app.command()(backtest)


def backtest(
    site_file: SiteArgument,
    days: Annotated[float, typer.Option(metavar="N", min=0.01, max=732, help="How long to run.")] = 7,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", min=0.001, help=f"For each re-plan. Default: {_TIME_LIMIT:g}.")
    ] = None,
    evaluations: EvaluationsOption = None,
    seed: SeedOption = 0,
    start: Annotated[
        str | None, typer.Option(metavar="DATE", help="Local date, or date and time. Default: the model's time zero.")
    ] = None,
    demand_bias: Annotated[float, typer.Option(metavar="SHARE", min=-0.9, max=2, help="0.1: 10 % more demand.")] = 0,
    demand_noise: Annotated[float, typer.Option(metavar="SHARE", min=0, max=1, help="Hourly standard deviation.")] = 0,
    demand: Annotated[Path | None, typer.Option(metavar="FILE", help="Replay a CSV of real demand.")] = None,
    wear: Annotated[float, typer.Option(metavar="SHARE", min=0, max=0.5, help="0.05: pumps give 5 % less.")] = 0,
    event: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help="Such as trip:pmp1@30h+6h, burst:n5=40@2d+3h or link_down@1d+24h."),
    ] = None,
    log: Annotated[bool, typer.Option("--log", help="Print each decision and its reason.")] = False,
    json: JsonOption = None,
    html: HtmlOption = None,
    csv: CsvOption = None,
    inp: InpOption = None,
) -> None:
    """Run the real controller against the simulated plant, beside the model's own controls."""
    from rich.console import Console
    from rich.progress import Progress

    from adapters.backtest import run, scenario, summary
    from adapters.plant.faults import Disturbances
    from adapters.site.load import load_site
    from adapters.site.settings import build_settings

    if not math.isfinite(days + demand_bias + demand_noise + wear + (time_limit or 0)):
        raise InputError("--days, --time-limit, --demand-bias, --demand-noise and --wear take ordinary numbers")
    require_writable(json, html, csv, inp)
    site = load_site(site_file)
    seconds = time_limit or (None if evaluations else _TIME_LIMIT)
    settings = replace(build_settings(site), time_limit=seconds, evaluations=evaluations, seed=seed)
    begin, replay = scenario.parse_start(start, site) if start else None, None
    if demand:
        replay, begin = scenario.replayed_demand(demand, site, begin, days)
    begin = begin or site.system.clock.time_zero(time.time()) // 60 * 60
    events = tuple(scenario.parse_event(text, begin, begin + days * DAY) for text in event or ())
    disturbances = Disturbances(seed, demand_bias, demand_noise, replay, wear, events)
    _set_logging(log)
    errors = Console(stderr=True)
    with Progress(console=errors, transient=True, disable=log or not errors.is_terminal) as bar:
        task = bar.add_task("Backtest", total=days)
        result = run.backtest(
            site, settings, begin, days, disturbances, progress=lambda d: bar.update(task, completed=d)
        )
    _show(result)
    if json:
        write_json(json, summary.to_json(result))
    ours, own, extra = result.ours.plan, result.own.plan, summary.sections(result)
    write_reports(site.system, ours, own, html=html, csv=csv, inp=inp, title="Backtest", extra=extra)
    raise typer.Exit(0 if ours.feasible else NO_FEASIBLE_PLAN)


def _set_logging(wanted: bool) -> None:
    handler = logging.StreamHandler() if wanted else logging.NullHandler()
    handler.setFormatter(logging.Formatter("%(plant_time)s %(message)s"))
    logger = logging.getLogger("pumpd.control")
    logger.handlers = [handler]
    if wanted:
        logger.setLevel(logging.INFO)


def _show(result: "Backtest") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    from adapters.backtest.summary import comparison, sentences

    figures = comparison(result)
    table = Table("", *(Column(header, justify="right") for header in figures.headers[1:]), box=box.SIMPLE_HEAD)
    for row in figures.rows:
        table.add_row(*map(Text, row))
    Console().print(table)
    breaches = [violation.message for violation in result.ours.plan.violations]
    if (more := len(breaches) - _MOST_BREACHES_SHOWN) > 0:
        breaches[_MOST_BREACHES_SHOWN:] = [f"And {more} more."]
    typer.echo("\n".join([*sentences(result), *result.ours.plan.notes, *(breaches or ["Every limit was kept."])]))
