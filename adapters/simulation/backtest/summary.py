"""A backtest's result, as JSON, as sentences and as tables."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from adapters.inputs.site.messages import listed
from adapters.reports.sections import Callout, Section, Table
from adapters.simulation.backtest.conditions import conditions
from adapters.simulation.backtest.daily_target import daily_target
from adapters.simulation.backtest.run import LEVEL_CONTROL, TRIGGERS, Backtest, PlantRun
from adapters.simulation.plant.audit import LEAST_SPILL_M3
from adapters.simulation.plant.log import MINUTE
from controller.saving.starts import pump_starts
from optimizer.studies.supply_hours import shown_hours
from optimizer.system.clock import DAY, iso

_MOST_ALARMS_SHOWN = 30
_VISIBLE_SHARE = 0.001
_OTHERS = {LEVEL_CONTROL: "plain level control", TRIGGERS: "optimised trigger levels"}
_COLUMNS = {LEVEL_CONTROL: "Level control", TRIGGERS: "Optimised triggers"}


def to_json(result: Backtest) -> dict[str, Any]:
    """A plan's JSON for what the plant did under pumpd, and the comparison beside it."""
    log, target = result.ours.log, daily_target(result)
    return (
        result.ours.plan.to_json()
        | run_figures(result.ours)
        | {
            "days": log.minutes * MINUTE / DAY,
            "own_controls": run_figures(result.own) | {"violations": result.own.plan.to_json()["violations"]},
            "saving": result.saving,
            "corrected_saving": result.corrected_saving,
            "corrected_saving_share": result.saving_share,
            "yardstick": "made_up" if result.made_up else "model",
            "made_up_controls": list(result.made_up),
            "other_yardsticks": {name: _other(result.between(result.ours, run)) for name, run in result.others.items()},
            "daily_target": target and vars(target),
            "other_refill": result.other_refill and _other(result.between(result.ours, result.other_refill)),
            "currency": log.system.pricing.currency or None,
            "daemon_saving": result.daemon_saving and result.daemon_saving.amount,
            "conditions": conditions(log, result.disturbances),
            "in_control_share": _in_control(result),
            "replans": result.replans,
            "announced_starts": vars(result.announced),
            "measured_pumps": {
                name: {"flow_share": pump.flow_share, "efficiency_share": pump.efficiency_share}
                for name, pump in result.pumps.items()
            },
            "differences": [vars(one) for one in result.differences],
            "daily_volume_error": {"forecast": result.forecast_error, "pattern": result.pattern_error},
            "alarms": [
                {
                    "code": e.alarm.code,
                    "subject": e.alarm.subject,
                    "priority": e.alarm.priority,
                    "cause": e.alarm.cause and e.alarm.cause[0],
                    "from": iso(e.begin),
                    "to": iso(e.end),
                    "message": e.alarm.message,
                }
                for e in result.episodes
            ],
        }
    )


def _other(result: Backtest) -> dict[str, Any]:
    return run_figures(result.own) | {
        "violations": result.own.plan.to_json()["violations"],
        "corrected_saving": result.corrected_saving,
        "corrected_saving_share": result.saving_share,
    }


def sentences(result: Backtest) -> list[str]:
    """Describe the result, beginning with the verdict."""
    ours, own = result.ours.log, result.own.log
    verdict, stored = _verdict(result)
    lines = [
        f"{verdict} {result.starts.describe(ours.system)}",
        stored,
        *_against_others(result),
        *_daily_target(result),
        *_spills(result),
        *_least_supply(result),
        conditions(ours, result.disturbances),
        f"Of the {ours.wanted_m3:,.0f} m³ wanted, pumpd delivers {ours.delivered_m3:,.0f} and {_yardstick(result)} "
        f"{own.delivered_m3:,.0f}.",
    ]
    if result.made_up:
        lines.append(
            f"No control or rule of the model switches {listed(result.made_up)}, and left so, the model empties a tank "
            "or fails a customer. Put the utility's own controls in the model for a saving that can be quoted."
        )
    if result.daemon_saving and result.daemon_saving.amount is not None:
        lines.append(f"The daemon's own figure, which it works out from its readings: {result.daemon_saving.summary}")
    lines.append(f"It made {result.replans} plans and was in control for {_in_control(result):.1%} of the time.")
    if due := result.announced.due:
        kept = result.announced.kept / due
        lines.append(f"Of {due} starts that plans announced up to four hours ahead, {kept:.0%} came within 15 minutes.")
    for name, pump in result.pumps.items():
        shares = {"flow": pump.flow_share, "efficiency": pump.efficiency_share}
        if found := [f"{share:.0%} of its curve's {what}" for what, share in shares.items() if share]:
            lines.append(f"{name} was measured at {' and '.join(found)}.")
    lines += [f"Learnt: {one.message}" for one in result.differences]
    if result.forecast_error is not None:
        lines.append(
            f"From the second day on, the forecast missed a day's demand by {result.forecast_error:.1%} and the "
            f"model's bare pattern by {result.pattern_error:.1%}."
        )
        if result.forecast_error > (result.pattern_error or 0.0) + _VISIBLE_SHARE:
            lines[-1] += (
                " It gains only where demand is steadily off the model's, and needs days to tell that from noise."
            )
    for link, count in Counter(start.link for start in ours.failed_starts).items():
        lines.append(f"{link} failed to start {'once' if count == 1 else f'{count} times'}.")
    if counts := Counter(episode.alarm.code for episode in result.episodes):
        lines.append(f"Alarms: {', '.join(f'{code} ({count})' for code, count in counts.most_common())}.")
    return lines


def _verdict(result: Backtest) -> list[str]:
    ours, own, yardstick = result.ours, result.own, _yardstick(result)
    days, saving, more_m3 = ours.log.minutes * MINUTE / DAY, result.corrected_saving, ours.stored_m3 - own.stored_m3
    priced = bool(own.plan.cost or ours.plan.cost)
    money = ours.log.system.pricing.money
    if priced:
        figures = f"pumpd spends {money(ours.plan.cost)} against {money(own.plan.cost)} under {yardstick}"
    else:
        figures = f"pumpd uses {ours.plan.energy_kwh:,.0f} kWh against {own.plan.energy_kwh:,.0f} kWh under {yardstick}"
    stored = f"It leaves {abs(more_m3):,.0f} m³ {'more' if more_m3 >= 0 else 'less'} in the tanks"
    if ours.falls_short:
        return [f"No saving is claimed, since not every customer is served: {figures}.", f"{stored}."]
    if ours.paid_to_spill:
        return [
            f"No saving is claimed, since pumpd spills water and some prices are negative: {figures}.",
            f"{stored}.",
        ]
    if own.falls_short:
        return [f"The yardstick fails its customers, so no percentage is given: {figures}.", f"{stored}."]
    if not priced:
        return [f"There are no prices: {figures}.", f"{stored}."]
    change = f"{'adds' if result.storage_correction >= 0 else 'takes'} {money(abs(result.storage_correction))}"
    too_short = "Less than a day is no fair comparison, since tanks are drawn down by day and filled at night."
    return [
        f"Corrected for stored water, pumpd {_saves(result)} against {yardstick}"
        + (f", or {money(abs(saving) / days)} a day." if days >= 1 else f". {too_short}"),
        f"{stored}, which {change} {'to' if result.storage_correction >= 0 else 'off'} the saving.",
    ]


def _saves(result: Backtest) -> str:
    saving, share = result.corrected_saving, "" if result.saving_share is None else f" ({abs(result.saving_share):.1%})"
    amount = result.ours.log.system.pricing.money(abs(saving))
    return f"{'saves' if round(saving, 2) >= 0 else 'costs an extra'} {amount}{share}"


def _against_others(result: Backtest) -> list[str]:
    if result.saving_share is None:
        return []
    lines = []
    for name, run in result.others.items():
        if run.falls_short:
            lines.append(f"On {_OTHERS[name]} some customers are failed, so that is no yardstick.")
            continue
        against = result.between(result.ours, run)
        lines.append(f"Against {_OTHERS[name]} it {_saves(against)}. {against.starts.describe(run.log.system)}")
        if name == TRIGGERS:
            alone, broken = _saves(result.between(run, result.own)), len(run.plan.violations)
            lines[-1] += f" Giving the PLC those levels, without pumpd, {alone} against {_yardstick(result)}"
            lines[-1] += f", and breaks {broken} {'limit' if broken == 1 else 'limits'}." if broken else "."
    return lines


def _daily_target(result: Backtest) -> list[str]:
    if not (target := daily_target(result)):
        return []
    log = result.ours.log
    is_daily, days = log.system.refill == "daily", log.minutes * MINUTE / DAY
    amount = f"{log.system.pricing.money(abs(target.cost) / days)} a day ({abs(target.share):.1%})"
    verb = "cost" if target.cost >= 0 else "save"
    said = f"Refilling the tanks by the same hour every day {f'{verb}s' if is_daily else f'would {verb}'} "
    said += f"{amount}, " if target.measured else f"roughly {amount}, "
    said += 'against planning.refill = "cheapest".'
    return [said if target.measured else f"{said} That is an estimate; --compare-refill measures it."]


def _least_supply(result: Backtest) -> list[str]:
    def first_dry(run: PlantRun) -> str:
        tank = min(run.least_hours, key=run.least_hours.__getitem__)
        return f"{shown_hours(run.log.system, run.least_hours[tank])} h in {tank}"

    if not result.ours.least_hours:
        return []
    return [
        f"Had every pump stopped at the worst moment, water would have lasted {first_dry(result.ours)}, against "
        f"{first_dry(result.own)} under {_yardstick(result)}."
    ]


def _spills(result: Backtest) -> list[str]:
    def amount(run: PlantRun) -> str:
        tanks = [tank for tank, m3 in run.spilt_m3.items() if m3 > LEAST_SPILL_M3]
        return f"{sum(run.spilt_m3.values()):,.0f} m³ from {listed(tanks)}"

    lines = [f"Under pumpd the plant spills {amount(result.ours)}."] if result.ours.spills else []
    yardsticks = {_yardstick(result): result.own} | {_OTHERS[name]: run for name, run in result.others.items()}
    return lines + [
        f"Under {name} the plant would spill {amount(run)}. Stopping that is not counted as a saving: the other "
        "figures of that yardstick are for inlets that shut when full. Set may_fill where they really do."
        for name, run in yardsticks.items()
        if run.spills
    ]


def _yardstick(result: Backtest) -> str:
    return "made-up level control" if result.made_up else "the model's own controls"


def headline(result: Backtest) -> Callout:
    good = result.corrected_saving >= 0 and result.ours.plan.feasible and not result.ours.falls_short
    broken = len(result.ours.plan.violations)
    kept = f"{broken} {'limit was' if broken == 1 else 'limits were'} broken." if broken else "Every limit was kept."
    return Callout(f"{sentences(result)[0]} {kept}", good)


def comparison(result: Backtest) -> Table:
    system = result.ours.log.system
    unit = system.network.units.length

    runs = {"pumpd": result.ours, "Made-up control" if result.made_up else "Own controls": result.own}
    runs |= {_COLUMNS[name]: run for name, run in result.others.items()}
    if result.other_refill:
        runs[f'Refill "{result.other_refill.log.system.refill}"'] = result.other_refill

    def row(label: str, decimals: int, measure: Callable[[PlantRun], float]) -> list[str]:
        return [label, *(f"{measure(run):z,.{decimals}f}" for run in runs.values())]

    rows = [
        row(system.pricing.heading("Cost"), 2, lambda run: run.plan.cost),
        *[row("Demand charge, within the cost", 2, lambda run: run.plan.demand_cost)]
        * any(meter.demand_charge for meter in system.pricing.meters),
        *[row("Water, within the cost", 2, lambda run: run.plan.water_cost)]
        * any(v.cost_per_m3 for v in system.volumes),
        row("Energy (kWh)", 0, lambda run: run.plan.energy_kwh),
        *[row("CO2 (kg)", 0, lambda run: run.plan.co2_kg)] * (system.pricing.carbon is not None),
        row("Water wanted (m³)", 0, lambda run: run.log.wanted_m3),
        row("Water delivered (m³)", 0, lambda run: run.log.delivered_m3),
        row("Water spilt (m³)", 0, lambda run: sum(run.spilt_m3.values())),
        row("Water added to the tanks (m³)", 0, lambda run: run.stored_m3),
        row("Limits broken", 0, lambda run: len(run.plan.violations)),
    ]
    rows.append(row("Pump starts", 0, lambda run: pump_starts(system, run.log.start_counts())))
    if any(pump.start_cost for pump in system.pumps.values()):
        rows.append(row("Their wear, apart from the cost", 2, lambda run: run.plan.start_cost))
    figures = [run_figures(run) for run in runs.values()]
    for key, label in (("volumes_m3", "Volume through {} (m³)"), ("peaks_kw", "Peak on tariff {} (kW)")):
        rows += [[label.format(name), *(f"{one[key][name]:z,.0f}" for one in figures)] for name in figures[0][key]]
    for key, label in (("starts", "Starts"), ("failed_starts", "Failed starts")):
        for link in system.scheduled:
            if any(counts := [one[key][link] for one in figures]) or key == "starts":
                rows.append([f"{label} of {link}", *map(str, counts)])
    for tank in system.tanks:
        rows.append([f"Lowest level of {tank} ({unit})", *(f"{one['lowest_levels'][tank]:z.2f}" for one in figures)])
    for tank in system.tanks:
        hours = (shown_hours(system, run.least_hours[tank]) for run in runs.values())
        rows.append([f"Least hours of supply in {tank}", *hours])
    if result.ours.log.pressures:
        label = f"Lowest pressure where there is a limit ({system.network.units.pressure})"
        rows.append([label, *(f"{one['lowest_pressure']:z.2f}" for one in figures)])
    return Table(["", *runs], rows)


def sections(result: Backtest) -> list[Section]:
    _, *rest = sentences(result)
    clock = result.ours.log.system.clock
    alarms = [[clock.local(e.begin).strftime("%a %d %b %H:%M"), e.alarm.message] for e in result.episodes]
    if (more := len(alarms) - _MOST_ALARMS_SHOWN) > 0:
        alarms[_MOST_ALARMS_SHOWN:] = [["", f"And {more} more."]]
    saving = Section("Saving", [*rest, comparison(result)])
    return [saving] + [Section("Alarms", [Table(["When", "Alarm"], alarms)])] * bool(alarms)


def _in_control(result: Backtest) -> float:
    log = result.ours.log
    return log.remote_seconds / (log.minutes * MINUTE)


def run_figures(run: PlantRun) -> dict[str, Any]:
    log, plan = run.log, run.plan
    return {
        "cost": plan.cost,
        "energy_kwh": plan.energy_kwh,
        "co2_kg": plan.co2_kg,
        "peak_kw": plan.peak_kw,
        "demand_cost": plan.demand_cost,
        "water_cost": plan.water_cost,
        "volumes_m3": plan.volumes_m3,
        "peaks_kw": plan.peaks_kw,
        "wanted_m3": log.wanted_m3,
        "delivered_m3": log.delivered_m3,
        "spilt_m3": sum(run.spilt_m3.values()),
        "spilt_by_tank_m3": dict(run.spilt_m3),
        "falls_short": run.falls_short,
        "stored_m3": run.stored_m3,
        "starts": log.start_counts(),
        "start_cost": plan.start_cost,
        "failed_starts": {link: sum(s.link == link for s in log.failed_starts) for link in log.system.scheduled},
        "lowest_levels": {tank: min(levels) for tank, levels in plan.tanks.items()},
        "least_hours_of_supply": run.least_hours,
        "lowest_pressure": min((extremes.low for extremes in log.pressures.values()), default=None),
    }
