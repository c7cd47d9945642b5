"""The tables and keys of a site file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from adapters.inputs.site.control import ControlSection, ForecastSection
from adapters.inputs.site.export_keys import HistorySection
from adapters.inputs.site.http import HttpSection
from adapters.inputs.site.opcua import MeterTags, OpcUaSection, PumpTags, SensorTags, TagId, TankTags, ValveTags
from adapters.inputs.site.studies import DesignSection, PumpTriggers
from adapters.inputs.site.tariff import PriceSections, WhenKeys
from adapters.inputs.site.values import Duration, KeyTable, TimeOfDay
from optimizer.system.water_system import Refill


def _level(value: Any) -> Any:
    """A number, or a share of the tank's top level such as "80%"."""
    if isinstance(value, str):
        try:
            share = float(value.strip().removesuffix("%"))
        except ValueError:
            raise ValueError(f'{value!r} is not a level: write a number, or a share such as "80%"') from None
        return f"{share}%" if value.strip().endswith("%") else share
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f'{value!r} is not a level: write a number, or a share such as "80%"')
    return value


def _end(value: Any) -> Any:
    try:
        return word if (word := str(value).strip().lower()) in ("start", "free") else _level(value)
    except ValueError:
        raise ValueError(f'{value!r} is not an end level: write "start", "free" or a level') from None


Level = Annotated[float | str, BeforeValidator(_level)]
Ids = Annotated[tuple[str, ...], BeforeValidator(lambda ids: [str(i) for i in ids] if isinstance(ids, list) else ids)]


class NetworkSection(KeyTable):
    """The [network] table."""

    file: str
    timezone: str = "UTC"
    first_day: Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"] = "mon"


class PlanningSection(KeyTable):
    """The [planning] table."""

    horizon: Duration = Field(86_400.0, gt=0)
    slot: Duration = Field(900.0, ge=60)
    check_step: Duration = Field(60.0, ge=1)
    time_limit: Duration = Field(60.0, gt=0)
    refill: Refill = "daily"

    def seconds(self, time_limit: float | None, evaluations: int | None) -> float | None:
        """Return a search's time limit. With only a count of evaluations there is none, so that a run repeats."""
        return time_limit or (None if evaluations else self.time_limit)


class SwitchKeys(KeyTable):
    """The limits on switching that pumps and valves share."""

    max_starts: NonNegativeInt | None = None
    min_run: Duration = 0.0
    min_rest: Duration = 0.0


class PumpSection(SwitchKeys, PumpTags, PumpTriggers):
    """A [pumps.ID] table, or [pump_defaults]."""

    speed: tuple[PositiveFloat, PositiveFloat] = (1.0, 1.0)
    schedule: bool = True
    start_cost: NonNegativeFloat = 0.0


class ValveSection(SwitchKeys, ValveTags):
    """A [valves.ID] table."""

    setting: tuple[PositiveFloat, PositiveFloat] | None = None
    may_close: bool = True


class FloorSection(KeyTable):
    """One of a tank's `floors`: a higher minimum level for part of each day."""

    begin: TimeOfDay = Field(alias="from")
    end: TimeOfDay | None = Field(None, alias="to")
    min: Level


class TankSection(TankTags):
    """A [tanks.ID] table, or [tank_defaults]."""

    min: Level | None = None
    max: Level | None = None
    initial: Level | None = None
    end: Annotated[float | str, BeforeValidator(_end)] = "start"
    end_tolerance: PositiveFloat | None = None
    may_fill: bool = False
    floors: tuple[FloorSection, ...] = ()
    reserve: Duration = 0.0


class PressureSection(KeyTable):
    """A [[pressure]] table."""

    nodes: Literal["customers"] | Ids
    excepted: Ids = Field((), alias="except")
    min: float | None = None
    max: float | None = None


class SensorSection(SensorTags):
    """A [sensors.ID] table."""

    margin: NonNegativeFloat | None = None  # to keep above the minimum pressure; by default, a metre of water


class FlowSection(KeyTable):
    """A [[flow]] table."""

    links: Ids
    min: float | None = None
    max: float | None = None


class CapSection(WhenKeys):
    """One of a group's `caps`: a lower power cap, and when it holds."""

    max_kw: NonNegativeFloat


class GroupSection(KeyTable):
    """A [groups.NAME] table."""

    pumps: Ids
    max_running: PositiveInt | None = None
    start_gap: Duration = 0.0
    max_kw: PositiveFloat | None = None
    caps: tuple[CapSection, ...] = ()
    heartbeat_tag: TagId | None = None


class VolumeSection(KeyTable):
    """A [[volume]] table."""

    links: Ids
    min_m3: float | None = None
    max_m3: NonNegativeFloat | None = None
    cost_per_m3: float = 0.0


class SiteFile(PriceSections):
    """The whole site file.

    After loading, `pumps` and `tanks` hold every pump and tank of the model, with the defaults filled in.
    """

    format: Literal[1] = 1
    network: NetworkSection
    planning: PlanningSection = PlanningSection()
    pump_defaults: PumpSection = PumpSection()
    pumps: dict[str, PumpSection] = Field(default_factory=dict)
    valves: dict[str, ValveSection] = Field(default_factory=dict)
    tank_defaults: TankSection = TankSection()
    tanks: dict[str, TankSection] = Field(default_factory=dict)
    pressure: tuple[PressureSection, ...] = ()
    flow: tuple[FlowSection, ...] = ()
    groups: dict[str, GroupSection] = Field(default_factory=dict)
    volume: tuple[VolumeSection, ...] = ()
    meters: dict[str, MeterTags] = Field(default_factory=dict)
    sensors: dict[str, SensorSection] = Field(default_factory=dict)
    control: ControlSection = ControlSection()
    forecast: ForecastSection = ForecastSection()
    history: HistorySection = HistorySection()
    opcua: OpcUaSection | None = None
    http: HttpSection = HttpSection()
    design: DesignSection | None = None
