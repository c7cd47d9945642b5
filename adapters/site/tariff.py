"""The site file's prices."""

from pathlib import Path

from pydantic import Field

from adapters.site.values import Section, TimeOfDay
from optimizer.modeltime import DailyWindow, ModelClock
from optimizer.network import Network
from optimizer.pricing.pricing import Pricing
from optimizer.pricing.tariffs import PatternTariff, Period, PeriodTariff, Tariff


class PeriodSection(Section):
    begin: TimeOfDay = Field(alias="from")
    end: TimeOfDay = Field(alias="to")
    price: float


class TariffSection(Section):
    price: float
    periods: tuple[PeriodSection, ...] = ()


class PriceSections(Section):
    """The top-level tables that are about prices."""

    tariff: TariffSection | None = None


def build_pricing(sections: PriceSections, network: Network, clock: ModelClock, folder: Path) -> Pricing:
    tariffs: dict[str, Tariff]
    if sections.tariff is None:
        tariffs = {
            name: PatternTariff(pump.prices, network.pattern_step, network.pattern_start, clock)
            for name, pump in network.pumps.items()
        }
        return Pricing(tariffs, network.demand_charge)
    periods = tuple(Period(DailyWindow(p.begin, p.end), p.price) for p in sections.tariff.periods)
    return Pricing(dict.fromkeys(network.pumps, PeriodTariff(sections.tariff.price, periods, clock)))
