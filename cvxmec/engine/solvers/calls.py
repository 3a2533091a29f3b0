"""One call of one solver. Clarabel, ECOS and SCS are called directly, and any other through CVXPY.

Called directly, a solver gives its own status and its last iterate, both of which CVXPY would withhold.
"""

import functools
import threading
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxmec.base.arrays import Array, Indices
from cvxmec.engine.data.cones import Semidefinite
from cvxmec.engine.data.sparse import Matrix, assemble, by_columns, largest_by, starts_of, transposed
from cvxmec.engine.data.standard import Standard, multipliers_of
from cvxmec.engine.solvers.table import Solver
from cvxmec.jit import kernel

Options = dict[str, Any]
# ECOS and SCS swap the process's handler of Ctrl-C while they run, which two threads must not do at once.
_SIGNALS = threading.Lock()
_OF_CVXPY = (
    *("accept_unknown", "bibtex", "canon_backend", "enforce_dpp", "ignore_dpp", "requires_grad"),
    *("solver_verbose", "use_quad_obj", "warm_start"),
)
_CLAIMS = ("optimal", "infeasible", "unbounded")


class Call(NamedTuple):
    """`status` is in CVXPY's words, and `native_status` in the solver's own."""

    status: str
    native_status: str
    x: Array | None = None
    y: Array | None = None
    iterations: int = 0
    seconds: float = 0.0
    error: str = ""

    @property
    def claim(self) -> str:
        """optimal, infeasible or unbounded, accurately or not. Anything else claims nothing."""
        claim = self.status.removesuffix("_inaccurate")
        return claim if claim in _CLAIMS else ""


def call_solver(solver: Solver, problem: Standard, options: Options) -> Call:
    if isinstance(solver, str) and solver in _DIRECT:
        return _DIRECT[solver](problem, {name: v for name, v in options.items() if name not in _OF_CVXPY})
    return _through_cvxpy(solver, problem, options)


def _clarabel(problem: Standard, options: Options) -> Call:
    import clarabel

    settings, d, n = clarabel.DefaultSettings(), problem.dimensions, len(problem.c)
    for name, value in ({"verbose": False} | options).items():
        setattr(settings, name, value)
    cones = [
        clarabel.ZeroConeT(d.equations),
        clarabel.NonnegativeConeT(d.inequalities),
        *map(clarabel.SecondOrderConeT, d.second_order),
        *map(clarabel.PSDTriangleConeT, d.semidefinite),
        *[clarabel.ExponentialConeT()] * d.exponential,
        *map(clarabel.PowerConeT, d.power),
    ]
    data = _no_quadratic_cost(n), problem.c.tolist(), _negated(problem.A), problem.b.tolist()
    found = clarabel.DefaultSolver(*data, cones, settings).solve()
    native = str(found.status)
    word = {"Solved": "optimal", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}.get(
        native.removeprefix("Almost"), "user_limit" if native.startswith("Max") else "solver_error"
    )
    word += "_inaccurate" * native.startswith("Almost")
    return Call(
        word, native, np.array(found.x, float), np.array(found.z, float), found.iterations, found.solve_time
    )


def _ecos(problem: Standard, options: Options) -> Call:
    import ecos

    d, m = problem.dimensions, len(problem.b)
    order = np.arange(m)  # its exponential cone is (x, z, y)
    triples = order[m - 3 * d.exponential :].reshape(-1, 3)
    triples[:] = triples[:, [0, 2, 1]]
    rows, equal = order[d.equations :], {}
    if d.equations:
        equal = {"A": _negated(problem.A.take(order[: d.equations])), "b": problem.b[: d.equations]}
    data = problem.c, _negated(problem.A.take(rows)), problem.b[rows]
    cones = {"l": d.inequalities, "q": d.second_order, "e": d.exponential}
    with _SIGNALS:
        found = ecos.solve(*data, cones, **equal, **{"verbose": False} | options)
    info = found["info"]
    flag = info["exitFlag"]
    if flag == -4:
        raise KeyboardInterrupt
    word = "user_limit" if flag == -1 else "solver_error" if flag < 0 else _CLAIMS[flag % 10]
    y, seconds = np.concatenate([found["y"], found["z"]])[order], info["timing"]["runtime"]
    return Call(word + "_inaccurate" * (flag >= 10), info["infostring"], found["x"], y, info["iter"], seconds)


def with_visible_constants(problem: Standard, call: Callable[[Standard], Call]) -> Call:
    """Call a solver whose own equilibration cannot be switched off, and looks at A alone.

    It would blow a slack row such as 1 - 1e-4 x >= 0 up to 1e4 - x, and then stall. So the constants of such
    rows become the coefficients of one more variable, which an equation holds fixed.
    """
    A, b, d = problem.A, problem.b, problem.dimensions
    level, widest = np.abs(b).max(), largest_by(A.rows, np.abs(A.values), len(b))
    slack = (widest < 0.1 * b / (level or 1.0)) & (np.arange(len(b)) < d.equations + d.inequalities)
    if not slack.any():
        return call(problem)
    fixed = np.arange(len(b) + 1), np.full(len(b) + 1, A.width), np.append(1.0, slack * b / level)
    A = assemble([(A.rows + 1, A.columns, A.values), fixed], A.height + 1, A.width + 1)
    longer = replace(d, equations=d.equations + 1)
    found = call(Standard(np.append(problem.c, 0.0), problem.d, A, np.append(-level, b * ~slack), longer))
    return found._replace(
        x=None if found.x is None else found.x[:-1], y=None if found.y is None else found.y[1:]
    )


def _scs(problem: Standard, options: Options) -> Call:
    import scs

    d, order = problem.dimensions, np.arange(len(problem.b))
    start = d.equations + d.inequalities + sum(d.second_order)
    for cone in map(Semidefinite, d.semidefinite):  # its triangles go by rows
        order[start + cone.rows] = start + np.lexsort((cone.j, cone.i))
        start += len(cone.rows)
    data = {"A": _negated(problem.A.take(order)), "b": problem.b[order], "c": problem.c}
    cones = {"z": d.equations, "l": d.inequalities, "q": d.second_order, "s": d.semidefinite}
    if "eps" in options:
        options |= dict.fromkeys(("eps_abs", "eps_rel"), options.pop("eps"))
    with _SIGNALS:
        found = scs.solve(data, cones | {"ep": d.exponential, "p": d.power}, **{"verbose": False} | options)
    info = found["info"]
    if info["status_val"] == -5:
        raise KeyboardInterrupt
    word = {1: "optimal", -1: "unbounded", -2: "infeasible"}.get(info["status_val"], "solver_error")
    if info["status_val"] in (2, -6, -7):  # its "inaccurate" is a best guess at a limit, and no claim
        word = "user_limit"
    y, seconds = found["y"][order.argsort()], (info["setup_time"] + info["solve_time"]) / 1000
    return Call(word, info["status"], found["x"], y, info["iter"], seconds)


def _negated(A: Matrix) -> sp.csc_matrix:
    """Solvers take b - Ax in K, by columns."""
    negated = by_columns(*_negated_columns(A), A.height)
    negated.has_canonical_format = True
    return negated


@kernel
def _negated_columns(A: Matrix) -> tuple[Array, Indices, Indices]:
    T = transposed(A)
    for k in range(len(T.values)):
        T.values[k] *= -1
    return T.values, T.columns, starts_of(T.rows, T.height)


@functools.lru_cache(64)
def _no_quadratic_cost(variables: int) -> sp.csc_matrix:
    return sp.csc_matrix((variables, variables))


def _through_cvxpy(solver: Solver, standard: Standard, options: Options) -> Call:
    x = cp.Variable(len(standard.c))
    constraints = standard.constraints(x)
    problem = cp.Problem(cp.Minimize(standard.c @ x), [constraint for constraint, _ in constraints])
    verbose = bool(options.get("verbose"))
    options = {name: v for name, v in options.items() if name not in ("verbose", *_OF_CVXPY)}
    data, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
    start = perf_counter()
    raw = chain.solve_via_data(problem, data, False, verbose, options)
    wall = perf_counter() - start
    if solver == "COPT" and raw["model"].status == 0:
        raw["model"].solve()  # it has not started, and CVXPY has swallowed its reason
    found = chain.invert(raw, inverse)
    if found.status not in cp.settings.ERROR:
        problem.unpack(found)
    reported = (found.attr.get("solve_time") or wall) + (found.attr.get("setup_time") or 0.0)
    y, iterations = multipliers_of(constraints, len(standard.b)), int(found.attr.get("num_iters") or 0)
    # Some report their time in other units, so it is not believed beyond the clock.
    point = None if x.value is None else np.array(x.value, float)
    return Call(found.status, _native_status(raw) or found.status, point, y, iterations, min(reported, wall))


def _native_status(raw: Any) -> str:
    if not isinstance(raw, dict):
        return str(getattr(raw, "status", ""))
    if "task" in raw:  # MOSEK
        import mosek

        defined = [kind for kind in (mosek.soltype.itr, mosek.soltype.bas) if raw["task"].solutiondef(kind)]
        return str(raw["task"].getsolsta(defined[0])) if defined else ""
    if hasattr(raw.get("model"), "status"):
        return f"status {raw['model'].status}"
    return str(raw.get("info", raw).get("status", ""))


_DIRECT: dict[str, Callable[[Standard, Options], Call]] = {"CLARABEL": _clarabel, "ECOS": _ecos, "SCS": _scs}
