"""What the daemon and its search process say to each other: pickles, each behind its length, over private pipes."""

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
    system: System
    now: float


@dataclass(frozen=True)
class Job:
    number: int
    request: SearchRequest


@dataclass(frozen=True)
class Compiling:
    pass


@dataclass(frozen=True)
class WarmedUp:
    pass


@dataclass(frozen=True)
class JobBegan:
    number: int


@dataclass(frozen=True)
class JobResult:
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
