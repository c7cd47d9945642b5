"""Files of demand: a history, a forecast made elsewhere, or one to replay in a backtest."""

import math
import statistics
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from adapters.inputs.files.export.headers import matching
from adapters.inputs.files.export.units import flow_unit, is_no_flow
from adapters.inputs.files.series import TimeSeries, read_export, series_in, value_columns
from adapters.inputs.files.sheet import Sheet
from adapters.inputs.site.export_keys import FlowKeys
from adapters.inputs.site.file_column import FileColumn
from adapters.inputs.site.instruments import metered_links
from adapters.inputs.site.load import Site
from adapters.inputs.site.messages import listed
from controller.configuration import WHOLE_NETWORK, DemandSeries
from controller.estimation.zones import ModelDemand, Zone, find_zones
from optimizer.system.clock import HOUR
from optimizer.system.errors import InputError
from optimizer.system.network import Units

_PLAUSIBLE = 3.0  # the most that a file may differ from the model by; m3/h in place of L/s is a factor of 3.6
_UNREMARKABLE = 1.6
_SPIKE = 20  # times a meter's high flows: not even a burst, but a code such as 32767
_FEWEST_TO_TELL = 24  # demand that has not fallen in this many rows is a running total


def zones_and_model(site: Site) -> tuple[list[Zone], ModelDemand]:
    network = site.system.network
    zones = [zone for zone in find_zones(network, metered_links(site), site.keys.sensors) if zone.customers]
    return zones, ModelDemand(site.system, zones)


def read_demand(path: Path, site: Site, key: str = "forecast.history") -> DemandSeries:
    """Each zone's mean flow in each hour, in the model's unit. `key` says whose keys describe the file."""
    return {zone: _hourly(column) for zone, column in demand_columns(path, site, key).items()}


def demand_columns(path: Path, site: Site, key: str) -> dict[str, FileColumn]:
    forecast = site.keys.forecast
    own_keys = forecast.file_layout if key == "forecast.file" else None
    keys, table = (own_keys, "forecast.file_layout") if own_keys else (forecast, "forecast")
    layout = keys.layout()
    sheet = read_export(path, layout)
    zones, model = zones_and_model(site)
    columns = {}
    for name, source in _sources(sheet, [zone.name for zone in zones], keys, table).items():
        series = series_in(sheet, site.system.clock.zone, replace(layout, column=source), sampled=True)
        column = _flows(key, series, keys, site.system.network.units)
        parts = [zone.name for zone in zones if name in (zone.name, WHOLE_NETWORK)]
        flows = _hourly(column)
        modelled = {hour: sum(model.in_hour(part, hour) for part in parts) for hour in flows}
        ratio = statistics.median([flows[hour] / flow for hour, flow in modelled.items() if flow > 0] or [1.0])
        apart = f"column {column.header} is {ratio:.2g} times the model's demand"
        if not 1 / _PLAUSIBLE <= ratio <= _PLAUSIBLE:
            raise InputError(
                f'{path}: {apart}, with its unit as {column.written_in}; set {table}.unit, like "m3/h", '
                f"or say which zone it measures in {table}.columns"
            )
        if not (1 / _UNREMARKABLE <= ratio <= _UNREMARKABLE or keys.unit):
            column = replace(column, doubts=(*column.doubts, f"{apart}; if its unit is the cause, set {table}.unit"))
        columns[name] = column
    return columns


def _sources(sheet: Sheet, zones: list[str], keys: FlowKeys, table: str) -> dict[str, str | None]:
    """The header or tag of each zone that has one. None is the file's only column."""
    names = [*zones, WHOLE_NETWORK]
    if keys.columns or keys.column:
        spelled = {name.casefold(): name for name in names}
        if unknown := [name for name in keys.columns if name.casefold() not in spelled]:
            raise InputError(f"{table}.columns: there is no zone {unknown[0]}; choose from {listed(names)}")
        total = {WHOLE_NETWORK: keys.column} if keys.column else {}
        return {**total, **{spelled[name.casefold()]: source for name, source in keys.columns.items()}}
    measured = value_columns(sheet, keys.layout())
    named = {name: found[0] for name in names if len(found := [k for k in matching(sheet, name) if k in measured]) == 1}
    if not named:
        return {WHOLE_NETWORK: None}
    if unknown := [sheet.headers[k] for k in measured if k not in named.values()]:
        raise InputError(
            f"{sheet.path}: column {unknown[0]} is not a zone; name it {listed(names)}, or choose with {table}.columns"
        )
    return {name: sheet.headers[k] for name, k in named.items()}


def _flows(key: str, series: TimeSeries, keys: FlowKeys, units: Units) -> FileColumn:
    header, path = series.header(None), series.path
    if series.step > HOUR:
        raise InputError(f"{path}: its rows are {series.step / HOUR:g} h apart; give a flow for at least each hour")
    written = series.columns[header]
    written = np.where(written >= 0, written, np.nan)  # historians write a negative flow for a failed meter
    known = written[~np.isnan(written)]
    if not known.size:
        raise InputError(f"{path}: column {header} holds no good flow; fill it or remove it")
    if len(known) >= _FEWEST_TO_TELL and (np.diff(known) >= 0).all() and (np.diff(known) > 0).mean() > 0.9:
        raise InputError(f"{path}: column {header} only rises, as a meter's running total does; export the flow")
    unit, written_in = None, f"the model's {units.flow}, as the file states none"
    if keys.unit:
        unit, written_in = flow_unit(keys.unit), f"{keys.unit}, from the key unit"
    elif stated := series.stated(header, flow_unit):
        unit, written_in = stated[0], f'that of "{stated[1]}"'
    elif other := next(filter(is_no_flow, series.labels[header]), None):
        raise InputError(f'{path}: "{other}" is not a flow; choose another column, or if it is one, set unit')
    factor = unit.cubic_metres / units.m3s_per_flow / (unit.seconds or series.ends - series.moments) if unit else 1.0
    spikes = written > _SPIKE * (np.percentile(known, 80) or np.inf)
    doubts = [f"{spikes.sum()} of its values, up to {known.max():g}, are too high to be flows and are left out"]
    flows = np.where(spikes, np.nan, written * factor)
    return FileColumn(key, series, header, flows, units.flow, written_in, tuple(doubts if spikes.any() else ()))


def _hourly(column: FileColumn) -> dict[int, float]:
    """The mean of each hour, without its gaps."""
    volume: dict[int, float] = defaultdict(float)
    seconds: dict[int, float] = defaultdict(float)
    rows = zip(column.series.moments.tolist(), column.series.ends.tolist(), column.values.tolist(), strict=True)
    for begin, end, flow in rows:
        for hour in () if math.isnan(flow) else range(int(begin // HOUR), math.ceil(end / HOUR)):
            overlap = min(end, (hour + 1) * HOUR) - max(begin, hour * HOUR)
            volume[hour] += flow * overlap
            seconds[hour] += overlap
    return {hour: volume[hour] / seconds[hour] for hour in volume}
