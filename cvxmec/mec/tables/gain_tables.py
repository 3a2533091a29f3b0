"""A table of gains: its delimiter, its header and its values."""

import io
import itertools
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvxmec.base.arrays import Array
from cvxmec.base.errors import InputError, quoted
from cvxmec.mec.tables import cells, cues, gain_columns, gain_units, headers
from cvxmec.mec.tables.columns import (
    Account,
    Aside,
    Column,
    columns_under,
    find_column,
    is_unit_row,
    listing,
    refuse_split_numbers,
)
from cvxmec.mec.tables.gain_columns import REMEDY
from cvxmec.mec.tables.gain_layout import Arrangement
from cvxmec.mec.tables.gain_units import GAIN, Measure
from cvxmec.mec.tables.rows import COMMENT, Row, Table, check_cells, split_text

# Before a space, or after a time or a word.
_SEPARATING_COMMA = re.compile(r", |\d \d\d?:\d\d.*,|[A-Za-df-z].*,")
_DECIMAL_COMMA = re.compile(r"[-−]?\d+,\d+([eE][-+−]?\d+)?")
_PROSE = re.compile(r'"?(?:[*†©]|[A-Za-z]+: |[A-Za-z]+ [A-Za-z]+ )')
_HEAD = 100  # lines that are always read cell by cell


class Stated(NamedTuple):
    """What the user says of a file. It overrides every guess."""

    columns: Sequence[str | int] | None
    measure: Measure | None
    users_in: str | None


def read_text(text: str, stated: Stated) -> tuple[Array, Array, Account]:
    """Past its first lines, a table of plain numbers is read by NumPy. Any doubt is settled cell by cell."""
    delimiter = _delimiter(text)
    check_cells(text, delimiter)
    if delimiter != ";" and (head := re.match(rf"(?:.*\n){{{_HEAD}}}", text)):
        try:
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
                return read_table(replace(table, tail=tail), stated)
        except (ValueError, IndexError, UserWarning):
            pass
    return read_table(split_text(text, delimiter), stated)


def _delimiter(text: str) -> str:
    ends = text if len(text) < 2_000_000 else text[-1_000_000:].partition("\n")[2]
    lines = [
        re.sub(r" +# .*", "", line).strip()
        for line in ends.split("\n")[-200:]
        if re.search(r"\d", line) and not COMMENT.match(line)
    ]
    while len(lines) > 1 and _PROSE.match(lines[-1]) and not all(map(_PROSE.match, lines[1:])):
        lines.pop()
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


def read_table(table: Table, stated: Stated) -> tuple[Array, Array, Account]:
    """The downlink's gains and the uplink's, which are the same unless the table has both."""
    account = Account()
    header, rows = _split_at_header(table, account)
    columns = columns_under(header, rows, table, account)
    if not columns:
        raise InputError("it holds no gains. Give a row per draw and a column per user.")
    if (chosen := stated.columns) is not None:
        read = [find_column(columns, wanted) for wanted in chosen]
        reasons = dict.fromkeys(sorted(set(columns) - set(read), key=lambda c: c.index), "not chosen")
    else:
        reasons = gain_columns.reasons_to_pass_over(columns)
        read = [column for column in columns if column not in reasons]
        refuse_split_numbers(read, list(reasons), table.delimiter)
    if not read:
        raise InputError(f"none of its columns holds gains. {REMEDY}")
    reader = cells.NumberReader((cell for column in read for cell in column.cells), table.delimiter)
    links = gain_columns.by_link(read) if chosen is None else (read, read)
    arrange = Arrangement(links[0], reasons, account, stated.users_in, chosen is not None)
    for column, reason in reasons.items():
        account.pass_over(column, reason)
    _refuse_sections(columns[0].rows, account.asides, links[0] is not links[1] or chosen is not None)
    around = gain_units.Surroundings(account.asides)
    values = {column: _values(column, stated.measure, around, reader, account) for column in read}
    down = arrange(np.column_stack([values[column] for column in links[0]]))
    up = down if links[0] is links[1] else arrange(np.column_stack([values[column] for column in links[1]]))
    if arrange.places is None:
        gain_columns.refuse_summaries(links[0], chosen is not None)
    account.read.insert(0, f"from {listing('column', read)}")
    return down, up, account


def _refuse_sections(rows: list[Row], asides: list[Aside], links_are_known: bool) -> None:
    """Text that sets some rows apart from the others, by their link, user or unit."""
    for place, text, row, entries in asides:
        is_within, links = rows[0].number < row < rows[-1].number, cues.count_links(entries or [text])
        says = links or cues.units_in(text, GAIN.unit) or headers.ONE_USER.search(text)
        is_split_header = not links_are_known and len(re.findall(r"(?i)(?:up|down)link", text)) > 2
        if (is_within and says) or links > 1 or is_split_header:
            raise InputError(
                f"{place}, {quoted(text)}, may set some gains apart from the others. Give each link and user "
                "columns of its own, such as downlink_1 and uplink_1, or delete it."
            )


def _split_at_header(table: Table, account: Account) -> tuple[Row, list[Row]]:
    """The header, which may take two rows, and the rows below it."""
    rows = table.rows
    first = next(
        (
            index
            for index, row in enumerate(rows)
            if _holds_values(row) and not _is_preamble(row, rows[index + 1 : index + _HEAD])
        ),
        len(rows),
    )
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
    if header.number and len(data) > 1 and data[0] is below[0] and _numbers_users(data[0], data[1]):
        header, below = _joined(header, data[0]), below[1:]
    elif (
        header.number
        and captions
        and sum(cell != "" for cell in captions[-1].cells) > 1
        and _names_both_links(captions[-1], header)
    ):
        header = _joined(captions.pop(), header)
    for row in captions:
        account.pass_over(row, "a comment" if row.is_comment else "a title")
    return header, unit_row + below


def _joined(upper: Row, lower: Row) -> Row:
    """A title in the upper row holds until the next, as over merged cells."""
    titles, above = [], ""
    for index, cell in enumerate(lower.cells):
        above = str(upper.cell(index)) or above
        titles.append(
            f"{above} {cell:g}" if isinstance(cell, float) else f"{above} {cell}".strip() * (cell != "")
        )
    return Row(lower.number, list(titles))


def _names_both_links(upper: Row, lower: Row) -> bool:
    return not upper.is_comment and any(cues.count_links(row.cells) > 1 for row in (upper, lower))


def _numbers_users(row: Row, below: Row) -> bool:
    """Whether it counts from 0 or 1, perhaps once for each link, above numbers that are not whole."""
    numbers, under = (np.array([cells.rough_number(c) for c in r.cells if c != ""]) for r in (row, below))
    if len(numbers) < 2 or numbers[1] == numbers[0]:
        return False
    return bool(gain_columns.counts_in_runs(numbers) and (under[-len(numbers) :] % 1 > 0).all())


def _is_preamble(row: Row, below: list[Row]) -> bool:
    """Such as "Measured by Ana, 2024", which starts with a word and has the header right under such rows."""
    wordy = itertools.takewhile(
        lambda other: other.cells[0] != "" and not cells.is_value(other.cells[0]), [row, *below]
    )
    titles = (other for other in wordy if not other.is_comment and not any(map(cells.is_value, other.cells)))
    header = next((other for other in titles if len(other.cells) > 1 and other is not below[-1]), None)
    return header is not None and sum(map(cells.is_value, row.cells)) == 1 and not is_unit_row(header)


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


def _values(
    column: Column,
    stated: Measure | None,
    around: gain_units.Surroundings,
    reader: cells.NumberReader,
    account: Account,
) -> Array:
    place = f"{column.place}: column {column}"
    measure = around.measure_of(column.title, place) if stated is None else stated
    head = [reader.read(row, column.index, GAIN, measure.unit, measure.is_loss) for row in column.rows]
    tail = measure.gains_of(column.tail)
    if GAIN.refuses(tail).any():
        raise InputError("a gain is out of range.")  # reading cell by cell then names it
    values = np.concatenate([np.power(head, measure.power), tail])
    if stated is None:
        around.check_guess(measure, values, place)
    if str(measure) and str(measure) not in account.read:
        account.read.append(str(measure))
    return values
