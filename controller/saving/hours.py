"""The record of one hour, and the saving over many."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field

from pydantic import TypeAdapter

from controller.operator.status import BaselineKind
from controller.ports import HourRecord
from controller.saving.bills import Bill
from controller.saving.starts import Starts
from optimizer.system.clock import DAY, HOUR

HOUR_FORMAT = 1
LEAST_DAYS = 3  # over fewer, the saving is smaller than the worth of the water that the two sides happen to hold


@dataclass(frozen=True)
class Hour:
    """One hour of UTC, as the real plant went through it."""

    at: int
    advisory: bool  # for the whole hour
    seen_seconds: float
    control_seconds: float
    comparable: bool  # it was seen nearly whole, and no tank was empty or booked out
    levels: Mapping[str, float]  # as it began
    running: Mapping[str, float]  # likewise
    unavailable: Sequence[str]
    demand: Mapping[str, float]  # of each zone, as a multiple of the model's
    drawn_m3: float
    measured_m3: float  # of that; the rest is as forecast
    flow_shares: Mapping[str, float]  # the measured flow of a pump, as a share of its curve's
    power_factors: Mapping[str, float]  # the measured power of a pump, as a multiple of the model's
    actual: Bill
    baseline: Bill | None = None
    baseline_kind: BaselineKind | None = None
    area_shares: Mapping[str, float] = field(default_factory=dict)  # of the model's, for a tank that is found to differ

    def to_record(self) -> HourRecord:
        return HourRecord(self.at, {"format": HOUR_FORMAT, **asdict(self)})

    @classmethod
    def from_record(cls, record: HourRecord) -> "Hour":
        if (version := record.body["format"]) != HOUR_FORMAT:
            raise ValueError(f"an hour's record has format {version}, which this pumpd does not know")
        return _READER.validate_python(record.body)


_READER = TypeAdapter(Hour)


@dataclass(frozen=True)
class Spending:
    """What one side paid over some time, and the water that it pumped for that."""

    running_cost: float = 0.0  # of energy and water
    demand_cost: float = 0.0
    stored_m3: float = 0.0
    drawn_m3: float = 0.0

    @property
    def cost(self) -> float:
        return self.running_cost + self.demand_cost

    @property
    def cost_per_m3(self) -> float:
        supplied_m3 = self.drawn_m3 + self.stored_m3
        return self.running_cost / supplied_m3 if supplied_m3 > 0 else 0.0

    def plus(self, bill: Bill, drawn_m3: float) -> "Spending":
        return Spending(
            self.running_cost + bill.energy_cost + bill.water_cost,
            self.demand_cost + bill.demand_cost,
            self.stored_m3 + bill.stored_m3,
            self.drawn_m3 + drawn_m3,
        )


def storage_correction(ours: Spending, baseline: Spending) -> float:
    """What the difference in stored water is worth, at whichever side's cost per m³ flatters pumpd less."""
    return min((ours.stored_m3 - baseline.stored_m3) * side.cost_per_m3 for side in (ours, baseline))


@dataclass(frozen=True)
class SideBySide:
    """The real plant and its twin, over the hours that have both."""

    hours: int = 0
    actual: Spending = Spending()
    baseline: Spending = Spending()
    starts: Starts = field(default_factory=Starts)  # with hours of its own, since an older stored total has none

    def plus(self, hours: Iterable[Hour]) -> "SideBySide":
        count, actual, baseline, starts = self.hours, self.actual, self.baseline, self.starts
        for hour in hours:
            if hour.baseline:
                count += 1
                actual, baseline = actual.plus(hour.actual, hour.drawn_m3), baseline.plus(hour.baseline, hour.drawn_m3)
                starts = starts.plus_hour(hour.actual.starts, hour.baseline.starts)
        return SideBySide(count, actual, baseline, starts)

    @property
    def days(self) -> float:
        return self.hours * HOUR / DAY

    @property
    def storage_correction(self) -> float:
        return storage_correction(self.actual, self.baseline)

    @property
    def saving(self) -> float | None:
        """Corrected for stored water. There is none until enough days have been compared."""
        return self.baseline.cost - self.actual.cost + self.storage_correction if self.days >= LEAST_DAYS else None

    @property
    def share(self) -> float | None:
        return self.saving / self.baseline.cost if self.saving is not None and self.baseline.cost > 0 else None
