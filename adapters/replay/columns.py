"""Which column of an export, or which of the daemon's own records, belongs to which tag."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from adapters.inputs.files.export.headers import some
from adapters.inputs.files.export.units import flow_unit
from adapters.inputs.files.tracks import Track, read_tracks
from adapters.inputs.site.load import Site
from adapters.inputs.site.messages import listed, suggestion
from adapters.opcua.tags import Role, Tag, needed
from adapters.simulation.plant.historian import KINDS, column_name, logged_tags, plain_name
from adapters.store.archive import Archive
from controller.estimation.unknowns import unseen_valves
from optimizer.system.arrays import Floats
from optimizer.system.errors import InputError
from optimizer.system.limits import LinkLimits
from optimizer.system.network import Network
from optimizer.system.water_system import System

STATES = (Role.RUNNING, Role.AVAILABLE)
_SHOW_RUNNING = (Role.POWER, Role.ACTUAL_SPEED, Role.FLOW)
_IDLE = 0.1  # of its high values: a pump whose power, speed or flow is less is stopped
_FLOW_UNITS = ("L/s", "L/min", "m3/h", "m3/d", "m3/s", "ML/d", "gpm", "MGD", "cfs")


@dataclass(frozen=True)
class Columns:
    """What a file or a state folder holds of a site's tags."""

    path: Path
    tracks: Mapping[Tag, Track]  # in the model's units
    unused: tuple[str, ...] = ()  # the labels that no tag bears
    clock: str = "UTC"


def read_columns(path: Path, site: Site) -> Columns:
    columns = _recorded(path, site) if path.is_dir() else _exported(path, site)
    tracks = {tag: track for tag, track in columns.tracks.items() if not np.isnan(track.values).all()}
    tags = logged_tags(site)
    for tag in tags:
        shown = [one for role in _SHOW_RUNNING for one in tracks if (one.role, one.subject) == (role, tag.subject)]
        if tag.role is Role.RUNNING and tag not in tracks and shown:
            tracks[tag] = _running(tracks[shown[0]])
    if missing := [tag for tag in tags if tag not in tracks and needed(site, tag, auto=False)]:
        raise _lacking(columns, missing, none=not tracks)
    return replace(columns, tracks={tag: tracks[tag] for tag in tags if tag in tracks})


def units_of(tag: Tag, network: Network) -> dict[str, float]:
    """The units in which such a tag is commonly logged, each in the model's own."""
    units = network.units
    match tag.role:
        case Role.LEVEL:
            metres = {"m": 1.0, "ft": 0.3048, "cm": 0.01, "mm": 0.001}
            lengths = {name: size / units.metres_per_length for name, size in metres.items()}
            return lengths | {"%": network.tanks[tag.subject].top / 100}
        case Role.FLOW:
            return {name: _m3s(name) / units.m3s_per_flow for name in _FLOW_UNITS}
        case Role.POWER:
            return {"kW": 1.0, "W": 0.001, "MW": 1000.0}
        case Role.PRESSURE:
            metres = {name: replace(units, pressure=name).metres_per_pressure for name in ("m", "psi", "kPa", "bar")}
            return {name: size / units.metres_per_pressure for name, size in metres.items()}
        case Role.ACTUAL_SPEED:
            return {"%": 0.01}
    return {}


def as_logged(site: Site, columns: Columns) -> Site:
    """The site with just those measuring instruments that the history has."""
    keys, logged = site.keys, {tag.key: tag.node or f"s={plain_name(tag)}" for tag in columns.tracks}
    measuring = ("flow_tag", "power_tag", "actual_speed_tag")
    tables = {
        "pumps": {
            name: pump.model_copy(update={key: logged.get(f"pumps.{name}.{key}") for key in measuring})
            for name, pump in keys.pumps.items()
        },
        "meters": {name: one for name, one in keys.meters.items() if f"meters.{name}.flow_tag" in logged},
        "sensors": {name: one for name, one in keys.sensors.items() if f"sensors.{name}.pressure_tag" in logged},
    }
    return replace(site, keys=keys.model_copy(update=tables))


def with_logged_valves(system: System, columns: Columns) -> System:
    """The system to learn on. A valve whose state is logged follows that, and not the model's controls."""
    logged = [tag.subject for tag in columns.tracks if tag.role is Role.RUNNING]
    valves = {link: LinkLimits(by_status=True) for link in unseen_valves(system) if link in logged}
    return replace(system, valves={**system.valves, **valves})


def _exported(path: Path, site: Site) -> Columns:
    tags, given = logged_tags(site), _given_names(site)
    names = {tag: _names(tag, given) for tag in tags}
    wanted = {name for own in names.values() for name in own}
    found = read_tracks(path, site.system.clock.zone, site.keys.history.layout(), wanted)
    tracks, spare = {}, dict(found.by_name)
    for tag in tags:
        if name := next((name for name in names[tag] if name in spare), None):
            tracks[tag] = _scaled(tag, spare.pop(name), site.system.network)
        elif label := given.get(plain_name(tag).casefold()):
            raise InputError(f"{path}: history.columns: there is no column {label}; choose from {some(found.others)}")
    return Columns(path, tracks, (*found.others, *(track.label for track in spare.values())), found.clock)


def _given_names(site: Site) -> dict[str, str]:
    known = [*KINDS.values(), *map(plain_name, logged_tags(site))]
    for key in site.keys.history.columns:
        if key.casefold() not in map(str.casefold, known):
            raise InputError(f"{site.path}: history.columns: a history has no {key}; {suggestion(key, known)}")
    return {key.casefold(): label for key, label in site.keys.history.columns.items()}


def _names(tag: Tag, given: Mapping[str, str]) -> list[str]:
    """The names that a tag's column may bear, the best first."""
    if own := given.get(plain_name(tag).casefold()):
        return [own.casefold()]
    by_pattern = given.get(KINDS[tag.role], "").replace("{id}", tag.subject)
    names = [by_pattern, column_name(tag), tag.node, plain_name(tag), tag.key.removesuffix("_tag")]
    if tag.role in (Role.LEVEL, Role.RUNNING):
        names.append(tag.subject)
    return [name.casefold() for name in names if name]


def _scaled(tag: Tag, track: Track, network: Network) -> Track:
    """The site file's scale counts, or else the unit that the export states."""
    if tag.role in STATES:
        return replace(track, values=np.minimum(np.abs(track.values).round(), 1.0))
    stated = (_stated_unit(tag, text, network) for text in track.unit_texts if tag.scale == 1)
    size = next(filter(None, stated), 1.0)
    return replace(track, values=(track.values - tag.offset) / tag.scale * size)


def _stated_unit(tag: Tag, text: str, network: Network) -> float | None:
    if tag.role is Role.FLOW:
        return _m3s(text) / network.units.m3s_per_flow or None
    unit = re.sub(r".*[(\[]|[)\]]", "", text).strip().casefold()
    return next((size for name, size in units_of(tag, network).items() if name.casefold() == unit), None)


def _m3s(text: str) -> float:
    """0 if the text names no unit of flow."""
    unit = flow_unit(text)
    return unit.cubic_metres / unit.seconds if unit and unit.seconds else 0.0


def _running(track: Track) -> Track:
    running = track.values > _IDLE * np.nanpercentile(track.values, 99)
    return replace(track, values=np.where(np.isnan(track.values), np.nan, running))


def _lacking(columns: Columns, missing: list[Tag], none: bool) -> InputError:
    if empty := [columns.tracks[tag].label for tag in missing if tag in columns.tracks]:
        return InputError(f"{columns.path}: {listed(empty)} holds no good value; export a period in which it worked")
    foreign = "it may be the history of another network, since " if none else ""
    example = f'columns = {{ "{plain_name(missing[0])}" = "HEADER" }}'
    others = f" Not matched: {some(columns.unused)}." if columns.unused else ""
    return InputError(
        f"{columns.path}: {foreign}nothing is named {listed(map(column_name, missing))}. Export those, or name "
        f"their columns under [history], like {example}.{others}"
    )


def _recorded(folder: Path, site: Site) -> Columns:
    """The daemon keeps its levels every five minutes, and each switch as it happens."""
    archive = Archive(folder)
    samples = list({sample.at: sample for sample in archive.samples()}.values())
    if not samples:
        raise InputError(f"{archive.path}: it has no readings yet; let the daemon run for some days")
    hours, moments = archive.hours(0, math.inf), np.array([sample.at for sample in samples])

    def changes(label: str, times: Floats, values: Floats) -> Track:
        changed = np.diff(np.nan_to_num(values, nan=-1), prepend=np.inf) != 0
        return Track(label, times[changed], values[changed])

    tracks = {}
    for tag in logged_tags(site):
        name, label = tag.subject, plain_name(tag)
        speeds = np.array([sample.running.get(name, np.nan) for sample in samples])
        if tag.role is Role.LEVEL:
            tracks[tag] = Track(label, moments, np.array([sample.levels.get(name, np.nan) for sample in samples]))
        elif tag.role is Role.RUNNING:
            tracks[tag] = changes(label, moments, np.sign(speeds))
        elif tag.role is Role.ACTUAL_SPEED and site.keys.pumps[name].actual_speed_tag:
            tracks[tag] = changes(label, moments, speeds)
        elif tag.role is Role.AVAILABLE and hours:
            available = np.array([float(name not in hour.unavailable) for hour in hours])
            tracks[tag] = changes(label, np.array([float(hour.at) for hour in hours]), available)
    return Columns(archive.path, {tag: one for tag, one in tracks.items() if not np.isnan(one.values).all()})
