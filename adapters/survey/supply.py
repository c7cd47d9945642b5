"""How long the tanks would last in a power cut: at the lowest that plans may take them, and under local control."""

from bisect import bisect_left
from collections.abc import Iterator

from adapters.reports.sections import Table
from adapters.survey.findings import Finding, Severity, is_sound
from adapters.survey.runs import ModelRuns
from optimizer.epanet.reserve import PowerCut
from optimizer.studies.supply_hours import least_hours, shown_hours, telling_moments
from optimizer.system.clock import DAY, HOUR
from optimizer.system.water_system import System


class LeastSupply:
    """The least hours of supply of each tank, at the model's demand."""

    def __init__(self, system: System, runs: ModelRuns, now: float) -> None:
        self._zero = system.clock.time_zero(now)
        self._system, self._runs = system.running_on_from(self._zero), runs

    def on_local_control(self) -> dict[str, float]:
        """In the model's own run, after which levels may settle lower. It is empty if that run means nothing."""
        own, zero = self._runs.own, self._zero
        if not is_sound(own):
            return {}
        starts = (time for pump in own.running for time, on in own.switches(pump) if on)
        rows = {time: bisect_left(own.times, time) for time in telling_moments(0, own.times[-1], starts)}
        levels = {zero + time: {name: own.levels[name][row] for name in own.levels} for time, row in rows.items()}
        return least_hours(self._system, levels)

    def at_the_limits(self) -> dict[str, float]:
        """With every tank at its floor, or at the level that keeps its reserve if that is higher."""
        system = self._system
        moments = telling_moments(self._zero, self._zero + system.network.cycle_days * DAY, ())
        levels = {}
        for moment, needed in zip(moments, PowerCut(system).reserve_levels(moments).tolist(), strict=True):
            levels[moment] = {
                name: min(max(system.floor(name, moment), level), limits.max)
                for (name, limits), level in zip(system.tanks.items(), needed, strict=True)
            }
        return least_hours(system, levels)


def supply_table(system: System, allowed: dict[str, float], local: dict[str, float]) -> Table:
    rows = [
        [
            name,
            f"{limits.reserve / HOUR:g}" if limits.reserve else "none",
            shown_hours(system, allowed[name]),
            shown_hours(system, local[name]) if local else "not known",
        ]
        for name, limits in system.tanks.items()
    ]
    return Table(["Least hours of supply", "Reserve", "As low as plans may go", "Own controls, at first"], rows)


def too_small(system: System, allowed: dict[str, float]) -> Iterator[Finding]:
    for name, limits in system.tanks.items():
        if allowed[name] * HOUR < limits.reserve:
            text = (
                f"Even at its max, tank {name} would at times last only {allowed[name]:.1f} h, so no plan can keep its "
                f"reserve of {limits.reserve / HOUR:g} h; shorten tanks.{name}.reserve."
            )
            yield Finding(Severity.WARNING, text)
