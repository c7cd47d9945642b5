"""Put the daemon together for `pumpd run`: a real plant, the machine's clock, the store and the HTTP server."""

import contextlib
import functools
import gc
import logging
from importlib.metadata import version
from pathlib import Path

from adapters.daemon.clock import SystemClock
from adapters.daemon.service import Daemon
from adapters.daemon.signals import stopping_on_signals
from adapters.daemon.timetable import WallTimetable
from adapters.inputs.site.load import load_site
from adapters.inputs.site.messages import naming
from adapters.inputs.site.settings import state_dir
from adapters.opcua.client import OpcUaPlant
from adapters.opcua.tags import require_tags, tag_warnings
from adapters.store.sqlite import SqliteStore
from adapters.web.access import AccessControl, find_token, token_path
from adapters.web.server import serving
from controller.operator.journal import Journal
from controller.operator.status import AlarmCode

log = logging.getLogger("pumpd.daemon")


def journal_link(journal: Journal, plant: OpcUaPlant, url: str, message: str) -> None:
    """Note an event of the OPC UA link in the journal, and keep an alarm standing for each unfit server."""
    journal.note("link", url, message)
    unfit = {url: f"The server at {url} is down or degraded; the journal says why." for url in plant.unfit}
    journal.alarms.set_all(AlarmCode.SERVER_UNFIT, unfit)


async def run_site(path: Path, listen: str | None) -> None:
    site = load_site(path)
    require_tags(site)
    with naming(path):
        access = AccessControl(find_token(token_path(path, site.keys.http)))
    async with contextlib.AsyncExitStack() as stack:
        plant = OpcUaPlant(site)
        stack.push_async_callback(plant.close)
        store = stack.enter_context(contextlib.closing(SqliteStore(state_dir(site))))
        daemon = Daemon(site, SystemClock(), WallTimetable(), plant, store)
        plant.on_event = functools.partial(journal_link, daemon.controller.journal, plant)
        server = serving(listen or site.keys.http.listen, daemon, access, lambda: plant.certificate_expiry)
        url = await stack.enter_async_context(server)
        with stopping_on_signals(daemon.stop):
            commands = "with" if access.has_token else "without"
            log.info("Started pumpd %s on %s; its page is %s/, %s commands.", version("pumpd"), path, url, commands)
            for warning in tag_warnings(site):
                log.warning("%s", warning)
            gc.freeze()  # otherwise each full collection would walk all that was imported, and delay a poll
            await daemon.run()
