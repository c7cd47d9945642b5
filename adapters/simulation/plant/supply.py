"""How long the plant's tanks would have lasted in a power cut, under the demand that really followed."""

from collections.abc import Iterator
from itertools import groupby

from adapters.simulation.plant.log import MINUTE, PlantLog
from adapters.simulation.plant.rule_audit import breach
from optimizer.epanet.reserve import PowerCut, longest_cut
from optimizer.studies.supply_hours import LevelsAt, least_hours, telling_moments
from optimizer.system.clock import HOUR
from optimizer.system.plan import Limit, Violation
from optimizer.system.situation import DemandForecast


def least_hours_of_supply(log: PlantLog) -> dict[str, float]:
    return least_hours(log.system, _levels(log), _demand(log))


def reserve_breaches(log: PlantLog) -> Iterator[Violation]:
    """One for each spell in which a tank would not have lasted for its reserve. The shortfall is in seconds."""
    reserves = {name: limits.reserve for name, limits in log.system.tanks.items() if limits.reserve}
    if not reserves:
        return
    cut, demand, longest = PowerCut(log.system), _demand(log), max(reserves.values())
    hours = {moment: cut.hours_of_supply(moment, levels, demand, longest) for moment, levels in _levels(log).items()}
    for name, reserve in reserves.items():
        lacking = {moment: reserve - lasts[name] * HOUR for moment, lasts in hours.items()}
        for short, spell in groupby(lacking.items(), key=lambda item: item[1] > MINUTE):
            if short:
                moments, seconds = zip(*spell, strict=True)
                least = (reserve - max(seconds)) / HOUR
                what = f"Tank {name} held as little as {least:.2f} h of its reserve of {reserve / HOUR:g} h, beginning"
                yield breach(log, Limit.RESERVE, name, moments[0], max(seconds), what)


def _levels(log: PlantLog) -> LevelsAt:
    starts = (switch.at - switch.at % MINUTE for switch in log.switches if switch.on)
    moments, rows = telling_moments(log.start, log.end, starts), log.levels.matrix().tolist()
    return {at: dict(zip(log.levels.names, rows[int(at - log.start) // MINUTE], strict=True)) for at in moments}


def _demand(log: PlantLog) -> DemandForecast | None:
    return log.true_demand(log.start, log.end + longest_cut(log.system))
