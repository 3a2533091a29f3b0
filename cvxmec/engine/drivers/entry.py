"""A whole solve of a user's problem, from its check to the answer that is left in it."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxmec.base.answers import TOLERANCE
from cvxmec.engine.drivers.conic import Sizes
from cvxmec.engine.drivers.diagnosis import diagnosed
from cvxmec.engine.drivers.problems import answer, search
from cvxmec.engine.frontend import internals
from cvxmec.engine.frontend.passed import passed
from cvxmec.engine.solvers.caller import Caller
from cvxmec.engine.verify.solution import Solution
from cvxmec.engine.verify.verifier import Verifier


class SelfScalingProblem(cp.Problem):
    """A problem in SI units that we hand out. Its own `solve` scales it, as plain CVXPY would fail on it."""

    sizes: Sizes = None
    formulation = "scaled"

    def solve(self, solver: Any = None, **options: Any) -> float:
        tolerance, options = options.pop("tolerance", TOLERANCE), {"formulation": self.formulation} | options
        solution = solve_problem(self, Caller(solver, tolerance, **options))
        if solution.status == "failed":
            raise cp.error.SolverError(solution.message)
        return self.value


@np.errstate(all="ignore")
def solve_problem(problem: cp.Problem, caller: Caller) -> Solution:
    """Solve and prove, and leave the answer in the problem."""
    try:
        with passed(problem).lock, diagnosed(problem):
            verifier = Verifier(problem, caller.tolerance)
            return answer(verifier, search(verifier, caller), caller)
    except BaseException:
        internals.clear(problem)
        raise
