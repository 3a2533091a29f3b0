"""`reproduce`: the paper's figures and table, and a summary of where we agree."""

from typing import Any

import pandas as pd

from cvxmec.io import output
from cvxmec.io.markup import TextTable
from cvxmec.io.text import StrPath
from cvxmec.paper.experiments import EXPERIMENTS
from cvxmec.paper.figures import figures
from cvxmec.paper.statements import statements
from cvxmec.studies import plots
from cvxmec.studies.schemes import Progress, counter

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


def reproduce(out: StrPath, *, progress: Progress | None = None, **settings: Any) -> pd.DataFrame:
    """Write figure3 to figure9 and table3 as PNG, PDF and CSV, and the summary, which is also returned.

    `settings` are those of `solve_many`, such as `method` and `solver`.
    """
    folder = output.make_folder(out)
    advance = counter(progress, 2 * len(EXPERIMENTS) + 1)
    data = {}
    for experiment in EXPERIMENTS:
        data[experiment.__name__] = experiment(settings)
        advance(1)
    for name, figure, rows in figures(data):
        for suffix in ("png", "pdf"):
            plots.save(figure, folder / f"{name}.{suffix}")
        output.write_csv(folder / f"{name}.csv", rows)
        advance(1)

    lines = [[s.where, s.paper, s.ours, "agrees" if s.agrees else "disagrees"] for s in statements(data)]
    summary = pd.DataFrame(lines, columns=["where", "paper", "ours", "verdict"])
    points = pd.concat(data.values()).query("status.notna() and scheme != 'cooling_unaware'")["status"]
    preamble = _PREAMBLE.format(
        settings=", ".join(f"{name} {value}" for name, value in settings.items() if value is not None)
        or "the defaults",
        points=len(points),
        unsolved=(~points.isin(["optimal", "infeasible"])).sum(),
    )
    output.write_csv(folder / "summary.csv", summary)
    output.write_text(
        folder / "summary.md",
        preamble + TextTable(["Where", "The paper", "Ours", "Verdict"], lines, 4).markdown(),
    )
    return summary
