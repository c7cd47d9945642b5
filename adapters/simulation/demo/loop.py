"""The daemon and a simulated plant in one process, joined by real OPC UA on loopback."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from pathlib import Path

from adapters.daemon.service import Daemon
from adapters.daemon.timetable import PlantTimetable
from adapters.inputs.site.load import Site
from adapters.opcua.client import OpcUaPlant
from adapters.simulation.demo.clock import DemoClock
from adapters.simulation.plant.faults import Disturbances
from adapters.simulation.plant.server import PlantServer, with_default_tags
from adapters.simulation.plant.simulated import SimulatedPlant
from adapters.store.sqlite import SqliteStore
from controller.configuration import Settings
from controller.ports import Clock

ANY_PORT = "opc.tcp://127.0.0.1:0"


@dataclass(frozen=True)
class DemoLoop:
    """A daemon, the simulated plant that it controls, and the clock that they share."""

    daemon: Daemon
    plant: SimulatedPlant
    clock: DemoClock

    async def run(self, until: Callable[[], bool]) -> None:
        """Run until `until` returns True. It is asked whenever the daemon has nothing left to do at this plant time."""

        async def stop_if_done() -> None:
            if until():
                self.daemon.stop()
                await asyncio.Future()  # time stands still; the daemon cancels its sleep

        self.clock.before_moving.append(stop_if_done)
        await self.daemon.run()


@contextlib.asynccontextmanager
async def daemon_on_loopback(
    plant: SimulatedPlant, clock: Clock, state: Path, configure: Callable[[Site], Settings]
) -> AsyncIterator[Daemon]:
    """Yield a daemon, not yet running, that reaches the plant only through the plant's OPC UA server."""
    async with contextlib.AsyncExitStack() as stack:
        server = PlantServer(plant, clock.now)
        await server.start()
        stack.push_async_callback(server.stop)
        client = OpcUaPlant(server.site)
        stack.push_async_callback(client.close)
        store = stack.enter_context(contextlib.closing(SqliteStore(state)))
        yield Daemon(server.site, clock, PlantTimetable(clock), client, store, configure)


@contextlib.asynccontextmanager
async def demo_loop(
    site: Site, clock: DemoClock, disturbances: Disturbances, state: Path, configure: Callable[[Site], Settings]
) -> AsyncIterator[DemoLoop]:
    """Yield a daemon and its plant on the demo's clock, which stands still during a search."""
    plant = SimulatedPlant(with_default_tags(site, ANY_PORT), clock.now(), disturbances)
    async with daemon_on_loopback(plant, clock, state, configure) as daemon:
        # Early plans would only make the outcome depend on the machine's pace.
        daemon.search.early_plans = False
        clock.before_moving.append(daemon.search.idle)
        yield DemoLoop(daemon, plant, clock)
