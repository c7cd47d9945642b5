"""The site file's prices, carbon intensity and objective."""

import re
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from adapters.inputs.site.export_keys import ExportKeys
from adapters.inputs.site.values import KeyTable, TimeOfDay
from optimizer.system.pricing.calendar import HOLIDAY, WEEKDAYS, public_holidays

_FULL_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_NAMES = {
    **{name: (name[:3],) for name in (*WEEKDAYS, *_FULL_NAMES)},
    "weekday": WEEKDAYS[:5],
    "weekend": WEEKDAYS[5:],
    HOLIDAY: (HOLIDAY,),
}
_A_LEAP_YEAR = 2024


def _days(value: Any) -> frozenset[str]:
    names = [str(name).strip().lower().removesuffix("s") for name in (value if isinstance(value, list) else [value])]
    if not names or not set(names) <= set(_DAY_NAMES):
        raise ValueError(f'{value!r} is not a list of days: use "mon" to "sun", "weekdays", "weekends" and "holidays"')
    return frozenset(day for name in names for day in _DAY_NAMES[name])


def _season(value: Any) -> tuple[tuple[int, int], tuple[int, int]]:
    try:
        first, last = (date.fromisoformat(f"{_A_LEAP_YEAR}-{text}") for text in value)
    except (TypeError, ValueError):
        raise ValueError(
            f'{value!r} is not a season: write its first and last day, month first, like ["11-01", "03-31"]'
        ) from None
    # A season "to 28 February" is meant to take in a leap day.
    return (first.month, first.day), (last.month, 29 if (last.month, last.day) == (2, 28) else last.day)


def _currency(value: object) -> str:
    if not isinstance(value, str) or len(value) > 5 or any(c.isdigit() or c.isspace() or c == "/" for c in value):
        raise ValueError(f'{value!r} is not a currency: write its code or its sign, like "EUR" or "£"')
    return value


def _region(value: Any) -> str:
    region = str(value).strip().upper()
    try:
        if re.fullmatch(r"[A-Z]{2,3}(-.+)?", region) and public_holidays(region, _A_LEAP_YEAR):
            return region
    except NotImplementedError:
        pass
    raise ValueError(f'no public holidays are known for {value!r}: write an ISO code, like "FR", "GB-ENG" or "US-CA"')


class WhenKeys(KeyTable):
    """The keys that say when something holds: some hours, of some days, in a season."""

    begin: TimeOfDay = Field(0, alias="from")
    end: TimeOfDay = Field(0, alias="to")
    days: Annotated[frozenset[str] | None, BeforeValidator(_days)] = None
    season: Annotated[tuple[tuple[int, int], tuple[int, int]], BeforeValidator(_season)] = ((1, 1), (12, 31))

    @model_validator(mode="after")
    def _says_when(self) -> Self:
        given = self.model_fields_set
        if ("begin" in given) != ("end" in given) or not given & WhenKeys.model_fields.keys():
            raise ValueError("say when it holds: give both from and to, or days, or a season")
        return self


class PeriodSection(WhenKeys):
    """One of a tariff's `periods`: a price, and when it holds."""

    price: float


class SeriesKeys(ExportKeys):
    """The keys that name a file of prices or of carbon intensity, and say how to read it."""

    file: str | None = None
    scale: PositiveFloat | None = None

    @model_validator(mode="after")
    def _has_its_file(self) -> Self:
        stray = sorted(self.model_fields_set & {*ExportKeys.model_fields, "scale", "surcharge", "published"})
        if stray and self.file is None:
            raise ValueError(f"{stray[0]} applies to a file; add the key file, or remove {stray[0]}")
        return self


class EnergyPrices(SeriesKeys):
    """The keys that all tariffs share.

    The file's price takes precedence, then that of the first period that matches, and then `price`.
    """

    price: float | None = None
    periods: tuple[PeriodSection, ...] = ()
    surcharge: float = 0.0
    published: TimeOfDay | None = None  # the file's prices for a day are known from this time on the day before
    holidays: Annotated[str | None, BeforeValidator(_region)] = None
    extra_holidays: tuple[date, ...] = ()

    @model_validator(mode="after")
    def _has_a_base(self) -> Self:
        if self.periods and self.price is None:
            raise ValueError("price is missing; add the price that holds outside the periods")
        return self


class TariffSection(EnergyPrices):
    """The keys that the [tariff] table and a [tariffs.NAME] table share."""

    demand_charge: NonNegativeFloat | None = None
    billing_period: Literal["month", "day"] | None = None
    billing_day: int = Field(1, ge=1, le=28)


class GeneralTariffSection(TariffSection):
    """The [tariff] table."""

    currency: Annotated[str, BeforeValidator(_currency)] = ""


class OwnTariffSection(TariffSection):
    """A [tariffs.NAME] table, for a pump or a station with a contract of its own.

    With a demand charge, its pumps have an electricity meter of their own.
    """

    pumps: tuple[str, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _has_prices(self) -> Self:
        if self.price is None and self.file is None and self.demand_charge is None:
            raise ValueError("give a price, a file or a demand_charge")
        if self.demand_charge is None and (stray := self.model_fields_set & {"billing_period", "billing_day"}):
            raise ValueError(f"{min(stray)} applies to a demand charge; add demand_charge, or remove {min(stray)}")
        return self


class CarbonSection(SeriesKeys):
    """The [carbon] table."""

    intensity: NonNegativeFloat | None = None  # kg for each kWh

    @model_validator(mode="after")
    def _has_figures(self) -> Self:
        if self.intensity is None and self.file is None:
            raise ValueError("give an intensity, in kg of CO2 for each kWh, or a file")
        return self


class ObjectiveSection(KeyTable):
    """The [objective] table."""

    minimise: Literal["cost", "energy", "co2"] = "cost"
    energy_price: NonNegativeFloat = 0.0
    co2_price: NonNegativeFloat = 0.0


class PriceSections(KeyTable):
    """The top-level tables that are about prices."""

    tariff: GeneralTariffSection = GeneralTariffSection()
    tariffs: dict[str, OwnTariffSection] = Field(default_factory=dict)
    carbon: CarbonSection | None = None
    objective: ObjectiveSection = ObjectiveSection()
