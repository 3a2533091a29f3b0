"""Showing a result as a short table, in a terminal and in Jupyter."""

import html
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cvxmec.base.console import printable
from cvxmec.base.units import engineering, scientific

MOST_ROWS = 10
_WIDTH = 100


@dataclass(frozen=True)
class Table:
    """A title, pairs of label and text, and then perhaps a grid of numbers whose first row is its header."""

    title: str
    rows: Sequence[Sequence[str]]
    grid: Sequence[Sequence[str]] = ()

    def text(self) -> str:
        indent = max((len(label) for label, _ in self.rows), default=0) + 2
        lines = [textwrap.fill(self.title, _WIDTH)]
        lines += [
            textwrap.fill(
                text, _WIDTH, initial_indent=f"  {label:<{indent}}", subsequent_indent=" " * (indent + 2)
            )
            for label, text in self.rows
        ]
        grid = [[printable(cell) for cell in row] for row in self.grid]
        widths = [max(map(len, column)) + 2 for column in zip(*grid, strict=True)]
        lines += [""] * bool(grid) + ["".join(map(str.rjust, row, widths)) for row in grid]
        return printable("\n".join(lines))

    def html(self) -> str:
        def line(cells: Sequence[str], tags: Sequence[str], side: str) -> str:
            pairs = zip(cells, tags, strict=True)
            return (
                "<tr>"
                + "".join(f'<{t} style="text-align:{side}">{html.escape(c)}</{t}>' for c, t in pairs)
                + "</tr>"
            )

        pairs = "".join(line(row, ("th", "td"), "left") for row in self.rows)
        grid = "".join(
            line(row, ["td" if i else "th"] * len(row), "right") for i, row in enumerate(self.grid)
        )
        tables = "".join(f"<table>{rows}</table>" for rows in (pairs, grid) if rows)
        # Without these classes, Jupyter would typeset whatever stands between two dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{html.escape(self.title)}</p>{tables}</div>'


class Shown:
    """Prints as its `_table`."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __str__(self) -> str:
        return self._table().text()

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._table().html()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[object], most: int = MOST_ROWS) -> str:
    more = f" and {len(names) - most:,} more" * (len(names) > most)
    return ", ".join(map(str, names[:most])) + more


def figure(value: float | None) -> str:
    """A number whose unit is the user's."""
    return "-" if value is None or math.isnan(value) else f"{value:.10g}"


def broken(violations: Mapping[str, float]) -> list[list[str]]:
    """Rows for the largest violations."""
    worst = sorted(
        (name for name in violations if violations[name] > 0), key=violations.__getitem__, reverse=True
    )
    return [[f"violation of {name}", scientific(violations[name])] for name in worst[:MOST_ROWS]]


def breaks(what: str, violations: Mapping[str, float], tolerance: float) -> str:
    """A sentence that names the broken constraints, if there are any."""
    names = [name for name, size in violations.items() if size > tolerance]
    return f" {what}: {listed(names)}." * bool(names)


def effort(answer: Any, name: str) -> list[list[str]]:
    """Rows for what the solver of a Result or Solution said, and how long it took."""
    calls = f" in {answer.calls} calls" if answer.calls > 1 else ""
    return [
        ["solver", f"{name}: {answer.solver_status} after {counted(answer.iterations, 'iteration')}{calls}"],
        ["time", ", ".join(f"{part} {engineering(time, 's')}" for part, time in vars(answer.timing).items())],
    ]
