"""Solving a CVXPY problem: the search that suits it, judged by the problem as it was meant."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from cvxmec.base.answers import TOLERANCE
from cvxmec.engine.cones.form import Form
from cvxmec.engine.drivers import noisy_data
from cvxmec.engine.drivers.concluding import conclude
from cvxmec.engine.drivers.convex import Search
from cvxmec.engine.drivers.findings import Findings
from cvxmec.engine.drivers.geometric import solve_geometric
from cvxmec.engine.drivers.integer import Branching
from cvxmec.engine.drivers.quasiconvex import solve_quasiconvex
from cvxmec.engine.drivers.relaxation import search_pinned
from cvxmec.engine.frontend import internals, validation
from cvxmec.engine.frontend.appraising import ExpressionJudge
from cvxmec.engine.frontend.compiling import Compiled, compiled
from cvxmec.engine.presolve.fixing import Pins
from cvxmec.engine.solvers.caller import Caller
from cvxmec.engine.verify.solution import Solution


class SelfScalingProblem(cp.Problem):
    """A problem in SI units that we hand out. Its own `solve` scales it, as plain CVXPY would fail on it."""

    sizes: Mapping[cp.Variable, Any] | None = None
    formulation = "scaled"

    def solve(self, solver: Any = None, **options: Any) -> float:
        tolerance, options = options.pop("tolerance", TOLERANCE), {"formulation": self.formulation} | options
        solution = solve_problem(self, Caller(solver, tolerance, **options), self.sizes)
        if solution.status == "failed":
            raise cp.error.SolverError(solution.message)
        return self.value


@np.errstate(all="ignore")
def solve_problem(
    problem: cp.Problem, caller: Caller, sizes: Mapping[cp.Variable, Any] | None = None
) -> Solution:
    """Solve and prove, and leave the answer in the problem. `sizes` may hint at some variables' sizes."""
    if caller.gp:
        return solve_geometric(problem, caller, solve_problem)
    if caller.qcp and not problem.is_dcp():
        return solve_quasiconvex(problem, caller, solve_problem)
    return solve_and_keep(problem, caller, sizes)[0]


@np.errstate(all="ignore")
def solve_and_keep(
    problem: cp.Problem, caller: Caller, sizes: Mapping[cp.Variable, Any] | None = None
) -> tuple[Solution, Findings]:
    try:
        program = compiled(problem)
        with program.lock:
            findings = []

            def solve(reading: cp.Problem) -> Solution:
                solution, found = _solve_as_typed(reading, compiled(reading), caller, sizes)
                findings.append(found)
                return solution

            if caller.seeks_point or not caller.scales:
                return solve(problem), findings[0]
            validation.check_parameters(program.parameters)
            if solution := noisy_data.without_residue(
                problem, program.constant_sides, caller.tolerance, solve
            ):
                return solution, findings[0]
            solution, found = solve(problem), findings[-1]
            if not found.interrupted and (suspects := program.suspects()):
                solution = noisy_data.weigh_both(problem, solution, suspects, caller.tolerance, solve)
            return solution, found
    except BaseException:
        internals.clear(problem)
        raise


def _solve_as_typed(
    problem: cp.Problem, program: Compiled, caller: Caller, sizes: Mapping[cp.Variable, Any] | None
) -> tuple[Solution, Findings]:
    form = conic_form(problem, caller.canon_backend)
    caller.suit(form.layout.dimensions)
    judge, whole = ExpressionJudge(program), program.whole_columns
    known = program.known_sizes(form, sizes) if sizes else None
    if any(map(len, whole)):
        found = Branching(form, caller, judge, *whole).run()
    elif caller.seeks_point and (pinned := (pins := Pins(form)).apply(form)) is not None:
        found = search_pinned(pinned, pins, caller, judge, known)
    else:
        found = Search(form, caller, judge).run(known)
    return conclude(problem, program, found, caller), found


def conic_form(problem: cp.Problem, backend: str | None = None) -> Form:
    program = compiled(problem)
    validation.check_parameters(program.parameters)
    if (form := program.form(backend)) is None:
        raise validation.refuse_data(problem)
    validation.check_entries(len(form.A.values))
    return form
