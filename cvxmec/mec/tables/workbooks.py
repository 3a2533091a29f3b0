"""The sheets of an xlsx workbook, with each cell as it is shown."""

import io
import re
import warnings
import zipfile
from typing import Any

from cvxmec.base import units
from cvxmec.base.errors import InputError
from cvxmec.mec.tables.rows import MAX_CELLS, Cell, Row, Table, too_many_cells

MAX_UNZIPPED_BYTES = 256_000_000
_UNSAVED = "=?"
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[[^\]]*\]')  # in a number format: text, padding, colours


def read_sheets(data: bytes) -> list[Table]:
    """Those that hold anything."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNZIPPED_BYTES:
                raise InputError(
                    f"it unpacks to more than the limit of {MAX_UNZIPPED_BYTES // 1_000_000} MB."
                )
            # A program that cannot calculate writes 0 for each formula, and asks Excel to recalculate.
            uncalculated = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            books = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only)
                for only in (True, False)
            )
            pairs = zip(*(book.worksheets for book in books), strict=True)
            sheets = (_sheet(values, formulas, uncalculated) for values, formulas in pairs)
            return [sheet for sheet in sheets if sheet.rows]
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can raise nearly anything
        raise InputError(
            f"it is not a readable .xlsx workbook ({error}). Save it again, or as .csv."
        ) from None


def _sheet(values: Any, formulas: Any, uncalculated: bool) -> Table:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # writers often misstate them
    rows, count = [], 0
    for number, (saved, typed) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        if (count := count + (len(saved) or 1)) > MAX_CELLS:
            raise too_many_cells()
        cells = [
            _UNSAVED if source.data_type == "f" and _has_no_value(cell, uncalculated) else _shown(cell)
            for cell, source in zip(saved, typed, strict=True)
        ]
        rows.append(Row.of(number, cells))
    return Table([row for row in rows if row.cells], sheet=values.title)


def _has_no_value(cell: Any, uncalculated: bool) -> bool:
    if cell.value is None:
        return uncalculated or cell.data_type != "str"  # a formula may give empty text
    return uncalculated and cell.value == 0


def refuse_unsaved(table: Table) -> Table:
    for row in table.rows:
        if _UNSAVED in row.cells:
            raise InputError(
                f"{row.place(row.cells.index(_UNSAVED))} is a formula with no saved value. "
                "Open the workbook in a spreadsheet, recalculate and save it, or write the number itself."
            )
    return table


def _shown(cell: Any) -> Cell:
    if type(cell.value) not in (int, float):
        return "" if cell.value is None else str(cell.value)
    if cell.number_format == "General":
        return float(cell.value)
    # 30% is stored as 0.3, which a header of [%] would otherwise divide again.
    if "%" in _LITERAL.sub("", cell.number_format):
        return f"{cell.value * 100:.14e} %"
    text = "".join(map("".join, _LITERAL.findall(cell.number_format.split(";")[0]))).strip()
    # Each comma after the last digit shows the number a thousand times smaller.
    commas = re.search(r"[0#?](,*)[^0#?]*$", _LITERAL.sub("", cell.number_format.split(";")[0]))
    shown = cell.value / 1000 ** len(commas[1] if commas else "")
    if not text and shown != cell.value:
        return f"{shown:g} as shown, {cell.value:g} as stored"
    return f"{shown:.16e} {text}" if units.is_unit(text) else float(cell.value)
