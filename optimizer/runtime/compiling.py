"""How pumpd's inner loops are compiled."""

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so Numba's reference counting, which would cost more than their arithmetic, is off.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_COMPILED = re.compile(rb"^from (numba|optimizer.runtime.compiling)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    # Numba's cache misses changes to callees in other files, so all compiled source goes into the cache's file name.
    function.__qualname__ += "_" + _digest()
    try:
        return cast(Function, njit(cache=True, nogil=True, **OPTIONS)(function))
    except RuntimeError:  # no folder can be written, so each start compiles afresh
        return cast(Function, njit(nogil=True, **OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a small function into the kernels that call it."""
    return cast(Function, njit(forceinline=True, no_cpython_wrapper=True, **OPTIONS)(function))


def either(function: Function) -> Function:
    """A function that is compiled when a kernel calls it, and stays Python when Python does."""
    return cast(Function, register_jitable(**OPTIONS)(function))


@functools.cache
def _digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return hashlib.sha256(b"".join(text for text in sources if _COMPILED.search(text))).hexdigest()[:10]
