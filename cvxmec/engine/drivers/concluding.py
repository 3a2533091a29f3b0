"""From a search's findings to a Solution, with the answer left in the problem."""

import math
from typing import Any

import cvxpy as cp
import numpy as np

from cvxmec.base.answers import verdict
from cvxmec.engine.drivers import messages
from cvxmec.engine.drivers.findings import Findings
from cvxmec.engine.frontend import internals, validation
from cvxmec.engine.frontend.appraising import ExpressionJudge
from cvxmec.engine.frontend.compiling import Compiled
from cvxmec.engine.solvers.caller import Caller
from cvxmec.engine.verify.sharpness import Values, sharpness
from cvxmec.engine.verify.solution import Solution, Work


def conclude(problem: cp.Problem, program: Compiled, found: Findings, caller: Caller) -> Solution:
    raw = None
    if found.first.has_point and not (found.nodes or found.is_pinned):
        unmoved = found.point is not None and found.point.x is found.first.x
        raw = found.point.appraisal if found.point and unmoved else ExpressionJudge(program)(found.first.x)
    fields: dict[str, Any]
    if found.infeasible and not program.doubts:
        fields = _infeasible(problem, program, found)
    elif found.unbounded and not program.doubts:
        internals.fill(problem, cp.UNBOUNDED, -program.sign * math.inf, {}, {})
        fields = {"status": "unbounded", "message": messages.UNBOUNDED, "value": problem.value}
    elif found.point is not None and math.isfinite(found.point.appraisal.value):
        fields = _answered(problem, program, found)
    else:
        internals.clear(problem, cp.SOLVER_ERROR)
        message = f"{caller.name} gave no usable point ({found.call.status}), and nothing could be proved."
        if found.nodes:
            message = f"No feasible choice of the whole variables was found in {found.nodes:,} nodes."
        fields = {
            "status": "failed",
            "message": messages.not_exact(program.doubts) if program.doubts else message,
        }
    if fields["status"] in ("inaccurate", "failed"):
        fields["message"] += messages.advice(found, caller)
    if raw is not None:
        fields |= {"raw_value": program.sign * raw.value, "raw_violation": raw.violation}
        fields |= {"raw_gap": found.gap_of(raw)} if fields.get("bound") is not None else {}
    fields["message"] += f" {caller.choice}" * bool(caller.choice)
    sharp = sharpness(program, found) if caller.polish and fields["status"] == "optimal" else None
    if caller.polish and fields["status"] == "optimal" and not (sharp and sharp.is_sharp):
        fields["message"] += f" {messages.not_polished(problem, sharp, found)}"
    first = found.first

    def first_values() -> Values | None:
        return None if raw is None else Values(program.values(first.x), program.multipliers(first.y))

    def final_values() -> Values | None:
        if found.point is None:
            return None
        return Values(program.values(found.point.x), program.multipliers(_prices(found)))

    internals.record(problem, caller.name, caller.timing.solver, caller.iterations)
    return Solution(
        solver=caller.name,
        solver_status=found.call.status,
        native_status=found.call.native_status,
        options=caller.first_options,
        polished=sharp is not None and sharp.is_sharp,
        nodes=found.nodes,
        work=Work(found.feasible, first_values, final_values, fields.get("raw_value"), sharp),
        **caller.effort,
        **fields,
    )


def _infeasible(problem: cp.Problem, program: Compiled, found: Findings) -> dict[str, Any]:
    if found.certificate is None:
        internals.fill(problem, cp.INFEASIBLE, program.sign * math.inf, {}, {})
        message = "It is proved that no choice of the whole variables leaves a feasible point."
        return {"status": "infeasible", "message": message, "value": problem.value}
    duals = program.multipliers(found.certificate)
    internals.fill(problem, cp.INFEASIBLE, program.sign * math.inf, {}, duals)
    conflicts = {
        name: constraint
        for name, constraint in validation.named_constraints(problem)
        if np.any(duals.get(constraint.id, 0))
    }
    message = messages.conflict(conflicts)
    return {"status": "infeasible", "message": message, "value": problem.value, "conflicts": tuple(conflicts)}


def _prices(found: Findings) -> Any:
    assert found.point is not None
    proving = found.bound.prices if found.optimal and found.bound is not None else None
    return found.point.answer.y if proving is None else proving


def _answered(problem: cp.Problem, program: Compiled, found: Findings) -> dict[str, Any]:
    point, gap = found.point, found.gap
    assert point is not None
    if program.doubts or found.discredits_form:
        found.bound = gap = None
    proved, bound, violation = found.optimal, found.bound, point.appraisal.violation
    value, status = program.sign * point.appraisal.value, "optimal" if proved else "inaccurate"
    if proved and gap is not None:
        message = verdict(gap, violation, found.tolerance)[1]
        if bound is not None and not gap and bound.value != point.appraisal.value:
            message = "The optimum is 0: the value and the bound differ from it only by rounding."
    elif program.doubts:
        message = messages.not_exact(program.doubts)
    else:
        program.assign(point.x)
        message = messages.shortfall(problem, program, found)
    duals = {} if found.nodes else program.multipliers(_prices(found))
    internals.fill(problem, internals.word_for(status), value, program.values(point.x), duals)
    return {
        "status": status,
        "message": message,
        "value": value,
        "bound": None if bound is None else program.sign * bound.value,
        "gap": gap,
        "violation": violation,
    }
