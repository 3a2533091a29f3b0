"""Which of a table's columns are gains, by their names, units and values. docs/input.md states the rule."""

import re

import numpy as np

from cvxmec.base import units
from cvxmec.base.errors import InputError
from cvxmec.io import headers
from cvxmec.io.columns import Column

_NAMED_GAIN = re.compile(r"gain|loss|attenuation")
_OTHER_QUANTITY = re.compile(
    r"snr|sinr|rssi|rsrp|distance|range$|^dist|^d\d*$|^[xyz]\d*pos|position|latitude|longitude|speed|velocity|"
    r"temperature|frequency|freq\d*$|energy|^rate|power$|^power\d|^noise|angle|phase|mode\d*$|weight|delay|total|"
    r"^sum|mean|average|^avg|^std|^min$|^max$|^(re|im|real|imag)h?\d*$|(real|imag)$"
)
_AMPLITUDE = re.compile(r"(?i)(amplitude|magnitude|abs\(|\|.*\|)(?!.*(\^2|\*\*2|squared))")
_LINK = re.compile(r"(?P<uplink>uplink|^ul|^up\d|ul\d*$)|(?P<downlink>downlink|^dl|^down\d|dl\d*$)")
REMEDY = "Name the columns of gains, with --columns or columns=[...]."


def reasons_to_pass_over(columns: list[Column]) -> dict[Column, str]:
    """Every column that is not here holds gains. One that could be either is refused."""
    reasons = {c: reason for c in columns if len(columns) > 1 and (reason := _by_name(c))}
    rest = [column for column in columns if column not in reasons]
    if named := [
        c for c in rest if _NAMED_GAIN.search(c.title.name) and not _OTHER_QUANTITY.search(c.title.name)
    ]:
        reasons |= {column: "not named as a gain, as others are" for column in rest if column not in named}
        rest = named
    for column in rest:
        if _OTHER_QUANTITY.search(column.title.name):
            raise InputError(f"{column.place}: by its title, column {column} is not a power gain. {REMEDY}")
        if _AMPLITUDE.search(units.plain(column.title.text)) and column.title.unit.lower() != "db":
            raise InputError(
                f"{column.place}: column {column} holds amplitudes. Give power gains, |h|². {REMEDY}"
            )
    return reasons if named else reasons | _by_values(rest)


def _by_name(column: Column) -> str:
    name, unit = column.title.name, column.title.unit
    if column.is_text and (any(cell != "" for cell in column.cells) or headers.NOTE.fullmatch(name)):
        return "text"
    if headers.NOTE.fullmatch(name):
        return "notes"
    if unit and units.is_unit(unit, "s"):
        return "times"
    if not any(kind.fullmatch(name) for kind in (headers.TIME, headers.DRAW, headers.USER)):
        return ""
    steps = np.diff(column.numbers)
    if headers.TIME.fullmatch(name) and (column.is_whole or (steps >= 0).all() or _repeats(column)):
        return "times"
    if column.is_whole or np.isnan(column.numbers).any():
        return "an index"
    raise InputError(
        f"{column.place}: column {column} is titled as an index or a time, and its values are not. {REMEDY}"
    )


def _repeats(column: Column) -> bool:
    return 2 * len(np.unique(column.numbers)) <= len(column.numbers)


def _by_values(columns: list[Column]) -> dict[Column, str]:
    """A power gain is at most 1, and seldom whole or evenly spaced. A column that is may be no gain."""
    reasons = {}
    counters = [c for c in columns if c.is_whole and not (c.numbers == 1).all() and not c.title.unit]
    if len(counters) < len(columns):
        for column in counters:
            is_index = (np.diff(column.numbers) > 0).all() or len(np.unique(column.numbers)) == len(
                column.numbers
            )
            if not (is_index and column is columns[0]) or _is_like_the_others(column, columns):
                raise InputError(
                    f"{column.place}: column {column} holds whole numbers, unlike the others. {REMEDY}"
                )
            reasons[column] = "an index"
    elif len(columns) > 1 and _counts_up(columns[0]) and not columns[0].title.text:
        reasons[columns[0]] = "an index"
    rest = [column for column in columns if column not in reasons]
    for trait, words in (
        (_is_even, "rises in even steps"),
        (_is_large, "is above 1 where the others are far below"),
    ):
        odd = [column for column in rest if trait(column, rest)]
        if 0 < len(odd) < len(rest) and not _is_like_the_others(odd[0], rest):
            raise InputError(f"{odd[0].place}: column {odd[0]} {words}, so it may be no gain. {REMEDY}")
    return reasons


def _counts_up(column: Column) -> bool:
    return (
        len(column.numbers) > 1 and column.numbers[0] in (0, 1) and bool((np.diff(column.numbers) == 1).all())
    )


def _is_even(column: Column, columns: list[Column]) -> bool:
    """Or, as the first of untitled columns, it just rises, for longer than chance would have it."""
    steps = np.diff(column.numbers)
    if len(steps) < 2 or not (steps > 0).all():
        return False
    return bool(np.ptp(steps) <= 1e-3 * steps[0]) or (column is columns[0] and len(steps) >= 7)


def _is_large(column: Column, columns: list[Column]) -> bool:
    if column.title.unit or not column.numbers.max() > 1 or any(other.title.unit for other in columns):
        return False
    return any(100 * other.numbers.max() < column.numbers.mean() for other in columns)


def _is_like_the_others(column: Column, columns: list[Column]) -> bool:
    """Whether its title is one of a series, as h1 is with h2."""
    stem = re.sub(r"\d+", "0", column.title.name)
    others = (re.sub(r"\d+", "0", other.title.name) for other in columns if other is not column)
    return "0" in stem[1:] and stem in others


def by_link(columns: list[Column]) -> tuple[list[Column], list[Column]]:
    """The downlink's columns and the uplink's. Unless the titles tell them apart, all serve both."""
    links = [match.lastgroup if (match := _LINK.search(column.title.name)) else None for column in columns]
    stems = {re.sub(r"\d+", "", column.title.name) for column in columns}
    if {"h", "g"} <= stems:
        raise InputError(
            f"{columns[0].place}: the columns h and g may be two links, and not more users. {REMEDY}"
        )
    if not {"uplink", "downlink"} <= set(links):
        return columns, columns
    down, up = (
        [c for c, link in zip(columns, links, strict=True) if link == wanted]
        for wanted in ("downlink", "uplink")
    )
    if None in links or len(down) != len(up):
        raise InputError(f"{columns[0].place}: the uplink and the downlink have different columns. {REMEDY}")
    return down, up
