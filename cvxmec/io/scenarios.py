"""A scenario from a preset or a file, with a table of users and overrides on top."""

from pathlib import Path
from typing import Any

from cvxmec.io.text import StrPath, naming, read_document
from cvxmec.io.users import read_users
from cvxmec.model import keys
from cvxmec.model.errors import InputError, unknown
from cvxmec.model.scenario import PRESETS, Scenario


def load_scenario(
    source: StrPath = "paper", /, *, users_file: StrPath | None = None, **overrides: Any
) -> Scenario:
    """`source` is a preset's name, or a TOML or JSON file with scenario keys at top level.

    The columns of `users_file` (CSV, TSV or xlsx, one row a user) replace its values, and `overrides` both.
    """
    given: dict[str, Any] = {}
    files = []
    if isinstance(source, str) and source in PRESETS:
        given |= PRESETS[source]
    else:
        path = Path(source)
        if str(source).isalnum() and len(str(source)) < 100 and not path.exists():
            raise InputError(f"No such file. {unknown('preset', str(source), PRESETS)}")
        with naming(path):
            given = keys.read_given(read_document(path))
        files.append(str(path))
    if users_file is not None:
        with naming(users_file):
            given = keys.overridden(given, read_users(Path(users_file)))
        files.append(str(users_file))
    given = keys.overridden(given, keys.read_given(overrides))
    if not files:
        return Scenario(**given)
    with naming(" with ".join(files)):
        return Scenario(**given)
