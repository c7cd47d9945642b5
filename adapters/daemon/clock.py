"""The machine's own clock."""

import asyncio
import time


class SystemClock:
    """The controller's clock on a real plant."""

    def now(self) -> float:
        return time.time()

    def monotonic(self) -> float:
        return time.monotonic()

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)
