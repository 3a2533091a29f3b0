"""The one linear solve that scaling and proof need."""

import functools
import threading
from typing import Any

import numpy as np
import qdldl

from cvxmec.engine.sparse import Indices, Matrix, by_columns, starts_of
from cvxmec.jit import kernel
from cvxmec.model.keys import Array

_RIDGE = 1e-13
_SMALL = 3000  # entries


class Augmented:
    """The factors of [diag(upper) Bᵀ; B diag(lower)], where upper > 0 > lower.

    It stays sparse when B has a dense row, as BᵀB would not, and those signs make pivoting needless.
    A thread has done with one before it makes the next, which may take over its memory.
    """

    def __init__(self, B: Matrix, diagonal: Array) -> None:
        values, rows, starts, self._diagonal = _upper_triangle(B, diagonal)
        if len(values) <= _SMALL:
            self._matrix, self._factors = _analysed(threading.get_ident(), rows.tobytes(), starts.tobytes())
            if values.tobytes() != self._matrix.data.tobytes():
                self._matrix.data = values
                self._factors.update(self._matrix, True)
        else:
            self._matrix = by_columns(values, rows, starts, len(diagonal))
            self._factors = qdldl.Solver(self._matrix, upper=True)
        self.solve = self._factors.solve

    def change_diagonal(self, diagonal: Array) -> None:
        self._matrix.data[self._diagonal] = diagonal
        self._factors.update(self._matrix, True)


@functools.lru_cache(256)
def _analysed(thread: int, rows: bytes, starts: bytes) -> tuple[Any, qdldl.Solver]:
    """The identity in this pattern, and its factors. Ordering a small matrix costs more than factoring it."""
    ends, values = np.frombuffer(starts, int), np.zeros(len(rows) // 8)
    values[ends[1:] - 1] = 1.0
    matrix = by_columns(values, np.frombuffer(rows, int), ends, len(ends) - 1)
    return matrix, qdldl.Solver(matrix, upper=True)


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

    def __init__(self, B: Matrix) -> None:
        B = B.with_values(B.values.copy())
        self.units, diagonal = _with_unit_columns(B)
        self.system, self.width, self.size = Augmented(B, diagonal), B.width, len(diagonal)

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
