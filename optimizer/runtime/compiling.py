"""How pumpd's inner loops are compiled."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

from optimizer.runtime.cache import CheckedCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so Numba's reference counting, which would cost more than their arithmetic, is off.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_COMPILED = re.compile(r"^from (numba|optimizer.runtime.compiling)", re.MULTILINE)
_IMPORT = re.compile(r"^from (optimizer[\w.]*) import (\w*)", re.MULTILINE)
_FUNCTIONS: list[Any] = []
_ROOT = Path(__file__).parents[2]


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    # Numba's cache misses changes to callees in other files, so their source goes into the cache's file name.
    function.__qualname__ += "_" + _digest(function.__module__)
    compiled: Any = _compiled(function, nogil=True)
    with contextlib.suppress(RuntimeError):  # no folder can be written, so each start compiles afresh
        compiled._cache = CheckedCache(function)
    return cast(Function, compiled)


def internal(function: Function) -> Function:
    """Compile a function that only kernels call. Without a wrapper for Python, that takes a fraction of the time."""
    return _compiled(function, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """Compile a small function into the kernels that call it."""
    return _compiled(function, forceinline=True, no_cpython_wrapper=True)


def share_compiled() -> float:
    """The share of the imported functions that this process has compiled, which shows a first run's progress."""
    return sum(bool(function.signatures) for function in _FUNCTIONS) / max(len(_FUNCTIONS), 1)


def _compiled(function: Function, **options: bool) -> Function:
    _FUNCTIONS.append(njit(**options, **_OPTIONS)(function))
    return cast(Function, _FUNCTIONS[-1])


@functools.cache
def _digest(module: str) -> str:
    """A digest of a module's source and of the compiled code that it imports; empty if it has no compiled code."""
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_text(encoding="utf-8") if path.is_file() else ""
    if not source or not (_COMPILED.search(source) or ".kernels." in module):
        return ""
    imported = [_digest(name) + _digest(f"{name}.{member}") for name, member in _IMPORT.findall(source)]
    return hashlib.sha256("".join([source, *imported]).encode()).hexdigest()[:10]
