"""Figures 3 to 9, and Table III as a figure."""

from collections.abc import Iterator, Mapping

import pandas as pd
from matplotlib.figure import Figure

from cvxmec.studies import plots

# For each column: its axis label, and the factor from SI to that label's unit.
_AXES = {
    "task_size": ("Task size $R$ (knats)", 1e-3),
    "users": ("Number of users $I$", 1),
    "slot": ("Slot $T$ (s)", 1),
    "user_bandwidth": ("Bandwidth per user $w$ (MHz)", 1e-6),
    "energy_per_user": ("Energy per user (mJ)", 1e3),
    "mean_server_frequency": ("Server frequency $f_s$ (MHz)", 1e-6),
    "mean_offload_time": (r"Offloading time $T_\mathrm{off}$ (ms)", 1e3),
    "mean_wpt_power": ("WPT power $P_b$ (W)", 1),
    "mean_local_fraction": ("Local fraction $a$", 1),
}
_VARIABLES = list(_AXES)[-4:]
Panel = tuple[pd.DataFrame, str, str]  # the rows, the column to draw, and a title


def figures(data: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, Figure, pd.DataFrame]]:
    """Each figure's name, the figure, and the rows behind it."""
    tasks, users, hot = data["task_size"], data["users"], data["cooling"]
    by_fraction = [
        (rows, "energy_per_user", rf"$\phi$ = {phi:g}") for phi, rows in tasks.groupby("wpt_fraction")
    ]
    yield "figure3", _panels("task_size", by_fraction), tasks
    yield "figure4", *_variables(tasks[tasks["wpt_fraction"] == 0.4], "task_size")
    yield "figure5", _cooling(hot), hot
    by_slot = [(rows, "energy_per_user", f"$T$ = {slot:g} s") for slot, rows in users.groupby("slot")]
    yield "figure6", _panels("users", by_slot), users
    yield "figure7", *_variables(data["slot"], "slot")
    yield (
        "figure8",
        _panels("user_bandwidth", [(data["bandwidth"], "energy_per_user", "")]),
        data["bandwidth"],
    )
    yield "figure9", *_variables(data["bandwidth"], "user_bandwidth")
    yield "table3", _table3(data["table3"]), data["table3"]


def _variables(rows: pd.DataFrame, x: str) -> tuple[Figure, pd.DataFrame]:
    return _panels(
        x, [(rows, column, f"({letter})") for column, letter in zip(_VARIABLES, "abcd", strict=True)]
    ), rows


def _panels(x: str, panels: list[Panel]) -> Figure:
    size = (5.6, 3.9) if len(panels) == 1 else (4.4, 3.1)
    figure, axes = plots.new_figure(-(-len(panels) // 2), min(len(panels), 2), size)
    for ax, (rows, y, title) in zip(axes, panels, strict=True):
        ax.set(xlabel=_AXES[x][0], ylabel=_AXES[y][0])
        ax.set_title(title, size=10)
        plots.draw_schemes(ax, rows, x, y, (_AXES[x][1], _AXES[y][1]))
    plots.share_scales(axes)
    plots.add_legend(figure)
    return figure


def _cooling(rows: pd.DataFrame) -> Figure:
    """The paper shows the server's two parts. Beaming rises as they fall, so the total is shown too."""
    titles = {
        "compute_energy": "(a) Computing",
        "cooling_energy": "(b) Cooling",
        "energy": "(c) Total, with beaming",
    }
    figure, axes = plots.new_figure(2, 2, (4.4, 3.1))
    energies = rows.pivot(index="task_size", columns="scheme", values="energy")
    for ax, (column, title) in zip(axes, titles.items(), strict=False):
        ax.set(
            xlabel=_AXES["task_size"][0], ylabel="Total energy (J)" if column == "energy" else "Energy (mJ)"
        )
        ax.set_title(title, size=10)
        plots.draw_schemes(ax, rows, "task_size", column, (1e-3, 1 if column == "energy" else 1e3))
    saving = 100 * (1 - energies["optimal"] / energies["cooling_unaware"])
    axes[3].plot(saving.index / 1e3, saving, color="black")
    axes[3].set(xlabel=_AXES["task_size"][0], ylabel="Saving in the total (%)")
    axes[3].set_title("(d) What optimising the cooling saves", size=10)
    figure.suptitle("Preset hot, whose values are ours", size=10)
    plots.share_scales(axes)
    plots.add_legend(figure)
    return figure


def _table3(table: pd.DataFrame) -> Figure:
    figure, axes = plots.new_figure(1, 2, (4.4, 3.1))
    labels = {"offload_time_ms": _AXES["mean_offload_time"][0], "wpt_power_mw": "WPT power $P_b$ (mW)"}
    for ax, (column, label) in zip(axes, labels.items(), strict=True):
        ax.set(xlabel=r"Downlink gain $H$ ($\times 10^{-3}$)", ylabel=label)
        for index, (theta, rows) in enumerate(table.groupby("harvest_efficiency")):
            gain = 1e3 * rows["downlink_gain"]
            plots.draw_line(ax, gain, rows[column], index, f"θ = {theta:g}, ours")
            hollow = {"linestyle": "", "markersize": 9, "markerfacecolor": "none"}
            plots.draw_line(ax, gain, rows[f"{column}_paper"], index, f"θ = {theta:g}, paper", **hollow)
    plots.add_legend(figure)
    return figure
