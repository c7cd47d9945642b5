"""Step the controller and the simulated plant together. Plant time stands still while a search runs."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from adapters.inputs.site.settings import STALE_POLLS
from adapters.simulation.plant.heartbeats import longest_gap
from adapters.simulation.plant.log import MINUTE
from adapters.simulation.plant.memory import MemoryPlant
from adapters.simulation.plant.simulated import SimulatedPlant
from controller.configuration import Mode, Settings
from controller.cycle import Controller
from controller.operator.commands import Command
from controller.operator.status import Alarm
from controller.planning.search import Failed, Found, Searcher, SearchPort, SearchRequest
from controller.ports import Store
from optimizer.system.errors import InputError
from optimizer.system.water_system import System

# The plant is polled once a minute, and as often as a daemon would while a switch or a search is under way.
POLL, QUICK_POLL = MINUTE, 5


class PlantClock:
    """The controller's clock in a backtest. Sleeping advances the simulated plant."""

    def __init__(self, plant: SimulatedPlant) -> None:
        self.error = 0.0  # how far the wall clock is ahead of the plant
        self._plant = plant

    def now(self) -> float:
        return self._plant.now + self.error

    def monotonic(self) -> float:
        return self._plant.now

    async def sleep(self, seconds: float) -> None:
        self._plant.advance_to(self._plant.now + seconds)


class InProcessSearch:
    """A search port with no process: `start` runs the whole search before it returns."""

    def __init__(self, system: System, now: float, threads: int | None = None) -> None:
        self._searcher = Searcher(system, time.monotonic, threads)
        self._searcher.planner.warm_up(now)
        self._result: Found | Failed | None = None

    def start(self, request: SearchRequest) -> None:
        try:
            self._searcher.serve(request, self._keep)
        except InputError:
            raise
        except Exception as error:  # as in the daemon, it becomes an alarm and the last good plan goes on
            self._result = Failed(f"{type(error).__name__}: {error}")

    def poll(self) -> Found | Failed | None:
        result, self._result = self._result, None
        return result

    def overdue(self) -> bool:
        return False

    def kill(self) -> None:
        self._result = None

    def _keep(self, found: Found) -> None:
        self._result = found


@dataclass
class Episode:
    """An alarm, and from when to when it stood on the plant's own clock."""

    alarm: Alarm
    begin: float
    end: float


def paced(settings: Settings, poll: int = POLL, watchdog: float | None = None) -> Settings:
    """Return the settings in auto mode, with this loop's poll interval and the simulated PLC's watchdog."""
    stale_after = max(settings.stale_after, STALE_POLLS * poll)
    return replace(settings, mode=Mode.AUTO, poll=poll, stale_after=stale_after, watchdog=watchdog or stale_after)


class ClosedLoop:
    """Polls a controller and advances its simulated plant in turn, and notes each alarm."""

    def __init__(self, plant: SimulatedPlant, settings: Settings, store: Store, search: SearchPort) -> None:
        self.plant, self.settings, self.store, self.search = plant, settings, store, search
        plant.beat_gap = longest_gap(settings.poll)  # which may not be the site file's
        self.clock = PlantClock(plant)
        self.episodes: list[Episode] = []
        self.commands: list[tuple[float, Command]] = []  # an operator gives each at its moment
        self._standing: dict[tuple[str, str], Episode] = {}
        self.restart()

    def restart(self, down_for: float = 0.0) -> None:
        """Start a new controller as after kill -9: the old one saves nothing on its way out."""
        self.search.kill()
        self.plant.advance_to(self.plant.now + down_for)
        system, port = self.plant.site.system, MemoryPlant(self.plant)
        self.controller = Controller(system, self.settings, self.clock, port, self.store, self.search)
        self._turn = self.clock.now() // self.settings.replan

    async def run_until(self, end: float, on_poll: Callable[[], object] = lambda: None) -> None:
        while self.plant.now < end:
            if (turn := self.clock.now() // self.settings.replan) > self._turn:
                self._turn = turn  # like the daemon's scheduler, it stalls when the clock is set back
                self.controller.replan()
                await asyncio.sleep(0)  # nothing else here yields, and Ctrl-C has to get in
            for entry in [entry for entry in self.commands if entry[0] <= self.plant.now]:
                self.commands.remove(entry)
                self.controller.command(entry[1])
            busy = await self.controller.poll()
            self._note_alarms()
            on_poll()
            step = min(QUICK_POLL if busy else self.settings.poll, self.settings.poll)
            await self.clock.sleep(max(min(step - self.plant.now % step, end - self.plant.now), 1))

    def _note_alarms(self) -> None:
        now, before, self._standing = self.plant.now, self._standing, {}
        for alarm in self.controller.journal.alarms.standing:
            if alarm.returned:
                continue
            if (key := alarm.key) not in before:
                self.episodes.append(Episode(alarm, now, now))
            self._standing[key] = before.get(key) or self.episodes[-1]
            self._standing[key].end = now
