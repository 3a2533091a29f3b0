"""`write_report`: one self-contained page from a folder of results, with its figures and tables as files."""

import base64
import warnings
from pathlib import Path

import jinja2
import pandas as pd

from cvxmec.harness import charts, metrics, store
from cvxmec.harness.measure import LONG_RUN
from cvxmec.io import output
from cvxmec.io.markup import TextTable
from cvxmec.io.text import StrPath
from cvxmec.model.errors import InputError
from cvxmec.model.units import engineering, scientific
from cvxmec.studies import plots


def write_report(folder: StrPath) -> Path:
    """Write report.html, figures/ (PNG, PDF) and tables/ (Markdown, LaTeX). Returns the page's path."""
    folder = Path(folder)
    manifest, rows = store.read_manifest(folder), store.load_results(folder)
    if rows.empty:
        raise InputError(f"{folder} holds no finished run yet. Run its suite again to resume.")
    summary = metrics.summarise(rows)
    tables = {"advice": advice_table(summary), "success": _success(summary), "timing": _timing(summary)}
    for name, table in tables.items():
        output.write_text(folder / "tables" / f"{name}.md", table.markdown())
        output.write_text(folder / "tables" / f"{name}.tex", table.latex())

    images = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        for draw in (charts.performance_profiles, charts.accuracy_against_time, charts.time_against_users):
            figure, stem = draw(rows), folder / "figures" / draw.__name__
            for suffix in (".png", ".pdf"):
                plots.save(figure, stem.with_suffix(suffix))
            images[draw.__name__] = base64.b64encode(stem.with_suffix(".png").read_bytes()).decode()

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""), autoescape=True, undefined=jinja2.StrictUndefined
    )
    page = templates.get_template("report.html.jinja").render(
        name=manifest.get("name", ""),
        planned=len(manifest["runs"]),
        rows=rows,
        tables=tables,
        images=images,
        failures={
            name: group.to_dict("records")
            for name, group in rows[~rows["success"]].groupby("name", sort=False)
        },
        machines=rows[["cpu", "system", "versions"]].drop_duplicates().to_dict("records"),
        shift=engineering(metrics.SHIFT, "s"),
        long_run=engineering(LONG_RUN, "s"),
    )
    output.write_text(folder / "report.html", page)
    return folder / "report.html"


def advice_table(summary: pd.DataFrame) -> TextTable:
    def pick(name: object, success: float, time: float) -> str:
        return "none" if pd.isna(name) else f"{name} ({_share(success)}, {engineering(time, 's')})"

    rows = [
        [
            r.split,
            f"{r.tolerance:.2g}",
            pick(r.name, r.success, r.mean_time),
            pick(r.name_conic, r.success_conic, r.mean_time_conic),
        ]
        for r in metrics.recommend(summary).itertuples()
    ]
    return TextTable(["Split", "Tolerance", "Use (solved, mean time)", "Best conic solver"], rows, 4)


def _share(share: float) -> str:
    """Rounded down, so that 100% means all."""
    return f"{int(100 * share + 1e-9)}%"


def _success(summary: pd.DataFrame) -> TextTable:
    header = ["Runs", "Solved", "False optimal", "False infeasible", "Mean time"]
    return _by_solver(
        summary,
        header,
        [
            [
                str(r.runs),
                _share(r.success),
                str(r.false_optimal),
                str(r.false_infeasible),
                engineering(r.mean_time, "s"),
            ]
            for r in summary.itertuples()
        ],
    )


def _timing(summary: pd.DataFrame) -> TextTable:
    header = ["Build", "Solver", "Wall", "Spread", "Variable error", "Multiplier error"]
    return _by_solver(
        summary,
        header,
        [
            [
                *(engineering(time, "s") for time in (r.build_time, r.solver_time, r.wall_time)),
                "-" if pd.isna(r.spread) else f"{r.spread:.0%}",
                scientific(r.variable_error),
                scientific(r.multiplier_error),
            ]
            for r in summary.itertuples()
        ],
    )


def _by_solver(summary: pd.DataFrame, header: list[str], cells: list[list[str]]) -> TextTable:
    rows = [
        [r.split, f"{r.tolerance:.2g}", r.name, *own]
        for r, own in zip(summary.itertuples(), cells, strict=True)
    ]
    return TextTable(["Split", "Tolerance", "Name", *header], rows, 3)
