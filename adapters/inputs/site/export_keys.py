"""The keys that say how to read a market's or a historian's export."""

import re
from collections.abc import Mapping
from datetime import UTC, tzinfo
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field

from adapters.inputs.files.dates import DateOrder, fixed_zone
from adapters.inputs.files.export.layout import ExportLayout
from adapters.inputs.files.export.units import flow_unit
from adapters.inputs.site.values import Duration, KeyTable
from optimizer.system.clock import DAY


def _zone(name: str) -> tzinfo:
    if offset := re.fullmatch(r"(?:utc|gmt)? ?([+-](?:0?\d|1[0-4])(?::?[0-5]\d)?)", name.strip().lower()):
        return fixed_zone(offset[1])
    if name.strip().lower() in ("utc", "gmt"):
        return UTC
    for known in available_timezones():
        if "/" in known and known.lower() == name.strip().lower():
            return ZoneInfo(known)
    raise ValueError(
        f'{name!r} is not a time zone: write an IANA name like "Europe/Paris" for a clock with summer time, '
        'or an offset like "UTC+10" for one without'
    )


def _known_zone(name: str) -> str:
    _zone(name)
    return name


def _known_unit(text: str) -> str:
    if not flow_unit(text):
        raise ValueError(
            f'{text!r} is not a unit of flow or volume: write it like "L/s", "m3/h", "ML/d", "gpm" or "m3"'
        )
    return text


def _cells(value: Any) -> tuple[str, ...]:
    """One value or a list of them, as the text that a cell would hold."""
    values = value if isinstance(value, list | tuple) else [value]
    if not values or any(isinstance(each, dict | list) for each in values):
        raise ValueError('write a value like "FT101", or a list of them')
    return tuple(map(str, values))


Cells = Annotated[tuple[str, ...], BeforeValidator(_cells)]


class ExportKeys(KeyTable):
    """The keys that every file of values against time takes."""

    sheet: str | None = None
    column: str | None = None
    rows: Mapping[str, Cells] = Field(default_factory=dict)
    time_column: str | None = None
    date_order: DateOrder | None = None
    timezone: Annotated[str, AfterValidator(_known_zone)] | None = None
    times: Literal["start", "end"] | None = None
    period: Annotated[Duration, Field(ge=60, le=DAY)] | None = None
    quality: str | None = None
    good: Cells = ()

    def layout(self) -> ExportLayout:
        keys = {name: getattr(self, name) for name in ExportKeys.model_fields}
        keys["timezone"] = _zone(self.timezone) if self.timezone else None
        return ExportLayout(**keys)


class HistorySection(ExportKeys):
    """The [history] table: how `replay` reads a historian's export."""

    columns: Mapping[str, str] = Field(default_factory=dict)  # the header or tag of "T1.level", or of each "level"


class FlowKeys(ExportKeys):
    """The keys of a file of demand."""

    columns: Mapping[str, str] = Field(default_factory=dict)  # the header or tag of each zone
    unit: Annotated[str, AfterValidator(_known_unit)] | None = None
