"""`plot`: a sweep or a Monte Carlo study as a figure for one column of a paper."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter
from matplotlib.transforms import ScaledTranslation, blended_transform_factory
from scipy.special import stdtrit

from cvxmec.base import style
from cvxmec.base.answers import TOLERANCE
from cvxmec.base.errors import InputError, one_of
from cvxmec.base.files.text import StrPath
from cvxmec.base.units import engineering
from cvxmec.mec.system.keys import KEYS, title_of

MAX_PANELS = 12
_PANEL = (3.5, 2.5)  # inches
_CONFIDENCE = 0.95
_WIDE = 50  # the ratio of an axis's ends from which it is logarithmic
_PREFIXED = ("s", "Hz", "W", "nat", "J")


def plot(table: Any, *, x: Any = None, y: str | None = None, ax: Axes | None = None) -> Figure:
    """Draw a line for each scheme: its mean over the draws, in a 95% confidence band.

    Where nothing is varied, the line is the distribution. A mean leaves out the draws that have no feasible
    answer, so their share is drawn in a strip above it.

    Args:
        table: What `sweep` or `monte_carlo` returned, or some of its rows.
        x: A varied key, by default the first. Each value of the others gets a panel.
        y: A column, by default `objective` or else `energy`.
        ax: Axes to draw in. Each value of the other keys then gets lines of its own there.
    """
    rows = table if isinstance(table, pd.DataFrame) else getattr(table, "draws", None)
    if not isinstance(rows, pd.DataFrame) or not {"scheme", "status"} <= set(rows) or rows.empty:
        raise InputError("plot needs the rows of a sweep or a Monte Carlo study, with scheme and status.")
    y = one_of(
        "column", y or ("objective" if "objective" in rows else "energy"), list(rows.select_dtypes("number"))
    )
    keys = [
        key
        for key in rows.columns[: rows.columns.get_loc("scheme")]
        if key != "draw" and not key.startswith("Unnamed")
    ]
    rows = rows.assign(**{key: rows[key].map(str) for key in keys if rows[key].dtype.kind not in "fiu"})
    varied = [key for key in keys if rows[key].nunique() > 1]
    if x is not None:
        x = one_of("column", x if isinstance(x, str) else x.name(), list(rows))
    elif varied or (keys and not rows.duplicated("scheme").any()):
        x = (varied or keys)[0]
    others = [key for key in varied if key != x]
    infeasible = (rows["status"] == "inaccurate") & (rows.get("violation", 0) > TOLERANCE)
    rows = rows.assign(**{y: rows[y].where(np.isfinite(rows[y]) & ~infeasible)})
    names = rows["scheme"].astype(str)
    rows = rows.assign(scheme=names if "seed" in rows else names.map(style.label_of))
    panels = (
        [(_title(others, values), part) for values, part in rows.groupby(others)] if others else [("", rows)]
    )
    if ax is None:
        _check_panels(len(panels))
        figure, axes = style.new_figure(len(panels), 1, _PANEL)
    else:
        figure, axes = ax.figure.figure, [ax]
        parts = [part.assign(scheme=part["scheme"] + f", {title}" * bool(title)) for title, part in panels]
        rows = pd.concat(parts)
        panels = [("", rows)]
    schemes = list(rows["scheme"].unique())
    for own, (title, part) in zip(axes, panels, strict=True):
        top = _distribution(own, part, y, schemes) if x is None else _means(own, part, x, y, schemes)
        _scale(own, rows, x, y, others)
        if title:
            top.set_title(title, size=8, parse_math=False)
        own.tick_params(labelsize=8, which="both")
    if ax is not None:
        for text in ax.legend(fontsize=8, frameon=False).get_texts():
            text.set_parse_math(False)
        return figure
    style.share_scales(axes)
    figure.set_figheight(figure.get_figheight() + 0.6 * sum(len(own.child_axes) for own in axes))
    style.add_legend(figure, size=8)
    return figure


def _means(ax: Axes, rows: pd.DataFrame, x: str, y: str, schemes: list[str]) -> Axes:
    """Returns the topmost axes."""
    ax.set_xlabel(_label(x), size=9, parse_math=False)
    ax.set_ylabel(_label(y), size=9, parse_math=False)
    if rows[x].dtype.kind not in "fiu":
        places, words = pd.factorize(rows[x])
        ax.set_xticks(range(len(words)), words, parse_math=False)
        rows = rows.assign(**{x: places})
    strip = _strip(ax) if rows[y].isna().any() else None
    for scheme, own in rows.groupby("scheme", sort=False):
        index, found = schemes.index(scheme), own.groupby(x)[y].agg(["mean", "sem", "count", "size"])
        look, across = style.scheme_look(index, len(found)), found.index.to_numpy()
        style.draw_line(ax, across, found["mean"].to_numpy(), index, scheme, **look)
        if (margin := stdtrit(found["count"] - 1, (1 + _CONFIDENCE) / 2) * found["sem"]).notna().any():
            band = found["mean"] - margin, found["mean"] + margin
            ax.fill_between(across, *band, color=style.colour(index), alpha=0.18, linewidth=0)
        if strip is not None and (missing := 1 - found["count"] / found["size"]).any():
            look |= {"color": style.colour(index), "marker": style.marker(index), "markersize": 4}
            strip.plot(across, missing.to_numpy(), linewidth=1, clip_on=False, **look)
    if strip is not None:
        strip.set_ylim(bottom=0)
    return strip or ax


def _strip(ax: Axes) -> Axes:
    to_axes: Any = ax.transAxes
    inches_above = ax.figure.dpi_scale_trans + ScaledTranslation(0, 1, to_axes)
    place = blended_transform_factory(ax.transAxes, inches_above)
    strip = ax.inset_axes((0, 0.12, 1, 0.42), transform=place, sharex=ax)
    strip.spines[["top", "right"]].set_visible(False)
    strip.tick_params(labelsize=7, labelbottom=False, which="both")
    strip.set_ylabel("No\nanswer", size=8)
    strip.yaxis.set_major_locator(MaxNLocator(2, steps=[1, 2, 5, 10]))
    strip.yaxis.set_major_formatter(PercentFormatter(1))
    return strip


def _distribution(ax: Axes, rows: pd.DataFrame, y: str, schemes: list[str]) -> Axes:
    """Shares are of all draws, so a scheme that gives up on some never reaches 1."""
    ax.set_xlabel(_label(y), size=9, parse_math=False)
    ax.set_ylabel("Share of draws at or below", size=9)
    ax.set_ylim(0, 1.03)
    for scheme, own in rows.groupby("scheme", sort=False):
        index, values = schemes.index(scheme), np.sort(own[y].dropna().to_numpy())
        missing = 1 - len(values) / len(own)
        label = f"{scheme} ({100 * missing:.3g}% no answer)" if missing else scheme
        shares = np.arange(1, len(values) + 1) / len(own)
        style.draw_line(
            ax, values, shares, index, label, drawstyle="steps-post", **style.scheme_look(index, len(values))
        )
    return ax


def _scale(ax: Axes, rows: pd.DataFrame, x: str | None, y: str, others: list[str]) -> None:
    def is_wide(values: pd.Series) -> bool:
        return bool(0 < _WIDE * values.min() < values.max())

    if x is not None and is_wide(means := rows.groupby([x, *others, "scheme"])[y].mean()):
        ax.set(yscale="log", ylim=(means.min() / 2, means.max() * 2))
    across = rows[x or y]
    if across.dtype.kind not in "fiu":
        return
    if is_wide(across):
        ax.set_xscale("log")
    elif _unit(x or y) in _PREFIXED and across.max() >= 1e5:
        ax.xaxis.set_major_formatter(EngFormatter())
    elif across.dtype.kind != "f":
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def check_sweep_plot(path: StrPath, vary: dict[str, Any]) -> None:
    one_of("suffix for a figure", Path(path).suffix.lower(), style.SUFFIXES)
    _check_panels(math.prod(len(values) for values in list(vary.values())[1:]))


def _check_panels(panels: int) -> None:
    if panels > MAX_PANELS:
        raise InputError(
            f"The plot would have {panels} panels, over {MAX_PANELS}. Put the longest key first."
        )


def _unit(name: str) -> str:
    return (
        KEYS[name].unit.replace("gain", "")
        if name in KEYS
        else "J" * name.removesuffix("_per_user").endswith("energy")
    )


def _label(name: str) -> str:
    words = title_of(name) if name in KEYS else name[:1].upper() + name[1:].replace("_", " ")
    return words + f" ({_unit(name)})" * bool(_unit(name))


def _title(names: list[str], values: tuple[Any, ...]) -> str:
    return ", ".join(map(setting, names, values))


def setting(name: str, value: Any) -> str:
    unit = _unit(name)
    title = title_of(name) if name in KEYS else name.capitalize() if name == "users" else name
    if isinstance(value, str):
        return f"{title} = {value}"
    return f"{title} = {engineering(value, unit) if unit in _PREFIXED else f'{value:g} {unit}'.strip()}"
