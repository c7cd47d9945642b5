"""A study of trigger levels as tables, a chart, JSON and an EPANET model."""

from dataclasses import replace
from typing import Any

from adapters.inputs.site.trigger_file import triggers_json
from adapters.reports.plan_inp import plan_inp
from adapters.reports.sections import Callout, Chart, ChartLine, Section, Table
from optimizer.epanet.inp_text import clock_text
from optimizer.studies.trigger_rules import hour_and_minute, rule_step, rules
from optimizer.studies.triggers import TriggerStudy
from optimizer.system.clock import DAY, HOUR
from optimizer.system.plan import Limit
from optimizer.system.triggers import TriggerSet
from optimizer.system.water_system import System

_MOST_BREACHES_SHOWN = 10


def to_json(system: System, study: TriggerStudy) -> dict[str, Any]:
    week = study.week.to_json()
    return {
        **study.day.to_json(),
        **triggers_json(study.triggers),
        "starts": study.starts,
        "rules": rules_text(study.triggers),
        "own_controls": {"feasible": study.own.feasible, "cost": study.own.cost},
        "week": {
            "cost": week["cost"],
            "starts": study.week_starts,
            "violations": [found for found in week["violations"] if found["limit"] != Limit.END_LEVEL],
        },
    }


def rules_text(triggers: TriggerSet) -> str:
    return "\n".join(["[RULES]", *rules(triggers)])


def rules_inp(system: System, study: TriggerStudy) -> str:
    """The user's model with the rules in place of these pumps' own controls, and the steps of the check."""
    steps = system.horizon // system.check_step
    # Export a plan that never changes. That leaves one control for each pump, which sets its state at time zero.
    first = {pump: (speed,) * steps for pump, speed in study.first_speeds.items()}
    model = plan_inp(system, replace(study.day, pumps=first, power_kw=(), slot_seconds=system.check_step))
    times = f"[TIMES]\nRule Timestep {clock_text(rule_step(system.check_step))}\n"
    return "\n".join([model.rpartition("[END]")[0], times, rules_text(study.triggers), "[END]\n"])


def sections(system: System, study: TriggerStudy) -> list[Section]:
    triggers, unit = study.triggers, system.network.units.length
    rows = [
        [
            pump,
            trigger.tank,
            hour_and_minute(period.begin),
            hour_and_minute(period.end),
            f"{at.on:.3f}",
            f"{at.off:.3f}",
        ]
        for pump, trigger in triggers.pumps.items()
        for period, at in zip(triggers.windows, trigger.periods, strict=True)
    ]
    table = Table(["Pump", "Tank", "From", "To", f"Start below ({unit})", f"Stop above ({unit})"], rows)
    return [
        Section("Trigger levels", [table, *(_chart(system, study, pump) for pump in triggers.pumps)]),
        Section("Left alone for a week", _week(system, study)),
    ]


def verdict(system: System, study: TriggerStudy) -> Section:
    """Return the summary for the screen. The HTML report uses a plan's summary instead."""
    day, own = study.day, study.own
    rows = [
        [label, f"{run.cost:,.2f}", f"{run.energy_kwh:,.0f}", str(len(run.violations))]
        for label, run in (("Trigger levels", day), ("Own controls", own))
    ]
    starts = ", ".join(f"{pump} {count}" for pump, count in study.starts.items())
    words = "Every limit is kept." if day.feasible else "No levels were found that keep every limit."
    return Section(
        "Summary",
        [
            Table(["", system.pricing.heading("Cost"), "Energy (kWh)", "Limits broken"], rows),
            f"Starts in 24 h: {starts}.",
            *day.notes,
            *(found.message for found in day.violations),
            Callout(words, day.feasible),
        ],
    )


def _chart(system: System, study: TriggerStudy, pump: str) -> Chart:
    day, trigger = study.day, study.triggers.pumps[pump]
    edges = [day.start + slot * day.slot_seconds for slot in range(day.slots + 1)]
    levels = [trigger.at(system.clock.time_of_day(edge)) for edge in edges]
    lines = [
        ChartLine(f"Tank {trigger.tank}", edges, day.tanks[trigger.tank], reference=True),
        ChartLine("Start below", edges, [pair.on for pair in levels], "step"),
        ChartLine("Stop above", edges, [pair.off for pair in levels], "step"),
    ]
    return Chart(f"Pump {pump}", lines, "", f"Level ({system.network.units.length})", system.clock.zone, small=True)


def _week(system: System, study: TriggerStudy) -> list[str]:
    """Say how the levels fare over a week. They were tuned to one day, but a plant may be left on them for longer."""
    week = study.week
    days, hours = (week.end - week.start) / DAY, (study.day.end - study.day.start) / HOUR
    figure = f"cost {system.pricing.money(week.cost / days)}" if week.cost else f"use {week.energy_kwh / days:,.0f} kWh"
    most = max(study.week_starts.values())
    lines = [f"At a rougher step, the levels {figure} a day, and the most starts of a pump in 24 h are {most}."]
    if broken := [found.message for found in week.violations if found.limit is not Limit.END_LEVEL]:
        advice = f"They were tuned to {hours:g} h. To tune them to more days, lengthen planning.horizon."
        return [*lines, *broken[:_MOST_BREACHES_SHOWN], advice]
    return [*lines, "Every limit but the end levels is kept all week."]
