"""The report on a plan or a backtest, beside the model's own controls."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from pathlib import PurePath

import numpy as np

from adapters.reports.sections import Block, Callout, Chart, ChartLine, Section, Table, Timeline, shortened
from optimizer.system.clock import DAY, HOUR
from optimizer.system.plan import Limit, Plan
from optimizer.system.water_system import System

OURS, OWN = "pumpd", "Own controls"
_MOST_BREACHES_SHOWN = 30
_Measure = tuple[str, bool, int, Callable[[Plan], float]]  # a row's label, whether it is shown, decimals and value
_SUPPLY = (Limit.HYDRAULICS, Limit.SUPPLY, Limit.TANK_MIN, Limit.PRESSURE_MIN)
_STORE_TOLERANCE = 0.01  # of all the tanks' volume: a smaller difference is not worth a remark


def plan_html(
    system: System,
    plan: Plan,
    own: Plan | None = None,
    title: str = "Pump plan",
    extra: Sequence[Section] = (),
    removed: Sequence[str] = (),
    headline: Callout | None = None,
) -> str:
    """Render the report. `extra` sections follow the summary, and a `headline` replaces its verdict."""
    from adapters.reports.page import render_html

    summary, *details = plan_sections(system, plan, own, headline)
    return render_html(title, period(system, plan), [summary, *extra, *details, *_method(system, plan, removed)])


def period(system: System, plan: Plan) -> str:
    first, last = (system.clock.local(moment).strftime("%a %d %b %Y %H:%M") for moment in (plan.begins, plan.end))
    return f"{PurePath(system.network.name).name}, from {first} to {last} ({system.clock.zone})"


def screen_sections(system: System, plan: Plan, own: Plan, removed: Sequence[str]) -> list[Section]:
    """Return the sections for a terminal. The verdict comes last, so that it stays on the screen."""
    sections = [
        Section("Schedule", [_schedule(system, plan)]),
        Section("Tanks", [_levels(system, {OURS: plan})] if system.tanks else []),
        *_method(system, plan, removed),
        *_breaches({OWN: own, OURS: plan}),
        Section("Summary", [_totals(system, {OURS: plan, OWN: own}), *plan.notes, *_verdict(system, plan, own)]),
    ]
    return [section for section in sections if section.blocks]


def plan_sections(
    system: System, plan: Plan, own: Plan | None = None, headline: Callout | None = None
) -> list[Section]:
    """Summary, broken limits, pumps, power and tanks; those with nothing to say are left out."""
    runs = {OURS: plan} | ({OWN: own} if own else {})
    sections = [
        Section(
            "Summary", [*([headline] if headline else _verdict(system, plan, own)), _totals(system, runs), *plan.notes]
        ),
        *_breaches(runs),
        Section("Pumps and valves", _links(system, runs)),
        Section("Power and price", _power(system, runs)),
        Section("Tanks", _tanks(system, runs)),
    ]
    return [section for section in sections if section.blocks]


def _verdict(system: System, plan: Plan, own: Plan | None) -> list[Block]:
    broken = len(plan.violations)
    kept = f"{broken} {'limit is' if broken == 1 else 'limits are'} broken." if broken else "Every limit is kept."
    if plan.short_m3:
        kept = f"Customers get {plan.delivered_m3:,.0f} of the {plan.wanted_m3:,.0f} m³ that they want. {kept}"
    good = plan.feasible and not plan.short_m3
    if own is None:
        return [Callout(kept, good)]
    priced = bool(plan.cost or own.cost)
    what, shown = ("cost", system.pricing.money) if priced else ("energy used", "{:,.2f} kWh".format)
    ours, theirs = (plan.cost, own.cost) if priced else (plan.energy_kwh, own.energy_kwh)
    share = f": {abs(ours / theirs - 1):.1%} {'less' if ours <= theirs else 'more'}" if min(ours, theirs) > 0 else ""
    if plan.short_m3 or any(violation.limit is Limit.SUPPLY for violation in plan.violations):
        share = ". No saving is claimed, since the plan fails some customers"
    elif own.short_m3:
        share = f", which leave customers {own.short_m3:,.0f} m³ short"
    against = f"The {what} is {shown(ours)} against {shown(theirs)} under the model's own controls"
    blocks: list[Block] = [Callout(f"{against}{share}. {kept}", good)]
    if any(violation.limit in _SUPPLY for violation in own.violations):
        blocks.append("The model's own controls break a limit on supply, so the two are not like for like.")
    more_m3 = round(_stored_m3(system, plan)) - round(_stored_m3(system, own))
    if abs(more_m3) > _STORE_TOLERANCE * sum(tank.volume_m3(tank.top) for tank in system.network.tanks.values()):
        word, favoured = ("more", "the own controls") if more_m3 > 0 else ("less", "pumpd")
        blocks.append(f"pumpd leaves {abs(more_m3):,.0f} m³ {word} in the tanks, so the comparison favours {favoured}.")
    return blocks


def _stored_m3(system: System, run: Plan) -> float:
    tanks = system.network.tanks
    return sum(
        tanks[name].volume_m3(levels[-1]) - tanks[name].volume_m3(levels[0]) for name, levels in run.tanks.items()
    )


def _totals(system: System, runs: dict[str, Plan]) -> Table:
    charged = any(meter.demand_charge for meter in system.pricing.meters)
    metered = all(run.wanted_m3 for run in runs.values())
    measures: list[_Measure] = [
        (system.pricing.heading("Cost"), any(run.cost for run in runs.values()), 2, lambda run: run.cost),
        ("Demand charge, within the cost", charged, 2, lambda run: run.demand_cost),
        ("Water, within the cost", any(one.cost_per_m3 for one in system.volumes), 2, lambda run: run.water_cost),
        (
            "Wear of the starts, beside the cost",
            any(run.start_cost for run in runs.values()),
            2,
            lambda run: run.start_cost,
        ),
        ("Energy (kWh)", True, 0, lambda run: run.energy_kwh),
        ("Peak power (kW)", True, 1, lambda run: run.peak_kw),
        ("CO₂ (kg)", system.pricing.carbon is not None, 0, lambda run: run.co2_kg),
        ("Water wanted (m³)", metered, 0, lambda run: run.wanted_m3 or 0.0),
        ("Water delivered (m³)", metered, 0, lambda run: run.delivered_m3 or 0.0),
        ("Water added to the tanks (m³)", bool(system.tanks), 0, lambda run: _stored_m3(system, run)),
        *_by_rule(next(iter(runs.values()))),
        ("Limits broken", True, 0, lambda run: len(run.violations)),
    ]
    rows = []
    for label, shown, decimals, measure in measures:
        values = [round(measure(run), decimals) for run in runs.values()]
        difference = [f"{values[0] - value:+z,.{decimals}f}" if values[0] != value else "" for value in values[1:]]
        if shown:
            rows.append([label, *(f"{value:z,.{decimals}f}" for value in values), *difference])
    return Table(["", *runs, *["Difference"] * (len(runs) - 1)], rows)


def _by_rule(plan: Plan) -> Iterator[_Measure]:
    def of(field: str, name: str) -> Callable[[Plan], float]:
        return lambda run: float(np.max(getattr(run, field).get(name, 0.0)))

    yield from ((f"Volume through {name} (m³)", True, 0, of("volumes_m3", name)) for name in plan.volumes_m3)
    yield from ((f"Peak on tariff {name} (kW)", True, 1, of("peaks_kw", name)) for name in plan.peaks_kw)
    yield from ((f"Peak of group {name} (kW)", True, 1, of("group_kw", name)) for name in plan.group_kw)


def _breaches(runs: dict[str, Plan]) -> list[Section]:
    sections = []
    for label, run in runs.items():
        lines = shortened([violation.message for violation in run.violations], _MOST_BREACHES_SHOWN)
        whose = OURS if label == OURS else "the model's own controls"
        sections.append(Section(f"Limits broken under {whose}", lines))
    return sections


def slot_edges(run: Plan) -> list[float]:
    return [max(run.start + slot * run.slot_seconds, run.begins) for slot in range(run.slots + 1)]


def _links(system: System, runs: dict[str, Plan]) -> list[Block]:
    setpoints = {label: {**run.pumps, **run.valves} for label, run in runs.items() if run.pumps or run.valves}
    if OURS not in setpoints:
        return []
    rows = [
        [
            name,
            *(cell for label, links in setpoints.items() for cell in _duty(system, runs[label], links.get(name, ()))),
        ]
        for name in setpoints[OURS]
    ]
    headers = ["", *(f"{what}, {label.lower()}" for label in setpoints for what in ("Hours on", "Starts"))]
    if runs[OURS].search.checks:  # a backtest has too many runs to list
        headers.append(f"Runs, {OURS}")
        rows = [[*row, planned[-1]] for row, planned in zip(rows, _schedule(system, runs[OURS]).rows, strict=True)]
    return [
        "A bar shows when a pump runs or a valve is open; a paler bar is a lower speed or setting.",
        *(Timeline(k, slot_edges(runs[k]), links, system.clock.zone, k == OWN) for k, links in setpoints.items()),
        Table(headers, rows),
    ]


def _power(system: System, runs: dict[str, Plan]) -> list[Block]:
    plan, zone = runs[OURS], system.clock.zone
    power = [ChartLine(k, slot_edges(run), run.power_kw, "step", k == OWN) for k, run in runs.items() if run.power_kw]
    blocks: list[Block] = [Chart("Power of all pumps", power, y_label="kW", zone=zone)] if power else []
    if any(plan.prices):
        title = "Price" if len(set(system.pricing.tariffs.values())) == 1 else "Price, as a mean over the pumps"
        line = ChartLine("Price", slot_edges(plan), plan.prices, "step")
        blocks.append(Chart(title, [line], "", system.pricing.heading("Price of a kWh"), zone))
    return blocks


def _tanks(system: System, runs: dict[str, Plan]) -> list[Block]:
    y_label = f"Level ({system.network.units.length})"
    charts: list[Block] = []
    for name, limits in system.tanks.items():
        lines = [ChartLine(k, slot_edges(run), run.tanks[name], reference=k == OWN) for k, run in runs.items()]
        charts.append(Chart(f"Tank {name}", lines, "", y_label, system.clock.zone, (limits.min, limits.max), True))
    return [*charts, _levels(system, runs)] if charts else []


def _levels(system: System, runs: dict[str, Plan]) -> Table:
    rows = []
    for name, limits in system.tanks.items():
        ours, *others = (run.tanks[name] for run in runs.values())
        figures = [limits.min, limits.max, ours[0], min(ours), max(ours), ours[-1]]
        figures += [level for levels in others for level in (min(levels), levels[-1])]
        rows.append([name, *(f"{level:z,.2f}" for level in figures)])
    headers = [f"Level ({system.network.units.length})", "Band from", "to", "Start", "Lowest", "Highest", "End"]
    return Table(headers + ["Lowest, own controls", "End, own controls"] * (OWN in runs), rows)


def _schedule(system: System, plan: Plan) -> Table:
    form = "%H:%M" if plan.end - plan.start <= DAY else "%a %H:%M"
    times = [system.clock.local(moment).strftime(form) for moment in slot_edges(plan)]
    rows = []
    for name, setpoints in plan.links.items():
        spells, first = [], 0
        for on, group in itertools.groupby(setpoints, bool):
            values = list(group)
            if on:
                low, high = (f"{value:.3g}" for value in (min(values), max(values)))
                setting = "" if low == high == "1" else f" at {low}" if low == high else f" at {low} to {high}"
                when = "all the time" if len(values) == plan.slots else f"{times[first]}-{times[first + len(values)]}"
                spells.append(when + setting)
            first += len(values)
        rows.append([name, *_duty(system, plan, setpoints), ", ".join(spells) or "not at all"])
    return Table(["", "Hours on", "Starts", "Runs"], rows)


def _duty(system: System, run: Plan, setpoints: Sequence[float]) -> list[str]:
    """Return the hours on and the starts. A plan is counted as if it repeated, and a longer backtest is not."""
    on = np.array(setpoints) > 0
    before = on[-1:] if run.end - run.start <= max(system.horizon, DAY) else on[:1]
    starts = np.count_nonzero(np.diff(on.astype(int), prepend=before) > 0)
    return [f"{on.sum() * run.slot_seconds / HOUR:,.2f}", f"{starts:,}"]


def _method(system: System, plan: Plan, removed: Sequence[str]) -> list[Section]:
    search, blocks = plan.search, []
    if removed:
        blocks.append(f"Removed from the model, since the plan switches these links: {'; '.join(removed)}.")
    if search.checks:
        blocks.append(
            f"The search tried {search.evaluations:,} schedules in {search.seconds:.1f} s, and EPANET checked "
            f"{search.checks:,}. Costs and levels are EPANET's, at a step of {system.check_step} s."
        )
    return [Section("How it was made", blocks)] if blocks else []
