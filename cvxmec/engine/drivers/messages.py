"""Why a search ended as it did, in words."""

import math

import cvxpy as cp
import numpy as np

from cvxmec.engine.drivers.findings import Findings
from cvxmec.engine.frontend import terms, validation
from cvxmec.engine.frontend.compiling import Compiled
from cvxmec.engine.solvers.caller import Caller
from cvxmec.engine.verify.sharpness import Sharpness

_MOST_NAMED = 6  # so that a message stays readable
# Rounding is blamed if it is this share of the tolerance, and the gap is within so many times it.
_NOTICEABLE, _EXPLAINED = 0.1, 1e3
UNBOUNDED = "A feasible point was checked, and a direction from it that improves the objective for ever."


def conflict(conflicts: dict[str, cp.Constraint]) -> str:
    listed = [_named(name, constraint) for name, constraint in conflicts.items()]
    if len(listed) > _MOST_NAMED:
        listed[_MOST_NAMED:] = [f"{len(listed) - _MOST_NAMED} more"]
    cause = f"within the domains of the variables and atoms, these conflict: {'; '.join(listed)}"
    cause = cause if listed else "the domains of the variables and atoms conflict"
    return f"It is proved that no point exists: {cause}."


def _named(name: str, constraint: cp.Constraint) -> str:
    return f"{name} ({validation.shown(constraint)})" if name.startswith("constraints[") else name


def not_exact(doubts: list[str]) -> str:
    return f"Nothing can be proved, since {' and '.join(doubts)}."


def shortfall(problem: cp.Problem, program: Compiled, found: Findings) -> str:
    """Why the point is not proved optimal. The variables must hold it."""
    point, bound, gap, tolerance = found.point, found.bound, found.gap, found.tolerance
    assert point is not None
    if not found.feasible:
        return _no_feasible_point(problem, program, point.in_cones)
    if bound is None or gap is None:
        return (
            "The point is feasible, but no bound could be proved. The optimum may not be attained, or the "
            "problem may be unbounded or have no multipliers inside its cones."
        )
    value, limit = program.sign * point.appraisal.value, program.sign * bound.value
    rounding = found.resolution.rounding
    if abs(gap) < 1:
        said = f"The point is feasible, but its gap of {gap:.1e} is over the tolerance {tolerance:g}."
    else:
        said = f"The point is feasible, with the value {value:.3g}, but the bound is {limit:.3g}."
    if rounding > _NOTICEABLE * tolerance * abs(value) and abs(value - limit) <= _EXPLAINED * rounding:
        said += f" Large terms cancel, so that rounding in the data alone is worth {rounding:.1e}."
    return said


def _no_feasible_point(problem: cp.Problem, program: Compiled, in_cones: bool) -> str:
    """In the constraint's own unit. A share of its terms would mislead where they are all nearly 0."""
    broken = [
        (terms.violation(meant), _named(name, typed), meant)
        for name, typed, meant in zip(
            validation.constraint_names(problem), problem.constraints, program.constraints, strict=False
        )
    ]
    share, name, constraint = max(broken, key=lambda each: each[0], default=(0.0, "", None))
    excess = terms.excess(constraint) if share else 0.0
    where = "it lies just outside the domain of a variable or an atom"
    if share:
        where = f"it breaks {name} by {excess:.1e}" if math.isfinite(excess) else f"{name} is undefined there"
    if in_cones:
        return f"The point is feasible in CVXPY's conic form, but {where}. So that form is not your problem."
    return f"No point was found that is feasible to rounding, so the problem may just be infeasible: {where}."


def advice(found: Findings, caller: Caller) -> str:
    notes = [call.error for call in caller.calls if call.error][:1]
    if not found.nodes and (claims := {call.claim for call in caller.calls} & {"infeasible", "unbounded"}):
        notes.append(f"{caller.name} claimed {' and '.join(sorted(claims))}, which could not be proved.")
    if found.ray is not None:
        notes.append("There is a direction of endless improvement, so it may be infeasible or unbounded.")
    notes += ["It was interrupted."] * found.interrupted
    return "".join(f" {note}" for note in (*notes, caller.limit_reached) if note)


def not_polished(problem: cp.Problem, sharp: Sharpness | None, found: Findings) -> str:
    if found.nodes:
        return "It is not called polished, since another choice of the whole variables may be as good."
    if sharp is None:
        return "Polishing did not converge, so the answer is as it would be without."
    names = [v.name() for v in problem.variables() if np.any(sharp.blunt.primal.get(v.id))]
    constraints = validation.named_constraints(problem)
    names += [f"the dual value of {name}" for name, c in constraints if np.any(sharp.blunt.dual.get(c.id))]
    return f"It is not polished, since the optimum is flat or not unique in {', '.join(names[:_MOST_NAMED])}."
