"""`pumpd status` and the operator's commands, which are sent to a running daemon over HTTP."""

import json
import sys
from collections.abc import Callable
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from zoneinfo import ZoneInfo

import typer

if TYPE_CHECKING:
    from adapters.web.client import Remote

NO_DAEMON = 1

SiteOption = Annotated[Path | None, typer.Option(metavar="FILE", help="Take the address and token from this site.")]
UrlOption = Annotated[
    str | None, typer.Option("--url", metavar="URL", help="Default: $PUMPD_URL, or http://127.0.0.1:9464.")
]
TokenOption = Annotated[Path | None, typer.Option(metavar="FILE", help="Holds the token. Default: $PUMPD_TOKEN.")]
PumpArgument = Annotated[str, typer.Argument(metavar="PUMP", help="A scheduled pump or valve.")]
ForOption = Annotated[str | None, typer.Option("--for", metavar="DURATION", help="Such as 90min or 4h.")]


class ModeName(StrEnum):
    AUTO = "auto"
    ADVISORY = "advisory"


class OnOrOff(StrEnum):
    ON = "on"
    OFF = "off"


def register(app: typer.Typer) -> None:
    for command in (status, replan, pause, resume, mode, hold, release, outage, cancel_outage):
        app.command(rich_help_panel="Operate a running daemon")(command)


def status(
    site: SiteOption = None,
    url: UrlOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print /api/status as it is.")] = False,
) -> None:
    """Say whether pumpd is in charge, how the tanks stand and what switches next."""
    show = json.dumps if as_json else _describe
    _talk(site, url, None, lambda remote: show(remote.status()))


def replan(site: SiteOption = None, url: UrlOption = None, token_file: TokenOption = None) -> None:
    """Plan again now."""
    _talk(site, url, token_file, lambda remote: remote.command("replan"))


def pause(site: SiteOption = None, url: UrlOption = None, token_file: TokenOption = None) -> None:
    """Hand the pumps back to the PLC until `resume`."""
    _talk(site, url, token_file, lambda remote: remote.command("pause"))


def resume(site: SiteOption = None, url: UrlOption = None, token_file: TokenOption = None) -> None:
    """End a pause."""
    _talk(site, url, token_file, lambda remote: remote.command("resume"))


def mode(mode: ModeName, site: SiteOption = None, url: UrlOption = None, token_file: TokenOption = None) -> None:
    """Let pumpd move the pumps (auto), or only advise."""
    _talk(site, url, token_file, lambda remote: remote.command("mode", mode=mode))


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
    _talk(site, url, token_file, lambda remote: remote.command("hold", link=pump, on=on, duration=duration))


def release(pump: PumpArgument, site: SiteOption = None, url: UrlOption = None, token_file: TokenOption = None) -> None:
    """Give a held pump back to the plan."""
    _talk(site, url, token_file, lambda remote: remote.command("release", link=pump))


def outage(
    pump: PumpArgument,
    begin: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help='Site time, like "2026-03-01 08:00". Default: now.')
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="Its end; or give --for.")] = None,
    duration: ForOption = None,
    site: SiteOption = None,
    url: UrlOption = None,
    token_file: TokenOption = None,
) -> None:
    """Book a pump out of service, so that plans fill the tanks beforehand."""
    body = {"link": pump, "begin": begin, "end": end, "duration": duration}
    _talk(site, url, token_file, lambda remote: remote.command("outage", **body))


def cancel_outage(number: int, site: SiteOption = None, url: UrlOption = None, token_file: TokenOption = None) -> None:
    """Cancel a booking, by the number that `status` shows."""
    _talk(site, url, token_file, lambda remote: remote.command("cancel-outage", number=number))


def _talk(site: Path | None, url: str | None, token_file: Path | None, ask: "Callable[[Remote], str]") -> None:
    from adapters.web.client import Remote, Unreachable

    try:
        print(ask(Remote.find(site, url, token_file)))
    except Unreachable as error:
        print(f"pumpd: {error}", file=sys.stderr)
        raise typer.Exit(NO_DAEMON) from None


def _describe(view: dict[str, Any]) -> str:
    def local(moment: str) -> str:
        return datetime.fromisoformat(moment).astimezone(ZoneInfo(view["timezone"])).strftime("%a %d %b %H:%M")

    lines = [view["summary"] if view["healthy"] else "The controlling loop is stuck; what follows is old."]
    lines += [f"ALARM since {local(alarm['since'])}: {alarm['message']}" for alarm in view["alarms"]]
    for name, tank in view["tanks"].items():
        level = "no reading" if tank["level"] is None else f"{tank['level']:.2f} {view['level_unit']}"
        doubt = "" if tank["trusted"] else " (not trusted)"
        lines.append(f"tank {name}: {level}{doubt}, band {tank['min']:g} to {tank['max']:g}")
    lines += [f"{link['kind']} {name}: {_describe_link(link, local)}" for name, link in view["links"].items()]
    lines += [f"outage {o['number']}: {o['link']}, {local(o['begin'])} to {local(o['end'])}" for o in view["outages"]]
    return "\n".join(lines)


def _describe_link(link: dict[str, Any], local: Callable[[str], str]) -> str:
    words = [{True: "on", False: "off", None: "not known"}[link["running"]]]
    if not link["available"]:
        words.append("not available")
    if link["held"] is not None:
        words.append("held on" if link["held"] else "held off")
    allowed = "" if link["max_starts"] is None else f" of {link['max_starts']}"
    words.append(f"{link['starts']}{allowed} starts used")
    if switch := link["next_switch"]:
        words.append(f"{'on' if switch['setpoint'] else 'off'} at {local(switch['at'])}")
    return ", ".join(words)
