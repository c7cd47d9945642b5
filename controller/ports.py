"""What the controller needs from the plant, the clock and the store. Times are seconds since 1970 UTC."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from optimizer.system.plan import Plan
from optimizer.system.rules import MAIN
from optimizer.system.triggers import TriggerSet

SAMPLE_EVERY = 300


class LinkDown(Exception):
    """The plant cannot be reached. The message says why, in words for a SCADA engineer."""


@dataclass(frozen=True)
class Reading:
    """One tag, scaled to the model's units. A boolean is 0 or 1."""

    value: float
    fault: str | None = None  # why the source does not vouch for it, such as "BadSensorFailure"


@dataclass(frozen=True)
class Readings:
    """One poll. What has no tag is absent. Scheduled valves stand beside the pumps; open counts as running."""

    levels: Mapping[str, Reading]
    running: Mapping[str, Reading]
    available: Mapping[str, Reading] = field(default_factory=dict)  # 0: tripped, or in local
    setpoints: Mapping[str, Reading] = field(default_factory=dict)  # what the run and speed tags hold; 0 is off
    flows: Mapping[str, Reading] = field(default_factory=dict)  # metered links
    counter: Reading | None = None  # the PLC's sign of life
    heartbeat: Reading | None = None  # if it changes and we did not beat, another controller is in charge
    heartbeats: Mapping[str, Reading] = field(default_factory=dict)  # of the stations that have their own
    speeds: Mapping[str, Reading] = field(default_factory=dict)  # at which pumps really turn
    power_kw: Mapping[str, Reading] = field(default_factory=dict)  # that pumps really draw
    pressures: Mapping[str, Reading] = field(default_factory=dict)  # at junctions


class Plant(Protocol):
    """Each call ends within its own timeout, and raises LinkDown if the plant is out of reach."""

    async def read(self) -> Readings: ...

    async def write(self, setpoints: Mapping[str, float]) -> Mapping[str, str]:
        """Write set-points (0 is off) and read them back. Returns the reason for each one that did not stick."""

    async def write_triggers(self, triggers: TriggerSet) -> Mapping[str, str]:
        """Write the levels for local control and read them back. Returns why any pump's did not stick."""

    async def beat(self, station: str = MAIN) -> float:
        """Change a station's heartbeat, and return the value that it should now read."""


class Clock(Protocol):
    def now(self) -> float:
        """The wall clock, which may step."""

    def monotonic(self) -> float:
        """Seconds that never step, at the same pace as `now`."""

    async def sleep(self, seconds: float) -> None: ...


@dataclass(frozen=True)
class Decision:
    """One line of the journal and of the log."""

    at: float
    kind: str  # state, write, refusal, switch, search, plan, command, site, link, baseline, alarm or cleared
    subject: str
    message: str  # one sentence, with its reason


@dataclass(frozen=True)
class Sample:
    """The plant at one time: every five minutes, and whenever a pump switches."""

    at: float
    levels: Mapping[str, float]  # the trusted ones
    running: Mapping[str, float]  # relative speed; 0 is off
    power_kw: float
    price: float


@dataclass(frozen=True)
class HourRecord:
    """The accounts of one hour. It replaces an earlier record of the same hour."""

    at: float
    body: Mapping[str, Any]  # as JSON


Record = Decision | Sample | Plan | HourRecord


class StoreFailed(Exception):
    """The state could not be read or written. The message says why, and what to do."""


class Store(Protocol):
    """What outlives a restart. Every method may raise StoreFailed."""

    @property
    def damage(self) -> str | None:
        """Says so if earlier state was found damaged, and has been set aside."""

    def load(self, name: str) -> bytes | None: ...

    def last_plan(self) -> Plan | None: ...

    def decisions(self, count: int) -> list[Decision]:
        """The newest ones, oldest first."""

    def samples(self, since: float) -> list[Sample]: ...

    def hours(self, begin: float, end: float) -> list[HourRecord]: ...

    def commit(self, documents: Mapping[str, bytes], records: Sequence[Record]) -> None:
        """Replace the documents and add the records: all of it on disk when this returns, or none of it."""

    def prune(self, before: float, retention: float = 0.0) -> None:
        """Drop older records. The clock may be wrong, so as many recorded days as fill `retention` stay anyway."""
