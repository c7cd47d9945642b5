"""What the controller shows of itself. Levels are in the model's units; None means not known, or no limit."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

from optimizer.plan import Plan


class Mode(StrEnum):
    ADVISORY = "advisory"
    AUTO = "auto"


class State(StrEnum):
    STARTING = "starting"
    ADVISORY = "advisory"
    IN_CHARGE = "in_charge"
    DEGRADED = "degraded"
    HANDED_BACK = "handed_back"
    PAUSED = "paused"

    @property
    def controls(self) -> bool:
        """Whether pumpd writes set-points and beats the heartbeat."""
        return self in (State.IN_CHARGE, State.DEGRADED)


class Reason(StrEnum):
    """Why the supervisor is in its state."""

    STARTED = "started"
    OPERATOR_PAUSE = "operator_pause"
    ADVISORY_MODE = "advisory_mode"
    OTHER_CONTROLLER = "other_controller"
    DATA_STALE = "data_stale"
    WRITES_FAILING = "writes_failing"
    NO_PLAN = "no_plan"
    DATA_DOUBTFUL = "data_doubtful"
    SETTLING = "settling"
    ALL_WELL = "all_well"


class AlarmCode(StrEnum):
    HANDED_BACK = "handed_back"
    LINK_DOWN = "link_down"
    BAD_READING = "bad_reading"
    OTHER_CONTROLLER = "other_controller"
    WRITE_FAILED = "write_failed"
    TRIGGERS_FAILED = "triggers_failed"
    UNAVAILABLE = "unavailable"
    NOT_FOLLOWING = "not_following"
    EXTRA_START = "extra_start"
    TANK_LOW = "tank_low"
    TANK_HIGH = "tank_high"
    PLAN_BREAKS_LIMIT = "plan_breaks_limit"
    PLAN_STALE = "plan_stale"
    SEARCH_FAILED = "search_failed"
    STORE_FAILED = "store_failed"
    STATE_LOST = "state_lost"
    CLOCK_STEP = "clock_step"
    SITE_FILE = "site_file"


class Rule(StrEnum):
    """Why the gate did not release a set-point as it was asked for."""

    NOT_A_NUMBER = "not_a_number"
    UNTRUSTED = "untrusted"
    UNAVAILABLE = "unavailable"
    MIN_RUN = "min_run"
    MIN_REST = "min_rest"
    MAX_STARTS = "max_starts"
    MAY_NOT_STOP = "may_not_stop"
    RANGE = "range"


class Trigger(StrEnum):
    """Why a search was started."""

    START = "start"
    SCHEDULE = "schedule"
    PUMP = "pump"
    LEVEL = "level"
    SITE = "site"
    OPERATOR = "operator"
    CLOCK = "clock"
    RETRY = "retry"


@dataclass(frozen=True)
class Alarm:
    code: AlarmCode
    subject: str  # a pump, a tank or a limit; empty if it is about the whole site
    message: str
    since: float


@dataclass(frozen=True)
class Decision:
    """One line of the journal and of the log."""

    at: float
    kind: str  # "state", "write", "refusal", "switch", "search", "plan", "command", "alarm" or "cleared"
    subject: str
    message: str  # one sentence, with its reason


@dataclass(frozen=True)
class Sample:
    """The plant at one moment: every five minutes, and whenever a pump switches."""

    at: float
    levels: Mapping[str, float]  # the trusted ones
    running: Mapping[str, float]  # relative speed; 0 is off
    power_kw: float
    price: float


@dataclass(frozen=True)
class Outage:
    number: int
    link: str
    begin: float
    end: float


@dataclass(frozen=True)
class TankStatus:
    level: float | None  # the last trusted one
    trusted: bool
    min: float  # the floor in force now
    max: float
    bottom: float
    top: float
    planned: float | None
    margin: float  # how far inside the band plans keep, for the forecast's error


@dataclass(frozen=True)
class Switch:
    at: float
    setpoint: float  # 0: a stop


@dataclass(frozen=True)
class LinkStatus:
    kind: str  # "pump" or "valve"
    planned: float | None
    commanded: float | None  # None while pumpd is not in control
    running: bool | None
    available: bool
    following: bool  # False: it did not start, did not stop, or stopped unasked
    since: float | None  # its last switch
    starts: int  # in the last 24 h
    max_starts: int | None
    run_seconds: float
    held: bool | None  # by an operator: on, off, or None
    held_until: float | None
    next_switch: Switch | None


@dataclass(frozen=True)
class SearchStatus:
    """Counts are since this process began. The figures of the plan in force are in `Status.plan.search`."""

    running: bool
    trigger: Trigger | None  # of the latest search
    started: Mapping[Trigger, int]
    finished: int
    failures: int
    evaluations: int


@dataclass(frozen=True)
class ZoneStatus:
    factor: float  # expected demand now, as a multiple of the model's
    error: float | None  # root mean square of the hourly forecast's error, as a share of mean demand
    pattern_error: float | None  # likewise for the model's bare pattern


@dataclass(frozen=True)
class Totals:
    """Since `since`, across restarts. Power is worked out from the model, not metered."""

    since: float
    energy_kwh: float = 0.0
    cost: float = 0.0
    co2_kg: float = 0.0
    saving: float = 0.0  # while in control, against the mean price that the model's own controls would pay


@dataclass(frozen=True)
class Status:
    at: float
    mode: Mode
    state: State
    reason: Reason
    summary: str  # the state and its reason, in one sentence
    state_since: float
    ready: bool  # readings are trusted and there is a plan for now
    link_up: bool
    last_good_reading: float | None
    alarms: tuple[Alarm, ...]
    tanks: Mapping[str, TankStatus]
    links: Mapping[str, LinkStatus]  # scheduled pumps, then valves
    outages: tuple[Outage, ...]
    plan: Plan | None
    search: SearchStatus
    zones: Mapping[str, ZoneStatus]
    polls: int  # this and the next four are counts since this process began
    link_failures: int
    writes: int
    write_failures: int
    refusals: Mapping[Rule, int]
    power_kw: float
    price: float  # now, the mean over the pumps
    peak_kw: float  # of the billing period
    totals: Totals
    decisions: tuple[Decision, ...]  # the last 100, oldest first
    history: tuple[Sample, ...]  # the last 24 h, oldest first

    @property
    def plan_age(self) -> float | None:
        return None if self.plan is None else max(self.at - self.plan.begins, 0.0)
