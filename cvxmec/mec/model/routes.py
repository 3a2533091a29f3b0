"""Solving a Model, by the route that its changes allow."""

from dataclasses import replace
from typing import Any

import numpy as np

from cvxmec import engine
from cvxmec.base.answers import REFERENCE_SHARE
from cvxmec.base.errors import InputError, positive_number
from cvxmec.engine import Caller, SelfScalingProblem, Solution, solve_problem
from cvxmec.mec.conic.hints import sizes_at
from cvxmec.mec.conic.reading import allocation_of, multipliers_of
from cvxmec.mec.methods.judging import judge, proof, solve_scenario
from cvxmec.mec.model.assignment import assign, tighten, values_of
from cvxmec.mec.model.draft import COSTS, DEFINITIONS, Draft
from cvxmec.mec.model.free_split import FreeSplit
from cvxmec.mec.system import audit
from cvxmec.mec.system.allocation import Allocation, Multipliers, local_frequency
from cvxmec.mec.system.keys import BINARY
from cvxmec.mec.system.result import Attempt, Result

_SHARED = (  # by a Solution and a Result
    *("status", "message", "gap", "violation", "raw_gap", "raw_violation", "polished"),
    *("solver", "solver_status", "native_status", "options", "iterations", "calls", "nodes", "timing"),
)


def convex_problem(draft: Draft, formulation: str) -> SelfScalingProblem:
    """For a fixed split."""
    problem = draft.stated()
    problem.sizes = sizes_at(draft.statement, draft.scenario, draft.split, draft.centre)
    problem.formulation = formulation
    return problem


def solve_draft(draft: Draft, problem: Any, solver: Any, tolerance: float, options: dict[str, Any]) -> Result:
    """`problem` gives the convex problem of a fixed split."""
    s, split, tolerance = draft.scenario, draft.split, positive_number("tolerance", tolerance, below=1)
    if options.get("gp") or options.get("qcp"):
        raise InputError("gp and qcp are for a CVXPY problem of your own, and not for a Model.")
    if draft.is_unchanged and not (draft.binary or options.get("polish")):
        result = solve_scenario(s, split, method="conic", solver=solver, tolerance=tolerance, **options)
        _write_back(draft, result)
        return result
    caller, unchanged = Caller(solver, tolerance, **options), None
    # Added constraints cannot lower the paper's optimum, or make its infeasible problem feasible.
    if draft.is_restriction:
        unchanged = (
            solve_scenario(s, BINARY, tolerance=REFERENCE_SHARE * tolerance)
            if draft.binary
            else proof(s, split)
        )
    if draft.statement.free_split:
        solution = FreeSplit(draft, caller).solve(unchanged)
    else:
        solution = solve_problem(problem(), caller, problem().sizes)
    result = _as_result(draft, solution)
    if unchanged is not None and unchanged.status == "infeasible":
        attempt = Attempt(solution.solver_status, solver=solution.solver, iterations=solution.iterations)
        proved = (
            replace(unchanged, method="conic")
            if draft.binary
            else judge(s, split, attempt, "conic", tolerance)
        )
        result = replace(proved, timing=result.timing, calls=result.calls, conflicts=result.conflicts)
        _write_back(draft, result)
    return result


def _write_back(draft: Draft, result: Result) -> None:
    """Give the model's expressions and constraints the values of a result found without them."""
    engine.clear(draft.stated())
    if result.allocation is None or (m := result.multipliers) is None:
        return
    p = draft.statement
    assign(values_of(draft, result.allocation))
    prices = vars(m) | {"latency": m.latency[p.senders], "cooling": draft.scenario.deadline * m.cooling}
    for name in prices.keys() & p.constraints.keys():
        p.constraints[name].save_dual_value(prices[name])


def _as_result(draft: Draft, solution: Solution) -> Result:
    fields = {name: getattr(solution, name) for name in _SHARED}
    fields["conflicts"] = tuple(name for name in solution.conflicts if name != DEFINITIONS)
    if solution.violation is not None:
        allocation = _allocation(draft)
        tighten(draft)
        fields |= {
            "objective": solution.value,
            "lower_bound" if draft.sign > 0 else "upper_bound": solution.bound,
            "energy": _energy(draft, allocation),
            "allocation": allocation,
            "multipliers": _multipliers(draft),
            "work": solution.work,
        }
    return Result(draft.scenario, method="conic", **fields)


def _allocation(draft: Draft) -> Allocation:
    """A variable that the changes left out of every constraint and cost is at rest."""
    s = draft.scenario
    found = allocation_of(
        draft.statement, s, draft.split, lambda v: np.zeros(v.shape) if v.value is None else v.value
    )
    if draft.binary:
        shares = found.local_fraction.round()
        found = replace(found, local_fraction=shares, user_frequency=local_frequency(s, shares))
    if draft.local_time is None:
        return found
    with np.errstate(all="ignore"):
        hurry = np.where(found.user_frequency > 0, s.deadline / draft.local_time.value, 1.0)
    return replace(found, user_frequency=found.user_frequency * hurry)


def _energy(draft: Draft, allocation: Allocation) -> audit.Energy:
    """A part that the changes have cut loose from the paper's formula, and not replaced, is NaN."""
    parts = dict(vars(audit.energy_of(draft.scenario, allocation)))
    if (
        draft.costs["cooling"] is draft.papers_costs["cooling"]
        and "cooling" in draft.papers
        and not draft.keeps("cooling")
    ):
        is_paid = any(part is draft.costs["cooling"] for part in engine.parts_of(draft.objective))
        parts["cooling"] = float(draft.costs["cooling"].value) if is_paid else np.nan
    for name in COSTS:
        if draft.costs[name] is not draft.papers_costs[name]:
            parts[name] = np.nan if (value := draft.costs[name].value) is None else float(value)
    return audit.Energy(sum(parts[name] for name in COSTS), *(parts[name] for name in COSTS))


def _multipliers(draft: Draft) -> Multipliers:
    """A removed constraint costs nothing. A replaced one has its first's price, or NaN if that cannot fit."""
    p, prices = draft.statement, {}
    for name, paper in p.constraints.items():
        price: Any = draft.groups[name][0].dual_variables[0].value if draft.groups.get(name) else 0.0
        if not draft.keeps(name) and name == "latency" and np.shape(price) == (draft.scenario.users,):
            price = price[p.senders]
        fits = price is not None and (name not in draft.groups or np.shape(price) == paper.shape)
        prices[name] = price if fits else np.nan
    if "cooling" in prices and "cooling" not in draft.groups:  # heat may well have a price, but not this one
        prices["cooling"] = np.nan
    return multipliers_of(p, draft.scenario, prices)
