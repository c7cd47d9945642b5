"""Plant time that waits for the daemon, so that a slow machine gives the same result, only later."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable


class DemoClock:
    """A clock that moves only when the daemon sleeps, and then at most `speed` times as fast as real time."""

    def __init__(self, start: float, speed: float = math.inf) -> None:
        self.speed = speed
        # `sleep` awaits these first; each may be cancelled, and called again.
        self.before_moving: list[Callable[[], Awaitable[None]]] = []
        self._start = start
        self._elapsed = 0.0
        self._moved = time.monotonic()

    def now(self) -> float:
        return self._start + self._elapsed

    def monotonic(self) -> float:
        return self._elapsed

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(self._moved + seconds / self.speed - time.monotonic())
        for wait in self.before_moving:
            await wait()
        self._elapsed += seconds
        self._moved = time.monotonic()
