"""A plan as CSV: one row for each slot edge."""

import csv
import io
from collections.abc import Sequence

from adapters.reports.plan import slot_edges
from optimizer.system.plan import Plan
from optimizer.system.water_system import System


def plan_csv(system: System, plan: Plan, own: Plan | None = None) -> str:
    """Ids appear only inside headers, after a word, so that no spreadsheet takes one for a number or a formula."""
    columns = _columns(system, plan, "")
    if own and (own.start, own.slot_seconds) == (plan.start, plan.slot_seconds):
        columns |= _columns(system, own, "own controls ")
    text = io.StringIO()
    text.write("\ufeff")  # without a byte order mark, Excel garbles accents
    writer = csv.writer(text)
    writer.writerow(["time", *columns])
    for slot, edge in enumerate(slot_edges(plan)):
        time = system.clock.local(edge).isoformat(" ", "seconds")
        writer.writerow([time, *(f"{values[slot]:.7g}" if slot < len(values) else "" for values in columns.values())])
    return text.getvalue()


def _columns(system: System, run: Plan, prefix: str) -> dict[str, Sequence[float]]:
    columns = {
        **({} if prefix else {"price (per kWh)": run.prices}),
        "power (kW)": run.power_kw,
        **{f"pump {name} speed": speeds for name, speeds in run.pumps.items()},
        **{f"valve {name} setting": settings for name, settings in run.valves.items()},
        **{f"tank {name} level ({system.network.units.length})": levels for name, levels in run.tanks.items()},
    }
    return {prefix + header: values for header, values in columns.items() if values}
