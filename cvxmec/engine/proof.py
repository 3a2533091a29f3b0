"""The checks that every claim rests on. They see the problem's own data, and trust no scaling or solver.

Exact arithmetic would demand Aᵀy = c. In doubles we demand it to `ROUNDING`, relative to the terms of each
equation by itself. A certificate that passes is then exact for a problem whose entries each differ from
the given ones by at most that share.
"""

from dataclasses import replace

import numpy as np

from cvxmec.engine.form import Form
from cvxmec.model.keys import Array

ROUNDING = 1e-13
_EPSILON = float(np.finfo(float).eps)


def is_balanced(form: Form, y: Array) -> bool:
    """Aᵀy = c."""
    terms = form.column_terms(y)
    return bool(np.isfinite(terms).all() and (np.abs(form.residual(y)) <= ROUNDING * terms).all())


def is_dual_feasible(form: Form, y: Array) -> bool:
    return is_balanced(form, y) and bool(form.cones.holds(form.cones.from_dual @ y).all())


def lower_bound(form: Form, y: Array, x: Array) -> float | None:
    """d - bᵀy if y proves it: for every feasible point, cᵀx = yᵀ(Ax + b) - bᵀy >= -bᵀy.

    What rounding leaves of c - Aᵀy is charged at twice the size of the answer x.
    """
    if not is_dual_feasible(form, y):
        return None
    left = np.abs(form.residual(y)) + _EPSILON * form.column_terms(y)
    charge = 2 * left @ np.abs(x) + 2 * _EPSILON * np.abs(form.b) @ np.abs(y)
    bound = float(form.d - form.b @ y - charge)
    return bound if np.isfinite(bound) else None


def proves_infeasible(form: Form, y: Array) -> bool:
    """Aᵀy = 0 and bᵀy < 0, so that yᵀ(Ax + b) is negative for every x, and no Ax + b is in the cone."""
    negative = form.b @ y < -1e3 * ROUNDING * (np.abs(form.b) @ np.abs(y))
    return bool(negative) and is_dual_feasible(replace(form, c=np.zeros_like(form.c)), y)


def is_improving_ray(form: Form, ray: Array) -> bool:
    """A ray is in the cone and cᵀ ray < 0, so that a feasible point can follow it for ever."""
    along = replace(form, b=np.zeros_like(form.b))
    slack = along.slack(ray)
    slack[np.abs(slack) <= ROUNDING * along.row_terms(ray)] = 0.0
    improves = form.c @ ray < -1e3 * ROUNDING * (np.abs(form.c) @ np.abs(ray))
    return bool(improves and form.cones.holds(slack).all() and not slack[: form.cones.equations].any())
