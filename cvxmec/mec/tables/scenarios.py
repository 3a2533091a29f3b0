"""A scenario from a preset or a file, with a table of users and overrides on top."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cvxmec.base.errors import InputError, unknown
from cvxmec.base.files.text import StrPath, naming, read_document
from cvxmec.mec.system import keys
from cvxmec.mec.system.scenario import PRESETS, Scenario
from cvxmec.mec.tables import cues, headers
from cvxmec.mec.tables.user_tables import read_users

_NAMES = "the names of the users"


def load_scenario(
    source: StrPath = "paper",
    /,
    *,
    users_file: StrPath | None = None,
    columns: Mapping[str, str | int] | None = None,
    quiet: bool = False,
    **overrides: Any,
) -> Scenario:
    """Read a scenario.

    Args:
        source: A preset's name, or a TOML or JSON file of scenario keys, which may be grouped in sections.
        users_file: A CSV, TSV or xlsx table with one row per user. Its columns replace the source's values.
        columns: For any key, its column in that table, by title, letter or number from 1.
        quiet: Do not print on stderr what was read from the table and what was passed over.
        **overrides: Keys that replace both.
    """
    given: dict[str, Any] = {}
    files, names = [], None
    if isinstance(source, str) and source in PRESETS:
        given |= PRESETS[source]
    else:
        path = Path(source)
        if str(source).isalnum() and len(str(source)) < 100 and not path.exists():
            raise InputError(f"No such file. {unknown('preset', str(source), PRESETS)}")
        with naming(path):
            flat = _without_sections(read_document(path))
            names = flat.pop(_NAMES, None)
            given = keys.read_given(flat)
        files.append(str(path))
    if users_file is not None:
        with naming(users_file):
            values, names, account = read_users(Path(users_file), columns)
        if not quiet:
            account.tell(users_file)
        given = keys.overridden(given, values)
        files.append(str(users_file))
    elif columns:
        raise InputError("Columns are those of a table of users, and none was given.")
    if not files:
        return Scenario._named(keys.overridden(given, overrides), None)
    keys.read_given(overrides)  # so that a fault in these is not laid on the files
    with naming(" with ".join(files)):
        if "users" in overrides and users_file is None:
            names = None
        return Scenario._named(keys.overridden(given, overrides), names)


def _without_sections(document: dict[str, Any]) -> dict[str, Any]:
    """A section only groups keys, so its name may not be a user or a unit.

    A list of sections is one per user.
    """
    flat: dict[str, Any] = {}
    for name, value in document.items():
        if isinstance(value, dict) and (name not in keys.KEYS or not value):
            inner = _without_sections(value)
            if inner and (name.isdigit() or headers.ONE_USER.fullmatch(name)):
                raise InputError(
                    f"the section {name!r} seems to be for one user, and its keys would hold for all. "
                    "Give a list with a value for each user, as in task_size = [1000, 9000, 1000]."
                )
            for key in inner.keys() & keys.KEYS.keys():
                if cues.units_in(name, keys.KEYS[key].unit) and not isinstance(inner[key], str):
                    raise InputError(
                        f'the section {name!r} names a unit. Give it with {key}, as in "8 kbit".'
                    )
        elif isinstance(value, list) and value and all(isinstance(user, dict) for user in value):
            if any(user.keys() != value[0].keys() for user in value):
                raise InputError(f"the entries of {name} have different keys. Give every user the same ones.")
            inner = {key: [user[key] for user in value] for key in value[0]}
            if "name" in inner:
                inner[_NAMES] = [str(each) for each in inner.pop("name")]
            if len(value) == 1 and document.get("users", 1) not in (1, value):
                raise InputError(f"{name} has one entry for several users. Give an entry for each.")
        else:
            inner = {name: value}
        if twice := flat.keys() & inner.keys():
            raise InputError(f"the key {min(twice)!r} is given twice. Keep one.")
        flat |= inner
    return flat
