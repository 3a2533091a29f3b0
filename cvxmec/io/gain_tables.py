"""A table of gains: its delimiter, its header and its values."""

import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cvxmec.base import units
from cvxmec.base.arrays import Array
from cvxmec.base.errors import InputError
from cvxmec.io import cells, gain_columns, headers
from cvxmec.io.columns import (
    Account,
    Column,
    columns_under,
    find_column,
    is_unit_row,
    listing,
    refuse_split_numbers,
)
from cvxmec.io.gain_columns import REMEDY
from cvxmec.io.gain_layout import Arrangement
from cvxmec.io.tables import COMMENT, MAX_CELLS, Row, Table, split_text, too_many_cells
from cvxmec.model import keys

GAIN = replace(keys.KEYS["downlink_gain"], name="gain")
Chosen = Sequence[str | int] | None
_SEPARATING_COMMA = re.compile(
    r", |\d \d\d?:\d\d.*,|[A-Za-df-z].*,"
)  # before a space, or after a time or word
_DECIMAL_COMMA = re.compile(r"[-−]?\d+,\d+([eE][-+−]?\d+)?")
_IN_DECIBELS = re.compile(r"(?i)(?<![\d.] )(?<![\d.])\bdB\b")  # as a unit, and not in a figure such as 3 dB
_HEAD = 100  # lines that are always read cell by cell


def read_text(text: str, chosen: Chosen) -> tuple[Array, Array, Account]:
    """Past its first lines, a table of plain numbers is read by NumPy. Any doubt is settled cell by cell."""
    delimiter = _delimiter(text)
    if delimiter != ";" and (head := re.match(rf"(?:.*\n){{{_HEAD}}}", text)):
        try:
            if text.count(delimiter.strip() or "\n") + text.count("\n") > MAX_CELLS:
                raise too_many_cells()
            table = split_text(head[0], delimiter)
            with warnings.catch_warnings():
                warnings.simplefilter("error")  # about there being no more rows
                source = io.StringIO(text[head.end() :])
                tail = np.loadtxt(
                    source, delimiter=None if delimiter == " " else delimiter, comments=None, ndmin=2
                )
            if (
                tail.shape[1] == len(table.rows[-1].cells)
                and np.isfinite(tail).all()
                and "," not in str(table.rows[-1].cells[0])
            ):
                return read_table(replace(table, tail=tail), chosen)
        except (ValueError, IndexError, UserWarning):
            pass
    return read_table(split_text(text, delimiter), chosen)


def _delimiter(text: str) -> str:
    ends = text if len(text) < 2_000_000 else text[-1_000_000:].partition("\n")[2]
    lines = [
        re.sub(r" +# .*", "", line).strip()
        for line in ends.split("\n")[-200:]
        if re.search(r"\d", line) and not COMMENT.match(line)
    ]
    last = lines[-1] if lines else ""
    if found := next((mark for mark in "\t;|" if mark in last), None):
        return found
    if re.search(r"\d +[-−]?\d", last) and not _SEPARATING_COMMA.search(last):
        return " "
    numbers = [line for line in lines[-20:] if cells.looks_numeric(line)]
    if not (cells.looks_numeric(last) and all(map(_DECIMAL_COMMA.fullmatch, numbers))):
        return ","
    # One column with decimal commas, or two columns? Only a header can tell.
    rows = split_text(text[:10_000].rpartition("\n")[0], ",").rows
    titles = [row for row in rows if not any(map(cells.is_value, row.cells))]
    if not titles:
        raise InputError(f"{last!r} is ambiguous: it could be one gain or two. Add a header row.")
    return ";" if len(titles[-1].cells) == 1 else ","


def read_table(table: Table, chosen: Chosen) -> tuple[Array, Array, Account]:
    """The downlink's gains and the uplink's, which are the same unless the table has both."""
    account = Account()
    header, rows, caption = _split_at_header(table, account)
    columns = columns_under(header, rows, table, account)
    if not columns:
        raise InputError("it holds no gains. Give a row per draw and a column per user.")
    if chosen is not None:
        read = [find_column(columns, wanted) for wanted in chosen]
        reasons = {column: "not chosen" for column in columns if column not in read}
    else:
        reasons = gain_columns.reasons_to_pass_over(columns)
        read = [column for column in columns if column not in reasons]
        refuse_split_numbers(read, list(reasons), table.delimiter)
    if not read:
        raise InputError(f"none of its columns holds gains. {REMEDY}")
    reader = cells.NumberReader((cell for column in read for cell in column.cells), table.delimiter)
    values = {column: _values(column, caption, reader, account) for column in read}
    links = gain_columns.by_link(read) if chosen is None else (read, read)
    arrange = Arrangement(links[0], reasons, account)
    for column, reason in reasons.items():
        account.pass_over(column, reason)
    down = arrange(np.column_stack([values[column] for column in links[0]]))
    up = down if links[0] is links[1] else arrange(np.column_stack([values[column] for column in links[1]]))
    account.read.insert(0, f"from {listing('column', read)}")
    return down, up, account


def _split_at_header(table: Table, account: Account) -> tuple[Row, list[Row], str]:
    """The header, the rows below it, and the text above it, which may give the unit."""
    rows = table.rows
    first = next((index for index, row in enumerate(rows) if _holds_values(row)), len(rows))
    above, below = rows[:first], rows[first:]
    data = [row for row in below if not row.is_comment]
    has_units = above and is_unit_row(above[-1]) and (not data or len(above[-1].cells) >= len(data[0].cells))
    unit_row = [above.pop()] if has_units else []
    width = max((len(row.cells) for row in data[1:] or data), default=0)
    header = next((row for row in reversed(above) if not row.is_comment), Row(0, []))
    if len(header.cells) < width:  # a title. The header may be a comment, as NumPy writes it.
        header = (
            cells.uncommented(above[-1], width * (table.delimiter != " "))
            if above and above[-1].is_comment
            else Row(0, [])
        )
        is_prose = any(len(str(cell).split()) > 2 or str(cell)[:1].isdigit() for cell in header.cells)
        header = header if len(header.cells) == width > 1 and not is_prose else Row(0, [])
    if len(data) > 1 and not header.number and _is_numeric_header(data[0], data[1:]):
        header, below = data[0], below[1:]
        account.read.append(f"row {header.number} as the header")
    elif len(header.cells) > width:
        if table.delimiter != " " and not any(
            headers.NOTE.fullmatch(str(cell).lower()) for cell in header.cells[width:]
        ):
            raise InputError(f"{(data or [header])[0].place(width)} is empty under its header.")
        header = header if table.delimiter != " " else Row(0, [])
    captions = [row for row in above if row.number != header.number]
    for row in captions:
        account.pass_over(row, "a comment" if row.is_comment else "a title")
    return header, unit_row + below, " ".join(str(cell) for row in captions for cell in row.cells)


def _holds_values(row: Row) -> bool:
    return not row.is_comment and any(map(cells.is_value, row.cells)) and not is_unit_row(row)


def _is_numeric_header(row: Row, below: list[Row]) -> bool:
    """Distinct whole numbers name users, if they count up or if what is under them is at most 1."""
    places = [i for i, cell in enumerate(row.cells) if cells.is_value(cell)]
    numbers = np.array([cells.rough_number(row.cells[i]) for i in places])
    under = np.array([[cells.rough_number(other.cell(i)) for i in places] for other in below[:_HEAD]])
    if not (numbers >= 0).all() or len(set(numbers)) < len(numbers):
        return False
    counts_up = len(numbers) > 1 and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
    if (numbers == numbers.round()).all():
        return bool(counts_up or (under[:, -1] <= 1).all())
    if numbers.min() > max(1, 100 * under.max()):
        raise InputError(
            f"row {row.number} is far above the others, so it may be a header. Give it names, or delete it."
        )
    return False


def _values(column: Column, caption: str, reader: cells.NumberReader, account: Account) -> Array:
    in_decibels = _IN_DECIBELS.search(caption) and "linear" not in caption.lower()
    unit = column.title.unit or ("dB" if in_decibels else "")
    is_loss = bool(headers.LOSS.search(column.title.name))
    if unit and not is_loss and "gain" not in column.title.name and headers.LOSS.search(caption.lower()):
        is_loss = "gain" not in caption.lower()
    head = [reader.read(row, column.index, GAIN, unit, is_loss) for row in column.rows]
    tail = column.tail
    if len(tail):
        with np.errstate(over="ignore"):
            tail = units.convert(tail, unit, GAIN.unit)
        if GAIN.refuses(tail).any() or (is_loss and tail.min() < 1):
            raise InputError("a gain is out of range.")  # reading cell by cell then names it
    values = np.concatenate([head, 1 / tail if is_loss else tail])
    if unit.lower() == "db" and not is_loss and values.min() > 10:
        raise InputError(
            f"{column.place}: column {column} is far above 0 dB. If it is a path loss, say so in its title."
        )
    if (how := ("as a loss " * is_loss + f"in {unit}" * bool(unit)).strip()) and how not in account.read:
        account.read.append(how)
    return values
