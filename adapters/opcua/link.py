"""One session at a time with the site's server, opened again whenever it is needed and gone."""

import asyncio
import contextlib
import logging
import math
from collections.abc import AsyncIterator

from adapters.opcua.connect import LoginRefused, connect, disconnect, explain, silence_library
from adapters.opcua.security import Login, load_identity, load_login, load_trusted
from adapters.opcua.session import Session
from adapters.site.load import Site
from adapters.site.messages import naming
from controller.ports import LinkDown
from optimizer.errors import InputError

_LOGIN_PAUSE = 60.0
_log = logging.getLogger("pumpd.opcua")


class Link:
    """Raises InputError at once for a missing certificate or password, and after that only LinkDown.

    Those files are read again for each connection, so that renewing one needs no restart.
    """

    def __init__(self, site: Site) -> None:
        if site.keys.opcua is None:
            raise InputError(f"{site.path}: opcua.url: missing; add the address of the OPC UA server")
        self._keys, self._folder = site.keys.opcua, site.path.parent
        self.connects = 0
        self.last_error: str | None = None
        self.certificate_expiry: dict[str, float] = {}  # of "client" and, once seen, "server"
        self._session: Session | None = None
        self._opening: asyncio.Task[None] | None = None
        self._closing: asyncio.Task[None] | None = None
        self._refused: tuple[Login | None, float] = (None, -math.inf)  # a login, and until when not to try it
        silence_library()
        with naming(str(site.path)):
            login = load_login(self._keys, self._folder)
            if self._keys.security != "none":
                ours = load_identity(self._keys, self._folder).certificate
                self.certificate_expiry["client"] = ours.not_valid_after_utc.timestamp()
                load_trusted(self._keys, self._folder)
        if login and (security := self._keys.security) != "encrypted":
            _log.warning('With opcua.security = "%s", the password may be readable on the network.', security)

    @property
    def connected(self) -> bool:
        return self._session is not None

    @contextlib.asynccontextmanager
    async def session(self, patient: bool = False) -> AsyncIterator[Session]:
        """Waits one timeout for a connection, unless `patient`; a slow one carries on for the next call to find."""
        if self._session is None:
            if self._opening is None or self._opening.done():
                self._opening = asyncio.create_task(self._open())
            done, _ = await asyncio.wait([self._opening], timeout=None if patient else self._keys.timeout)
            if not done:
                raise LinkDown(self.last_error or f"{self._keys.url}: still connecting after {self._keys.timeout:g} s")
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
        now, login, session = asyncio.get_running_loop().time, None, None
        try:
            login = load_login(self._keys, self._folder)
            if login == self._refused[0] and now() < self._refused[1]:
                return
            session = Session(await connect(self._keys, self._folder, login, self.certificate_expiry))
            await session.learn()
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
        self.last_error = f"{self._keys.url}: {explain(error, self._keys)}"
        return self.last_error

    def _drop(self, session: Session) -> None:
        if session is self._session:
            self._session, self._closing = None, asyncio.create_task(disconnect(session.client))

    async def close(self) -> None:
        if self._opening:
            self._opening.cancel()
            await asyncio.wait([self._opening])
        if self._session:
            self._drop(self._session)
        if self._closing:
            await asyncio.wait([self._closing])
        self._opening = self._closing = None
