"""Run pumpd and the model's own controls through the same days, and compare them."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

from adapters.inputs.site.demand import zones_and_model
from adapters.inputs.site.load import Site
from adapters.simulation.backtest.loop import POLL, ClosedLoop, Episode, InProcessSearch, paced
from adapters.simulation.backtest.scenario import operator_commands
from adapters.simulation.backtest.yardsticks import on_triggers
from adapters.simulation.plant.audit import LEAST_SPILL_M3, as_plan
from adapters.simulation.plant.faults import Disturbances
from adapters.simulation.plant.historian import recording
from adapters.simulation.plant.log import MINUTE, PlantLog
from adapters.simulation.plant.simulated import SimulatedPlant
from adapters.simulation.plant.supply import least_hours_of_supply
from adapters.store.sqlite import SqliteStore
from controller.configuration import Settings
from controller.estimation.zones import ModelDemand
from controller.operator.status import AnnouncedStarts, ModelDifference, PumpStatus, SavingStatus
from controller.saving.hours import Spending, storage_correction
from controller.saving.starts import Starts
from optimizer.studies.refill_cost import daily_target_cost
from optimizer.system.clock import DAY, HOUR
from optimizer.system.errors import InputError
from optimizer.system.plan import Limit, Plan
from optimizer.system.situation import DemandForecast, Situation
from optimizer.system.triggers import TriggerSet

LEVEL_CONTROL, TRIGGERS = "level_control", "optimised_triggers"
_LEAST_ESTIMATED_DAYS, _MOST_ESTIMATED_DAYS = 2, 14
_EMPTY_SHARE = 1e-3  # of a tank's range


@dataclass(frozen=True)
class PlantRun:
    """What the plant did under one kind of control."""

    log: PlantLog
    plan: Plan
    stored_m3: float  # the water in the tanks at the end, less that at the start
    drawn_m3: float
    spilt_m3: Mapping[str, float]  # by tank; for a yardstick, what it spilt before its inlets were made to shut

    @classmethod
    def of(cls, log: PlantLog, twin: PlantLog) -> "PlantRun":
        """`twin` is the log of the plant that this one is compared with."""
        drawn_m3 = float(log.demand.matrix().sum()) * MINUTE * log.system.network.units.m3s_per_flow
        return cls(log, as_plan(log, twin), log.totals().stored_m3, drawn_m3, dict(log.spilt_m3))

    @cached_property
    def least_hours(self) -> dict[str, float]:
        """Of supply, for each tank."""
        return least_hours_of_supply(self.log)

    @cached_property
    def daily_target_cost(self) -> float | None:
        """An estimate for this run's prices and demand, from its first days. None if there can be none."""
        log, system = self.log, self.log.system
        days = min((log.end - log.start) // DAY, _MOST_ESTIMATED_DAYS)
        has_target = any(tank.end != "free" for tank in system.tanks.values())
        if days < _LEAST_ESTIMATED_DAYS or not has_target or system.pricing.objective.minimise != "cost":
            return None
        situation = Situation(log.start, demand=log.true_demand(log.start, log.end + DAY))
        cost = daily_target_cost(system, situation, days)
        return cost and cost * (log.end - log.start) / (days * DAY)

    @property
    def spills(self) -> bool:
        return any(m3 > LEAST_SPILL_M3 for m3 in self.spilt_m3.values())

    @property
    def paid_to_spill(self) -> bool:
        """Spilling only adds to the bill, unless a price is negative."""
        return self.spills and bool((self.log.rates()[0] < 0).any())

    @property
    def falls_short(self) -> bool:
        """Whether customers got less water than they wanted, or one that the model serves lost its pressure."""
        return bool(self.plan.short_m3) or any(breach.limit is Limit.SUPPLY for breach in self.plan.violations)

    @property
    def emptied(self) -> set[str]:
        """The tanks that ran empty."""
        return {
            name
            for name, tank in self.log.system.network.tanks.items()
            if min(self.plan.tanks[name]) < tank.bottom + _EMPTY_SHARE * tank.height < self.plan.tanks[name][0]
        }

    @property
    def spending(self) -> Spending:
        return Spending(self.plan.cost - self.plan.demand_cost, self.plan.demand_cost, self.stored_m3, self.drawn_m3)


@dataclass(frozen=True)
class Backtest:
    """What the plant did under pumpd (`ours`), and under the local control that it is compared with (`own`)."""

    ours: PlantRun
    own: PlantRun
    made_up: tuple[str, ...]  # the pumps that `own` runs on made-up level control, and not as the model does
    replans: int
    episodes: Sequence[Episode]
    # The mean error of a day's volume, as forecast when the day began, from the second day on.
    forecast_error: float | None
    pattern_error: float | None
    disturbances: Disturbances = field(default_factory=Disturbances)
    others: Mapping[str, PlantRun] = field(default_factory=dict)  # further yardsticks: LEVEL_CONTROL and TRIGGERS
    announced: AnnouncedStarts = field(default_factory=AnnouncedStarts)
    pumps: Mapping[str, PumpStatus] = field(default_factory=dict)  # the measured ones, as pumpd saw them at the end
    daemon_saving: SavingStatus | None = None  # what the daemon itself made of it, with no twin plant to look at
    differences: Sequence[ModelDifference] = ()  # from its model, that pumpd had found by the end
    other_refill: PlantRun | None = None  # pumpd again, under the `planning.refill` that the site does not have

    def between(self, ours: PlantRun, own: PlantRun) -> "Backtest":
        """The comparison of any two of the runs."""
        return replace(self, ours=ours, own=own)

    @property
    def starts(self) -> Starts:
        return Starts(self.ours.log.minutes * MINUTE / HOUR, self.ours.log.start_counts(), self.own.log.start_counts())

    @property
    def saving(self) -> float:
        return self._claimed(self.own.plan.cost - self.ours.plan.cost)

    @property
    def storage_correction(self) -> float:
        return storage_correction(self.ours.spending, self.own.spending)

    @property
    def corrected_saving(self) -> float:
        return self._claimed(self.own.plan.cost - self.ours.plan.cost + self.storage_correction)

    @property
    def saving_share(self) -> float | None:
        """The corrected saving as a share of `own`'s cost. There is none unless both runs serve their customers."""
        comparable = self.own.plan.cost > 0 and not (self.ours.falls_short or self.own.falls_short)
        return self.corrected_saving / self.own.plan.cost if comparable else None

    def _claimed(self, saving: float) -> float:
        """Water that is not delivered, or is spilt, is never a saving."""
        return min(saving, 0.0) if self.ours.falls_short or self.ours.paid_to_spill else saving


def backtest(
    site: Site,
    settings: Settings,
    start: float,
    days: float,
    disturbances: Disturbances | None = None,
    *,
    poll: int = POLL,
    threads: int | None = None,
    triggers: TriggerSet | None = None,
    levels: Mapping[str, float] | None = None,
    progress: Callable[[float], object] = lambda days_done: None,
) -> Backtest:
    """Run the plant under pumpd, and again under the model's own controls, which are the yardstick.

    Only pumpd's plant is given the site's fallback trigger levels. If the model leaves pumps uncontrolled and so
    empties a tank or fails a customer, made-up level control is the yardstick instead, provided that it does better.
    Otherwise that is a further yardstick, as is a PLC with these `triggers`. A yardstick that spills is run again
    with inlets that shut, so that what it wastes does not count as pumpd's saving.
    """
    if not site.system.scheduled:
        raise InputError(f"{site.path}: there is no pump or valve to schedule, so there is nothing to backtest")
    site = replace(site, system=site.system.running_on_from(start))
    zones, model = zones_and_model(site)
    groups, disturbances = {zone.name: zone.customers for zone in zones}, disturbances or Disturbances()
    settings = paced(settings, poll, disturbances.plc.watchdog)
    plc = replace(disturbances.plc, watchdog=settings.watchdog)
    plant = partial(SimulatedPlant, site, start, replace(disturbances, plc=plc), levels=levels, groups=groups)
    ours, own = plant(), plant(as_modelled=True)
    store, end = SqliteStore(None), start + round(days * DAY / MINUTE) * MINUTE
    loop = ClosedLoop(ours, settings, store, InProcessSearch(site.system, start, threads))
    loop.commands += operator_commands(disturbances.events, start, end)
    forecasts: list[DemandForecast] = []

    async def run_both() -> None:
        while ours.now < end:
            if (ours.now - start) % DAY == 0:
                forecasts.append(loop.controller.observer.estimator.demands.forecaster.forecast(ours.now, DAY))
            await loop.run_until(min(ours.now + HOUR, end))
            own.advance_to(ours.now)
            progress((ours.now - start) / DAY)

    try:
        asyncio.run(run_both())
    finally:
        store.close()
    status = loop.controller.status()
    errors = _volume_errors(ours.log, forecasts, model)

    def run_alone(build: Callable[..., SimulatedPlant], begun: SimulatedPlant | None = None) -> PlantRun:
        other = begun or build()
        other.advance_to(ours.now)
        run = PlantRun.of(other.log, ours.log)
        return replace(run_alone(build, build(spills=False)), spilt_m3=run.spilt_m3) if run.spills else run

    yardstick, made_up = run_alone(partial(plant, as_modelled=True), own), tuple[str, ...]()
    others = {}

    # Level control on pumps that only stand by would be the model's own controls over again.
    if ours.made_up and (
        yardstick.emptied or yardstick.falls_short or any(own.log.speeds[k].any() for k in ours.made_up)
    ):
        others[LEVEL_CONTROL] = run_alone(plant)
        if _holds_better(others[LEVEL_CONTROL], yardstick):
            yardstick, made_up = others.pop(LEVEL_CONTROL), ours.made_up
    if triggers:
        others[TRIGGERS] = run_alone(partial(on_triggers, plant, triggers))
    run = PlantRun.of(ours.log, yardstick.log)
    return Backtest(
        run,
        yardstick,
        made_up,
        status.search.finished,
        loop.episodes,
        *errors,
        disturbances=disturbances,
        others=others,
        announced=status.announced,
        pumps=status.pumps,
        daemon_saving=status.saving,
        differences=status.model,
    )


def record_yardstick(site: Site, result: Backtest, path: Path) -> None:
    """Run the yardstick's plant again, with a historian. That is the works as it is run before pumpd comes."""
    log = result.own.log
    site = replace(site, system=site.system.running_on_from(log.start))
    groups = {zone.name: zone.customers for zone in zones_and_model(site)[0]}
    as_modelled, spills = not result.made_up, not result.own.spills
    plant = SimulatedPlant(site, log.start, result.disturbances, groups=groups, as_modelled=as_modelled, spills=spills)
    with recording(plant, path):
        plant.advance_to(log.start + log.minutes * MINUTE)


def _holds_better(run: PlantRun, than: PlantRun) -> bool:
    return (run.falls_short, len(run.emptied)) < (than.falls_short, len(than.emptied))


def _volume_errors(
    log: PlantLog, forecasts: Sequence[DemandForecast], model: ModelDemand
) -> tuple[float | None, float | None]:
    missed = missed_by_pattern = drawn = 0.0
    for zone in log.demand.names:
        actual = log.demand[zone]
        for day in range(1, log.minutes * MINUTE // DAY):
            moments = range(log.start + day * DAY, log.start + (day + 1) * DAY, MINUTE)
            pattern = [model.at(zone, log.system.clock.model_time(moment)) for moment in moments]
            expected = sum(flow * forecasts[day].factor(zone, at) for flow, at in zip(pattern, moments, strict=True))
            volume = float(actual[day * len(moments) : (day + 1) * len(moments)].sum())
            missed += abs(expected - volume)
            missed_by_pattern += abs(sum(pattern) - volume)
            drawn += volume
    return (missed / drawn, missed_by_pattern / drawn) if drawn > 0 else (None, None)
