"""`pumpd status` and the operator's commands, which are sent to a running daemon over HTTP."""

import json
import sys
import time
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from adapters.cli.exit_status import FAILED
from adapters.cli.status_text import describe, describe_preview

if TYPE_CHECKING:
    from adapters.web.client import DaemonClient


SiteOption = Annotated[Path | None, typer.Option(metavar="FILE", help="Take the address and token from this site.")]
UrlOption = Annotated[
    str | None, typer.Option("--url", metavar="URL", help="Default: $PUMPD_URL, or http://127.0.0.1:9464.")
]
TokenOption = Annotated[Path | None, typer.Option(metavar="FILE", help="Holds the token. Default: $PUMPD_TOKEN.")]
PumpArgument = Annotated[str, typer.Argument(metavar="PUMP", help="A scheduled pump or valve.")]
ForOption = Annotated[str | None, typer.Option("--for", metavar="DURATION", help="Such as 90min or 4h.")]
FromOption = Annotated[
    str | None, typer.Option("--from", metavar="TIME", help='Site time, like "2026-03-01 08:00". Default: now.')
]
ToOption = Annotated[str | None, typer.Option("--to", metavar="TIME", help="Its end; or give --for.")]
GroupOption = Annotated[str | None, typer.Option(metavar="NAME", help="One of the site's groups. Default: all pumps.")]
CodeArgument = Annotated[str, typer.Argument(metavar="CODE", help="The alarm's code, as `status` shows it.")]
SubjectArgument = Annotated[
    str | None, typer.Argument(metavar="SUBJECT", help="Its pump, tank or limit. Default: all with that code.")
]

_PREVIEW_LOOKS, _BETWEEN_LOOKS = 600, 0.5  # a preview may have to wait for a regular search to end


class ModeName(StrEnum):
    """The choices of `pumpd mode`."""

    AUTO = "auto"
    ADVISORY = "advisory"


class OnOrOff(StrEnum):
    """The choices of `pumpd hold`."""

    ON = "on"
    OFF = "off"


def status(
    site: SiteOption = None,
    url: UrlOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print /api/status as it is.")] = False,
) -> None:
    """Say whether pumpd is in charge, which alarms stand, how the tanks stand and what switches next."""
    show = json.dumps if as_json else describe
    _ask(site, url, None, lambda daemon: show(daemon.status()))


def replan(site: SiteOption = None, url: UrlOption = None, token_file: TokenOption = None) -> None:
    """Plan again now."""
    _send(site, url, token_file, "replan")


def pause(site: SiteOption = None, url: UrlOption = None, token_file: TokenOption = None) -> None:
    """Hand the pumps back to the PLC until `resume`."""
    _send(site, url, token_file, "pause")


def resume(site: SiteOption = None, url: UrlOption = None, token_file: TokenOption = None) -> None:
    """End a pause, and reset the supply guard if it is latched."""
    _send(site, url, token_file, "resume")


def mode(mode: ModeName, site: SiteOption = None, url: UrlOption = None, token_file: TokenOption = None) -> None:
    """Let pumpd move the pumps (auto), or only advise."""
    _send(site, url, token_file, "mode", mode=mode)


def hold(
    pump: PumpArgument,
    state: OnOrOff,
    duration: ForOption = None,
    site: SiteOption = None,
    url: UrlOption = None,
    token_file: TokenOption = None,
) -> None:
    """Hold a pump on or off, for a time or until `release`."""
    on = state is OnOrOff.ON
    _send(site, url, token_file, "hold", link=pump, on=on, duration=duration)


def release(pump: PumpArgument, site: SiteOption = None, url: UrlOption = None, token_file: TokenOption = None) -> None:
    """Give a held pump back to the plan."""
    _send(site, url, token_file, "release", link=pump)


def outage(
    pump: Annotated[str, typer.Argument(metavar="PUMP|TANK", help="A scheduled pump or valve, or a tank.")],
    begin: FromOption = None,
    end: ToOption = None,
    duration: ForOption = None,
    tank: Annotated[bool, typer.Option("--tank", help="The tank is meant, where a pump has the same id.")] = False,
    site: SiteOption = None,
    url: UrlOption = None,
    token_file: TokenOption = None,
) -> None:
    """Book a pump out of service, or a tank for cleaning, so that plans prepare for it."""
    marked = {"tank": True} if tank else {}  # a daemon that has not been restarted since an upgrade lacks the key
    _send(site, url, token_file, "outage", link=pump, begin=begin, end=end, duration=duration, **marked)


def cancel_outage(number: int, site: SiteOption = None, url: UrlOption = None, token_file: TokenOption = None) -> None:
    """Cancel a booking, by the number that `status` shows."""
    _send(site, url, token_file, "cancel-outage", number=number)


def cap(
    max_kw: Annotated[float, typer.Argument(metavar="KW", help="The most power, as a mean over each slot.")],
    group: GroupOption = None,
    begin: FromOption = None,
    end: ToOption = None,
    duration: ForOption = None,
    yes: Annotated[bool, typer.Option("--yes", help="Set it at once, with no preview and no question.")] = False,
    site: SiteOption = None,
    url: UrlOption = None,
    token_file: TokenOption = None,
) -> None:
    """Cap the pumps' power for some hours. It first shows the cost and whether the tanks hold, and then asks."""
    body = {"max_kw": max_kw, "group": group, "begin": begin, "end": end, "duration": duration}
    if not yes:
        _ask(site, url, token_file, lambda daemon: _preview(daemon, body))
        if not (sys.stdin.isatty() and typer.confirm("Set this cap?")):
            print("The cap is not set. To set it without being asked, add --yes.")
            return
    _send(site, url, token_file, "cap", **body)


def lift_cap(
    group: GroupOption = None, site: SiteOption = None, url: UrlOption = None, token_file: TokenOption = None
) -> None:
    """End an operator's cap before its time."""
    _send(site, url, token_file, "lift-cap", group=group)


def acknowledge(
    code: Annotated[str | None, typer.Argument(metavar="CODE", help="As `status` shows it. Default: all.")] = None,
    subject: SubjectArgument = None,
    site: SiteOption = None,
    url: UrlOption = None,
    token_file: TokenOption = None,
) -> None:
    """Say that you have seen an alarm, and all that is folded under it."""
    _send(site, url, token_file, "acknowledge", code=code, subject=subject)


def shelve(
    code: CodeArgument,
    duration: Annotated[str, typer.Option("--for", metavar="DURATION", help="Such as 8h; at most 7d.")],
    subject: SubjectArgument = None,
    site: SiteOption = None,
    url: UrlOption = None,
    token_file: TokenOption = None,
) -> None:
    """Silence an alarm of medium or low priority for a time."""
    _send(site, url, token_file, "shelve", code=code, subject=subject, duration=duration)


def unshelve(
    code: CodeArgument,
    subject: SubjectArgument = None,
    site: SiteOption = None,
    url: UrlOption = None,
    token_file: TokenOption = None,
) -> None:
    """Take an alarm off the shelf before its time is up."""
    _send(site, url, token_file, "unshelve", code=code, subject=subject)


def reset(
    subject: Annotated[
        str | None, typer.Argument(metavar="PUMP|TANK", help="Default: the latched supply guard.")
    ] = None,
    site: SiteOption = None,
    url: UrlOption = None,
    token_file: TokenOption = None,
) -> None:
    """Trust a locked-out pump or a doubted level again, or unlatch the supply guard."""
    _send(site, url, token_file, "reset", subject=subject)


COMMANDS: tuple[Callable[..., None], ...] = (
    status,
    replan,
    pause,
    resume,
    mode,
    hold,
    release,
    outage,
    cancel_outage,
    cap,
    lift_cap,
    acknowledge,
    shelve,
    unshelve,
    reset,
)


def _preview(daemon: "DaemonClient", body: dict[str, Any]) -> str:
    daemon.command("preview-cap", **body)
    print("Planning with the cap and without it.", file=sys.stderr)
    for _ in range(_PREVIEW_LOOKS):
        view = daemon.status()
        if not view["cap_preview"] or view["cap_preview"]["summary"]:
            break
        time.sleep(_BETWEEN_LOOKS)
    return describe_preview(view)


def _send(site: Path | None, url: str | None, token_file: Path | None, name: str, **body: object) -> None:
    _ask(site, url, token_file, lambda daemon: daemon.command(name, **body))


def _ask(site: Path | None, url: str | None, token_file: Path | None, ask: "Callable[[DaemonClient], str]") -> None:
    from adapters.web.client import DaemonClient, NotStored, Unreachable

    try:
        print(ask(DaemonClient.find(site, url, token_file)))
    except (Unreachable, NotStored) as error:
        print(f"pumpd: {error}", file=sys.stderr)
        raise typer.Exit(FAILED) from None
