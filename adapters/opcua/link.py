"""The link to the plant: through the site's one server, or through whichever of a redundant pair is fit."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable, Sequence

from adapters.inputs.site.load import Site
from adapters.opcua.connection import Connection, connections
from adapters.opcua.session import RawValue, Session
from controller.ports import LinkDown

HOLD_SECONDS = 60.0  # the wait between two changeovers that are not forced, and before a trouble counts as over
_log = logging.getLogger("pumpd.opcua")


class ServerLink:
    """Keeps one server on duty and the others on standby.

    Only `poll` changes over, so set-points go to the server that gave the readings behind them.
    """

    def __init__(self, site: Site, stopwatch: Callable[[], float] = time.monotonic) -> None:
        # This is called with a server's url and a sentence, for each changeover and each trouble.
        self.on_event: Callable[[str, str], None] = lambda _, message: _log.info("%s", message)
        self.changeovers = 0
        self._stopwatch = stopwatch
        self._connections = connections(site, stopwatch)
        self._duty = self._connections[0]
        self._changed_at = -math.inf
        self._standby_polls: dict[str, asyncio.Task[None]] = {}
        self._troubles: dict[tuple[str, str], float] = {}  # when each url last had each kind of trouble

    @property
    def connected(self) -> bool:
        return self._duty.connected

    @property
    def connects(self) -> int:
        return sum(connection.connects for connection in self._connections)

    @property
    def last_error(self) -> str | None:
        return self._duty.last_error

    @property
    def certificate_expiry(self) -> dict[str, float]:
        """When the "client" certificate expires, and the earliest expiry of any "server" that has been seen."""
        found = [pair for connection in self._connections for pair in connection.certificate_expiry.items()]
        return dict(sorted(found, key=lambda pair: -pair[1]))

    def session(self) -> contextlib.AbstractAsyncContextManager[Session]:
        """Open a session with the server on duty. Raises LinkDown unless that is fit to be written to."""
        return self._duty.fit_session()

    async def poll(self, nodes: Sequence[str]) -> list[RawValue]:
        """Raises LinkDown, with each server's reason, if none is fit."""
        reasons = []
        for connection in self._in_order():
            try:
                raws = await connection.poll(nodes)
            except LinkDown as error:
                reasons.append(str(error))
                continue
            if connection is not self._duty:
                self._change_over(connection)
            warning = connection.health.warning if connection.health else None
            self._report(connection.url, "degraded", warning and f"Going on with {connection.url}, although {warning}.")
            self._poll_standbys()
            return raws
        raise LinkDown("; and ".join(reasons))

    def _standbys(self) -> list[Connection]:
        return [connection for connection in self._connections if connection is not self._duty]

    def _in_order(self) -> list[Connection]:
        """The server on duty goes first, unless it is degraded and a standby is better."""
        standbys = sorted(self._standbys(), key=lambda one: -one.health.rank if one.health else 0)
        duty, held = self._duty.health, self._stopwatch() - self._changed_at < HOLD_SECONDS
        better = [one for one in standbys if duty and one.health and not held and one.health.is_better_than(duty)]
        return list(dict.fromkeys([*better, self._duty, *standbys]))

    @property
    def unfit(self) -> list[str]:
        """The urls of the servers that are down or degraded, while the link itself goes on."""
        return sorted({url for url, kind in self._troubles if kind != "waiting"})

    def _change_over(self, connection: Connection) -> None:
        left, self._duty, self._changed_at = self._duty, connection, self._stopwatch()
        self.changeovers += 1
        if left.last_error:
            self._troubles[left.url, "down"] = self._changed_at
        for kind in ("down", "waiting"):
            self._troubles.pop((connection.url, kind), None)
        why = left.last_error or f"{left.url}: {left.health and left.health.warning}"
        self.on_event(connection.url, f"Changing over to {connection.url}, because of {why}.")

    def _poll_standbys(self) -> None:
        """Poll them in the background, so that a dead standby delays nothing and is noticed before it is needed."""
        for standby in self._standbys():
            if standby.url not in self._standby_polls or self._standby_polls[standby.url].done():
                self._standby_polls[standby.url] = asyncio.create_task(self._poll_standby(standby))

    async def _poll_standby(self, standby: Connection) -> None:
        down = waiting = None
        try:
            await standby.poll([], patient=True)
        except LinkDown as error:
            if self._duty.health and self._duty.health.excuses(standby.health):
                waiting = f"The standby server cannot take over yet, as is usual for a cold or warm one: {error}."
            else:
                down = f"The standby server cannot take over: {error}."
                self._troubles.pop((standby.url, "waiting"), None)
        self._report(standby.url, "down", down)
        self._report(standby.url, "waiting", waiting)

    def _report(self, url: str, kind: str, trouble: str | None) -> None:
        """Report a trouble when it begins and when it is over. One that comes and goes is reported only once."""
        now = self._stopwatch()
        if trouble:
            is_new, self._troubles[url, kind] = (url, kind) not in self._troubles, now
            if is_new:
                self.on_event(url, trouble)
        elif now - self._troubles.get((url, kind), now) >= HOLD_SECONDS:
            del self._troubles[url, kind]
            self.on_event(url, f"The server at {url}, which was {kind}, is in order again.")

    async def close(self) -> None:
        polls, self._standby_polls = list(self._standby_polls.values()), {}
        for poll in polls:
            poll.cancel()
        await asyncio.gather(*polls, return_exceptions=True)
        await asyncio.gather(*(connection.close() for connection in self._connections))
