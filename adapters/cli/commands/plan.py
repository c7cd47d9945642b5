"""`pumpd plan`: one plan, beside the model's own controls."""

from typing import TYPE_CHECKING, Annotated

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
from adapters.reports.output import require_writable
from optimizer.system.errors import InputError

if TYPE_CHECKING:
    from optimizer.system.plan import Plan


def register(app: typer.Typer) -> None:
    app.command()(plan)


def plan(
    path: SiteArgument,
    time_limit: TimeLimitOption = None,
    evaluations: EvaluationsOption = None,
    seed: SeedOption = 0,
    start: StartOption = None,
    level: Annotated[
        list[str] | None, typer.Option(metavar="TANK=LEVEL", help="A start level; give it once for each tank.")
    ] = None,
    peak_kw: Annotated[
        float, typer.Option(metavar="KW", min=0, callback=finite, help="The billing period's peak so far.")
    ] = 0,
    threads: ThreadsOption = None,
    json: JsonOption = None,
    html: HtmlOption = None,
    csv: CsvOption = None,
    inp: InpOption = None,
) -> None:
    """Find the cheapest schedule that keeps every limit. Ctrl-C gives the best one so far."""
    from adapters.inputs.site.load import load_site
    from adapters.inputs.site.start import start_levels, start_moment
    from optimizer.system.situation import Situation

    site = load_site(path)
    require_writable(json, html, csv, inp, inputs=site.files)
    levels = start_levels(dict(map(_tank_and_level, level or ())), site.system, "--level")
    situation = Situation(start_moment(start, site.system.clock), levels, peak_kw=peak_kw)

    from adapters.reports.plan import period, screen_sections
    from adapters.reports.screen import say, show_sections
    from adapters.result import plan_site

    with searching(site, time_limit, evaluations) as search:
        result = plan_site(site, situation, search.budget, seed, threads, lambda best: search.tell(_progress(best)))
    try:
        result.write(json=json, html=html, csv=csv, inp=inp)
    finally:  # a full disk must not lose the plan
        say(period(site.system, result.plan))
        show_sections(screen_sections(site.system, result.plan, result.own_controls, result.removed))
    if not result.plan.feasible:
        broken = ", ".join(dict.fromkeys(violation.limit for violation in result.plan.violations))
        typer.echo(f"pumpd: no plan was found that keeps every limit; the best one breaks {broken}.", err=True)
        raise typer.Exit(NO_FEASIBLE_PLAN)


def _tank_and_level(text: str) -> tuple[str, float]:
    tank, _, level = text.rpartition("=")
    try:
        if tank:
            return tank, float(level)
    except ValueError:
        pass
    raise InputError(f"--level {text}: write the tank and its level, like T1=3.5")


def _progress(best: "Plan") -> str:
    figure = f"cost {best.cost:,.2f}" if best.cost else f"{best.energy_kwh:,.0f} kWh"
    return f"best so far: {figure}, " + ("every limit kept" if best.feasible else f"{len(best.violations)} broken")
