"""Sizes of vectors. NumPy would take several calls for each, which a small problem would notice."""

import numpy as np

from cvxmec.base.arrays import Array
from cvxmec.base.jit import exact, kernel


@kernel
def largest_size(v: Array) -> float:
    """max |v|, where NaN counts as infinite."""
    largest = 0.0
    for value in v:
        largest = np.inf if np.isnan(value) else max(largest, abs(value))
    return largest


@kernel
def total_size(v: Array) -> float:
    """Σ |v|."""
    total = 0.0
    for value in v:
        total += abs(value)
    return total


@kernel
def weighted(v: Array, weights: Array) -> float:
    """Σ |v × weights|."""
    total = 0.0
    for k in range(len(v)):
        total += abs(v[k] * weights[k])
    return total


@kernel
def all_finite(v: Array) -> bool:
    return largest_size(v) < np.inf


@exact
def dot(u: Array, v: Array) -> float:
    """Σ u × v, with what each addition rounds away added back, so that length costs no digits."""
    total = lost = 0.0
    for k in range(len(u)):
        term = u[k] * v[k]
        rounded = total + term
        lost += (total - rounded) + term if abs(total) >= abs(term) else (term - rounded) + total
        total = rounded
    return total + lost
