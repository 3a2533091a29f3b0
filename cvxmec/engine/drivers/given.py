"""Judging values that came from elsewhere, such as a closed form, against a proved bound."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from cvxmec.base import display
from cvxmec.base.answers import REFERENCE_SHARE, Judged, Status, relative_gap, verdict
from cvxmec.base.errors import InputError, quoted
from cvxmec.base.values import in_unit
from cvxmec.engine.drivers.findings import Appraisal
from cvxmec.engine.drivers.problems import conic_form, solve_and_keep, solve_problem
from cvxmec.engine.frontend import internals, terms, validation
from cvxmec.engine.frontend.appraising import appraise
from cvxmec.engine.frontend.compiling import compiled
from cvxmec.engine.frontend.internals import ById
from cvxmec.engine.presolve.guess import first_guess
from cvxmec.engine.solvers.caller import Caller

_NOISE = 1e-12  # of a value's size, under which it may be what rounding left of a zero
Values = dict[cp.Variable, Any]
_ROOM = 1e-3  # beyond the least loosening of the constraints, which leaves no interior


@dataclass(frozen=True, repr=False)
class PointCertificate(Judged):
    """How good given values are for a problem or a Model. The fields mean what they do in a Solution.

    Attributes:
        status: `optimal` or `inaccurate` of the values, or `infeasible` or `unbounded` of the problem.
        violations: By constraint, as a share of its terms. One that would pass so counts for what it buys.
            `domain` is for the variables' attributes and the atoms' domains.
    """

    status: Status
    message: str
    value: float
    bound: float | None
    gap: float | None
    violation: float
    violations: dict[str, float]

    def _table(self) -> display.Table:
        rows = [["value", display.figure(self.value)], ["bound", display.figure(self.bound)]]
        return display.Table(f"{self.status}. {self.message}", rows + display.broken(self.violations))


@np.errstate(all="ignore")
def certify_problem(
    problem: cp.Problem, given: Any, solver: Any, tolerance: float, options: dict[str, Any]
) -> PointCertificate:
    program = compiled(problem)
    with program.lock, internals.restoring(internals.results_of(problem)):
        values, caller = _read(problem, given), reference_caller(solver, tolerance, options)
        if is_convex := not (caller.gp or caller.qcp) or (caller.qcp and problem.is_dcp()):
            best, found = solve_and_keep(problem, caller)
        else:
            best = solve_problem(problem, caller)
            program.freeze()
        prices = prices_of(problem, best) if is_convex else {}
        appraisal, violations = evaluate(
            problem, values, prices, reference_caller(solver, tolerance, options)
        )
        if is_convex and best.bound is not None and found.bound:
            gap: float | None = found.gap_of(appraisal)
        else:
            gap = None if best.bound is None else relative_gap(appraisal.value, program.sign * best.bound)
    return certificate(best, program.sign * appraisal.value, gap, violations, tolerance)


def reference_caller(solver: Any, tolerance: float, options: dict[str, Any]) -> Caller:
    return Caller(solver, REFERENCE_SHARE * tolerance, **options)


def prices_of(problem: cp.Problem, best: Any) -> ById:
    """The dual values that `best` left in the problem. Those of an infeasible one are no prices."""
    return {c.id: c.dual_variables[-1].value for c in problem.constraints if best.status == "optimal"}


def certificate(
    best: Any, value: float, gap: float | None, violations: dict[str, float], tolerance: float
) -> PointCertificate:
    """`best` is the Solution or Result that has the bound."""
    violation = max(violations.values(), default=0.0)
    if best.status in ("infeasible", "unbounded"):
        status, message = best.status, best.message
    elif gap is None:
        status, message = "inaccurate", f"The violation is {violation:.1e}, but no bound could be proved."
    else:
        status, message = verdict(gap, violation, tolerance)
        if status != "optimal" and best.status != "optimal" and best.gap is not None:
            message += f" The bound itself may be loose by {best.gap:.1e}."
    message += display.breaks("The values break", violations, tolerance)
    return PointCertificate(status, message, value, best.bound, gap, violation, violations)


def _read(problem: cp.Problem, given: Any) -> Values:
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"{quoted(given)} must be a dict from the problem's variables to their values.")
    values = {}
    for key, value in given.items():
        variable = validation.leaf_named(problem.variables(), key, "variables")
        try:
            numbers = np.asarray(internals.dense(in_unit(variable.name(), value, None)))
            kind = complex if variable.is_complex() else float
            values[variable] = np.broadcast_to(numbers.astype(kind, casting="same_kind"), variable.shape)
        except (TypeError, ValueError):
            raise InputError(
                f"The value for {variable.name()} must be {'' if variable.is_complex() else 'real '}numbers "
                f"of the shape {variable.shape}, and is {quoted(value)}."
            ) from None
        if not np.isfinite(values[variable]).all():
            raise InputError(f"The value for {variable.name()} holds NaN or infinity.")
    return values


def evaluate(
    problem: cp.Problem, values: Values, prices: ById, caller: Caller
) -> tuple[Appraisal, dict[str, float]]:
    """The objective and the violations. Variables that have no value given get the best ones."""
    # Rounding can leave a zero at -1e-17, which is all of that entry's size. So it is tried as zero too, if
    # it is that small beside both the variable's other entries and the size that the data suggest for it.
    program = compiled(problem)
    usual, rounded = {} if caller.gp or caller.qcp else program.sizes(first_guess(conic_form(problem))), {}
    for v, x in values.items():
        size = np.minimum(usual.get(v.id, 0.0), np.abs(x).max() if np.size(x) > 1 else np.inf)
        rounded[v] = np.where(np.abs(x) <= _NOISE * size, 0, x)
    same = all(np.array_equal(rounded[v], values[v]) for v in values)
    tried = [_evaluate(problem, each, prices, caller) for each in ([values] if same else [values, rounded])]
    return min(tried, key=lambda found: max(found[0].violation, caller.tolerance))


def _evaluate(
    problem: cp.Problem, values: Values, prices: ById, caller: Caller
) -> tuple[Appraisal, dict[str, float]]:
    program = compiled(problem)
    meant, names = program.meant, validation.constraint_names(problem)
    if len(values) < len(meant.variables()):
        _complete(meant, values, caller)
    for variable, value in values.items():
        variable.save_value(value)
    violations: dict[str, float] = {}
    size = abs(appraise(program, 0.0).value) or np.inf
    for name, constraint in zip(names + ["domain"] * len(meant.constraints), meant.constraints, strict=False):
        share = terms.violation(constraint)
        # Terms that cancel, as t e^z and t do, make a violation look small. What it buys gives it away.
        if share <= caller.tolerance / REFERENCE_SHARE:
            share = max(share, terms.worth_of_excess(constraint, prices.get(constraint.id)) / size)
        violations[name] = max(share, violations.get(name, 0.0))
    parts = [meant.objective.expr, *(side for c in meant.constraints for side in c.args)]
    violations["domain"] = max(
        *(terms.violation(condition) for part in parts for condition in part.domain),
        *itertools.starmap(terms.structure_violation, values.items()),
        violations.get("domain", 0.0),
        0.0,
    )
    return appraise(program, max(violations.values())), violations


def _complete(problem: cp.Problem, values: Values, caller: Caller) -> None:
    """Solve for the other variables. If none will do, loosen the constraints as little as possible."""
    known = {id(variable): cp.Constant(value) for variable, value in values.items()}
    others = [variable for variable in problem.variables() if id(variable) not in known]
    for variable in problem.variables():
        variable.save_value(
            values.get(variable, np.zeros(variable.shape) if variable.value is None else variable.value)
        )
    shared = [c for c in problem.constraints if any(id(v) not in known for v in c.variables())]
    sizes = [*map(_size_of, shared)]
    shared = [internals.substituted(constraint, known) for constraint in shared]
    objective = internals.substituted(problem.objective, known)

    def solved(goal: Any, slack: Any) -> bool:
        loosened = [
            c if size is None or slack is None else _loosened(c, slack * size)
            for c, size in zip(shared, sizes, strict=True)
        ]
        try:
            solution = solve_problem(cp.Problem(goal, loosened), caller)
        except InputError:  # the given values make some expression infinite or undefined
            return False
        return solution.violation is not None and solution.violation <= caller.tolerance

    least = cp.Variable(nonneg=True)
    if not solved(objective, None) and solved(cp.Minimize(1 + least), least):
        found = {variable: variable.value for variable in others}
        if not solved(objective, (1 + _ROOM) * least.value + _ROOM * caller.tolerance):
            for variable, value in found.items():
                variable.save_value(value)
    for variable in others:
        if variable.value is None:
            variable.save_value(np.zeros(variable.shape))


def _size_of(constraint: cp.Constraint) -> Any:
    """None for a cone, which is not loosened."""
    if not isinstance(constraint, internals.TWO_SIDED):
        return None
    return np.nan_to_num(sum(map(terms.size, constraint.args)), posinf=0.0)


def _loosened(constraint: cp.Constraint, slack: Any) -> cp.Constraint:
    difference = constraint.args[0] - constraint.args[1]
    return (cp.abs(difference) if isinstance(constraint, cp.constraints.Equality) else difference) <= slack
