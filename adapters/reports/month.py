"""A month of the daemon's hours: the cost beside the baseline's, and how the plant was run."""

import re
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from adapters.reports.sections import Block, Callout, Chart, ChartLine, Section, Table
from controller.operator.status import ModelDifference
from controller.ports import Decision
from controller.saving.bills import Bill, Usage
from controller.saving.hours import LEAST_DAYS, Hour, SideBySide
from controller.saving.starts import wear_cost
from controller.saving.words import BASELINES, describe_comparison
from optimizer.system.clock import HOUR, iso
from optimizer.system.topology import parallel_pumps
from optimizer.system.water_system import System

REPORT_FORMAT = 1
_SIDES = ("Actual", "Baseline")
_MOST_PRICES, _PRICE_BANDS = 8, 4  # with more prices than these, they are shown in bands
_MOST_ALARMS_SHOWN = 15
_FIGURES = re.compile(r"(?<![\w.])\d[\d.,:]*")


@dataclass(frozen=True)
class Month:
    system: System
    begin: float
    end: float
    hours: Sequence[Hour]
    alarms: Sequence[Decision]
    baselines: Sequence[Decision]  # what the journal has said of them, up to the month's end
    differences: Sequence[ModelDifference] | None = None  # the latest, whatever the month; None if none are on record

    @cached_property
    def comparison(self) -> SideBySide:
        return SideBySide().plus(self.hours)

    @cached_property
    def shown(self) -> Sequence[Hour]:
        """The hours that the tables cover: those with a baseline if there are enough, or else all."""
        return self.hours if self.comparison.saving is None else [hour for hour in self.hours if hour.baseline]

    @cached_property
    def sides(self) -> dict[str, list[Bill]]:
        sides = [[hour.actual for hour in self.shown]]
        if self.comparison.saving is not None:
            sides.append([hour.baseline for hour in self.shown if hour.baseline])
        return dict(zip(_SIDES, sides, strict=False))


def sections(month: Month) -> list[Section]:
    money = month.system.pricing.heading
    by_station, by_price = _by_station(month), _by_price(month)
    return [
        Section("Summary", [_verdict(month), _totals(month), *_notes(month)]),
        Section("Day by day", [_chart(month, money("Cost of energy"), "%d", lambda bill: bill.energy_cost)]),
        Section("By station", [_table(month, "Pumps", by_station, with_starts=True)]),
        Section(
            "By tariff period",
            [
                _table(month, money("Price of a kWh"), by_price, with_starts=False),
                _chart(month, "Energy (kWh)", "%H", lambda bill: bill.energy_kwh),
            ],
        ),
        Section("Time in control", [_time_table(month)]),
        Section("Alarms", _alarms(month)),
        Section("Where the model differs", _differences(month)),
    ]


def to_json(month: Month) -> dict[str, Any]:
    total = month.comparison
    return {
        "format": REPORT_FORMAT,
        "begin": iso(month.begin),
        "end": iso(month.end),
        "currency": month.system.pricing.currency or None,
        "cost": sum(hour.actual.cost for hour in month.hours),
        "energy_kwh": sum(hour.actual.energy_kwh for hour in month.hours),
        "start_cost": sum(wear_cost(month.system, hour.actual.starts) for hour in month.hours),
        "saving": total.saving,
        "saving_share": total.share,
        "compared_days": total.days,
        "storage_correction": total.storage_correction,
        "baselines": list(_kinds(month)),
        "stations": _by_station(month),
        "prices": _by_price(month),
        "hours": _hours(month),
        "alarms": len(month.alarms),
        "model": None if month.differences is None else [asdict(one) for one in month.differences],
    }


def _kinds(month: Month) -> dict[str, str]:
    return {hour.baseline_kind: BASELINES[hour.baseline_kind] for hour in month.hours if hour.baseline_kind}


def _verdict(month: Month) -> Block:
    total = month.comparison
    if total.saving is None:
        return (
            f"No saving is shown: that needs {LEAST_DAYS} days in auto mode beside a baseline, and this month has "
            f"{total.hours} hours."
        )
    return Callout(
        describe_comparison(month.system, total, ", and then ".join(_kinds(month).values())), total.saving >= 0
    )


def _totals(month: Month) -> Table:
    def wear(bill: Bill) -> float:
        return wear_cost(month.system, bill.starts)

    money, everything = month.system.pricing.heading, [bill for bills in month.sides.values() for bill in bills]
    measures: list[tuple[str, bool, int, Callable[[Bill], float]]] = [
        (money("Cost"), True, 2, lambda bill: bill.cost),
        ("Demand charge, within the cost", any(b.demand_cost for b in everything), 2, lambda bill: bill.demand_cost),
        ("Water, within the cost", any(bill.water_cost for bill in everything), 2, lambda bill: bill.water_cost),
        ("Energy (kWh)", True, 0, lambda bill: bill.energy_kwh),
        ("Starts", True, 0, lambda bill: sum(bill.starts.values())),
        (money("Wear, apart from the cost"), any(map(wear, everything)), 2, wear),
        ("Water added to the tanks (m³)", bool(month.system.tanks), 0, lambda bill: bill.stored_m3),
    ]
    rows = [
        [label, *(f"{sum(map(measure, bills)):z,.{decimals}f}" for bills in month.sides.values())]
        for label, shown, decimals, measure in measures
        if shown
    ]
    return Table(["", *month.sides], rows)


def _notes(month: Month) -> list[str]:
    money, total, notes = month.system.pricing.money, month.comparison, []
    if total.saving is not None:
        more_m3 = total.actual.stored_m3 - total.baseline.stored_m3
        notes.append(
            f"The plant left "
            f"{abs(more_m3):,.0f} m³ {'more' if more_m3 >= 0 else 'less'} in the tanks than the baseline did, which "
            f"{'adds' if total.storage_correction >= 0 else 'takes'} {money(abs(total.storage_correction))} "
            f"{'to' if total.storage_correction >= 0 else 'off'} the saving."
        )
    notes += [decision.message for decision in month.baselines[-1:]]
    if others := len(month.hours) - len(month.shown):
        whole = sum(hour.actual.cost for hour in month.hours)
        notes.append(
            f"Left out are {others:,} hours that have no baseline: those in advisory mode, with a gap in the readings, "
            f"or with a tank empty or booked out. With them, the month cost {money(whole)}."
        )
    return [
        *notes,
        "A baseline is run in the model, under the demand that was measured. "
        "Power is the model's for each pump that has no power tag, so the bill itself will differ.",
    ]


Breakdown = dict[str, dict[str, dict[str, float]]]  # row -> side -> figure


def _breakdown(month: Month, rows: Iterable[str], row_of: Callable[[Usage], str]) -> Breakdown:
    table: Breakdown = {row: {side.lower(): {"cost": 0.0, "energy_kwh": 0.0} for side in month.sides} for row in rows}
    for side, bills in month.sides.items():
        for line in (line for bill in bills for line in bill.usage):
            figures = table[row_of(line)][side.lower()]
            figures["cost"] += line.kwh * line.price
            figures["energy_kwh"] += line.kwh
    return table


def _lines(month: Month) -> list[Usage]:
    return [line for bills in month.sides.values() for bill in bills for line in bill.usage]


def _by_station(month: Month) -> Breakdown:
    names = {pump: ", ".join(station) for station in parallel_pumps(month.system.network) for pump in station}
    names |= {line.pump: line.pump for line in _lines(month) if line.pump not in names}  # since taken out of the model
    table = _breakdown(month, names.values(), lambda line: names[line.pump])
    for row, sides in table.items():
        for side, bills in month.sides.items():
            counts = (count for bill in bills for link, count in bill.starts.items() if names.get(link) == row)
            sides[side.lower()]["starts"] = sum(counts)
    return table


def _by_price(month: Month) -> Breakdown:
    prices = sorted({line.price for line in _lines(month)})
    count = len(prices) if len(prices) <= _MOST_PRICES else _PRICE_BANDS
    bands = [prices[k * len(prices) // count : (k + 1) * len(prices) // count] for k in range(count)]
    labels = [f"{band[0]:.4g}" + f" to {band[-1]:.4g}" * (len(band) > 1) for band in bands]
    lowest = [band[0] for band in bands]
    return _breakdown(month, labels, lambda line: labels[bisect_right(lowest, line.price) - 1])


def _table(month: Month, heading: str, breakdown: Breakdown, with_starts: bool) -> Table:
    columns = [("cost", month.system.pricing.heading("Cost"), 2), ("energy_kwh", "Energy (kWh)", 0)]
    columns += [("starts", "Starts", 0)] * with_starts
    headers = [label if side == _SIDES[0] else "baseline" for _, label, _ in columns for side in month.sides]
    rows = [
        [row, *(f"{figures[key]:z,.{decimals}f}" for key, _, decimals in columns for figures in sides.values())]
        for row, sides in breakdown.items()
    ]
    return Table([heading, *headers], rows)


def _chart(month: Month, y_label: str, time_format: str, measure: Callable[[Bill], float]) -> Chart:
    """Sums by the day of the month, or by the hour of the day."""
    lines = []
    for side, bills in month.sides.items():
        sums: dict[str, float] = defaultdict(float)
        for hour, bill in zip(month.shown, bills, strict=True):
            sums[month.system.clock.local(hour.at).strftime(time_format)] += measure(bill)
        lines.append(ChartLine(side, sorted(sums), [sums[key] for key in sorted(sums)], "bar", side != _SIDES[0]))
    unit = "day of the month" if time_format == "%d" else "hour of the day"
    return Chart(f"For each {unit}", lines, unit.capitalize(), y_label)


def _hours(month: Month) -> dict[str, float]:
    seen = sum(hour.seen_seconds for hour in month.hours) / HOUR
    in_control = sum(hour.control_seconds for hour in month.hours) / HOUR
    advisory = sum(hour.seen_seconds for hour in month.hours if hour.advisory) / HOUR
    unseen = (month.hours[-1].at - month.hours[0].at) / HOUR + 1 - seen
    return {"in_control": in_control, "advisory": advisory, "local": seen - in_control - advisory, "unseen": unseen}


def _time_table(month: Month) -> Table:
    labels = (
        "pumpd in charge",
        "Advisory mode",
        "Handed back, paused or starting",
        "No trusted readings, or not running",
    )
    hours = _hours(month).values()
    rows = [[label, f"{h:z,.1f}", f"{h / sum(hours):z.1%}"] for label, h in zip(labels, hours, strict=True)]
    return Table(["", "Hours", "Share"], rows)


def _differences(month: Month) -> list[Block]:
    if month.differences is None:
        return ["The daemon has put nothing about this on record."]
    if not month.differences:
        return ["So far, the readings show no difference between the plant and its model."]
    return ["These are the daemon's latest findings, whatever the month.", *(one.message for one in month.differences)]


def _alarms(month: Month) -> list[Block]:
    """Alarms whose first clauses differ only in their figures are one row, with the words of the last."""
    if not month.alarms:
        return ["No alarm was raised."]
    kinds = [
        (alarm.subject, _FIGURES.sub("", re.split("[:.] ", alarm.message)[0]).rstrip(".")) for alarm in month.alarms
    ]
    last, counts = dict(zip(kinds, month.alarms, strict=True)), Counter(kinds)
    rows = [
        [last[kind].message, str(count), month.system.clock.local(last[kind].at).strftime("%a\u00a0%d\u00a0%H:%M")]
        for kind, count in counts.most_common(_MOST_ALARMS_SHOWN)
    ]
    shown = f" These are the {len(rows)} most frequent of {len(counts)} kinds." * (len(counts) > len(rows))
    raised = "One alarm was" if len(kinds) == 1 else f"{len(kinds):,} alarms were"
    return [f"{raised} raised.{shown}", Table(["Alarm", "Times", "Last"], rows)]
