"""Print a model's outline and the findings about it."""

from collections.abc import Sequence

from adapters.reports.screen import say
from adapters.survey.findings import Finding, Severity
from optimizer.system.topology import parallel_pumps
from optimizer.system.water_system import System

_STYLES = {Severity.PROBLEM: "bold red", Severity.WARNING: "yellow", Severity.NOTE: "dim"}


def counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' * (count != 1)}"


def show_model(system: System) -> None:
    network = system.network
    pumps = counted(len(network.pumps), "pump")
    if network.pumps:
        pumps += f" in {counted(len(parallel_pumps(network)), 'station')} ({len(system.pumps)} scheduled)"
    units = f"{network.units.length}, {network.units.pressure} and {network.units.flow}"
    nodes, tanks = counted(len(network.nodes), "node"), counted(len(network.tanks), "tank")
    say(f"{network.name}: {nodes}, {tanks}, {pumps}; in {units}.")


def show_findings(findings: Sequence[Finding]) -> None:
    for finding in findings:
        say((f"{finding.severity}: ", _STYLES[finding.severity]), finding.text)
