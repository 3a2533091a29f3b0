"""A changed Model with a free split: convex steps down to a local optimum, and a relaxation for a bound."""

from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxmec.base.answers import verdict
from cvxmec.conic.hints import sizes_at
from cvxmec.engine.front import internals, terms
from cvxmec.engine.problems import solve_problem
from cvxmec.engine.solution import Solution
from cvxmec.engine.solvers.caller import Caller
from cvxmec.model import audit, physics
from cvxmec.variations.editing import Model
from cvxmec.variations.values import Values, assign

_MAX_STEPS = 80
_TINY = 1e-9  # of a task or a deadline


class _Kept(NamedTuple):
    value: float
    solution: Solution
    step: cp.Problem
    record: Any  # CVXPY's, of that step's solve
    mended: Values


class FreeSplit:
    """Below, every value is signed so that it is minimised."""

    def __init__(self, model: Model, caller: Caller, tolerance: float) -> None:
        self.model, self.p, self.caller, self.tolerance = model, model._statement, caller, tolerance
        self.sign = 1.0 if isinstance(model.objective, cp.Minimize) else -1.0
        self.horizon, self.rate, self.ratio = (cp.Parameter(len(self.p.senders), pos=True) for _ in range(3))
        self.sizes = sizes_at(self.p, model.scenario, None, model._centre)
        self.best: _Kept | None = None

    @np.errstate(all="ignore")
    def solve(self, floor: float | None) -> Solution:
        """`floor` is a bound that is known already."""
        relaxation = self.model._stated(self.p.relaxation(within_deadline=self.model._keeps("latency")))
        relaxed = solve_problem(relaxation, self.caller, self.sizes)
        if relaxed.status == "infeasible":
            return relaxed
        bounds = [floor, None if relaxed.bound is None else self.sign * relaxed.bound]
        self.bound = max((bound for bound in bounds if bound is not None), default=None)
        if relaxed.violation is None:
            assign(self.sizes)
        self._recentre(relaxation)
        self.step = self.model._stated(self.p.step(self.horizon, self.rate))
        last = self._descend()
        if self.best is None and self.caller.has_time and self._find_start():
            last = self._descend()
        return self._conclude(last)

    def _recentre(self, solved: cp.Problem) -> None:
        """Make the next step exact at the variables' values, and take their sizes as its hint."""
        p, d = self.p, self.p.d
        x, τ = np.maximum(p.x.value, _TINY * d.R), np.maximum(p.τ.value, _TINY * d.D)
        self.horizon.value = np.where(τ <= d.D * (1 + _TINY), d.D, 2 * τ)
        self.rate.value = x / np.maximum(self.horizon.value - τ, _TINY * d.D)
        self.ratio.value = np.maximum(p.f.value, x * d.B / τ) / x
        for variable in self.sizes.keys() & set(solved.variables()):
            self.sizes[variable] = np.maximum(np.abs(variable.value), self.sizes[variable] / 30)

    def _descend(self) -> Solution:
        previous, forced = np.inf, False
        for _ in range(_MAX_STEPS):
            solution = solve_problem(self.step, self.caller, self.sizes)
            if solution.value is None or solution.violation is None or solution.violation > self.tolerance:
                break
            value = self.sign * solution.value
            self._recentre(self.step)
            if not self._keep(solution) and not forced:
                held = self.p.forced_frequency(self.ratio)
                self.step = self.model._stated([*self.p.step(self.horizon, self.rate), held])
                forced, value = True, np.inf
            stalled = previous - value <= self.tolerance / 100 * abs(value) < np.inf
            if stalled or self._gap() <= self.tolerance / 10 or not self.caller.has_time:
                break
            previous = value
        return solution

    def _keep(self, solution: Solution) -> bool:
        """Keep the step's point if it is the best so far. Returns whether the slowest f would do.

        A step counts the server's energy at f = xB/τ. So either f is lowered to that, or, where the user's
        constraints hold f above it, the energy is raised to what that f really costs.
        """
        p, d = self.p, self.p.d
        found: Values = {p.f: p.f.value, p.e: p.e.value, p.τ: p.τ.value}
        cycles = np.maximum(p.x.value, 0) * d.B
        slowest: Values = {p.f: np.fmin(p.f.value, cycles / p.τ.value)}
        costed: Values = {p.e: np.maximum(p.e.value, physics.cpu_energy(cycles, d.δ, p.f.value))}
        for mended in (slowest, costed):
            assign(found | mended)
            violation = max(map(terms.violation, self.model.constraints.values()), default=0.0)
            if violation <= self.tolerance / 1000:
                value = self.sign * float(self.model.objective.value)
                # A cost that falls as f rises holds f up, as a constraint would.
                rise = value - self.sign * (solution.value or 0.0)
                if mended is slowest and rise > self.tolerance / 100 * abs(value):
                    continue
                if self.best is None or value < self.best.value:
                    kept = replace(solution, violation=violation)
                    self.best = _Kept(value, kept, self.step, self.step.solution, mended)
                return mended is slowest
        return False

    def _gap(self) -> float:
        if self.best is None or self.bound is None:
            return np.inf
        return audit.relative_gap(self.best.value, self.bound)

    def _find_start(self) -> bool:
        """Steps that minimise how far the frequencies fall short, until they no longer do."""
        short, unit = cp.Variable(), self.p.d.R * self.p.d.B / self.p.d.D
        steps = [*self.p.step(self.horizon, self.rate, excess=short * unit), short >= -1e-4]
        problem, previous = self.model._stated(steps, cp.Minimize(1 + short)), np.inf
        for _ in range(_MAX_STEPS):
            if solve_problem(problem, self.caller, self.sizes).violation is None:
                break
            self._recentre(problem)
            if short.value <= 0:
                return True
            if short.value > previous * (1 - 1e-3) or not self.caller.has_time:
                break
            previous = short.value
        return False

    def _conclude(self, last: Solution) -> Solution:
        caller = self.caller
        bound = None if self.bound is None else self.sign * self.bound
        counts = {"calls": len(caller.calls), "iterations": caller.iterations, "timing": caller.timing}
        if self.best is None:
            internals.clear(self.step)
            message = (
                "No feasible split was found, and it could not be proved that there is none. "
                f"The last convex step ended as {last.status}."
            )
            return Solution("failed", message, last.solver, last.solver_status, **counts)  # type: ignore[arg-type]
        value, solution, problem, record, mended = self.best
        problem.unpack(record)
        assign(mended)
        gap = None if bound is None else self._gap()
        status, message = verdict(np.inf if gap is None else gap, solution.violation or 0.0, self.tolerance)
        if status != "optimal":
            what = (
                "A local optimum" if caller.has_time and solution.status == "optimal" else "A feasible point"
            )
            proved = (
                "No bound could be proved."
                if gap is None
                else f"It is proved to be within {gap:.1e} of the global optimum."
            )
            message = f"{what} of a problem that is not convex. {proved}"
        found = {"value": self.sign * value, "bound": bound, "gap": gap, "raw_gap": None}
        return replace(solution, status=status, message=message, **found, **counts)  # type: ignore[arg-type]
