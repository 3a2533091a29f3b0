"""Which of a table's columns are gains, by their names, units and values. docs/input.md states the rule."""

import re
from collections import Counter

import numpy as np

from cvxmec.base import units
from cvxmec.base.arrays import Array
from cvxmec.base.errors import InputError
from cvxmec.mec.tables import cues, headers
from cvxmec.mec.tables.columns import Column, summary_of

_NAMED_GAIN = re.compile(r"gain|loss|attenuation")
_OTHER_QUANTITY = re.compile(
    r"snr|sinr|rssi|rsrp|distance|range$|^dist|^d\d*$|^[xyz]\d*pos|position|latitude|longitude|speed|velocity|"
    r"temperature|frequency|freq\d*$|energy|^rate|power$|^power\d|^noise|angle|phase|mode\d*$|weight|delay|total|"
    r"^sum|mean|average|^avg|^std|^min$|^max$|^(re|im|real|imag)h?\d*$|(real|imag)$"
)
REMEDY = "Name the columns of gains, with --columns or columns=[...]."


def reasons_to_pass_over(columns: list[Column]) -> dict[Column, str]:
    """Every column that is not here holds gains. One that could be either is refused."""
    reasons = {c: reason for c in columns if len(columns) > 1 and (reason := _by_name(c))}
    rest = [column for column in columns if column not in reasons]
    if named := [
        c for c in rest if _NAMED_GAIN.search(c.title.name) and not _OTHER_QUANTITY.search(c.title.name)
    ]:
        reasons |= {
            column: "not named as a gain, as others are"
            for column in rest
            if not _NAMED_GAIN.search(column.title.name) or _OTHER_QUANTITY.search(column.title.name)
        }
        rest = named
    for column in rest:
        if _OTHER_QUANTITY.search(column.title.name):
            raise InputError(f"{column.place}: by its title, column {column} is not a power gain. {REMEDY}")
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
            is_index = len(np.unique(column.numbers)) == len(column.numbers) or _starts_again(column)
            if not (is_index and column is columns[0]) or _is_like_the_others(column, columns):
                raise InputError(
                    f"{column.place}: column {column} holds whole numbers, unlike the others. {REMEDY}"
                )
            reasons[column] = "an index"
    elif len(columns) > 1 and _counts_up(columns[0]) and not columns[0].title.text:
        reasons[columns[0]] = "an index"
    rest = [column for column in columns if column not in reasons]
    smallest = (
        np.inf
        if any(c.title.unit for c in rest)
        else np.fmin.reduce([np.inf, *(c.numbers.max() for c in rest)])
    )
    for odd, words in (
        ([c for c in rest if _is_even(c, rest)], "rises in even steps"),
        (
            [c for c in rest if c.numbers.max() > 1 and 100 * smallest < c.numbers.mean()],
            "is above 1 where the others are far below",
        ),
    ):
        if 0 < len(odd) < len(rest) and not _is_like_the_others(odd[0], rest):
            raise InputError(f"{odd[0].place}: column {odd[0]} {words}, so it may be no gain. {REMEDY}")
    return reasons


def counts_in_runs(numbers: Array) -> bool:
    """From 0 or 1 in steps of one, starting again any number of times."""
    return numbers[0] in (0, 1) and bool(((np.diff(numbers) == 1) | (numbers[1:] == numbers[0])).all())


def _starts_again(column: Column) -> bool:
    """The index of tables that were joined end to end."""
    numbers = column.numbers
    return not column.title.text and numbers.max() > numbers[0] and counts_in_runs(numbers)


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


def _is_like_the_others(column: Column, columns: list[Column]) -> bool:
    """Whether its title is one of a series, as h1 is with h2."""
    stem = re.sub(r"\d+", "0", column.title.name)
    others = (re.sub(r"\d+", "0", other.title.name) for other in columns if other is not column)
    return "0" in stem[1:] and stem in others


def by_link(columns: list[Column]) -> tuple[list[Column], list[Column]]:
    """The downlink's columns and the uplink's, paired by name. Unless titles name both, all serve both."""
    links = [cues.links_in(column.title.words) for column in columns]
    if {"uplink"} not in links or {"downlink"} not in links:
        _refuse_two_series(columns)
        return columns, columns
    down, up = ([c for c, its in zip(columns, links, strict=True) if its == {link}] for link in cues.LINKS)
    if len(down) == len(up) == len(columns) / 2:
        for name_of in (lambda c: tuple(cues.without_links(c.title.words)), _numbers_in):
            partners = {name_of(column): column for column in up}
            if len(partners) == len(up) and partners.keys() == set(map(name_of, down)):
                return down, [partners[name_of(column)] for column in down]
        if len({c.title.name for c in columns}) == 2:  # the titles name the links alone
            return down, up
    raise InputError(f"{columns[0].place}: the uplink and the downlink have different columns. {REMEDY}")


def _numbers_in(column: Column) -> tuple[str, ...]:
    return tuple(re.findall(r"\d+", column.title.words))


def _refuse_two_series(columns: list[Column]) -> None:
    """Such as h1, h2, g1, g2, where each user's number comes twice."""
    numbers = Counter(map(_numbers_in, columns))
    stems = {re.sub(r"\d+", "", column.title.name) for column in columns}
    if {"h", "g"} <= stems or (len(numbers) > 1 and set(numbers.values()) == {2}):
        raise InputError(
            f"{columns[0].place}: the columns {' and '.join(sorted(stems, reverse=True)[:2])} may be two "
            f"links, and not more users. Title them downlink_1, uplink_1 and so on. Or: {REMEDY}"
        )


def refuse_summaries(columns: list[Column], are_chosen: bool) -> None:
    """A last row or column that is the sum or mean of the others. With only two, chance can do that."""
    numbers = np.column_stack([column.numbers for column in columns])
    if min(numbers.shape) > 1 and len(numbers) > 3 and (kind := summary_of(numbers[-1], numbers[:-1])):
        raise InputError(
            f"its last row is the {kind} of the others. Delete it, or if it is a draw, move it up."
        )
    last = columns[-1]
    if are_chosen or len(numbers) < 3 or _is_like_the_others(last, columns):
        return
    if len(columns) > (2 if last.title.text else 3) and (
        kind := summary_of(numbers[:, -1], numbers[:, :-1].T)
    ):
        raise InputError(f"{last.place}: column {last} is the {kind} of the others. {REMEDY}")
