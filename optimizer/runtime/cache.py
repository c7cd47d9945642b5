"""Numba's cache of compiled code, made safe against a power cut and a full disk."""

import contextlib
import pickle
import zlib
from collections.abc import Callable
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


class CheckedCache(FunctionCache):  # type: ignore[misc]
    """Raises RuntimeError if no folder can be written."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFiles(self._cache_file)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # the code is in memory, and the next start compiles it again
            super().save_overload(signature, compiled)


class _CheckedFiles:
    """Numba would run whatever a file holds. Here each entry is stored with its key, under zlib's checksum."""

    def __init__(self, files: Any) -> None:
        self._files = files

    def load(self, key: Any) -> Any:
        try:
            if (packed := self._files.load(key)) is None:
                return None
            stored_key, entry = pickle.loads(zlib.decompress(packed))
        except Exception:  # a damaged pickle can raise anything
            self.flush()
            return None
        return entry if stored_key == key else None

    def save(self, key: Any, entry: Any) -> None:
        with contextlib.suppress(Exception):  # the index may be damaged, on a disk too full to replace it
            self._files.save(key, zlib.compress(dumps((key, entry)), 1))

    def flush(self) -> None:
        with contextlib.suppress(OSError):
            self._files.flush()
