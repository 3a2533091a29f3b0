"""Solving a CVXPY problem: the search, judged by the problem as it was typed, and its findings in words."""

import math
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from cvxmec.base.answers import TOLERANCE, verdict
from cvxmec.engine import explaining, readings
from cvxmec.engine.data.form import Form
from cvxmec.engine.findings import Findings
from cvxmec.engine.front import internals, validation
from cvxmec.engine.front.compiling import Compiled, compiled
from cvxmec.engine.front.judging import ExpressionJudge
from cvxmec.engine.search import Search
from cvxmec.engine.solution import Solution
from cvxmec.engine.solvers.caller import Caller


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


def solve_problem(
    problem: cp.Problem, caller: Caller, sizes: Mapping[cp.Variable, Any] | None = None
) -> Solution:
    """Solve and prove, and leave the answer in the problem. `sizes` may hint at some variables' sizes."""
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

            if not caller.scales:
                return solve(problem), findings[0]
            validation.check_parameters(program.parameters)
            if solution := readings.without_residue(problem, program.constant_sides, caller.tolerance, solve):
                return solution, findings[0]
            solution, found = solve(problem), findings[-1]
            if suspects := program.suspects():
                solution = readings.weigh_both(problem, solution, suspects, caller.tolerance, solve)
            return solution, found
    except BaseException:
        internals.clear(problem)
        raise


def _solve_as_typed(
    problem: cp.Problem, program: Compiled, caller: Caller, sizes: Mapping[cp.Variable, Any] | None
) -> tuple[Solution, Findings]:
    form = conic_form(problem, caller.canon_backend)
    caller.suit(form.layout.dimensions)
    found = Search(form, caller, ExpressionJudge(program)).run(
        program.known_sizes(form, sizes) if sizes else None
    )
    return _conclude(problem, program, found, caller), found


def conic_form(problem: cp.Problem, backend: str | None = None) -> Form:
    program = compiled(problem)
    validation.check_parameters(program.parameters)
    if (form := program.form(backend)) is None:
        raise validation.refuse_data(problem)
    validation.check_entries(len(form.A.values))
    return form


def _conclude(problem: cp.Problem, program: Compiled, found: Findings, caller: Caller) -> Solution:
    raw = None
    if found.first.has_point:
        unmoved = found.point is not None and found.point.x is found.first.x
        raw = found.point.appraisal if found.point and unmoved else ExpressionJudge(program)(found.first.x)
    fields: dict[str, Any]
    if found.certificate is not None and not program.doubts:
        fields = _infeasible(problem, program, found)
    elif found.unbounded and not program.doubts:
        internals.fill(problem, cp.UNBOUNDED, -program.sign * math.inf, {}, {})
        fields = {"status": "unbounded", "message": explaining.UNBOUNDED, "value": problem.value}
    elif found.point is not None and math.isfinite(found.point.appraisal.value):
        fields = _answered(problem, program, found)
    else:
        internals.clear(problem, cp.SOLVER_ERROR)
        message = f"{caller.name} gave no usable point ({found.call.status}), and nothing could be proved."
        fields = {
            "status": "failed",
            "message": explaining.not_exact(program.doubts) if program.doubts else message,
        }
    if fields["status"] in ("inaccurate", "failed"):
        fields["message"] += explaining.advice(found, caller)
    if raw is not None:
        fields |= {"raw_value": program.sign * raw.value, "raw_violation": raw.violation}
        fields |= {"raw_gap": found.gap_of(raw)} if fields.get("bound") is not None else {}
    fields["message"] += f" {caller.choice}" * bool(caller.choice)
    timing = caller.timing
    internals.record(problem, caller.name, timing.solver, caller.iterations)
    return Solution(
        solver=caller.name,
        solver_status=found.call.status,
        native_status=found.call.native_status,
        iterations=caller.iterations,
        calls=len(caller.calls),
        timing=timing,
        options=caller.first_options,
        **fields,
    )


def _infeasible(problem: cp.Problem, program: Compiled, found: Findings) -> dict[str, Any]:
    assert found.certificate is not None
    duals = program.multipliers(found.certificate)
    internals.fill(problem, cp.INFEASIBLE, program.sign * math.inf, {}, duals)
    conflicts = {
        name: constraint
        for name, constraint in zip(validation.constraint_names(problem), problem.constraints, strict=True)
        if np.any(duals.get(constraint.id, 0))
    }
    message = explaining.conflict(conflicts)
    return {"status": "infeasible", "message": message, "value": problem.value, "conflicts": tuple(conflicts)}


def _answered(problem: cp.Problem, program: Compiled, found: Findings) -> dict[str, Any]:
    point, gap = found.point, found.gap
    assert point is not None
    # A point that is feasible in CVXPY's conic form, and not as typed or better than the bound, discredits
    # it.
    worse = max(-(gap or 0.0) * (point.price == 0), point.appraisal.violation)
    if program.doubts or (point.in_cones and worse > found.tolerance):
        found.bound = gap = None
    proved, bound, violation = found.optimal, found.bound, point.appraisal.violation
    y = bound.prices if proved and bound is not None and bound.prices is not None else point.answer.y
    value, word = program.sign * point.appraisal.value, cp.OPTIMAL if proved else cp.OPTIMAL_INACCURATE
    if proved and gap is not None:
        message = verdict(gap, violation, found.tolerance)[1]
        if bound is not None and not gap and bound.value != point.appraisal.value:
            message = "The optimum is 0: the value and the bound differ from it only by rounding."
    elif program.doubts:
        message = explaining.not_exact(program.doubts)
    else:
        program.assign(point.x)
        message = explaining.shortfall(problem, program, found)
    internals.fill(problem, word, value, program.values(point.x), program.multipliers(y))
    return {
        "status": "optimal" if proved else "inaccurate",
        "message": message,
        "value": value,
        "bound": None if bound is None else program.sign * bound.value,
        "gap": gap,
        "violation": violation,
    }
