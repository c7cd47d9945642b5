"""Keep HTTP connections few. Each takes a file handle, and the link to the plant and the store need theirs."""

import asyncio
from collections.abc import Callable

MOST_CONNECTIONS = 100
IDLE_SECONDS = 75.0  # longer than Prometheus usually leaves between two scrapes


class Connections:
    """A factory of protocols. At the cap, the connection that has been silent longest makes way for a new one."""

    def __init__(self, http: Callable[[], asyncio.Protocol]) -> None:
        self._http = http
        self._deadlines: dict[asyncio.Transport, asyncio.TimerHandle] = {}  # the longest silent first

    def __call__(self) -> asyncio.Protocol:
        return _Watched(self._http(), self)

    def heard(self, transport: asyncio.Transport) -> None:
        self.forget(transport)
        self._deadlines[transport] = asyncio.get_running_loop().call_later(IDLE_SECONDS, transport.abort)
        if len(self._deadlines) > MOST_CONNECTIONS:
            longest_silent = next(iter(self._deadlines))
            self.forget(longest_silent)
            longest_silent.abort()

    def forget(self, transport: asyncio.Transport) -> None:
        if deadline := self._deadlines.pop(transport, None):
            deadline.cancel()


class _Watched(asyncio.Protocol):
    """Passes everything on to the HTTP protocol, which has no cap, and waits for ever for a request to be finished."""

    def __init__(self, http: asyncio.Protocol, connections: Connections) -> None:
        self._http = http
        self._connections = connections

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport
        self._http.connection_made(transport)
        self._connections.heard(transport)

    def data_received(self, data: bytes) -> None:
        self._connections.heard(self._transport)
        self._http.data_received(data)

    def eof_received(self) -> bool | None:
        return self._http.eof_received()

    def pause_writing(self) -> None:
        self._http.pause_writing()

    def resume_writing(self) -> None:
        self._http.resume_writing()

    def connection_lost(self, error: Exception | None) -> None:
        self._connections.forget(self._transport)
        self._http.connection_lost(error)
