"""Draw charts as SVG that can stand inside a page."""

import io
import itertools
import warnings
from collections.abc import Sequence
from datetime import tzinfo
from typing import Any

import matplotlib
import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from adapters.reports.sections import Chart, ChartLine, Timeline
from optimizer.system.arrays import Floats
from optimizer.system.clock import DAY

_COLOURS = ("#0b69b7", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # distinct to the colour-blind
_GREY, _RED = "#8a929b", "#b3261e"
_WIDE, _NARROW = 9.6, 4.7  # inches
_LEFT_MARGIN = 0.95  # inches; the same in every wide chart, so that their times line up
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "pumpd",  # makes the SVG's ids the same in every run
    "text.parse_math": False,  # an id may hold dollar signs
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": _GREY,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 9),
    "grid.color": "#e4e7ea",
}


def draw(chart: Chart | Timeline) -> str:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, with its own fonts
        figure = _chart(chart) if isinstance(chart, Chart) else _timeline(chart)
        svg = io.StringIO()
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return svg.getvalue()[svg.getvalue().index("<svg") :]


def _chart(chart: Chart) -> Figure:
    figure = Figure((_NARROW, 2.3) if chart.small else (_WIDE, 2.5 if chart.zone else 3.6), layout="constrained")
    axes = figure.add_subplot(xlabel=chart.x_label, ylabel=chart.y_label)
    axes.grid()
    colours = itertools.cycle(_COLOURS)
    bars = [line for line in chart.lines if line.kind == "bar"]
    drawn = []
    for line in chart.lines:
        style = {"color": _GREY, "zorder": 2} if line.reference else {"color": next(colours), "zorder": 3}
        drawn.append(_bars(axes, line, bars, style) if line.kind == "bar" else _curve(axes, line, chart, style))
    if all(line.kind == "step" for line in chart.lines):  # a price or a power is judged against zero
        axes.axhline(0, color=_GREY, linewidth=0.5)
    labels = [line.label for line in chart.lines]
    if limits := [axes.axhline(level, color=_RED, linestyle="--", linewidth=0.9) for level in chart.limits]:
        drawn, labels = [*drawn, limits[0]], [*labels, "Limit"]
    if len(drawn) > 1:
        # The space keeps an id that begins with an underscore from being left out.
        figure.legend(drawn, [f" {label}" for label in labels], loc="outside upper right", ncols=4, frameon=False)
    if chart.zone:
        _time_axis(axes, chart.zone, 6 if chart.small else 13)
        if not chart.small:
            _fix_margins(figure, axes, _LEFT_MARGIN)
    return figure


def _curve(axes: Axes, line: ChartLine, chart: Chart, style: dict[str, Any]) -> Any:
    x, y = _days(line.x) if chart.zone else np.asarray(line.x), list(line.y)
    if line.kind == "scatter":
        return axes.scatter(x, y, s=28, **style)
    if line.kind == "step":
        return axes.step(x, y + y[-1:] * (len(x) - len(y)), where="post", linewidth=1.4, **style)[0]
    return axes.plot(x, y, linewidth=1.4, **style)[0]


def _bars(axes: Axes, line: ChartLine, bars: list[ChartLine], style: dict[str, Any]) -> Any:
    names = list(dict.fromkeys(str(name) for other in bars for name in other.x))
    width = 0.8 / len(bars)
    shift = (bars.index(line) + 0.5) * width - 0.4
    axes.set_xticks(range(len(names)), names, rotation=90 if sum(len(name) + 2 for name in names) > 100 else 0)
    axes.grid(False, axis="x")
    return axes.bar([names.index(str(name)) + shift for name in line.x], line.y, width, **style)


def _timeline(chart: Timeline) -> Figure:
    figure = Figure((_WIDE, 0.65 + 0.27 * len(chart.rows)), layout="constrained")
    axes = figure.add_subplot()
    edges = _days(chart.edges)
    for row, values in enumerate(map(np.asarray, chart.rows.values())):
        firsts = np.flatnonzero(np.diff(values, prepend=np.inf))
        runs = [(a, b) for a, b in itertools.pairwise([*firsts, len(values)]) if values[a] > 0]
        colour = _GREY if chart.reference else _COLOURS[0]
        shades = [(colour, max(0.2, float(values[a] / values.max()) ** 3)) for a, _ in runs]
        axes.broken_barh([(edges[a], edges[b] - edges[a]) for a, b in runs], (row - 0.35, 0.7), facecolors=shades)
    axes.set_yticks(range(len(chart.rows)), list(chart.rows))
    axes.set(xlim=(edges[0], edges[-1]), ylim=(len(chart.rows) - 0.5, -0.5))
    axes.grid(axis="x")
    _time_axis(axes, chart.zone, 13)
    _fix_margins(figure, axes, max(_LEFT_MARGIN, 0.2 + 0.09 * max(map(len, chart.rows))))
    return figure


def _days(moments: Sequence[float] | Sequence[str]) -> Floats:
    seconds: Floats = np.asarray(moments, dtype=np.float64)
    return seconds / DAY


def _time_axis(axes: Axes, zone: tzinfo, most_ticks: int) -> None:
    calendar: Any = dates  # it has no type annotations
    locator = calendar.AutoDateLocator(zone, minticks=3, maxticks=most_ticks)
    formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"]
    zero_formats = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(calendar.ConciseDateFormatter(locator, zone, formats, None, zero_formats, False))
    axes.margins(x=0)


def _fix_margins(figure: Figure, axes: Axes, left_inches: float) -> None:
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    box, left = axes.get_position(), left_inches / _WIDE
    axes.set_position((left, box.y0, 0.97 - left, box.height))
