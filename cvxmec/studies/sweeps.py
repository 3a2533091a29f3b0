"""`sweep`: vary keys over a grid, across the optimum and the baselines."""

import math
from collections.abc import Iterable, Mapping, Sequence, Sized
from typing import Any

import numpy as np
import pandas as pd

from cvxmec.base.arrays import Array
from cvxmec.base.errors import InputError, quoted
from cvxmec.model import keys
from cvxmec.model.batch import Batch, check_size
from cvxmec.model.keys import KEYS
from cvxmec.model.scenario import Scenario, check_scenario
from cvxmec.studies.own_models import Variation
from cvxmec.studies.schemes import SCHEMES, Progress, check_schemes, counter, solve_scheme, with_objective

MAX_POINTS = 1_000_000


def sweep(
    scenario: Scenario,
    vary: Mapping[str, Iterable[Any]],
    *,
    schemes: Sequence[str] | None = None,
    model: Variation | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """One row for each scheme at each combination of the values in `vary`. Infeasible points stay in.

    The columns are the varied keys, `scheme`, those of `solve_many`, `energy_per_user`, and the allocation's
    mean over users. With a model there are `objective` and `bound` too.

    Args:
        scenario: Gives the keys that are not varied.
        vary: The values of each varied key. A per-user key is set for all users.
        schemes: Any of `optimal`, `local`, `half`, `full` and `cooling_unaware`. By default all, or none if
            there is a model.
        model: A function from a scenario to a `Model` or a CVXPY problem. Its rows take its name.
        progress: Called as `progress(done, total)` as the work advances.
        **settings: Those of `solve_many`.

    Examples:
        >>> sweep(Scenario(), {"task_size": ["1 knat", "2 knat"], "users": range(1, 4)}).shape[0]
        30
    """
    chosen = check_schemes(schemes, SCHEMES, model)
    axes = _axes(vary)
    grid = dict(zip(axes, (mesh.ravel() for mesh in np.meshgrid(*axes.values(), indexing="ij")), strict=True))
    points = pd.DataFrame(grid)
    users = grid.get("users", np.full(len(points), check_scenario(scenario).users))
    check_size(len(points), int(users.mean()))
    advance = counter(progress, len(points) * len(chosen))

    frames = []
    for count in np.unique(users).tolist():
        rows = np.flatnonzero(users == count)
        batch = Batch.around(scenario, {**{key: grid[key][rows] for key in grid}, "users": count})
        for name, scheme in chosen.items():
            for own, chunk in batch.chunks():
                columns, allocation = solve_scheme(chunk, scheme, advance, **settings)
                means = {f"mean_{field}": values.mean(axis=1) for field, values in allocation.items()}
                per_user = columns["energy"] / count
                frames.append(
                    points.iloc[rows[own]].assign(scheme=name, **columns, energy_per_user=per_user, **means)
                )
    return with_objective(pd.concat(frames).sort_index(kind="stable").reset_index(drop=True))


def _check_points(count: int) -> None:
    if count > MAX_POINTS:
        raise InputError(
            f"The sweep has {quoted(count)} points, over the limit of {MAX_POINTS:,}. Use fewer."
        )


def _axes(vary: Mapping[str, Any]) -> dict[str, Array]:
    if not isinstance(vary, Mapping) or not vary:
        raise InputError('Name at least one key to vary, as in {"task_size": [1000, 2000]}.')
    keys.check_names(vary)
    for name, values in vary.items():
        if isinstance(values, str) or not isinstance(values, Sized) or len(values) == 0:
            raise InputError(f"{name} = {quoted(values)} must be a list or range of values to sweep.")
    _check_points(math.prod(len(values) for values in vary.values()))
    return {
        name: np.array(
            [keys.read_users(v) for v in values]
            if name == "users"
            else keys.read_value(KEYS[name], values, 1)
        )
        for name, values in vary.items()
    }
