"""`compare`: every solver on one scenario, and how far each is from the dual solver's answer."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from cvxmec.model import audit
from cvxmec.model.result import Result
from cvxmec.model.scenario import Scenario
from cvxmec.solving import TOLERANCE, solve


def compare(
    scenario: Scenario,
    split: Any = None,
    *,
    solvers: Sequence[str] | None = None,
    tolerance: float = TOLERANCE,
    **options: Any,
) -> list[Result]:
    """The dual solver first, then each conic solver, then Algorithm 1 if the split is free.

    `solvers` defaults to all that are installed. `options` go to the conic method.
    """
    from cvxmec.conic.solvers import installed_solvers, solver_name

    # ECOS_BB is ECOS again, wrapped for integer variables.
    names = [solver_name(name) for name in solvers or installed_solvers() if solvers or name != "ECOS_BB"]
    for name in names:
        load_libraries("conic", name)
    results = [solve(scenario, split, tolerance=tolerance)]
    results += [solve(scenario, split, solver=name, tolerance=tolerance, **options) for name in names]
    if split is None:
        results.append(solve(scenario, method="alternating", tolerance=tolerance))
    return results


@cache
def load_libraries(method: str, solver: str | None) -> None:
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
