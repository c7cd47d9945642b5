"""The `pumpd` command."""

import importlib
import io
import pkgutil
import sys
from typing import Annotated

import typer

from adapters.cli import commands
from adapters.cli.common import BAD_INPUT
from optimizer.system.errors import InputError


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"pumpd {version('pumpd')}")
        raise typer.Exit


def build_app() -> typer.Typer:
    app = typer.Typer(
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

    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # an id may hold letters that the terminal lacks
    try:
        build_app()(arguments, prog_name="pumpd")
    except InputError as error:
        print(f"pumpd: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
