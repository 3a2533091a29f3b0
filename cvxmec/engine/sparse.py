"""Sparse matrices from lists of entries, and the one linear solve that scaling and proof need."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp

from cvxmec.model.keys import Array

Matrix = Any  # a SciPy CSR array
Entries = list[tuple[Any, Any, Any]]  # rows, columns and values. A value may be one number for all.


def assemble(entries: Iterable[tuple[Any, Any, Any]], shape: tuple[int, int]) -> Matrix:
    """Entries at the same place add up."""
    rows, columns, values = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)]
    for row, column, value in entries:
        rows.append(row)
        columns.append(column)
        values.append(value if isinstance(value, np.ndarray) else np.full(len(row), value))
    row = np.concatenate(rows)
    order = row.argsort(kind="stable")
    starts = row[order].searchsorted(np.arange(shape[0] + 1))
    return sp.csr_array((np.concatenate(values)[order], np.concatenate(columns)[order], starts), shape)


def row_of_entries(matrix: Matrix) -> np.ndarray:
    return np.arange(matrix.shape[0]).repeat(matrix.indptr[1:] - matrix.indptr[:-1])


def largest_by(group: np.ndarray, values: Array, groups: int) -> Array:
    """The largest of each group's non-negative values."""
    largest = np.zeros(groups)
    np.maximum.at(largest, group, values)
    return largest


def transposed_times(matrix: Matrix, rows: np.ndarray, vector: Array) -> np.ndarray:
    """Mᵀv, given `row_of_entries`, without the cost of building Mᵀ."""
    return np.bincount(matrix.indices, matrix.data * vector[rows], matrix.shape[1])


def entries_of_rows(matrix: Matrix, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, Array]:
    """The rows, columns and values of `matrix[rows]`."""
    lengths = matrix.indptr[rows + 1] - matrix.indptr[rows]
    place = np.arange(len(rows)).repeat(lengths)
    entries = np.arange(len(place)) + (matrix.indptr[rows + 1] - lengths.cumsum())[place]
    return place, matrix.indices[entries], matrix.data[entries]


def augmented(B: Matrix, values: Array, upper: Array | float, lower: Array | float) -> tuple[Any, np.ndarray]:
    """The upper triangle of [diag(upper) Bᵀ; B diag(lower)], for B of `values`. And its diagonal's places."""
    m, n = B.shape
    starts = np.concatenate([np.arange(n), n + B.indptr + np.arange(m + 1)])
    diagonal = starts[1:] - 1
    inner = np.ones(starts[-1], bool)
    inner[diagonal] = False
    data, rows = np.empty(starts[-1]), np.empty(starts[-1], int)
    data[diagonal[:n]], data[diagonal[n:]], rows[diagonal] = upper, lower, np.arange(n + m)
    data[inner], rows[inner] = values, B.indices
    return sp.csc_matrix((data, rows, starts), (n + m, n + m)), diagonal


class LeastSquares:
    """One factorisation of B, for both of its least-squares problems.

    It factors [δI Bᵀ; B -I], which stays sparse when B has a dense row, as BᵀB would not. The small δ makes
    that possible without pivoting, and callers remove its error by solving again for what is left.
    """

    def __init__(self, B: Matrix, ridge: float = 1e-13) -> None:
        self.height, self.width = B.shape
        norms = np.sqrt(np.bincount(B.indices, B.data**2, self.width))
        self.units = 1 / np.where(norms > 0, norms, 1.0)
        self.factors = qdldl.Solver(augmented(B, B.data * self.units[B.indices], ridge, -1.0)[0], upper=True)

    def fit(self, target: Array) -> Array:
        """The x that minimises ‖Bx - target‖."""
        return self.units * self.factors.solve(np.concatenate([np.zeros(self.width), target]))[: self.width]

    def least_norm(self, target: Array) -> Array:
        """The shortest u with Bᵀu = target."""
        return self.factors.solve(np.concatenate([self.units * target, np.zeros(self.height)]))[self.width :]
