"""The figures of a report. A solver has one colour and one marker throughout."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cvxmec.harness import metrics
from cvxmec.studies import plots

_FLOOR = 1e-16
_TITLES = {"fixed": "Fixed split", "joint": "Joint split"}


def accuracy_against_time(rows: pd.DataFrame) -> Figure:
    """Every run as a dot, and a line through each solver's medians at each tolerance.

    A failure with no allocation counts as an error of 1, or a solver would be judged by its survivors.
    """
    figure, axes = plots.new_figure(1, rows["split"].nunique())
    error = metrics.achieved_error(rows).clip(_FLOOR, 1)
    rows = rows.assign(
        error=error.where(rows["success"], error.fillna(1)),
        wall_time=rows["wall_time"].fillna(rows["time_limit"]),
    )
    for ax, (split, part) in zip(axes, rows.groupby("split"), strict=True):
        ax.set(title=_TITLES[split], xlabel="Wall time (s)", ylabel="Achieved error: max(|gap|, violation)")
        for index, name, own in _by_solver(rows, part.dropna(subset="error")):
            ax.scatter(
                own["wall_time"], own["error"], s=7, alpha=0.25, linewidths=0, color=plots.colour(index)
            )
            medians = own.groupby("tolerance")[["wall_time", "error"]].median()
            plots.draw_line(ax, medians["wall_time"], medians["error"], index, name, markersize=6)
        _log_axes(ax)
    plots.add_legend(figure)
    return figure


def performance_profiles(rows: pd.DataFrame) -> Figure:
    splits, tolerances = sorted(rows["split"].unique()), sorted(rows["tolerance"].unique(), reverse=True)
    figure, axes = plots.new_figure(len(splits), len(tolerances), panel=(max(3.8, 6 / len(tolerances)), 3))
    for ax, (split, tolerance) in zip(axes, ((s, t) for s in splits for t in tolerances), strict=True):
        part = rows[(rows["split"] == split) & (rows["tolerance"] == tolerance)]
        ratios = metrics.performance_ratios(part)
        end = 2 * max((r[np.isfinite(r)].max(initial=5) for r in ratios.values()), default=5)
        factors = np.geomspace(1, end, 400)
        for index, name, _ in _by_solver(rows, part):
            shares = np.searchsorted(ratios[name], factors, side="right") / part["instance"].nunique()
            plots.draw_line(
                ax, factors, shares, index, name, drawstyle="steps-post", markevery=(index * 7, 60)
            )
        ax.set(xscale="log", ylim=(-0.03, 1.03), xlabel="Time over the fastest", ylabel="Share solved")
        ax.set_title(f"{_TITLES[split]}, tolerance {tolerance:g}", size=10)
    plots.add_legend(figure)
    return figure


def time_against_users(rows: pd.DataFrame) -> Figure:
    """The median time of the successes, at the tolerance nearest to 1e-6."""
    tolerance = min(rows["tolerance"].unique(), key=lambda t: abs(np.log(t / 1e-6)))
    figure, axes = plots.new_figure(1, rows["split"].nunique())
    for ax, (split, part) in zip(axes, rows.groupby("split"), strict=True):
        ax.set(
            title=f"{_TITLES[split]}, tolerance {tolerance:g}",
            xlabel="Users",
            ylabel="Wall time of successes (s)",
        )
        for index, name, own in _by_solver(rows, part[part["success"] & (part["tolerance"] == tolerance)]):
            medians = own.groupby("users")["wall_time"].median()
            plots.draw_line(ax, medians.index, medians, index, name)
        _log_axes(ax)
    plots.add_legend(figure)
    return figure


def _by_solver(rows: pd.DataFrame, part: pd.DataFrame) -> Iterator[tuple[int, str, pd.DataFrame]]:
    for index, name in enumerate(rows["name"].unique()):
        if len(own := part[part["name"] == name]):
            yield index, name, own


def _log_axes(ax: Axes) -> None:
    if ax.lines:
        ax.set(xscale="log", yscale="log")
    else:
        ax.text(0.5, 0.5, "No answers to show", ha="center", transform=ax.transAxes)
