"""Numbers in a table's cells, in whatever convention the table uses."""

import math
import re
from collections.abc import Iterable

from cvxmec.base import units
from cvxmec.base.errors import InputError, quoted
from cvxmec.mec.system.keys import Key
from cvxmec.mec.tables.rows import Cell, Row

_NUMBER = re.compile(r"([+-]?)\s?([.,]?\d(?:[\d.,'’]|\s(?=\d))*)([eE][+-]?\d+)?\s*(.*)", re.ASCII | re.DOTALL)
_SPELLINGS = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}(?:[{group}\s'’]\d{{3}})+)(?:\{mark}(\d*))?")
    for mark, group in ((".", ","), (",", "."))
}
NEGATIVE = 'must be above 0. Did you mean dB? Say so with --unit dB or unit="dB".'
_MISSING = re.compile(r"[+-]?inf(inity)?|nan|n/?a|null|none|-|#(n/a|#+|\w+(/0)?[!?])", re.IGNORECASE)
_COMPLEX = re.compile(
    r"\(?\s*[-+]?[\d.]+(e[-+]?\d+)?(\s*[-+]\s*[\d.]+(e[-+]?\d+)?)?\s*\*?(i|j|im)\s*\)?", re.IGNORECASE
)


def looks_numeric(cell: Cell) -> bool:
    return isinstance(cell, float) or bool(_NUMBER.match(units.plain(cell)))


def is_value(cell: Cell) -> bool:
    """A number, or the mark of a lost one, which must be refused and not passed over as text."""
    return looks_numeric(cell) or bool(_MISSING.fullmatch(str(cell)) or _COMPLEX.fullmatch(str(cell)))


def is_quantity(cell: Cell) -> bool:
    """As `is_value`, but "5G" and "2nd floor" are words."""
    match = _NUMBER.fullmatch(units.plain(cell)) if isinstance(cell, str) else None
    return is_value(cell) and not (match and match[4] and not units.is_unit(match[4]))


def rough_number(cell: Cell) -> float:
    """A number without a unit under either decimal mark, or NaN."""
    try:
        return cell if isinstance(cell, float) else float(units.plain(cell).replace(",", "."))
    except ValueError:
        return math.nan


def uncommented(row: Row, width: int = 0) -> Row:
    """A comment as a header. A lone # is kept if, in a table of this width, it titles a column."""
    if not row.is_comment or (row.cells[0] == "#" and len(row.cells) == width):
        return row
    first = str(row.cells[0]).lstrip("#%/ ")
    return Row(row.number, [first, *row.cells[1:]] if first else row.cells[1:])


class NumberReader:
    """Reads cells by the decimal mark that the table's unambiguous numbers show."""

    def __init__(self, cells: Iterable[Cell], delimiter: str) -> None:
        matches = (_NUMBER.fullmatch(units.plain(cell)) for cell in cells if isinstance(cell, str))
        readings = (_readings(match) for match in matches if match)
        marks = {mark for reading in readings if len(reading) == 1 for mark in reading}
        self.mark = next(iter(marks)) if len(marks) == 1 else None
        # With no sign of decimal commas, not even semicolons, 1.500 is what it is everywhere else.
        self.points_by_default = not marks and delimiter != ";"

    def read(self, row: Row, column: int, key: Key, header_unit: str, is_loss: bool = False) -> float:
        """The checked value of a cell, in SI units and nats. A loss is given as its gain."""
        cell = row.cell(column)
        try:
            if cell == "":
                raise InputError("it is empty. Fill it in, or delete the row")
            if isinstance(cell, str) and _COMPLEX.fullmatch(units.plain(cell)):
                raise InputError("it is complex. Give the power gain, |h|²")
            number, unit = (cell, "") if isinstance(cell, float) else self._number(cell)
            value = units.convert(number, unit or header_unit, key.unit)
            if unit and header_unit and value != units.convert(number, header_unit, key.unit):
                raise InputError(f"its unit is not the header's, {header_unit!r}. Keep one of them")
            if is_loss and not (unit or header_unit):
                raise InputError("a loss needs a unit. Put (dB) or (linear) in its title")
            if is_loss and value < 1:
                raise InputError("a loss is at least 0 dB. If it is a gain, title it so")
            value = 1 / value if is_loss else value
        except InputError as error:
            raise InputError(f"{row.place(column)}, {key.name} = {quoted(cell)}: {error}.") from None
        if key.refuses(value):
            if key.name == "gain" and value < 0:
                raise InputError(f"{row.place(column)}, gain = {quoted(cell)} {NEGATIVE}")
            raise InputError(f"{row.place(column)}, {key.name} = {quoted(cell)} {key.out_of_range(value)}")
        return value

    def _number(self, text: str) -> tuple[float, str]:
        match = _NUMBER.fullmatch(units.plain(text))
        readings = _readings(match) if match else {}
        if match is None or not readings:
            raise InputError("it is not a number")
        if len(set(readings.values())) == 1:
            return readings.popitem()[1], match[4]
        mark = self.mark or ("." if self.points_by_default and "." in match[2] else None)
        if mark is None:
            low, high = sorted(readings.values(), key=abs)
            raise InputError(f"it is ambiguous, and could be {low:g} or {high:g}. Write it as one of those")
        return readings[mark], match[4]


def _readings(match: re.Match[str]) -> dict[str, float]:
    """The number under each decimal mark that can spell it."""
    sign, digits, exponent, _ = match.groups("")
    readings = {}
    for mark, spelling in _SPELLINGS.items():
        if (parts := spelling.fullmatch(digits)) and not (exponent and parts[1] and not parts[1].isdigit()):
            whole = re.sub(r"\D", "", parts[1])
            readings[mark] = float(f"{sign}{whole}.{parts[2] or 0}{exponent}")
    return readings
