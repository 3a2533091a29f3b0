"""xᵀPx as a sum of squares, with no eigenvalue dropped that is more than rounding."""

from typing import Any, NamedTuple

import numpy as np
import qdldl
import scipy.linalg
import scipy.sparse as sp

from cvxmec.base.arrays import EPSILON

_LARGEST_DENSE = 100  # order of a sparse matrix that is factored as a dense one
_RIDGE = 4e-15  # added to the unit diagonal, so that a singular sparse matrix needs no pivoting
_NOISE_PIVOT = 1e-12  # a column of the sparse factor that adds less than this is the ridge's
_SOUND = 1e-11  # error up to which the sparse factor is kept
INDEFINITE = 1e-8  # error beyond which the matrix is not semidefinite
_FULL = 0.25  # share of entries, from which a dense factorisation is faster
_NOISE_ROUNDINGS = 4  # per row, under which a dense pivot is 0


class Root(NamedTuple):
    """P = RᵀR, but for errors that `doubt` bounds entry by entry."""

    R: Any
    doubt: Any
    error: float  # the largest, once the diagonal is 1


def square_root(P: Any) -> Root:
    """Of a real symmetric matrix. It is factored with a unit diagonal, so that units do not matter."""
    P = sp.csc_array(P).astype(float)
    root = np.sqrt(np.abs(P.diagonal()))
    noise = (P.diagonal() < 0) & (root**2 < INDEFINITE * P.diagonal().max())  # and no unit of its own
    root[(root == 0) | noise] = root.max() or 1.0
    up, down = sp.diags_array(root), sp.diags_array(1 / root)
    unit = down @ ((P + P.T) / 2) @ down
    used = np.flatnonzero(abs(unit).sum(axis=0))
    spread, inner = sp.eye_array(len(root), format="csr")[used], sp.csc_array(unit[used][:, used])
    is_sparse = len(used) > _LARGEST_DENSE and inner.nnz < len(used) ** 2 * _FULL
    for factor in (_sparse, _pivoted, _clipped)[0 if is_sparse else 1 :]:
        R = factor(inner) if len(used) else inner
        missed = abs(sp.csr_array(inner - R.T @ R))
        if (error := missed.max() if len(used) else 0.0) <= _SOUND:
            break
    doubt = spread.T @ (missed + 2 * EPSILON * abs(inner)) @ spread
    return Root(sp.csr_array(R) @ spread @ up, up @ doubt @ up, float(error))


def _sparse(P: Any) -> Any:
    identity = sp.eye_array(P.shape[0], format="csc")
    try:
        lower, pivots, order = qdldl.Solver(sp.csc_matrix(P + _RIDGE * identity)).factors()
    except RuntimeError:  # a pivot of exactly zero
        return identity * 0
    R = sp.csr_array(sp.diags_array(np.sqrt(np.maximum(pivots, 0))) @ (lower + identity).T)
    return R[np.flatnonzero(R.power(2).sum(axis=1) > _NOISE_PIVOT)][:, np.argsort(order)]


def _pivoted(P: Any) -> Any:
    upper, order, rank, _ = scipy.linalg.lapack.dpstrf(
        P.toarray(), tol=_NOISE_ROUNDINGS * P.shape[0] * EPSILON
    )
    return np.triu(upper)[:rank, np.argsort(order)]


def _clipped(P: Any) -> Any:
    """The nearest semidefinite matrix."""
    values, vectors = np.linalg.eigh(P.toarray())
    kept = values > EPSILON * len(values) * np.abs(values).max()
    return (vectors[:, kept] * np.sqrt(values[kept])).T
