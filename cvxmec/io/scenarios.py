"""A scenario from a preset or a file, with a table of users and overrides on top."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cvxmec.base.errors import InputError, unknown
from cvxmec.io.text import StrPath, naming, read_document
from cvxmec.io.users import read_users
from cvxmec.model import keys
from cvxmec.model.scenario import PRESETS, Scenario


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
            given = keys.read_given(_without_sections(read_document(path)))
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
        return Scenario._named(keys.overridden(given, overrides), names)


def _without_sections(document: dict[str, Any]) -> dict[str, Any]:
    """A section's name means nothing. A list of sections is one per user."""
    flat: dict[str, Any] = {}
    for name, value in document.items():
        if isinstance(value, dict) and (name not in keys.KEYS or not value):
            inner = _without_sections(value)
        elif isinstance(value, list) and value and all(isinstance(user, dict) for user in value):
            if any(user.keys() != value[0].keys() for user in value):
                raise InputError(f"the entries of {name} have different keys. Give every user the same ones.")
            inner = {key: [user[key] for user in value] for key in value[0]}
        else:
            inner = {name: value}
        if twice := flat.keys() & inner.keys():
            raise InputError(f"the key {min(twice)!r} is given twice. Keep one.")
        flat |= inner
    return flat
