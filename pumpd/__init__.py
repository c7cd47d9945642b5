"""Plan a water network's pumps from Python: `pumpd.plan("site.toml")`."""

import importlib
from typing import TYPE_CHECKING

__all__ = ["InputError", "Plan", "Result", "plan"]

if TYPE_CHECKING:
    from adapters.api import InputError, Plan, Result, plan

    __version__: str
else:
    # The API is loaded at its first use, or `python -m pumpd --help` would wait for Numba.
    def __getattr__(name: str) -> object:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("pumpd")
        if name in __all__:
            return getattr(importlib.import_module("adapters.api"), name)
        raise AttributeError(f"module 'pumpd' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
