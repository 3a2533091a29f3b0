"""The tables of a report."""

import json
from collections.abc import Callable
from typing import Any

import pandas as pd

from cvxmec.base.units import engineering, scientific
from cvxmec.harness import metrics
from cvxmec.harness.instances import TITLES
from cvxmec.io.markup import TextTable

_ASKED_OF_ALL = ("tol", "eps", "time", "thread", "ipm_settings", "mosek_params")  # in the options' names


def advice_table(summary: pd.DataFrame) -> TextTable:
    def pick(name: object, success: float, time: float) -> str:
        return "none" if pd.isna(name) else f"{name} ({_share(success)}, {_seconds(time)})"

    rows = [
        [
            TITLES[r.split],
            f"{r.tolerance:.2g}",
            pick(r.name, r.success, r.mean_time),
            pick(r.name_conic, r.success_conic, r.mean_time_conic),
        ]
        for r in metrics.recommend(summary).itertuples()
    ]
    return TextTable(["Kind", "Tolerance", "Use (solved, mean time)", "Best conic solver"], rows, 4)


def success_table(summary: pd.DataFrame) -> TextTable:
    columns: dict[str, Callable[[Any], str]] = {
        "Runs": lambda r: str(r.runs),
        "Solved": lambda r: _share(r.success),
        "Alone": lambda r: _share(r.alone),
        "Calls": lambda r: "-" if pd.isna(r.calls) else f"{r.calls:.1f}",
        "False optimal": lambda r: str(r.false_optimal) if r.told else "not told",
        "False infeasible": lambda r: str(r.false_infeasible),
        "Mean time": lambda r: _seconds(r.mean_time),
    }
    return _by_solver(summary, columns)


def timing_table(summary: pd.DataFrame) -> TextTable:
    columns: dict[str, Callable[[Any], str]] = {
        "Build": lambda r: _seconds(r.build_time),
        "Solver": lambda r: _seconds(r.solver_time),
        "Wall": lambda r: _seconds(r.wall_time),
        "Spread": lambda r: "-" if pd.isna(r.spread) else f"{r.spread:.0%}",
        "First gap": lambda r: scientific(r.raw_gap),
        "First violation": lambda r: scientific(r.raw_violation),
    }
    return _by_solver(summary, columns)


def errors_table(summary: pd.DataFrame) -> TextTable:
    columns: dict[str, Callable[[Any], str]] = {
        "Value, first": lambda r: scientific(r.raw_value_error),
        "Value, final": lambda r: scientific(r.value_error),
        "Variables, first": lambda r: scientific(r.raw_variable_error),
        "Variables, final": lambda r: scientific(r.variable_error),
        "Multipliers, first": lambda r: scientific(r.raw_multiplier_error),
        "Multipliers, final": lambda r: scientific(r.multiplier_error),
    }
    return _by_solver(summary, columns)


def heuristics_table(summary: pd.DataFrame) -> TextTable:
    columns: dict[str, Callable[[Any], str]] = {
        "Runs": lambda r: str(r.runs),
        "Feasible": lambda r: _share(r.success),
        "Median gap": lambda r: scientific(r.median_gap),
        "Worst gap": lambda r: scientific(r.worst_gap),
        "Median time": lambda r: _seconds(r.wall_time),
    }
    return _by_solver(summary, columns)


def settings_in_words(rows: pd.DataFrame) -> dict[str, str]:
    """For each entry, how it differs from the solver's stock settings, beside the tolerance and limits."""
    described = {}
    for name, own in rows[rows["method"].isin(["conic", "ipopt"])].groupby("name", sort=False):
        row = own.loc[own["options"].str.len().idxmax()]
        options = {
            key: v
            for key, v in json.loads(row["options"]).items()
            if not any(w in key.lower() for w in _ASKED_OF_ALL)
        }
        words = [", ".join(f"{key} = {value}" for key, value in options.items()) or "stock settings"]
        if row["formulation"] == "printed":
            words.append("one call on the unscaled problem")
        elif row["solver"] == "ECOS" and row["settings"] == "tuned":
            words.append("slack rows are shielded from its own equilibration, which has no switch")
        if own["told"].eq(False).any():
            words.append("it could not be told the tolerance or the time limit")
        described[str(name)] = "; ".join(words)
    return described


def _by_solver(summary: pd.DataFrame, columns: dict[str, Callable[[Any], str]]) -> TextTable:
    rows = [
        [TITLES[r.split], f"{r.tolerance:.2g}", r.name, *(cell(r) for cell in columns.values())]
        for r in summary.itertuples()
    ]
    return TextTable(["Kind", "Tolerance", "Name", *columns], rows, 3)


def _seconds(time: float) -> str:
    return engineering(time, "s")


def _share(share: float) -> str:
    """Rounded down, so that 100% means all."""
    return "-" if pd.isna(share) else f"{int(100 * share + 1e-9)}%"
