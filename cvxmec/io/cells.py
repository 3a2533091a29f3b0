"""Numbers and headers in a table's cells, in whatever convention the table uses."""

import re
from collections.abc import Iterable

from cvxmec.io.tables import Cell, Row
from cvxmec.model import units
from cvxmec.model.errors import InputError, quoted
from cvxmec.model.keys import Key

_NUMBER = re.compile(r"([+-]?)\s?([.,]?\d(?:[\d.,'’]|\s(?=\d))*)([eE][+-]?\d+)?\s*(.*)", re.ASCII | re.DOTALL)
_SPELLINGS = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}(?:[{group}\s'’]\d{{3}})+)(?:\{mark}(\d*))?")
    for mark, group in ((".", ","), (",", "."))
}
_HEADER = re.compile(r"(.*?)\s*(?:\[(.*)\]|\((.*)\))", re.DOTALL)
_LABEL = re.compile(
    r"(user|device|ue|row|draw)?(name|id|index|idx|label|no|nr|number)?|i|n|unnamed\d*|notes?|comments?"
)
_SUMMARY_WORDS = ("total", "totals", "sum", "mean", "average")


def looks_numeric(cell: Cell) -> bool:
    return isinstance(cell, float) or bool(_NUMBER.match(units.plain(cell)))


def split_header(cell: Cell) -> tuple[str, str]:
    """The name in lower case without spacing or punctuation, and the unit in brackets after it."""
    text = units.plain(str(cell)[:200])
    name, unit = (match[1], match[2] or match[3] or "") if (match := _HEADER.fullmatch(text)) else (text, "")
    unit = "".join(unit.replace(" per ", "/").split())
    return re.sub(r"[\W_]", "", name.lower()), "" if unit in ("-", "1") else unit


def is_label(header: Cell) -> bool:
    """Whether the header is that of a name or index column."""
    name = split_header(header)[0]
    return bool(_LABEL.fullmatch(name)) if name else header == "#"


def refuse_summary_row(row: Row) -> None:
    if any(isinstance(cell, str) and cell.lower().rstrip(":") in _SUMMARY_WORDS for cell in row.cells):
        raise InputError(f"row {row.number} looks like a summary of the others. Delete it, or rename it.")


class NumberReader:
    """Reads cells by the decimal mark that the table's unambiguous numbers show."""

    def __init__(self, cells: Iterable[Cell], delimiter: str) -> None:
        matches = (_NUMBER.fullmatch(units.plain(cell)) for cell in cells if isinstance(cell, str))
        readings = (_readings(match) for match in matches if match)
        marks = {mark for reading in readings if len(reading) == 1 for mark in reading}
        self.mark = next(iter(marks)) if len(marks) == 1 else None
        # With no sign of decimal commas, not even semicolons, 1.500 is what it is everywhere else.
        self.points_by_default = not marks and delimiter != ";"

    def read(self, row: Row, column: int, key: Key, header_unit: str) -> float:
        """The checked value of a cell, in SI units and nats."""
        cell = row.cell(column)
        try:
            if cell == "":
                raise InputError("it is empty. Fill it in, or delete the row")
            number, unit = (cell, "") if isinstance(cell, float) else self._number(cell)
            value = units.convert(number, unit or header_unit, key.unit)
            if unit and header_unit and value != units.convert(number, header_unit, key.unit):
                raise InputError(f"its unit is not the header's, {header_unit!r}. Keep one of them")
        except InputError as error:
            raise InputError(f"{row.place(column)}, {key.name} = {quoted(cell)}: {error}.") from None
        if key.refuses(value):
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
