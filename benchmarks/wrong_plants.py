"""Draw the plant that a model might really stand for, and the demand that its customers might really have."""

import math
import random
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import permutations
from statistics import fmean

import pandas as pd

from adapters.inputs.site.demand import zones_and_model
from adapters.inputs.site.load import Site, parse_model
from optimizer.epanet.inp_text import Line, join_lines, split_lines
from optimizer.system.clock import HOUR
from optimizer.system.network import Network
from optimizer.system.situation import DemandForecast

AREA_ERROR = FLOW_ERROR = 0.3
ROUGHNESS_ERROR = 0.2
MOST_MOVED = 0.5
WEEK_HOURS = 7 * 24
_LONGEST_GAP_HOURS = 3
_DEMAND_WORD = {"[JUNCTIONS]": 2, "[DEMANDS]": 1}
_DIAMETER_WORD = _ROUGHNESS_WORD = 5


@dataclass(frozen=True)
class Errors:
    """The plant's figures, as shares of the model's."""

    areas: Mapping[str, float]  # by tank
    flows: Mapping[str, float]  # by pump, at any head
    roughness: float  # one for all pipes, since errors drawn pipe by pipe would cancel along a main
    demands: Mapping[str, float]  # by zone; the total is the model's

    def __str__(self) -> str:
        parts = {"area": self.areas, "flow": self.flows, "roughness": {"all": self.roughness}, "demand": self.demands}
        return "; ".join(f"{what} {_listed(shares)}" for what, shares in parts.items() if shares)


def _listed(shares: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {share:.0%}" for name, share in shares.items())


def draw_errors(site: Site, draw: random.Random) -> Errors:
    """Demand moves between two zones that a pump joins, so a network of one zone keeps its own."""
    network = site.system.network
    areas = {tank: 1 + draw.uniform(-AREA_ERROR, AREA_ERROR) for tank in network.tanks}
    flows = {pump: 1 + draw.uniform(-FLOW_ERROR, FLOW_ERROR) for pump in network.pumps}
    roughness = 1 + draw.uniform(-ROUGHNESS_ERROR, ROUGHNESS_ERROR)
    zones, model = zones_and_model(site)
    neighbours = [(one.name, other.name) for one, other in permutations(zones, 2) if set(one.pumps) & set(other.pumps)]
    if not neighbours:
        return Errors(areas, flows, roughness, {})
    giver, taker = draw.choice(neighbours)
    given, taken = (fmean(model.in_hour(zone, hour) for hour in range(WEEK_HOURS)) for zone in (giver, taker))
    moved = draw.uniform(0, MOST_MOVED)
    return Errors(areas, flows, roughness, {giver: 1 - moved, taker: 1 + moved * given / taken})


def true_plant(site: Site, errors: Errors) -> Network:
    """The site's model with these errors put right. Its tanks must be cylinders, and its pumps have head curves."""
    network, (zones, _) = site.system.network, zones_and_model(site)
    demands = {customer: errors.demands.get(zone.name, 1.0) for zone in zones for customer in zone.customers}
    lines, curves = split_lines(network.text), ["[CURVES]"]
    for line in (line for line in lines if line.section):
        name = line.words[0]
        if line.section == "[TANKS]":
            _scale(line, _DIAMETER_WORD, math.sqrt(errors.areas.get(name, 1.0)))
        elif line.section == "[PIPES]":
            _scale(line, _ROUGHNESS_WORD, errors.roughness)
        elif line.section in _DEMAND_WORD and name in demands:
            _scale(line, _DEMAND_WORD[line.section], demands[name])
        elif line.section == "[PUMPS]" and name in errors.flows:
            words = line.words
            words[[word.upper() for word in words].index("HEAD") + 1] = f"true-{name}"  # pumps may share a curve
            line.rewrite(words)
            points = network.pumps[name].head_curve
            curves += [f"true-{name} {flow * errors.flows[name]:.6g} {head:.6g}" for flow, head in points]
    return parse_model(join_lines([*lines, Line("", "\n".join(curves))]), f"true-{site.path.stem}.inp")


def _scale(line: Line, word: int, share: float) -> None:
    words = line.words
    if word < len(words):
        words[word] = f"{float(words[word]) * share:.6g}"
        line.rewrite(words)


def real_demand(site: Site, inflows: pd.DataFrame, start: float, draw: random.Random) -> DemandForecast:
    """Give each zone a district's shape in place of its pattern, at the zone's own mean, for a week from `start`.

    All zones have the same week, so that they share its weather. It begins on the weekday and at the hour of `start`.
    """
    zones, model = zones_and_model(site)
    local, first = site.system.clock.local(start), int(start // HOUR)
    rows = (inflows.index.day_of_week == local.weekday()) & (inflows.index.hour == local.hour)
    bridged = inflows.interpolate(limit=_LONGEST_GAP_HOURS, limit_area="inside")
    weeks = [bridged.loc[begin:].head(WEEK_HOURS).dropna(axis="columns") for begin in inflows.index[rows]]
    week = draw.choice([week for week in weeks if len(week) == WEEK_HOURS and len(week.columns) >= len(zones)])
    factors = {}
    for zone, district in zip(zones, draw.sample(list(week.columns), len(zones)), strict=True):
        modelled = [model.in_hour(zone.name, first + hour) for hour in range(WEEK_HOURS)]
        real = week[district] * fmean(modelled) / week[district].mean()
        factors[zone.name] = tuple(flow / usual if usual else 1.0 for flow, usual in zip(real, modelled, strict=True))
    return DemandForecast({zone.name: zone.customers for zone in zones}, first * HOUR, HOUR, factors)
