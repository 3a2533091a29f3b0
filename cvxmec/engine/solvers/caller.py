"""All the calls that one problem makes of its solver, under one tolerance and one time limit."""

import math
import re
from dataclasses import replace
from time import perf_counter
from typing import Any

from cvxmec.base.answers import Timing
from cvxmec.base.arrays import Array
from cvxmec.base.errors import InputError, one_of, positive_number, quoted
from cvxmec.base.values import read_time_limit
from cvxmec.engine.data.form import Form
from cvxmec.engine.data.sparse import diagonal, transposed_times
from cvxmec.engine.data.standard import Standard
from cvxmec.engine.data.vectors import all_finite
from cvxmec.engine.solvers import table
from cvxmec.engine.solvers.calls import Call, call_solver, with_visible_constants

SCS_TIME_LIMIT = 10.0  # seconds, when none is given
_SOLVERS_SHARE = 0.9  # of the time that is left. The rest is for proving what it has by then.
_LICENCE = re.compile(r"(?i)licen[cs]e|size limit")
FORMULATIONS = ("scaled", "printed")


class Caller:
    """`options` go to the solver and override ours. `settings` is "tuned" or "stock"."""

    def __init__(
        self,
        solver: table.Solver,
        tolerance: float,
        /,
        *,
        formulation: str = "scaled",
        time_limit: float | None = None,
        settings: str = "tuned",
        canon_backend: str | None = None,
        **options: Any,
    ) -> None:
        self.solver, self.options, self.start = table.read_solver(solver), options, perf_counter()
        self.name, self.tolerance = table.name_of(self.solver), positive_number("tolerance", tolerance, 1)
        self.scales = one_of("formulation", formulation, FORMULATIONS) == "scaled"
        self.tuned = one_of("settings", settings, table.SETTINGS) == "tuned"
        if time_limit is None and self.name == "SCS":
            time_limit = SCS_TIME_LIMIT
        self.time_limit = read_time_limit(time_limit)
        self.canon_backend, self.is_rough = canon_backend, False
        self.calls: list[Call] = []
        self.first_options: dict[str, Any] = {}

    def require(self, *cones: str) -> None:
        table.check_cones(self.solver, cones)

    def __call__(self, form: Form, retry: int | None, emphasis: Array | None = None) -> Call:
        """`retry` counts the earlier tries at this problem, or is None if the problem has not been scaled.

        The solver's own residuals understate its error. So it is asked for a thousandth of the tolerance, or
        a hundredth if `is_rough`, and from the third try on for a tenth of that each time.
        """
        self.require(*form.layout.dimensions.curved)
        left = (
            None
            if self.time_limit == math.inf
            else max(_SOLVERS_SHARE * (self.time_limit - self.elapsed), 1e-3)
        )
        primal, dual = (1.0, 1.0) if retry is None else table.balance(self.name, retry, self.tuned)
        # Solvers judge an objective under 1 by its absolute error.
        share = 0.01 if self.is_rough else 0.001 * min(primal * dual, 1)
        eps = share * self.tolerance / 10 ** min(max((retry or 0) - 1, 0), 4)
        options = table.stopping(self.name, float(f"{max(eps, 1e-13):.6g}"), left)
        options |= table.tuning(self.name, scaled=retry is not None) if self.tuned else {}
        for name, value in self.options.items():
            nested = isinstance(value, dict) and isinstance(options.get(name), dict)
            options[name] = options[name] | value if nested else value
        if not self.calls:
            self.first_options = options
        if emphasis is not None:
            form = replace(form, A=diagonal(emphasis) @ form.A, b=emphasis * form.b)
        problem = Standard.of(form, primal, dual)
        if self.name == "ECOS" and self.tuned and retry is not None:
            call = with_visible_constants(problem, lambda problem: self._guarded(problem, options))
        else:
            call = self._guarded(problem, options)
        self.calls.append(call._replace(x=None, y=None))
        x, y = (v if v is not None and all_finite(v) else None for v in (call.x, call.y))
        if y is not None:
            y = transposed_times(form.layout.join, y) * ((1.0 if emphasis is None else emphasis) / dual)
        return call._replace(x=None if x is None else x / primal, y=y)

    def _guarded(self, problem: Standard, options: dict[str, Any]) -> Call:
        if not (all_finite(problem.A.values) and all_finite(problem.b)):
            return Call("solver_error", "", error="The scaled data overflow.")
        start = perf_counter()
        try:
            return call_solver(self.solver, problem, dict(options))
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a Rust panic in Clarabel is not an Exception
            refused = isinstance(error, TypeError | ValueError | AttributeError | OverflowError)
            if refused and self.options:
                raise InputError(f"{self.name} refused the options {quoted(self.options)}: {error}") from None
            said = f"{self.name} raised {type(error).__name__}: {error}"
            return Call("solver_error", "", seconds=perf_counter() - start, error=said)

    @property
    def elapsed(self) -> float:
        return perf_counter() - self.start

    @property
    def deadline(self) -> float:
        return self.start + self.time_limit

    @property
    def limit_reached(self) -> str:
        """Which of the user's limits rules out another call, in words. Empty if none does."""
        if self._is_capped:
            return "The limit on iterations was reached."
        timed_out = self.calls and self.calls[-1].status == "user_limit"
        if self.elapsed >= self.time_limit * (_SOLVERS_SHARE if timed_out else 1):
            return f"The time_limit of {self.time_limit:g} s was reached."
        return ""

    @property
    def _is_capped(self) -> bool:
        fell_short = bool(self.calls) and self.calls[-1].status != "optimal"
        return fell_short and not {"max_iter", "max_iters"}.isdisjoint(self.options)

    @property
    def has_time(self) -> bool:
        return not self.limit_reached

    @property
    def may_help(self) -> bool:
        """Whether we may take the solver's answer further, which would defeat a limit on its iterations."""
        return self.scales and not self._is_capped

    @property
    def stopped(self) -> bool:
        """Whether trying again is ruled out: by a limit, a licence, or because scaling is off."""
        return not (self.scales and self.has_time) or bool(_LICENCE.search(self.calls[-1].error))

    @property
    def iterations(self) -> int:
        return sum(call.iterations for call in self.calls)

    @property
    def timing(self) -> Timing:
        wall, inside = self.elapsed, sum(call.seconds for call in self.calls)
        return Timing(max(wall - inside, 0.0), inside, wall)
