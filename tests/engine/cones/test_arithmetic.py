"""The compiled arithmetic, against dense NumPy."""

import numpy as np
import pytest
from pytest import approx

from cvxmec.engine.cones import sparse, vectors
from cvxmec.engine.cones.least_squares import LeastSquares, Workspace


def drawn(rng, height, width):
    """Small whole numbers, so that products are exact and often cancel. Some rows and columns are empty."""
    return rng.integers(-2, 3, (height, width)) * (rng.random((height, width)) < 0.4) * 1.0


def dense(matrix):
    assert (np.diff(matrix.rows) >= 0).all() and matrix.values.all()
    assert len({*zip(matrix.rows, matrix.columns, strict=True)}) == len(matrix.rows)
    return matrix.to_scipy().toarray()


@pytest.mark.parametrize("seed", range(20))
def test_sparse_matrices(seed):
    rng = np.random.default_rng(seed)
    m, k, n = rng.integers(1, 9, 3)
    left, right, x, y = drawn(rng, m, k), drawn(rng, k, n), rng.normal(size=k), rng.normal(size=m)
    L, R, rows = sparse.from_scipy(left), sparse.from_scipy(right), rng.integers(0, m, 5)
    assert (dense(L @ R) == left @ right).all()
    assert (dense(sparse.transposed(L)) == left.T).all()
    assert (dense(L.take(rows)) == left[rows]).all()
    assert (dense(sparse.assemble([L[:3], L[:3]], m, k)) == 2 * left).all()
    assert (dense(sparse.repeated(left, 3)) == np.kron(np.eye(3), left)).all()
    assert (dense(sparse.block_diagonal([L, L])) == np.kron(np.eye(2), left)).all()
    assert L @ x == approx(left @ x) and sparse.transposed_times(L, y) == approx(y @ left)


def test_shapes_that_do_not_agree_are_refused():
    for other in (np.ones(2), sparse.diagonal(np.ones(4))):
        with pytest.raises(AssertionError):
            sparse.diagonal(np.ones(3)) @ other


def test_least_squares_with_a_pattern_that_returns():
    rng, workspace = np.random.default_rng(0), Workspace()
    patterns = [(rng.random((9, 4)) < 0.4) | np.eye(9, 4, dtype=bool) for _ in range(6)]
    for pattern in rng.choice(patterns, 30):
        B, x, y = pattern * rng.normal(size=(9, 4)), rng.normal(size=4), rng.normal(size=9)
        w = rng.uniform(0.5, 2, 9)
        W, A, inverse = sparse.diagonal(w), sparse.from_scipy(B), np.linalg.pinv(w[:, None] * B) * w
        squares, fit, shortest = LeastSquares(W, A, workspace), np.zeros(4), np.zeros(9)
        for _ in range(8):
            fit, shortest = fit + squares.fit(y - B @ fit), shortest + squares.least_norm(x - shortest @ B)
        assert fit == approx(inverse @ y, abs=1e-2) and shortest == approx(x @ inverse, abs=1e-2)
        assert shortest @ B == approx(x, abs=1e-12)
        assert (squares.fit(y) == LeastSquares(W, A, Workspace()).fit(y)).all()


@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_nothing_that_is_not_finite_goes_unnoticed(place, bad):
    v = np.array([1.0, -3.0, 2.0])
    assert vectors.largest_size(v) == 3 and vectors.all_finite(v)
    v[place] = bad
    assert vectors.largest_size(v) == np.inf and not vectors.all_finite(v)
