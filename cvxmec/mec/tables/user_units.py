"""Units that a table of users gives elsewhere than in a title or a cell: applied, or refused by name."""

from dataclasses import replace

from cvxmec.base import units
from cvxmec.base.errors import InputError, quoted
from cvxmec.mec.system.keys import KEYS
from cvxmec.mec.tables import cues
from cvxmec.mec.tables.columns import Account, Column

_IN_TITLE = "Put each column's unit in its title, as in task_size [kbit]."


def from_columns(read: dict[str, Column], others: list[Column], account: Account) -> dict[str, Column]:
    """For any key, the column that holds its unit row by row."""
    found: dict[str, Column] = {}
    for column in others:
        given = set(column.labels) - {""}
        is_titled = not {"unit", "units", "uom"}.isdisjoint(cues.words(column.title.text))
        if not given or not (is_titled or all(len(unit) > 1 and units.is_unit(unit) for unit in given)):
            continue
        keys = [key for key in read if any(cues.factor(unit, KEYS[key].unit) for unit in given)]
        keys = [key for key in keys if _names(column.title.text, key)] or keys
        if (
            not keys
            and is_titled
            and len(given) == 1 < len(column.cells)
            and any(_is_bare(c) and not c.title.unit for c in read.values())
        ):
            raise InputError(
                f"{column.place}: {quoted(given.pop())} is not a unit of any column that is read. {_IN_TITLE}"
            )
        if not keys:
            continue
        stated = {cues.factor(unit, KEYS[keys[0]].unit) for unit in given}
        if all(
            read[key].title.unit and stated == {cues.factor(read[key].title.unit, KEYS[key].unit)}
            for key in keys
        ):
            continue
        if len(keys) > 1 or read[keys[0]].title.unit or keys[0] in found or "" in column.labels:
            raise InputError(
                f"{column.place}: it is unclear what the units in column {column} apply to. {_IN_TITLE}"
            )
        found[keys[0]] = column
        account.read.append(f"the units of {keys[0]} from column {column}")
    return found


def from_text(read: dict[str, Column], by_row: dict[str, Column], account: Account) -> dict[str, Column]:
    """The columns, with the unit that a caption or a note gives to one that it names."""
    bare = [
        key
        for key, column in read.items()
        if not column.title.unit and key not in by_row and _is_bare(column)
    ]
    read = dict(read)
    for place, text, row, _ in account.asides:
        if bare and cues.SCALE.search(text) and row:
            raise InputError(f"{place}, {quoted(text)}, may scale the numbers. {_IN_TITLE} Then delete it.")
        for key in (key for key in read if row and _names(text, key)):
            if _recasts(text, key, read[key]):
                raise InputError(
                    f"{place}, {quoted(text)}, may change what {key} means. Say it in the column's title, as "
                    "path_loss [dB] or cycles_per_bit do, and give gains as powers. Then delete that row."
                )
        for key in bare:
            base = KEYS[key].unit
            said = {cues.factor(unit, base): unit for unit in cues.units_in(text, base)}
            if not [unit for unit in said.values() if not _changes_nothing(unit, read[key], base)]:
                continue
            if len(said) > 1 or read[key].title.unit or not (row and _names(text, key)):
                raise InputError(
                    f"{place} mentions {', '.join(said.values())}, which may be the unit of {key}. "
                    f"{_IN_TITLE}"
                )
            read[key] = replace(read[key], title=read[key].title._replace(unit=said.popitem()[1]))
            account.read.append(f"the unit of {key} from {place}")
    return read


def _recasts(text: str, key: str, column: Column) -> bool:
    if KEYS[key].unit == "gain":
        is_loss = (
            cues.says_loss(text) and not cues.says_loss(column.title.words) and (column.numbers > 1).all()
        )
        return bool(is_loss or cues.says_amplitude(text))
    return key == "cycles_per_nat" and not column.title.unit and "per bit" in text.lower()


def _changes_nothing(unit: str, column: Column, base: str) -> bool:
    if unit.lower() == "db":  # no gain is a fraction of a decibel above 0
        return bool(((column.numbers > 0) & (column.numbers < 1)).all()) or column.title.unit == unit
    return all(units.convert(x, unit, base) == units.convert(x, column.title.unit, base) for x in (1.0, 10.0))


def _is_bare(column: Column) -> bool:
    return any(cell != "" and (isinstance(cell, float) or str(cell)[-1:].isdigit()) for cell in column.cells)


def _names(text: str, key: str) -> bool:
    """Whether the text speaks of the key, and not of the other link alone."""
    if cues.links_in(text) and cues.links_in(key) and cues.links_in(text).isdisjoint(cues.links_in(key)):
        return False
    telling = [word for word in cues.words(key) if word not in ("user", "max", "per", "nat", "bit", "size")]
    return any(word.startswith(stem) for word in cues.words(text) for stem in telling)
