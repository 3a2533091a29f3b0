"""Restating a problem never changes a claim. CVXMEC_SEEDS sets how many are tried."""

import os

import cvxpy as cp
import numpy as np
import pytest
from hard_models import channel, least
from pytest import approx

from cvxmec import solve

SEEDS = range(int(os.environ.get("CVXMEC_SEEDS", 12)))


def real_problem(seed, change, rng):
    """A norm, an exponential and a power over a polytope with an equation. A third have no optimum."""
    own = np.random.default_rng(seed)
    n, kind = own.integers(2, 6), own.choice(["optimal"] * 4 + ["infeasible", "unbounded"])
    A, c, centre = own.normal(size=(2 * n, n)), own.normal(size=n), own.normal(size=n)
    A[:, -1] = -np.abs(A[:, -1])
    b, exponent = A @ centre + own.random(2 * n), own.uniform(1.2, 3.5)
    units, rows, cost, origin = np.ones(n), np.ones(2 * n), 1.0, np.zeros(n)
    if change == "units":
        units, rows, cost = (10 ** rng.uniform(-9, 9, size) for size in (n, 2 * n, None))
    elif change == "origin":
        origin = np.round(10 ** rng.uniform(2, 6, n))
    elif change == "noise":
        A, b, c = (np.nextafter(each, rng.choice([-np.inf, np.inf], each.shape)) for each in (A, b, c))
    typed = cp.Variable(n)
    x = cp.multiply(units, typed) - origin
    limits = [cp.multiply(rows, A @ x) <= rows * b, x[0] == centre[0]]
    if kind == "infeasible":
        limits.append(A[0] @ x >= b[0] + 1e-3)
    goal = 1 + cp.norm(x - c) + cp.sum(cp.exp(x / 3)) + cp.sum(cp.abs(x) ** exponent)
    goal = cp.square(x[0]) - x[-1] if kind == "unbounded" else goal
    return least(cost * goal, *limits, *limits * (change == "duplicate")), cost, kind


@pytest.mark.parametrize("change", ["units", "origin", "duplicate", "noise"])
@pytest.mark.parametrize("seed", SEEDS)
def test_real_data(seed, change):
    rng = np.random.default_rng([seed, 1])
    (plain, _, kind), (changed, unit, _) = real_problem(seed, None, rng), real_problem(seed, change, rng)
    first, second = solve(plain), solve(changed)
    assert (first.status, second.status) == (kind, kind), second.message
    assert second.value == approx(unit * first.value, rel=2e-6, abs=0)


def complex_problem(seed, change, rng):
    own = np.random.default_rng(seed)
    n, reachable = own.integers(2, 5), own.random() < 0.7
    H, need = channel(own, 2, n), own.uniform(0.5, 1, 2)
    need *= np.sum(np.abs(H) ** 2, axis=1)
    if change == "rotation":
        H = np.exp(2j * np.pi * rng.random((2, 1))) * H @ np.linalg.qr(channel(rng, n, n))[0]
    grams = [np.outer(h.conj(), h) for h in H]
    if change == "noise":
        grams = [G + np.abs(G) * 2e-16 * np.exp(2j * np.pi * rng.random(G.shape)) for G in grams]
    W = cp.Variable((n, n), hermitian=True)
    limits = [W >> 0, cp.trace(grams[0] @ W) == need[0], cp.real(cp.trace(grams[1] @ W)) >= 0.1 * need[1]]
    limits.append(cp.real(cp.trace(W)) <= (10 if reachable else 0.4))
    return least(cp.real(cp.trace(W)), *limits, *limits * (change == "duplicate")), reachable


@pytest.mark.parametrize("change", ["rotation", "duplicate", "noise"])
@pytest.mark.parametrize("seed", SEEDS)
def test_complex_data(seed, change):
    rng = np.random.default_rng([seed, 1])
    (plain, reachable), (changed, _) = complex_problem(seed, None, rng), complex_problem(seed, change, rng)
    first, second = solve(plain), solve(changed)
    assert first.status == second.status == ("optimal" if reachable else "infeasible"), second.message
    assert second.value == approx(first.value, rel=2e-6)
