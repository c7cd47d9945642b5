"""`pumpd check`: say what would go wrong with a site."""

import time
from typing import Annotated

import typer

from adapters.cli import options
from adapters.cli.exit_status import BAD_INPUT


def check(
    site_file: options.SiteArgument,
    live: Annotated[bool, typer.Option("--live", help="Also read every OPC UA tag. Nothing is written.")] = False,
) -> None:
    """Check a site file, its model and its other files: show what was read, and say what would go wrong."""
    from adapters.inputs.site.load import read_site
    from adapters.inputs.site.settings import build_settings
    from adapters.reports.screen import say, show_table
    from adapters.survey.files import describe, file_columns, file_findings
    from adapters.survey.findings import Severity, model_findings
    from adapters.survey.local_control import late_starts
    from adapters.survey.rules import contradictions, unkeepable
    from adapters.survey.runs import ModelRuns
    from adapters.survey.show import counted, show_findings, show_model
    from adapters.survey.supply import LeastSupply, supply_table, too_small
    from adapters.survey.tags import read_tags, tag_findings

    site = read_site(site_file)
    settings = build_settings(site)  # reads the files that only the controller needs
    show_model(site.system)
    columns = file_columns(site)
    for use, column in columns:
        say("\n".join(describe(use, column, site.system.clock)))
    runs = ModelRuns(site.system)
    findings = model_findings(site.system, runs, time.time()) + file_findings(columns)
    findings += contradictions(site)
    findings += late_starts(site.system, settings.triggers)
    if not any(finding.severity is Severity.PROBLEM for finding in findings):  # such a model cannot be searched
        findings += unkeepable(site.system, time.time())
        if site.system.tanks and site.system.network.pumps:
            supply = LeastSupply(site.system, runs, time.time())
            allowed = supply.at_the_limits()
            show_table(supply_table(site.system, allowed, supply.on_local_control()))
            findings += too_small(site.system, allowed)
    findings += tag_findings(site, live)
    if live and site.keys.opcua:
        findings += read_tags(site)
    show_findings(findings)
    problems, warnings = (sum(f.severity is kind for f in findings) for kind in (Severity.PROBLEM, Severity.WARNING))
    say(f"{site_file}: {counted(problems, 'problem')}, {counted(warnings, 'warning')}.")
    if problems:
        raise typer.Exit(BAD_INPUT)
