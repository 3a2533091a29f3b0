"""A problem with some variables fixed, and those that this fixes in turn. Solvers stall on a flat box."""

import numpy as np

from cvxmec.base.arrays import EPSILON, Array, Flags
from cvxmec.engine.cones.form import Form
from cvxmec.engine.cones.geometry import Cones
from cvxmec.engine.cones.sparse import Matrix, times
from cvxmec.engine.cones.vectors import weighted
from cvxmec.engine.verify.duality import FEASIBLE, ROUNDING

_ROUNDS = 5  # of one fixed variable fixing the next. A longer chain is left to the solver.


class Pins:
    """`values` is NaN for the variables that are free. A fixed one keeps its column, which is left empty."""

    def __init__(self, form: Form, values: Array | None = None) -> None:
        self.values = np.full(len(form.c), np.nan) if values is None else values.copy()
        for _ in range(_ROUNDS):
            A, b = self._substituted(form)[:2]
            low, high = _box(A, b, form.cones)
            if not (newly := (low == high) & np.isnan(self.values)).any():
                break
            self.values[newly] = low[newly]

    @property
    def fixed(self) -> Flags:
        return ~np.isnan(self.values)

    def _substituted(self, form: Form) -> tuple[Matrix, Array, Array]:
        """A, b, and the terms that were added up in b."""
        A, known, kept = form.A, np.nan_to_num(self.values), ~self.fixed[form.A.columns]
        b, terms = form.b + times(A, known), np.abs(form.b) + times(abs(A), np.abs(known))
        b[np.abs(b) <= FEASIBLE * terms] = 0.0
        return A.only(kept), b, terms

    def apply(self, form: Form) -> Form | None:
        """None if a row with no variable left is broken by more than rounding."""
        (A, b, terms), cones, known = self._substituted(form), form.cones, np.nan_to_num(self.values)
        rows, cancelled = np.arange(len(b)), terms - np.abs(b)
        constant = (np.bincount(A.rows, minlength=len(b)) == 0) & (rows < cones.linear)
        if (constant & (np.where(rows < cones.equations, np.abs(b), -b) > ROUNDING * terms)).any():
            return None
        b[constant & (rows >= cones.equations) & (b >= 0)] = 1.0

        def hidden(x: Array, y: Array) -> float:
            before = form.hidden_rounding(self.invert(x), y) if form.hidden_rounding else 0.0
            return before + 2 * EPSILON * (weighted(cancelled, y) + weighted(form.c, known))

        return Form(form.c * ~self.fixed, form.objective(known), A, b, form.layout, hidden)

    def invert(self, x: Array) -> Array:
        return np.where(self.fixed, self.values, x)


def _box(A: Matrix, b: Array, cones: Cones) -> tuple[Array, Array]:
    """The bounds that rows of one entry put on the variables.

    In a mean with a side of 0, the rest must be 0.
    """
    counts, places = np.bincount(A.rows, minlength=len(b)), np.arange(len(b))
    is_zero = (counts == 0) & (b == 0) & (places >= cones.linear) & (places < cones.means[-1])
    cones.dual_signs(is_zero)
    is_zero[: cones.equations] = True
    alone = ((counts == 1) & (is_zero | (places < cones.linear)))[A.rows]
    rows, columns, values = A.only(alone)[:3]
    low, high, limits = np.full(A.width, -np.inf), np.full(A.width, np.inf), -b[rows] / values
    below, above = (values > 0) | is_zero[rows], (values < 0) | is_zero[rows]
    np.maximum.at(low, columns[below], limits[below])
    np.minimum.at(high, columns[above], limits[above])
    return low, high
