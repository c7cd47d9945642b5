"""`pumpd simulate`: the simulated plant alone."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from urllib.parse import urlsplit

import typer

from adapters.cli import options, plant_options
from adapters.host import shell_word
from adapters.reports.output import require_writable, write_output
from adapters.reports.printable import printable_lines
from optimizer.system.clock import DAY
from optimizer.system.errors import InputError

if TYPE_CHECKING:
    from adapters.inputs.site.load import Site
    from adapters.simulation.plant.protection import Interlock
    from adapters.simulation.plant.server import PlantServer

_DEFAULT_URL = "opc.tcp://127.0.0.1:4840"
_TICK_SECONDS = 0.25
_LONGEST_STRIDE_SECONDS = 1.0
_EVENTS_FOR = 30 * DAY


def simulate(
    site_file: options.SiteArgument,
    speed: Annotated[
        float, typer.Option(min=0.001, max=10_000, callback=options.finite, help="Plant seconds for each real second.")
    ] = 1.0,
    port: Annotated[
        int | None, typer.Option(min=0, max=65_535, help="Default: that of opcua.url, or 4840. 0 takes any free one.")
    ] = None,
    demand_bias: Annotated[
        float, typer.Option(min=-1, max=10, callback=options.finite, help="0.1: 10 % more demand than the model's.")
    ] = 0.0,
    demand_noise: Annotated[
        float, typer.Option(min=0, max=1, callback=options.finite, help="Standard deviation of each hour's demand.")
    ] = 0.0,
    seed: options.Seed = 0,
    event: Annotated[
        list[str] | None, typer.Option(metavar="TEXT", help="A fault, such as trip:pmp1@10min+1h. Or type it later.")
    ] = None,
    plant: plant_options.TrueModel = None,
    keep_band: plant_options.KeepBand = False,
    interlock: plant_options.Interlocks = None,
    rotate: plant_options.Rotations = None,
    altitude_valve: plant_options.AltitudeValves = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the site file for this plant.")] = None,
    history: plant_options.History = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an --out that is already there.")] = False,
) -> None:
    """Serve a simulated plant with the site's tags over OPC UA, on loopback, until stopped."""
    from adapters.inputs.site.load import load_site
    from adapters.simulation.backtest.fittings import fitted
    from adapters.simulation.backtest.scenario import parse_events
    from adapters.simulation.plant.faults import Disturbances
    from adapters.simulation.plant.historian import recording
    from adapters.simulation.plant.server import PlantServer, with_default_tags
    from adapters.simulation.plant.simulated import SimulatedPlant

    given = load_site(site_file)
    require_writable(out, history, inputs=[*given.files, *filter(None, [plant])])
    if out and out.exists() and not force:
        raise InputError(f"{out}: this file is already there; simulate it in place of {site_file}, or add --force")
    site = with_default_tags(given, _url(given, port))
    start = time.time()
    events = tuple(one for text in event or () for one in parse_events(text, start, start + _EVENTS_FOR))
    disturbances = Disturbances(seed, demand_bias, demand_noise, events=events)
    disturbances = fitted(disturbances, plant, keep_band, interlock, rotate, altitude_valve)
    simulated = SimulatedPlant(site, start, disturbances)
    # The client writes its heartbeat in real time, not in plant time.
    simulated.watchdog *= max(speed, 1)
    simulated.beat_gap *= max(speed, 1)
    with recording(simulated, history) if history else contextlib.nullcontext():
        asyncio.run(_serve(PlantServer(simulated, plant_clock(start, speed)), given, out))


def plant_clock(start: float, speed: float, stopwatch: Callable[[], float] = time.monotonic) -> Callable[[], float]:
    """Return a clock that runs `speed` times as fast as real time.

    If the plant cannot be solved that fast, the clock slows down. Otherwise the backlog would grow until the server
    stopped answering.
    """
    moment, asked = start, stopwatch()

    def now() -> float:
        nonlocal moment, asked
        before, asked = asked, stopwatch()
        elapsed = asked - before
        moment += min(elapsed * speed, max(elapsed, _LONGEST_STRIDE_SECONDS * speed))
        return moment

    return now


def _url(site: "Site", port: int | None) -> str:
    from adapters.simulation.plant.server import is_loopback

    url = site.keys.opcua.urls[0] if site.keys.opcua else _DEFAULT_URL
    address = urlsplit(url)
    host = address.netloc.rpartition(":")[0] if is_loopback(url) else "127.0.0.1"
    return address._replace(netloc=f"{host}:{address.port if port is None else port}").geturl()


async def _serve(server: "PlantServer", given: "Site", out: Path | None) -> None:
    from adapters.daemon.signals import stopping_on_signals

    stop = asyncio.Event()
    with stopping_on_signals(stop.set):
        await server.start()
        try:
            _announce(server, given, out)
            await _narrate(server, stop)
        finally:
            await server.stop()


async def _narrate(server: "PlantServer", stop: asyncio.Event) -> None:
    from adapters.simulation.plant.console import obey, typed_lines

    plant, told, remote, typed = server.plant, 0, set[str](), typed_lines()
    acting: list[Interlock] = []
    while not stop.is_set():
        await server.sync()
        when = plant.site.system.clock.hour_and_minute
        while typed and not typed.empty():
            _say(f"{when(plant.now)}  {obey(plant, typed.get())}")
        before, remote = remote, set(plant.heartbeats.obeying(plant.now))
        for links, change in (
            (remote - before, "The heartbeat lives: set-points are obeyed"),
            (before - remote, "No heartbeat: back on local control"),
        ):
            if links:
                some = f" for {', '.join(sorted(links))}" * (len(links) < len(plant.setpoints))
                _say(f"{when(plant.now)}  {change}{some}.")
        acted, acting = acting, plant.protection.acting
        for one in (one for one in acting if one not in acted):
            state = "running" if one.runs else "stopped"
            _say(f"{when(plant.now)}  The PLC holds {one.pump} {state} until {one.tank} is at {one.resets_at:.2f}.")
        for switch in plant.log.switches[told:]:
            _say(f"{when(switch.at)}  {switch.link} {'started' if switch.on else 'stopped'} by {switch.cause}.")
        told = len(plant.log.switches)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), _TICK_SECONDS)


def _announce(server: "PlantServer", given: "Site", out: Path | None) -> None:
    from adapters.opcua.tags import site_tags
    from adapters.simulation.plant.console import HINT
    from adapters.simulation.plant.site_file import simulated_site_text

    opcua = given.keys.opcua
    same_tags = {tag.key for tag in site_tags(server.site)} <= {tag.key for tag in site_tags(given)}
    if out:
        write_output(out, simulated_site_text(given, server.site, out))
        typer.echo(f"Wrote {out}. In another terminal, run: pumpd check {shell_word(out)} --live")
    elif not (opcua and (opcua.url, opcua.security) == (server.url, "none") and same_tags):
        typer.echo(f"This plant has another address or more tags than {given.path}. --out FILE writes a site for it.")
    typer.echo(HINT)
    typer.echo(f"The simulated plant is at {server.url}, on local control. Ctrl-C stops it.")


def _say(text: str) -> None:
    typer.echo(printable_lines(text))
