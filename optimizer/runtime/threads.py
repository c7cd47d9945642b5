"""Threads, and the EPANET projects that they borrow."""

import os
import weakref
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Generic, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Workers:
    """Runs work on all cores. Kernels and EPANET release the GIL."""

    def __init__(self, threads: int | None = None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.threads = threads or cores or 1
        self._pool = ThreadPoolExecutor(self.threads, thread_name_prefix="search")
        weakref.finalize(self, self._pool.shutdown, wait=False)

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        return list(map(function, items) if self.threads == 1 else self._pool.map(function, items))


class Pool(Generic[Item]):
    """Lends objects to one thread at a time, and makes another when all are lent."""

    def __init__(self, make: Callable[[], Item]) -> None:
        self._make = make
        self._idle: list[Item] = []

    @contextmanager
    def borrow(self) -> Iterator[Item]:
        try:
            item = self._idle.pop()
        except IndexError:
            item = self._make()
        try:
            yield item
        finally:
            self._idle.append(item)
