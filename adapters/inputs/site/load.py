"""Load a site file, or a bare model, into a checked `Site`."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar
from zoneinfo import ZoneInfo, available_timezones

from pydantic import ValidationError

from adapters.inputs.files.text import find_file, read_text
from adapters.inputs.files.toml import read_toml
from adapters.inputs.site.ids import respell_ids
from adapters.inputs.site.limits import flow_limit, pressure_limit, pump_limits, tank_limits, valve_limits
from adapters.inputs.site.messages import explain, naming
from adapters.inputs.site.pricing import build_pricing, price_files
from adapters.inputs.site.rules import build_groups, build_volumes
from adapters.inputs.site.schema import PlanningSection, SiteFile
from adapters.inputs.site.values import KeyTable
from optimizer.epanet.bad_data import refuse_bad_data
from optimizer.epanet.error_messages import false_number
from optimizer.epanet.reader import read_network
from optimizer.system.clock import DAY, ModelClock
from optimizer.system.errors import InputError
from optimizer.system.network import Network
from optimizer.system.pricing.calendar import WEEKDAYS
from optimizer.system.water_system import System

_LONGEST_HORIZON = 7 * DAY
Keys = TypeVar("Keys", bound=KeyTable)


@dataclass(frozen=True)
class Site:
    """A checked site file: its keys, and the system that they describe."""

    path: Path  # other paths are relative to its folder
    keys: SiteFile
    system: System
    files: tuple[Path, ...] = ()  # what it was read from: the site file, the model, and price and carbon files
    tables: Mapping[str, Any] = field(default_factory=dict, compare=False)  # the site file as it was typed


def load_site(path: Path) -> Site:
    """Raises InputError, naming the file and the key or line."""
    site = read_site(path)
    refuse_bad_data(site.system.network)
    return site


def read_site(path: Path) -> Site:
    """As `load_site`, but it takes a model whose data cannot be true, so that `check` can list every fault."""
    if path.suffix.lower() == ".inp":
        return build_site({"network": {"file": path.name}}, path)
    return build_site(read_toml(path), path)


def build_site(tables: Mapping[str, Any], path: Path, network: Network | None = None) -> Site:
    """Build a site from a site file's tables, as if they had been read from `path`."""
    try:
        keys = SiteFile.model_validate(tables)
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error, SiteFile)}") from None
    files = [path]
    if network is None:
        is_bare_model = path.name == keys.network.file
        files.append(path if is_bare_model else find_file(path.parent, keys.network.file, f"{path}: network.file"))
        network = read_model(files[-1])
    with naming(path):
        keys = respell_ids(keys, network)
        pumps = {name: _with_defaults(keys.pumps.get(name), keys.pump_defaults) for name in network.pumps}
        tanks = {name: _with_defaults(keys.tanks.get(name), keys.tank_defaults) for name in network.tanks}
        keys = keys.model_copy(update={"pumps": pumps, "tanks": tanks})
        system = _system(keys, network, path.parent)
        return Site(path, keys, system, tuple(dict.fromkeys(files + price_files(keys, path.parent))), tables)


def read_model(path: Path) -> Network:
    return parse_model(read_text(path), str(path))


def parse_model(text: str, name: str) -> Network:
    if fault := false_number(text):
        raise InputError(f"{name}: {fault}")
    return read_network(text, name)


def _with_defaults(own: Keys | None, defaults: Keys) -> Keys:
    return defaults.model_copy(update={key: getattr(own, key) for key in own.model_fields_set}) if own else defaults


def _system(keys: SiteFile, network: Network, folder: Path) -> System:
    first_weekday = WEEKDAYS.index(keys.network.first_day)
    clock = ModelClock(_zone(keys.network.timezone), network.start_clock, network.cycle_days, first_weekday)
    horizon, slot, check_step = _steps(keys.planning)
    pricing = build_pricing(keys, network, clock, folder, horizon)
    return System(
        network=network,
        clock=clock,
        pricing=pricing,
        pumps={
            name: pump_limits(name, pump, network.controls.speeds(name))
            for name, pump in keys.pumps.items()
            if pump.schedule
        },
        tanks={name: tank_limits(name, tank, network.tanks[name]) for name, tank in keys.tanks.items()},
        valves={name: valve_limits(name, valve, network.links[name]) for name, valve in keys.valves.items()},
        pressures=tuple(pressure_limit(limit, network) for limit in keys.pressure),
        flows=tuple(flow_limit(limit, network) for limit in keys.flow),
        horizon=horizon,
        slot=slot,
        check_step=check_step,
        groups=build_groups(keys, clock, pricing.holidays),
        volumes=build_volumes(keys),
        refill=keys.planning.refill,
    )


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        zones = {zone.lower(): zone for zone in sorted(available_timezones())}
        if name.strip().lower() in zones:
            return ZoneInfo(zones[name.strip().lower()])
        close = [
            zone for zone in zones.values() if difflib.get_close_matches(name, [zone, zone.split("/")[-1]], 1, 0.8)
        ]
        hint = f"write an IANA name, like {close[0] if close else 'Europe/London'}"
        raise InputError(f"network.timezone: there is no time zone {name}; {hint}") from None


def _steps(planning: PlanningSection) -> tuple[int, int, int]:
    horizon, slot, check_step = round(planning.horizon), round(planning.slot), round(planning.check_step)
    if horizon % slot or not slot <= horizon <= _LONGEST_HORIZON:
        raise InputError("planning.horizon: make it a whole number of slots, and at most 7 days")
    if slot % check_step:
        raise InputError("planning.check_step: make the slot a whole number of check steps")
    return horizon, slot, check_step
