"""Pipe designs as tables, charts and JSON."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from adapters.inputs.design_input import DesignInput
from adapters.reports.sections import Block, Callout, Chart, ChartLine, Section, Table
from optimizer.studies.design_engine import Design

DESIGN_FORMAT = 1
_MOST_BARS = 40
_MOST_BREACHES_SHOWN = 30


def to_json(given: DesignInput, designs: Sequence[Design], evaluations: int) -> dict[str, Any]:
    """Describe each design. The best one's keys are repeated at the top level."""
    described = [
        {
            "feasible": design.feasible,
            "cost": design.cost,
            "diameters": {pipe: given.sizes[row] for pipe, row in zip(given.problem.pipes, design.rows, strict=True)},
            "lowest_pressures": design.lowest_pressures,
            "highest_velocities": design.highest_velocities,
            "violations": [asdict(breach) for breach in design.violations],
        }
        for design in designs
    ]
    return {
        "format": DESIGN_FORMAT,
        **described[0],
        "diameter_unit": given.unit,
        "evaluations": evaluations,
        "designs": described,
    }


def sections(given: DesignInput, designs: Sequence[Design]) -> list[Section]:
    """Return the table of pipes and the summary, which ends with the verdict."""
    problem, best = given.problem, designs[0]
    network, numbers = problem.network, [f"Design {number}" for number in range(1, len(designs) + 1)]
    rows = [
        [pipe, f"{network.links[pipe].length:,.0f}", *(f"{given.sizes[design.rows[k]]:g}" for design in designs)]
        for k, pipe in enumerate(problem.pipes)
    ]
    sized = (f"{number} ({given.unit})" for number in numbers)
    table = Table(["Pipe", f"Length ({network.units.length})", *sized], rows)
    unbuilt = ["A diameter of 0 means that the pipe is not built."] * bool(problem.optional)
    verdict = "keeps every limit in a fresh run of EPANET" if best.feasible else "is the nearest to the limits"
    summary: list[Block] = [
        _totals(given, designs),
        *_charts(given, designs),
        *(breach.message for breach in best.violations[:_MOST_BREACHES_SHOWN]),
        Callout(f"Design 1 costs {best.cost:,.2f} and {verdict}.", best.feasible),
    ]
    return [Section("Pipes", [table, *unbuilt]), Section("Summary", summary)]


def _spare_pressure(given: DesignInput, design: Design) -> list[tuple[float, str]]:
    """Return each node's pressure above its minimum, the least first."""
    nodes, minima = given.problem.network.nodes, given.problem.specification.pressures[0]
    spare = ((lowest - minima[nodes[node] - 1], node) for node, lowest in design.lowest_pressures.items())
    return sorted(pair for pair in spare if pair[0] != float("inf"))


def _totals(given: DesignInput, designs: Sequence[Design]) -> Table:
    units, rows = given.problem.network.units, []
    for number, design in enumerate(designs, 1):
        tightest = [(f"{spare:,.3f}", node) for spare, node in _spare_pressure(given, design)] or [("", "")]
        fastest = f"{max(design.highest_velocities.values()):,.2f}"
        rows.append([str(number), f"{design.cost:,.2f}", *tightest[0], fastest])
    spare = f"Least pressure to spare ({units.pressure})"
    return Table(["Design", "Cost", spare, "At node", f"Highest velocity ({units.length}/s)"], rows)


def _charts(given: DesignInput, designs: Sequence[Design]) -> list[Chart]:
    problem, best = given.problem, designs[0]
    costs = problem.specification.prices[list(best.rows)] * problem.specification.lengths
    dearest = sorted(zip(costs.tolist(), problem.pipes, strict=True), reverse=True)
    charts = [
        ("Design 1: the dearest pipes", "Pipe", "Cost", dearest),
        ("Design 1: pressure to spare", "Node", problem.network.units.pressure, _spare_pressure(given, best)),
    ]
    return [
        Chart(title, [ChartLine(title, [name for _, name in shown], [value for value, _ in shown], "bar")], x, y)
        for title, x, y, bars in charts
        if (shown := bars[:_MOST_BARS])
    ]
