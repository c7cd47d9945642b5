"""A checked plan, and its JSON form."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import Any

import numpy as np

from optimizer.system.clock import iso
from optimizer.system.errors import InputError

PLAN_FORMAT = 1
_SHORT = 1e-4  # a shortage below this share of the water wanted is put down to EPANET's rounding
Series = Mapping[str, tuple[float, ...]]


class Limit(StrEnum):
    """The kinds of limit, in the order in which broken ones are reported."""

    MIN_RUN = "min_run"
    MIN_REST = "min_rest"
    MAX_RUNNING = "max_running"
    START_GAP = "start_gap"
    MAX_KW = "max_kw"
    HYDRAULICS = "hydraulics"
    SUPPLY = "supply"
    NO_FLOW = "no_flow"
    TANK_MIN = "tank_min"
    TANK_MAX = "tank_max"
    PRESSURE_MIN = "pressure_min"
    PRESSURE_MAX = "pressure_max"
    FLOW_MIN = "flow_min"
    FLOW_MAX = "flow_max"
    RESERVE = "reserve"
    VOLUME_MAX = "volume_max"
    VOLUME_MIN = "volume_min"
    MAX_STARTS = "max_starts"
    END_LEVEL = "end_level"


@dataclass(frozen=True)
class Violation:
    """A limit that a plan breaks."""

    limit: Limit
    subject: str  # the id of a pump, tank, node or link, or the name of a group or a volume
    at: float  # when it is first broken
    shortfall: float  # at its worst, in the limit's own unit
    message: str  # one sentence with all of the above
    overflows_at: float | None = None  # when a tank that rises above its maximum reaches its top, if it does

    def to_json(self) -> dict[str, Any]:
        data = asdict(self) | {"at": iso(self.at)}
        del data["overflows_at"]
        if self.overflows_at is not None:
            data["overflows_at"] = iso(self.overflows_at)
        return data

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Violation":
        overflows_at = _moment(data["overflows_at"]) if "overflows_at" in data else None
        limit, at = Limit(data["limit"]), _moment(data["at"])
        return cls(limit, data["subject"], at, data["shortfall"], data["message"], overflows_at)


@dataclass(frozen=True)
class SearchStats:
    """How a plan was found."""

    method: str = "none"  # "meta-model", or "none" if nothing was searched; a stored plan may say "EPANET"
    seconds: float = 0.0
    evaluations: int = 0
    checks: int = 0  # runs of EPANET over the whole horizon
    warm: bool = False
    level_error_m: float = 0.0  # the meta-model's worst error in a level of this plan, before EPANET had run it
    bare_error_m: float = 0.0  # the same, without the correction that came from the checks of other plans


@dataclass(frozen=True)
class Plan:
    """The set-points for each slot, with the levels, costs and broken limits that EPANET found for them."""

    start: float  # the first slot's edge
    begins: float  # when the first levels hold: `start`, or later in the first slot
    slot_seconds: int
    pumps: Series  # a relative speed for each slot; 0 is off
    tanks: Series  # a level at each slot edge
    cost: float  # with the demand charges and the water
    energy_kwh: float
    valves: Series = field(default_factory=dict)  # a setting for each slot; 0 is closed
    violations: tuple[Violation, ...] = ()
    demand_cost: float = 0.0  # the charge on what this plan adds to the peak
    peak_kw: float = 0.0
    co2_kg: float = 0.0
    power_kw: tuple[float, ...] = ()  # of all pumps, for each slot
    prices: tuple[float, ...] = ()  # the mean over the pumps, for each slot
    notes: tuple[str, ...] = ()
    search: SearchStats = field(default_factory=SearchStats)
    wanted_m3: float | None = None  # by all customers; this and the next two are None in a stored plan that lacks them
    delivered_m3: float | None = None
    damped: bool | None = None  # whether EPANET needed damping to balance it
    water_cost: float = 0.0
    volumes_m3: Mapping[str, float] = field(default_factory=dict)  # over the whole plan, by the volume's name
    group_kw: Series = field(default_factory=dict)  # for each slot, of each group that has a cap
    peaks_kw: Mapping[str, float] = field(default_factory=dict)  # on each named tariff's own meter
    at_risk: tuple[str, ...] = ()  # the tanks for whose sake it ignores prices
    start_cost: float = 0.0  # the wear of its starts, which is no part of `cost`

    @property
    def links(self) -> Series:
        """The set-points of the pumps, and then of the valves."""
        return {**self.pumps, **self.valves}

    @property
    def feasible(self) -> bool:
        return not self.violations

    @property
    def energy_cost(self) -> float:
        return self.cost - self.demand_cost - self.water_cost

    @property
    def short_m3(self) -> float:
        """The water that customers want and do not get."""
        short = (self.wanted_m3 or 0.0) - (self.delivered_m3 or 0.0)
        return short if short > _SHORT * (self.wanted_m3 or 0.0) else 0.0

    @property
    def slots(self) -> int:
        return max([len(self.power_kw), *map(len, self.links.values())])

    @property
    def end(self) -> float:
        return self.start + self.slots * self.slot_seconds

    def setpoints(self, moment: float) -> dict[str, float] | None:
        """The set-point of every scheduled pump and valve at a moment, or None outside the plan."""
        if not self.start <= moment < self.end:
            return None
        slot = int((moment - self.start) // self.slot_seconds)
        return {link: values[slot] for link, values in self.links.items()}

    def level(self, tank: str, moment: float) -> float:
        levels = self.tanks[tank]
        edges = np.maximum(self.start + self.slot_seconds * np.arange(len(levels)), self.begins)
        return float(np.interp(moment, edges, levels))

    def to_json(self) -> dict[str, Any]:
        return {
            "format": PLAN_FORMAT,
            "feasible": self.feasible,
            **vars(self),
            "search": asdict(self.search),
            "start": iso(self.start),
            "begins": iso(self.begins),
            "violations": [violation.to_json() for violation in self.violations],
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Plan":
        if data.get("format") != PLAN_FORMAT:
            raise InputError(f"plan format {data.get('format')} is not known to this pumpd: upgrade it")

        def series(key: str) -> Series:
            return {name: tuple(values) for name, values in data.get(key, {}).items()}

        return cls(
            start=_moment(data["start"]),
            begins=_moment(data.get("begins", data["start"])),
            slot_seconds=data["slot_seconds"],
            pumps=series("pumps"),
            tanks=series("tanks"),
            valves=series("valves"),
            violations=tuple(map(Violation.from_json, data["violations"])),
            power_kw=tuple(data.get("power_kw", ())),
            prices=tuple(data.get("prices", ())),
            notes=tuple(data.get("notes", ())),
            wanted_m3=data.get("wanted_m3"),
            delivered_m3=data.get("delivered_m3"),
            damped=data.get("damped"),
            water_cost=data.get("water_cost", 0.0),
            volumes_m3=data.get("volumes_m3", {}),
            group_kw=series("group_kw"),
            peaks_kw=data.get("peaks_kw", {}),
            start_cost=data.get("start_cost", 0.0),
            at_risk=tuple(data.get("at_risk", ())),
            search=SearchStats(**data.get("search", {})),
            **{key: data.get(key, 0.0) for key in ("cost", "energy_kwh", "demand_cost", "peak_kw", "co2_kg")},
        )


def _moment(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()
