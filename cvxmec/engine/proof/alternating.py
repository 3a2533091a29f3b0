"""Repair for large matrices: projections in turn onto the cones and onto the equations, with extrapolation.

A step costs one eigendecomposition of each matrix and one sparse solve. Where only a small share of a push
into the cones survives the projection, as with a matrix of rank 1, the step is made longer to match.
"""

from collections.abc import Callable

import numpy as np

from cvxmec.base.arrays import Array, Flags
from cvxmec.engine import clock
from cvxmec.engine.data.form import Form
from cvxmec.engine.data.least_squares import LeastSquares
from cvxmec.engine.data.sparse import diagonal
from cvxmec.engine.data.vectors import largest_size

_STEPS, _PATIENCE = 200, 25  # in all, and without coming nearer
_SOLVES = 3  # for each projection, to take out the ridge's error
_EQUATION_WEIGHT = 1e5
_LONGEST = 1e4  # extrapolation. Beyond it, the equations leave no way inside.


def point_inside(form: Form, x: Array, margin: float) -> Array:
    cones, is_equation = form.cones, np.arange(len(form.b)) < form.cones.equations
    squares = LeastSquares(
        diagonal(np.where(is_equation, _EQUATION_WEIGHT, 1.0)), form.A, form.layout.workspace
    )

    def onto_equations(x: Array) -> Array:
        for _ in range(_SOLVES if cones.equations else 0):
            x = x - squares.fit(form.slack(x) * is_equation)
        return x

    def step(x: Array) -> tuple[float, Array]:
        slack = form.slack(x)
        push = cones.pushed(slack, margin) - slack
        move = squares.fit(push)
        return _extrapolated(cones.contain(slack), push, form.A @ move, move)

    return _alternate(onto_equations(x), step, onto_equations)[0]


def multipliers_inside(form: Form, y: Array, margin: float, zero: Flags) -> Array | None:
    cones = form.cones
    squares = LeastSquares(diagonal(1.0 * ~zero), form.A, form.layout.workspace)

    def balanced(y: Array) -> Array:
        for _ in range(_SOLVES):
            y = y + squares.least_norm(form.residual(y))
        return y

    def step(y: Array) -> tuple[float, Array]:
        v = cones.from_dual @ y
        push = (cones.to_dual @ (cones.pushed(v, margin) - v)) * ~zero
        move = push + squares.least_norm(form.residual(push) - form.c)
        return _extrapolated(cones.contain(v), push, move, move)

    y, inside = _alternate(balanced(np.where(zero, 0.0, y)), step, balanced)
    return y if inside else None


def _extrapolated(inside: bool, push: Array, surviving: Array, move: Array) -> tuple[float, Array]:
    """How far there is to go, and the move that would get there if the cones were flat."""
    if inside:
        return 0.0, move
    return largest_size(push), move * min(push @ push / max(push @ surviving, 1e-300), _LONGEST)


def _alternate(
    v: Array, step: Callable[[Array], tuple[float, Array]], onto_equations: Callable[[Array], Array]
) -> tuple[Array, bool]:
    """The point that came nearest, and whether it is inside."""
    nearest, least, idle = v, np.inf, 0
    for _ in range(_STEPS):
        clock.check()
        distance, move = step(v)
        nearest, least, idle = (v, distance, 0) if distance < least else (nearest, least, idle + 1)
        if not distance or idle > _PATIENCE:
            break
        v = onto_equations(v + move)
    return nearest, not least
