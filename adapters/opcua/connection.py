"""One session at a time with one server, opened again whenever it is needed and gone."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import AsyncIterator, Callable, Sequence
from pathlib import Path

from adapters.inputs.site.load import Site
from adapters.inputs.site.messages import naming
from adapters.inputs.site.opcua import OpcUaSection
from adapters.opcua.connect import LoginRefused, connect, disconnect, explain, silence_library
from adapters.opcua.health import MAINTENANCE, Health, health_nodes, judge_health
from adapters.opcua.security import Login, load_identity, load_login
from adapters.opcua.session import RawValue, Session
from adapters.opcua.trust import load_trust
from controller.ports import LinkDown
from optimizer.system.errors import InputError

_LOGIN_PAUSE = 60.0
_MAINTENANCE_PAUSE = 60.0  # OPC UA asks clients to leave a server in maintenance, and to come back less often
_log = logging.getLogger("pumpd.opcua")


def connections(site: Site, stopwatch: Callable[[], float] = time.monotonic) -> list["Connection"]:
    """Make a connection for each of the site's servers. Raises InputError for a missing certificate or password."""
    keys, folder = site.keys.opcua, site.path.parent
    if keys is None:
        raise InputError(f"{site.path}: opcua.url: missing; add the address of the OPC UA server")
    silence_library()
    with naming(str(site.path)):
        if load_login(keys, folder) and keys.security != "encrypted":
            _log.warning('With opcua.security = "%s", the password may be readable on the network.', keys.security)
        return [Connection(url, keys, folder, stopwatch) for url in keys.urls]


class Connection:
    """The connection to one server. Once it is constructed, it raises only LinkDown.

    Each new session reads the certificates and the password again.
    """

    def __init__(self, url: str, keys: OpcUaSection, folder: Path, stopwatch: Callable[[], float]) -> None:
        self.url, self.keys, self._folder, self._stopwatch = url, keys, folder, stopwatch
        self.connects = 0
        self.last_error: str | None = None
        self.health: Health | None = None  # as of the present session's last poll
        self.certificate_expiry: dict[str, float] = {}  # by owner: "client" and, once seen, "server"
        self._session: Session | None = None
        self._opening: asyncio.Task[None] | None = None
        self._closing: asyncio.Task[None] | None = None
        self._refused: tuple[Login | None, float] = (None, -math.inf)  # a login, and until when not to try it
        self._away_until = -math.inf
        self._unheard: Sequence[str] = ()  # tags that had all failed; only they can show that the PLC is back
        if keys.security != "none":
            self.certificate_expiry["client"] = load_identity(keys, folder).certificate.not_valid_after_utc.timestamp()
            load_trust(keys, url, folder)

    @property
    def connected(self) -> bool:
        return self._session is not None

    async def poll(self, nodes: Sequence[str], patient: bool = False) -> list[RawValue]:
        """Read the server's health with the nodes, and raise LinkDown if it is not fit to be used."""
        health_ids = health_nodes(self.keys)
        nodes = nodes or self._unheard
        async with self.session(patient) as session:
            raws = await session.read([*health_ids, *nodes])
            self.health = health = judge_health(raws[: len(health_ids)], self.keys, raws[len(health_ids) :])
        self._unheard = nodes if health.no_contact else ()
        self.last_error = health.fault and f"{self.url}: {health.fault}"
        if health.service_level == MAINTENANCE:
            self._drop(session)
            self._away_until = self._stopwatch() + _MAINTENANCE_PAUSE
        if self.last_error:
            raise LinkDown(self.last_error)
        return raws[len(health_ids) :]

    @contextlib.asynccontextmanager
    async def fit_session(self) -> AsyncIterator[Session]:
        """Yield a session to write in. The server's health is read first, unless it was fit at the last poll."""
        if self.health is None or self.health.fault:
            await self.poll([])
        async with self.session() as session:
            yield session

    @contextlib.asynccontextmanager
    async def session(self, patient: bool = False) -> AsyncIterator[Session]:
        """Yield the session, opening one if there is none.

        Unless `patient`, this waits for only one timeout. A slower attempt goes on in the background for a later call.
        """
        if self._session is None and self._stopwatch() >= self._away_until:
            if self._opening is None or self._opening.done():
                self._opening = asyncio.create_task(self._open())
            done, _ = await asyncio.wait([self._opening], timeout=None if patient else self.keys.timeout)
            if not done:
                self.last_error = self.last_error or f"{self.url}: still connecting after {self.keys.timeout:g} s"
        if (session := self._session) is None:
            raise LinkDown(self.last_error)
        try:
            yield session
        except LinkDown:
            raise
        except Exception as error:  # asyncua raises many kinds, and none of them may stop the daemon
            self._drop(session)
            raise LinkDown(self._failed(error)) from error

    async def _open(self) -> None:
        if self._closing:
            await self._closing
        now, login, session = self._stopwatch, None, None
        try:
            login = load_login(self.keys, self._folder)
            if login == self._refused[0] and now() < self._refused[1]:
                return
            session = Session(await connect(self.url, self.keys, self._folder, login, self.certificate_expiry))
            await session.read_capabilities()
            self._session, self.last_error = session, None
            self.connects += 1
        except Exception as error:
            self._failed(error)
            if isinstance(error, LoginRefused):
                self._refused = (login, now() + _LOGIN_PAUSE)
        finally:
            if session and session is not self._session:
                await disconnect(session.client)

    def _failed(self, error: Exception) -> str:
        self.last_error = f"{self.url}: {explain(error, self.keys)}"
        return self.last_error

    def _drop(self, session: Session) -> None:
        if session is self._session:
            self._session = self.health = None
            self._closing = asyncio.create_task(disconnect(session.client))

    async def close(self) -> None:
        if self._opening:
            self._opening.cancel()
            await asyncio.wait([self._opening])
        if self._session:
            self._drop(self._session)
        if self._closing:
            await asyncio.wait([self._closing])
        self._opening = self._closing = None
