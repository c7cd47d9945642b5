"""The arguments and options that several commands share."""

import math
from pathlib import Path
from typing import Annotated

import typer

_REPLAN_SECONDS = 1.0  # a week has 168 re-plans, which would take hours at the daemon's limit


def finite(value: float | None) -> float | None:
    """Refuse "nan" and "inf", which Typer's own check of a range can let through."""
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("write an ordinary number")
    return value


def seconds(text: str) -> float:
    """A time as the site file writes it, or a bare number of seconds."""
    from adapters.inputs.site.values import parse_duration

    try:
        value = parse_duration(text) if text[-1:].isalpha() else float(text)
    except ValueError:
        value = math.nan
    if not 0.001 <= value < math.inf:
        raise typer.BadParameter(f"{text!r} is not a length of time; write it like 10s or 2min")
    return value


def replan_seconds(time_limit: float | None, evaluations: int | None) -> float | None:
    """For each re-plan of a simulated run. A count of evaluations replaces the default."""
    return time_limit or (None if evaluations else _REPLAN_SECONDS)


SiteArgument = Annotated[Path, typer.Argument(metavar="SITE", help="A site file, or a bare .inp model.")]
TimeLimit = Annotated[
    float | None,
    typer.Option(metavar="TIME", parser=seconds, help="Like 10s or 2min. Default: the site's planning.time_limit."),
]
ReplanLimit = Annotated[
    float | None,
    typer.Option(metavar="TIME", parser=seconds, help=f"For each re-plan. Default: {_REPLAN_SECONDS:g}s."),
]
Evaluations = Annotated[
    int | None,
    typer.Option(
        metavar="N", min=1, help="Stop on a count, not on time: a seed then gives the same result every time."
    ),
]
Seed = Annotated[int, typer.Option(metavar="N", min=0, help="Seed of the random numbers.")]
Start = Annotated[
    str | None,
    typer.Option(metavar="WHEN", help="Local: 2026-01-05T07:00, a date, 07:00 or now. Default: the model's time zero."),
]
Threads = Annotated[int | None, typer.Option(metavar="N", min=1, max=256, help="Default: one for each core.")]
Json = Annotated[Path | None, typer.Option("--json", metavar="FILE", help="Write the result as JSON.")]
Html = Annotated[Path | None, typer.Option("--html", metavar="FILE", help="Write a report with charts.")]
Csv = Annotated[Path | None, typer.Option("--csv", metavar="FILE", help="Write set-points, levels and power.")]
Inp = Annotated[Path | None, typer.Option("--inp", metavar="FILE", help="Write a model that replays in EPANET.")]
