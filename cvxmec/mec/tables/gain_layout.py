"""How a table's gains are laid out: a row per draw, a row per user, or a row for each pair."""

import re

import numpy as np

from cvxmec.base.arrays import Array
from cvxmec.base.errors import InputError
from cvxmec.mec.tables import cues, headers
from cvxmec.mec.tables.columns import Account, Column

_REMEDY = 'Say where the users are, with --users-in or users_in=: "rows" or "columns".'


class Arrangement:
    """Rows are draws, unless a column names each row's user. The columns that it uses leave `others`."""

    def __init__(
        self,
        read: list[Column],
        others: dict[Column, str],
        account: Account,
        users_in: str | None,
        are_chosen: bool,
    ) -> None:
        self.transposed, self.places = users_in == "rows", None
        if users_in is not None:
            return
        user = next((column for column in others if _names_users(column, len(read))), None)
        if user is None:
            if len(read) == 1 and not are_chosen:
                _refuse_untitled_long_form(others)
            elif not are_chosen:
                _refuse_named_rows(read, others)
            return
        del others[user]
        if len(read) > 1:
            if _has_repeats(user) or not all(map(_is_one_draw, read)):
                raise InputError(
                    f"{user.place}: column {user} gives each row a user, so it is unclear what the "
                    f"{len(read)} columns of gains are. Give a column per user. Or: {_REMEDY}"
                )
            self.transposed = True
            account.read.append(f"a row per user, named in column {user}")
            return
        draws = (column for column, reason in others.items() if reason == "times" or _names_draws(column))
        draw = next((c for c in draws if _has_repeats(c) or len(set(user.labels)) == 1), None)
        self.places, said = _places(user, draw), f"in long form, with the user in column {user}"
        if draw:
            del others[draw]
            said += f" and the draw in column {draw}"
        account.read.append(said)

    def __call__(self, values: Array) -> Array:
        """Rows × columns of gains, as draws × users."""
        if self.places is not None:
            return values[self.places, 0]
        return values.T.copy() if self.transposed else values


def _names_users(column: Column, columns_of_gains: int) -> bool:
    name = column.title.name
    if column.is_text and all(map(headers.ONE_USER.fullmatch, column.labels)):
        return True
    if name in ("name", "id", "label", "variable"):  # these may just as well name draws
        if len({frozenset(cues.links_in(label)) for label in set(column.labels)}) > 1:
            return False
        return columns_of_gains == 1 and _has_repeats(column)
    return bool(headers.USER.fullmatch(name))


def _names_draws(column: Column) -> bool:
    return any(kind.fullmatch(column.title.name) for kind in (headers.DRAW, headers.TIME))


def _is_one_draw(column: Column) -> bool:
    name = column.title.name
    return bool(headers.DRAW.match(name) or headers.TIME.match(name) or re.fullmatch(r"(v|x|var)?\d*", name))


def _refuse_named_rows(read: list[Column], others: dict[Column, str]) -> None:
    """Names down the side and bare numbers along the top could be users and draws."""
    if not all(
        not column.title.name
        or column.title.name.isdigit()
        or headers.DRAW.fullmatch(column.title.name.rstrip("0123456789"))
        for column in read
    ):
        return
    for column in (c for c in others if c.is_text and not _has_repeats(c) and not _names_draws(c)):
        stems = {headers.read_title(label).name.rstrip("0123456789") for label in column.labels}
        if len(stems) > 1 and not headers.NOTE.fullmatch(column.title.name):
            raise InputError(f"{column.place}: column {column} may name a user for each row. {_REMEDY}")


def _refuse_untitled_long_form(others: dict[Column, str]) -> None:
    for column, reason in others.items():
        if _has_repeats(column) and len(set(column.labels)) > 1 and reason != "notes":
            raise InputError(
                f"{column.place}: column {column} repeats, as in a table with a row for each draw of each "
                "user. If so, title two columns `draw` and `user`. If not, delete it."
            )


def _has_repeats(column: Column) -> bool:
    return len(set(_identities(column))) < len(column.numbers)


def _identities(column: Column) -> list:
    return column.labels if np.isnan(column.numbers).any() or column.is_text else column.numbers.tolist()


def _places(user: Column, draw: Column | None) -> np.ndarray:
    """For each draw and user, the row that has its gain. Numbered users are sorted, and named ones not."""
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
