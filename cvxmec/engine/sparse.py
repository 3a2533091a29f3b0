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
    return from_sorted(row[order], np.concatenate(columns)[order], np.concatenate(values)[order], shape)


def from_sorted(rows: np.ndarray, columns: np.ndarray, values: Array, shape: tuple[int, int]) -> Matrix:
    return sp.csr_array((values, columns, rows.searchsorted(np.arange(shape[0] + 1))), shape)


def row_of_entries(matrix: Matrix) -> np.ndarray:
    return np.arange(matrix.shape[0]).repeat(matrix.indptr[1:] - matrix.indptr[:-1])


def largest_by(group: np.ndarray, values: Array, groups: int) -> Array:
    """The largest of each group's non-negative values."""
    largest = np.zeros(groups)
    np.maximum.at(largest, group, values)
    return largest


def transposed_times(matrix: Matrix, rows: np.ndarray, vector: Array) -> Array:
    """Mᵀv, given `row_of_entries`, without the cost of building Mᵀ."""
    return np.bincount(matrix.indices, matrix.data * vector[rows], matrix.shape[1])


class LeastSquares:
    """One factorisation of B, for both of its least-squares problems.

    It factors [δI Bᵀ; B -I], which stays sparse when B has a dense row, as BᵀB would not. The small δ makes
    that possible without pivoting, and callers remove its error by solving again for what is left.
    """

    def __init__(self, B: Matrix, ridge: float = 1e-13) -> None:
        self.height, self.width = m, n = B.shape
        norms = np.sqrt(np.bincount(B.indices, B.data**2, n))
        self.units = 1 / np.where(norms > 0, norms, 1.0)
        # The upper triangle by columns: δI, then each row of B followed by its -1.
        starts = np.concatenate([np.arange(n), n + B.indptr + np.arange(m + 1)])
        diagonal = starts[1:] - 1
        inner = np.ones(starts[-1], bool)
        inner[diagonal] = False
        values, rows = np.empty(starts[-1]), np.empty(starts[-1], int)
        values[diagonal[:n]], values[diagonal[n:]], rows[diagonal] = ridge, -1.0, np.arange(n + m)
        values[inner], rows[inner] = B.data * self.units[B.indices], B.indices
        self.factors = qdldl.Solver(sp.csc_matrix((values, rows, starts), (n + m, n + m)), upper=True)

    def fit(self, target: Array) -> Array:
        """The x that minimises ‖Bx - target‖."""
        return self.units * self.factors.solve(np.concatenate([np.zeros(self.width), target]))[: self.width]

    def least_norm(self, target: Array) -> Array:
        """The shortest u with Bᵀu = target."""
        return self.factors.solve(np.concatenate([self.units * target, np.zeros(self.height)]))[self.width :]
