"""Turn the backtest's options into the events and the demand that the plant is put through."""

import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from adapters.inputs.site.demand import read_demand, zones_and_model
from adapters.inputs.site.load import Site
from adapters.inputs.site.messages import suggestion
from adapters.inputs.site.values import parse_duration
from adapters.simulation.plant.faults import Event, Fault
from adapters.simulation.plant.log import MINUTE
from controller.estimation.forecaster import given_factors
from controller.operator.commands import BookOutage, Command, SetCap
from optimizer.system.clock import DAY, HOUR
from optimizer.system.errors import InputError
from optimizer.system.rules import ALL_PUMPS, TemporaryCap
from optimizer.system.situation import DemandForecast

_EVENT = re.compile(
    r"(?P<kind>[\w-]+)(:(?P<subject>.+?))?(=(?P<size>-?\d+(\.\d+)?))?@(?P<begin>[^@+/]+)"
    r"(\+(?P<length>[^/]+))?(/(?P<every>.+))?"
)
_MOST_GAPS = 0.1  # the share of the replayed hours that the file may lack


def parse_events(text: str, start: float, end: float) -> list[Event]:
    """Parse KIND[:SUBJECT][=SIZE]@BEGIN[+LENGTH[/EVERY]], where BEGIN is counted from the start."""
    found = _EVENT.fullmatch(text.strip())
    if not found:
        raise InputError(f"--event {text}: write it like trip:pmp1@30h+6h, burst:n5=40@2d+3h or link_down@1h+70s/25min")
    kind = found["kind"].lower().replace("-", "_")
    if kind not in set(Fault):
        raise InputError(f"--event {text}: there is no event {kind}; {suggestion(kind, list(Fault))}")
    try:
        begin = start + parse_duration(found["begin"])
        length = parse_duration(found["length"]) if found["length"] else math.inf
        every = parse_duration(found["every"]) if found["every"] else None
    except ValueError as error:
        raise InputError(f"--event {text}: {error}") from None
    if begin >= end:
        raise InputError(f"--event {text}: it begins after the run has ended; bring it forward, or run for longer")
    if every is not None and every < max(length + 1, MINUTE):
        raise InputError(f"--event {text}: to repeat it, give a length and then a longer period, of a minute or more")
    size = float(found["size"]) if found["size"] else None
    if kind == Fault.CAP and (size is None or not found["length"]):
        raise InputError(f"--event {text}: a cap needs its kW and its length, like cap=120@9h+2h")
    begins = [begin + turn * every for turn in range(math.ceil((end - begin) / every))] if every else [begin]
    return [Event(Fault(kind), found["subject"] or "", at, at + length, size) for at in begins]


def operator_commands(events: Iterable[Event], start: float, end: float) -> Iterator[tuple[float, Command]]:
    """What the operator tells pumpd of these events, and when: a cap as it begins, and a tank's outage a day ahead."""
    for event in events:
        begin, until = max(event.begin, start), min(event.end, end + DAY)
        if event.fault is Fault.CAP:
            yield begin, SetCap(TemporaryCap(event.subject or ALL_PUMPS, event.size or 0.0, begin, until))
        elif event.fault is Fault.TANK_OUT:
            yield begin - DAY, BookOutage(event.subject, begin, until, tank=True)


def parse_seconds(flag: str, text: str | None, least: float = 0.0, most: float = DAY) -> float | None:
    if text is None:
        return None
    try:
        seconds = float(text) if text.isdecimal() else parse_duration(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
    if not least <= seconds <= most:
        raise InputError(f"{flag}: {text} is out of range; give {least:g} to {most:g} s")
    return seconds


def replayed_demand(path: Path, site: Site, start: float | None, days: float) -> tuple[DemandForecast, float]:
    """Return the factors that make the plant draw what a history file says, and the backtest's start.

    By default it starts at the first moment in the file that has the model's start clock time.
    """
    series, clock = read_demand(path, site), site.system.clock
    zones, model = zones_and_model(site)
    if start is None:
        first = min(hour for flows in series.values() for hour in flows) * HOUR
        start = next(
            moment
            for moment in range(first, first + 2 * DAY, 60)
            if clock.time_of_day(moment) == clock.start_clock % DAY // 60 * 60
        )
    hours = range(int(start // HOUR), math.ceil((start + days * DAY) / HOUR))
    given = [given_factors(series, hour, zones, model) for hour in hours]
    if (gaps := given.count({})) > _MOST_GAPS * len(hours):
        raise InputError(f"{path}: it lacks {gaps} of the backtest's {len(hours)} hours; change --start or --days")
    factors = {zone.name: tuple(hour.get(zone.name, 1.0) for hour in given) for zone in zones}
    return DemandForecast({zone.name: zone.customers for zone in zones}, hours[0] * HOUR, HOUR, factors), start
