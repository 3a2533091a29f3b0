"""Calling a CVXPY solver by name, under one tolerance, so that it cannot raise."""

import functools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import cvxpy as cp
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC

from cvxmec.model.errors import InputError, quoted

DEFAULT_SOLVER = "CLARABEL"
SCS_TIME_LIMIT = 10.0  # seconds, when none is given
# With many users Clarabel takes a few very short steps, and by default gives up on them. If it does stall,
# its last iterate is judged like any other.
_CLARABEL_PATIENCE = {
    "min_switch_step_length": 1e-3,
    "min_terminate_step_length": 1e-7,
    "accept_unknown": True,
}


@dataclass(frozen=True)
class Call:
    """One call of a solver. `status` is CVXPY's word, or "solver_error"."""

    status: str
    iterations: int
    seconds: float
    error: str = ""

    @property
    def answered(self) -> bool:
        return self.status in cp.settings.SOLUTION_PRESENT


@functools.cache
def installed_solvers() -> tuple[str, ...]:
    """The installed CVXPY solvers that have exponential and second-order cones."""
    return tuple(
        sorted(
            name
            for name, solver in SOLVER_MAP_CONIC.items()
            # In this order: some solvers declare their cones only once they are imported.
            if solver.is_installed() and {cp.ExpCone, cp.SOC} <= set(solver.SUPPORTED_CONSTRAINTS)
        )
    )


def solver_name(solver: object) -> str:
    name = DEFAULT_SOLVER if solver is None else str(solver).upper()
    if name in installed_solvers():
        return name
    if name not in SOLVER_MAP_CONIC:
        cause = "is not a conic solver that CVXPY knows"
    elif SOLVER_MAP_CONIC[name].is_installed():
        cause = "has no exponential cone"
    else:
        cause = f"is not installed (try: pip install 'cvxpy[{name}]')"
    raise InputError(
        f"Solver {quoted(solver)} {cause}. Installed and usable: {', '.join(installed_solvers())}."
    )


def settings(
    solver: str, tolerance: float, time_limit: float | None = None, scaled: bool = True
) -> dict[str, Any]:
    """`tolerance` on every stopping criterion. Other solvers keep their defaults.

    A solver measures its own scaled residuals, and the physical error can be far larger: near a binding
    cap, or where t e^z - t cancels. So it is asked for a thousandth of the tolerance, or SCS a hundredth.
    """
    eps = max(tolerance / 1000, 1e-12)
    if solver == "CLARABEL":
        criteria = ("tol_gap_abs", "tol_gap_rel", "tol_feas", "tol_infeas_abs", "tol_infeas_rel")
        limit = {} if time_limit is None else {"time_limit": time_limit}
        # Clarabel's own equilibration spoils units that are already right, and it then stalls more often.
        return dict.fromkeys(criteria, eps) | _CLARABEL_PATIENCE | {"equilibrate_enable": not scaled} | limit
    if solver == "ECOS":
        return dict.fromkeys(("abstol", "reltol", "feastol"), eps)
    if solver == "SCS":
        return dict.fromkeys(("eps_abs", "eps_rel", "eps_infeas"), 10 * eps) | {
            "time_limit_secs": time_limit or SCS_TIME_LIMIT
        }
    return {}


def call(problem: cp.Problem, solver: str, defaults: Mapping[str, Any], options: Mapping[str, Any]) -> Call:
    """Solve from cold. `options` are the user's, and override `defaults`."""
    start = perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # "may be inaccurate": we judge that ourselves
            problem.solve(solver=solver, **{"warm_start": False, **defaults, **options})
    except (KeyboardInterrupt, SystemExit):
        raise
    except cp.error.DCPError as error:
        raise InputError(f"The model is not disciplined-convex. {error}") from None
    except BaseException as error:  # a Rust panic in Clarabel is not an Exception
        if options and isinstance(error, TypeError | ValueError | AttributeError | OverflowError):
            raise InputError(f"{solver} refused the options {quoted(dict(options))}: {error}") from None
        seconds = max(perf_counter() - start - (problem.compilation_time or 0.0), 0.0)
        return Call("solver_error", 0, seconds, f"{type(error).__name__}: {error}")
    stats = problem.solver_stats
    if stats.solve_time is None:
        seconds = perf_counter() - start - problem.compilation_time
    else:
        seconds = stats.solve_time + (stats.setup_time or 0.0)
    return Call(problem.status, stats.num_iters or 0, seconds)
