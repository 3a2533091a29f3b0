"""Geometric programs. They are convex in the logarithms, where a relative gap becomes an absolute one."""

import math
from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np

from cvxmec.base.answers import relative_gap, verdict
from cvxmec.base.subjects import sign_of
from cvxmec.engine.frontend import internals, terms, validation
from cvxmec.engine.frontend.meaning import Meaning
from cvxmec.engine.solvers.caller import Caller
from cvxmec.engine.verify.sharpness import Sharpness, Values
from cvxmec.engine.verify.solution import Solution, Solve, Work

# Added to the logarithm of the objective, so that its size is known to a factor of 2 or so, for objectives
# from 1e-40 to 1e40. A share of the tolerance that is relative to that size is then an absolute one.
_OFFSET, _SHARE = 100.0, 1 / 250


def solve_geometric(problem: cp.Problem, caller: Caller, solve: Solve) -> Solution:
    validation.check_rules(problem, "gp")
    meant, sign = Meaning(problem, frozen=True).problem, sign_of(problem)
    logarithms, invert = internals.in_logarithms(meant)
    shifted = cp.Problem(cp.Minimize(_OFFSET + sign * logarithms.objective.expr), logarithms.constraints)
    names = {constraint.id: name for name, constraint in validation.named_constraints(problem)}
    shifted.names = [names.get(c.id, "domain") for c in logarithms.constraints]
    inner = caller.within(_SHARE)
    inner.is_rough = True
    solution = solve(shifted, inner)

    def natural(value: float | None) -> float | None:
        return None if value is None else float(np.exp(sign * (value - _OFFSET)))

    def gap_of(value: float | None) -> float | None:
        return None if value is None or bound is None else relative_gap(sign * value, sign * bound)

    if solution.violation is None:
        value = sign * math.inf if solution.status == "infeasible" else natural(solution.value)
        internals.fill(problem, shifted.status, value, {}, {})
        return replace(solution, value=value)
    found = invert(shifted.solution)
    internals.fill(meant, None, None, found.primal_vars, {})
    value = float(internals.value_of(meant.objective.expr).item())
    bound, raw = natural(solution.bound), natural(solution.raw_value)
    violation, gap = terms.worst_violation(meant.constraints), gap_of(value)
    status, message = solution.status, f"In logarithms: {solution.message}"
    if gap is not None and (status == "optimal" or solution.is_feasible):
        status, message = verdict(gap, violation, caller.tolerance)
    internals.fill(problem, internals.word_for(status), value, found.primal_vars, found.dual_vars)
    work = solution.work and Work(
        solution.is_feasible, lambda: None, lambda: None, raw, _natural(solution.work.sharpness, invert)
    )
    solution = replace(
        solution, status=status, message=message, work=work, raw_value=raw, raw_gap=gap_of(raw)
    )
    return replace(solution, value=value, bound=bound, gap=gap, violation=violation)


def _natural(sharp: Sharpness | None, invert: Callable[[Any], Any]) -> Sharpness | None:
    """A move of a logarithm is a relative move of the variable."""
    if sharp is None:
        return None

    def read(values: Values) -> Values:
        found = invert(SimpleNamespace(status=cp.OPTIMAL, primal_vars=values.primal, dual_vars=values.dual))
        return Values(found.primal_vars, found.dual_vars)

    at = read(sharp.at)
    flags = read(Values({id_: 1.0 * v for id_, v in sharp.blunt.primal.items()}, sharp.blunt.dual))
    moves = [
        Values({id_: at.primal[id_] * (v - 1) for id_, v in m.primal.items()}, m.dual)
        for m in map(read, sharp.moves)
    ]
    return Sharpness(at, moves, Values({id_: v > 1 for id_, v in flags.primal.items()}, flags.dual))
