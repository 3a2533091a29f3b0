"""Which solvers there are, and the settings that each is given."""

import functools
from collections.abc import Iterable
from typing import Any

import cvxpy as cp

from cvxmec.base.errors import InputError, NotInstalled, quoted
from cvxmec.engine.front.internals import CONIC_SOLVERS, ConicSolver

DEFAULT_SOLVER = "CLARABEL"
SETTINGS = ("tuned", "stock")
Solver = Any  # a name, or an instance of CVXPY's ConicSolver

# Solvers with the cones that we need, which pip can install, and their packages.
PACKAGES = {
    "CLARABEL": "clarabel",
    "ECOS": "ecos",
    "SCS": "scs",
    "COPT": "coptpy",
    "DIFFCP": "diffcp",
    "MOREAU": "moreau",
    "MOSEK": "mosek",
}
TOLD_THE_TOLERANCE = frozenset(PACKAGES) - {"DIFFCP"}
_CONES = {  # and CVXPY's names for them
    "second-order": ("SOC",),
    "exponential": ("ExpCone",),
    "power": ("PowCone3D",),
    "semidefinite": ("PSD", "SvecPSD"),
}

# Without these, each gives up on problems of many users that it would have solved. Clarabel's splitting of
# sparse semidefinite cones can panic.
_PATIENCE: dict[str, dict[str, Any]] = {
    "CLARABEL": {
        "min_switch_step_length": 1e-3,
        "min_terminate_step_length": 1e-7,
        "chordal_decomposition_enable": False,
    },
    "ECOS": {"max_iters": 200},
}
# A solver's own equilibration spoils units that are already right. ECOS has no switch for it.
_NO_EQUILIBRATION: dict[str, dict[str, Any]] = {"CLARABEL": {"equilibrate_enable": False}}
# The sizes given to the variables and to the multipliers, try by try. They set where an interior-point method
# starts, and one that has stalled seldom stalls again from elsewhere.
_BALANCES = {
    "": ((0.1, 1), (0.1, 1), (1, 4), (1, 0.25), (1, 1), (4, 1), (1, 16), (1, 0.1)),
    "ECOS": ((1, 4), (3, 30), (10, 3), (0.3, 3), (1, 1), (30, 30), (100, 1), (1, 4)),
}


@functools.cache
def installed_solvers() -> tuple[str, ...]:
    """The installed CVXPY solvers that have exponential and second-order cones."""
    return tuple(
        sorted(
            name
            for name, solver in CONIC_SOLVERS.items()
            # In this order: some solvers declare their cones only once they are imported.
            if solver.is_installed() and {cp.ExpCone, cp.SOC} <= set(solver.SUPPORTED_CONSTRAINTS)
        )
    )


@functools.cache
def _is_installed(name: str) -> bool:
    return CONIC_SOLVERS[name].is_installed()


def read_solver(solver: object) -> Solver:
    """The name of an installed conic solver in capitals, or a custom solver as it is."""
    if isinstance(solver, ConicSolver):
        return solver
    name = DEFAULT_SOLVER if solver is None else str(solver).upper()
    if name in CONIC_SOLVERS and _is_installed(name):
        return name
    if name not in CONIC_SOLVERS:
        cause = "is not a conic solver that CVXPY knows"
    elif name in PACKAGES:
        cause = f"is not installed (try: pip install {PACKAGES[name]})"
    else:
        cause = "is not installed"
    raise (NotInstalled if name in CONIC_SOLVERS else InputError)(
        f"Solver {quoted(solver)} {cause}. Installed and usable: {', '.join(installed_solvers())}."
    )


def name_of(solver: Solver) -> str:
    return solver if isinstance(solver, str) else solver.name()


def missing_cone(solver: Solver, cones: Iterable[str]) -> str | None:
    """The first of these kinds of cone that the solver lacks."""
    interface = CONIC_SOLVERS[solver] if isinstance(solver, str) else solver
    has = {cone.__name__ for cone in interface.SUPPORTED_CONSTRAINTS}
    return next((cone for cone in cones if has.isdisjoint(_CONES[cone])), None)


@functools.lru_cache(64)
def check_cones(solver: Solver, cones: tuple[str, ...]) -> None:
    if cone := missing_cone(solver, cones):
        able = [name for name in installed_solvers() if not missing_cone(name, cones)]
        raise InputError(
            f"Solver {name_of(solver)} has no {cone} cone, which this problem needs. Use {' or '.join(able)}."
        )


def stopping(name: str, eps: float, seconds: float | None) -> dict[str, Any]:
    """`eps` on every stopping criterion, the time limit, and one thread, in the solver's own words."""

    def limit(option: str) -> dict[str, float]:
        return {} if seconds is None else {option: seconds}

    criteria = dict.fromkeys(
        ("tol_gap_abs", "tol_gap_rel", "tol_feas", "tol_infeas_abs", "tol_infeas_rel"), eps
    )
    match name:
        case "CLARABEL":
            return criteria | {"max_threads": 1} | limit("time_limit")
        case "ECOS":
            return dict.fromkeys(("abstol", "reltol", "feastol"), eps)
        case "SCS":  # a first-order method, for which each digit is dear
            return dict.fromkeys(("eps_abs", "eps_rel", "eps_infeas"), 10 * eps) | limit("time_limit_secs")
        case "MOREAU":
            return {"ipm_settings": criteria, "device": "cpu"} | limit("time_limit")
        case "COPT":  # it refuses tolerances outside this range
            criteria = dict.fromkeys(("FeasTol", "DualTol"), min(max(eps, 1e-9), 1e-4))
            return criteria | {"Threads": 1} | limit("TimeLimit")
        case "MOSEK":
            criteria = {
                f"MSK_DPAR_INTPNT_{conic}TOL_{what}": eps
                for conic in ("CO_", "")
                for what in ("PFEAS", "DFEAS", "REL_GAP")
            }
            return {
                "mosek_params": criteria | {"MSK_IPAR_NUM_THREADS": 1} | limit("MSK_DPAR_OPTIMIZER_MAX_TIME")
            }
    return {}


def tuning(name: str, scaled: bool) -> dict[str, Any]:
    return _PATIENCE.get(name, {}) | (_NO_EQUILIBRATION.get(name, {}) if scaled else {})


def balance(name: str, retry: int, tuned: bool) -> tuple[float, float]:
    tries = _BALANCES[name if tuned and name in _BALANCES else ""]
    return tries[retry % len(tries)]
