"""The dates of an electricity contract: kinds of day, and billing periods."""

import functools
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
HOLIDAY = "holiday"
_UTC = ZoneInfo("UTC")


@dataclass(frozen=True)
class Holidays:
    """The public holidays of a region, and any further days that count as holidays."""

    region: str | None = None  # ISO 3166: a country ("FR") or a part of one ("GB-ENG")
    extra: frozenset[date] = frozenset()

    def kind_of(self, day: date) -> str:
        """The name of the weekday, or "holiday". A holiday does not also count as its weekday."""
        public = self.region is not None and day in public_holidays(self.region, day.year)
        return HOLIDAY if public or day in self.extra else WEEKDAYS[day.weekday()]


@functools.cache
def public_holidays(region: str, year: int) -> frozenset[date]:
    """A region's public holidays in one year. Raises NotImplementedError for an unknown region."""
    import holidays  # slow to load, and most sites name none

    country, _, part = region.partition("-")
    return frozenset(holidays.country_holidays(country, subdiv=part or None, years=year))


@dataclass(frozen=True)
class Billing:
    """How often the demand charge's peak starts again from nothing, at local midnight."""

    zone: ZoneInfo = _UTC
    every: Literal["day", "month"] = "day"
    first_day: int = 1  # of the month, at most 28

    def period(self, moment: float) -> tuple[float, float]:
        begin = datetime.fromtimestamp(moment, self.zone).replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
        if self.every == "day":
            return begin.timestamp(), (begin + timedelta(days=1)).timestamp()
        month = begin.year * 12 + begin.month - 1 - (begin.day < self.first_day)
        begin, end = (begin.replace(m // 12, m % 12 + 1, self.first_day) for m in (month, month + 1))
        return begin.timestamp(), end.timestamp()
