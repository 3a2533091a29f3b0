"""CSV, TSV and xlsx files as rows of cells."""

import csv
import io
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from cvxmec.io.text import decode, read_bytes
from cvxmec.model.errors import InputError

MAX_CELLS = 10_000_000
MAX_UNZIPPED_BYTES = 256_000_000
Cell = str | float


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet counts
    cells: list[Cell]  # trimmed, with no empty ones at the end

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    def place(self, column: int) -> str:
        letters = ""
        rest = column + 1
        while rest:
            rest, letter = divmod(rest - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return f"cell {letters}{self.number} (row {self.number}, column {column + 1})"


@dataclass(frozen=True)
class Table:
    rows: list[Row]  # empty rows are left out
    delimiter: str = ""
    sheet: str = ""


def read_source(path: Path) -> str | list[Table]:
    """The text of a delimited file, whose delimiter the caller has to find, or the sheets of a workbook."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or password-protected Excel file. Save it as plain .xlsx or .csv.")
    return _sheets(data) if data.startswith(b"PK\x03\x04") else decode(data)


def split_text(text: str, delimiter: str) -> Table:
    if text.count(delimiter) + text.count("\n") > MAX_CELLS:
        raise InputError(f"it has more than the limit of {MAX_CELLS:,} cells.")
    # Strict, or an unclosed quote would swallow the rows after it. Spaces after a quote are harmless.
    while '" ' in text and delimiter != " ":
        text = text.replace('"' + " " * 16, '"').replace('" ', '"')
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        rows = [_row(reader.line_num, cells) for cells in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is broken ({error}). Check its quotes.") from None
    return Table([row for row in rows if row.cells], delimiter)


def _row(number: int, cells: list[Any]) -> Row:
    cells = [cell.replace("\u200b", "").strip() if isinstance(cell, str) else cell for cell in cells]
    while cells and cells[-1] == "":
        cells.pop()
    return Row(number, cells)


def _sheets(data: bytes) -> list[Table]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNZIPPED_BYTES:
                raise InputError(
                    f"it unpacks to more than the limit of {MAX_UNZIPPED_BYTES // 1_000_000} MB."
                )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return [table for sheet in book.worksheets if (table := _sheet(sheet)).rows]
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can raise nearly anything
        raise InputError(
            f"it is not a readable .xlsx workbook ({error}). Save it again, or as .csv."
        ) from None


def _sheet(sheet: Any) -> Table:
    sheet.reset_dimensions()  # writers often misstate them
    rows, count = [], 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        count += len(cells) or 1
        if count > MAX_CELLS:
            raise InputError(f"it has more than the limit of {MAX_CELLS:,} cells.")
        rows.append(_row(number, [_cell(cell) for cell in cells]))
    return Table([row for row in rows if row.cells], sheet=sheet.title)


def _cell(cell: Any) -> Cell:
    if type(cell.value) not in (int, float):
        return "" if cell.value is None else str(cell.value)
    # 30% is stored as 0.3, which a header of [%] would otherwise divide again.
    shown_as_percent = cell.number_format.rstrip().endswith("%") and not cell.number_format.endswith("\\%")
    return f"{cell.value * 100:.14e} %" if shown_as_percent else float(cell.value)
