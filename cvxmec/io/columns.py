"""A table as columns, and the account of what was read from it and what was passed over."""

import re
import sys
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvxmec.base import units
from cvxmec.base.arrays import Array
from cvxmec.base.console import printable
from cvxmec.base.errors import InputError, quoted
from cvxmec.io import cells, headers
from cvxmec.io.headers import Title
from cvxmec.io.tables import Cell, Row, Table, letters

_SUMMARY = re.compile(r"(grand )?totals?|sum|mean|average|avg|median|std|min|max")
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}([ T].*)?|\d\d?:\d\d.*")
_MOST_LISTED = 6


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    title: Title
    header: Row  # numbered 0 if there is none
    rows: list[Row]
    tail: Array  # further plain numbers

    def __str__(self) -> str:
        text = "".join(filter(str.isprintable, self.title.text))
        return f"{letters(self.index)} ({text[:40]})" if text else letters(self.index)

    @property
    def place(self) -> str:
        return (self.header if self.header.number else self.rows[0]).place(self.index)

    @cached_property
    def cells(self) -> list[Cell]:
        return [row.cell(self.index) for row in self.rows]

    @cached_property
    def numbers(self) -> Array:
        """Good enough to tell what kind of column it is. NaN stands for anything else."""
        return np.concatenate([[cells.rough_number(cell) for cell in self.cells], self.tail])

    @cached_property
    def labels(self) -> list[str]:
        shown = (
            f"{cell:.15g}" if isinstance(cell, float) else cell for cell in [*self.cells, *self.tail.tolist()]
        )
        return ["".join(filter(str.isprintable, label)) for label in shown]

    @cached_property
    def is_text(self) -> bool:
        """No cell is a number, or the mark of a lost one. Dates and times of day are text."""
        return not len(self.tail) and all(
            _DATE.fullmatch(str(cell)) or not cells.is_value(cell) for cell in self.cells
        )

    @cached_property
    def is_whole(self) -> bool:
        return bool(((self.numbers >= 0) & (self.numbers == np.round(self.numbers))).all())


class Account:
    """Every row and column is either read, passed over for a reason that is printed, or refused."""

    def __init__(self) -> None:
        self.read: list[str] = []
        self._passed: dict[tuple[str, str], list[str]] = defaultdict(list)

    def pass_over(self, part: Row | Column | Table, reason: str) -> None:
        if isinstance(part, Table):
            self._passed["sheet", reason].append(repr(part.sheet))
        else:
            self._passed["row" if isinstance(part, Row) else "column", reason].append(
                str(part.number if isinstance(part, Row) else part)
            )

    def tell(self, source: object) -> None:
        passed = [f"{listing(noun, names)}: {reason}" for (noun, reason), names in self._passed.items()]
        text = f"{source}: read {'; '.join(self.read)}." + f" Passed over {'; '.join(passed)}." * bool(passed)
        print(printable(text, sys.stderr), file=sys.stderr)


def listing(noun: str, parts: Sequence[object]) -> str:
    names = [str(part) for part in parts[:_MOST_LISTED]]
    more = f" and {len(parts) - _MOST_LISTED:,} more" * (len(parts) > _MOST_LISTED)
    return f"{noun}{'s' * (len(parts) > 1)} {', '.join(names)}{more}"


def columns_under(header: Row, rows: list[Row], table: Table, account: Account) -> list[Column]:
    """The columns of the rows below a header. A row of units comes first, and comments are left out."""
    if not all(row.is_comment and re.fullmatch(r"#\d+", str(row.cells[0])) for row in rows):  # names like #1
        for row in rows:
            if row.is_comment:
                account.pass_over(row, "a comment")
        rows = [row for row in rows if not row.is_comment]
    unit_row = rows.pop(0) if rows and is_unit_row(rows[0]) else Row(0, [])
    if unit_row.number:
        account.read.append(f"row {unit_row.number} as units")
    for row in rows:
        if any(
            isinstance(cell, str) and _SUMMARY.fullmatch(cell.lower().rstrip(":")) and cell != "Max"
            for cell in row.cells
        ):
            raise InputError(f"row {row.number} looks like a summary of the others. Delete it, or rename it.")
    columns = []
    for index in range(max((len(row.cells) for row in (header, *rows)), default=0) if rows else 0):
        title, unit = headers.read_title(header.cell(index)), headers.clean_unit(str(unit_row.cell(index)))
        if unit and title.unit and unit != title.unit:
            raise InputError(
                f"{unit_row.place(index)} says {unit!r}, and the header {title.unit!r}. Keep one."
            )
        tail = np.empty(0) if table.tail is None or index >= table.tail.shape[1] else table.tail[:, index]
        column = Column(index, title._replace(unit=unit or title.unit), header, rows, tail)
        if title.text or any(cell != "" for cell in column.cells):
            columns.append(column)
    return columns


def is_unit_row(row: Row) -> bool:
    """A 1 or a dash means no unit. Ones alone are data."""
    texts = [str(cell) for cell in row.cells if not re.fullmatch("(?i)units?:?|", str(cell))]
    found = [unit for text in texts if (unit := headers.clean_unit(text))]
    return all(map(units.is_unit, found)) and bool(found or (texts and not any(map(_has_digit, texts))))


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def find_column(columns: list[Column], wanted: str | int) -> Column:
    """By its title, or else by its letter or its number, counted from 1."""
    text = str(wanted).strip()
    for matches in (
        lambda c: isinstance(wanted, str) and text in (c.title.text, c.title.words),
        lambda c: isinstance(wanted, str) and c.title.name == headers.read_title(text).name != "",
        lambda c: text.upper() in (letters(c.index), str(c.index + 1)),
    ):
        if len(found := list(filter(matches, columns))) == 1:
            return found[0]
    raise InputError(f"{quoted(wanted)} does not name one column. It has the {listing('column', columns)}.")


def refuse_split_numbers(read: list[Column], others: list[Column], delimiter: str) -> None:
    """1,500 between commas is two cells, and the second could hide in a column that is passed over."""
    before = {column.index + 1: column for column in read}
    for column in (column for column in others if column.index in before and delimiter == ","):
        spilled = r"\d+(\.\d+)?" if headers.NOTE.fullmatch(column.title.name) else r"\d{3}(\.\d+)?"
        for row, left, right in zip(column.rows, before[column.index].cells, column.cells, strict=True):
            if re.fullmatch(r"-?\d{1,3}", str(left)) and re.fullmatch(spilled, str(right)):
                raise InputError(
                    f"{row.place(column.index - 1)} and the next could be one number, {left},{right}. "
                    "Write it without the comma, or name the columns to read."
                )
