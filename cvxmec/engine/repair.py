"""Moving a solver's nearly feasible point, multipliers or ray until they are feasible.

All of it works in scaled units, and none of it is trusted: `proof` checks what comes out.
Each move is the shortest in the cones' own metric, in which a step towards a near boundary is long.
"""

from collections.abc import Callable

import numpy as np

from cvxmec.engine.form import Form
from cvxmec.engine.proof import ROUNDING
from cvxmec.engine.sparse import LeastSquares, row_of_entries, transposed_times
from cvxmec.model.keys import Array

_ATTEMPTS, _DUAL_ATTEMPTS = 8, 12
_REFINEMENTS = 10
_AXIS_RATIO = 3e4  # the longest axis over the margin. Its square must leave digits in a double.


def repair_point(form: Form, x: Array, margin: float) -> Array:
    """A point near x that is inside the cones. If they leave no interior, one that is nearly on them."""
    cones, equations = form.cones, slice(form.cones.equations)
    target = cones.pushed(form.slack(x), margin)
    for _ in range(_ATTEMPTS):
        G = cones.metric(target)
        G.data[equations] = 30 / margin
        squares = LeastSquares(G @ form.A)
        target[equations] = 0.0
        for step in range(_REFINEMENTS):
            x = x + squares.fit(G @ (target - form.slack(x)))
            slack = form.slack(x)
            inside = cones.holds(slack)
            if np.abs(slack[equations]).max(initial=0) <= 1e-14 and (inside.all() or step > 1):
                break
            target[equations] -= slack[equations]  # the method of multipliers
        if inside.all():
            break
        target = _part_way(form, target, slack, cones.holds)
    return x


def repair_multipliers(form: Form, y: Array, margin: float, zero: np.ndarray) -> Array | None:
    """Multipliers near y that are in the dual cone and have Aᵀy = c. Those marked in `zero` become 0."""
    cones = form.cones

    def holds(y: Array) -> np.ndarray:
        return cones.holds(cones.from_dual @ y)

    y = cones.to_dual @ cones.pushed(cones.from_dual @ y, margin)
    y[: cones.equations] += 1e-3 * margin * (y[: cones.equations] == 0)  # an exact zero would be held there
    strikes, fewest = np.zeros(cones.count, int), np.inf
    for _ in range(_DUAL_ATTEMPTS):
        if zero.any():
            signs = cones.dual_signs(zero)
            y = np.where(zero, 0.0, np.where(signs * y < 0, signs * margin, y))
        moved, unbalanced = balanced(form, y, margin)
        troubled = ~holds(moved)
        if not (troubled.any() or unbalanced.any()):
            return moved
        troubled[cones.owner[form.rows[unbalanced[form.A.indices]]]] = True
        if not troubled.sum() < fewest < np.inf:  # while fewer cones fail each time, gentle steps will do
            strikes += troubled
        fewest = min(fewest, troubled.sum())
        # A small multiplier that keeps failing must be zero, or as tiny as the cost that it balances.
        small = np.abs(y) <= _AXIS_RATIO * margin
        costly = np.bincount(cones.owner[form.rows], form.c[form.A.indices] != 0, cones.count) > 0
        tiny = troubled & (strikes > 1) & costly & (np.bincount(cones.owner, ~small, cones.count) == 0)
        zero = forced_zeros(form, zero | (small & (troubled & (strikes > 2) & ~tiny)[cones.owner]))
        y = _part_way(form, y, moved, holds) * np.where(tiny, 1e-8, 1.0)[cones.owner]
    return None


def balanced(form: Form, y: Array, margin: float, units: Array | None = None) -> tuple[Array, np.ndarray]:
    """y moved onto Aᵀy = c, and the columns where that failed. If the form is not scaled, give y's units."""
    units = np.ones(len(y)) if units is None else units
    axes = form.cones.axes(form.cones.from_dual @ y) @ form.cones.to_dual.T
    rows = row_of_entries(axes)
    lengths = np.sqrt(np.bincount(rows, (axes.data / units[axes.indices]) ** 2, axes.shape[0]))
    axes.data /= np.maximum(lengths, _AXIS_RATIO * margin)[rows]
    squares = LeastSquares(axes @ form.A)
    owner = form.cones.owner
    noise = np.maximum(1e-5 * np.abs(y), 1e-14 * units * np.bincount(owner, np.abs(y) / units)[owner])
    residual, idle = form.residual(y), np.zeros(len(y), bool)
    for _ in range(_REFINEMENTS):
        y = y + transposed_times(axes, rows, squares.least_norm(residual))
        # A sum that has to be zero is met exactly only by terms that are zero.
        y[idle & (np.abs(y) < noise)] = 0.0
        residual = form.residual(y)
        error = np.abs(residual) / (ROUNDING * form.column_terms(y) + 1e-300)
        if error.max() <= 0.01:
            break
        idle[form.rows[((error > 1e-3 / ROUNDING) & (form.c == 0))[form.A.indices]]] = True
    return y, ~(error <= 0.5)


def forced_zeros(form: Form, zero: np.ndarray) -> np.ndarray:
    """`zero`, with the multipliers that Aᵀy = c then forces to be zero.

    A variable without cost that only loosens its rows, such as the epigraph of something that does not
    matter, is a sum of terms of one sign in Aᵀy = 0. Each of them is zero.
    """
    zero, columns, n, known = zero.copy(), form.A.indices, len(form.c), -1
    while True:
        signs = form.cones.dual_signs(zero)[form.rows] * np.sign(form.A.data)
        if zero.sum() <= known:
            return zero
        known, live = zero.sum(), ~zero[form.rows] & (form.A.data != 0)
        count, lean = np.bincount(columns, live, n), np.bincount(columns, live * signs, n)
        alone = (count == 1)[columns] & (form.rows < form.cones.equations)
        zero[form.rows[live & (form.c == 0)[columns] & ((count == np.abs(lean))[columns] | alone)]] = True


def _part_way(form: Form, start: Array, end: Array, holds: Callable[[Array], np.ndarray]) -> Array:
    """For each cone, nine tenths of the way to `end`, or to the boundary if that comes first."""
    owner = form.cones.owner
    low, high = np.full(form.cones.count, -30.0), np.zeros(form.cones.count)  # log₂ of the share
    for _ in range(9):
        middle = (low + high) / 2
        inside = holds(start + np.exp2(middle)[owner] * (end - start))
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    return start + 0.9 * np.exp2(low)[owner] * (end - start)


def repair_ray(form: Form, ray: Array, negligible: float) -> Array:
    """The ray, with what is nearly zero in it, and in the rows along it, made exactly zero."""
    ray = ray / np.abs(ray).max()
    moving = np.abs(ray) > negligible
    A, ray = form.A[:, moving], np.where(moving, ray, 0.0)
    flat = np.abs(form.A @ ray) <= 10 * negligible * (abs(A) @ np.abs(ray[moving]))
    flat[: form.cones.equations] = True
    squares = LeastSquares(A[flat])
    for _ in range(3):
        ray[moving] -= squares.fit(A[flat] @ ray[moving])
    return ray


def repair_zeros(form: Form, x: Array) -> Array:
    """x with its zeros kept, and its other entries moved so that linear rows hold again."""
    x, moving = x.copy(), x != 0
    slack = form.slack(x)[: form.cones.linear]
    rows = np.flatnonzero((slack < 1e-9) | (np.arange(len(slack)) < form.cones.equations))
    if len(rows) and moving.any():
        squares = LeastSquares(form.A[rows][:, moving])
        for _ in range(3):
            x[moving] -= squares.fit(form.slack(x)[rows])
    return x
