"""A replay's result, as JSON and as a report that begins with its two answers."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from adapters.inputs.site.messages import listed
from adapters.replay.history import MINUTES_IN_HOUR
from adapters.replay.run import Comparison, Findings
from adapters.replay.saving import SIGMAS, Range
from adapters.replay.score import HOURS_AHEAD, TankScore
from adapters.replay.verdict import advice, blind_spots, first_mend, no_saving, verdict
from adapters.reports.sections import Block, Callout, Chart, ChartLine, Section, Table, shortened
from adapters.simulation.backtest import summary as backtest_summary
from adapters.simulation.backtest.run import PlantRun
from adapters.simulation.plant.historian import logged_tags, plain_name
from adapters.simulation.plant.log import MINUTE
from controller.saving.starts import pump_starts
from optimizer.studies.supply_hours import shown_hours
from optimizer.system.clock import DAY, HOUR, iso

_CHARTED = 3 * DAY  # more would be too dense to read
_CHART_STEP = 10  # minutes
_MOST_SHOWN = 5
_LEAST_LISTED = 0.02  # a smaller correction is not worth a row
_SAVING_KEYS = ("saving", "corrected_saving", "corrected_saving_share", "saving_range", "yearly_saving")


def to_json(found: Findings, compared: Comparison | None) -> dict[str, Any]:
    """A backtest's, with what really happened as its yardstick. Without a comparison it has only the findings."""
    actual = backtest_summary.run_figures(found.actual) | {
        "violations": found.actual.plan.to_json()["violations"],
        "cost_range": _ends(_cost(found)),
    }
    result = {"format": 1, "start": iso(found.days.start), "days": (found.days.end - found.days.start) / DAY}
    result |= dict.fromkeys(_SAVING_KEYS)
    if compared:
        result |= backtest_summary.to_json(compared.against_actual) | {
            "own_controls": backtest_summary.to_json(compared.backtest)["own_controls"],
            "made_up_controls": list(compared.backtest.made_up),
            "conditions": "The plant is the corrected model, under the demand and the outages of the history.",
            "saving_range": _ends(compared.saving.period),
            "yearly_saving": asdict(compared.saving.year),
        }
    currency = found.site.system.pricing.currency or None
    return result | {
        "currency": currency,
        "yardstick": "actual",
        "actual": actual,
        "model": _model(found),
        "history": _read(found),
    }


def _model(found: Findings) -> dict[str, Any]:
    plant = found.plant
    return {
        "fit": not found.unfit,
        "verdict": f"{verdict(found).text} {first_mend(found)}",
        "unseen_from": iso(found.score.begin),
        "hours_ahead": HOURS_AHEAD,
        "tanks": {
            name: {
                "area_share": plant.area_shares[name],
                "error_before": tank.error_before,
                "error_after": tank.error_after,
            }
            for name, tank in found.score.tanks.items()
        },
        "pumps": {k: {"flow_share": one.flow, "efficiency_share": one.efficiency} for k, one in plant.pumps.items()},
        "zones": {name: {"demand_share": share} for name, share in plant.demand_shares.items()},
        "differences": [asdict(one) for one in found.differences],
        "incidents": [
            {
                "code": one.code,
                "subject": one.subject,
                "from": iso(found.history.moment(one.minutes[0])),
                "message": one.message,
            }
            for one in found.watcher.incidents.values()
        ],
        "cannot_tell": list(blind_spots(found)),
    }


def _read(found: Findings) -> dict[str, Any]:
    history = found.history
    return {
        "from": iso(history.start),
        "to": iso(history.end),
        "columns": {plain_name(tag): track.label for tag, track in found.columns.tracks.items()},
        "missing": [
            plain_name(tag) for tag in logged_tags(found.site) if tag.key not in {t.key for t in history.values}
        ],
        "unused": list(found.columns.unused),
    }


def _ends(figure: Range) -> list[float]:
    return [figure.low, figure.high]


def _cost(found: Findings) -> Range:
    return Range.about(found.actual.plan.cost, abs(found.actual.plan.cost) * found.cost_doubt)


def period(found: Findings) -> str:
    days, clock = found.days, found.site.system.clock
    since, until = (f"{clock.local(at):%a %d %b %Y %H:%M}" for at in (days.start, days.end))
    return f"{(days.end - days.start) / DAY:.1f} days from {found.columns.path.name}: {since} to {until} ({clock.zone})"


def sections(found: Findings, compared: Comparison | None) -> list[Section]:
    """The first two are the whole answer, and the rest is for the modeller."""
    runs = {"What happened": found.actual} | ({"With pumpd": compared.against_actual.ours} if compared else {})
    return [
        Section("What would these days have cost?", [*_answer(found, compared), _totals(runs)]),
        Section("Is the model right?", [verdict(found), first_mend(found)]),
        Section("Water in reserve, and limits", _reserves(runs)),
        Section("The model on days that it had not seen", _score(found)),
        Section("What differs from the model", _differences(found)),
        Section("What this history cannot tell", list(blind_spots(found)) or ["It has all that pumpd can use."]),
        Section("What was read", _columns(found)),
    ]


def _answer(found: Findings, compared: Comparison | None) -> list[Block]:
    pricing, cost, plan = found.site.system.pricing, _cost(found), found.actual.plan
    days = (found.days.end - found.days.start) / DAY

    def money(amount: float) -> str:
        """To three figures, which is more than is known."""
        return pricing.money(float(f"{amount:.3g}")).replace(".00", "")

    spent = "The pumps really used" if found.sound else "If the logged states are right, the pumps used"
    spent += f" {plan.energy_kwh:,.0f} kWh"
    if plan.cost:
        spent += f", which cost {money(cost.value)} under the site's tariff"
    spent += f", give or take {SIGMAS * found.cost_doubt:.0%}." if SIGMAS * found.cost_doubt >= 0.005 else "."
    if compared is None:
        return [Callout(no_saving(found), good=found.sound), spent]
    result, saving = compared.against_actual, compared.saving
    ours = result.ours
    if ours.falls_short or ours.paid_to_spill:
        why = "not every customer is served" if ours.falls_short else "it spills water while some prices are negative"
        return [Callout(f"No saving is claimed, since under pumpd {why}.", good=False), spent]
    if not plan.cost:
        return [Callout(f"There are no prices. pumpd would have used {ours.plan.energy_kwh:,.0f} kWh."), spent]
    gains = "saved" if saving.period.value >= 0 else "cost an extra"
    share = "" if result.saving_share is None else f" ({abs(result.saving_share):.1%})"
    headline = (
        f"pumpd would have {gains} {money(abs(saving.period.value))}{share} in {days:.3g} days. At that rate a year "
        f"saves {money(saving.year.value)}, and likely between {money(saving.year.low)} and {money(saving.year.high)}."
    )
    headline += f" {result.starts.describe(found.site.system)}"
    if broken := len(ours.plan.violations):
        headline += f" But it broke {broken} of the site's limits."
    method = (
        f"pumpd was run through the same days on the corrected model, under the demand that the history shows. For "
        f"them the saving is likely between {money(saving.period.low)} and {money(saving.period.high)}. It is the "
        f"difference in cost, {'plus' if result.storage_correction >= 0 else 'less'} "
        f"{money(abs(result.storage_correction))} for the water that each side leaves in the tanks. "
        "Other seasons and other prices will give another figure."
    )
    return [Callout(headline, good=saving.period.value >= 0 and not broken), spent, method]


def _totals(runs: Mapping[str, PlantRun]) -> Table:
    system = next(iter(runs.values())).log.system

    def row(label: str, measure: Callable[[PlantRun], float]) -> list[str]:
        return [label, *(f"{measure(run):z,.0f}" for run in runs.values())]

    rows = [row(system.pricing.heading("Cost"), lambda run: run.plan.cost)]
    if any(meter.demand_charge for meter in system.pricing.meters):
        rows.append(row("Demand charge, within the cost", lambda run: run.plan.demand_cost))
    rows += [
        row("Energy (kWh)", lambda run: run.plan.energy_kwh),
        row("Water delivered (m³)", lambda run: run.log.delivered_m3),
        row("Water added to the tanks (m³)", lambda run: run.stored_m3),
        row("Pump starts", lambda run: pump_starts(system, run.log.start_counts())),
        row("Limits of the site file broken", lambda run: len(run.plan.violations)),
    ]
    if system.tanks:
        least = (shown_hours(system, min(run.least_hours.values())) for run in runs.values())
        rows.append(["Least hours of supply, had every pump stopped", *least])
    return Table(["", *runs], rows)


def _reserves(runs: Mapping[str, PlantRun]) -> list[Block]:
    system = next(iter(runs.values())).log.system
    rows = []
    for name in system.tanks:
        lowest = (f"{min(run.plan.tanks[name]):z.2f}" for run in runs.values())
        least = (shown_hours(system, run.least_hours[name]) for run in runs.values())
        rows.append([f"Lowest level of {name} ({system.network.units.length})", *lowest])
        rows.append([f"Least hours of supply in {name}", *least])
    blocks: list[Block] = [Table(["", *runs], rows)] if rows else []
    for side, run in runs.items():
        broken = shortened([violation.message for violation in run.plan.violations], _MOST_SHOWN)
        blocks.append(
            Table([f"{side}: limits broken"], [[one] for one in broken]) if broken else f"{side}: every limit was kept."
        )
    return blocks


def _score(found: Findings) -> list[Block]:
    score, system = found.score, found.site.system
    if not score.tanks:
        return ["There is no tank."]
    unit, clock = system.network.units.length, system.clock

    def cell(error: float | None) -> str:
        return "" if error is None else f"{error:.2f}"

    method = (
        f"The model was corrected on the days before {clock.local(score.begin):%a %d %b %H:%M}, and judged on those "
        f"after. Every {HOURS_AHEAD} h it starts from the measured levels, and "
        "is told only which pumps run."
    )
    headers = ["Tank", f"Height ({unit})", f"Mean error as modelled ({unit})", f"Corrected ({unit})"]
    rows = [[k, cell(one.height), cell(one.error_before), cell(one.error_after)] for k, one in score.tanks.items()]
    return [method, Table(headers, rows), *(_chart(found, name, tank) for name, tank in score.tanks.items())]


def _chart(found: Findings, name: str, tank: TankScore) -> Chart:
    system = found.site.system
    minutes = np.arange(_CHART_STEP, min(len(tank.measured), _CHARTED // MINUTE) + 1, _CHART_STEP)
    moments = (found.score.begin + minutes * MINUTE).tolist()
    # Each prediction is a line of its own.
    afresh = np.flatnonzero(minutes % (HOURS_AHEAD * MINUTES_IN_HOUR) == 0) + 1
    broken = np.insert(moments, afresh, np.array(moments)[afresh - 1]).tolist()
    lines = [
        ChartLine(label, broken, np.insert(levels[minutes - 1], afresh, np.nan).tolist())
        for label, levels in (("Corrected", tank.after), ("As modelled", tank.before))
    ]
    measured = ChartLine("Measured", moments, tank.measured[minutes - 1].tolist(), reference=True)
    level = f"Level ({system.network.units.length})"
    return Chart(f"Tank {name}, on the first unseen days", [measured, *lines], "", level, system.clock.zone)


def _differences(found: Findings) -> list[Block]:
    blocks: list[Block] = [advice(one) for one in found.differences] or [
        "No area, curve or mean demand is shown to differ. What correction gains is the shape of demand over the day."
    ]
    blocks += _corrected(found)
    history, clock = found.history, found.site.system.clock
    rows = [
        [
            f"{clock.local(history.moment(one.minutes[0])):%a %d %b %H:%M}",
            f"{len(one.stood(history.minutes)) * MINUTE / HOUR:.1f}",
            one.message.removesuffix(" Plans allow for it."),
        ]
        for one in found.watcher.incidents.values()
    ]
    if not rows:
        return [*blocks, "No instrument misbehaved, and no water went missing."]
    return [*blocks, Table(["First seen", "Hours in all", "Instrument or loss"], rows)]


def _corrected(found: Findings) -> list[Block]:
    plant = found.plant
    shares = {
        "Area of": plant.area_shares,
        "Flow of": {name: pump.flow for name, pump in plant.pumps.items()},
        "Efficiency of": {name: pump.efficiency for name, pump in plant.pumps.items()},
        "Demand of zone": plant.demand_shares,
    }
    rows = [
        [f"{what} {name}", f"{share:.0%}"]
        for what, of in shares.items()
        for name, share in of.items()
        if abs(share - 1) >= _LEAST_LISTED
    ]
    method = (
        "The corrected model has the best estimate of every figure, even of those that are not shown to differ. "
        "Its demand is the mean of the whole history, and the sentences above give that of the last days."
    )
    return [method, Table(["In the corrected model", "Of the model's"], rows)] if rows else []


def _columns(found: Findings) -> list[Block]:
    history, columns, rows = found.history, found.columns, []
    for tag, track in columns.tracks.items():
        step, good = history.steps[tag], track.values[~np.isnan(track.values)]
        logged = f"every {step / MINUTE:.3g} min" if step else "on change"
        counts = f"{len(good):,}", f"{len(track.values) - len(good):,}"
        rows.append([plain_name(tag), track.label, logged, *counts, f"{good.min():z.4g}", f"{good.max():z.4g}"])
    blocks: list[Block] = [Table(["Tag", "Column", "Logged", "Good", "Bad", "Lowest", "Highest"], rows)]
    blocks.append(f"Values are in the model's units. The time zone is {columns.clock}.")
    if missing := _read(found)["missing"]:
        blocks.append(f"Not in the history: {listed(missing)}.")
    if columns.unused:
        blocks.append(f"Not matched to any tag: {listed(columns.unused)}.")
    return blocks
