"""A table with one row per user and one column per key."""

import difflib
import itertools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cvxmec.base.arrays import Array
from cvxmec.base.display import counted
from cvxmec.base.errors import InputError, one_of, quoted, unknown
from cvxmec.base.files import formats
from cvxmec.base.files.text import decode, read_bytes
from cvxmec.mec.system import keys
from cvxmec.mec.system.keys import KEYS, MAX_USERS
from cvxmec.mec.tables import cells, cues, headers, user_units, workbooks
from cvxmec.mec.tables.columns import (
    NAMES,
    Account,
    Column,
    columns_under,
    find_column,
    refuse_split_numbers,
    summary_of,
)
from cvxmec.mec.tables.rows import COMMENT, MAX_TABLE_BYTES, Row, Table, split_text

_COLUMNS = [name for name, key in KEYS.items() if key.per_user]
_LINKS = ("downlink_gain", "uplink_gain")
_BY_NAME = {name.replace("_", ""): (name,) for name in KEYS} | {"pathloss": _LINKS}
_BY_NAME |= {f"{link[:-5]}{path}loss": (link,) for link in _LINKS for path in ("", "path")}
_BY_SYMBOL = {
    re.sub(r"[\W_]", "", keys.MEANINGS[name][1]): name for name in _COLUMNS if keys.MEANINGS[name][1]
}
_BY_SYMBOL |= {"theta": "harvest_efficiency"}
_HEADER_WITHIN = 50  # rows


class Users(NamedTuple):
    values: dict[str, Array]
    names: list[str] | None
    account: Account


def read_users(path: Path, chosen: Mapping[str, str | int] | None = None) -> Users:
    """`chosen` gives the column of each key. Otherwise the titles do."""
    account = Account()
    table = _table(path, account)
    header, rows = _split_at_header(table, account, bool(chosen))
    columns = columns_under(header, rows, table, account)
    if not columns:
        raise InputError(f"it needs a header with some of {', '.join(_COLUMNS)}, and then one row per user.")
    if header.number:
        _refuse_long_rows(header, columns[0].rows)
    read = {
        one_of("column", key, _COLUMNS): find_column(columns, wanted)
        for key, wanted in (chosen or {}).items()
    }
    others = []
    for column in (column for column in columns if column not in read.values()):
        names = [name for name in _keys_of(column.title) if name not in (chosen or ())]
        for name in names:
            if not KEYS[name].per_user:
                raise InputError(f"{column.place}: {name} is the same for all users. Set it in the scenario.")
            if read.setdefault(name, column) is not column:
                raise InputError(f"{column.place} repeats the column {name}. Keep one.")
        if not names:
            others.append(column)
    by_row = user_units.from_columns(read, others, account)
    others = [column for column in others if column not in by_row.values()]
    for column in others:
        account.pass_over(column, "not chosen" if chosen else _why_passed_over(column))
    if not read:
        raise InputError(f"it needs a header with some of {', '.join(_COLUMNS)}, and then one row per user.")
    read = user_units.from_text(read, by_row, account)
    if not chosen:
        refuse_split_numbers(list(read.values()), others, table.delimiter)
    keys.check_names(read)
    reader = cells.NumberReader((cell for column in read.values() for cell in column.cells), table.delimiter)
    values = {name: _values(column, name, reader, by_row.get(name)) for name, column in read.items()}
    _refuse_summary(read, values, others)
    account.read += [
        counted(len(columns[0].rows), "user"),
        *(f"{name} from column {c}" for name, c in read.items()),
    ]
    return Users(values, _names(others), account)


def _values(column: Column, name: str, reader: cells.NumberReader, its_units: Column | None) -> Array:
    is_loss = name in _LINKS and cues.says_loss(column.title.name)
    given = [column.title.unit] * len(column.rows) if its_units is None else its_units.labels
    pairs = zip(column.rows, given, strict=True)
    return np.array([reader.read(row, column.index, KEYS[name], unit, is_loss) for row, unit in pairs])


def _refuse_summary(read: dict[str, Column], values: dict[str, Array], others: list[Column]) -> None:
    """Round numbers add up by chance, so it takes one more sign: no name, a note, or an unlikely number."""
    labels = next((c.labels for c in others if c.is_text or headers.USER.fullmatch(c.title.name)), [])
    if len(labels) > 1 and all(labels) and len({re.sub(r"\d+", "0", label) for label in labels}) == 1:
        return
    for (name, column), end in itertools.product(read.items(), (-1, 0)):
        numbers = column.numbers if np.isfinite(column.numbers).all() else values[name]
        if not (kind := summary_of(numbers[end], rest := np.delete(numbers, end))):
            continue
        is_unnamed = labels.count("") == 1 and not labels[end]
        says_so = any(cues.is_summary(c.cells[end]) and c.cells.count("") == len(rest) for c in others)
        is_round = numbers[end] == float(f"{numbers[end]:.{2 if kind == 'mean' else 1}e}")
        is_unlikely = end and len(rest) > 2 and (not is_round or (kind == "sum" and labels))
        if is_unnamed or says_so or (is_unlikely and numbers[end] not in rest):
            raise InputError(
                f"{column.rows[end].place(column.index)} is the {kind} of the other rows, so it may be no "
                "user. Delete that row, or if it is a user, move it between them."
            )


def _names(others: list[Column]) -> list[str] | None:
    """From the best column for them: one of text before one of numbers, and one titled as such before any."""
    titled = [c for c in others if headers.USER.fullmatch(c.title.name)]
    untitled = [
        c
        for c in others
        if c.is_text and not headers.NOTE.fullmatch(c.title.name) and len(set(c.cells)) == len(c.cells)
    ]
    usable = [c for c in sorted(titled, key=lambda c: not c.is_text) + untitled if any(c.labels)]
    return [label or str(user) for user, label in enumerate(usable[0].labels)] if usable else None


def _table(path: Path, account: Account) -> Table:
    """The sheet, or the delimiter, that shows a header."""
    data = read_bytes(path, MAX_TABLE_BYTES)
    if formats.kind_of_archive(data) == formats.WORKBOOK:
        every = workbooks.read_sheets(data)
        sheets = [sheet for sheet in every if max(map(_known, sheet.rows[:_HEADER_WITHIN]))] or every[:1]
        if len(sheets) != 1:
            names = ", ".join(repr(sheet.sheet) for sheet in sheets)
            raise InputError(f"the sheets {names} all hold users. Keep one." if sheets else "it is empty.")
        for sheet in (sheet for sheet in every if sheet is not sheets[0]):
            account.pass_over(sheet, "no header of keys")
        return workbooks.refuse_unsaved(sheets[0])
    formats.refuse_foreign(data, path, (".csv", ".tsv", ".xlsx"))
    text = decode(data)
    if text.count("\n") - text.count("\n\n") > MAX_USERS + _HEADER_WITHIN:
        raise InputError(f"it has more rows than the limit of {MAX_USERS:,} users.")
    head = [
        line[:10_000].replace('"', "")
        for line in text[:5_000_000].split("\n", 10 * _HEADER_WITHIN)[:-1] or [text]
    ]

    def fit(delimiter: str) -> tuple[int, int]:
        bare = (line[mark.end() :] if (mark := COMMENT.match(line)) else line for line in head)
        rows = [Row.of(0, line.split(delimiter.strip(" ") or None)) for line in bare]
        # Spaces have to show more keys than any other delimiter, since titles hold them too.
        return max((_known(row), len(row.cells) * (delimiter != " ") if _known(row) else 0) for row in rows)

    # A lone column ties, and goes to the tab, so that its decimal commas stay whole.
    delimiter = max("\t;,| ", key=fit)
    if not fit(delimiter)[0]:
        delimiter = max("\t;,|", key=text.count)
        delimiter = " " if delimiter not in text and re.search(r"\d +[-\d]", text) else delimiter
    return split_text(text, delimiter)


def _keys_of(title: headers.Title) -> tuple[str, ...]:
    symbol = re.sub(r"[\W_]", "", re.sub(r"_?\{?i\}?\W*$", "", title.words))
    if symbol in _BY_SYMBOL:
        return (_BY_SYMBOL[symbol],)
    return _BY_NAME.get(title.name, ())


def _known(row: Row) -> int:
    return sum(bool(_keys_of(headers.read_title(cell))) for cell in row.cells[:100])


def _split_at_header(table: Table, account: Account, chosen: bool) -> tuple[Row, list[Row]]:
    """The header is the row with the most keys, or else the widest row of text."""
    if not table.rows:
        raise InputError("it is empty.")

    def merit(row: Row) -> tuple[bool, int, bool, int]:
        texts = sum(cell != "" and not cells.looks_numeric(cell) for cell in row.cells)
        known = _known(cells.uncommented(row))
        # A user may be called R or k, and a comment may mention a key.
        is_wordy = row.is_comment and known * 2 < len(row.cells) - 1
        return (
            not (any(map(cells.is_value, row.cells)) or is_wordy) and known > 0,
            known,
            not row.is_comment,
            texts,
        )

    header = max(table.rows[:_HEADER_WITHIN], key=merit)
    if chosen and any(map(cells.is_value, header.cells)):
        return Row(0, []), table.rows
    for row in table.rows[: table.rows.index(header)]:
        numbers = sum(map(cells.looks_numeric, row.cells))
        if not row.is_comment and len(row.cells) >= len(header.cells) and numbers >= max(_known(header), 2):
            raise InputError(f"row {row.number} holds numbers above the header. Move it below, or delete it.")
        account.pass_over(row, "above the header")
    rows = [row for row in table.rows if row.number > header.number]
    width = max((len(row.cells) for row in rows if not row.is_comment), default=0)
    return cells.uncommented(header, width), rows


def _refuse_long_rows(header: Row, rows: list[Row]) -> None:
    for row in rows:
        if len(row.cells) > len(header.cells):
            raise InputError(
                f"{row.place(len(row.cells) - 1)} has no header. Name its column, or if a number holds "
                "the delimiter, as 1,500 does, write it without."
            )


def _why_passed_over(column: Column) -> str:
    """For a column of names, indices or notes. Any other is refused."""
    title = column.title
    if not title.text:
        if column.is_text or (
            column.index == 0 and column.is_whole and len(set(column.cells)) == len(column.cells)
        ):
            return "text" if column.is_text else "an index"
        raise InputError(f"{column.place} is empty above a column of numbers. Name the column.")
    if headers.NOTE.fullmatch(title.name):
        return "notes"
    if headers.USER.fullmatch(title.name) or headers.DRAW.fullmatch(title.name):
        return NAMES
    filled = [cell for cell in column.cells if cell != ""]
    is_wordy = column.is_text or 2 * sum(map(cells.is_quantity, filled)) <= len(filled)
    if filled and is_wordy and not difflib.get_close_matches(title.name, _BY_NAME, cutoff=0.7):
        return "text"
    if cells.looks_numeric(title.text):
        raise InputError(f"{column.place} is {quoted(title.text)}. Add a header of {', '.join(_COLUMNS)}.")
    symbols = ", ".join(f"{symbol} for {name}" for symbol, name in _BY_SYMBOL.items())
    hint = f" The paper's symbols are read too: {symbols}." * (len(title.name) < 3)
    raise InputError(
        f"{column.place}: {unknown('column', title.text, _COLUMNS)}{hint} Or say which column is which key, "
        "with --column KEY=COLUMN."
    )
