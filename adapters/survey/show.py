"""Print a survey. Nothing is read as markup, since ids may hold brackets."""

from collections.abc import Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from adapters.survey.findings import Finding, Severity
from optimizer.system import System
from optimizer.topology import stations

_STYLES = {Severity.PROBLEM: "bold red", Severity.WARNING: "yellow", Severity.NOTE: "dim"}


def say(*parts: str | tuple[str, str]) -> None:
    Console().print(Text.assemble(*parts), soft_wrap=True)


def counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' * (count != 1)}"


def show_model(system: System) -> None:
    network = system.network
    pumps = counted(len(network.pumps), "pump")
    if network.pumps:
        pumps += f" in {counted(len(stations(network)), 'station')} ({len(system.pumps)} scheduled)"
    units = f"{network.units.length}, {network.units.pressure} and {network.units.flow}"
    say(
        f"{network.name}: {counted(len(network.nodes), 'node')}, {counted(len(network.tanks), 'tank')}, {pumps}; in {units}."
    )


def show_findings(findings: Sequence[Finding]) -> None:
    for finding in findings:
        say((f"{finding.severity}: ", _STYLES[finding.severity]), finding.text)


def show_table(headers: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    table = Table(*headers, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*map(Text, row))
    Console(width=10_000).print(table)  # never cut a tag short: people copy them
