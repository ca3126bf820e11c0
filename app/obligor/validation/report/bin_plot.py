"""One characteristic as a picture: each bin's loans, bad rate, WOE and points, side by side."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from obligor.features.characteristic import Characteristic
from obligor.validation.report.plots import COLOURS, GREY, house_style, shortened


def draw_bins(each: Characteristic, points: Sequence[float] | None, file_format: str) -> bytes:
    """Bins that are not ordinary are grey. An outline marks fitted points that were overridden."""
    bins = [n for n, own in enumerate(each.bins) if own.rows or own.kind != "unseen"]
    rates = [own.bads / (own.goods + own.bads) if own.rows else np.nan for own in each.bins]
    panels: dict[str, tuple[Sequence[float], str]] = {
        "Loans": ([own.rows for own in each.bins], "{:,.0f}"),
        "Bad rate": (rates, "{:.1%}"),
        "WOE (higher is safer)": ([own.woe for own in each.bins], "{:+z.2f}"),
    }
    if points:
        panels["Points (outline: as fitted)" if each.override else "Points"] = points, "{:+g}"
    colours = [COLOURS[0] if each.bins[n].kind == "ordinary" else GREY for n in bins]
    places = np.arange(len(bins))
    with house_style():
        figure = Figure(figsize=(9.5, 0.9 + 0.28 * len(bins)), layout="constrained")
        title = f"{shortened(each.name, 60)}: IV {each.iv:.3f}, Gini {each.gini:.3f}"
        figure.suptitle(title, x=0.01, ha="left", fontsize=10, fontweight="bold")
        grid = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
        for axes, (name, (values, written)) in zip(grid, panels.items(), strict=True):
            bars = axes.barh(places, np.take(values, bins), 0.7, color=colours)
            axes.bar_label(bars, fmt=written, padding=3)
            axes.axvline(0, color=GREY, linewidth=0.8)
            axes.set_title(name, fontsize=8.5)
            axes.margins(x=0.3)
            axes.set_xticks([])
            axes.tick_params(axis="y", length=0)
            axes.spines[:].set_visible(False)
        if each.override:
            fitted = np.take(each.override.fitted, bins)
            grid[-1].barh(places, fitted, 0.85, fill=False, edgecolor=COLOURS[1], linewidth=0.8)
        grid[0].set_yticks(places, [shortened(each.shown_labels[n], 40) for n in bins])
        grid[0].invert_yaxis()
        drawn = io.BytesIO()
        figure.savefig(drawn, format=file_format, dpi=150)
    return drawn.getvalue()
