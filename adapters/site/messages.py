"""Say what is wrong with a site file, and how to mend it."""

import difflib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from optimizer.errors import InputError

_MOST_CHOICES_SHOWN = 20


@contextmanager
def naming(where: object) -> Iterator[None]:
    """Put a file or a key in front of the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def suggestion(word: str, known: Collection[str]) -> str:
    by_lower_case = {choice.lower(): choice for choice in known}
    if close := difflib.get_close_matches(word.lower(), by_lower_case, 1):
        return f"did you mean {by_lower_case[close[0]]}?"
    if not known:
        return "remove it"
    return "choose from " + ", ".join(list(known)[:_MOST_CHOICES_SHOWN]) + ", ..." * (len(known) > _MOST_CHOICES_SHOWN)


def require_known(key: str, names: Iterable[str], known: Collection[str], kind: str) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"{key}: the model has no {kind} {name}; {suggestion(name, known)}")


def explain(error: ValidationError, root: type[BaseModel]) -> str:
    lines = []
    for problem in error.errors():
        where = [part for part in problem["loc"] if "[" not in str(part)]  # without the names of a union's members
        if problem["type"] == "extra_forbidden":
            text = f"unknown key; {suggestion(str(where[-1]), _keys(root, where[:-1]))}"
        elif problem["type"] == "missing":
            text = "missing; add it"
        elif problem["type"] == "value_error":
            text = problem["msg"].removeprefix("Value error, ")
        else:
            text = f"{problem['msg'].replace('Input should', 'should')}, not {problem['input']!r}"
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in where)
        lines.append(f"{key[1:]}: {text}")
    return "\n  ".join(dict.fromkeys(lines))


def _keys(section: type[BaseModel], path: list[int | str]) -> list[str]:
    fields = {field.alias or name: field for name, field in section.model_fields.items()}
    for position, part in enumerate(path):
        if part in fields and (inner := _section_in(fields[str(part)].annotation)):
            return _keys(inner, path[position + 1 :])
    return list(fields)


def _section_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)
