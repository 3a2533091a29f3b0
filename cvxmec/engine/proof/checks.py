"""The checks that every claim rests on. They see the problem's own data, and trust no scaling or solver.

Exact arithmetic would demand Aᵀy = c. In doubles we demand it to `ROUNDING`, relative to the terms of each
equation by itself. A certificate that passes is then exact for a problem whose entries each differ from
the given ones by at most that share.
"""

import math
from dataclasses import replace

import numpy as np

from cvxmec.base.arrays import Array
from cvxmec.engine.data.form import Form
from cvxmec.engine.data.sparse import Matrix
from cvxmec.engine.data.vectors import dot, weighted
from cvxmec.jit import kernel

ROUNDING = 1e-13
_EPSILON = float(np.finfo(float).eps)


@kernel
def imbalance(c: Array, A: Matrix, y: Array) -> tuple[Array, Array, float]:
    """c - Aᵀy, the size of the terms that each entry of it adds up, and the largest ratio of the two."""
    residual, terms, worst = np.empty(len(c)), np.empty(len(c)), 0.0
    for column in range(len(c)):
        residual[column], terms[column] = c[column], abs(c[column])
    for k in range(len(A.values)):
        residual[A.columns[k]] -= A.values[k] * y[A.rows[k]]
        terms[A.columns[k]] += abs(A.values[k] * y[A.rows[k]])
    for column in range(len(c)):
        if not np.isfinite(terms[column]):
            worst = np.inf
        elif residual[column]:
            worst = max(worst, abs(residual[column]) / terms[column])
    return residual, terms, worst


def is_balanced(form: Form, y: Array) -> bool:
    """Aᵀy = c."""
    return imbalance(form.c, form.A, y)[2] <= ROUNDING


def _is_in_dual_cone(form: Form, y: Array) -> bool:
    return form.cones.contain(form.cones.from_dual @ y)


def lower_bound(form: Form, y: Array, x: Array) -> float | None:
    """d - bᵀy if y proves it: for every feasible point, cᵀx = yᵀ(Ax + b) - bᵀy >= -bᵀy.

    What rounding leaves of c - Aᵀy is charged at twice the size of the answer x.
    """
    bound = _charged_bound(form.c, form.d, form.A, form.b, y, x)
    return bound if math.isfinite(bound) and _is_in_dual_cone(form, y) else None


@kernel
def _charged_bound(c: Array, d: float, A: Matrix, b: Array, y: Array, x: Array) -> float:
    """Minus infinity unless Aᵀy = c."""
    residual, terms, worst = imbalance(c, A, y)
    charge = 2 * (weighted(residual, x) + _EPSILON * (weighted(terms, x) + weighted(b, y)))
    return d - dot(b, y) - charge if worst <= ROUNDING else -np.inf


def proves_infeasible(form: Form, y: Array) -> bool:
    """Aᵀy = 0 and bᵀy < 0, so that yᵀ(Ax + b) is negative for every x, and no Ax + b is in the cone."""
    negative = form.b @ y < -1e3 * ROUNDING * weighted(form.b, y)
    aimless = replace(form, c=np.zeros_like(form.c))
    return bool(negative) and is_balanced(aimless, y) and _is_in_dual_cone(form, y)


def is_improving_ray(form: Form, ray: Array) -> bool:
    """A ray is in the cone and cᵀ ray < 0, so that a feasible point can follow it for ever."""
    along = replace(form, b=np.zeros_like(form.b))
    slack = along.slack(ray)
    slack[np.abs(slack) <= ROUNDING * along.row_terms(ray)] = 0.0
    improves = form.c @ ray < -1e3 * ROUNDING * weighted(form.c, ray)
    return bool(improves and form.cones.contain(slack) and not slack[: form.cones.equations].any())
