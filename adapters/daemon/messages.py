"""The messages between the daemon and its search process. Each goes down a private pipe as a length and a pickle."""

import asyncio
import pickle
import struct
from dataclasses import dataclass
from typing import Any, BinaryIO

from controller.planning.search import Failed, Found, SearchRequest
from optimizer.system.water_system import System

_LENGTH = struct.Struct("!Q")


@dataclass(frozen=True)
class WarmUp:
    """The daemon's first message: load the compiled code, and prepare to plan for this system."""

    system: System
    now: float


@dataclass(frozen=True)
class Job:
    """The daemon asks for a search, which replaces any that is running."""

    number: int
    request: SearchRequest


@dataclass(frozen=True)
class Compiling:
    """The process has to compile the search, so the warm-up will be slow."""


@dataclass(frozen=True)
class WarmedUp:
    """The process is ready for jobs."""


@dataclass(frozen=True)
class JobBegan:
    """The process has begun this job."""

    number: int


@dataclass(frozen=True)
class JobResult:
    """A plan that a job has found, or the reason why the job failed."""

    number: int
    outcome: Found | Failed
    traceback: str = ""


Answer = Compiling | WarmedUp | JobBegan | JobResult


def encode(message: WarmUp | Job | Answer) -> bytes:
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return _LENGTH.pack(len(body)) + body


def receive(pipe: BinaryIO) -> Any:
    """Raises EOFError once the other side has gone."""
    header = pipe.read(_LENGTH.size)
    if len(header) == _LENGTH.size:
        (length,) = _LENGTH.unpack(header)
        if len(body := pipe.read(length)) == length:
            return pickle.loads(body)
    raise EOFError


async def receive_async(pipe: asyncio.StreamReader) -> Any:
    """Raises EOFError once the other side has gone."""
    (length,) = _LENGTH.unpack(await pipe.readexactly(_LENGTH.size))
    return pickle.loads(await pipe.readexactly(length))
