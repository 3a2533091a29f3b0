"""`compare`: every solver on one problem, and how far each is from the dual solver's answer."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from cvxmec.base.answers import TOLERANCE
from cvxmec.model import audit
from cvxmec.model.result import Result
from cvxmec.model.scenario import Scenario
from cvxmec.solving import kind_of, solve


def compare(
    scenario: Any,
    split: Any = None,
    *,
    solvers: Sequence[Any] | None = None,
    tolerance: float = TOLERANCE,
    **options: Any,
) -> list[Any]:
    """Solve one scenario, `Model` or CVXPY problem with each conic solver.

    Args:
        scenario: What to solve. The variables of a Model or problem are left with the first solver's answer.
        split: As in `solve`.
        solvers: By default, all that are installed and have the cones that are needed.
        tolerance: As in `solve`.
        **options: For the conic method.

    Returns:
        A `Result` or `Solution` from each solver. For a scenario, the dual solver's comes first, and if the
        split is free, Algorithm 1's comes last.
    """
    kind = kind_of(scenario, split)
    chosen = _chosen([solvers] if isinstance(solvers, str) else solvers, scenario, kind)
    for solver in chosen:
        load_libraries(None, solver)
    results = [
        solve(scenario, split, solver=solver, tolerance=tolerance, **options) for solver in reversed(chosen)
    ]
    results.reverse()
    if kind == "scenario":
        results.insert(0, solve(scenario, split, tolerance=tolerance))
        if split is None:
            results.append(solve(scenario, method="alternating", tolerance=tolerance))
    return results


def _chosen(named: Sequence[Any] | None, subject: Any, kind: str) -> list[Any]:
    from cvxmec.engine.problems import conic_form
    from cvxmec.engine.solvers import table
    from cvxmec.variations.editing import draft_of

    if named:
        return [
            "IPOPT" if str(s).upper() == "IPOPT" and kind == "scenario" else table.read_solver(s).given
            for s in named
        ]
    stated = draft_of(subject).stated() if kind == "model" else subject
    dimensions = None if kind == "scenario" else conic_form(stated).layout.dimensions
    # ECOS_BB is ECOS again, wrapped for integer variables.
    return [
        name
        for name in table.installed_solvers()
        if name != "ECOS_BB" and (dimensions is None or table.can_take(table.adapter_of(name), dimensions))
    ]


@cache
def load_libraries(method: str | None, solver: Any) -> None:
    """Solve a trivial problem, so that first imports are charged to nobody."""
    solve(Scenario(users=1), None if method == "alternating" else 1.0, method=method, solver=solver)


@np.errstate(all="ignore")
def errors(result: Result, reference: Result) -> dict[str, float]:
    """Each variable's largest error over its largest value, then the worst of the variables and multipliers.

    The error of a price that should be zero is the share of the energy that it would account for.
    """
    if result.allocation is None or reference.allocation is None or reference.multipliers is None:
        return {}
    s, exact = reference.scenario, reference.allocation
    working = s.task_size > 0
    found = {
        f"{name}_error": _relative(getattr(result.allocation, name)[working], values[working])
        for name, values in vars(exact).items()
    }
    found["variable_error"] = max(found.values())
    if result.multipliers is not None:
        total = audit.energy_of(s, exact).total
        priced = {
            "server_frequency": exact.server_frequency.sum(),
            "wpt_power": exact.wpt_power.sum(),
            "cooling": s.deadline * audit.heat_of(s, exact.server_frequency),
        }
        found["multiplier_error"] = max(
            _relative(getattr(result.multipliers, name), price, np.divide(total, priced.get(name, 0.0)))
            for name, price in vars(reference.multipliers).items()
        )
    return found


def _relative(values: Any, exact: Any, unit_of_zero: float | None = None) -> float:
    error = np.max(np.abs(values - exact), initial=0.0)
    return float(error and error / (np.max(np.abs(exact)) or unit_of_zero or error))
