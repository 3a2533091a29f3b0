"""Clarabel, called directly, since CVXPY would withhold its own status and its last iterate."""

import functools

import numpy as np
import scipy.sparse as sp

from cvxmec.engine.cones.form import Dimensions
from cvxmec.engine.cones.sparse import negated_by_columns
from cvxmec.engine.cones.standard import Standard
from cvxmec.engine.solvers.contract import Adapter, Call, Options

CRITERIA = ("tol_gap_abs", "tol_gap_rel", "tol_feas", "tol_infeas_abs", "tol_infeas_rel")
_BYTES = 60  # for each entry of a semidefinite cone's dense Hessian, with its copies and its factor
_WORDS = {"Solved": "optimal", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}
_SHORTEST_STEP = 1e-7  # at its own limit, it gives up on problems of many users
# After a short step it turns to a safer direction. Logarithms alone creep on without that turn, but beside
# second-order cones it often stalls there.
_TURNING_STEP = 1e-3
_RIDGE = 1e-7  # a complex matrix holds each entry twice, which makes its equations singular


class Clarabel(Adapter):
    package = "clarabel"

    def stopping(self, eps: float) -> Options:
        return dict.fromkeys(CRITERIA, eps) | {"max_threads": 1}

    def time_limit(self, seconds: float) -> Options:
        return {"time_limit": seconds}

    def tuning(self, retry: int | None, dimensions: Dimensions) -> Options:
        # Its splitting of sparse matrices can panic.
        options: Options = {
            "min_terminate_step_length": _SHORTEST_STEP,
            "chordal_decomposition_enable": False,
        }
        if retry is not None:  # its equilibration spoils units that are already right
            options["equilibrate_enable"] = False
        if retry or dimensions.second_order:
            options["min_switch_step_length"] = _TURNING_STEP
        if dimensions.semidefinite:
            options["static_regularization_constant"] = _RIDGE
        return options

    def memory(self, dimensions: Dimensions) -> float:
        return float(_BYTES * sum((n * (n + 1) // 2) ** 2 for n in dimensions.semidefinite))

    def call(self, problem: Standard, options: Options) -> Call:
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
        data = _no_quadratic_cost(n), problem.c.tolist(), negated_by_columns(problem.A), problem.b.tolist()
        found = clarabel.DefaultSolver(*data, cones, settings).solve()
        native = str(found.status)
        word = _WORDS.get(
            native.removeprefix("Almost"), "user_limit" if native.startswith("Max") else "solver_error"
        )
        word += "_inaccurate" * native.startswith("Almost")
        x, y = np.array(found.x, float), np.array(found.z, float)
        return Call(word, native, x, y, found.iterations, found.solve_time)


@functools.lru_cache(64)
def _no_quadratic_cost(variables: int) -> sp.csc_matrix:
    return sp.csc_matrix((variables, variables))


ADAPTER = Clarabel
