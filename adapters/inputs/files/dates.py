"""Dates and times as people and their programs spell them."""

import re
from datetime import UTC, datetime, timedelta, timezone
from typing import Literal, NamedTuple

DateOrder = Literal["dmy", "mdy"]

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = r"(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,]\d+)?)?|(?= ?[ap]\.?m))"
_HALF = r"(?: ?(?P<half>[ap])\.?m\.?)?"
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?(?P<mark>[-/. ]) ?(?P<b>\d\d?|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ] ?"
    rf"(?P<c>\d{{1,4}})(?:(?:t|,? (?:at )?){_TIME}{_HALF})?"
    r"(?: ?(?:utc|gmt)?(?P<offset>[+-]\d\d(?::?\d\d)?)| ?\(?(?P<zone>[a-z]{1,5})\)?)?"
)
_COMPACT = re.compile(r"^((?:19|20)\d\d)(\d\d)(\d\d)(?:[t ]?(\d\d):?(\d\d):?(\d\d)?)?(?=$|[z+-])")
_CLOCK = re.compile(r"\d\d?(:\d\d|(?= ?[ap]m))[\d:.]*( ?[ap]m)?( ?[-\u2013] ?\d\d?:\d\d.*)?", re.IGNORECASE)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30, tzinfo=UTC).replace(tzinfo=None)


class Timestamp(NamedTuple):
    """A date and time as one cell of a file gives it."""

    time: datetime  # naive, unless the text gives its offset
    zone_name: str = ""  # such as "CEST"
    ends_day: bool = False  # written as 24:00


def is_clock_time(cell: str) -> bool:
    """Whether the cell is a time of day with no date, or a range of two such times."""
    return bool(_CLOCK.fullmatch(cell))


def parse_stamp(cell: str, order: DateOrder) -> Timestamp | None:
    """Parse a date and time, or the beginning of a range. `order` says how to read a date like 05/01/2026."""
    text = re.split(r" [-\u2013] (?=\d+[-/.:])", cell.lower())[0]
    text = _COMPACT.sub(lambda m: f"{m[1]}-{m[2]}-{m[3]} {m[4] or '00'}:{m[5] or '00'}:{m[6] or '00'}", text)
    try:
        found = _STAMP.fullmatch(text)
        return _spelled(found, order) if found else _counted(text)
    except (ValueError, OverflowError):
        return None


def _spelled(found: re.Match[str], order: DateOrder) -> Timestamp:
    first, second, third = found["a"], found["b"], found["c"]
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif first.isalpha() or (order == "mdy" and second.isdigit() and found["mark"] != "."):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    hour, minute, seconds = (int(found[part] or 0) for part in ("hour", "minute", "second"))
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "p")
    ends_day = (hour, minute, seconds) == (24, 0, 0)
    time = datetime(
        int(year) + 2000 * (len(year) == 2),
        int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1,
        int(day),
        0 if ends_day else hour,
        minute,
        seconds,
        tzinfo=_offset(found),
    )
    if not 1970 < time.year < 2200:
        raise ValueError("the year is out of range")
    return Timestamp(time + timedelta(days=ends_day), (found["zone"] or "").upper(), ends_day)


def _offset(found: re.Match[str]) -> timezone | None:
    if offset := found["offset"]:
        size = timedelta(hours=int(offset[1:3]), minutes=int(offset[3:].lstrip(":") or 0))
        return timezone(-size if offset[0] == "-" else size)
    return UTC if found["zone"] in ("z", "utc", "gmt") else None


def _counted(text: str) -> Timestamp | None:
    """Parse a time that is written as a number: Unix seconds or milliseconds, or a spreadsheet's days."""
    if re.fullmatch(r"\d{10}(\d{3}|\.\d+)?", text):
        return Timestamp(datetime.fromtimestamp(int(text[:10]), UTC))
    if re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", text):
        return Timestamp(_SPREADSHEET_EPOCH + timedelta(minutes=round(float(text.replace(",", ".")) * 1440)))
    return None
