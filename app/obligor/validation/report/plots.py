"""Drawing plots as SVG, with colours for the colour-blind and dashes for printing in grey."""

import io
import textwrap
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from obligor.families.exhibits import Bars, Contour, Lines, Plot, Scale, Series
from obligor.text import printable

WIDTH, HEIGHT = 4.4, 3.0
COLOURS = ("#0b4f8a", "#d55e00", "#009e73", "#b0559a", "#c99700", "#56b4e9", "#333333")
DASHES = ("-", (0, (5, 1.5)), (0, (1, 1)), (0, (5, 1.5, 1, 1.5)), (0, (3, 3)), (0, (8, 2)))
MARKERS = "osD^vP"
GREY = "#7b8594"
MAX_POINTS = 400
MAX_BARS = 20
MAX_TICKS = 12

_STYLE = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "obligor",
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "font.size": 8,
    "text.color": "#1c2733",
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e3e7ec",
    "grid.linewidth": 0.6,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 3.5,
}
# matplotlib's settings belong to the process, and a server may draw in several threads.
_MATPLOTLIB_LOCK = threading.Lock()


@contextmanager
def house_style() -> Iterator[None]:
    with _MATPLOTLIB_LOCK, matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)  # type: ignore[arg-type]
        # The reader's browser sets the text, so a glyph that our font lacks is no loss.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def draw(plot: Plot) -> bytes:
    with house_style():
        figure = Figure(figsize=(WIDTH, HEIGHT), layout="constrained")
        title = textwrap.fill(shortened(plot.title, 100), 52)
        figure.suptitle(title, x=0.01, ha="left", fontsize=9, fontweight="bold")
        axes = figure.add_subplot()
        match plot:
            case Lines():
                _lines(figure, axes, plot)
            case Bars():
                _bars(figure, axes, plot)
            case Contour():
                _contour(figure, axes, plot)
        drawn = io.BytesIO()
        figure.savefig(
            drawn, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    return drawn.getvalue()


def shortened(text: str, most: int) -> str:
    """Shorten `text` to `most` characters, and remove those that XML forbids."""
    text = printable(text)
    return text if len(text) <= most else f"{text[: most - 1]}…"


def _scale(axis: Axis, scale: Scale) -> None:
    def written(value: float, _: object) -> str:
        if scale == "percent":
            return f"{round(100 * value, 8):zg}%"
        return f"{value:z,.0f}" if 1e4 <= abs(value) < 1e10 else f"{value:z,.6g}"

    axis.set_major_formatter(ticker.FuncFormatter(written))
    if scale == "log":
        low, high = sorted(axis.get_view_interval())
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        axis.set_minor_formatter(ticker.NullFormatter())
    else:
        axis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 5, 10]))


def _lines(figure: Figure, axes: Axes, plot: Lines) -> None:
    handles, labels, number = [], [], 0
    for series in plot.series:
        handle = _series(axes, series, number)
        number += series.style != "guide"
        if series.label:
            handles.append(handle)
            labels.append(shortened(series.label, 30))
    for y in plot.y_covers:
        axes.update_datalim([(0, y)], updatex=False)
    axes.autoscale_view()
    for number, (label, x) in enumerate(plot.marks):
        axes.axvline(x, color=GREY, linewidth=0.8, linestyle=":")
        axes.annotate(
            shortened(label, 24),
            (x, 0.99 - 0.07 * number),
            xycoords=("data", "axes fraction"),
            xytext=(3, 0),
            textcoords="offset points",
            va="top",
            fontsize=7,
        )
    axes.set(
        xlabel=shortened(plot.x_label, 60), ylabel=textwrap.fill(shortened(plot.y_label, 64), 34)
    )
    axes.set(
        **{f"{n}scale": "log" for n, s in (("x", plot.x_scale), ("y", plot.y_scale)) if s == "log"}
    )
    axes.grid(True)
    _scale(axes.xaxis, plot.x_scale)
    _scale(axes.yaxis, plot.y_scale)
    if plot.x_names:
        _name_ticks(axes.xaxis, plot.x_names)
        axes.set_xlim(-0.5, len(plot.x_names) - 0.5)
    if handles:
        columns = max(1, min(len(labels), 62 // (max(map(len, labels)) + 8)))
        columns = len(labels) if sum(len(label) + 8 for label in labels) <= 62 else columns
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, columnspacing=1.2)


def _name_ticks(axis: Axis, names: Sequence[str]) -> None:
    places = range(0, len(names), -(-len(names) // MAX_TICKS))
    labels = [shortened(names[place], 14) for place in places]
    if len(labels) * max(map(len, labels)) > 44:
        axis.set_ticks(places, labels, rotation=40, ha="right", rotation_mode="anchor")
    else:
        axis.set_ticks(places, labels)


def _series(axes: Axes, series: Series, number: int) -> Artist:
    kept = np.unique(np.linspace(0, len(series.x) - 1, min(len(series.x), MAX_POINTS)).round())
    x, y, *band = (
        np.asarray(each, np.float64)[kept.astype(np.int64)]
        for each in (series.x, series.y, *(series.band or ()))
    )
    colour, dashes = COLOURS[number % len(COLOURS)], DASHES[number % len(DASHES)]
    if series.style == "guide":
        return axes.plot(x, y, "--" if series.label else "-", color=GREY, linewidth=0.8)[0]
    if series.style == "line":
        if band:
            axes.fill_between(x, band[0], band[1], color=colour, alpha=0.18, linewidth=0)
        return axes.plot(x, y, color=colour, linestyle=dashes, zorder=3 - number / 100)[0]
    bars = axes.errorbar(
        x,
        y,
        np.abs(np.array(band) - y) if band else None,
        color=colour,
        marker=MARKERS[number % len(MARKERS)],
        linestyle=dashes if series.style == "joined" else "none",
        elinewidth=0.8,
        capsize=2 if band else 0,
    )
    return bars.lines[0]


def _bars(figure: Figure, axes: Axes, plot: Bars) -> None:
    names, values = plot.names[:MAX_BARS], np.asarray(plot.values, np.float64)[:MAX_BARS]
    figure.set_figheight(max(min(HEIGHT, 1 + 0.3 * len(names)), 0.9 + 0.165 * len(names)))
    places = np.arange(len(names))
    reach = np.abs(np.array(plot.band)[:, :MAX_BARS] - values) if plot.band else None
    if plot.as_points:
        axes.errorbar(
            values, places, xerr=reach, fmt="o", color=COLOURS[0], elinewidth=1, capsize=2
        )
    else:
        axes.barh(places, values, 0.7, xerr=reach, color=COLOURS[0], error_kw={"linewidth": 0.8})
    for x in plot.covers:
        axes.update_datalim([(x, 0)], updatey=False)
        axes.autoscale_view()
    if plot.as_points and axes.get_xlim()[0] < 0 < axes.get_xlim()[1]:
        axes.axvline(0, color=GREY, linewidth=0.8)
    shown = f"\n(the first {MAX_BARS} of {len(plot.names)})" * (len(plot.names) > MAX_BARS)
    axes.set(
        xlabel=textwrap.fill(shortened(plot.label, 76), 38) + shown, ylim=(len(names) - 0.4, -0.6)
    )
    axes.set_yticks(places, [shortened(name, 26) for name in names])
    axes.tick_params(axis="y", length=0)
    axes.grid(True, axis="x")
    if plot.scale == "log":
        axes.set_xscale("log")
    _scale(axes.xaxis, plot.scale)
    if plot.scale != "log":
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))


def _contour(figure: Figure, axes: Axes, plot: Contour) -> None:
    filled = axes.contourf(plot.x, plot.y, plot.z, levels=9, cmap="YlOrBr")
    if np.ptp(plot.z) > 1e-9:
        axes.contour(filled, colors="#5b4630", linewidths=0.3)
    bar = figure.colorbar(filled, label=shortened(plot.z_label, 42))
    for axis in (axes.xaxis, axes.yaxis):
        _scale(axis, "linear")
    if plot.z_scale == "percent":
        bar.ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    axes.set(xlabel=shortened(plot.x_label, 50), ylabel=shortened(plot.y_label, 42))
