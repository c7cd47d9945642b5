"""What the plant's customers really draw, and what its bursts lose."""

import random
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from adapters.simulation.plant.faults import Disturbances
from optimizer.epanet.toolkit import Project
from optimizer.system import codes as en
from optimizer.system.clock import HOUR
from optimizer.system.network import Network
from optimizer.system.situation import DemandForecast

Groups = Mapping[str, tuple[str, ...]]
_FLAT_PATTERN = "pumpd-burst"


def true_demand(disturbances: Disturbances, groups: Groups, begin: float, end: float) -> DemandForecast:
    """What customers will draw, as a forecast with no error."""
    hours, replay = range(int(begin // HOUR) * HOUR, int(end) + HOUR, HOUR), disturbances.demand
    zone_of = {name: zone for zone, names in replay.zones.items() for name in names} if replay else {}
    alike: dict[tuple[str, str | None], list[str]] = defaultdict(list)
    for group, names in groups.items():
        for name in names:
            alike[group, zone_of.get(name)].append(name)

    def factor(group: str, zone: str | None, moment: int) -> float:
        replayed = replay.factor(zone, moment) if replay and zone is not None else 1.0
        return (1 + disturbances.demand_bias) * max(_noise(disturbances, group, moment), 0.0) * max(replayed, 0.0)

    factors = {names[0]: tuple(factor(*key, hour) for hour in hours) for key, names in alike.items()}
    return DemandForecast({names[0]: tuple(names) for names in alike.values()}, hours[0], HOUR, factors)


def _noise(disturbances: Disturbances, group: str, moment: int) -> float:
    return random.Random(f"{disturbances.seed} {moment // HOUR} {group}").gauss(1, disturbances.demand_noise)


class Demand:
    """Sets the demands in the plant's EPANET project: the model's, with bias, noise, replayed history and bursts."""

    def __init__(self, project: Project, network: Network, disturbances: Disturbances, groups: Groups) -> None:
        self._project, self._network, self._disturbances, self._groups = project, network, disturbances, groups
        self._bases = {name: self._read_bases(network.nodes[name]) for name in network.customers}
        self._burst_categories: dict[str, int] = {}
        self._period: tuple[int, int] | None = None
        self._drawn_period: int | None = None
        self._drawn: list[float] = []
        self.factors = np.ones(len(self._bases))  # [customer]: the present factor on the model's demand
        project.call("addpattern", _FLAT_PATTERN)

    def _read_bases(self, node: int) -> dict[int, float]:
        categories = range(1, self._project.integer("getnumdemands", node) + 1)
        return {k: base for k in categories if (base := self._project.real("getbasedemand", node, k)) > 0}

    @property
    def largest_customer(self) -> str:
        return max(self._bases, key=lambda name: sum(self._bases[name].values()), default="")

    @property
    def base_total(self) -> float:
        return sum(sum(bases.values()) for bases in self._bases.values()) * self._multiplier

    @property
    def _multiplier(self) -> float:
        return self._project.real("getoption", en.DEMANDMULT)

    def move_to(self, moment: int) -> None:
        replay = self._disturbances.demand
        period = (moment // HOUR, int((moment - replay.begin) // replay.step) if replay else 0)
        if period == self._period:
            return
        self._period, self._drawn_period = period, None
        factors = self._factors(moment)
        self.factors = np.array(list(factors.values()))
        for name, factor in factors.items():
            for category, base in self._bases[name].items():
                self._project.call("setbasedemand", self._network.nodes[name], category, base * factor)

    def _factors(self, moment: int) -> dict[str, float]:
        disturbances = self._disturbances
        factors = dict.fromkeys(self._bases, 1 + disturbances.demand_bias)
        scalings = [(junctions, _noise(disturbances, group, moment)) for group, junctions in self._groups.items()]
        if replay := disturbances.demand:
            scalings += [(junctions, replay.factor(zone, moment)) for zone, junctions in replay.zones.items()]
        for junctions, factor in scalings:
            for name in factors.keys() & junctions:
                factors[name] *= max(factor, 0.0)
        return factors

    def burst(self, junction: str, flow: float) -> None:
        node = self._network.nodes[junction]
        if junction not in self._burst_categories:
            self._project.call("adddemand", node, 0.0, _FLAT_PATTERN, "")
            self._burst_categories[junction] = self._project.integer("getnumdemands", node)
        self._project.call("setbasedemand", node, self._burst_categories[junction], flow / self._multiplier)
        self._drawn_period = None

    def drawn(self, model_time: int) -> list[float]:
        """The flow to each group as last solved, bursts included. It is read again only when it can have changed."""
        period = (model_time + self._network.pattern_start) // self._network.pattern_step
        if period != self._drawn_period:
            nodes, read = self._network.nodes, self._project.node
            self._drawn = [sum(read(nodes[name], en.DEMAND) for name in group) for group in self._groups.values()]
            self._drawn_period = period
        return self._drawn
