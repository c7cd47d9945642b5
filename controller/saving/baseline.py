"""Choose what the plant is compared with, by replaying the days on which the PLC was in charge."""

from collections import defaultdict
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from controller.configuration import Configuration
from controller.estimation.zones import Zone
from controller.operator.status import BaselineKind
from controller.ports import SAMPLE_EVERY, Sample
from controller.saving.bills import Peaks
from controller.saving.fitting import fit_control
from controller.saving.hours import Hour, SideBySide
from controller.saving.twin import LocalTwin
from optimizer.system.clock import HOUR
from optimizer.system.triggers import LevelControl
from optimizer.system.water_system import System

_MOST_ERROR = 0.15  # a twin whose cost is further than this from the PLC's is another plant
_LEAST_MEASURED = 0.7  # of the demand; with less, a difference in cost may be only the forecast's error
_CLEARLY_BETTER = 0.02  # of the energy; short of this, the controls that the engineer wrote are believed


@dataclass(frozen=True)
class Baseline:
    """The local control that the twin runs on."""

    kind: BaselineKind
    fitted: Mapping[str, LevelControl] = field(default_factory=dict)
    checked_hours: int = 0  # of advisory mode
    checked_until: float = 0.0
    # In those hours the twin cost this share more than the real plant. None if their demand was not measured.
    error: float | None = None

    @property
    def scale(self) -> float:
        """What the twin's energy is multiplied by. A few days may be dear by chance, so it is never scaled up."""
        return 1 / (1 + max(self.error or 0.0, 0.0))


def unchecked_baseline(system: System) -> Baseline:
    """Without days of advisory mode there are only the model's own controls, if it has any."""
    controls = system.network.controls
    controlled = {*(link for link, _ in controls.actions()), *controls.speed_patterns}
    runs_itself = not system.network.tanks or not controlled.isdisjoint(system.scheduled)
    return Baseline(BaselineKind.MODEL if runs_itself else BaselineKind.NONE)


def choose_baseline(
    config: Configuration, zones: Sequence[Zone], hours: Sequence[Hour], samples: Sequence[Sample]
) -> Generator[None, None, Baseline]:
    """`hours` are comparable ones of advisory mode. It yields after as much work as a poll has time for."""
    by_begin, fitted = {hour.at: hour for hour in hours}, {}
    steps = [
        (before, after, hour)
        for before, after in pairwise(samples)
        if (hour := by_begin.get(int(after.at // HOUR) * HOUR)) and after.at - before.at <= 2 * SAMPLE_EVERY
    ]
    for link in config.system.scheduled:
        yield
        free = [(before, after) for before, after, hour in steps if link not in hour.unavailable]
        if control := fit_control(config.system, link, free):
            fitted[link] = control
    best, replayed = Baseline(BaselineKind.MODEL_CHECKED), (yield from _replay(config, zones, hours, {}))
    if fitted:
        other = yield from _replay(config, zones, hours, fitted)
        if _misplaced(config.system, other) < _misplaced(config.system, replayed) - _CLEARLY_BETTER:
            best, replayed = Baseline(BaselineKind.FITTED, fitted), other
    both = SideBySide().plus(replayed)
    error = None
    energy_cost = sum(hour.baseline.energy_cost for hour in replayed if hour.baseline)
    if energy_cost > 0 and sum(hour.measured_m3 - _LEAST_MEASURED * hour.drawn_m3 for hour in hours) > 0:
        excess = both.baseline.running_cost + both.storage_correction - both.actual.running_cost
        error = energy_cost / max(energy_cost - excess, energy_cost / 100) - 1
    if abs(error or 0.0) > _MOST_ERROR or both.hours < len(hours) / 2:
        best = Baseline(BaselineKind.NONE)
    return replace(best, checked_hours=len(hours), checked_until=hours[-1].at + HOUR, error=error)


def _replay(
    config: Configuration, zones: Sequence[Zone], hours: Sequence[Hour], fitted: Mapping[str, LevelControl]
) -> Generator[None, None, list[Hour]]:
    twin, replayed = LocalTwin(config, zones, fitted), []
    for hour in hours:
        yield
        if bill := twin.run(hour, Peaks()):
            replayed.append(replace(hour, baseline=bill))
    return replayed


def _misplaced(system: System, hours: Sequence[Hour]) -> float:
    """The share of the real energy that the twin uses in another pump, or at another time of day."""
    excess: dict[tuple[str, int], float] = defaultdict(float)
    for hour in hours:
        for sign, bill in ((-1, hour.actual), (1, hour.baseline)):
            for line in bill.usage if bill else ():
                excess[line.pump, system.clock.time_of_day(hour.at)] += sign * line.kwh
    real_kwh = sum(hour.actual.energy_kwh for hour in hours)
    return sum(map(abs, excess.values())) / real_kwh if real_kwh else float("inf")
