"""Say what is wrong with a site file, and how to mend it."""

import difflib
import re
import reprlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from optimizer.system.errors import InputError

_MOST_SHOWN = 20
_MOST_LISTED = 12
_UNION_MEMBER = re.compile(r"(literal|tuple|list|dict|function-\w+)\[.*|float|int|str|constrained-\w+")
_SHOULD = {  # these replace pydantic's messages, which speak of Python's types and not of TOML's
    "tuple_type": "should be a list in [brackets], or tables under [[double brackets]]",
    "model_type": "should be a table under a [heading] of its own",
    "dict_type": "should be tables with a name each, like [pumps.P1]",
    "string_type": "should be text in quotation marks",
    "float_parsing": "should be a number, with a decimal point and no unit",
    "bool_parsing": "should be true or false",
    "too_short": "should hold more items",
    "too_long": "should hold fewer items",
}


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
    return "choose from " + ", ".join(list(known)[:_MOST_SHOWN]) + ", ..." * (len(known) > _MOST_SHOWN)


def listed(names: Iterable[str]) -> str:
    """Join names with commas. The end of a long list is only counted."""
    names = list(names)
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")


def require_known(key: str, names: Iterable[str], known: Collection[str], kind: str) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"{key}: the model has no {kind} {name}; {suggestion(name, known)}")


def explain(error: ValidationError, root: type[BaseModel]) -> str:
    lines = []
    for problem in error.errors():
        where = [part for part in problem["loc"] if not _UNION_MEMBER.fullmatch(str(part))]
        if problem["type"] == "too_short" and problem["input"] and len(error.errors()) > 1:
            continue  # pydantic also calls a list too short when it has rejected one of its items
        if problem["type"] == "extra_forbidden":
            text = f"unknown key; {suggestion(str(where[-1]), _keys(root, where[:-1]))}"
        elif problem["type"] == "missing":
            text = "missing; add it"
        elif problem["type"] == "value_error":
            text = problem["msg"].removeprefix("Value error, ")
        else:
            should = _SHOULD.get(problem["type"]) or problem["msg"].replace("Input should", "should")
            text = f"{should}, not {_shown(problem['input'])}"
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in where)
        lines.append(f"{key[1:]}: {text}" if key else text)
    return "\n  ".join(list(dict.fromkeys(lines))[:_MOST_SHOWN])


def _shown(value: Any) -> str:
    return "a table" if isinstance(value, dict) else reprlib.repr(value)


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
