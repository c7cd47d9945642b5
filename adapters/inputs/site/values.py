"""The kinds of value that a site file holds."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationInfo, field_validator, model_validator

from optimizer.system.clock import DAY, HOUR

_SECONDS = {"s": 1, "min": 60, "h": HOUR, "d": DAY}


class KeyTable(BaseModel):
    """A table of the site file. An unknown key is an error; keys and keywords may be in any letter case."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _lower_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        lowered: dict[str, Any] = {}
        for key, value in table.items():
            if str(key).strip().lower() in lowered:
                raise ValueError(f"{key} is given twice, in different letter case; keep one")
            lowered[str(key).strip().lower()] = value
        return lowered

    @field_validator("*", mode="before")
    @classmethod
    def _keywords(cls, value: Any, info: ValidationInfo) -> Any:
        allowed = list(_leaves(cls.model_fields[info.field_name or ""].annotation))
        if isinstance(value, bool) and bool not in allowed and (int in allowed or float in allowed):
            raise ValueError(f"{str(value).lower()} is not a number; write one, or leave the key out")
        return value.strip().lower() if isinstance(value, str) and value.strip().lower() in allowed else value


def _leaves(annotation: Any) -> Iterator[Any]:
    """The types and the literal values that an annotation allows."""
    yield annotation
    for inner in get_args(annotation):
        yield from _leaves(inner)


def parse_duration(text: Any) -> float:
    found = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*(s|min|h|d)\s*", text.lower()) if isinstance(text, str) else None
    if not found:
        raise ValueError(f'{text!r} is not a duration: write it like "90s", "15min" or "24h"')
    return float(found[1]) * _SECONDS[found[2]]


def parse_time_of_day(text: Any) -> int:
    found = re.fullmatch(r"\s*(\d{1,2}):([0-5]\d)(:00)?\s*", str(text))
    if not found or (seconds := int(found[1]) * HOUR + int(found[2]) * 60) > DAY:
        raise ValueError(f'{text!r} is not a time of day: write it like "07:00" or "23:30"')
    return seconds % DAY


Duration = Annotated[float, BeforeValidator(parse_duration)]  # seconds
TimeOfDay = Annotated[int, BeforeValidator(parse_time_of_day)]  # seconds after local midnight
