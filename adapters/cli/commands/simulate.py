"""`pumpd simulate`: the simulated plant alone."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated
from urllib.parse import urlsplit

import typer

from adapters.cli import options

if TYPE_CHECKING:
    from adapters.inputs.site.load import Site
    from adapters.simulation.plant.server import PlantServer

_DEFAULT_URL = "opc.tcp://127.0.0.1:4840"
_TICK_SECONDS = 0.25
_LONGEST_STRIDE_SECONDS = 1.0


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
) -> None:
    """Serve a simulated plant with the site's tags over OPC UA, on loopback, until stopped."""
    from adapters.inputs.site.load import load_site
    from adapters.simulation.plant.faults import Disturbances
    from adapters.simulation.plant.server import PlantServer, with_default_tags
    from adapters.simulation.plant.simulated import SimulatedPlant

    given = load_site(site_file)
    site = with_default_tags(given, _url(given, port))
    start = time.time()
    plant = SimulatedPlant(site, start, Disturbances(seed, demand_bias, demand_noise))
    plant.watchdog *= max(speed, 1)  # the client writes its heartbeat in real time, not in plant time
    asyncio.run(_serve(PlantServer(plant, plant_clock(start, speed)), given))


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


async def _serve(server: "PlantServer", given: "Site") -> None:
    from adapters.daemon.signals import stopping_on_signals

    stop = asyncio.Event()
    with stopping_on_signals(stop.set):
        await server.start()
        try:
            _announce(server, given)
            await _narrate(server, stop)
        finally:
            await server.stop()


async def _narrate(server: "PlantServer", stop: asyncio.Event) -> None:
    plant, told, remote = server.plant, 0, False
    while not stop.is_set():
        await server.sync()
        when = plant.site.system.clock.hour_and_minute
        if plant.remote != remote:
            remote = plant.remote
            change = "The heartbeat lives: set-points are obeyed" if remote else "No heartbeat: back on local control"
            typer.echo(f"{when(plant.now)}  {change}.")
        for switch in plant.log.switches[told:]:
            typer.echo(f"{when(switch.at)}  {switch.link} {'started' if switch.on else 'stopped'} by {switch.cause}.")
        told = len(plant.log.switches)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), _TICK_SECONDS)


def _announce(server: "PlantServer", given: "Site") -> None:
    from adapters.opcua.tags import site_tags

    own = {tag.key for tag in site_tags(given)}
    lines = [f'  {tag.key} = "{tag.node}"' for tag in site_tags(server.site) if tag.key not in own]
    opcua = given.keys.opcua
    if not opcua or (opcua.url, opcua.security) != (server.url, "none"):
        lines[:0] = [f'  opcua.url = "{server.url}"', '  opcua.security = "none"']
    if lines:
        typer.echo("\n".join(["A site file for this plant differs from yours in these keys:", *lines]))
    typer.echo(f"The simulated plant is at {server.url}, on local control. Ctrl-C stops it.")
