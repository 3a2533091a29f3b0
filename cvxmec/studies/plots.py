"""The look of every figure, and the plot of a sweep."""

import math
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from cvxmec.io import output
from cvxmec.io.text import StrPath
from cvxmec.model.errors import InputError, one_of
from cvxmec.model.keys import KEYS
from cvxmec.studies.schemes import SCHEMES

# The Okabe-Ito palette, which is safe for colour-blind readers. Markers repeat what colour says.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000", "#999999")
MARKERS = "os^DvP*<>"
SUFFIXES = (".png", ".pdf", ".svg")
SCHEME_LABELS = dict(
    zip(
        SCHEMES,
        ("Optimal", "Local only", "Half offloading", "Full offloading", "Cooling-unaware"),
        strict=True,
    )
)
MAX_PANELS = 12


def new_figure(
    rows: int = 1, columns: int = 1, panel: tuple[float, float] = (5.6, 3.9)
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(panel[0] * columns, panel[1] * rows + 0.4), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for ax in axes:
        ax.grid(alpha=0.25, linewidth=0.6)
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def add_legend(figure: Figure) -> None:
    """One legend under all panels. Labels are shown as typed, never as mathematics."""
    entries = {
        str(line.get_label()): line for ax in figure.axes for line in ax.lines if line.get_gid() == "series"
    }
    if any(line.get_gid() == "infeasible" for ax in figure.axes for line in ax.lines):
        entries["Infeasible (at top)"] = Line2D([], [], color="0.3", marker="x", linestyle="")
    columns = max(int(figure.get_figwidth() / (0.07 * max(map(len, entries), default=1) + 0.4)), 1)
    rows = math.ceil(len(entries) / columns) or 1
    legend = figure.legend(
        entries.values(),
        [" "] * len(entries),
        loc="outside lower center",
        ncols=math.ceil(len(entries) / rows) or 1,
        frameon=False,
    )
    for text, label in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, parse_math=False, fontsize=9)


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def draw_line(ax: Axes, x: Any, y: Any, index: int, label: str, **style: Any) -> None:
    look: dict[str, Any] = {"color": colour(index), "marker": MARKERS[index % len(MARKERS)], "markersize": 4}
    ax.plot(
        x,
        y,
        gid="series",
        label=label,
        markevery=style.pop("markevery", max(len(x) // 15, 1)),
        linewidth=1.4,
        **(look | style),
    )


def draw_schemes(ax: Axes, frame: pd.DataFrame, x: str, y: str, scale: tuple[float, float] = (1, 1)) -> None:
    """A line a scheme. Infeasible points are crosses along the top, in the scheme's colour."""
    for scheme, rows in frame.sort_values(x).groupby("scheme", sort=False):
        index = SCHEMES.index(scheme)
        across = rows[x] * scale[0]
        style = (
            {"zorder": 3} if index == 0 else {"markerfacecolor": "none", "markersize": 6, "linestyle": "--"}
        )
        draw_line(ax, across, rows[y] * scale[1], index, SCHEME_LABELS[scheme], **style)
        if len(infeasible := across[rows["status"] == "infeasible"]):
            height = np.full(len(infeasible), 0.985 - 0.022 * index)
            ax.plot(
                infeasible,
                height,
                "x",
                gid="infeasible",
                color=COLOURS[index],
                markersize=5,
                transform=ax.get_xaxis_transform(),
            )
            ax.set_ymargin(0.14)
    ax.update_datalim([(frame[x].min() * scale[0], 1), (frame[x].max() * scale[0], 1)], updatey=False)
    if x == "users":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def check_sweep_plot(path: StrPath, vary: dict[str, Any]) -> None:
    panels = math.prod(len(values) for values in list(vary.values())[1:])
    one_of("suffix for a figure", Path(path).suffix.lower(), SUFFIXES)
    if panels > MAX_PANELS:
        raise InputError(
            f"The plot would have {panels} panels, over {MAX_PANELS}. Put the longest key first."
        )


def plot_sweep(frame: pd.DataFrame) -> Figure:
    """Energy against the first varied key, with a panel for each combination of the others."""
    x, *others = frame.columns[: frame.columns.get_loc("scheme")]
    panels = list(frame.groupby(others)) if others else [((), frame)]
    columns = min(len(panels), 3)
    figure, axes = new_figure(-(-len(panels) // columns), columns)
    for ax, (values, rows) in zip(axes, panels, strict=False):
        ax.set(xlabel=_axis_label(x), ylabel="Energy of the access point (J)")
        ax.set_title(
            ", ".join(f"{_axis_label(name)} = {v:g}" for name, v in zip(others, values, strict=True)), size=10
        )
        for column, set_scale in ((x, ax.set_xscale), ("energy", ax.set_yscale)):
            if 0 < 50 * rows[column].min() < rows[column].max():
                set_scale("log")
        draw_schemes(ax, rows, x, "energy")
    for ax in axes[len(panels) :]:
        ax.set_visible(False)
    add_legend(figure)
    return figure


def save(figure: Figure, path: StrPath) -> None:
    # Publishers refuse Type 3 fonts.
    with output.atomic(path) as file, matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=150)


def _axis_label(name: str) -> str:
    unit = KEYS[name].unit if name in KEYS else ""
    return f"{name} ({unit})" if unit not in ("", "gain") else name
