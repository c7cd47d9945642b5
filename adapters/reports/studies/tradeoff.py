"""The front of cost against reserve as tables, a chart and JSON."""

from itertools import pairwise
from typing import Any

from adapters.inputs.site.messages import listed
from adapters.reports.sections import Block, Callout, Chart, ChartLine, Section, Table
from optimizer.studies.reserve_costs import ReserveCosts
from optimizer.studies.tradeoff import Front, Point
from optimizer.system.water_system import System

TRADEOFF_FORMAT = 1


def to_json(system: System, front: Front) -> dict[str, Any]:
    def described(point: Point) -> dict[str, Any]:
        return {
            "cost": point.plan.cost,
            "energy_kwh": point.plan.energy_kwh,
            "co2_kg": point.plan.co2_kg if system.pricing.carbon else None,
            "reserve_m3": point.reserve_m3,
            "hours_of_supply": point.hours_of_supply,
            "end_m3": point.end_m3,
            "settings": {"tanks": {name: {"min": tank.min, "end": tank.end} for name, tank in point.tanks.items()}},
            "plan": point.plan.to_json(),
        }

    return {
        "format": TRADEOFF_FORMAT,
        "feasible": bool(front.points),
        "points": [described(point) for point in front.points],
        "present": described(front.present),
        "reserve_tanks": list(front.reserves.tanks),
        "reserves": [
            {"hours": hours, "cost": plan.cost, "energy_kwh": plan.energy_kwh, "plan": plan.to_json()}
            for hours, plan in front.reserves.plans.items()
        ],
    }


def sections(system: System, front: Front) -> list[Section]:
    points = {str(number): point for number, point in enumerate(front.points, 1)}
    cost = system.pricing.heading("Cost")
    headers = ["Point", cost, "Energy (kWh)", "CO2 (kg)", "Reserve (m³)", "Hours of supply", "At the end (m³)"]
    rows = [_row(system, label, point) for label, point in (points | {"As now": front.present}).items()]
    blocks: list[Block] = [
        Table(headers, rows),
        _chart(front, cost),
        "The reserve is the water in all tanks, each at its lowest. The hours are at the mean demand, with no pumping.",
        f"Of {front.searched} plans searched, {len(points)} keep every limit and are not beaten on both counts.",
    ]
    if any(_spends(system, point) for point in front.points):
        blocks.append("A point marked * does not refill the tanks: it saves once, and cannot be run every day.")
    if not system.pricing.carbon:
        blocks.append("The site file gives no carbon intensity, so CO2 is not known.")
    if not front.present.plan.feasible:
        blocks.append(Callout("No plan was found that keeps the site's limits as they stand.", good=False))
        blocks += [violation.message for violation in front.present.plan.violations]
    settings = [[f"[tanks.{name}]", *(_setting(point, name) for point in front.points)] for name in system.tanks]
    chosen = Section("Site settings that select each point", [Table(["min, end", *points], settings)])
    return [Section("Cost against reserve", blocks), *[chosen] * bool(points), _hours(system, front.reserves)]


def _hours(system: System, reserves: ReserveCosts) -> Section:
    priced = any(plan.cost for plan in reserves.plans.values())
    figures = {hours: plan.cost if priced else plan.energy_kwh for hours, plan in reserves.plans.items()}
    hourly = {b: f"{(figures[b] - figures[a]) / (b - a):z,.2f}" for a, b in pairwise(figures)}
    rows = [
        [f'"{hours}h"', f"{figure:,.2f}", f"{figure - figures[0]:z,.2f}", hourly.get(hours, "")]
        for hours, figure in figures.items()
    ]
    a_day = system.pricing.heading("Cost a day") if priced else "Energy a day (kWh)"
    blocks: list[Block] = []
    if rows:
        blocks.append(Table(["reserve", a_day, "More than with none", "For each further hour"], rows))
        blocks.append(
            f"Each is the best day that repeats, from any start levels, with that reserve in {listed(reserves.tanks)}. "
            "The daemon keeps a margin above it, which costs a little more."
        )
    if reserves.too_long:
        blocks.append(f"No day was found that keeps every limit with a reserve of {reserves.too_long} h.")
    return Section(
        "What each hour of reserve costs", blocks or ["No day was found that repeats and keeps every limit."]
    )


def _spends(system: System, point: Point) -> bool:
    return any(tank.end != system.tanks[name].end for name, tank in point.tanks.items())


def _setting(point: Point, tank: str) -> str:
    limits = point.tanks[tank]
    return f"{limits.min:g}, " + (f'"{limits.end}"' if isinstance(limits.end, str) else f"{limits.end:g}")


def _row(system: System, label: str, point: Point) -> list[str]:
    return [
        label + " *" * _spends(system, point),
        f"{point.plan.cost:,.2f}",
        f"{point.plan.energy_kwh:,.0f}",
        f"{point.plan.co2_kg:,.0f}" if system.pricing.carbon else "",
        f"{point.reserve_m3:,.0f}",
        "" if point.hours_of_supply is None else f"{point.hours_of_supply:,.1f}",
        f"{point.end_m3:,.0f}",
    ]


def _chart(front: Front, cost_label: str) -> Chart:
    priced = any(point.plan.cost for point in (*front.points, front.present))

    def line(label: str, *points: Point, reference: bool = False) -> ChartLine:
        heights = [point.plan.cost if priced else point.plan.energy_kwh for point in points]
        return ChartLine(label, [point.reserve_m3 for point in points], heights, "scatter", reference)

    lines = [line("The front", *front.points), line("As now", front.present, reference=True)]
    return Chart("What more reserve costs", lines, "Reserve (m³)", cost_label if priced else "Energy (kWh)")
