"""Real data that may be noise or may be meant. A claim must hold for both readings, or say otherwise."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from cvxmec.engine.frontend import internals
from cvxmec.engine.frontend.noise import Suspect, residue_in
from cvxmec.engine.verify.solution import Solution

_HUGE = 1e6  # a variable of this size is in other units than the data near 1
_BESIDE_ANSWER = 1e-11  # of the largest variable, up to which residue is believed to be no more than that
_COSTLESS = 0.01  # of the tolerance, up to which dropping the residue changes no claim


def without_residue(
    problem: cp.Problem,
    sides: list[tuple[cp.Constraint, Any]],
    tolerance: float,
    solve: Callable[[cp.Problem], Solution],
) -> Solution | None:
    """The optimum with 0 for what cancelled sums left in these sides of constraints, if that costs nothing.

    Such residue easily makes dependent equations infeasible. None if there is none, or if it may matter.
    """
    found = [
        (c, side, left) for c, side in sides if (left := residue_in(internals.raw_value(side))) is not None
    ]
    if not found:
        return None
    cleaned = _replaced(problem, {id(side): side.value - left for _, side, left in found})
    solution = solve(cleaned)
    if solution.status != "optimal" or solution.value is None:
        return None
    prices, largest = cleaned.solution.dual_vars, max(np.abs(left).max() for *_, left in found)
    worth = sum(np.abs(prices[constraint.id] * left).sum() for constraint, _, left in found)
    if worth > tolerance * _COSTLESS * abs(solution.value) or largest > _BESIDE_ANSWER * _largest(problem):
        return None
    internals.copy_results(cleaned, problem)
    said = f" Entries of up to {largest:.1e} in constants were read as 0, being rounding noise."
    return replace(solution, message=solution.message + said)


def _replaced(problem: cp.Problem, values: dict[int, Any]) -> cp.Problem:
    constants = {id_: cp.Constant(value) for id_, value in values.items()}
    goal, *constraints = (
        internals.substituted(part, constants) for part in (problem.objective, *problem.constraints)
    )
    return cp.Problem(goal, constraints)


def weigh_both(
    problem: cp.Problem,
    typed: Solution,
    suspects: list[Suspect],
    tolerance: float,
    solve: Callable[[cp.Problem], Solution],
) -> Solution:
    """`typed` is the answer for the data as they stand. The problem is left with the one returned."""
    # Noise has many digits and lies among numbers near 1. A lack of any answer is doubted more readily.
    if typed.status in ("inaccurate", "failed"):
        return typed
    lacks_optimum = typed.status in ("infeasible", "unbounded")
    suspects = [each for each in suspects if lacks_optimum or (each.likely and not each.typed)]
    if not suspects:
        return typed
    restore = internals.results_of(problem)
    other = solve(cleaned := _replaced(problem, {id(each.leaf): each.without for each in suspects}))
    if other.status in ("inaccurate", "failed") or _agree(typed, other, tolerance):
        restore()
        return typed
    first = max(suspects, key=lambda each: each.likely)
    array = f"Parameter {first.leaf.name()}" if isinstance(first.leaf, cp.Parameter) else "a constant"
    said = (
        f"The answer hangs on an entry of {array} that may be rounding noise: {first.entry}. As typed the "
        f"problem is {_outcome(typed)}, and with 0 there it is {_outcome(other)}. "
        "Write 0, or state that entry by itself."
    )
    # A tiny coefficient of a variable that is huge even without it is a matter of units.
    in_other_units = other.violation is not None and _largest(problem) > _HUGE
    counts = {"calls": other.calls, "iterations": other.iterations, "timing": other.timing}
    if in_other_units or not first.likely:
        restore()
        return replace(typed, message=f"{typed.message} {said}" if lacks_optimum else typed.message, **counts)  # type: ignore[arg-type]
    if other.violation is None:
        restore()
        other = typed
    else:
        internals.copy_results(cleaned, problem)
    unclaimed = {"bound": None, "gap": None, "raw_gap": None, "conflicts": (), "message": said} | counts
    if other.violation is None:
        internals.clear(problem, cp.SOLVER_ERROR)
        return replace(other, status="failed", value=None, **unclaimed)  # type: ignore[arg-type]
    internals.set_status(problem, cp.OPTIMAL_INACCURATE)
    return replace(other, status="inaccurate", **unclaimed)  # type: ignore[arg-type]


def _largest(problem: cp.Problem) -> float:
    return max(np.abs(internals.value_of(v)).max(initial=0.0) for v in problem.variables())


def _agree(one: Solution, other: Solution, tolerance: float) -> bool:
    if one.status != "optimal" or other.status != "optimal":
        return one.status == other.status
    ends = np.sort(np.array([[one.value, one.bound], [other.value, other.bound]], float))
    return bool(ends[:, 0].max() - ends[:, 1].min() <= tolerance * np.abs(ends).max())


def _outcome(solution: Solution) -> str:
    if solution.status in ("inaccurate", "failed"):
        return "not settled"
    return solution.status + (f" at {solution.value:.7g}" if solution.status == "optimal" else "")
