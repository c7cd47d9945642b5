"""The site file's OPC UA settings and tags."""

from adapters.site.values import Duration, Section


class PumpTags(Section):
    run_tag: str | None = None
    speed_tag: str | None = None
    running_tag: str | None = None
    available_tag: str | None = None


class ValveTags(Section):
    open_tag: str | None = None
    setting_tag: str | None = None
    opened_tag: str | None = None
    available_tag: str | None = None


class TankTags(Section):
    level_tag: str | None = None


class MeterTags(Section):
    flow_tag: str


class OpcUaSection(Section):
    url: str
    security: str = "encrypted"
    heartbeat_tag: str | None = None
    counter_tag: str | None = None
    stale_after: Duration = 60.0
