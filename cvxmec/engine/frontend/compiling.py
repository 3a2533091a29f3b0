"""From a CVXPY problem to conic data, and from conic vectors back to its variables and constraints."""

import math
import weakref
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import cvxpy as cp
import numpy as np

from cvxmec.base.arrays import EPSILON, Array, Indices
from cvxmec.base.errors import InputError
from cvxmec.base.locks import Lock
from cvxmec.base.subjects import sign_of
from cvxmec.engine.cones.form import Dimensions, Form, Layout, find_differences, second_order_heads
from cvxmec.engine.cones.sparse import Matrix, mapped, times, transposed_times
from cvxmec.engine.cones.vectors import all_finite, weighted
from cvxmec.engine.frontend import internals, validation
from cvxmec.engine.frontend.internals import ById
from cvxmec.engine.frontend.meaning import Meaning
from cvxmec.engine.frontend.noise import Suspect, suspect_in
from cvxmec.engine.frontend.rewriting import Rewriting
from cvxmec.engine.frontend.template import Data, Template
from cvxmec.engine.frontend.unpacking import Unpacking

_MOST_PARAMETRISED = 3e6  # parameters × variables. Beyond it, compiling afresh for each solve is faster.
_ROUNDING = 4 * EPSILON  # of each term of a sum
_compiled: "weakref.WeakKeyDictionary[cp.Problem, Compiled]" = weakref.WeakKeyDictionary()
_lookup = Lock()


def compiled(problem: cp.Problem) -> "Compiled":
    """Each problem is checked and compiled once, and then takes new values of its Parameters."""
    with _lookup:
        if problem not in _compiled:
            validation.check_leaves(problem)
            _compiled[problem] = Compiled(problem)
        return _compiled[problem]


class Compiled:
    """Hold `lock` from `form` until the answer has been read, if threads may share the problem.

    `meant` is the problem as its user meant it. `objective` and `constraints` are its parts, for evaluating.
    """

    def __init__(self, problem: cp.Problem) -> None:
        self.lock = Lock()
        internals.reserve_ids(max((part.id for part in validation.identified(problem)), default=0))
        self.sign = sign_of(problem)
        self.parameters = validation.parameters_of(problem)
        self._typed = cp.Problem(problem.objective, problem.constraints)  # the original must be free to go
        self._typed.names = validation.constraint_names(problem)
        self._suspects = [*filter(None, (suspect_in(c, c.value) for c in problem.constants() if c.size > 1))]
        plain = (c for c in problem.constraints if isinstance(c, internals.TWO_SIDED))
        self.constant_sides = [
            (c, side) for c in plain for side in c.args if isinstance(side, cp.Constant | cp.Parameter)
        ]
        meaning = Meaning(problem)
        self._read(meaning)
        self.own_ids = [v.id for v in problem.variables()], [c.id for c in problem.constraints]
        self._pattern: tuple[Any, ...] = ()
        self._backend: str | None = None

    def _read(self, meaning: Meaning) -> None:
        self._meaning = meaning
        vars(self).pop("_rewriting", None)
        self.meant, self.variables = meaning.problem, meaning.problem.variables()
        self.objective = internals.for_evaluation(self.meant.objective.expr)
        self.constraints = [*map(internals.for_evaluation, self.meant.constraints)]

    @cached_property
    def _rewriting(self) -> Rewriting:
        return Rewriting(self.meant)

    @cached_property
    def _afresh(self) -> bool:
        """Whether each value of the Parameters needs a conic form of its own. Refuses what has none."""
        validation.check_convexity(self._typed, self.meant, self._meaning.lifted)
        if not self.parameters or self._meaning.shapes_cones:
            return bool(self.parameters)
        stated = self._rewriting.problem
        sizes = (sum(leaf.size for leaf in leaves) for leaves in (stated.parameters(), stated.variables()))
        return next(sizes) * next(sizes) > _MOST_PARAMETRISED or not stated.is_dpp()

    @property
    def doubts(self) -> list[str]:
        """Why the conic form is not exact, if it is not."""
        return [*dict.fromkeys(self._meaning.doubts + self._rewriting.doubts)]

    def form(self, backend: str | None = None) -> Form | None:
        """The data at the Parameters' present values, or None if they are not finite."""
        if self._afresh:
            self.freeze()
        for parameter in self._meaning.computed:
            parameter.refresh()
        if self._afresh or not self._pattern or backend != self._backend:
            self._compile(backend)
        ((c, d, A, b), cancelled), dimensions = self._template.filled(), self._dimensions
        if not all_finite(b):
            _open_bounds(A, b, dimensions)
        if not (all_finite(A.values) and all_finite(b) and all_finite(c) and math.isfinite(d)):
            return None
        if self._pattern != (pattern := (A.rows[A.values != 0].tobytes(), dimensions)):
            self._pattern, self._layout = pattern, Layout(dimensions, find_differences(dimensions, A, b))
        hidden = partial(self._hidden_rounding, cancelled) if cancelled or self._rewriting.squares else None
        return Form(c, d, *mapped(self._layout.split, A, b), self._layout, hidden)

    @property
    def whole_columns(self) -> tuple[Indices, Indices]:
        """Those of boolean variables, and those of integer ones."""
        return self._template.program.booleans, self._template.program.integers

    def column_of(self, variable: cp.Variable) -> slice:
        return self._template.program.columns[variable.id]

    def freeze(self) -> None:
        """Read the problem at the Parameters' present values."""
        self._read(Meaning(self._typed, frozen=True))

    def suspects(self) -> list[Suspect]:
        """The real arrays that may hold noise, at the Parameters' present values."""
        arrays = (p for p in self.parameters if p.size > 1)
        return [*self._suspects, *filter(None, (suspect_in(p, internals.raw_value(p)) for p in arrays))]

    def values(self, x: Array) -> ById:
        """Each variable's value."""
        return self._unpacking.values(x)

    def assign(self, x: Array) -> None:
        values = self.values(x)
        for variable in self.variables:
            variable.save_value(values[variable.id])

    def multipliers(self, y: Array) -> ById:
        """Each constraint's dual value."""
        return self._unpacking.multipliers(transposed_times(self._layout.split, y))

    def sizes(self, by_column: Array) -> ById:
        """Sizes by column as sizes by variable. Entries that must be zero get the variable's smallest."""
        columns, sizes = self._template.program.columns, {}
        for v in self.variables:
            if v.id in columns:
                sizes[v.id] = by_column[columns[v.id]].reshape(v.shape, order="F")
            else:
                size = np.abs(internals.dense(self.values(by_column)[v.id]))
                sizes[v.id] = np.where(size > 0, size, np.min(size, where=size > 0, initial=np.inf))
        return sizes

    def known_sizes(self, form: Form, sizes: Mapping[cp.Variable, Any]) -> Array:
        """Sizes by variable as sizes by column, with zero where none is given."""
        known, columns = np.zeros(len(form.c)), self._template.program.columns
        for variable, size in sizes.items():
            if variable.id in columns:
                known[columns[variable.id]] = np.asarray(size).ravel("F")
        return np.abs(known)

    def _hidden_rounding(self, cancelled: Data | None, x: Array, y: Array) -> float:
        """What rounding is worth in sums that cancelled, and in the factors of quadratic forms."""
        worth = 0.0
        if cancelled is not None:
            rows = times(cancelled.A, np.abs(x)) + cancelled.b
            terms = weighted(transposed_times(self._layout.split, y), rows) + weighted(cancelled.c, x)
            worth = _ROUNDING * (terms + cancelled.d)
        if squares := self._rewriting.squares:
            restore, prices = internals.snapshot(self.variables), self.multipliers(y)
            self.assign(x)
            for vector, doubt, bound in squares:
                size = np.abs(internals.value_of(vector))
                worth += float(np.abs(prices[bound.id]).sum() * (size @ doubt @ size))
            restore()
        return worth

    def _compile(self, backend: str | None) -> None:
        stated = self._rewriting.problem
        try:
            self._template, self._backend = Template(stated, self._afresh, backend), backend
        except (cp.error.SolverError, cp.error.DCPError, NotImplementedError, ValueError) as error:
            raise InputError(f"CVXPY cannot put the problem in conic form: {error}") from None
        program = self._template.program
        self._unpacking = Unpacking(self._rewriting, program, reused=bool(program.parameters))
        self._dimensions = program.dimensions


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
