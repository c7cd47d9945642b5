"""Where a run begins: its moment and its levels, as a user gives them."""

import re
import time
from collections.abc import Mapping
from datetime import datetime, timedelta

from adapters.inputs.site.ids import model_id
from adapters.inputs.site.values import parse_time_of_day
from optimizer.system.clock import DAY, ModelClock
from optimizer.system.errors import InputError
from optimizer.system.water_system import System


def start_moment(text: str | None, clock: ModelClock, key: str = "--start") -> float:
    """Return the moment that a start means. None is the model's most recent time zero.

    A date alone means the model's start clock time on that day, and a time alone means that time today.
    """
    now = time.time()
    if text is None:
        return clock.time_zero(now) // 60 * 60
    text = text.strip()
    if text.lower() == "now":
        return now // 60 * 60
    try:
        if re.fullmatch(r"\d\d?:\d\d", text):
            midnight = datetime.combine(clock.local(now).date(), datetime.min.time())
            start = midnight + timedelta(seconds=parse_time_of_day(text))
        else:
            start = datetime.fromisoformat(text)
            start += timedelta(seconds=0 if re.search(r"[Tt ]", text) else clock.start_clock % DAY)
        if not 1971 <= start.year <= 2200:
            raise ValueError(text)
    except (ValueError, OverflowError):
        raise InputError(f"{key} {text}: write it like 2026-01-05T07:00, 2026-01-05, 07:00 or now") from None
    return start.replace(tzinfo=start.tzinfo or clock.zone).timestamp() // 60 * 60


def start_levels(levels: Mapping[str, float], system: System, key: str) -> dict[str, float]:
    """Check the levels, and spell their ids as the model does. A level may be outside its band, but not its tank."""
    found = {}
    for given, level in levels.items():
        name = model_id(str(given), key, system.network.tanks, "tank")
        tank = system.network.tanks[name]
        if not tank.bottom <= level <= tank.top:
            raise InputError(f"{key}: {level:g} is outside tank {name}; choose from {tank.bottom:g} to {tank.top:g}")
        found[name] = float(level)
    return found
