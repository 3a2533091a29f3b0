"""Second-order and power cones, which are all of the form p^α q^β >= ‖r‖ with β = 1 - α.

α = 1/2 is the rotated second-order cone, and with p = q as well it is the plain one. The rows from P up to
`end` are p, q and r. Below, g is the mean and `depth` is 1 - ‖r‖/g.
"""

import numpy as np

from cvxmec.base.arrays import Array, Flags, Indices
from cvxmec.base.jit import exact
from cvxmec.engine.cones.geometry.margins import LEAST_DEPTH, LEAST_PUSH
from cvxmec.engine.cones.membership import mean_of, norm_of_r
from cvxmec.engine.cones.sparse import Matrix, assemble, put


@exact
def push(v: Array, P: int, end: int, alpha: float, margin: float) -> None:
    p, q, beta = max(v[P], 0.0), max(v[P + 1], 0.0), 1 - alpha
    g, norm = mean_of(p, q, alpha), norm_of_r(v, P, end)
    if norm > g:
        # Where one side is near 0, raising it is a far shorter move than shrinking r.
        raised_p, raised_q = (norm / q**beta) ** (1 / alpha), (norm / p**alpha) ** (1 / beta)
        if norm - g <= min(raised_p - p, raised_q - q):
            for r in range(P + 2, end):
                v[r] *= g / norm
        else:
            p, q = (raised_p, q) if raised_p - p <= raised_q - q else (p, raised_q)
    least = LEAST_PUSH * (margin > 0)
    v[P], v[P + 1] = p + margin + least * p, q + margin + least * q


@exact
def dual_signs(zero: Flags, P: int, end: int, signs: Array) -> None:
    signs[P] = signs[P + 1] = 1.0
    for r in range(P + 2, end):
        zero[r] |= zero[P] | zero[P + 1]


@exact
def _frame(v: Array, P: int, end: int, alpha: float) -> tuple[float, ...]:
    g, norm = mean_of(v[P], v[P + 1], alpha), norm_of_r(v, P, end)
    depth = max(1 - norm / (g if g > 0 else 1.0), LEAST_DEPTH)
    return v[P], v[P + 1], g, norm or 1.0, depth, np.sqrt(alpha * (1 - alpha) / depth + 1)


@exact
def _put_sides(M: Matrix, entry: int, row: int, P: int, of_p: float, of_q: float) -> int:
    return put(M, put(M, entry, row, P, of_p), row, P + 1, of_q)


@exact
def metric(G: Matrix, entry: int, down: int, v: Array, P: int, end: int, alpha: float) -> int:
    p, q, g, norm, depth, bend = _frame(v, P, end, alpha)
    by_p, by_q, across = alpha / p, (1 - alpha) / q, 1 / (g * np.sqrt(depth))
    entry = _put_sides(G, entry, down + P, P, by_p / depth, by_q / depth)  # towards the boundary
    for r in range(P + 2, end):
        entry = put(G, entry, down + P, r, -v[r] / norm / (g * depth))
    entry = _put_sides(G, entry, down + P + 1, P, bend / p, -bend / q)  # p against q
    for r in range(P + 2, end):  # turning r
        entry = _put_sides(G, entry, down + r, P, -across * v[r] * by_p, -across * v[r] * by_q)
        entry = put(G, entry, down + r, r, across)
    return _put_sides(G, entry, down + end, P, by_p, by_q)


@exact
def axes(M: Matrix, entry: int, down: int, v: Array, P: int, end: int, alpha: float) -> int:
    p, q, g, norm, depth, bend = _frame(v, P, end, alpha)
    entry = _put_sides(M, entry, down + P, P, p * depth, q * depth)
    entry = _put_sides(M, entry, down + P + 1, P, p * (1 - alpha) / bend, -q * alpha / bend)
    for r in range(P + 2, end):
        lift = np.sqrt(depth) * (v[r] / norm)
        entry = _put_sides(M, entry, down + r, P, lift * p, lift * q)
        entry = put(M, entry, down + r, r, np.sqrt(depth) * g)
    for row in range(P, end):
        entry = put(M, entry, down + end, row, v[row])
    return entry


@exact
def scaling(S: Matrix, entry: int, sizes: Array, P: int, end: int, alpha: float) -> int:
    spare = 0.0
    for r in range(P + 2, end):
        spare = max(spare, sizes[r])
    p, q = sizes[P] or spare or 1.0, sizes[P + 1] or spare or 1.0
    g = mean_of(p, q, alpha)
    for row in range(P, end):
        entry = put(S, entry, row, row, 1 / (p if row == P else q if row == P + 1 else g))
    return entry


def symmetries(starts: Indices, alpha: Array) -> Matrix:
    """For all the cones at once, given where each starts and the last one ends."""
    rows, cone = np.arange(starts[-1]), np.arange(len(alpha)).repeat(np.diff(starts))
    of_p = np.select([rows == starts[cone], rows == starts[cone] + 1], [1.0, 0.0], alpha[cone])
    return assemble([(rows, 2 * cone, of_p), (rows, 2 * cone + 1, 1 - of_p)], len(rows), 2 * len(alpha))
