"""What differs from one plan to the next: the moment, the levels, the pumps' past and the expected demand."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from optimizer.system.rules import TemporaryCap
from optimizer.system.triggers import TriggerSet

# The planner lets a switch fall this much short of a limit that began in the past; the gate then delays it by as
# much. Without it, a start that came one poll after its slot edge would block the same slot on the next day.
SWITCH_GRACE = 120.0


@dataclass(frozen=True)
class LinkPast:
    """The real state and history of a scheduled pump or valve."""

    running: bool
    since: float = -math.inf  # when it last changed
    starts: tuple[float, ...] = ()  # those of the last 24 h, oldest first
    run_seconds: float = 0.0  # its total running time, which the planner evens out between identical pumps


@dataclass(frozen=True)
class Hold:
    """A pump or valve is on or off whatever the plan would like: a trip, an outage, a pump in local, an order."""

    link: str
    on: bool
    begin: float = -math.inf
    end: float = math.inf


@dataclass(frozen=True)
class Isolation:
    """A tank is shut off and bypassed, as it is for cleaning."""

    tank: str
    begin: float
    end: float


@dataclass(frozen=True)
class DemandForecast:
    """Factors on the model's demands, for zones of junctions. The first and last factors hold beyond the ends."""

    zones: Mapping[str, tuple[str, ...]]
    begin: float
    step: float
    factors: Mapping[str, tuple[float, ...]]

    def factor(self, zone: str, moment: float) -> float:
        factors = self.factors[zone]
        return factors[min(max(int((moment - self.begin) // self.step), 0), len(factors) - 1)]


@dataclass(frozen=True)
class Announced:
    """What operators have been told that a pump will do in each slot from `begin`, and how much a change there matters.

    A plan that differs in a slot is charged the weight times the cost of running the pump for that slot at the day's
    mean price. The charge steers the search, never at the expense of a limit, and is no part of the plan's cost.
    """

    begin: float
    slot_seconds: int
    on: tuple[bool, ...]
    weights: tuple[float, ...]

    def at(self, moment: float) -> tuple[bool, float]:
        """The announced state and its weight. Outside the announced slots, the weight is 0."""
        slot = int((moment - self.begin) // self.slot_seconds)
        return (self.on[slot], self.weights[slot]) if 0 <= slot < len(self.on) else (False, 0.0)


@dataclass(frozen=True)
class Situation:
    """The state from which a plan is made.

    With `past`, the plan is one of a rolling series: its slots lie on the clock's grid (the first may be partly
    gone), starts count over any 24 h, past and planned together, and the water left at its end has a value.
    Without it, the plan begins exactly at `now` and counts round the clock, as if it repeated.
    """

    now: float
    levels: Mapping[str, float] = field(default_factory=dict)  # default: each tank's `initial`
    past: Mapping[str, LinkPast] | None = None
    holds: tuple[Hold, ...] = ()
    demand: DemandForecast | None = None
    margins: Mapping[str, float] = field(default_factory=dict)  # keep so far inside each tank's band, if possible
    peak_kw: float = 0.0  # the billing period's peak so far, on the site's general electricity meter
    extra_starts: int | None = None  # the most starts beyond `max_starts` to keep the supply; None is any number
    peaks_kw: Mapping[str, float] = field(default_factory=dict)  # as `peak_kw`, for each meter of a named tariff
    caps: tuple[TemporaryCap, ...] = ()
    passed_m3: Mapping[str, float] = field(default_factory=dict)  # through each link since local midnight
    valves: Mapping[str, float] = field(default_factory=dict)  # the command that each on the model's controls is under
    # The planner does not read these three: `alterations.as_it_stands` puts them into the system.
    local: tuple[str, ...] = ()  # the scheduled links that are handed back to local control
    fallback: TriggerSet | None = None  # the levels that the PLC has been given for that
    isolations: tuple[Isolation, ...] = ()
    announced: Mapping[str, Announced] = field(default_factory=dict)  # for scheduled pumps; any may be absent
