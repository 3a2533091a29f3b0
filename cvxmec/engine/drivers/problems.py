"""Solving a CVXPY problem: the driver that suits it gathers evidence, and the verifier judges that."""

from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from cvxmec.base.answers import TOLERANCE
from cvxmec.engine.drivers.conic import Sizes, search_conic
from cvxmec.engine.drivers.geometric import search_geometric
from cvxmec.engine.drivers.quasiconvex import Levels
from cvxmec.engine.frontend import internals
from cvxmec.engine.frontend.passed import passed
from cvxmec.engine.frontend.signs import AsConstants
from cvxmec.engine.solvers.caller import Caller
from cvxmec.engine.verify.answering import solution_of
from cvxmec.engine.verify.evidence import Evidence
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
        with passed(problem).lock:
            verifier = Verifier(problem, caller.tolerance)
            return answer(verifier, search(verifier, caller), caller)
    except BaseException:
        internals.clear(problem)
        raise


def answer(verifier: Verifier, evidence: Evidence, caller: Caller, given: bool = False) -> Solution:
    """With `given`, the point is held to the tolerance, and not to rounding."""
    effort = partial(caller.effort, evidence.call)
    solution = solution_of(verifier, evidence, effort, caller.polish, caller.choice, given)
    internals.record(verifier.problem, caller.name, solution.timing.solver, solution.iterations)
    return solution


def search(verifier: Verifier, caller: Caller) -> Evidence:
    if verifier.against_their_sign:
        return _despite_signs(verifier, caller)
    if caller.gp:
        return search_geometric(verifier, caller)
    if caller.qcp and not verifier.problem.is_dcp():
        return Levels(verifier, caller).run()
    return search_conic(verifier, caller, getattr(verifier.problem, "sizes", None))


def _despite_signs(verifier: Verifier, caller: Caller) -> Evidence:
    rules = "is_dgp" if caller.gp else "is_dqcp" if caller.qcp else "is_dcp"
    constants = AsConstants(verifier.passed, verifier.against_their_sign, rules)
    found = search(Verifier(constants.problem, verifier.tolerance), caller)
    bound, ray = map(constants.carried, (found.bound, found.ray))
    return replace(found, bound=bound, ray=ray, steps=found.steps | constants.origin.steps)
