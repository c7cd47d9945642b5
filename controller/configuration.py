"""How the controller is set, and the one place where its parts read that. Times are in seconds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from optimizer.system.clock import DAY, HOUR
from optimizer.system.closed_zones import pressurised
from optimizer.system.errors import InputError
from optimizer.system.topology import feeders, upstream_links
from optimizer.system.triggers import TriggerSet
from optimizer.system.water_system import System

WHOLE_NETWORK = "total"
DemandSeries = Mapping[str, Mapping[int, float]]  # zone or WHOLE_NETWORK -> hours since 1970 -> mean flow


class Mode(StrEnum):
    ADVISORY = "advisory"
    AUTO = "auto"


@dataclass(frozen=True)
class ForecastSettings:
    learn: bool = True  # False: plan on the model's bare patterns
    margin_sigmas: float = 2.0
    meters: tuple[str, ...] = ()  # links whose flow is read
    history: DemandSeries = field(default_factory=dict)
    outlook: DemandSeries = field(default_factory=dict)  # a forecast made elsewhere


@dataclass(frozen=True)
class InstrumentSettings:
    power: tuple[str, ...] = ()  # pumps whose power is read
    pressure_margins: Mapping[str, float] = field(default_factory=dict)  # in metres, for each node with a sensor


@dataclass(frozen=True)
class Settings:
    mode: Mode = Mode.ADVISORY
    replan: float = HOUR
    poll: float = 5.0
    stale_after: float = 60.0
    follow_within: float = 300.0  # a pump has this long to start or stop, and longer once it has been slow
    watchdog: float = 300.0  # the PLC goes on obeying for so long after the last heartbeat
    extra_starts: int = 2  # in 24 h, beyond a pump's max_starts, when supply needs them
    balance_tolerance: float = 0.45  # demand may be this share off its forecast before the levels are doubted
    retry_after: float = 1800.0  # a pump that failed, or a plant that refused writes, is left alone this long
    deviation: float = 0.05  # a level this share of its tank's range off the plan asks for a new one
    firm_for: float = 4 * HOUR  # so far ahead, a new plan makes changes only for a limit or a worthwhile gain
    retention: float = 90 * DAY
    time_limit: float | None = 60.0
    evaluations: int | None = None
    seed: int = 0
    triggers: TriggerSet | None = None  # for the PLC to fall back on
    forecast: ForecastSettings = field(default_factory=ForecastSettings)
    instruments: InstrumentSettings = field(default_factory=InstrumentSettings)


@dataclass(frozen=True)
class StationScope:
    """The pumps and valves that follow one heartbeat, and the tanks without whose levels they cannot be run."""

    name: str
    links: tuple[str, ...]
    tanks: tuple[str, ...]  # those that they feed, and any that nothing scheduled feeds
    guarded: tuple[str, ...]  # those that their water can reach or that nothing reaches, and the sensors they boost


class Configuration:
    """The system and the settings in force. The controller's parts share one, and read it afresh whenever they act."""

    def __init__(self, system: System, settings: Settings) -> None:
        self._system, self._settings = system, settings
        self.feeders = fed_by = feeders(system.network, system.scheduled)
        self.upstream = upstream_links(system.network, system.scheduled)
        sensors = settings.instruments.pressure_margins
        reach = pressurised(system.network, system.scheduled) if sensors else {}
        self.boosters = {node: [link for link, nodes in reach.items() if node in nodes] for node in sensors}
        self.stations = tuple(
            StationScope(
                name,
                links,
                _served(fed_by, links),
                (*_served(self.upstream, links), *(k for k, by in self.boosters.items() if set(by) & set(links))),
            )
            for name, links in system.heartbeats.items()
        )

    @property
    def system(self) -> System:
        return self._system

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def longest_gap(self) -> float:
        """Readings that are further apart than this do not follow on from each other."""
        return max(self._settings.stale_after, 3 * self._settings.poll)

    def change(self, system: System, settings: Settings) -> bool:
        """Returns False if nothing differs. Raises InputError for what the parts take up only when they are made."""
        if _fixed(system, settings) != _fixed(self._system, self._settings):
            raise InputError(
                "the model, the time zone, the scheduled pumps, their heartbeats, the meters, the links of a volume, "
                "poll and stale_after change only on a restart; restart pumpd, or undo that change"
            )
        differs = (system, settings) != (self._system, self._settings)
        self._system, self._settings = system, settings
        return differs


def _served(sources: Mapping[str, list[str]], links: tuple[str, ...]) -> tuple[str, ...]:
    """The tanks that these links serve. One that no scheduled link serves is every station's concern."""
    return tuple(tank for tank, by in sources.items() if not by or set(by) & set(links))


def _fixed(system: System, settings: Settings) -> object:
    meters = settings.forecast.meters, settings.instruments.power, list(settings.instruments.pressure_margins)
    links = list(system.scheduled), system.heartbeats, meters, set(system.volume_links)
    return system.network, system.clock, links, settings.poll, settings.stale_after
