"""Arguments and exit statuses that several commands share."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from optimizer.errors import InputError

BAD_INPUT = 2
NO_FEASIBLE_PLAN = 3

SiteArgument = Annotated[Path, typer.Argument(metavar="SITE", help="A site file, or a bare .inp model.")]
TimeLimitOption = Annotated[
    float | None, typer.Option(metavar="SECONDS", min=0.001, help="Default: the site's planning.time_limit.")
]
EvaluationsOption = Annotated[
    int | None,
    typer.Option(
        metavar="N", min=1, help="Stop on a count, not on time: a seed then gives the same result every time."
    ),
]
SeedOption = Annotated[int, typer.Option(metavar="N", min=0, help="Seed of the random numbers.")]
JsonOption = Annotated[Path | None, typer.Option("--json", metavar="FILE", help="Write the result as JSON.")]


def require_writable(*paths: Path | None) -> None:
    """Refuse an output path before the work is done, not after."""
    for path in paths:
        if path is not None and (path.is_dir() or not path.parent.is_dir()):
            raise InputError(f"{path}: cannot be written; name a file in a folder that exists")


def write_output(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another place") from None


def write_json(path: Path, data: Any) -> None:
    write_output(path, json.dumps(data, allow_nan=False) + "\n")
