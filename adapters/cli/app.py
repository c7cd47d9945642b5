"""The `pumpd` command."""

import io
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from adapters.cli.commands import (
    backtest,
    certificate,
    check,
    demo,
    design,
    init,
    operate,
    plan,
    replay,
    report,
    run,
    simulate,
    storage,
    tradeoff,
    triggers,
)
from adapters.cli.exit_status import BAD_INPUT
from adapters.cli.help import PlainCommand, PlainGroup
from adapters.reports.printable import printable_lines
from optimizer.system.errors import InputError

_COMMANDS: tuple[Callable[..., None], ...] = (
    backtest.backtest,
    certificate.certificate,
    check.check,
    demo.demo,
    design.design,
    init.init,
    plan.plan,
    replay.replay,
    report.report,
    run.run,
    simulate.simulate,
    storage.storage,
    tradeoff.tradeoff,
    triggers.triggers,
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"pumpd {version('pumpd')}")
        raise typer.Exit


def build_app() -> typer.Typer:
    app = typer.Typer(
        cls=PlainGroup,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )

    @app.callback()
    def pumpd(
        version: Annotated[
            bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
        ] = False,
    ) -> None:
        """Schedule a water network's pumps for the least cost that keeps every limit."""

    for command in _COMMANDS:
        app.command(cls=PlainCommand)(command)
    for command in operate.COMMANDS:
        app.command(cls=PlainCommand, rich_help_panel="Operate a running daemon")(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # an id may hold letters that the terminal lacks
    try:
        build_app()(arguments, prog_name="pumpd")
    except InputError as error:
        print(printable_lines(f"pumpd: {error}"), file=sys.stderr)
        sys.exit(BAD_INPUT)
