"""Search the levels at which a PLC should start and stop its pumps by itself."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from optimizer.epanet.engine import Engine
from optimizer.problem.verdict import write_up
from optimizer.runtime.budget import Budget
from optimizer.studies.evolving import Report
from optimizer.studies.trigger_engine import TriggerEngine
from optimizer.studies.trigger_rules import pump_tanks, tariff_periods
from optimizer.studies.trigger_search import MOST_PERIODS, TriggerSearch
from optimizer.system.clock import DAY
from optimizer.system.errors import InputError
from optimizer.system.plan import Plan, SearchStats
from optimizer.system.situation import Situation
from optimizer.system.triggers import TriggerSet
from optimizer.system.water_system import System


@dataclass(frozen=True)
class TriggerStudy:
    """The best trigger levels found, and how they do beside the model's own controls."""

    triggers: TriggerSet
    day: Plan  # what the levels do over the horizon, at the check step
    first_speeds: Mapping[str, float]
    starts: Mapping[str, int]  # the most in 24 h
    week: Plan  # what they do when left alone, at a rougher step
    week_starts: Mapping[str, int]
    own: Plan  # the model's own controls


def study_triggers(
    system: System,
    start: float,
    budget: Budget,
    seed: int = 0,
    *,
    tanks: Mapping[str, str | None] | None = None,
    most_periods: int = MOST_PERIODS,
    threads: int | None = None,
    report: Report = lambda cost: None,
) -> TriggerStudy:
    """Search at a rough hydraulic step, and then at the site's check step. An evaluation is one run of EPANET."""
    tank_of = pump_tanks(system, tanks or {})
    if not tank_of:
        raise InputError(
            f"{system.network.name}: no scheduled pump fills a tank, so there is no level to switch on; "
            "if one should follow a tank, name it in pumps.ID.tank"
        )
    without_tank = [pump for pump in system.pumps if pump not in tank_of]
    search = TriggerSearch(system, Situation(start), tank_of, tariff_periods(system, start, most_periods))
    fine, template = search.fine, search.template
    own_engine = Engine(fine.layout.system, fine.layout.links, own_controls=True)
    own = write_up(fine, own_engine.run(fine, None), None)
    best = search.run(budget, seed, threads, report)[0]

    engine = TriggerEngine(fine, template)
    engine.damp_if_needed(best)
    day, starts = engine.verdict(best)
    notes = [f"Pump {pump} fills no tank, so it stays on the model's own controls." for pump in without_tank]
    stats = SearchStats("EPANET", round(budget.elapsed, 3), budget.spent, budget.spent)
    pumps = search.triggers(best).pumps
    long_engine = TriggerEngine(search.rough(7 * DAY), template, engine.rule_seconds)
    long_engine.damp_if_needed(best)
    return TriggerStudy(
        TriggerSet({pump: pumps[pump] for pump in tank_of}),
        replace(day, notes=(*day.notes, *notes), search=stats),
        dict(zip(template.pumps, engine.first_speeds(best).tolist(), strict=True)),
        starts,
        *long_engine.verdict(best),
        own,
    )
