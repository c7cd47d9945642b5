"""The daemon: the controller's loop, with its timetable, its search process and its watch on the site file."""

import asyncio
import functools
import logging
from collections.abc import Callable

from adapters.daemon import systemd
from adapters.daemon.search import SearchProcess
from adapters.daemon.timetable import Timetable
from adapters.daemon.watch import SiteWatch
from adapters.inputs.site.load import Site
from adapters.inputs.site.settings import build_settings
from controller.configuration import Settings
from controller.cycle import Controller
from controller.operator.commands import Command
from controller.ports import Clock, Plant, Store

log = logging.getLogger("pumpd.daemon")

_LAST_POLL_SECONDS = 3.0  # on stopping, a write that is under way gets this long to be read back
_LEAST_STUCK_SECONDS = 60.0  # a poll that meets every timeout of a dead link is slow, not stuck


class Daemon:
    """Polls the controller, and runs the search process, the timetable and the site watch beside it.

    `configure` turns the site into the controller's settings, now and whenever the site file changes.
    """

    def __init__(
        self,
        site: Site,
        clock: Clock,
        timetable: Timetable,
        plant: Plant,
        store: Store,
        configure: Callable[[Site], Settings] = build_settings,
    ) -> None:
        self.site = site
        self.settings = configure(site)
        self.clock = clock
        self._timetable = timetable
        self._wake = asyncio.Event()
        self._stopping = asyncio.Event()
        self._polled = clock.monotonic()
        self.search = SearchProcess(site.system, clock.now, self._wake.set)
        self.controller = Controller(site.system, self.settings, clock, plant, store, self.search)
        note = functools.partial(self.controller.journal.note, "site")
        self.watch = SiteWatch(site, configure, self._apply, self.controller.site_fault, note)

    @property
    def healthy(self) -> bool:
        """Whether the loop that does the controlling is still going round."""
        return self.clock.monotonic() - self._polled <= max(3 * self.settings.poll, _LEAST_STUCK_SECONDS)

    def command(self, command: Command, who: str) -> str:
        answer = self.controller.command(command, who=who)
        self._wake.set()
        return answer

    def stop(self) -> None:
        self._stopping.set()
        self._wake.set()

    async def run(self) -> None:
        """Run until `stop`. A fault in pumpd itself ends it too: the heartbeat stops, and the PLC takes over."""
        try:
            async with asyncio.TaskGroup() as tasks:
                helpers = [tasks.create_task(self.search.run()), tasks.create_task(self.watch.run())]
                control = tasks.create_task(self._control())
                systemd.notify("READY=1")
                await self._stopping.wait()
                systemd.notify("STOPPING=1")
                await asyncio.wait([control], timeout=_LAST_POLL_SECONDS)
                for task in (control, *helpers):
                    task.cancel()
        finally:
            self._timetable.close()
            self.controller.stop()

    async def _control(self) -> None:
        due = self.clock.monotonic()
        while not self._stopping.is_set():
            self._wake.clear()
            if (began := self.clock.monotonic()) >= due:
                due += self.settings.poll * (1 + (began - due) // self.settings.poll)  # missed polls are not made up
            self._timetable.keep(self.settings.replan, self._replan)
            await self.controller.poll()
            self._polled = self.clock.monotonic()
            systemd.notify("WATCHDOG=1")
            await self._rest(max(due - self._polled, 0.0))

    async def _rest(self, seconds: float) -> None:
        """Sleep until the next poll is due, something wakes the loop, or systemd's watchdog must be notified."""
        waits = [asyncio.create_task(self.clock.sleep(seconds)), asyncio.create_task(self._wake.wait())]
        watchdog = systemd.watchdog_seconds()
        try:
            done, _ = await asyncio.wait(
                waits, timeout=watchdog / 3 if watchdog else None, return_when=asyncio.FIRST_COMPLETED
            )
        finally:
            for wait in waits:
                wait.cancel()
        for wait in done:
            wait.result()

    def _replan(self) -> None:
        self.controller.replan()
        self._wake.set()

    def _apply(self, site: Site, settings: Settings) -> None:
        self.controller.update(site.system, settings)
        self.site, self.settings = site, settings
        self._wake.set()
