"""The look of every figure, and the plot of a sweep."""

import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.artist import getp
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import EngFormatter, MaxNLocator

from cvxmec.base.errors import InputError, one_of
from cvxmec.base.units import engineering
from cvxmec.io import output
from cvxmec.io.text import StrPath
from cvxmec.model.keys import KEYS, title_of
from cvxmec.studies.schemes import SCHEMES

# The Okabe-Ito palette, safe for colour-blind readers, and four more. Markers repeat what colour says.
_COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000", "#999999"),
    *("#882255", "#999933", "#332288", "#8C510A"),
)
_MARKERS = "os^DvP*<>"
_DASHES = ("-", (0, (5, 3)), (0, (1, 1.5)), (0, (6, 2, 1, 2)), (0, (2, 3)), "-")
SUFFIXES = (".png", ".pdf", ".svg")
_LABELS = ("Optimal", "Local only", "Half offloading", "Full offloading", "Cooling-unaware")
MAX_PANELS = 12
_PREFIXED = ("s", "Hz", "W", "nat", "J")


def new_figure(
    rows: int = 1, columns: int = 1, panel: tuple[float, float] = (5.6, 3.9)
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(panel[0] * columns, panel[1] * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for ax in axes:
        ax.grid(alpha=0.25, linewidth=0.6)
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def share_scales(axes: Sequence[Axes], sides: str = "y") -> None:
    """Panels that show the same quantity get the same range, on each of the `sides`, x and y."""
    drawn = [ax for ax in axes if np.isfinite(ax.dataLim.intervaly).all()]
    for side in sides:
        for label in {getp(ax, f"{side}label") for ax in drawn}:
            alike = [ax for ax in drawn if getp(ax, f"{side}label") == label]
            limits = [limit for ax in alike for limit in getp(ax, f"{side}lim")]
            for ax in alike:
                ax.set(**{f"{side}lim": (min(limits), max(limits))})


def add_legend(figure: Figure, more: Mapping[str, Line2D] | None = None) -> None:
    """One legend under all panels. Labels are shown as typed, never as mathematics."""
    entries = {
        str(line.get_label()): line for ax in figure.axes for line in ax.lines if line.get_gid() == "series"
    }
    entries |= more or {}
    labels = [label if len(label) <= 45 else label[:42] + "..." for label in entries]
    columns = max(int(figure.get_figwidth() / (0.07 * max(map(len, labels), default=1) + 0.6)), 1)
    rows = math.ceil(len(entries) / columns) or 1
    figure.set_figheight(figure.get_figheight() + 0.1 + 0.21 * rows)
    legend = figure.legend(
        entries.values(),
        [" "] * len(entries),
        loc="outside lower center",
        ncols=math.ceil(len(entries) / rows) or 1,
        frameon=False,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False, fontsize=9)


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


def draw_line(ax: Axes, x: Any, y: Any, index: int, label: str, **style: Any) -> None:
    look: dict[str, Any] = {
        "color": colour(index),
        "marker": marker(index),
        "markersize": 4,
        "linewidth": 1.4,
    }
    ax.plot(x, y, gid="series", label=label, **{"markevery": max(len(x) // 15, 1), **look, **style})


def draw_schemes(ax: Axes, frame: pd.DataFrame, x: str, y: str, scale: tuple[float, float] = (1, 1)) -> None:
    """A line for each scheme. They often coincide, so the optimum is a wide band under the others."""
    marked = 0
    for scheme, rows in frame.sort_values(x, kind="stable").groupby("scheme", sort=False):
        index = SCHEMES.index(scheme) if scheme in SCHEMES else len(SCHEMES)
        across, every = rows[x] * scale[0], max(len(rows) // 8, 1)
        style: dict[str, Any] = {"linestyle": _DASHES[index], "markerfacecolor": "none", "markersize": 6}
        if index == 0:
            style = {"linewidth": 5, "alpha": 0.5, "marker": "o" if rows[y].count() < 3 else ""}
        label = _LABELS[index] if scheme in SCHEMES else scheme
        draw_line(ax, across, rows[y] * scale[1], index, label, markevery=(index % every, every), **style)
        if len(infeasible := across[rows["status"] == "infeasible"]):
            marked += 1
            _mark_infeasible(ax, infeasible, index, marked)
    ax.update_datalim([(frame[x].min() * scale[0], 1), (frame[x].max() * scale[0], 1)], updatey=False)
    ax.autoscale_view()
    if x == "users":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def _mark_infeasible(ax: Axes, across: Any, index: int, row: int) -> None:
    """In a strip above the plot, where they cannot be taken for values."""
    height = 1 + 0.045 * row
    strip = Rectangle((0, height - 0.0225), 1, 0.045, color="0.93", linewidth=0, clip_on=False)
    ax.add_artist(strip).set_transform(ax.transAxes)
    look: dict[str, Any] = {
        "color": colour(index),
        "markersize": 4.5,
        "clip_on": False,
        "transform": ax.get_xaxis_transform(),
    }
    ax.plot(across, np.full(len(across), height), "x", **look)
    if row == 1:
        ax.text(-0.01, height, "infeasible", size=7.5, ha="right", va="center", transform=ax.transAxes)
    ax.set_title(ax.get_title(), size=10, y=height + 0.02)


def check_sweep_plot(path: StrPath, vary: dict[str, Any]) -> None:
    panels = math.prod(len(values) for values in list(vary.values())[1:])
    one_of("suffix for a figure", Path(path).suffix.lower(), SUFFIXES)
    if panels > MAX_PANELS:
        raise InputError(
            f"The plot would have {panels} panels, over {MAX_PANELS}. Put the longest key first."
        )


def plot_sweep(frame: pd.DataFrame) -> Figure:
    """The objective against the first varied key, with a panel for each value of the others."""
    x, *others = frame.columns[: frame.columns.get_loc("scheme")]
    y, label = (
        ("objective", "Objective") if "objective" in frame else ("energy", "Energy of the access point (J)")
    )
    panels = list(frame.groupby(others)) if others else [((), frame)]
    columns = min(len(panels), 3)
    figure, axes = new_figure(-(-len(panels) // columns), columns)
    for ax, (values, rows) in zip(axes, panels, strict=False):
        ax.set(xlabel=title_of(x) + f" ({_unit(x)})" * bool(_unit(x)), ylabel=label)
        ax.set_title(", ".join(map(_setting, others, values)), size=10)
        for column, set_scale in ((x, ax.set_xscale), (y, ax.set_yscale)):
            if 0 < 50 * frame[column].min() < frame[column].max():
                set_scale("log")
        if _unit(x) in _PREFIXED and ax.get_xscale() == "linear" and frame[x].max() >= 1e5:
            ax.xaxis.set_major_formatter(EngFormatter())
        draw_schemes(ax, rows, x, y)
    for ax in axes[len(panels) :]:
        ax.set_visible(False)
    share_scales(axes[: len(panels)])
    add_legend(figure)
    return figure


def _unit(name: str) -> str:
    return KEYS[name].unit.replace("gain", "") if name in KEYS else ""


def _setting(name: str, value: float) -> str:
    unit = _unit(name)
    return (
        f"{title_of(name)} = {engineering(value, unit) if unit in _PREFIXED else f'{value:g} {unit}'.strip()}"
    )


def save(figure: Figure, path: StrPath) -> None:
    # Publishers refuse Type 3 fonts.
    with output.atomic(path) as file, matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=150)


def png(figure: Figure) -> bytes:
    figure.savefig(image := io.BytesIO(), format="png", dpi=150)
    return image.getvalue()
