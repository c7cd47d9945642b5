"""The site file's settings for the studies."""

from adapters.site.values import Section


class PumpTriggers(Section):
    tank: str | None = None  # the tank whose level switches this pump under local control


class DesignSection(Section):
    costs: str
