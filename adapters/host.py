"""Paths and socket errors, worded as is usual on the operating system that pumpd runs on."""

import ctypes
import os
import shlex
import subprocess
import sys
from pathlib import Path

_FIRST_WINSOCK_ERROR = 10_000


def relative_path(path: Path, folder: Path) -> Path:
    """Return `path` relative to `folder`, or in full if Windows has the two on different drives."""
    try:
        return Path(os.path.relpath(path, folder))
    except ValueError:
        return path.absolute()


def shell_word(path: Path) -> str:
    """Quote a path as the user would have to type it in a command."""
    return subprocess.list2cmdline([path]) if sys.platform == "win32" else shlex.quote(str(path))


def socket_fault(error: OSError) -> str:
    """Return the operating system's text for an error, without the address that asyncio adds to it."""
    if not error.errno or error.errno < 0:
        return error.strerror or str(error)
    if sys.platform == "win32" and (code := error.winerror or error.errno) >= _FIRST_WINSOCK_ERROR:
        return ctypes.FormatError(code).rstrip(".")
    return os.strerror(error.errno)
