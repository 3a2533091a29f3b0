"""`solve_many`: many problems in one call, and one row for each."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cvxmec.base.answers import TOLERANCE
from cvxmec.base.arrays import Array
from cvxmec.base.errors import InputError, positive_number, quoted
from cvxmec.base.values import in_unit
from cvxmec.mec.dual.solver import solve_rows, thread_count
from cvxmec.mec.methods.table import choose, prepare
from cvxmec.mec.system import keys
from cvxmec.mec.system.allocation import Allocation
from cvxmec.mec.system.batch import Batch
from cvxmec.mec.system.result import Result
from cvxmec.mec.system.scenario import Scenario, check_scenario
from cvxmec.solving import solve
from cvxmec.studies import frames
from cvxmec.studies.spool import Spool

_FIELDS = tuple(Allocation.__annotations__)
Columns = dict[str, Any]  # one array per column, with a row per problem
Advance = Callable[[int], object]


def solve_many(
    scenarios: Iterable[Scenario] | Mapping[str, Any] | pd.DataFrame,
    split: Any = None,
    *,
    method: str | None = None,
    solver: str | None = None,
    tolerance: float = TOLERANCE,
    threads: int | None = None,
    allocations: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Solve each scenario. An infeasible one is a row, with its status and no figures.

    Args:
        scenarios: `Scenario` objects or, far faster, a dict of arrays or a DataFrame with scenario keys.
            An array's first axis is the problem, and its second, if any, the user.
        split: As in `solve`, or an array of problems × users.
        method: As in `solve`.
        solver: As in `solve`.
        tolerance: As in `solve`.
        threads: For the dual method. All cores by default. The answers do not depend on it.
        allocations: Add the columns local_fraction_0, ..., wpt_power_0, ... for every user.
        **options: As in `solve`.
    """
    settings = {"method": method, "solver": solver, "tolerance": tolerance, "threads": threads, **options}
    split = in_unit("split", split, "")
    by_problem, parts = np.ndim(split) == 2, []
    for rows, batch in _read_batches(scenarios):
        shares, spool = _rows_of(split, rows, batch) if by_problem else split, Spool(len(batch))
        for own, chunk in batch.chunks() if len(batch) else [(slice(0), batch)]:
            columns, detail = solve_batch(
                chunk, shares[own] if by_problem else shares, allocations, **settings
            )
            spool.add(frames.coded(columns) | (detail if allocations else {}))
        parts.append(frames.frame_of(frames.user_columns(spool.columns())))
        parts[-1].index = pd.Index(rows)
    frame = parts[0] if len(parts) == 1 else pd.concat(parts).sort_index()
    if by_problem and len(split) != len(frame):
        raise InputError(f"split has {len(split)} rows for {len(frame)} problems.")
    if isinstance(scenarios, pd.DataFrame):
        frame.index = scenarios.index
    return frame


def _read_batches(scenarios: Any) -> list[tuple[Any, Batch]]:
    """One batch for each number of users, with the positions of its rows."""
    if isinstance(scenarios, pd.DataFrame):
        if "users" in scenarios:
            groups = scenarios.groupby("users", dropna=False).indices.items()
            return [
                (rows, Batch.from_arrays(_arrays(scenarios.iloc[rows]) | {"users": users}))
                for users, rows in groups
            ]
        scenarios = _arrays(scenarios)
    if isinstance(scenarios, Mapping):
        batch = Batch.from_arrays(scenarios)
        return [(pd.RangeIndex(len(batch)), batch)]
    if not isinstance(scenarios, Iterable):
        raise InputError(f"{quoted(scenarios)} is not a list of scenarios or a dict of arrays.")
    return _group_scenarios([check_scenario(scenario) for scenario in scenarios]) or [([], _EMPTY)]


def _arrays(frame: pd.DataFrame) -> dict[str, Any]:
    """Cells that hold one value per user become a second axis."""
    return {name: column.tolist() if column.dtype == object else column for name, column in frame.items()}


def _group_scenarios(scenarios: list[Scenario]) -> list[tuple[Any, Batch]]:
    positions = defaultdict(list)
    for position, scenario in enumerate(scenarios):
        positions[scenario.users].append(position)
    return [(rows, Batch.from_scenarios([scenarios[row] for row in rows])) for rows in positions.values()]


def solve_batch(
    batch: Batch,
    split: Any,
    keep_detail: bool,
    advance: Advance = lambda count: None,
    *,
    method: str | None = None,
    solver: str | None = None,
    tolerance: float = TOLERANCE,
    threads: int | None = None,
    **options: Any,
) -> tuple[Columns, Columns]:
    """The columns of `solve_many`, and the allocation's fields as problems × users if they are kept."""
    binary = keys.is_binary(split) and len(batch) > 0
    shares = split if binary else None
    if not keys.is_binary(split):
        shares = split if np.ndim(split) == 2 else keys.read_split(split, batch.users)
    tolerance = positive_number("tolerance", tolerance, below=1)
    threads = thread_count(threads)
    if not binary and (choose(method, solver)[0] == "dual" or not len(batch)):
        given = options | ({"solver": solver} if solver else {})
        prepare("dual", batch.users, shares is None, given if len(batch) else {})
        columns, detail = solve_rows(batch, shares, tolerance, keep_detail, threads, advance)
        return columns, _by_field(detail)

    settings = {"method": method, "solver": solver, "tolerance": tolerance, **options}

    def solve_row(row: int) -> Result:
        split = shares[row] if isinstance(shares, np.ndarray) and shares.ndim == 2 else shares
        return solve(batch.scenario(row), split, **settings)

    return solve_one_by_one(batch, solve_row, advance)


def solve_one_by_one(
    batch: Batch, solve_row: Callable[[int], Any], advance: Advance, own: bool = False
) -> tuple[Columns, Columns]:
    """As `solve_batch`. A user's `own` model has the columns `objective` and `bound` too."""
    rows, detail = [], np.full((len(batch), len(_FIELDS), batch.users), np.nan)
    for row in range(len(batch)):
        result = solve_row(row)
        rows.append(_row(result, own))
        if (allocation := getattr(result, "allocation", None)) is not None:
            detail[row] = list(vars(allocation).values())
        advance(1)
    columns = {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ())}
    return columns, _by_field(detail)


def _by_field(detail: Array) -> Columns:
    return dict(zip(_FIELDS, detail.swapaxes(0, 1), strict=True))


def _row(result: Any, own: bool) -> dict[str, Any]:
    """A Solution has no energy and no prices."""
    energy, prices = getattr(result, "energy", None), getattr(result, "multipliers", None)
    figures = {
        **(
            {"objective": None if result.violation is None else result.value, "bound": result.bound}
            if own
            else {}
        ),
        "energy": getattr(energy, "total", None),
        **{f"{part}_energy": getattr(energy, part, None) for part in ("wpt", "compute", "cooling")},
        **{name: getattr(result, name, None) for name in ("lower_bound", "gap", "violation")},
        **{
            f"{name}_price": getattr(prices, name, None)
            for name in ("server_frequency", "wpt_power", "cooling")
        },
    }
    numbers = {name: np.nan if value is None else value for name, value in figures.items()}
    return {"status": result.status, **numbers, "iterations": result.iterations}


def _rows_of(split: Any, rows: Any, batch: Batch) -> Array:
    shares = np.asarray(keys.read_value(keys.SPLIT, split, 2))
    if shares.shape[1] != batch.users or len(shares) <= np.asarray(rows).max(initial=-1):
        raise InputError(
            f"split is {shares.shape}, but it must have a row per problem and a column per user."
        )
    return shares[: len(rows)] if isinstance(rows, pd.RangeIndex) else shares[rows]


_EMPTY = Batch.from_arrays({}).take(slice(0))
