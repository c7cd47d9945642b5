"""The command line's side of the HTTP interface."""

import http.client
import json
import os
import urllib.error
import urllib.request
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adapters.inputs.files.toml import read_toml
from adapters.inputs.site.http import HttpSection, split_address, url_of
from adapters.inputs.site.messages import naming
from adapters.reports.printable import printable
from adapters.web.access import TOKEN_VARIABLE, find_token, token_path
from adapters.web.commands import read_body
from optimizer.system.errors import InputError

URL_VARIABLE = "PUMPD_URL"
_TIMEOUT_SECONDS = 10.0


class Unreachable(Exception):
    """No pumpd answers at the address."""


class NotStored(Exception):
    """The daemon obeys a command, but would forget it at a restart."""


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_: Any) -> None:
        return None


@dataclass(frozen=True)
class DaemonClient:
    """Asks a running daemon for its status, and sends it commands."""

    url: str
    token_file: Path | None

    @classmethod
    def find(cls, site: Path | None, url: str | None, token_file: Path | None) -> "DaemonClient":
        keys = _http_keys(site) if site else HttpSection()
        url = url or (None if site else os.environ.get(URL_VARIABLE)) or url_of(*split_address(keys.listen))
        if not url.startswith(("http://", "https://")):
            raise InputError(f"--url: {url} is not a URL; write it like http://127.0.0.1:9464")
        return cls(url.partition("#")[0].rstrip("/"), token_file or (token_path(site, keys) if site else None))

    def status(self) -> Any:
        return self._ask(urllib.request.Request(f"{self.url}/api/status"), "summary")

    def command(self, name: str, **body: Any) -> str:
        token = find_token(self.token_file)
        if token is None:
            raise InputError(f"a command needs the token; give --token-file or --site, or set {TOKEN_VARIABLE}")
        headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        request = urllib.request.Request(f"{self.url}/api/commands/{name}", json.dumps(body).encode(), headers)
        answer = self._ask(request, "message")
        message = printable(str(answer["message"]))
        if not answer.get("stored", True):
            raise NotStored(message)
        return message

    def _ask(self, request: urllib.request.Request, expected: str) -> Any:
        # No proxy and no redirect: the token goes to the daemon and nowhere else.
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), _NoRedirects)
        try:
            try:
                response = opener.open(request, timeout=_TIMEOUT_SECONDS)
            except urllib.error.HTTPError as refusal:
                response = refusal
            with response:
                text = response.read()
        except (OSError, ValueError, http.client.HTTPException) as error:
            why = getattr(error, "reason", error)
            raise Unreachable(f"{self.url} does not answer ({why}); start pumpd, or give --url or --site") from None
        try:
            answer = dict(json.loads(text))
        except (ValueError, TypeError):
            answer = {}
        if "error" in answer:
            raise InputError(printable(f"refused: {answer['error']}"))
        if expected not in answer:
            raise Unreachable(f"{self.url} answers, but not as pumpd does; check the address")
        return answer


def _http_keys(site: Path) -> HttpSection:
    """Only [http] is read, so that a mistake elsewhere in the file cannot keep an operator from pausing pumpd."""
    tables = read_toml(site)
    with naming(f"{site}: [http]"):
        return read_body(HttpSection, tables.get("http", {}))
