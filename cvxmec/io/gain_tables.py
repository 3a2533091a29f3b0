"""A table of gains: its header, its values, and their arrangement as draws × users."""

import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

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
from cvxmec.io.tables import COMMENT, MAX_CELLS, Row, Table, split_text, too_many_cells
from cvxmec.model import keys, units
from cvxmec.model.errors import InputError
from cvxmec.model.keys import Array

GAIN = replace(keys.KEYS["downlink_gain"], name="gain")
Chosen = Sequence[str | int] | None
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
    if (
        re.search(r"\d +[-−]?\d", last)
        and ", " not in last
        and not re.search(r"\d \d\d?:\d\d.*,|[A-Za-df-z].*,", last)
    ):
        return " "
    if (
        lines
        and all(
            re.fullmatch(r"[-−]?\d+,\d+([eE][-+−]?\d+)?", line)
            for line in lines[-20:]
            if cells.looks_numeric(line)
        )
        and cells.looks_numeric(last)
    ):
        # One column with decimal commas, or two columns? Only a header can tell.
        titles = [
            row
            for row in split_text(text[:10_000].rpartition("\n")[0], ",").rows
            if not any(map(cells.is_value, row.cells))
        ]
        if not titles:
            raise InputError(f"{last!r} is ambiguous: it could be one gain or two. Add a header row.")
        return ";" if len(titles[-1].cells) == 1 else ","
    return ","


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
    arrange = _Arrangement(links[0], reasons, account)
    for column, reason in reasons.items():
        account.pass_over(column, reason)
    down = arrange(np.column_stack([values[column] for column in links[0]]))
    up = down if links[0] is links[1] else arrange(np.column_stack([values[column] for column in links[1]]))
    account.read.insert(0, f"from {listing('column', read)}")
    return down, up, account


def _split_at_header(table: Table, account: Account) -> tuple[Row, list[Row], str]:
    """The header, the rows below it, and the text above it, which may give the unit."""
    rows = table.rows
    first = next(
        (
            i
            for i, row in enumerate(rows)
            if not row.is_comment and any(map(cells.is_value, row.cells)) and not is_unit_row(row)
        ),
        len(rows),
    )
    above, below = rows[:first], rows[first:]
    data = [row for row in below if not row.is_comment]
    unit_row = (
        [above.pop()]
        if above and is_unit_row(above[-1]) and len(above[-1].cells) >= len(data[0].cells if data else ())
        else []
    )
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


def _is_numeric_header(row: Row, below: list[Row]) -> bool:
    """Distinct whole numbers are the users' numbers, if they count up or if what is under them is at most 1."""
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
    unit = column.title.unit or (
        "dB"
        if re.search(r"(?i)(?<![\d.] )(?<![\d.])\bdB\b", caption) and not re.search(r"(?i)linear", caption)
        else ""
    )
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


class _Arrangement:
    """Rows are draws, unless a column names each row's user. The columns that it uses leave `others`."""

    def __init__(self, read: list[Column], others: dict[Column, str], account: Account) -> None:
        self.transposed, self.places = False, None
        draws = [
            c
            for c in others
            if headers.DRAW.fullmatch(c.title.name)
            or others[c] == "times"
            or headers.TIME.fullmatch(c.title.name)
        ]
        titled = [c for c in others if headers.USER.fullmatch(c.title.name)]
        users = [
            c
            for c in titled
            if c.title.name not in ("name", "id", "label") or (len(read) == 1 and _has_repeats(c))
        ]
        if not users:
            if len(read) == 1 and (
                repeating := [
                    c for c in others if _has_repeats(c) and len(set(c.labels)) > 1 and others[c] != "notes"
                ]
            ):
                raise InputError(
                    f"{repeating[0].place}: column {repeating[0]} repeats, as in a table with a row for each draw "
                    "of each user. If so, title two columns `draw` and `user`. If not, delete it."
                )
            return
        user = users[0]
        del others[user]
        if len(read) > 1:
            if _has_repeats(user) or not all(
                headers.DRAW.match(c.title.name) or headers.TIME.match(c.title.name) or c.title.name.isdigit()
                for c in read
            ):
                raise InputError(
                    f"{user.place}: column {user} gives each row a user, so it is unclear what the {len(read)} columns of gains are. Give a column per user."
                )
            self.transposed = True
            account.read.append(f"a row per user, named in column {user}")
            return
        draw = next((c for c in draws if _has_repeats(c) or len(set(user.labels)) == 1), None)
        others.pop(draw, None)  # type: ignore[arg-type]
        self.places = _places(user, draw)
        account.read.append(
            f"in long form, with the user in column {user}" + f" and the draw in column {draw}" * bool(draw)
        )

    def __call__(self, values: Array) -> Array:
        if self.places is not None:
            return values[self.places, 0]
        return values.T.copy() if self.transposed else values


def _has_repeats(column: Column) -> bool:
    return len(set(_identities(column))) < len(column.numbers)


def _identities(column: Column) -> list:
    return column.labels if np.isnan(column.numbers).any() or column.is_text else column.numbers.tolist()


def _places(user: Column, draw: Column | None) -> np.ndarray:
    """For each draw and user, the row that has its gain. Numbered users are in order, and named ones as they come."""
    names = _identities(user)
    order = {
        name: i for i, name in enumerate(dict.fromkeys(names if isinstance(names[0], str) else sorted(names)))
    }
    seen = dict.fromkeys(order, 0)
    found: dict[object, dict[int, int]] = {}
    for row, (name, label) in enumerate(zip(names, _identities(draw) if draw else names, strict=True)):
        seen[name] += 1
        own = found.setdefault(label if draw else seen[name], {})
        if own.setdefault(order[name], row) != row:
            raise InputError(
                f"user {user.labels[row]} has two gains in draw {(draw or user).labels[row]}. Keep one."
            )
    for label, own in found.items():
        if missing := [name for name, index in order.items() if index not in own]:
            shown = [f"{each:g}" if isinstance(each, float) else each for each in (missing[0], label)]
            raise InputError(f"user {shown[0]} has no gain in draw {shown[1]}. Add it, or delete that draw.")
    return np.array([[own[index] for index in range(len(order))] for own in found.values()])
