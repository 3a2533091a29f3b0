"""COPT, through CVXPY. Without a licence it takes small problems."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxmec.engine.cones.form import Dimensions
from cvxmec.engine.cones.geometry import Semidefinite
from cvxmec.engine.cones.geometry.exponential import TO_DUAL
from cvxmec.engine.cones.standard import Standard
from cvxmec.engine.solvers.contract import Adapter, Call, Options

_TOLERANCES = (1e-9, 1e-4)  # it refuses any outside this range
_UNSTARTED = 0
_LIMITS = (6, 8, 10, 11)  # CVXPY calls these infeasible
_STATUSES = [
    *("UNSTARTED", "OPTIMAL", "INFEASIBLE", "UNBOUNDED", "INF_OR_UNB", "NUMERICAL", "NODELIMIT"),
    *("IMPRECISE", "TIMEOUT", "UNFINISHED", "INTERRUPTED", "ITERLIMIT"),
]
_OF_THE_DUAL = {
    1: "optimal",
    2: "unbounded",
    3: "infeasible",
    4: "infeasible_or_unbounded",
    7: "optimal_inaccurate",
}


class Copt(Adapter):
    package = "coptpy"

    def stopping(self, eps: float) -> Options:
        return dict.fromkeys(("FeasTol", "DualTol"), float(np.clip(eps, *_TOLERANCES))) | {"Threads": 1}

    def time_limit(self, seconds: float) -> Options:
        return {"TimeLimit": seconds}

    def call(self, problem: Standard, options: Options) -> Call:
        """With matrices, COPT takes the dual problem.

        CVXPY then forgets that exponential cones have other duals.
        """
        d = problem.dimensions
        if not (d.semidefinite and d.exponential):
            return super().call(problem, options)
        import coptpy

        config = coptpy.EnvrConfig()
        config.set("nobanner", "1")
        model, to_multipliers = coptpy.Envr(config).createModel(), _to_multipliers(d)
        for name, value in ({"Logging": options.pop("verbose", False)} | options).items():
            model.setParam(name, value)
        cones = {
            "f": d.equations,
            "l": d.inequalities,
            "q": d.second_order,
            "ep": d.exponential,
            "s": d.semidefinite,
        }
        # It counts an entry off the diagonal twice.
        once = np.concatenate([1 / Semidefinite(n).weight ** 2 for n in d.semidefinite])
        shares = np.ones(len(problem.b))
        shares[len(shares) - 3 * d.exponential - len(once) : len(shares) - 3 * d.exponential] = once
        coefficients = sp.diags_array(shares) @ to_multipliers
        balance = sp.csc_matrix(problem.A.to_scipy().T @ coefficients)
        rows = np.array(model.loadConeMatrix(problem.b @ coefficients, balance, problem.c, cones))
        model.solve()
        native, status = self.read({"model": model})
        x = y = None
        if model.haslpsol:
            prices, of_matrices = model.getDuals() or [], model.getPsdDuals() or []
            x = -np.array([prices[row - 1] if row > 0 else of_matrices[-row - 1] for row in rows])
            y = to_multipliers @ np.append(model.getValues(), model.getPsdValues())
        status = status or _OF_THE_DUAL.get(model.status, "solver_error")
        return Call(status, native, x, y, model.barrieriter, model.solvingtime)

    def refuses(self, error: BaseException) -> bool:
        return "param" in str(error).lower() or super().refuses(error)

    def read(self, raw: Any) -> tuple[str, str]:
        model = raw["model"]
        if model.status == _UNSTARTED:
            model.solve()  # CVXPY has swallowed its reason, and this raises it again
        native = _STATUSES[model.status] if model.status < len(_STATUSES) else f"status {model.status}"
        return native, "user_limit" if model.status in _LIMITS else ""


def _to_multipliers(d: Dimensions) -> Any:
    """From its variables, where exponential cones are (z, y, x) and come before triangles by rows."""
    first, matrices = d.equations + d.inequalities + sum(d.second_order), []
    for cone in map(Semidefinite, d.semidefinite):
        matrices.append(sp.csr_array((cone.weight, (cone.rows, np.lexsort((cone.j, cone.i)).argsort()))))
    exponentials = sp.block_diag([TO_DUAL[:, ::-1]] * d.exponential)
    rest = sp.block_array([[None, sp.block_diag(matrices)], [exponentials, None]])
    return sp.block_diag([sp.eye_array(first), rest], format="csr")


ADAPTER = Copt
