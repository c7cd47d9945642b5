"""What would go wrong with a site's tags: as they are written, and as the server holds them."""

import asyncio
import logging

from adapters.inputs.site.load import Site
from adapters.inputs.site.messages import listed
from adapters.opcua.tags import require_tags, tag_warnings
from adapters.reports.screen import say, show_table
from adapters.reports.sections import Table
from adapters.survey.findings import Finding, Severity
from optimizer.system.errors import InputError


def tag_findings(site: Site, live: bool) -> list[Finding]:
    """Check the tags as the site file gives them. A site that is only used for plans and backtests needs none."""
    found, auto = [], site.keys.control.mode == "auto"
    if live or auto or site.keys.opcua:
        try:
            require_tags(site)
        except InputError as error:
            text = str(error).removeprefix(f"{site.path}: ")
            found.append(Finding(Severity.PROBLEM if live else Severity.WARNING, f"{text}."))
    found += [Finding(Severity.WARNING, warning) for warning in tag_warnings(site)]
    if auto and (filling := [name for name, tank in site.system.tanks.items() if tank.may_fill]):
        text = f"may_fill lets pumpd fill {listed(filling)} to the top; make sure that an altitude valve shuts each."
        found.append(Finding(Severity.NOTE, text))
    return found


def read_tags(site: Site) -> list[Finding]:
    """Prints each server's health, and each tag's type, access, quality and value there."""
    from adapters.opcua.inspection import inspect_servers  # asyncua takes a second to load

    logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # the findings say it better
    servers, found = asyncio.run(inspect_servers(site)), []
    for server in servers:
        if server.health is None:
            found += [Finding(Severity.PROBLEM, f"No tag could be read: {problem}") for problem in server.problems]
            continue
        say(f"{server.url}: {server.health}")
        rows = [
            [tag.key, tag.tag, tag.data_type, tag.access, tag.quality, "" if tag.value is None else f"{tag.value:.6g}"]
            for tag in server.tags
        ]
        show_table(Table(["Key", "Tag", "Type", "Access", "Quality", "Value"], rows))
        where = f"{server.url}: " * (len(servers) > 1)
        problems = [*server.problems, *(f"{where}{tag.key}: {tag.problem}" for tag in server.tags if tag.problem)]
        found += [Finding(Severity.PROBLEM, f"{problem}.") for problem in problems]
        found += [Finding(Severity.WARNING, f"{warning}.") for warning in server.warnings]
    return found
