"""Write the files that a user asks for, and never over the ones that they gave."""

import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from adapters.reports.sections import Section
from optimizer.system.errors import InputError


def require_writable(*paths: Path | None, inputs: Iterable[Path] = ()) -> None:
    """Refuse an output path before the work is done, not after."""
    named, inputs = [path for path in paths if path is not None], list(inputs)
    for position, path in enumerate(named):
        try:
            if path.is_dir() or not path.parent.is_dir():
                raise InputError(f"{path}: cannot be written; name a file in a folder that exists")
            if not os.access(path if path.exists() else path.parent, os.W_OK):
                raise InputError(f"{path}: cannot be written (permission denied); choose another place")
            if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
                raise InputError(f"{path}: this is one of the site's own files, and would be lost; choose another name")
            if any(path.resolve() == other.resolve() for other in named[:position]):
                raise InputError(f"{path}: it is named for two outputs; give each its own name")
        except OSError as error:
            raise unwritable(path, error) from None


def write_output(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
    except OSError as error:
        raise unwritable(path, error) from None


def write_json(path: Path, data: Any) -> None:
    write_output(path, json.dumps(data, allow_nan=False) + "\n")


def write_page(path: Path, title: str, subtitle: str, sections: Sequence[Section]) -> None:
    from adapters.reports.page import render_html  # it loads Matplotlib, which is slow

    write_output(path, render_html(title, subtitle, sections))


def unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be written ({error.strerror}); choose another place")
