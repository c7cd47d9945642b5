"""The ways in which a plant differs from its model."""

import math
from dataclasses import dataclass
from enum import StrEnum

from optimizer.situation import DemandForecast


class Fault(StrEnum):
    # Of a pump or a scheduled valve
    TRIP = "trip"  # stops, and is not available
    FAIL_TO_START = "fail_to_start"  # once stopped it stays so, yet reports itself available
    LOCAL = "local"  # follows local control, and is not available
    HAND_START = "hand_start"  # runs whatever it is told, and is not available
    WRITE_LOST = "write_lost"  # its set-point takes a write and keeps the old value
    # Of a junction. The size is a flow; the default is half the network's base demand, at the largest customer.
    BURST = "burst"
    # Of a tank's level or a meter's flow
    SENSOR_BAD = "sensor_bad"  # reads 0 with a bad status
    SENSOR_NAN = "sensor_nan"
    SENSOR_JUMP = "sensor_jump"  # is off by the size; the default is half the tank, or half the flow
    SENSOR_STUCK = "sensor_stuck"
    # Of the whole plant
    FROZEN = "frozen"  # the counter and every measurement stand still, with a good status
    LINK_DOWN = "link_down"


LINK_FAULTS = (Fault.TRIP, Fault.FAIL_TO_START, Fault.LOCAL, Fault.HAND_START, Fault.WRITE_LOST)
SENSOR_FAULTS = (Fault.SENSOR_BAD, Fault.SENSOR_NAN, Fault.SENSOR_JUMP, Fault.SENSOR_STUCK)


@dataclass(frozen=True)
class Event:
    """A fault between two moments."""

    fault: Fault
    subject: str = ""
    begin: float = -math.inf
    end: float = math.inf
    size: float | None = None


@dataclass(frozen=True)
class Disturbances:
    """Two plants with equal disturbances meet the same demand and the same events, however they are run."""

    seed: int = 0
    demand_bias: float = 0.0  # 0.1: customers draw 10 % more than the model says
    demand_noise: float = 0.0  # the standard deviation of a factor drawn for each hour and group of junctions
    demand: DemandForecast | None = None  # factors to replay, on top of those
    wear: float = 0.0  # 0.05: each pump gives 5 % less flow at any head, at 5 % less efficiency
    events: tuple[Event, ...] = ()
