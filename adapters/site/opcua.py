"""The site file's OPC UA settings and tags."""

import re
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field

from adapters.site.values import Duration, Section

NODE_ID = re.compile(
    r"(?:nsu=(?P<uri>[^;]+);|ns=(?P<index>\d{1,4});)?"
    r"(?P<id>s=.+|i=\d{1,9}|g=[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}|b=[\w+/=]+)"
)


def _node_id(text: str) -> str:
    if not NODE_ID.fullmatch(text):
        raise ValueError(f'{text!r} is not an OPC UA node id: write it like "nsu=urn:plant;s=P1.Run" or "ns=2;i=1001"')
    return text


def _url(text: str) -> str:
    if "@" in text:  # not quoted, since it may hold a password
        raise ValueError("leave the user and password out of the url; use opcua.user and opcua.password_file")
    try:
        parts = urlsplit(text)
        usable = parts.scheme == "opc.tcp" and parts.hostname and parts.port is not None
    except ValueError:
        usable = False
    if not usable:
        raise ValueError(f'{text!r} is not an OPC UA address: write it like "opc.tcp://plc1:4840"')
    return text


def _scale(value: Any) -> Any:
    if value != "%" and (isinstance(value, bool) or not isinstance(value, int | float) or value == 0):
        raise ValueError(f'{value!r} is not a scale: write "%", or the number that the tag holds for a value of 1')
    return value


TagId = Annotated[str, AfterValidator(_node_id)]
Scale = Annotated[float | Literal["%"], BeforeValidator(_scale)]  # tag = value * scale + offset


class TriggerTags(Section):
    """One row of the PLC's table of fallback levels."""

    from_tag: TagId  # minutes after local midnight
    on_tag: TagId
    off_tag: TagId


class PumpTags(Section):
    run_tag: TagId | None = None
    speed_tag: TagId | None = None
    speed_scale: Scale = 1.0
    running_tag: TagId | None = None
    available_tag: TagId | None = None
    trigger_tags: tuple[TriggerTags, ...] = ()


class ValveTags(Section):
    open_tag: TagId | None = None
    setting_tag: TagId | None = None
    setting_scale: Scale = 1.0
    opened_tag: TagId | None = None
    available_tag: TagId | None = None


class TankTags(Section):
    level_tag: TagId | None = None
    level_scale: Scale = 1.0  # "%" is of the tank's top level
    level_offset: float = 0.0


class MeterTags(Section):
    flow_tag: TagId
    flow_scale: Scale = 1.0


class OpcUaSection(Section):
    url: Annotated[str, AfterValidator(_url)]
    security: Literal["encrypted", "signed", "none"] = "encrypted"
    certificate: str = "pki/pumpd.der"
    private_key: str = "pki/pumpd.key"
    server_certificate: str | None = None
    trusted_dir: str | None = None
    user: str | None = None
    password_file: str | None = None
    timeout: Duration = Field(5.0, gt=0)  # for each request
    heartbeat_tag: TagId | None = None
    counter_tag: TagId | None = None
    stale_after: Duration = Field(60.0, gt=0)
