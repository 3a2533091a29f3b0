"""How far the variables' present values break a CVXPY constraint, in a way that does not depend on units.

A violation is divided by the size of the constraint's terms. So `f[0] - f[1] == 0` is measured against
|f[0]| + |f[1]|, and not against its two sides, which are both near zero.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy import constraints as kinds

from cvxmec.base.arrays import Array
from cvxmec.engine.data.vectors import largest_size
from cvxmec.engine.front.internals import AffineAtom, Atom, Product, Quotient, dense, value_of

_NUDGE = 1e-3


def violation(constraint: cp.Constraint) -> float:
    """The worst over its entries. It is infinite where an expression is undefined."""
    values = [np.asarray(value_of(side)) for side in constraint.args]
    if isinstance(constraint, kinds.Inequality) and (values[0] <= values[1]).all():
        return 0.0
    excess, scale = _excess(constraint, values)
    met = np.less_equal(excess, 0)
    return 0.0 if met.all() else largest_size(np.where(met, 0.0, excess / scale()).ravel())


def structure_violation(variable: cp.Variable) -> float:
    """How far a value is from being symmetric, diagonal or the like, where the variable is declared so."""
    value = np.asarray(dense(variable.value))
    if any(variable.attributes[kind] for kind in ("symmetric", "hermitian", "PSD", "NSD")):
        stray = value - value.conj().swapaxes(-1, -2)
    elif variable.attributes["diag"]:
        stray = value - np.diag(np.diag(value))
    else:
        stray = value.real * variable.attributes["imag"]
    return float(np.abs(stray).max() / (np.abs(value).max() or 1.0))


def _excess(constraint: cp.Constraint, values: list[Any]) -> tuple[Any, Callable[[], Any]]:
    """By how much each entry is broken, and a function for the size to set that against."""

    def sizes() -> list[Array]:
        return [np.maximum(size(side), np.abs(v)) for side, v in zip(constraint.args, values, strict=True)]

    match constraint:
        case kinds.Inequality():
            return np.where(values[0] == values[1], 0.0, values[0] - values[1]), lambda: np.maximum(*sizes())
        case kinds.Equality():
            return np.abs(values[0] - values[1]), lambda: np.maximum(*sizes())
        case kinds.Zero():
            return np.abs(values[0]), lambda: sizes()[0]
        case kinds.NonNeg() | kinds.NonPos():
            return values[0] * (-1 if isinstance(constraint, kinds.NonNeg) else 1), lambda: sizes()[0]
        case kinds.SOC():
            norm = np.linalg.norm(np.atleast_1d(values[1]), axis=constraint.axis)
            return norm - values[0], lambda: np.maximum(sizes()[0], norm)
        case kinds.PSD():
            matrix = (values[0] + values[0].conj().swapaxes(-1, -2)) / 2
            root = np.sqrt(np.diagonal(sizes()[0], axis1=-2, axis2=-1))
            root = np.where(root > 0, root, root.max() or 1.0)
            balanced = matrix / (root[..., None] * root[..., None, :])
            return -np.linalg.eigvalsh(balanced) if np.isfinite(balanced).all() else np.inf, lambda: 1.0
        case kinds.ExpCone():
            x, y, z = values
            least = np.where(y > 0, y * np.exp(x / y), np.where((y == 0) & (x <= 0), 0.0, np.inf))
            # Too little z, or too much x. Near y = 0 only the second has a sensible size.
            over = np.where(y > 0, x - y * np.log(z / y), np.where(z >= 0, np.maximum(x, -y), np.inf))
            if (least <= z).all():
                return 0.0, lambda: 1.0
            of_x, of_y, of_z = sizes()
            return np.fmin((least - z) / of_z, over / (of_x + of_y)), lambda: 1.0
        case kinds.PowCone3D():
            alpha = np.reshape(constraint.alpha.value, np.shape(values[0]))
            return np.abs(values[2]) - values[0] ** alpha * values[1] ** (1 - alpha), lambda: sizes()[2]
        case kinds.PowConeND():
            mean = np.prod(values[0] ** constraint.alpha.value, axis=constraint.axis)
            return np.abs(values[1]) - mean, lambda: sizes()[1]
    return np.asarray(constraint.violation()), lambda: max(np.max(each) for each in sizes())


def size(expression: cp.Expression) -> Array:
    """The sum of the magnitudes of its terms that hold a variable."""
    return _added_up(expression, _magnitude)


def swing(expression: cp.Expression) -> Array:
    """How far those terms move in all, when each variable moves by 0.1%."""
    return _added_up(expression, lambda term: _movement(term, value_of(term)))


def _added_up(expression: cp.Expression, measure: Callable[[cp.Expression], Array]) -> Array:
    if not expression.variables():
        return np.zeros(expression.shape)
    if not isinstance(expression, AffineAtom):
        return measure(expression)
    if isinstance(expression, cp.real | cp.imag):
        return _added_up(expression.args[0], measure)
    has_factors = isinstance(expression, Product | Quotient | cp.kron | cp.convolve)
    parts = [
        abs(part.value) if has_factors and not part.variables() else _added_up(part, measure)
        for part in expression.args
    ]
    return np.abs(dense(expression.numeric(parts)))


def _magnitude(term: cp.Expression) -> Array:
    value = value_of(term)
    return np.maximum(np.abs(value), _movement(term, value)) if isinstance(term, Atom) else np.abs(value)


def _movement(term: cp.Expression, value: Any) -> Array:
    if not isinstance(term, Atom) or isinstance(term, cp.perspective):
        return _NUDGE * np.abs(value)
    values, steps = [value_of(part) for part in term.args], [swing(part) for part in term.args]
    outward = [v + np.where(np.real(v) < 0, -step, step) for v, step in zip(values, steps, strict=True)]
    moved = np.abs(term.numeric(outward) - value)
    return np.where(np.isfinite(moved), moved, 0.0)
