"""The HTTP server. Reading needs no token; every POST does."""

import asyncio
import contextlib
import functools
import json
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from importlib.resources import files
from typing import Any, Protocol

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from adapters.daemon.service import Daemon
from adapters.host import socket_fault
from adapters.inputs.site.http import split_address, url_of
from adapters.web.access import AccessControl, Refused
from adapters.web.commands import read_command
from adapters.web.connections import Connections
from adapters.web.exposition import exposition
from adapters.web.metrics import Expiries, build_registry
from adapters.web.views import history_json, status_json
from controller.cycle import NOT_STORED
from optimizer.system.errors import InputError

log = logging.getLogger("pumpd.http")

LARGEST_BODY_BYTES = 4096
_MEDIA = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
}
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]
_json = functools.partial(web.json_response, dumps=functools.partial(json.dumps, allow_nan=False))


class FaultInjection(Protocol):
    """The faults that the demo's status page can cause in a simulated plant. `pumpd run` has none."""

    def describe(self) -> dict[str, Any]: ...

    def cause(self, name: str, body: Any) -> str:
        """Begin or end a fault, and return a sentence about it. Raises InputError for a bad request."""


class _Routes:
    def __init__(
        self, daemon: Daemon, access: AccessControl, expiries: Expiries, faults: FaultInjection | None
    ) -> None:
        self._daemon = daemon
        self._access = access
        self._registry = build_registry(daemon, expiries)
        self._faults = faults

    def table(self) -> list[web.RouteDef]:
        routes = [
            web.get("/metrics", self._metrics),
            web.get("/healthz", self._health),
            web.get("/readyz", self._readiness),
            web.get("/api/status", self._status),
            web.get("/api/plan", self._plan),
            web.get("/api/history", self._history),
            web.post("/api/commands/{name}", self._guarded(self._command)),
            *_page(),
        ]
        if faults := self._faults:
            routes.append(web.post("/api/demo/{name}", self._guarded(lambda name, body, _: faults.cause(name, body))))
        return routes

    async def _metrics(self, _: web.Request) -> web.Response:
        return web.Response(body=exposition(self._registry), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    async def _health(self, _: web.Request) -> web.Response:
        if self._daemon.healthy:
            return web.Response(text="ok\n")
        return web.Response(status=503, text="The controlling loop is stuck.\n")

    async def _readiness(self, request: web.Request) -> web.Response:
        status = self._daemon.controller.status()
        return await self._health(request) if status.ready else web.Response(status=503, text=f"{status.summary}\n")

    async def _status(self, _: web.Request) -> web.Response:
        view = status_json(self._daemon.controller.status(), self._daemon.site)
        view |= {"healthy": self._daemon.healthy, "takes_commands": self._access.has_token}
        return _json(view | ({"demo": self._faults.describe()} if self._faults else {}))

    async def _plan(self, _: web.Request) -> web.Response:
        plan = self._daemon.controller.status().plan
        return _json(plan.to_json()) if plan else _json({"error": "there is no plan yet"}, status=503)

    async def _history(self, _: web.Request) -> web.Response:
        return _json(history_json(self._daemon.controller.status()))

    def _command(self, name: str, body: Any, who: str) -> str:
        daemon = self._daemon
        return daemon.command(read_command(name, body, daemon.clock.now(), daemon.site.system.clock.zone), who)

    def _guarded(self, act: Callable[[str, Any, str], str]) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            who = request.remote or "an unknown address"
            try:
                self._access.admit(who, request.headers.get("Authorization", ""))
                message = act(request.match_info["name"], await _body(request), who)
                return _json({"message": message, "stored": not message.endswith(NOT_STORED)})
            except InputError as error:
                refusal = Refused(400, str(error))
            except Refused as error:
                refusal = error
            if refusal.status != 429:
                log.warning("Refused a command from %s: %.200s.", who, refusal)
            return _json({"error": str(refusal)}, status=refusal.status, headers=refusal.headers)

        return handle


async def _body(request: web.Request) -> Any:
    try:
        body = json.loads(await request.read() or b"{}")
        json.dumps(body, ensure_ascii=False).encode()  # refuses a lone surrogate, which the journal could not store
        return body
    except web.HTTPRequestEntityTooLarge:
        raise Refused(413, f"a command may have at most {LARGEST_BODY_BYTES} bytes") from None
    except (ValueError, RecursionError):
        raise InputError("the body is not valid JSON") from None


def _page() -> list[web.RouteDef]:
    """Return the status page's routes.

    The files are read once, so that an upgrade on disk cannot give a running daemon another version's page.
    """

    def route(name: str, body: bytes) -> web.RouteDef:
        async def handle(_: web.Request) -> web.Response:
            return web.Response(body=body, content_type=_MEDIA[name.rpartition(".")[2]], charset="utf-8")

        return web.get("/" if name == "index.html" else f"/static/{name}", handle)

    return [route(file.name, file.read_bytes()) for file in files("adapters.web").joinpath("static").iterdir()]


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


@contextlib.asynccontextmanager
async def serving(
    listen: str, daemon: Daemon, access: AccessControl, expiries: Expiries = dict, faults: FaultInjection | None = None
) -> AsyncIterator[str]:
    """Yields the server's URL; port 0 takes a free one."""
    app = web.Application(client_max_size=LARGEST_BODY_BYTES)
    app.add_routes(_Routes(daemon, access, expiries, faults).table())
    app.on_response_prepare.append(_add_headers)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1.0)
    await runner.setup()
    assert runner.server
    try:
        try:
            host, port = split_address(listen)
            listener = await asyncio.get_running_loop().create_server(Connections(runner.server), host, port)
        except ValueError as error:
            raise InputError(f"--listen: {error}") from None
        except OSError as error:
            why = socket_fault(error)
            raise InputError(f"http.listen: cannot listen on {listen} ({why}); choose another address") from None
        with contextlib.closing(listener):
            yield url_of(host, listener.sockets[0].getsockname()[1])
    finally:
        await runner.cleanup()
