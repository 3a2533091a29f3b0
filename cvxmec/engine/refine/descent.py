"""Repair for large matrices: the distance to the cones is minimised along the equations, by L-BFGS.

A step costs one eigendecomposition of each matrix and one sparse solve. It aims for a margin inside the
cones, and so gets into them long before it converges.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from cvxmec.base import clock
from cvxmec.base.arrays import Array, Flags
from cvxmec.engine.cones.form import Form
from cvxmec.engine.cones.geometry import Cones, small
from cvxmec.engine.cones.least_squares import LeastSquares
from cvxmec.engine.cones.membership import small_cones_hold
from cvxmec.engine.cones.sparse import diagonal, transposed_times

_STEPS, _PATIENCE, _MEMORY = 400, 40, 12  # in all, without coming a tenth nearer, and that L-BFGS recalls
_WORSE, _CUT = 1.5, 0.25  # a step that multiplies the squared distance by more is cut to this share
_SOLVES = 2  # for each projection, to take out the ridge's error
_EQUATION_WEIGHT = 1e5  # over that of a cone, so that a move keeps to the equations
_LONGEST = 1e4  # times the push. Beyond that, the equations leave no way inside.
_PROGRESS = 0.8  # of the least distance so far, that a step must get under to count
# At a point: the push into the cones, or None if it is inside; what the equations leave of that push; and the
# move of the point that makes it.
Push = Callable[[Array], tuple[Array, Array, Array] | None]


def point_inside(form: Form, x: Array, margin: float) -> Array:
    cones, is_equation = form.cones, np.arange(len(form.b)) < form.cones.equations
    squares = LeastSquares(
        diagonal(np.where(is_equation, _EQUATION_WEIGHT, 1.0)), form.A, form.layout.workspace
    )

    def onto_equations(x: Array) -> Array:
        for _ in range(_SOLVES if cones.equations else 0):
            x = x - squares.fit(form.slack(x) * is_equation)
        return x

    def push_at(x: Array) -> tuple[Array, Array, Array] | None:
        if cones.contain(slack := form.slack(x)):
            return None
        move = squares.fit(push := _push(cones, slack, margin))
        return push, form.A @ move, move

    return _descend(x, push_at, onto_equations)[0]


def multipliers_inside(form: Form, y: Array, margin: float, zero: Flags) -> Array | None:
    cones = form.cones
    squares = LeastSquares(
        cones.to_dual_transposed @ diagonal(np.where(zero, 0.0, 1.0)), form.A, form.layout.workspace
    )

    def balanced(y: Array) -> Array:
        for _ in range(_SOLVES):
            y = y + squares.least_norm(form.residual(y))
        return y

    def push_at(y: Array) -> tuple[Array, Array, Array] | None:
        if cones.contain(v := cones.from_dual @ y):
            return None
        move = (cones.to_dual @ (push := _push(cones, v, margin) * ~zero)) * ~zero
        move += squares.least_norm(-transposed_times(form.A, move))
        return push, cones.from_dual @ move, move

    y, inside = _descend(balanced(np.where(zero, 0.0, y)), push_at, balanced)
    return y if inside else None


def _push(cones: Cones, v: Array, margin: float) -> Array:
    """A small cone is pushed along its boundary's normal, so that the push is the distance's gradient."""
    push, end = cones.pushed(v, margin) - v, cones.small.end
    curved, owner = slice(cones.linear, end), cones.owner[cones.linear : end]
    # The first row of a small cone's metric points towards its boundary, and the rest are far shorter there.
    G = small.metric(cones.small, v + push)
    first = np.append(cones.means[:-1] + np.arange(len(cones.alpha)), cones.exponentials + len(cones.alpha))
    normal = transposed_times(G, np.bincount(first, minlength=G.height).astype(float))[curved]
    normal /= np.sqrt(np.bincount(owner, normal**2))[owner]
    is_deep = small_cones_hold(cones.small, v - margin * small.pushed(cones.small, np.zeros(len(v)), 1.0))[
        owner
    ]
    push[curved] = np.where(
        is_deep, 0.0, normal * np.maximum(np.bincount(owner, normal * push[curved]), 0)[owner]
    )
    return push


def _descend(v: Array, push_at: Push, onto_equations: Callable[[Array], Array]) -> tuple[Array, bool]:
    """The point that came nearest, and whether it is inside.

    Each vector is a move in the cones, then of v.
    """
    nearest = v = onto_equations(v)
    least, idle, history, last = np.inf, 0, deque[tuple[Array, Array, float]](maxlen=_MEMORY), None
    before = np.inf
    for _ in range(_STEPS):
        clock.check()
        if (found := push_at(v)) is None:
            return v, True
        (push, *parts), n = found, len(found[0])
        downhill, distance = np.concatenate(parts), float(push @ push)
        idle = 0 if distance < _PROGRESS * least else idle + 1
        nearest, least = (v, distance) if distance < _PROGRESS * least else (nearest, least)
        if idle > _PATIENCE:
            break
        if last is not None and distance > _WORSE * before:
            v, last = onto_equations(v - (1 - _CUT) * last[0][n:]), (_CUT * last[0], last[1])
            continue
        before = distance
        if last is not None and (curvature := float(last[0][:n] @ (change := last[1] - downhill)[:n])) > 0:
            history.append((last[0], change, curvature))
        if history:
            step = _turned(downhill, history, n)
        else:  # as far as would do if the cones were flat
            step = downhill * distance / max(float(push @ downhill[:n]), distance / _LONGEST)
        step *= min(1.0, _LONGEST * np.sqrt(distance) / np.linalg.norm(step[:n]))
        v, last = onto_equations(v + step[n:]), (step, downhill)
    return nearest, False


def _turned(downhill: Array, history: deque[tuple[Array, Array, float]], n: int) -> Array:
    step, shares = downhill.copy(), []
    for move, change, curvature in reversed(history):
        shares.append(move[:n] @ step[:n] / curvature)
        step -= shares[-1] * change
    _, change, curvature = history[-1]
    step *= curvature / (change[:n] @ change[:n])
    for (move, change, curvature), share in zip(history, reversed(shares), strict=True):
        step += (share - change[:n] @ step[:n] / curvature) * move
    return step
