"""Look at every tag of a site, and write nothing."""

import math
from dataclasses import dataclass
from typing import Any

from asyncua import ua

from adapters.opcua.link import Link
from adapters.opcua.session import NUMBER_TYPES, Raw, encode
from adapters.opcua.tags import Role, Tag, site_tags
from adapters.site.load import Site

_READ, _WRITE = 1, 2  # bits of an access level
_ACCESS = {0: "none", _READ: "read", _WRITE: "write", _READ | _WRITE: "read, write"}
_OUT_OF_RANGE = 0.1  # of a tank's height; a level nearer than this to the model's range is ordinary
_FEWEST_STEPS = 25  # that a whole-number tag must have over a tank's height or a pump's speed


@dataclass(frozen=True)
class TagReport:
    key: str
    tag: str
    data_type: str
    access: str
    quality: str
    value: float | None  # in the model's units
    problem: str | None  # what would go wrong, and the mend


async def inspect_tags(site: Site) -> list[TagReport]:
    """Raises LinkDown if the server cannot be reached, and InputError if the site lacks what the link needs."""
    tags = site_tags(site)
    nodes = [tag.node for tag in tags]
    link = Link(site)
    try:
        async with link.session(patient=True) as session:
            raws, types = await session.read(nodes), await session.types(nodes)
            levels = await session.attribute(nodes, ua.AttributeIds.UserAccessLevel)
    finally:
        await link.close()
    return [_report(site, *found) for found in zip(tags, raws, types, map(_access, levels), strict=True)]


def _access(result: Any) -> int:
    return int((result and result.Value and result.Value.Value) or 0) & (_READ | _WRITE)


def _report(site: Site, tag: Tag, raw: Raw, kind: str, access: int) -> TagReport:
    usable = math.isfinite(raw.value) and not (raw.fault or "").startswith("Bad")
    value = tag.from_raw(raw.value) if usable else None
    if kind == "unknown":
        problem: str | None = "the server has no such tag; check its id and namespace"
    elif kind not in NUMBER_TYPES:
        problem = "it is not a single number or boolean; name another tag"
    elif tag.written and not access & _WRITE:
        problem = "pumpd writes it, but this user may not; grant write access before auto mode"
    elif raw.fault or value is None:
        problem = "its value would not be trusted; check the instrument and its link to the server"
    else:
        problem = _scaling_problem(site, tag, kind, value)
    return TagReport(tag.key, tag.node, kind, _ACCESS[access], raw.fault or "Good", value, problem)


def _scaling_problem(site: Site, tag: Tag, kind: str, value: float) -> str | None:
    if tag.role == Role.LEVEL:
        tank = site.system.network.tanks[tag.subject]
        full, slack = tank.top, _OUT_OF_RANGE * (tank.top - tank.bottom)
        if not tank.bottom - slack <= value <= tank.top + slack:
            return f"the tank's levels run from {tank.bottom:g} to {tank.top:g}; check level_scale and level_offset"
    elif tag.role in (Role.TRIGGER_ON, Role.TRIGGER_OFF) and (watched := site.keys.pumps[tag.subject].tank):
        full = site.system.network.tanks[watched].top
    elif tag.role == Role.SPEED and site.system.scheduled[tag.subject].variable:
        full = site.system.scheduled[tag.subject].setting[1]
    else:
        return None
    try:
        whole = not isinstance(encode(tag.to_raw(full), kind), float)
    except ValueError as error:
        return str(error)
    return (
        "whole numbers are too coarse for it; check the scale"
        if whole and abs(full * tag.scale) < _FEWEST_STEPS
        else None
    )
