"""Solving a CVXPY problem: the search, judged by the problem as it was typed, and its findings in words."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from cvxmec.base.answers import TOLERANCE, verdict
from cvxmec.base.arrays import Array
from cvxmec.engine.data.form import Form
from cvxmec.engine.front import internals, terms, validation
from cvxmec.engine.front.compiling import Compiled, compiled
from cvxmec.engine.search import Appraisal, Findings, Search
from cvxmec.engine.solution import Solution
from cvxmec.engine.solvers.caller import Caller

_MOST_NAMED = 6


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
            form = conic_form(problem)
            search = Search(form, caller, partial(_appraise, program))
            found = search.run(program.known_sizes(form, sizes) if sizes else None)
            return _conclude(problem, program, found, caller), found
    except BaseException:
        internals.clear(problem)
        raise


def conic_form(problem: cp.Problem) -> Form:
    validation.check_parameters(problem)
    form = compiled(problem).form()
    if form is None:
        raise validation.refuse_data(problem)
    validation.check_entries(len(form.A.values), form.layout.dimensions)
    return form


def _appraise(program: Compiled, x: Array) -> Appraisal:
    values = program.values(x)
    for variable in program.variables:
        variable.save_value(values[variable.id])
    return appraise_values(program, max(map(terms.violation, program.constraints), default=0.0))


def appraise_values(program: Compiled, violation: float) -> Appraisal:
    """The objective at the variables' present values, as something to be minimised."""
    value = np.asarray(internals.value_of(program.objective)).item().real
    if not math.isfinite(value):
        return Appraisal(math.inf, math.inf, lambda: 0.0)
    appraised = internals.snapshot(program.variables)

    def swing() -> float:
        present = internals.snapshot(program.variables)
        appraised()
        try:
            return float(np.sum(terms.swing(program.objective)))
        finally:
            present()

    return Appraisal(program.sign * value, violation, swing)


def _conclude(problem: cp.Problem, program: Compiled, found: Findings, caller: Caller) -> Solution:
    raw = None
    if found.first.has_point:
        unmoved = found.point is not None and found.point.x is found.first.x
        raw = found.point.appraisal if found.point and unmoved else _appraise(program, found.first.x)
    fields: dict[str, Any]
    if found.certificate is not None:
        fields = _infeasible(problem, program, found)
    elif found.unbounded:
        internals.fill(problem, cp.UNBOUNDED, -program.sign * math.inf, {}, {})
        message = (
            "A feasible point was checked, and a direction from it that improves the objective for ever."
        )
        fields = {"status": "unbounded", "message": message, "value": problem.value}
    elif found.point is not None and math.isfinite(found.point.appraisal.value):
        fields = _answered(problem, program, found)
    else:
        internals.clear(problem, cp.SOLVER_ERROR)
        message = f"{caller.name} gave no usable point ({found.call.status}), and nothing could be proved."
        fields = {"status": "failed", "message": message}
    if fields["status"] in ("inaccurate", "failed"):
        fields["message"] += _advice(found, caller)
    if raw is not None:
        fields |= {"raw_value": program.sign * raw.value, "raw_violation": raw.violation}
        fields |= {"raw_gap": found.gap_of(found.first.x, raw)} if fields.get("bound") is not None else {}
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
    listed = [
        f"{name} ({validation.shown(c)})" if name.startswith("constraints[") else name
        for name, c in conflicts.items()
    ]
    if len(listed) > _MOST_NAMED:
        listed[_MOST_NAMED:] = [f"{len(listed) - _MOST_NAMED} more"]
    message = "It is proved that no point exists: "
    if listed:
        message += f"within the domains of the variables and atoms, these conflict: {'; '.join(listed)}."
    else:
        message += "the domains of the variables and atoms conflict."
    return {"status": "infeasible", "message": message, "value": problem.value, "conflicts": tuple(conflicts)}


def _answered(problem: cp.Problem, program: Compiled, found: Findings) -> dict[str, Any]:
    point, bound, gap = found.point, found.bound, found.gap
    assert point is not None
    violation = point.appraisal.violation
    if gap is not None and point.price == 0 and max(-gap, violation) > found.tolerance:
        # The point is feasible in CVXPY's conic form, so that form differs from the problem as typed.
        bound = gap = None
    proved = found.optimal
    y = bound.prices if bound is not None and proved else point.answer.y
    value, word = program.sign * point.appraisal.value, cp.OPTIMAL if proved else cp.OPTIMAL_INACCURATE
    internals.fill(problem, word, value, program.values(point.x), program.multipliers(y))
    if gap is None:
        status = "inaccurate"
        message = (
            f"The violation is {violation:.1e}, but no bound could be proved. The optimum may not be "
            "attained, or the problem may be unbounded or have no multipliers inside its cones."
        )
    else:
        status, message = verdict(gap, violation, found.tolerance)
    if status == "optimal" and not proved:
        status = "inaccurate"
        message += " But the point could not be moved inside the constraints, so they may just be infeasible."
    return {
        "status": status,
        "message": message,
        "value": value,
        "bound": None if bound is None else program.sign * bound.value,
        "gap": gap,
        "violation": violation,
    }


def _advice(found: Findings, caller: Caller) -> str:
    notes = [call.error for call in caller.calls if call.error][:1]
    if claims := {call.claim for call in caller.calls} & {"infeasible", "unbounded"}:
        notes.append(f"{caller.name} claimed {' and '.join(sorted(claims))}, which could not be proved.")
    if found.ray is not None:
        notes.append("There is a direction of endless improvement, so it is infeasible or unbounded.")
    if not caller.has_time:
        notes.append("The limit on time or iterations was reached.")
    return "".join(f" {note}" for note in notes)
