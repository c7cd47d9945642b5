"""What the filter does not know of the plant, and how each of those unknowns may jump."""

import math
from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

from controller.configuration import Configuration
from controller.estimation.zones import Zone
from optimizer.system.clock import DAY, HOUR
from optimizer.system.water_system import System


class Kind(StrEnum):
    """All but a level are 0 where the model is right. Flows are shares of their zone's or meter's usual flow."""

    LEVEL = "level"  # of a tank, as a share of its height
    RESPONSE = "response"  # how much faster its level moves than the model says: 1 for half the area
    TRANSFER = "transfer"  # a flow into it from the other tanks of its zone, by mains that are not as modelled
    SURGE = "surge"  # by which its transmitter reads high while one pump runs
    DEMAND = "demand"  # a zone's lasting excess over the model's
    SWING = "swing"  # its passing excess over the forecast
    DELIVERY = "delivery"  # a pump's excess over its curve's flow, at any head
    POWER = "power"  # its excess over its curve's power, at any flow
    OFFSET = "offset"  # of a measured pressure above the model's, in metres
    # Faults, which are exactly 0 until they have jumped:
    LOSS = "loss"  # a flow out of a zone that no customer draws
    BACKFLOW = "backflow"  # a flow from it back through a pump that is stopped
    SWITCHED = "switched"  # 1 if a valve that no tag shows is not as the model's controls have it
    DRY = "dry"  # the share of a pump's flow that is missing
    BIAS = "bias"  # by which a level reads high
    DRIFT = "drift"  # by which that grows in an hour
    DEAD = "dead"  # the share of its flow that a meter does not show
    SHIFT = "shift"  # by which a meter reads high at any flow


class Unknown(NamedTuple):
    kind: Kind
    subject: str
    part: str = ""  # the pump of a surge or a backflow, or the tank of a loss


class Prior(NamedTuple):
    """An unknown wanders about 0 by `sigma`, and forgets its value in `memory` seconds."""

    sigma: float
    memory: float = math.inf
    bounds: tuple[float, float] = (-math.inf, math.inf)


PRIORS = {
    Kind.LEVEL: Prior(0.0),
    Kind.RESPONSE: Prior(0.25, 365 * DAY, (-0.7, 3.0)),  # drawings are old, and cells are taken out
    Kind.TRANSFER: Prior(0.15, 1.5 * HOUR),  # it changes with the pumps that run
    Kind.SURGE: Prior(0.03),  # the friction between a transducer on the main and its tank
    Kind.DEMAND: Prior(0.35, 100 * DAY, (-0.95, 9.0)),  # boundary valves move; seasons change it by 5 % a day at most
    Kind.SWING: Prior(0.0, 1.5 * HOUR),  # its size is the forecast's measured error
    Kind.DELIVERY: Prior(0.15, 200 * DAY, (-0.6, 0.7)),  # wear, a trimmed impeller or a rough main
    Kind.POWER: Prior(0.1, 90 * DAY, (-0.4, 0.8)),
    Kind.OFFSET: Prior(1.5, 12 * DAY),  # an error in a junction's elevation, or in the friction up to it
    Kind.LOSS: Prior(2.0, 30 * DAY),  # a burst grows, and falls with the pressure
    Kind.BACKFLOW: Prior(0.0),
    Kind.SWITCHED: Prior(0.0, bounds=(0.0, 1.0)),
    Kind.DRY: Prior(0.0, bounds=(0.0, 1.0)),
    Kind.BIAS: Prior(0.0, bounds=(-1.5, 1.5)),
    Kind.DRIFT: Prior(0.0),
    Kind.DEAD: Prior(0.0),
    Kind.SHIFT: Prior(0.0),
}
# The least size that counts as a fault: what is smaller is within the error of the readings.
FAULTS = dict.fromkeys([Kind.LOSS, Kind.BACKFLOW, Kind.SWITCHED, Kind.DRY, Kind.DEAD, Kind.SHIFT], 0.12)
FAULTS |= dict.fromkeys([Kind.BIAS, Kind.DRIFT], 0.02)

# Logarithms of the odds of a jump in one step: a few times a day, twice a week, and twice a year.
USUAL, RARE, VERY_RARE = -4.0, -7.0, -11.0
_WORST_LOSS = 12.0  # times a zone's usual flow, as when hydrants are opened on a small tower


class Jump(NamedTuple):
    """A fault jumps to a size in this range, and anything else by one."""

    kind: Kind
    low: float
    high: float
    odds: float = RARE
    standing: bool = False  # only a fault that is already held possible can jump so


def jumps(tolerance: float) -> list[Jump]:
    """Every explanation of a surprise. `tolerance` is the share by which demand may ordinarily be off its forecast."""
    return [
        Jump(Kind.SWING, -tolerance, tolerance, USUAL),
        Jump(Kind.DEMAND, -tolerance, tolerance),  # a boundary valve, or a factory's holiday
        Jump(Kind.TRANSFER, -3.0, 3.0),  # a main is shut
        Jump(Kind.RESPONSE, -0.6, 1.5, VERY_RARE),  # a cell is taken out or put back
        Jump(Kind.POWER, -0.5, 0.5),
        Jump(Kind.LOSS, tolerance, _WORST_LOSS),
        Jump(Kind.BACKFLOW, tolerance, _WORST_LOSS),  # a check valve sticks open
        Jump(Kind.SWITCHED, 1.0, 1.0, USUAL),
        Jump(Kind.DRY, 0.9, 1.0),  # it has lost its prime, or its coupling
        Jump(Kind.DRY, 0.3, 0.7, VERY_RARE),  # it is choked or throttled
        Jump(Kind.BIAS, -1.0, 1.0),
        Jump(Kind.DRIFT, 0.02, 0.3),  # a drift downwards cannot be told from a loss, and is as safe to take for one
        Jump(Kind.DEAD, 1.0, 1.0),
        Jump(Kind.DEAD, -9.0, 1.0),  # a wrong scale
        Jump(Kind.SHIFT, -2.0, 2.0),
        *(Jump(kind, 0.0, 0.0, USUAL, standing=True) for kind in FAULTS),  # it is mended
        Jump(Kind.LOSS, -_WORST_LOSS, _WORST_LOSS, USUAL, standing=True),  # below 0, it takes its rivals with it
    ]


def unknowns_of(config: Configuration, zones: Sequence[Zone]) -> list[Unknown]:
    network, settings = config.system.network, config.settings
    subjects = {
        (Kind.LEVEL, Kind.RESPONSE, Kind.BIAS, Kind.DRIFT): network.tanks,
        (Kind.TRANSFER,): [tank for zone in zones if len(zone.tanks) > 1 for tank in zone.tanks],
        (Kind.DEMAND, Kind.SWING): [zone.name for zone in zones if zone.customers],
        (Kind.DELIVERY,): [name for name, pump in network.pumps.items() if pump.head_curve],
        (Kind.DRY,): network.pumps,
        (Kind.SWITCHED,): unseen_valves(config.system),
        (Kind.POWER,): settings.instruments.power,
        (Kind.OFFSET,): settings.instruments.pressure_margins,
        (Kind.DEAD, Kind.SHIFT): settings.forecast.meters,
    }
    unknowns = [Unknown(kind, name) for kinds, names in subjects.items() for kind in kinds for name in names]
    unknowns += [loss for zone in zones for loss in losses_of(zone)]
    for tank, feeders in config.feeders.items():
        unknowns += [Unknown(Kind.SURGE, tank, pump) for pump in feeders if pump in network.pumps]
    return unknowns + [
        Unknown(Kind.BACKFLOW, zone.name, pump) for zone in zones if zone.tanks for pump in zone.feeders[:1]
    ]


def losses_of(zone: Zone) -> list[Unknown]:
    """Water may be lost among a zone's customers, or where it has several tanks, from one of those alone."""
    return [Unknown(Kind.LOSS, zone.name, part) for part in ("", *(zone.tanks if len(zone.tanks) > 1 else ()))]


def unseen_valves(system: System) -> list[str]:
    """The valves and pipes that the model opens and shuts by a level or a pressure, and that are not scheduled."""
    links = dict.fromkeys(control.link for control in system.network.controls.simple if control.node)
    return [link for link in links if link not in system.scheduled and link not in system.network.pumps]
