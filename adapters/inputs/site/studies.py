"""The site file's settings for the studies."""

from typing import Literal

from pydantic import PositiveFloat

from adapters.inputs.site.values import KeyTable


class PumpTriggers(KeyTable):
    """The key of a pump's table that its trigger levels need."""

    tank: str | None = None  # the tank whose level switches this pump under local control


class DesignSection(KeyTable):
    """The [design] table, for pipe sizing."""

    costs: str  # a table of diameters, and their prices for each unit of the model's lengths
    diameter_unit: Literal["in", "ft", "mm", "cm", "m"] | None = None  # of that table; default: the model's
    pipes: tuple[str | int, ...] | None = None  # to be sized; default: all, or none if there are duplicates
    fixed: tuple[str | int, ...] = ()
    duplicates: tuple[str | int, ...] = ()  # each of these may get a new pipe beside it
    roughness: PositiveFloat | None = None  # of the new pipes; default: as in the model
    min_velocity: PositiveFloat | None = None  # in the new pipes
    max_velocity: PositiveFloat | None = None  # in every pipe
