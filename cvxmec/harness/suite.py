"""Reading a suite: one that ships in the package, or a user's TOML file."""

import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cvxmec import methods
from cvxmec.harness import families
from cvxmec.harness.runs import Algorithm, Contender, Instance, Run
from cvxmec.io.scenarios import load_scenario
from cvxmec.io.text import StrPath, decode, naming, read_bytes, read_document
from cvxmec.model import keys
from cvxmec.model.errors import InputError, one_of, positive_number, quoted, unknown, whole_number
from cvxmec.model.scenario import PRESETS

SHIPPED = {path.stem: path for path in sorted((Path(__file__).parent / "suites").glob("*.toml"))}
MAX_RUNS = 1_000_000
MAX_TOTAL_USERS = 5_000_000
_KINDS = ("fixed", "joint")
_DEFAULT_SOLVERS = [{"method": "dual"}, {"solver": "CLARABEL"}, {"solver": "ECOS"}, {"solver": "SCS"}]


@dataclass(frozen=True)
class Suite:
    name: str
    source: str  # what to pass to `cvxmec bench`, from any folder
    runs: list[Run]


def load_suite(source: StrPath) -> Suite:
    shipped = isinstance(source, str) and source in SHIPPED
    path = SHIPPED[str(source)] if shipped else Path(source)
    if not shipped and str(source).isalnum() and not path.exists():
        raise InputError(f"No such file. {unknown('suite', str(source), SHIPPED)}")
    with naming(source):
        known = ("name", "tolerances", "repeats", "time_limit", "instances", "solvers")
        top = _table(read_document(path), known)
        tolerances = [
            positive_number("tolerances", t, below=1) for t in _list(top, "tolerances", [1e-3, 1e-6, 1e-9])
        ]
        repeats = whole_number("repeats", top.get("repeats", 3), 1, 1000)
        time_limit = positive_number(
            "time_limit", keys.read_value(_TIME_LIMIT, top.get("time_limit", 10.0), 0)
        )
        contenders = []
        for number, entry in enumerate(_list(top, "solvers", _DEFAULT_SOLVERS), 1):
            with naming(f"solvers, entry {number}"):
                contenders.append(_contender(entry, path.parent))
        instances: list[Instance] = []
        for number, entry in enumerate(_list(top, "instances", []), 1):
            with naming(f"instances, entry {number}"):
                room = MAX_RUNS // (len(contenders) * len(tolerances)) - len(instances)
                drawn = isinstance(entry, dict) and "family" in entry
                instances += _drawn(entry, room) if drawn else [_given(entry, path.parent)]
        _refuse_twins("solvers", [c.name for c in contenders])
        _refuse_twins("instances", [instance.name for instance in instances])
        runs = [
            Run(instance, contender, tolerance, repeats, time_limit)
            for instance in instances
            for contender in contenders
            if contender.takes(instance)
            for tolerance in dict.fromkeys(tolerances)
        ]
        if not runs:
            raise InputError("no solver takes any of its instances. Check their splits and sizes.")
        return Suite(_text(top, "name", path.stem), str(source if shipped else path.resolve()), runs)


_TIME_LIMIT = keys.Key("time_limit", 10.0, "s", most=1e6)


def _drawn(entry: dict[str, Any], room: int) -> Iterator[Instance]:
    _table(entry, ("family", "name", "seed", "count", "users", "splits"))
    family = one_of("family", entry["family"], families.FAMILIES)
    seed = whole_number("seed", entry.get("seed", 0), 0, 2**63)
    sizes = [keys.read_users(users) for users in _list(entry, "users", [5])]
    kinds = _kinds(entry)
    count = whole_number("count", entry.get("count", len(sizes)), 1, max(room // len(kinds), 1))
    if count * len(kinds) * sum(sizes) > MAX_TOTAL_USERS * len(sizes):
        raise InputError(
            f"it has more than the limit of {MAX_TOTAL_USERS:,} users in all. Lower count or users."
        )
    for index in range(count):
        for kind in kinds:
            name = f"{_text(entry, 'name', f'{family}-{seed}')}-{kind}-{index}"
            yield Instance(
                name, *families.draw(family, seed, index, sizes[index % len(sizes)], kind == "joint")
            )


def _given(entry: Any, folder: Path) -> Instance:
    _table(entry, ("scenario", "name", "users_file", "set", "split"))
    source = _text(entry, "scenario", "paper")
    users_file = folder / _text(entry, "users_file", "") if "users_file" in entry else None
    changes = _table(entry.get("set", {}), keys.NAMES)
    scenario = load_scenario(
        source if source in PRESETS else folder / source, users_file=users_file, **changes
    )
    split = keys.read_split(entry.get("split"), scenario.users)
    return Instance(
        _text(entry, "name", f"{Path(source).stem}-{'joint' if split is None else 'fixed'}"), scenario, split
    )


def _contender(entry: Any, folder: Path) -> Contender:
    common = ("name", "options", "splits", "max_users")
    ours = not (isinstance(entry, dict) and "function" in entry)
    _table(entry, (*common, "method", "solver", "formulation", "function") if ours else (*common, "function"))
    options, kinds = _table(entry.get("options", {})), _kinds(entry)
    most = keys.read_users(entry.get("max_users", keys.MAX_USERS))
    if not ours:
        algorithm = _algorithm(_text(entry, "function", ""), folder)
        return Contender(
            _text(entry, "name", algorithm.function), "function", None, None, options, algorithm, kinds, most
        )

    solver, formulation = entry.get("solver"), entry.get("formulation")
    name = methods.method_name(entry.get("method"), solver)
    method = methods.METHODS[name]
    if name == "conic" or solver is not None:
        from cvxmec.engine.solvers import read_solver

        solver = read_solver(solver)
    if name == "conic":
        formulation = one_of("formulation", formulation or "scaled", ("scaled", "printed"))
    given = {key: value for key, value in (("solver", solver), ("formulation", formulation)) if value}
    methods.prepare(name, 1, not method.fixed_split, options | given)
    kinds = tuple(kind for kind in kinds if (method.fixed_split if kind == "fixed" else method.free_split))
    label = (solver if name == "conic" else name) + (" printed" if formulation == "printed" else "")
    return Contender(
        _text(entry, "name", label),
        name,
        solver,
        formulation,
        options,
        None,
        kinds,
        min(most, method.max_users),
    )


def _algorithm(reference: str, folder: Path) -> Algorithm:
    """From "file.py:function" or "module:function". The code is read here, and run in a worker alone."""
    place, _, function = reference.rpartition(":")
    if not place or not function.isidentifier():
        raise InputError(f'function = {quoted(reference)} must look like "my_file.py:my_function".')
    path = folder / (place if place.endswith(".py") else place.replace(".", "/") + ".py")
    if not place.endswith(".py") and not path.exists():
        path = _installed(place) or path
    with naming(path):
        return Algorithm(str(path.resolve()), function, decode(read_bytes(path)))


def _installed(module: str) -> Path | None:
    files = (Path(entry, *module.split(".")).with_suffix(".py") for entry in sys.path)
    return next((file for file in files if file.is_file()), None)


def _table(value: Any, known: tuple[str, ...] | None = None) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{quoted(value)} must be a table of keys.")
    for name in value if known else ():
        one_of("key", name, known or ())
    return value


def _list(table: dict[str, Any], key: str, default: list[Any]) -> list[Any]:
    value = table.get(key, default)
    if value == []:
        raise InputError(f"it needs at least one entry in {key}.")
    return value if isinstance(value, list) else [value]


def _text(table: dict[str, Any], key: str, default: str) -> str:
    value = table.get(key, default)
    if not isinstance(value, str) or not 0 < len(value) <= 1000:
        raise InputError(f"{key} = {quoted(value)} must be text in quotes, of 1 to 1,000 characters.")
    return value


def _kinds(entry: dict[str, Any]) -> tuple[str, ...]:
    return tuple(one_of("kind of split", kind, _KINDS) for kind in _list(entry, "splits", list(_KINDS)))


def _refuse_twins(what: str, names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{count} {what} are named {name!r}. Give each its own name.")
