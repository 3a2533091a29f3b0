"""From a CVXPY problem to conic data, and from conic vectors back to its variables and constraints."""

import math
import threading
import weakref
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from cvxmec.base.arrays import Array
from cvxmec.base.errors import InputError
from cvxmec.engine.data.form import Dimensions, Form, Layout, find_differences, second_order_heads
from cvxmec.engine.data.sparse import Matrix, mapped, transposed_times
from cvxmec.engine.data.vectors import all_finite
from cvxmec.engine.front import internals, validation
from cvxmec.engine.front.internals import ById
from cvxmec.engine.front.rewriting import Rewriting
from cvxmec.engine.front.unpacking import Unpacking

_MOST_PARAMETRISED = 3e6  # parameters × variables. Beyond it, compiling afresh for each solve is faster.
_compiled: "weakref.WeakKeyDictionary[cp.Problem, Compiled]" = weakref.WeakKeyDictionary()
_lookup = threading.Lock()


def compiled(problem: cp.Problem) -> "Compiled":
    """Each problem is checked and compiled once, and then takes new values of its Parameters."""
    with _lookup:
        if problem not in _compiled:
            validation.check_structure(problem)
            validation.check_parameters(problem)
            _compiled[problem] = Compiled(problem)
        return _compiled[problem]


class Compiled:
    """Hold `lock` from `form` until the answer has been read, if threads may share the problem."""

    def __init__(self, problem: cp.Problem) -> None:
        self.lock = threading.RLock()
        internals.reserve_ids(max((part.id for part in validation.identified(problem)), default=0))
        self.sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
        self._rewriting = Rewriting(problem)
        self.variables = problem.variables()
        self.objective = internals.for_evaluation(problem.objective.expr)
        self.constraints = [*map(internals.for_evaluation, problem.constraints)]
        stated = self._rewriting.problem
        if not stated.is_dcp():
            validation.check_structure(stated, size_limit=False)
        sizes = (sum(leaf.size for leaf in leaves) for leaves in (stated.parameters(), stated.variables()))
        self._afresh = next(sizes) * next(sizes) > _MOST_PARAMETRISED or not stated.is_dpp()
        self._pattern: tuple[Any, ...] = ()

    def form(self) -> Form | None:
        """The data at the Parameters' present values, or None if they are not finite."""
        if self._afresh or not self._pattern:
            self._compile()
        (c, d, A, b), dimensions = self._template.filled(), self._dimensions
        if not all_finite(b):
            _open_bounds(A, b, dimensions)
        if not (all_finite(A.values) and all_finite(b) and all_finite(c) and math.isfinite(d)):
            return None
        if self._pattern != (pattern := (A.rows[A.values != 0].tobytes(), dimensions)):
            self._pattern, self._layout = pattern, Layout(dimensions, find_differences(dimensions, A, b))
        return Form(c, d, *mapped(self._layout.split, A, b), self._layout)

    def values(self, x: Array) -> ById:
        """Each variable's value."""
        return self._unpacking.values(x)

    def multipliers(self, y: Array) -> ById:
        """Each constraint's dual value."""
        return self._unpacking.multipliers(transposed_times(self._layout.split, y))

    def known_sizes(self, form: Form, sizes: Mapping[cp.Variable, Any]) -> Array:
        """Sizes by variable as sizes by column, with zero where none is given."""
        known, columns = np.zeros(len(form.c)), self._template.columns
        for variable, size in sizes.items():
            if variable.id in columns:
                known[columns[variable.id]] = np.asarray(size).ravel("F")
        return np.abs(known)

    def _compile(self) -> None:
        try:
            self._template = internals.Template(self._rewriting.problem, self._afresh)
        except (cp.error.SolverError, cp.error.DCPError, NotImplementedError, ValueError) as error:
            raise InputError(f"CVXPY cannot put the problem in conic form: {error}") from None
        self._unpacking = Unpacking(self._rewriting, self._template, reused=not self._afresh)
        d = self._template.dims
        self._dimensions = Dimensions(d.zero, d.nonneg, d.soc, d.psd, d.exp, d.p3d)


def _open_bounds(A: Matrix, b: Array, dimensions: Dimensions) -> None:
    """An infinite bound becomes 1 >= 0, or -1 >= 0 if it is on the impossible side."""
    start = dimensions.equations
    blank = np.zeros(len(b), bool)
    blank[start : start + dimensions.inequalities] = np.isinf(b[start : start + dimensions.inequalities])
    b[blank] = np.sign(b[blank])
    for head, size in zip(second_order_heads(dimensions), dimensions.second_order, strict=True):
        if b[head] == np.inf:
            blank[head : head + size], b[head : head + size], b[head] = True, 0.0, 1.0
    A.values[blank[A.rows]] = 0.0
