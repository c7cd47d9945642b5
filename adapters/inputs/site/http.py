"""The site file's settings for the HTTP server."""

import re
from typing import Annotated

from pydantic import AfterValidator

from adapters.inputs.site.values import KeyTable


def split_address(text: str) -> tuple[str, int]:
    found = re.fullmatch(r"(?:\[([0-9A-Za-z:.%]+)\]|([A-Za-z0-9._-]+)):([0-9]{1,5})", text.strip())
    if not found or int(found[3]) > 65_535:
        raise ValueError(f'{text!r} is not an address: write a host and a port, like "127.0.0.1:9464"')
    return found[1] or found[2], int(found[3])


def url_of(host: str, port: int) -> str:
    """Where a client on the same machine finds a server that listens there."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _address(text: str) -> str:
    split_address(text)
    return text


class HttpSection(KeyTable):
    """The [http] table."""

    listen: Annotated[str, AfterValidator(_address)] = "127.0.0.1:9464"
    token_file: str | None = None  # holds the token that operator commands need
