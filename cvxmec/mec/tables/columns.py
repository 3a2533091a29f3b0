"""A table as columns, and the account of what was read from it and what was passed over."""

import re
import sys
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cvxmec.base import units
from cvxmec.base.arrays import Array
from cvxmec.base.console import printable
from cvxmec.base.display import listed
from cvxmec.base.errors import InputError, quoted
from cvxmec.mec.tables import cells, cues, headers
from cvxmec.mec.tables.headers import Title
from cvxmec.mec.tables.rows import Cell, Row, Table, letters

_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}([ T].*)?|\d\d?:\d\d.*")
_MOST_LISTED = 6
_PRINTED = 1e-3  # the relative rounding of a printed figure
NAMES = "names or indices"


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


class Aside(NamedTuple):
    """Text that is passed over, for the reader to look through for cues."""

    place: str
    text: str
    row: int = 0  # its number, if it is a row
    entries: tuple[str, ...] = ()  # the different ones, if it is a column


class Account:
    """Every row and column is either read, passed over for a reason that is printed, or refused."""

    def __init__(self) -> None:
        self.read: list[str] = []
        self.asides: list[Aside] = []
        self._passed: dict[tuple[str, str], list[str]] = defaultdict(list)

    def pass_over(self, part: Row | Column | Table, reason: str) -> None:
        if isinstance(part, Table):
            self._passed["sheet", reason].append(repr(part.sheet))
        elif isinstance(part, Row):
            self._passed["row", reason].append(str(part.number))
            self.asides.append(Aside(f"row {part.number}", " ".join(map(str, part.cells)), row=part.number))
        else:
            self._passed["column", reason].append(str(part))
            if reason != NAMES:
                texts = dict.fromkeys(str(cell) for cell in part.cells if not cells.looks_numeric(cell))
                self.asides.append(Aside(f"column {part}", "; ".join(texts), entries=tuple(texts)))

    def tell(self, source: object) -> None:
        passed = [f"{listing(noun, names)}: {reason}" for (noun, reason), names in self._passed.items()]
        text = f"{source}: read {'; '.join(self.read)}." + f" Passed over {'; '.join(passed)}." * bool(passed)
        print(printable(text, sys.stderr), file=sys.stderr)


def listing(noun: str, parts: Sequence[object]) -> str:
    return f"{noun}{'s' * (len(parts) > 1)} {listed(parts, _MOST_LISTED)}"


def columns_under(header: Row, rows: list[Row], table: Table, account: Account) -> list[Column]:
    """The columns of the rows below a header. A row of units comes first, and comments are left out."""
    if table.sheet:
        account.asides.append(Aside("the sheet's name", table.sheet))
    rows = _without_comments(header, rows, account)
    rows = _without_footnotes(rows, account)
    unit_row = rows.pop(0) if rows and is_unit_row(rows[0]) else Row(0, [])
    if unit_row.number:
        account.read.append(f"row {unit_row.number} as units")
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
    _refuse_named_summaries(columns)
    return columns


def _without_comments(header: Row, rows: list[Row], account: Account) -> list[Row]:
    """Where the first column is one of names, "#1 camera" is a name."""
    firsts = [row.cells[0] for row in rows if not row.is_comment]
    has_names = not any(map(cells.is_value, firsts)) or headers.USER.fullmatch(
        headers.read_title(header.cell(0)).name
    )
    kept = []
    for row in rows:
        is_name = (
            row.is_comment
            and has_names
            and re.match(r"#\d+(?![\d.])", str(row.cells[0]))
            and any(map(cells.is_value, row.cells))
        )
        if row.is_comment and not is_name:
            account.pass_over(row, "a comment")
        else:
            kept.append(row)
    return kept


def _without_footnotes(rows: list[Row], account: Account) -> list[Row]:
    """A last row without numbers may be a user whose cells are empty, so it must look like a note too."""
    end = len(rows)
    while end > 1 and not _has_data(rows[end - 1]):
        end -= 1
    if end == len(rows):
        return rows
    first = rows[end].cells[0]
    is_apart = rows[end].number > rows[end - 1].number + 1
    if not (cues.starts_footnote(first) or len(str(first).split()) > (1 if is_apart else 3)):
        return rows
    for row in rows[end:]:
        account.pass_over(row, "a footnote")
    return rows[:end]


def _has_data(row: Row) -> bool:
    is_note = cues.starts_footnote(row.cells[0]) and " " in str(row.cells[0])
    return not is_note and any(map(cells.is_value, row.cells))


def _refuse_named_summaries(columns: list[Column]) -> None:
    """Only a row's label can say so. In other columns, "max" is a word like any other."""
    titled = [column for column in columns if headers.USER.fullmatch(column.title.name)]
    for column in titled + columns[:1] * (not titled or not columns[0].is_text):
        for row, cell in zip(column.rows, column.cells, strict=True):
            if cues.is_summary(cell):
                raise InputError(
                    f"row {row.number} looks like a summary of the others. Delete it, or rename it."
                )


def summary_of(last: Array, others: Array) -> str:
    """Whether `last` is the "sum" or the "mean" of the others, to the digits that people print."""
    if len(others) < 2 or not np.ptp(others, axis=0).any():
        return "sum" * (len(others) > 1 and np.allclose(last, others.sum(axis=0), _PRINTED, 0))
    kinds = {"sum": others.sum(axis=0), "mean": others.mean(axis=0)}
    return next((kind for kind, value in kinds.items() if np.allclose(last, value, _PRINTED, 0)), "")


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
