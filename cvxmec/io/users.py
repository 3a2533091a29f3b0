"""A table with one row a user and one column a per-user key."""

import difflib
from pathlib import Path

import numpy as np

from cvxmec.io import cells
from cvxmec.io.tables import Row, Table, read_source, split_text
from cvxmec.model import keys
from cvxmec.model.errors import InputError, quoted, unknown
from cvxmec.model.keys import KEYS, Array

_BY_HEADER = {name.replace("_", ""): name for name in KEYS}
_COLUMNS = [name for name, key in KEYS.items() if key.per_user]
_HEADER_WITHIN = 50  # rows


def read_users(path: Path) -> dict[str, Array]:
    table = _table(path)
    header = _header(table)
    for row in table.rows[: table.rows.index(header)]:
        if len(row.cells) >= len(header.cells) and sum(map(cells.looks_numeric, row.cells)) >= max(
            _known(header), 2
        ):
            raise InputError(f"row {row.number} holds numbers above the header. Move it below, or delete it.")
    rows = [row for row in table.rows if row.number > header.number]
    for row in rows:
        cells.refuse_summary_row(row)
        if len(row.cells) > len(header.cells):
            raise InputError(
                f"{row.place(len(row.cells) - 1)} has no header. Name its column, or if a number holds "
                "the delimiter, as 1,500 does, write it without."
            )

    columns: dict[str, tuple[int, str]] = {}
    for column in range(len(header.cells)):
        if (name := _key_of(header, column, rows)) is None:
            continue
        if name in columns:
            raise InputError(f"{header.place(column)} repeats the column {name}. Keep one.")
        columns[name] = column, cells.split_header(header.cells[column])[1]
    if not columns or not rows:
        raise InputError(f"it needs a header with some of {', '.join(_COLUMNS)}, and then one row a user.")
    keys.check_names(columns)
    reader = cells.NumberReader(
        (row.cell(column) for row in rows for column, _ in columns.values()), table.delimiter
    )
    return {
        name: np.array([reader.read(row, column, KEYS[name], unit) for row in rows])
        for name, (column, unit) in columns.items()
    }


def _table(path: Path) -> Table:
    """The sheet, or the delimiter, that shows a header."""
    source = read_source(path)
    if isinstance(source, str):
        head = source.splitlines()[: 10 * _HEADER_WITHIN]

        def fit(delimiter: str) -> tuple[int, int]:
            rows = [Row(0, list(line[:10_000].replace('"', "").split(delimiter))) for line in head]
            return max((_known(row), len(row.cells) if _known(row) else 0) for row in rows)

        # A lone column ties, and goes to the tab, so that its decimal commas stay whole.
        delimiter = max("\t;,|", key=fit)
        return split_text(source, delimiter if fit(delimiter)[0] else max("\t;,|", key=source.count))
    sheets = [sheet for sheet in source if _known(_header(sheet))] or source[:1]
    if len(sheets) != 1:
        names = ", ".join(repr(sheet.sheet) for sheet in sheets)
        raise InputError(f"the sheets {names} all hold users. Keep one." if sheets else "it is empty.")
    return sheets[0]


def _known(row: Row) -> int:
    return sum(cells.split_header(cell)[0] in _BY_HEADER for cell in row.cells[:100])


def _header(table: Table) -> Row:
    """The row with the most keys, or else the widest row of text, whose misspellings are then named."""
    if not table.rows:
        raise InputError("it is empty.")
    return max(table.rows[:_HEADER_WITHIN], key=lambda row: (_known(row), _text_cells(row)))


def _text_cells(row: Row) -> int:
    return sum(cell != "" and not cells.looks_numeric(cell) for cell in row.cells)


def _key_of(header: Row, column: int, rows: list[Row]) -> str | None:
    """The column's key, or None for a column of names or indices. Any other is refused."""
    title = header.cells[column]
    squashed = cells.split_header(title)[0]
    if name := _BY_HEADER.get(squashed):
        if not KEYS[name].per_user:
            raise InputError(
                f"{header.place(column)}: {name} is the same for all users. Set it in the scenario."
            )
        return name
    values = [row.cell(column) for row in rows]
    numeric = [cell for cell in values if cells.looks_numeric(cell)]
    if title == "":
        index = column == 0 and all(str(cell).removesuffix(".0").isdigit() for cell in numeric)
        if not numeric or (index and len(set(numeric)) == len(numeric)):
            return None
        raise InputError(f"{header.place(column)} is empty above a column of numbers. Name the column.")
    if cells.is_label(title):
        return None
    if any(values) and not numeric and not difflib.get_close_matches(squashed, _BY_HEADER, cutoff=0.7):
        return None
    if cells.looks_numeric(title):
        raise InputError(f"{header.place(column)} is {quoted(title)}. Add a header of {', '.join(_COLUMNS)}.")
    raise InputError(f"{header.place(column)}: {unknown('column', title, _COLUMNS)}")
