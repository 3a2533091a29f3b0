"""Units in which every variable and row is near 1."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from cvxmec.engine.form import Form
from cvxmec.engine.sparse import Matrix, largest_by, row_of_entries, transposed_times
from cvxmec.model.keys import Array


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
        terms = largest_by(form.rows, np.abs(form.A.data) * sizes[form.A.indices], len(form.b))
        cost = np.abs(form.c * sizes).max() or 1.0
        return cls(sizes, form.cones.scaling(np.maximum(terms, np.abs(form.b))), cost)

    @classmethod
    def none(cls, form: Form) -> Self:
        return cls(np.ones(len(form.c)), sp.eye_array(len(form.b), format="csr"), 1.0)

    def apply(self, form: Form) -> Form:
        A = self.rows @ form.A
        A.data *= self.sizes[A.indices]
        return Form(form.c * self.sizes / self.cost, form.d / self.cost, A, self.rows @ form.b, form.layout)

    def invert_point(self, x: Array) -> Array:
        return self.sizes * x

    def invert_multipliers(self, y: Array) -> Array:
        return self.cost * transposed_times(self.rows, row_of_entries(self.rows), y)
