"""The words of headers, and finding the column that the user names."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from adapters.inputs.files.sheet import Sheet
from optimizer.system.errors import InputError

_MOST_NAMED = 12
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])")
_START = re.compile(r"start|begin|anfang|debut|inicio|inizio|\b(from|von|van|fra|desde|hb)\b")
_END = re.compile(
    r"\b(end(e|s|ed|ing)?|until|bis|fine?|hasta|eind|slut|he)\b|\bend(time|date)|(interval|hour|period|time)end"
    r"|^((valid|time|date|datetime|period|delivery) )?to\b"
)
_ENDING = re.compile(r"\b(hour|interval|period)s? end(ing|ed)\b|\bend of (the |each |its )?(hour|interval|period)")
HOUR_WORDS = r"hours?|hr|he|hb|h|hora|ora|heures?|stunde|uur|godzina|hodina|timme|tunti|saat"
PERIOD_WORDS = r"period[eo]?|interval|sp|tp|isp|ptu|mtu|block|slot|quarter|qh|hh"
_TIME_WORDS = (
    rf"{HOUR_WORDS}|{PERIOD_WORDS}|date|datum|data|fecha|day|week|weekday|month|year|time|timestamp|datetime|stamp|ts"
    r"|zeit|epoch|unix|minutes?|seconds?|ms|msec|millitm|milliseconds?|duration|resolution|offset|dst|tz|timezone"
)
_QUALIFIERS = r"settlement|trading|delivery|opr|local|utc|gmt|start|end|ending|beginning|of|number|no|id|t|flag|half"
_ABOUT_TIME = re.compile(rf"(({_QUALIFIERS}) )*({_TIME_WORDS})( ({_TIME_WORDS}|{_QUALIFIERS}))*")


@lru_cache(maxsize=4096)  # each header of a wide file is held against each other
def words(text: str) -> str:
    """Plain lower-case words: "HourUTC" and "HOUR_UTC" both give "hour utc"."""
    bare = "".join(letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", _WORD_BREAK.sub(" ", bare).lower()))


def is_about_time(header: str) -> bool:
    """Whether the header speaks of time and nothing else, as "Time_ms" does and "Real time price" does not."""
    return bool(_ABOUT_TIME.fullmatch(words(header)))


def names_end(header: str) -> bool | None:
    """Whether the header of a column of times says that they end their periods; None if it does not say."""
    return False if _START.search(words(header)) else True if _END.search(words(header)) else None


def says_ending(texts: Iterable[str]) -> bool:
    """Whether a title says that times end their periods. It takes more than a header does: "End" may be the file's."""
    return any(_ENDING.search(words(text)) and not re.search(r"\d{4}|\d:\d\d", text) for text in texts)


def plain(header: str) -> str:
    """A header without its unit or letter case."""
    return re.sub(r"\s*[(\[].*", "", header).strip().casefold()


def matching(sheet: Sheet, name: str) -> list[int]:
    """The columns that a name may mean: by their header as it is written, then loosely, then by a second header."""
    spellings = (
        [k for k, header in enumerate(sheet.headers) if header == name],
        [k for k, header in enumerate(sheet.headers) if header.casefold() == name.strip().casefold()],
        [k for k, header in enumerate(sheet.headers) if plain(header) == name.strip().casefold()],
        [k for k, header in enumerate(sheet.headers) if plain(header) == plain(name)],
        [k for k, texts in enumerate(sheet.subheaders) if plain(name) in filter(None, map(plain, texts))],
    )
    return next(filter(None, spellings), [])


def find_column(sheet: Sheet, name: str, key: str) -> int:
    if len(found := matching(sheet, name)) != 1:
        raise InputError(f"{sheet.path}: {key}: there is no column {name}; choose from {some(sheet.headers)}")
    return found[0]


def some(names: Iterable[str]) -> str:
    """The different names, in order. The end of a long list is only counted."""
    names = list(dict.fromkeys(filter(None, names)))
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
