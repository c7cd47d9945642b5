"""The clock that a search's time limit runs on. It stands still while Numba compiles or loads code."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class _Stopwatch:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holds = 0
        self._stopped_at = self._lost = 0.0

    def read(self) -> float:
        with self._lock:
            return (self._stopped_at if self._holds else time.monotonic()) - self._lost

    def hold(self, change: int) -> None:
        with self._lock:
            now = time.monotonic()
            self._lost += now - self._stopped_at if self._holds else 0.0
            self._stopped_at, self._holds = now, max(self._holds + change, 0)


@contextmanager
def stopwatch(on_compile: Callable[[], None] = lambda: None) -> Iterator[Callable[[], float]]:
    """`on_compile` is called, on any thread, for each function that is not in Numba's cache."""
    from numba.core import event

    watch = _Stopwatch()

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, what: Any) -> None:
            watch.hold(1)
            if what.kind == "numba:compile":
                on_compile()

        def on_end(self, what: Any) -> None:
            watch.hold(-1)

    with event.install_listener("numba:compiler_lock", Listener()), event.install_listener("numba:compile", Listener()):
        yield watch.read
