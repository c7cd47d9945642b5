"""`pumpd report`: a month of the daemon's records, beside the baseline."""

from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated

import typer

from adapters.cli import options
from adapters.reports.output import require_writable, write_json, write_page
from optimizer.system.errors import InputError


def report(
    site_file: options.SiteArgument,
    month: Annotated[str | None, typer.Option(metavar="YYYY-MM", help="Default: the last that has records.")] = None,
    state: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Default: control.state_dir.")] = None,
    json: options.Json = None,
    html: options.Html = None,
) -> None:
    """Report a month of the daemon's work: cost beside the baseline, energy, starts, time in control and alarms."""
    from adapters.inputs.site.load import load_site
    from adapters.inputs.site.settings import state_dir
    from adapters.reports.month import Month, sections, to_json
    from adapters.reports.screen import say, show_sections
    from adapters.store.archive import Archive

    site = load_site(site_file)
    archive, clock = Archive(state or state_dir(site)), site.system.clock
    require_writable(json, html, inputs=[*site.files, archive.path])
    if (span := archive.span()) is None:
        raise InputError(f"{archive.path}: it has no hour on record yet; let the daemon run into the next hour")
    earliest, latest = (clock.local(moment).strftime("%Y-%m") for moment in span)
    try:
        first = datetime.strptime(month or latest, "%Y-%m").replace(tzinfo=clock.zone)
        begin, end = first.timestamp(), (first + timedelta(days=31)).replace(day=1).timestamp()
    except (ValueError, OverflowError):
        raise InputError(f"--month {month}: write it like {latest}") from None
    if not (hours := archive.hours(begin, end)):
        raise InputError(
            f"--month {month}: {archive.path} has nothing for it; its records are of {earliest} to {latest}"
        )
    alarms, baselines = archive.journal("alarm", begin, end), archive.journal("baseline", 0, end)
    result = Month(site.system, begin, end, hours, alarms, baselines, archive.differences())
    title = f"Pumping at {site.path.stem}, {first:%B %Y}"
    since, until = (clock.local(moment).strftime("%a %d %b %H:%M") for moment in (hours[0].at, hours[-1].at + 3600))
    subtitle, parts = f"On record from {since} to {until} ({clock.zone})", sections(result)
    say(f"{title}. {subtitle}.")
    show_sections(part for part in parts if part.heading != "Day by day")  # a terminal has no charts
    if json:
        write_json(json, to_json(result))
    if html:
        write_page(html, title, subtitle, parts)
