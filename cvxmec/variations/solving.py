"""Solving a Model, by the route that its changes allow."""

from dataclasses import replace
from typing import Any

import numpy as np

from cvxmec.base.errors import positive_number
from cvxmec.conic.reading import allocation_of, multipliers_of
from cvxmec.engine.front import internals
from cvxmec.engine.problems import solve_problem
from cvxmec.engine.solution import Solution
from cvxmec.engine.solvers.caller import Caller
from cvxmec.methods.judging import judge, proof, solve_scenario
from cvxmec.model import audit
from cvxmec.model.result import Attempt, Result
from cvxmec.variations.editing import DEFINITIONS, Model
from cvxmec.variations.free_split import FreeSplit
from cvxmec.variations.values import assign, values_of


def solve_model(model: Model, solver: Any, tolerance: float, options: dict[str, Any]) -> Result:
    s, split = model.scenario, model._split
    tolerance = positive_number("tolerance", tolerance, below=1)
    if model._is_restriction and model._groups.keys() == model._papers.keys():
        result = solve_scenario(s, split, method="conic", solver=solver, tolerance=tolerance, **options)
        _write_back(model, result)
        return result
    # Added constraints cannot lower the paper's optimum, or make its infeasible problem feasible.
    unchanged = proof(s, split) if model._is_restriction else None
    if model._statement.free_split:
        floor = None if unchanged is None else unchanged.lower_bound
        solution = FreeSplit(model, Caller(solver, tolerance / 10, **options), tolerance).solve(floor)
    else:
        solution = solve_problem(model.problem, Caller(solver, tolerance, **options), model.problem.sizes)
    result = _as_result(model, solution)
    if unchanged is not None and unchanged.status == "infeasible":
        attempt = Attempt(solution.solver_status, solver=solution.solver, iterations=solution.iterations)
        proved = judge(s, split, attempt, "conic", tolerance)
        result = replace(proved, timing=result.timing, calls=result.calls, conflicts=result.conflicts)
        _write_back(model, result)
    return result


def _write_back(model: Model, result: Result) -> None:
    """Give the model's expressions and constraints the values of a result found without them."""
    internals.clear(model._stated())
    if result.allocation is None or (m := result.multipliers) is None:
        return
    p, s = model._statement, model.scenario
    assign(values_of(p, s, result.allocation))
    prices = vars(m) | {"latency": m.latency[p.senders], "cooling": s.deadline * m.cooling}
    for name in prices.keys() & p.constraints.keys():
        p.constraints[name].save_dual_value(prices[name])


def _as_result(model: Model, solution: Solution) -> Result:
    s, p = model.scenario, model._statement
    shared = ["status", "message", "solver", "solver_status", "iterations", "timing", "gap", "violation"]
    shared += ["raw_violation", "raw_gap", "calls", "native_status", "options"]
    fields = {name: getattr(solution, name) for name in shared}
    fields["conflicts"] = tuple(name for name in solution.conflicts if name != DEFINITIONS)
    if solution.violation is not None:
        # A variable that the changes left out of every constraint and cost is at rest.
        allocation = allocation_of(
            p, s, model._split, lambda v: np.zeros(v.shape) if v.value is None else v.value
        )
        prices = {name: c.dual_value for name, c in p.constraints.items() if model._keeps(name)}
        fields |= {
            "objective": solution.value,
            "lower_bound" if model.objective.NAME == "minimize" else "upper_bound": solution.bound,
            "energy": audit.energy_of(s, allocation),
            "allocation": allocation,
            "multipliers": multipliers_of(p, s, {name: v for name, v in prices.items() if v is not None}),
        }
        if len(p.senders):  # where no constraint binds it, the radio's epigraph would overstate its energy
            p.u.save_value(np.fmin(p.u.value, values_of(p, s, allocation)[p.u]))
    return Result(s, method="conic", **fields)
