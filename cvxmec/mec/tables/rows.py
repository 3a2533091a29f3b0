"""Delimited text as rows of cells."""

import csv
import io
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from cvxmec.base import units
from cvxmec.base.errors import InputError

MAX_CELLS = 10_000_000
MAX_TABLE_BYTES = 256_000_000
_PIECE = 1_000_000  # characters
Cell = str | float
_SPREADSHEET_ERROR = r"#(?:n/a|#*(?=[\s,;|]|$)#{3}|[a-z]+(?:/0)?[!?])"
COMMENT = re.compile(
    rf'[\s"]*(?:(?!{_SPREADSHEET_ERROR}|#{{3,}}\s*[,;|\t])#|%(?![\s"]*(?:[,;|\t]|$))|//)', re.IGNORECASE
)
_TRAILING_COMMENT = re.compile(r'(?<=\d) +# [^"\t;|\n]*$', re.MULTILINE)


def letters(column: int) -> str:
    """As a spreadsheet names a column."""
    name, rest = "", column + 1
    while rest:
        rest, letter = divmod(rest - 1, 26)
        name = chr(ord("A") + letter) + name
    return name


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet counts
    cells: list[Cell]  # trimmed, with no empty ones at the end

    @classmethod
    def of(cls, number: int, cells: list[Any]) -> Self:
        cells = [cell.replace("\u200b", "").strip() if isinstance(cell, str) else cell for cell in cells]
        while cells and cells[-1] == "":
            cells.pop()
        return cls(number, cells)

    @property
    def is_comment(self) -> bool:
        if self.cells[0] == "%":  # MATLAB's mark, or the first of a row of units
            return not all(cell in ("", "-") or units.is_unit(str(cell)) for cell in self.cells[1:])
        return isinstance(self.cells[0], str) and bool(COMMENT.match(self.cells[0]))

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    def place(self, column: int) -> str:
        return f"cell {letters(column)}{self.number} (row {self.number}, column {column + 1})"


@dataclass(frozen=True)
class Table:
    rows: list[Row]  # empty rows are left out
    delimiter: str = ""
    sheet: str = ""
    tail: Any = field(default=None, repr=False)  # further rows of plain numbers, as an array


def too_many_cells() -> InputError:
    return InputError(f"it has more than the limit of {MAX_CELLS:,} cells.")


def check_cells(text: str, delimiter: str) -> None:
    count = text.count(delimiter) + text.count("\n") + text.count("\t") * (delimiter == " ")
    if count > MAX_CELLS and delimiter == " ":  # a run of spaces is one delimiter
        count = sum(len(text[start : start + _PIECE].split()) for start in range(0, len(text), _PIECE))
    if count > MAX_CELLS:
        raise too_many_cells()


def split_text(text: str, delimiter: str) -> Table:
    """A space as the delimiter stands for any run of spaces and tabs."""
    if delimiter == " ":
        text = re.sub(r"[ \t]+", " ", text)
    check_cells(text, delimiter)
    text = _TRAILING_COMMENT.sub("", text)
    # Strict, or an unclosed quote would swallow the rows after it. Spaces after a quote are harmless.
    while '" ' in text and delimiter != " ":
        text = text.replace('"' + " " * 16, '"').replace('" ', '"')
    lines = (
        line.replace('"', "") if line.count('"') % 2 and COMMENT.match(line) else line
        for line in io.StringIO(text)
    )
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        rows = [Row.of(reader.line_num, cells) for cells in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is broken ({error}). Check its quotes.") from None
    rows = [Row(row.number, _with_units_joined(row.cells)) if delimiter == " " else row for row in rows]
    return Table([row for row in rows if row.cells], delimiter)


def _with_units_joined(cells: list[Cell]) -> list[Cell]:
    """In "gain (dB)", the space is no delimiter."""
    joined: list[Cell] = []
    for cell in cells:
        if joined and re.fullmatch(r"\[.*\]|\(.*\)", str(cell)) and re.search(r"[^\])]$", str(joined[-1])):
            joined[-1] = f"{joined[-1]} {cell}"
        else:
            joined.append(cell)
    return joined
