"""The kinds of value that a site file holds."""

import re
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict

from optimizer.modeltime import DAY, HOUR

_SECONDS = {"s": 1, "min": 60, "h": HOUR, "d": DAY}


class Section(BaseModel):
    """A table of the site file. An unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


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
