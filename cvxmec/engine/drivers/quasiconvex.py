"""Quasiconvex problems, such as ratios. A level that is proved out of reach is a bound."""

import math
from dataclasses import replace

import cvxpy as cp
import numpy as np

from cvxmec.base.answers import relative_gap, verdict
from cvxmec.base.subjects import sign_of
from cvxmec.engine.frontend import internals, terms, validation
from cvxmec.engine.frontend.meaning import Meaning
from cvxmec.engine.solvers.caller import Caller
from cvxmec.engine.verify.solution import Solution, Solve

_MOST_LEVELS = 150  # enough to stride over any range of doubles, and then bisect to the tolerance
_MOST_IDLE = 3  # levels in a row that gave neither a bound nor a better point
_JUST_UNDER = 0.8  # of the tolerance, below the best value
_STRIDE = 4  # by which the step down grows, until some level is proved out of reach
_BLIND_STRIDE = 1e3  # the same for the step up, until the objective is defined at some point


def solve_quasiconvex(problem: cp.Problem, caller: Caller, solve: Solve) -> Solution:
    validation.check_rules(problem, "qcp")
    return _Levels(problem, caller, solve).run()


class _Levels:
    """Every value here is signed so that it is minimised.

    At each level we also get as far under it as we can. For a ratio that is Dinkelbach's step, so a level
    just under the best value mostly finds a far better one, or the proof. Where that gains little, we bisect.
    """

    def __init__(self, problem: cp.Problem, caller: Caller, solve: Solve) -> None:
        self.problem, self.caller, self.solve = problem, caller, solve
        self.meant = Meaning(problem, frozen=True).problem
        self.sign = sign_of(problem)
        self.goal = self.meant.objective.expr if self.sign > 0 else -self.meant.objective.expr
        internals.clear(self.meant)
        parts = [internals.as_convex(constraint) for constraint in self.meant.constraints]
        self.limits = [limit for part in parts for limit in part]
        self.names = [
            name
            for name, part in zip(validation.constraint_names(problem), parts, strict=False)
            for _ in part
        ]
        self.low, self.best = 0.0 if self.goal.is_nonneg() else -math.inf, math.inf
        self.kept: tuple[Solution, internals.ById, float] | None = None

    def run(self) -> Solution:
        last = self._solve(cp.Constant(0.0), [])
        if last.status == "infeasible":
            internals.fill(self.problem, cp.INFEASIBLE, self.sign * math.inf, {}, {})
            return replace(last, value=self.problem.value)
        idle, step, daring, gain = 0, 1.0, False, math.inf
        for _ in range(_MOST_LEVELS):
            if self._gap <= self.caller.tolerance or idle >= _MOST_IDLE or self.caller.is_barred:
                break
            low, best, level = self.low, self.best, self._level(daring, step, idle)
            last = self._visit(level)
            idle = 0 if (self.low, self.best) != (low, best) else idle + 1
            slow = not best - self.best < gain / 2 and best - self.best < (best - low) / 2
            gain, daring = gain if daring else best - self.best, not daring and slow
            step *= _STRIDE if daring and self.low == -math.inf else 1
        return self._conclude(last)

    @property
    def _gap(self) -> float:
        return relative_gap(self.best, self.low)

    def _level(self, daring: bool, step: float, idle: int) -> float:
        if self.best == math.inf:  # the first point left the objective undefined
            return max(self.low, 0.0) + _BLIND_STRIDE**idle
        near = self.best - _JUST_UNDER * self.caller.tolerance * abs(self.best)
        if not (daring or idle) and near < self.best:
            return near
        return (self.low + near) / 2 if self.low > -math.inf else self.best - step * (abs(self.best) or 1.0)

    def _visit(self, level: float) -> Solution:
        internals.clear(self.meant)
        under = internals.as_convex(
            self.goal <= cp.Parameter(value=level, nonneg=level >= 0, nonpos=level < 0)
        )
        guides = [c.args[0] - c.args[1] for c in under if isinstance(c, cp.constraints.Inequality)]
        if guides and len(guides) == len(under):
            entries = cp.hstack([cp.vec(each, order="F") for each in guides])
            solution = self._solve(cp.max(entries) if entries.size > 1 else cp.sum(entries), [])
            if solution.bound is not None and solution.bound > 0:
                return self._out_of_reach(level, solution)
            if self.best <= level:
                return solution
        solution = self._solve(cp.Constant(0.0), under)
        return self._out_of_reach(level, solution) if solution.status == "infeasible" else solution

    def _out_of_reach(self, level: float, solution: Solution) -> Solution:
        self.low = max(
            self.low, math.floor(level) + 1.0 if internals.is_whole(self.meant.objective.expr) else level
        )
        return solution

    def _solve(self, guide: cp.Expression, more: list[cp.Constraint]) -> Solution:
        """Keeps the point if it is the best so far, by the user's own expressions."""
        convex = cp.Problem(cp.Minimize(guide), [*self.limits, *more])
        convex.names = self.names + ["level"] * (len(convex.constraints) - len(self.names))
        solution = self.solve(convex, self.caller.within(1.0))
        if solution.is_feasible:
            point = {v.id: np.ones(v.shape) for v in self.meant.variables()} | convex.solution.primal_vars
            internals.fill(self.meant, None, None, point, {})
            value = float(np.asarray(internals.value_of(self.goal)).item())
            violation = terms.worst_violation(self.meant.constraints)
            if -math.inf < value < self.best and violation <= self.caller.tolerance:
                self.best, self.kept = value, (solution, point, violation)
        return solution

    def _conclude(self, last: Solution) -> Solution:
        caller, bound = self.caller, self.sign * self.low if self.low > -math.inf else None
        if self.kept is None:
            internals.clear(self.problem, cp.SOLVER_ERROR)
            message = f"No point was found at which the objective is defined. {caller.limit_reached}".strip()
            return Solution("failed", message, last.solver, last.solver_status, bound=bound, **caller.effort)
        (solution, point, violation), gap, value = self.kept, self._gap, self.sign * self.best
        status, message = verdict(gap, violation, caller.tolerance)
        if not abs(gap) < 1:
            message = "The point is feasible, but no level near its value could be proved out of reach."
        message += f" {caller.limit_reached}".rstrip() * (status != "optimal")
        internals.fill(self.problem, internals.word_for(status), value, point, {})
        bare = Solution(status, message, solution.solver, solution.solver_status, **caller.effort)
        return replace(
            bare, value=value, bound=bound, gap=None if bound is None else gap, violation=violation
        )
