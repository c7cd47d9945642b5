"""Turn the site file's prices into a `Pricing`, reading the files that they name."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from adapters.inputs.files.text import find_file
from adapters.inputs.site.file_column import FileColumn
from adapters.inputs.site.price_file import DIRTIEST_KG_PER_KWH, read_intensities, read_prices
from adapters.inputs.site.tariff import (
    CarbonSection,
    EnergyPrices,
    ObjectiveSection,
    PriceSections,
    TariffSection,
)
from optimizer.system.clock import DailyWindow, ModelClock
from optimizer.system.errors import InputError
from optimizer.system.network import Network
from optimizer.system.pricing.calendar import HOLIDAY, Billing, Holidays
from optimizer.system.pricing.pricing import ElectricityMeter, Objective, Pricing
from optimizer.system.pricing.tariffs import PatternTariff, Period, PeriodTariff, SeriesTariff, Tariff


def build_pricing(keys: PriceSections, network: Network, clock: ModelClock, folder: Path, horizon: int) -> Pricing:
    general = keys.tariff
    from_model = general.price is None and general.file is None
    tariffs: dict[str, Tariff] = {
        name: PatternTariff(pump.prices, network.pattern_step, network.pattern_start, clock)
        for name, pump in network.pumps.items()
    }
    if not from_model:
        tariffs = dict.fromkeys(tariffs, _tariff("tariff", general, keys, clock, folder))
    owners: dict[str, str] = {}
    for name, own in keys.tariffs.items():
        for pump in own.pumps:
            if owners.setdefault(pump, name) != name:
                raise InputError(f"tariffs.{name}.pumps: {pump} is also in tariffs.{owners[pump]}; keep it in one")
        if own.price is not None or own.file is not None:
            tariffs |= dict.fromkeys(own.pumps, _tariff(f"tariffs.{name}", own, keys, clock, folder))
    charge, every = general.demand_charge, general.billing_period
    if charge is None and from_model:
        charge, every = network.demand_charge, every or "day"  # EPANET charges it on each run
    return Pricing(
        tariffs=tariffs,
        demand_charge=charge or 0.0,
        billing=Billing(clock.zone, every or "month", general.billing_day),
        carbon=_carbon(keys.carbon, clock, folder) if keys.carbon else None,
        objective=_objective(keys.objective, keys.carbon),
        horizon=horizon,
        currency=general.currency,
        holidays=Holidays(general.holidays, frozenset(general.extra_holidays)),
        own_meters=tuple(
            ElectricityMeter(name, own.pumps, own.demand_charge, _billing(own, general, clock))
            for name, own in keys.tariffs.items()
            if own.demand_charge is not None
        ),
    )


def price_files(keys: PriceSections, folder: Path) -> list[Path]:
    sections = [keys.tariff, *keys.tariffs.values(), keys.carbon]
    return [find_file(folder, section.file, "file") for section in sections if section and section.file]


def _billing(own: TariffSection, general: TariffSection, clock: ModelClock) -> Billing:
    first_day = (own if "billing_day" in own.model_fields_set else general).billing_day
    return Billing(clock.zone, own.billing_period or general.billing_period or "month", first_day)


def _tariff(key: str, keys: EnergyPrices, site: PriceSections, clock: ModelClock, folder: Path) -> Tariff:
    general = site.tariff
    holidays = Holidays(keys.holidays or general.holidays, frozenset(keys.extra_holidays or general.extra_holidays))
    if holidays == Holidays() and any(HOLIDAY in (period.days or ()) for period in keys.periods):
        raise InputError(f'{key}.holidays: a period names holidays, so say whose they are, like holidays = "GB-ENG"')
    periods = tuple(Period(DailyWindow(p.begin, p.end), p.price, p.days, p.season) for p in keys.periods)
    stated = PeriodTariff(keys.price or 0.0, periods, clock, holidays)
    if keys.file is None:
        return stated
    series = _series(read_prices(key, keys, site, clock.zone, folder), clock, None if keys.price is None else stated)
    return replace(series, published=keys.published)


def _carbon(keys: CarbonSection, clock: ModelClock, folder: Path) -> Tariff:
    stated = PeriodTariff(keys.intensity or 0.0, (), clock)
    if stated.base > DIRTIEST_KG_PER_KWH:
        raise InputError(f"carbon.intensity: {stated.base:g} looks like grams; write kg for each kWh")
    if keys.file is None:
        return stated
    return _series(read_intensities(keys, clock.zone, folder), clock, None if keys.intensity is None else stated)


def _series(column: FileColumn, clock: ModelClock, fallback: Tariff | None) -> SeriesTariff:
    series, known = column.series, ~np.isnan(column.values)
    begins, ends, prices = (tuple(each[known].tolist()) for each in (series.moments, series.ends, column.values))
    return SeriesTariff(series.path.name, begins, ends, prices, clock, fallback)


def _objective(keys: ObjectiveSection, carbon: CarbonSection | None) -> Objective:
    if carbon is None and (keys.minimise == "co2" or keys.co2_price):
        raise InputError("objective: CO2 cannot be counted without a [carbon] table; add one with its intensity")
    if keys.minimise != "cost" and (keys.energy_price or keys.co2_price):
        raise InputError('objective: energy_price and co2_price count only with minimise = "cost"; remove them')
    return Objective(keys.minimise, keys.energy_price, keys.co2_price)
