"""The cone of positive semidefinite matrices."""

import numpy as np

from cvxmec.base.arrays import Array, Flags
from cvxmec.engine.cones.geometry.margins import LEAST_DEPTH, LEAST_PUSH
from cvxmec.engine.cones.sparse import Matrix, assemble, diagonal

_FAR = 1e150  # LAPACK gives up on entries whose squares overflow
_ORDER_PER_ROOM = 8  # entries of a row, whose rounding adds up to one entry's room


class Semidefinite:
    """The methods of `Cones` for one matrix.

    The rows are its upper triangle by columns, with √2 on entries off the diagonal.
    """

    def __init__(self, order: int) -> None:
        self.order = order
        self.j, self.i = np.tril_indices(order)
        self.weight = np.where(self.i == self.j, 1.0, np.sqrt(2))
        self.rows, self.diagonal = np.arange(len(self.i)), np.flatnonzero(self.i == self.j)

    def matrix(self, v: Array) -> Array:
        full = np.empty((self.order, self.order))
        full[self.i, self.j] = full[self.j, self.i] = v / self.weight
        return full

    def vector(self, matrix: Array) -> Array:
        return matrix[self.i, self.j] * self.weight

    def _spectrum(self, v: Array) -> tuple[Array, Array, Array]:
        """The root of the diagonal, and the eigenpairs once that is 1, so that units do not matter."""
        root = np.sqrt(np.maximum(v[self.diagonal], 0.0))
        unit = np.where(root > 0, root, 1.0)
        balanced = self.matrix(v) / np.outer(unit, unit)
        np.fill_diagonal(balanced, 1.0)
        return root, *np.linalg.eigh(np.nan_to_num(balanced).clip(-_FAR, _FAR))

    def holds(self, v: Array) -> bool:
        squares = v[self.diagonal]
        beside_zero = (squares[self.i] == 0) | (squares[self.j] == 0)
        plausible = np.isfinite(v).all() and squares.min() >= 0 and not v[beside_zero].any()
        return bool(plausible and self._spectrum(v)[1][0] >= 0)

    def pushed(self, v: Array, margin: float) -> Array:
        values, vectors = np.linalg.eigh(self.matrix(np.nan_to_num(v).clip(-_FAR, _FAR)))
        least = margin and max(margin, LEAST_PUSH * values[-1])
        return v + self.vector(vectors * np.maximum(least - values, 0) @ vectors.T)

    def eased(self, v: Array, room: Array) -> Array:
        """The diagonal is raised. Rounding in a row of the matrix adds up, so a large one gets more room."""
        raised = np.where(self.i == self.j, v + max(1.0, self.order / _ORDER_PER_ROOM) * room, v)
        empty = raised[self.diagonal] == 0
        return np.where((empty[self.i] | empty[self.j]) & (np.abs(v) <= room), 0.0, raised)

    def metric(self, v: Array) -> Matrix:
        root, values, vectors = self._spectrum(v)
        return self.congruence((vectors / np.sqrt(np.maximum(values, LEAST_DEPTH))).T / root)

    def axes(self, v: Array) -> Matrix:
        root, values, vectors = self._spectrum(v)
        return self.congruence((vectors * np.sqrt(np.maximum(values, 0))).T * root)

    def congruence(self, R: Array) -> Matrix:
        """The map X -> R X Rᵀ."""
        i, j, size = self.i, self.j, len(self.rows)
        dense = (R[i][:, i] * R[j][:, j] + R[i][:, j] * R[j][:, i]) * np.outer(self.weight, self.weight / 2)
        return Matrix(self.rows.repeat(size), np.tile(self.rows, size), dense.ravel(), size, size)

    def symmetries(self) -> Matrix:
        return assemble([(self.rows, self.i, 0.5), (self.rows, self.j, 0.5)], len(self.rows), self.order)

    def scaling(self, sizes: Array) -> Matrix:
        """X -> D X D."""
        root = np.sqrt(np.where(sizes > 0, sizes, sizes.max() or 1.0)[self.diagonal])
        return diagonal(1 / (root[self.i] * root[self.j]))

    def dual_signs(self, zero: Flags) -> Array:
        zero |= zero[self.diagonal][self.i] | zero[self.diagonal][self.j]
        return (self.i == self.j).astype(float)
