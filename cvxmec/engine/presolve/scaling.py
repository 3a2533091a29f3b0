"""Units in which every variable and row is near 1."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cvxmec.base.arrays import Array
from cvxmec.base.jit import kernel
from cvxmec.engine.cones.form import Form
from cvxmec.engine.cones.sparse import Matrix, diagonal, mapped, transposed_times


@dataclass(frozen=True, eq=False)
class Scaling:
    """x = sizes × x̄, the rows are multiplied by `rows`, and the objective is divided by `cost`.

    `rows` maps the cones onto themselves, so the scaled problem is the same problem.
    """

    sizes: Array
    rows: Matrix
    cost: float

    @classmethod
    def for_sizes(cls, form: Form, sizes: Array) -> Self:
        """Each row is divided by its largest term, and so is the objective."""
        row_sizes, cost = _largest_terms(form.c, form.A, form.b, sizes)
        return cls(sizes, form.cones.scaling(row_sizes), cost or 1.0)

    @classmethod
    def none(cls, form: Form) -> Self:
        return cls(np.ones(len(form.c)), diagonal(np.ones(len(form.b))), 1.0)

    def apply(self, form: Form) -> Form:
        c, A, b = _scaled(form.c, form.A, form.b, self.rows, self.sizes, self.cost)
        return Form(c, form.d / self.cost, A, b, form.layout)

    def invert_point(self, x: Array) -> Array:
        return self.sizes * x

    def invert_multipliers(self, y: Array) -> Array:
        return self.cost * transposed_times(self.rows, y)

    @property
    def multiplier_sizes(self) -> Array:
        return self.cost * self.rows.values[self.rows.rows == self.rows.columns]


@kernel
def _largest_terms(c: Array, A: Matrix, b: Array, sizes: Array) -> tuple[Array, float]:
    """Of each row, and of the objective."""
    terms, cost = np.empty(len(b)), 0.0
    for row in range(len(b)):
        terms[row] = abs(b[row])
    for k in range(len(A.values)):
        terms[A.rows[k]] = max(terms[A.rows[k]], abs(A.values[k]) * sizes[A.columns[k]])
    for column in range(len(c)):
        cost = max(cost, abs(c[column]) * sizes[column])
    return terms, cost


@kernel
def _scaled(
    c: Array, A: Matrix, b: Array, rows: Matrix, sizes: Array, cost: float
) -> tuple[Array, Matrix, Array]:
    scaled_c, (scaled_A, scaled_b) = np.empty(len(c)), mapped(rows, A, b)
    for column in range(len(c)):
        scaled_c[column] = c[column] * sizes[column] / cost
    for k in range(len(scaled_A.values)):
        scaled_A.values[k] *= sizes[scaled_A.columns[k]]
    return scaled_c, scaled_A, scaled_b
