"""The ways in which a plant differs from its model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from adapters.simulation.plant.protection import Interlock
from optimizer.system.network import Network
from optimizer.system.situation import DemandForecast


class Fault(StrEnum):
    """What can go wrong in the simulated plant. The values are the kinds that --event takes."""

    # Of a pump or a scheduled valve
    TRIP = "trip"  # stops, and is not available
    FAIL_TO_START = "fail_to_start"  # once stopped it stays so, yet reports itself available
    LOCAL = "local"  # follows local control, and is not available
    HAND_START = "hand_start"  # runs whatever it is told, and is not available
    NO_FLOW = "no_flow"  # says that it runs, and moves no water, as with a broken coupling or an air lock
    SLOW_START = "slow_start"  # takes the size, in seconds, from the command to running; the default is 90
    SWAPPED = "swapped"  # of two pumps, as "P1,P2": each obeys the other's set-point, as when the PLC rotates the duty
    # Of the link. A size is how many of the next ones are hit.
    WRITE_LOST = "write_lost"  # a pump's set-point, or with no subject any, takes a write and keeps the old value
    BEAT_LOST = "beat_lost"  # likewise a station's heartbeat
    WRITE_ERROR = "write_error"  # the request fails, and does nothing
    BEAT_ERROR = "beat_error"
    READ_ERROR = "read_error"
    # Of a junction. The size is a flow; the default is half the network's base demand, at the largest customer.
    BURST = "burst"
    # Of any tag that is read, as "W.level" or "B1.running". A tank, a meter or a sensor needs only its id.
    SENSOR_BAD = "sensor_bad"  # reads 0 with a bad status
    SENSOR_NAN = "sensor_nan"
    SENSOR_JUMP = "sensor_jump"  # is off by the size; the default is half the tank, half the value, or the other state
    SENSOR_STUCK = "sensor_stuck"  # at the size, or where it is
    SENSOR_FLICKER = "sensor_flicker"  # sticks, yet flickers by the size; the default is 0.001
    SENSOR_DRIFT = (
        "sensor_drift"  # moves away by the size in each hour; the default is a tenth of the tank or the value
    )
    SENSOR_FORCED = "sensor_forced"  # is held at the size, or where it is, with the status GoodLocalOverride
    SENSOR_SURGE = "sensor_surge"  # of a tag and a pump, as "W,B1": is off by the size while that pump runs
    # What an operator does
    TEST_SIGNAL = "test_signal"  # feeds the size into a tank's level input, so that the PLC acts on it too
    CAP = "cap"  # agrees to keep a group, or with no subject all pumps, below the size in kW; the plant only logs it
    TANK_OUT = "tank_out"  # shuts a tank off and bypasses it; it reads empty, and comes back as full as it was
    # Of the whole plant
    FROZEN = "frozen"  # the counter and every measurement stand still, with a good status
    LINK_DOWN = "link_down"
    OUT_OF_SERVICE = "out_of_service"  # the server answers, and says that it is not to be used
    IGNORE_STARTS = "ignore_starts"  # the PLC takes a remote start into its tag, and does not act on it
    PLC_STOP = "plc_stop"  # every output drops and every measurement stands still, while the server goes on answering
    PLC_RESTART = "plc_restart"  # happens once, as it begins: every output drops, and every written tag is zeroed


LINK_FAULTS = (
    Fault.TRIP,
    Fault.FAIL_TO_START,
    Fault.LOCAL,
    Fault.HAND_START,
    Fault.WRITE_LOST,
    Fault.NO_FLOW,
    Fault.SLOW_START,
)
SENSOR_FAULTS = tuple(fault for fault in Fault if fault.startswith("sensor_"))


@dataclass(frozen=True)
class Event:
    """A fault between two moments."""

    fault: Fault
    subject: str = ""
    begin: float = -math.inf
    end: float = math.inf
    size: float | None = None


@dataclass(frozen=True)
class Plc:
    """How the PLC and its telemetry behave when nothing is broken. Times are in seconds."""

    watchdog: float | None = None  # how long it obeys after a heartbeat; default: three polls, and at least 30 s
    start_delay: float = 0.0  # from the command until the pump runs: priming, a soft start, a valve's stroke
    report_every: float = 0.0  # levels reach the server only this often
    counter: bool = True  # whether it has a counter tag to show that its program runs
    keeps_band: bool = False  # it takes a pump back just outside its tank's band, as docs/plc.md lays down
    interlocks: tuple[Interlock, ...] = ()
    rotations: tuple[tuple[str, ...], ...] = ()  # on local control, each of these sets of pumps takes the duty in turn


@dataclass(frozen=True)
class Disturbances:
    """All that makes a plant differ from its model.

    Two plants with equal disturbances meet the same demand and the same events, however they are controlled.
    """

    seed: int = 0
    demand_bias: float = 0.0  # 0.1: customers draw 10 % more than the model says
    demand_noise: float = 0.0  # the standard deviation of a factor drawn for each hour and group of junctions
    demand: DemandForecast | None = None  # factors to replay, on top of the bias and the noise
    wear: float = 0.0  # 0.05: each pump gives 5 % less flow at any head, at 5 % less efficiency
    events: tuple[Event, ...] = ()
    plc: Plc = Plc()
    plant: Network | None = None  # the true model, with the same pumps and tanks as the site's
    altitude_valves: Mapping[str, float] = field(default_factory=dict)  # the level at which a tank shuts its inlet
