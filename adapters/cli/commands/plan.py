"""`pumpd plan`: one plan, beside the model's own controls."""

from typing import Annotated

import typer

from adapters.cli import options
from adapters.cli.progress import searching
from adapters.cli.steps import finish, load_with_start, show_results
from optimizer.system.errors import InputError


def plan(
    site_file: options.SiteArgument,
    time_limit: options.TimeLimit = None,
    evaluations: options.Evaluations = None,
    seed: options.Seed = 0,
    start: options.Start = None,
    level: Annotated[
        list[str] | None, typer.Option(metavar="TANK=LEVEL", help="A start level; give it once for each tank.")
    ] = None,
    peak_kw: Annotated[
        float, typer.Option(metavar="KW", min=0, callback=options.finite, help="The billing period's peak so far.")
    ] = 0,
    threads: options.Threads = None,
    json: options.Json = None,
    html: options.Html = None,
    csv: options.Csv = None,
    inp: options.Inp = None,
) -> None:
    """Find the cheapest schedule that keeps every limit. Ctrl-C gives the best one so far."""
    from adapters.inputs.site.start import start_levels
    from optimizer.system.situation import Situation

    site, begin = load_with_start(site_file, start, outputs=(json, html, csv, inp))
    levels = start_levels(dict(map(_tank_and_level, level or ())), site.system, "--level")
    situation = Situation(begin, levels, peak_kw=peak_kw)

    from adapters.reports.plan import screen_sections
    from adapters.result import plan_site

    with searching(site, time_limit, evaluations) as search:
        result = plan_site(site, situation, search.budget, seed, threads, search.show_plan)
    try:
        result.write(json=json, html=html, csv=csv, inp=inp)
    finally:  # a full disk must not lose the plan
        show_results(site, result.plan, screen_sections(site.system, result.plan, result.own_controls, result.removed))
    if not result.plan.feasible:
        broken = ", ".join(dict.fromkeys(violation.limit for violation in result.plan.violations))
        typer.echo(f"pumpd: no plan was found that keeps every limit; the best one breaks {broken}.", err=True)
    finish(result.plan.feasible)


def _tank_and_level(text: str) -> tuple[str, float]:
    tank, _, level = text.rpartition("=")
    try:
        if tank:
            return tank, float(level)
    except ValueError:
        pass
    raise InputError(f"--level {text}: write the tank and its level, like T1=3.5")
