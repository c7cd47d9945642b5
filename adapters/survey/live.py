"""Read a site's tags once, and say what would go wrong with them."""

import asyncio
import logging

from adapters.opcua.inspection import inspect_tags
from adapters.report.screen import show_table
from adapters.report.sections import Table
from adapters.site.load import Site
from adapters.survey.findings import Finding, Severity
from controller.ports import LinkDown


def check_tags(site: Site) -> list[Finding]:
    """Prints each tag's type, access, quality and value."""
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # the findings say it better
    try:
        reports = asyncio.run(inspect_tags(site))
    except LinkDown as error:
        return [Finding(Severity.PROBLEM, f"No tag could be read: {error}")]
    rows = [
        [tag.key, tag.tag, tag.data_type, tag.access, tag.quality, "" if tag.value is None else f"{tag.value:.6g}"]
        for tag in reports
    ]
    show_table(Table(["Key", "Tag", "Type", "Access", "Quality", "Value"], rows))
    return [Finding(Severity.PROBLEM, f"{tag.key}: {tag.problem}.") for tag in reports if tag.problem]
