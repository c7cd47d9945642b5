"""Who may send a command, and how often."""

import hmac
import math
import os
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

from adapters.inputs.files.text import find_file, read_text
from adapters.inputs.site.http import HttpSection
from optimizer.system.errors import InputError

TOKEN_VARIABLE = "PUMPD_TOKEN"
SHORTEST_TOKEN = 16
COMMANDS_A_MINUTE = 30  # from one address, and as many again with a wrong token
_MOST_ADDRESSES = 1000


class Refused(Exception):
    """A request that is turned away, with the HTTP status and headers to answer it with."""

    def __init__(self, status: int, message: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.headers = headers or {}


def token_path(site: Path, keys: HttpSection) -> Path | None:
    return find_file(site.parent, keys.token_file, "http.token_file") if keys.token_file else None


def find_token(file: Path | None) -> str | None:
    """Read the token from the file if one is named, or else from the environment. No message ever shows it."""
    source = str(file or TOKEN_VARIABLE)
    token = (read_text(file) if file else os.environ.get(TOKEN_VARIABLE, "")).strip()
    if not token and not file:
        return None
    if len(token) < SHORTEST_TOKEN or not all("!" <= letter <= "~" for letter in token):
        raise InputError(
            f"{source}: a token needs at least {SHORTEST_TOKEN} ASCII characters, and no spaces; "
            "make one with `openssl rand -hex 16`"
        )
    return token


class RateLimit:
    """Lets each address through so many times in any minute."""

    def __init__(self, what: str, stopwatch: Callable[[], float]) -> None:
        self._what = what
        self._stopwatch = stopwatch
        self._times: dict[str, deque[float]] = {}

    def count(self, address: str) -> None:
        now = self._stopwatch()
        times = self._times[address] = self._times.pop(address, deque(maxlen=COMMANDS_A_MINUTE))
        if len(self._times) > _MOST_ADDRESSES:
            del self._times[next(iter(self._times))]  # the one not heard from for longest
        if len(times) == COMMANDS_A_MINUTE and now - times[0] < 60:
            wait = math.ceil(60 - (now - times[0]))
            raise Refused(429, f"too many {self._what}; try again in {wait} s", {"Retry-After": str(wait)})
        times.append(now)


class AccessControl:
    """Admits a command only with the right token, and within the rate limit."""

    def __init__(self, token: str | None, stopwatch: Callable[[], float] = time.monotonic) -> None:
        self._token = token
        self._commands = RateLimit("commands", stopwatch)
        self._refusals = RateLimit("commands without the right token", stopwatch)

    @property
    def has_token(self) -> bool:
        return self._token is not None

    def admit(self, address: str, authorization: str) -> None:
        """Raise Refused unless the request may go ahead.

        Wrong tokens have a rate limit of their own, so that they can neither fill the log nor block an operator's
        pause.
        """
        if self._token is None:
            self._refusals.count(address)
            raise Refused(403, f"commands are off, because no token is set; set http.token_file or {TOKEN_VARIABLE}")
        scheme, _, offered = authorization.partition(" ")
        matches = hmac.compare_digest(offered.strip().encode(errors="replace"), self._token.encode())
        if scheme.lower() != "bearer" or not matches:
            self._refusals.count(address)
            raise Refused(401, "the token is missing or wrong", {"WWW-Authenticate": "Bearer"})
        self._commands.count(address)
