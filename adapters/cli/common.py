"""Arguments, exit statuses and progress that several commands share. It loads nothing slow, for `--help`."""

import math
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from adapters.inputs.site.load import Site
    from optimizer.runtime.budget import Budget

BAD_INPUT = 2
NO_FEASIBLE_PLAN = 3
_COMPILING = "Compiling the search for this machine. It is done once, takes about a minute, and is not timed."


def finite(value: float | None) -> float | None:
    """An option's callback: a range lets "nan" through."""
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("write an ordinary number")
    return value


SiteArgument = Annotated[Path, typer.Argument(metavar="SITE", help="A site file, or a bare .inp model.")]
TimeLimitOption = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", min=0.001, callback=finite, help="Default: the site's planning.time_limit."),
]
EvaluationsOption = Annotated[
    int | None,
    typer.Option(
        metavar="N", min=1, help="Stop on a count, not on time: a seed then gives the same result every time."
    ),
]
SeedOption = Annotated[int, typer.Option(metavar="N", min=0, help="Seed of the random numbers.")]
StartOption = Annotated[
    str | None,
    typer.Option(metavar="WHEN", help="Local: 2026-01-05T07:00, a date, 07:00 or now. Default: the model's time zero."),
]
ThreadsOption = Annotated[int | None, typer.Option(metavar="N", min=1, max=256, help="Default: one for each core.")]
JsonOption = Annotated[Path | None, typer.Option("--json", metavar="FILE", help="Write the result as JSON.")]
HtmlOption = Annotated[Path | None, typer.Option("--html", metavar="FILE", help="Write a report with charts.")]
CsvOption = Annotated[Path | None, typer.Option("--csv", metavar="FILE", help="Write set-points, levels and power.")]
InpOption = Annotated[Path | None, typer.Option("--inp", metavar="FILE", help="Write a model that replays in EPANET.")]


@dataclass(frozen=True)
class Searching:
    budget: "Budget"
    tell: Callable[[str], None]  # how it is going, in a few words


@contextmanager
def searching(site: "Site", time_limit: float | None, evaluations: int | None) -> Iterator[Searching]:
    """A budget that Ctrl-C ends early, with its progress on standard error. A second Ctrl-C gives up."""
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    from adapters.stopwatch import stopwatch
    from optimizer.runtime.budget import Budget

    errors, compiling = Console(stderr=True, markup=False, highlight=False, soft_wrap=True), threading.Event()
    status, told_at = "Starting", -math.inf

    def on_compile() -> None:
        if not compiling.is_set():
            compiling.set()
            errors.print(_COMPILING)

    def tell(text: str) -> None:
        nonlocal status, told_at
        status = text
        if not errors.is_terminal and budget.used >= told_at + 0.1:  # a log gets ten lines at most
            told_at = budget.used
            errors.print(f"{budget.elapsed:5.1f} s  {text}")

    def bar() -> Table:
        line = Table.grid(padding=(0, 1))
        words = "Stopping; Ctrl-C again gives up" if budget.cancelled() else status
        line.add_row(ProgressBar(1.0, budget.used, 24), Text(f"{budget.elapsed:.0f} s  {words}"))
        return line

    with stopwatch(on_compile) as clock, _interruptible() as interrupted:
        budget = Budget(clock, site.keys.planning.seconds(time_limit, evaluations), evaluations, interrupted)
        live = Live(console=errors, get_renderable=bar, transient=True, redirect_stdout=False)
        try:
            if errors.is_terminal:
                live.start()
            yield Searching(budget, tell)
        finally:
            live.stop()
        if interrupted():
            errors.print("Interrupted: this is the best result so far.")


@contextmanager
def _interruptible() -> Iterator[Callable[[], bool]]:
    pressed: list[int] = []

    def on_signal(number: int, frame: object) -> None:
        if pressed:
            raise KeyboardInterrupt
        pressed.append(number)

    signals: Iterable[int] = [signal.SIGINT] if threading.current_thread() is threading.main_thread() else []
    before = {number: signal.signal(number, on_signal) for number in signals}
    try:
        yield lambda: bool(pressed)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
