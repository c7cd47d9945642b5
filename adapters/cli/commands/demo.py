"""`pumpd demo`: the daemon and a simulated plant in one process."""

import math
from typing import Annotated

import typer

from adapters.cli import options
from adapters.cli.exit_status import FAILED
from optimizer.system.errors import InputError

_HOURS = 24.0
_SPEED = 2400.0
_SPEED_TO_WATCH = 300.0


def demo(
    hours: Annotated[float | None, typer.Option(metavar="N", help="End after N plant hours. Default: 24.")] = None,
    forever: Annotated[bool, typer.Option("--forever", help="Run until Ctrl-C, at a pace to watch.")] = False,
    speed: Annotated[
        float | None,
        typer.Option(metavar="N", help="At most N times real time. Default: 2400, or 300 with --forever."),
    ] = None,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where the status page is; port 0 is any free one.")
    ] = "127.0.0.1:0",
    seed: options.Seed = 0,
) -> None:
    """Run the daemon against a simulated plant, over real OPC UA, with time sped up."""
    if forever and hours is not None:
        raise InputError("--hours and --forever contradict each other; give one")
    for flag, value in (("--hours", hours), ("--speed", speed)):
        if value is not None and not value > 0:
            raise InputError(f"{flag}: {value:g} is not above zero; give a positive number")

    import asyncio

    from adapters.simulation.demo.run import run_demo

    usual_hours, usual_speed = (math.inf, _SPEED_TO_WATCH) if forever else (_HOURS, _SPEED)
    if not asyncio.run(run_demo(hours or usual_hours, speed or usual_speed, listen, seed)):
        raise typer.Exit(FAILED)
