"""What a command's first argument names: a scenario, a function that builds a problem, or a CBF file."""

import re
from pathlib import Path
from typing import Any

import cvxmec
from cvxmec.base.errors import InputError
from cvxmec.cli import arguments as arg


def read_subject(
    source: str, sets: list[str] | None, users_file: Path | None, columns: list[str] | None
) -> Any:
    from cvxmec.harness.instances import BuiltInstance, is_cbf
    from cvxmec.io.code import Code

    reference = f"{source}:build" if source.endswith(".py") else source
    is_code = re.fullmatch(r"(.+\.py|[A-Za-z_][\w.]+):[^\W\d]\w*", reference) and not Path(reference).exists()
    if not (is_code or is_cbf(source)):
        return arg.read_scenario(source, sets, users_file, columns)
    if sets or users_file or columns:
        raise InputError(f"--set and --users change a scenario, and {source} is a problem. Leave them out.")
    if not is_code:
        return cvxmec.load_cbf(source)
    code = Code.find(reference, Path())
    try:
        return BuiltInstance(source, code).subject()
    except InputError:
        raise
    except Exception as error:
        raise code.blame(error) from None
