"""`reproduce`: the paper's figures and table, and a summary of where we agree."""

from pathlib import Path
from typing import Any

import pandas as pd

from cvxmec.base import style
from cvxmec.base.console import Progress, counter
from cvxmec.base.errors import InputError
from cvxmec.base.files import output
from cvxmec.base.files.text import StrPath
from cvxmec.base.markup import TextTable
from cvxmec.paper.experiments import EXPERIMENTS
from cvxmec.paper.figures import figures
from cvxmec.paper.statements import statements
from cvxmec.studies import frames

_PREAMBLE = """\
# The paper's results beside ours

"Cooling-Aware Resource Allocation and Load Management for Mobile Edge Computing Systems", arXiv 2006.10978.
Settings: {settings}. Of {points} points, {unsolved} are neither certified optimal nor proved infeasible.

- The paper omits the uplink gain and Table III's task size. We use 1e-7 and 3,500 nats, which fit it.
- It omits the cooling parameters too. Figure 5 uses the preset `hot`, whose values are ours.
- Only what the text says of the figures is checked. Their ranges are ours.
- To agree, Table III must be within 0.25 ms and 0.1 mW, a saving within 0.1 points, and a threshold
  within one step of our grid.

"""
_HEADING = _PREAMBLE.partition("\n")[0]
_PICTURES = (*(f"figure{number}" for number in range(3, 10)), "table3")
_FILES = (
    *(f"{name}.{suffix}" for name in _PICTURES for suffix in ("png", "pdf", "csv")),
    "table3.tex",
    "summary.csv",
    "summary.md",
)


def reproduce(out: StrPath, *, progress: Progress | None = None, **settings: Any) -> pd.DataFrame:
    """Write Figures 3 to 9 and Table III as PNG, PDF and CSV, and `table3.tex`. Returns the summary.

    `settings` are those of `solve_many`, such as `method` and `solver`.
    """
    folder = _claimed(Path(out))
    advance = counter(progress, 2 * len(EXPERIMENTS) + 1)
    data = {}
    for experiment in EXPERIMENTS:
        data[experiment.__name__] = experiment(settings)
        advance(1)
    output.write_text(folder / "summary.md", _HEADING)  # marks the folder as ours, if we are stopped
    for name, figure, rows in figures(data):
        for suffix in ("png", "pdf"):
            style.save(figure, folder / f"{name}.{suffix}")
        frames.write_csv(folder / f"{name}.csv", rows)
        advance(1)

    output.write_text(folder / "table3.tex", _table3(data["table3"]).latex())
    lines = [[s.where, s.paper, s.ours, "agrees" if s.agrees else "disagrees"] for s in statements(data)]
    summary = pd.DataFrame(lines, columns=["where", "paper", "ours", "verdict"])
    points = pd.concat(data.values()).query("status.notna() and scheme != 'cooling_unaware'")["status"]
    preamble = _PREAMBLE.format(
        settings=", ".join(f"{name} {value}" for name, value in settings.items() if value is not None)
        or "the defaults",
        points=len(points),
        unsolved=(~points.isin(["optimal", "infeasible"])).sum(),
    )
    frames.write_csv(folder / "summary.csv", summary)
    output.write_text(
        folder / "summary.md",
        preamble + TextTable(["Where", "The paper", "Ours", "Verdict"], lines, 4).markdown(),
    )
    return summary


def _claimed(folder: Path) -> Path:
    """Files of an earlier `reproduce` are replaced, and nobody else's."""
    summary = folder / "summary.md"
    ours = summary.is_file() and summary.read_bytes().startswith(_HEADING.encode())
    if not ours and (theirs := [name for name in _FILES if (folder / name).exists()]):
        raise InputError(
            f"{folder} holds {theirs[0]}, which is not ours and would be lost. Choose another folder."
        )
    output.check_outputs(folder / name for name in _FILES)
    return folder


def _table3(table: pd.DataFrame) -> TextTable:
    header = [
        "θ",
        "H",
        "Offloading time, ours (ms)",
        "Offloading time, paper (ms)",
        "WPT power, ours (mW)",
        "WPT power, paper (mW)",
    ]
    rows = [
        [
            f"{r.harvest_efficiency:g}",
            f"{r.downlink_gain:g}",
            f"{r.offload_time_ms:.2f}",
            f"{r.offload_time_ms_paper:.1f}",
            f"{r.wpt_power_mw:.2f}",
            f"{r.wpt_power_mw_paper:.1f}",
        ]
        for r in table.itertuples()
    ]
    return TextTable(header, rows, 0)
