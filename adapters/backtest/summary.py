"""A backtest's result, as JSON, as sentences and as tables."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from adapters.backtest.run import Backtest, Side
from adapters.plant.record import MINUTE
from adapters.report.sections import Callout, Section, Table
from optimizer.modeltime import DAY, iso

_MOST_ALARMS_SHOWN = 30


def to_json(result: Backtest) -> dict[str, Any]:
    """A plan's JSON for what the plant did under pumpd, and the comparison beside it."""
    record, own_cost = result.ours.record, result.own.plan.cost
    return (
        result.ours.plan.to_json()
        | _figures(result.ours)
        | {
            "days": record.minutes * MINUTE / DAY,
            "own_controls": _figures(result.own) | {"violations": result.own.plan.to_json()["violations"]},
            "saving": result.saving,
            "corrected_saving": result.corrected_saving,
            "corrected_saving_share": result.corrected_saving / own_cost if own_cost > 0 else None,
            "in_control_share": _in_control(result),
            "replans": result.replans,
            "daily_volume_error": {"forecast": result.forecast_error, "pattern": result.pattern_error},
            "alarms": [
                {
                    "code": e.alarm.code,
                    "subject": e.alarm.subject,
                    "from": iso(e.begin),
                    "to": iso(e.end),
                    "message": e.alarm.message,
                }
                for e in result.episodes
            ],
        }
    )


def sentences(result: Backtest) -> list[str]:
    """The verdict first."""
    ours, own = result.ours, result.own
    days, saving, more_m3 = ours.record.minutes * MINUTE / DAY, result.corrected_saving, ours.stored_m3 - own.stored_m3
    if own.plan.cost or ours.plan.cost:
        share = f" ({abs(saving) / own.plan.cost:.1%})" if own.plan.cost > 0 else ""
        lines = [
            f"Corrected for stored water, pumpd {'saves' if saving >= 0 else 'costs an extra'} {abs(saving):,.2f}"
            f"{share} against the model's own controls, or {abs(saving) / days:,.2f} a day.",
            f"It leaves {abs(more_m3):,.0f} m³ {'more' if more_m3 >= 0 else 'less'} in the tanks, which changes the "
            f"saving by {result.storage_correction:+z,.2f}.",
        ]
    else:
        used = f"pumpd uses {ours.plan.energy_kwh:,.0f} kWh against {own.plan.energy_kwh:,.0f} kWh"
        lines = [f"There are no prices: {used}, and leaves {more_m3:+z,.0f} m³ in the tanks beside the own controls."]
    lines.append(f"It made {result.replans} plans and was in control for {_in_control(result):.1%} of the time.")
    if result.forecast_error is not None:
        lines.append(
            f"From the second day on, the forecast missed a day's demand by {result.forecast_error:.1%} and the "
            f"model's bare pattern by {result.pattern_error:.1%}."
        )
    if counts := Counter(episode.alarm.code for episode in result.episodes):
        lines.append(f"Alarms: {', '.join(f'{code} ({count})' for code, count in counts.most_common())}.")
    return lines


def comparison(result: Backtest) -> Table:
    system = result.ours.record.system
    unit = system.network.units.length

    def row(label: str, decimals: int, measure: Callable[[Side], float]) -> list[str]:
        return [label, *(f"{measure(side):z,.{decimals}f}" for side in (result.ours, result.own))]

    rows = [
        row("Cost", 2, lambda side: side.plan.cost),
        *[row("Demand charge, within the cost", 2, lambda side: side.plan.demand_cost)]
        * bool(system.pricing.demand_charge),
        row("Energy (kWh)", 0, lambda side: side.plan.energy_kwh),
        *[row("CO2 (kg)", 0, lambda side: side.plan.co2_kg)] * (system.pricing.carbon is not None),
        row("Water added to the tanks (m³)", 0, lambda side: side.stored_m3),
        row("Limits broken", 0, lambda side: len(side.plan.violations)),
    ]
    ours, own = _figures(result.ours), _figures(result.own)
    rows += [[f"Starts of {link}", str(count), str(own["starts"][link])] for link, count in ours["starts"].items()]
    for link, count in ours["failed_starts"].items():
        if count or own["failed_starts"][link]:
            rows.append([f"Failed starts of {link}", str(count), str(own["failed_starts"][link])])
    for tank, level in ours["lowest_levels"].items():
        rows.append([f"Lowest level of {tank} ({unit})", f"{level:z.2f}", f"{own['lowest_levels'][tank]:z.2f}"])
    return Table(["", "pumpd", "Own controls"], rows)


def sections(result: Backtest) -> list[Section]:
    verdict, *rest = sentences(result)
    clock = result.ours.record.system.clock
    alarms = [[clock.local(e.begin).strftime("%a %d %b %H:%M"), e.alarm.message] for e in result.episodes]
    if (more := len(alarms) - _MOST_ALARMS_SHOWN) > 0:
        alarms[_MOST_ALARMS_SHOWN:] = [["", f"And {more} more."]]
    saving = Section("Saving", [Callout(verdict, result.corrected_saving >= 0), *rest])
    return [saving] + [Section("Alarms", [Table(["When", "Alarm"], alarms)])] * bool(alarms)


def _in_control(result: Backtest) -> float:
    record = result.ours.record
    return record.remote_seconds / (record.minutes * MINUTE)


def _figures(side: Side) -> dict[str, Any]:
    record, plan = side.record, side.plan
    return {
        "cost": plan.cost,
        "energy_kwh": plan.energy_kwh,
        "co2_kg": plan.co2_kg,
        "peak_kw": plan.peak_kw,
        "demand_cost": plan.demand_cost,
        "stored_m3": side.stored_m3,
        "starts": {link: len(record.starts(link)) for link in record.system.scheduled},
        "failed_starts": {link: sum(s.link == link for s in record.failed_starts) for link in record.system.scheduled},
        "lowest_levels": {tank: min(levels) for tank, levels in plan.tanks.items()},
    }
