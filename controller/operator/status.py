"""What the controller shows of itself. Levels are in the model's units; None means not known, or no limit."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

from controller.configuration import Mode
from controller.ports import Decision, Sample
from optimizer.system.plan import Plan
from optimizer.system.rules import TemporaryCap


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
    SUPPLY_GUARD = "supply_guard"
    OTHER_CONTROLLER = "other_controller"
    DATA_STALE = "data_stale"
    WRITES_FAILING = "writes_failing"
    NO_PLAN = "no_plan"
    DATA_DOUBTFUL = "data_doubtful"
    SETTLING = "settling"
    ALL_WELL = "all_well"


class Priority(StrEnum):
    HIGH = "high"  # supply is being lost or water spilt, or will be: act now
    MEDIUM = "medium"  # something is broken, or pumpd is not in control: act in this shift
    LOW = "low"  # for the next working day


class AlarmCode(StrEnum):
    """The gravest first."""

    SUPPLY_GUARD = "supply_guard"
    SUPPLY_AT_RISK = "supply_at_risk"
    OVERFLOW = "overflow"
    PRESSURE_LOW = "pressure_low"
    TANK_LOW = "tank_low"
    LINK_DOWN = "link_down"
    BAD_READING = "bad_reading"
    OTHER_CONTROLLER = "other_controller"
    WRITE_FAILED = "write_failed"
    HANDED_BACK = "handed_back"
    LOCKED_OUT = "locked_out"
    NO_FLOW = "no_flow"
    NOT_FOLLOWING = "not_following"
    UNAVAILABLE = "unavailable"
    GROUP_RULE = "group_rule"
    VOLUME_EXCEEDED = "volume_exceeded"
    WATER_LOSS = "water_loss"
    TANK_HIGH = "tank_high"
    INSTRUMENT = "instrument"
    SEARCH_FAILED = "search_failed"
    PLAN_STALE = "plan_stale"
    STORE_FAILED = "store_failed"
    STATE_LOST = "state_lost"
    PLAN_BREAKS_LIMIT = "plan_breaks_limit"
    EXTRA_START = "extra_start"
    PUMP_WORN = "pump_worn"
    PLC_RESTART = "plc_restart"
    SERVER_UNFIT = "server_unfit"
    TRIGGERS_FAILED = "triggers_failed"
    PRICES_RAN_OUT = "prices_ran_out"
    CLOCK_STEP = "clock_step"
    SITE_FILE = "site_file"

    @property
    def rank(self) -> int:
        return list(AlarmCode).index(self)

    @property
    def priority(self) -> Priority:
        if self.rank <= AlarmCode.TANK_LOW.rank:
            return Priority.HIGH
        return Priority.MEDIUM if self.rank <= AlarmCode.STATE_LOST.rank else Priority.LOW


AlarmKey = tuple[AlarmCode, str]  # a code and a subject


class GateRule(StrEnum):
    """Why the gate did not release a set-point as it was asked for."""

    NOT_A_NUMBER = "not_a_number"
    TANK_FULL = "tank_full"
    UNTRUSTED = "untrusted"
    UNAVAILABLE = "unavailable"
    MIN_RUN = "min_run"
    MIN_REST = "min_rest"
    MAX_STARTS = "max_starts"
    MAX_RUNNING = "max_running"
    START_GAP = "start_gap"
    MAX_KW = "max_kw"
    MAY_NOT_STOP = "may_not_stop"
    RANGE = "range"


class ReplanCause(StrEnum):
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
    active: bool = True  # False: its condition has gone, but it keeps coming back or has `returned`
    count: int = 1  # how often its condition has come while it has stood
    acknowledged: bool = False
    shelved_until: float | None = None
    cause: AlarmKey | None = None  # the standing alarm that it is folded under, which is itself under no other
    returned: bool = False  # to normal: it is over, and is listed only until someone acknowledges it

    @property
    def key(self) -> AlarmKey:
        return self.code, self.subject

    @property
    def priority(self) -> Priority:
        return self.code.priority

    @property
    def must_be_seen(self) -> bool:
        return self.priority is Priority.HIGH and not self.acknowledged


@dataclass(frozen=True)
class Shelf:
    """An operator has silenced an alarm for a time, whether or not it stands."""

    code: AlarmCode
    subject: str | None  # None: every subject
    until: float


@dataclass(frozen=True)
class Outage:
    number: int
    link: str
    begin: float
    end: float
    tank: bool = False  # `link` is then the id of a tank, which is isolated and bypassed


@dataclass(frozen=True)
class TankStatus:
    level: float | None  # the last trusted one
    trusted: bool
    needs_reset: bool  # it has jumped or drifted up, and is doubted until an operator resets it
    min: float  # the floor in force now
    max: float
    bottom: float
    top: float
    planned: float | None
    margin: float  # how far inside the band plans keep, for the forecast's error
    booked_out: bool = False
    hours_of_supply: float | None = None  # if every pump stopped now, up to `longest_cut`
    reserve_hours: float = 0.0


@dataclass(frozen=True)
class PlannedSwitch:
    at: float
    setpoint: float  # 0: a stop
    purpose: str = ""  # a clause that begins with "to" or "because"


@dataclass(frozen=True)
class LinkStatus:
    kind: str  # "pump" or "valve"
    planned: float | None
    commanded: float | None  # None while pumpd is not in control
    running: bool | None
    available: bool
    following: bool  # False: it did not start, did not stop, stopped unasked, or is locked out
    locked_out: str | None  # why pumpd will not start it until an operator resets it
    failed_starts: int  # since it last ran well
    start_delay: float  # learnt: seconds from the command until it runs
    since: float | None  # its last switch
    starts: int  # seen in the last 24 h, failed ones included
    assumed_starts: int  # that it may have made as well, while pumpd could not see it
    max_starts: int | None
    run_seconds: float
    held: bool | None  # by an operator: on, off, or None
    held_until: float | None
    next_switch: PlannedSwitch | None
    due_switch: PlannedSwitch | None  # what the plan wants now and has not got; `next_switch` comes after it


@dataclass(frozen=True)
class StationStatus:
    links: tuple[str, ...]
    state: State
    reason: Reason
    summary: str


@dataclass(frozen=True)
class GroupStatus:
    pumps: tuple[str, ...]
    running: int
    max_running: int | None
    power_kw: float | None
    cap_kw: float | None  # the one in force now


@dataclass(frozen=True)
class VolumeStatus:
    passed_m3: float  # since local midnight
    assumed_m3: float  # the part of that which stands for time in which the flow was not seen
    min_m3: float | None
    max_m3: float | None
    metered: bool  # False: the model gives the flow in some of its links


@dataclass(frozen=True)
class CapPreview:
    """What an operator's cap would do, by two plans from the same state: one with it and one without."""

    cap: TemporaryCap
    summary: str | None = None  # None until the answer has come; the next two stay None where they cannot be told
    extra_cost: float | None = None
    tanks_hold: bool | None = None
    violations: tuple[str, ...] = ()  # of the plan with the cap


@dataclass(frozen=True)
class PumpStatus:
    """A pump with a measured speed, flow or power, beside what its curves would give in the network as it is now."""

    speed: float | None
    flow: float | None
    power_kw: float | None
    kwh_per_m3: float | None
    curve_flow: float | None
    curve_kwh_per_m3: float | None
    flow_share: float | None  # of its head curve's flow, once hours of running have shown it
    efficiency_share: float | None  # likewise, of its efficiency curve
    worn: bool


@dataclass(frozen=True)
class PressureStatus:
    pressure: float | None
    min: float | None
    margin: float
    offset: float  # how far above the corrected model it steadily reads


@dataclass(frozen=True)
class GuardStatus:
    tanks: tuple[str, ...]  # those, and any pressure sensors, that must recover before control comes back
    latched: bool  # it has tripped so often that control comes back only on an operator's word
    trips: int  # since this process began


@dataclass(frozen=True)
class SearchStatus:
    """Counts are since this process began. The figures of the plan in force are in `Status.plan.search`."""

    running: bool
    trigger: ReplanCause | None  # of the latest search
    started: Mapping[ReplanCause, int]
    finished: int
    failures: int
    evaluations: int


@dataclass(frozen=True)
class AnnouncedStarts:
    """Of the starts that each plan announced for its next four hours, while in control since this process began."""

    due: int = 0  # those whose time has passed
    kept: int = 0  # those of them that came within 15 minutes


@dataclass(frozen=True)
class ZoneStatus:
    factor: float  # expected demand now, as a multiple of the model's
    error: float | None  # root mean square of the hourly forecast's error, as a share of mean demand
    pattern_error: float | None  # likewise for the model's bare pattern


class DifferenceKind(StrEnum):
    """The ways in which a plant can steadily differ from its model."""

    AREA = "area"  # of a tank
    DELIVERY = "delivery"  # of a pump, beside its head curve
    EFFICIENCY = "efficiency"  # of a pump
    DEMAND = "demand"  # of a zone
    SURGE = "surge"  # how much higher a tank's level reads while a pump runs
    TOP = "top"  # the level at which a tank stops filling
    OFFSET = "offset"  # how much higher an instrument reads

    @property
    def is_share(self) -> bool:
        """Whether its value is a share of the model's. The others are levels or pressures, in the model's unit."""
        return self in (DifferenceKind.AREA, DifferenceKind.DELIVERY, DifferenceKind.EFFICIENCY, DifferenceKind.DEMAND)


@dataclass(frozen=True)
class ModelDifference:
    """What the readings have shown to be otherwise than in the model. There is one for each kind and subject."""

    kind: DifferenceKind
    subject: str
    value: float
    low: float  # this and `high` are its likely range
    high: float
    message: str  # a sentence for the modeller


@dataclass(frozen=True)
class Totals:
    """Since `since`, across restarts. Power is metered where it has a tag, and otherwise the model's."""

    since: float
    energy_kwh: float = 0.0
    cost: float = 0.0
    co2_kg: float = 0.0


class BaselineKind(StrEnum):
    """The local control that the saving is measured against."""

    FITTED = "fitted"  # trigger levels, fitted to what the PLC did in advisory mode
    MODEL_CHECKED = "model_checked"  # the model's own controls, which explained that as well as any
    MODEL = "model"  # the model's own controls, without enough days of advisory mode to check them
    NONE = "none"


@dataclass(frozen=True)
class SavingStatus:
    amount: float | None  # corrected for stored water; None until enough days have been compared
    share: float | None  # of the baseline's cost
    days: float
    baseline: BaselineKind
    summary: str
    starts_a_day: float | None = None  # of the scheduled pumps; None until an hour has been compared
    baseline_starts_a_day: float | None = None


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
    alarms: tuple[Alarm, ...]  # the gravest first, folded and shelved ones included
    alarms_announced: int  # how often an operator has been called, since this process began
    shelves: tuple[Shelf, ...]
    guard: GuardStatus
    tanks: Mapping[str, TankStatus]
    links: Mapping[str, LinkStatus]  # scheduled pumps, then valves
    pumps: Mapping[str, PumpStatus]  # the measured ones, scheduled or not
    pressures: Mapping[str, PressureStatus]
    outages: tuple[Outage, ...]
    plan: Plan | None
    search: SearchStatus
    announced: AnnouncedStarts
    zones: Mapping[str, ZoneStatus]
    model: tuple[ModelDifference, ...]
    polls: int  # this and the next four are counts since this process began
    link_failures: int
    writes: int
    write_failures: int
    refusals: Mapping[GateRule, int]
    power_kw: float
    price: float  # now, the mean over the pumps
    peak_kw: float  # of the billing period, on the general electricity meter
    peaks_kw: Mapping[str, float]  # likewise, on each named tariff's own
    stations: Mapping[str, StationStatus]  # empty if the site has one heartbeat
    groups: Mapping[str, GroupStatus]
    volumes: Mapping[str, VolumeStatus]
    caps: tuple[TemporaryCap, ...]
    cap_preview: CapPreview | None  # the last that was asked for
    totals: Totals
    saving: SavingStatus
    decisions: tuple[Decision, ...]  # the last 100, oldest first
    history: tuple[Sample, ...]  # the last 24 h, oldest first

    @property
    def plan_age(self) -> float | None:
        return None if self.plan is None else max(self.at - self.plan.begins, 0.0)
