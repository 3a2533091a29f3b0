"""The one linear solve that scaling and proof need."""

import functools
from typing import Any

import numpy as np
import qdldl

from cvxmec.engine.sparse import Indices, Matrix, by_columns, starts_of
from cvxmec.jit import kernel
from cvxmec.model.keys import Array

_RIDGE = 1e-13
_MOST_KEPT = 500_000  # entries of a matrix whose factors are kept


class Workspace:
    """The factors of one problem's latest matrices. Ordering a matrix costs far more than factoring it again.

    A matrix takes over the factors of the last one with its pattern, so only the latest can be used.
    """

    def __init__(self) -> None:
        self._kept = functools.lru_cache(4)(_ordered)

    def factors(self, rows: Indices, starts: Indices) -> tuple[Any, qdldl.Solver]:
        return (self._kept if len(rows) <= _MOST_KEPT else _ordered)(rows.tobytes(), starts.tobytes())


def _ordered(rows: bytes, starts: bytes) -> tuple[Any, qdldl.Solver]:
    """The identity in this pattern, and its factors."""
    ends, places = np.frombuffer(starts, int), np.frombuffer(rows, int)
    matrix = by_columns(np.zeros(len(places)), places, ends, len(ends) - 1)
    matrix.data[ends[1:] - 1] = 1.0
    return matrix, qdldl.Solver(matrix, upper=True)


class Augmented:
    """The factors of [diag(upper) Bᵀ; B diag(lower)], where upper > 0 > lower.

    It stays sparse when B has a dense row, as BᵀB would not, and those signs make pivoting needless.
    """

    def __init__(self, B: Matrix, diagonal: Array, workspace: Workspace) -> None:
        values, rows, starts, self._diagonal = _upper_triangle(B, diagonal)
        self._matrix, self._factors = workspace.factors(rows, starts)
        self.solve = self._factors.solve
        if values.tobytes() != self._matrix.data.tobytes():
            self._matrix.data = values
            self._factors.update(self._matrix, True)

    def change_diagonal(self, diagonal: Array) -> None:
        self._matrix.data[self._diagonal] = diagonal
        self._factors.update(self._matrix, True)


@kernel
def _upper_triangle(B: Matrix, diagonal: Array) -> tuple[Array, Indices, Indices, Indices]:
    """Its values, rows and starts by columns, and the places of the diagonal."""
    n, size, ends = B.width, len(B.values) + len(diagonal), starts_of(B.rows, B.height)
    values, rows = np.empty(size), np.empty(size, np.int64)
    starts, places = np.zeros(len(diagonal) + 1, np.int64), np.empty(len(diagonal), np.int64)
    for k in range(len(B.values)):
        values[n + k + B.rows[k]], rows[n + k + B.rows[k]] = B.values[k], B.columns[k]
    for column in range(len(diagonal)):
        place = places[column] = column if column < n else column + ends[column - n + 1]
        values[place], rows[place], starts[column + 1] = diagonal[column], column, place + 1
    return values, rows, starts, places


class LeastSquares:
    """One factorisation of B, for both of its least-squares problems.

    It factors [δI Bᵀ; B -I]. Callers remove the error of the small δ by solving again for what is left.
    """

    def __init__(self, B: Matrix, workspace: Workspace) -> None:
        B = B.with_values(B.values.copy())
        self.units, diagonal = _with_unit_columns(B)
        self.system, self.width, self.size = Augmented(B, diagonal, workspace), B.width, len(diagonal)

    def fit(self, target: Array) -> Array:
        """The x that minimises ‖Bx - target‖."""
        right = np.zeros(self.size)
        right[self.width :] = target
        return self.units * self.system.solve(right)[: self.width]

    def least_norm(self, target: Array) -> Array:
        """The shortest u with Bᵀu = target."""
        right = np.zeros(self.size)
        right[: self.width] = self.units * target
        return self.system.solve(right)[self.width :]


@kernel
def _with_unit_columns(B: Matrix) -> tuple[Array, Array]:
    """Scale B's columns to a length of 1, in place. Returns their factors, and the diagonal to go with B."""
    units, diagonal = np.zeros(B.width), np.empty(B.width + B.height)
    for k in range(len(B.values)):
        units[B.columns[k]] += B.values[k] ** 2
    for column in range(B.width):
        units[column] = 1 / np.sqrt(units[column]) if units[column] > 0 else 1.0
    for k in range(len(B.values)):
        B.values[k] *= units[B.columns[k]]
    for k in range(len(diagonal)):
        diagonal[k] = _RIDGE if k < B.width else -1.0
    return units, diagonal
