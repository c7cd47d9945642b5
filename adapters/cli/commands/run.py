"""`pumpd run`: the daemon."""

from enum import StrEnum
from typing import Annotated

import typer

from adapters.cli import options


class LogFormat(StrEnum):
    """The choices of --log-format."""

    TEXT = "text"
    JSON = "json"


def run(
    site_file: options.SiteArgument,
    listen: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Default: the site's http.listen.")] = None,
    log_format: Annotated[LogFormat, typer.Option(help="Of the log, on standard error.")] = LogFormat.TEXT,
) -> None:
    """Run the daemon: read the plant, re-plan every hour, and in auto mode write set-points."""
    import asyncio

    from adapters.cli.serve import run_site
    from adapters.daemon.logs import log_to_stderr

    log_to_stderr(as_json=log_format is LogFormat.JSON)
    asyncio.run(run_site(site_file, listen))
