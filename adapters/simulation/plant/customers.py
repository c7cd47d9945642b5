"""What the plant's customers want, and what they get."""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from optimizer.epanet.supply import STARVED_M
from optimizer.epanet.toolkit import Project
from optimizer.system import codes as en
from optimizer.system.arrays import Floats
from optimizer.system.limits import TOLERANCE_M
from optimizer.system.network import Network


class SupplyFailure(IntEnum):
    """The ways in which a customer can be failed. A higher value is graver."""

    NEGATIVE_PRESSURE = 1
    UNMET_DEMAND = 2
    CUT_OFF = 3


class Supply(NamedTuple):
    """What all customers want and get at one moment.

    Flows are in the model's unit, and leave out emitters, leaks and bursts.
    """

    wanted: float
    delivered: float
    failures: Mapping[str, SupplyFailure]


class Customers:
    """Reads from the solved network how well each customer is supplied."""

    def __init__(self, project: Project, network: Network) -> None:
        self._project, self._network = project, network
        self._nodes = [network.nodes[name] for name in network.customers]
        self._bases: dict[int, Floats] = {}  # [customer], by pattern
        # EPANET 2.2 gives a demand the default pattern as it reads the model, and 2.3 only as it runs.
        default = int(project.real("getoption", en.DEMANDPATTERN)) if project.version >= 20300 else 0
        for column, node in enumerate(self._nodes):
            for category in range(1, project.integer("getnumdemands", node) + 1):
                pattern = project.integer("getdemandpattern", node, category) or default
                bases = self._bases.setdefault(pattern, np.zeros(len(self._nodes)))
                bases[column] += project.real("getbasedemand", node, category) * project.real(
                    "getoption", en.DEMANDMULT
                )
        self._patterns = {pattern: project.pattern(pattern) for pattern in self._bases}

    def supply(self, factors: Floats) -> Supply:
        """Return the supply in the last solution, given each customer's factor on the model's demand."""
        project, network = self._project, self._network
        period = sum(project.long("gettimeparam", code) for code in (en.HTIME, en.PATTERNSTART)) // network.pattern_step
        modelled = sum(self._bases[k] * values[period % len(values)] for k, values in self._patterns.items())
        wanted, metres = np.maximum(modelled * factors, 0), network.units.metres_per_pressure
        failures, lacking = {}, 0.0
        for name, node, flow in zip(network.customers, self._nodes, wanted.tolist(), strict=True):
            if not flow or (pressure := project.node(node, en.PRESSURE)) >= network.required_pressure:
                continue
            if network.required_pressure:
                lacking += (deficit := min(max(project.node(node, en.DEMANDDEFICIT), 0), flow))
                if (network.required_pressure - pressure) * metres > TOLERANCE_M:
                    failures[name] = SupplyFailure.CUT_OFF if deficit > 0.999 * flow else SupplyFailure.UNMET_DEMAND
            elif pressure * metres < STARVED_M:  # EPANET draws a fixed demand even through a closed link
                failures[name], lacking = SupplyFailure.CUT_OFF, lacking + flow
            elif pressure * metres < -TOLERANCE_M:
                failures[name] = SupplyFailure.NEGATIVE_PRESSURE
        total = float(wanted.sum())
        return Supply(total, total - lacking, failures)
