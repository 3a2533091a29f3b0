"""A problem's cone K, and what scaling and proof need to know of it.

Equations have no inside, so their geometry here is that of their multipliers, which are free. Whoever moves
or checks a point sees to those rows separately.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from cvxmec.base.arrays import Array, Flags, Indices
from cvxmec.engine.cones.geometry import exponential, mean, small
from cvxmec.engine.cones.geometry.semidefinite import Semidefinite
from cvxmec.engine.cones.sparse import Matrix, block_diagonal, diagonal, repeated, transposed

__all__ = ["Cones", "Semidefinite"]


class Cones:
    """The rows are equations, inequalities, means, exponential cones and then semidefinite matrices.

    `alpha` and `widths` are each mean's exponent and length of r, and `orders` are the matrices' sizes.
    """

    def __init__(
        self,
        equations: int,
        inequalities: int,
        alpha: Array,
        widths: Indices,
        exponentials: int,
        orders: Sequence[int],
    ) -> None:
        self.equations, self.linear, self.alpha = int(equations), int(equations + inequalities), alpha
        triangles = np.array([order * (order + 1) // 2 for order in orders], int)
        sizes = np.concatenate([np.ones(self.linear, int), widths + 2, np.full(exponentials, 3), triangles])
        self.count, self.size = len(sizes), int(sizes.sum())
        self.owner = np.arange(self.count).repeat(sizes)  # each row's cone
        starts, end = np.append(0, sizes.cumsum()), self.count - len(orders)
        self.means = starts[self.linear : end - exponentials + 1]  # their first rows, and the last one's end
        self.exponentials = starts[end - exponentials : end]
        self.matrices = [
            (Semidefinite(n), slice(starts[k], starts[k + 1])) for k, n in enumerate(orders, end)
        ]
        self.small = small.Shape(self.equations, self.linear, self.means, alpha, int(starts[end]))

    def holds(self, v: Array) -> Flags:
        """For each cone, whether v is in it. The boundary counts as in."""
        inside = small.holds(self.small, v)
        if not self.matrices:
            return inside
        return np.append(inside, [cone.holds(v[rows]) for cone, rows in self.matrices])

    def contain(self, v: Array) -> bool:
        return np.count_nonzero(self.holds(v)) == self.count

    def pushed(self, v: Array, margin: float) -> Array:
        """A point near v that is inside by at least the margin, for v of a size near 1."""
        moved = small.pushed(self.small, v, margin)
        for cone, rows in self.matrices:
            moved[rows] = cone.pushed(v[rows], margin)
        return moved

    def eased(self, v: Array, room: Array) -> Array:
        """v with each row moved towards the inside by up to its room."""
        moved = small.eased(self.small, v, room)
        for cone, rows in self.matrices:
            moved[rows] = cone.eased(v[rows], room[rows])
        return moved

    def distance(self, v: Array) -> Array:
        """How far each row is from its cone, for v of a size near 1. An equation is met up to rounding."""
        distance = small.distance(self.small, v)
        for cone, rows in self.matrices:
            if not cone.holds(v[rows]):
                distance[rows] = np.abs(cone.pushed(v[rows], 0.0) - v[rows])
        return distance

    def dual_signs(self, zero: Flags) -> Array:
        """The sign that each multiplier must have, or 0, given those that are known to be `zero`.

        `zero` is amended in place so that it marks a face of the dual cone.
        """
        signs = small.dual_signs(self.small, zero)
        for cone, rows in self.matrices:
            signs[rows] = cone.dual_signs(zero[rows])
        return signs

    def metric(self, v: Array) -> Matrix:
        """G such that a step d from the interior point v stays inside while ‖Gd‖ is well under 1.

        GᵀG is the Hessian of the cone's barrier to within a small factor, written so that it stays sparse.
        """
        return self._with_matrices(small.metric(self.small, v), Semidefinite.metric, v)

    def axes(self, v: Array) -> Matrix:
        """The axes of the same ellipsoid, one in each row. On a face of the cone they stay in that face."""
        return self._with_matrices(small.axes(self.small, v), Semidefinite.axes, v)

    def scaling(self, sizes: Array) -> Matrix:
        """A map of the cones onto themselves that brings rows of these sizes near 1. Zero is no size."""
        return self._with_matrices(small.scaling(self.small, sizes), Semidefinite.scaling, sizes)

    def _with_matrices(
        self, first: Matrix, block: Callable[[Semidefinite, Array], Matrix], v: Array
    ) -> Matrix:
        if not self.matrices:
            return first
        return block_diagonal([first, *(block(cone, v[rows]) for cone, rows in self.matrices)])

    @cached_property
    def symmetries(self) -> Matrix:
        """The logarithm of each row's factor, as a linear function of those that can be chosen freely."""
        curved = (
            mean.symmetries(self.means - self.linear, self.alpha),
            repeated(exponential.SYMMETRIES, len(self.exponentials)),
        )
        matrices = (cone.symmetries() for cone, _ in self.matrices)
        return block_diagonal([diagonal(np.ones(self.linear)), *curved, *matrices])

    @cached_property
    def from_dual(self) -> Matrix:
        """A map of the dual cone onto the cone."""
        return self._dual_map(1 / self.alpha, 1 / (1 - self.alpha), exponential.FROM_DUAL)

    @cached_property
    def to_dual(self) -> Matrix:
        """The inverse of `from_dual`."""
        return self._dual_map(self.alpha, 1 - self.alpha, exponential.TO_DUAL)

    @cached_property
    def to_dual_transposed(self) -> Matrix:
        return transposed(self.to_dual)

    def _dual_map(self, of_p: Array, of_q: Array, of_exponential: Array) -> Matrix:
        """The other cones are their own duals."""
        factors, rest = np.ones(self.means[-1]), diagonal(np.ones(self.size - self.small.end))
        factors[self.means[:-1]], factors[self.means[:-1] + 1] = of_p, of_q
        return block_diagonal([diagonal(factors), repeated(of_exponential, len(self.exponentials)), rest])
