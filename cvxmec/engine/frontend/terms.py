"""How far the variables' present values break a CVXPY constraint, in a way that does not depend on units.

A violation is divided by the size of the constraint's terms. So `f[0] - f[1] == 0` is measured against
|f[0]| + |f[1]|, and not against its two sides, which are both near zero. But large terms that cancel excuse
only their rounding: `t[1] - t[0] <= 0.5` is measured against its constant, even if t holds Unix times.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy import constraints as kinds

from cvxmec.base.arrays import Array
from cvxmec.engine.cones.vectors import largest_size
from cvxmec.engine.frontend.internals import (
    AffineAtom,
    Atom,
    Negation,
    Product,
    Promote,
    Quotient,
    Sum,
    dense,
    raw_value,
    value_of,
)
from cvxmec.engine.verify.duality import FEASIBLE, ROUNDING

_NUDGE = 1e-3  # an atom such as log(x), at 0, is as large as its move when each variable moves by this share
_CANCELLING = 10  # terms this many times a constraint's constant have to cancel
_EVALUATION = 2e-15  # the share by which rounding moves each variable
_PLAIN = (kinds.Inequality, kinds.Equality, kinds.Zero, kinds.NonNeg, kinds.NonPos)
_LIVE = 8  # times its own rounding, from which a term counts


def worst_violation(constraints: list[cp.Constraint]) -> float:
    return max(map(violation, constraints), default=0.0)


def violation(constraint: cp.Constraint) -> float:
    """The worst over its entries. It is infinite where an expression is undefined."""
    values = _sides(constraint)
    if isinstance(constraint, kinds.Inequality) and (values[0] <= values[1]).all():
        return 0.0
    excess, scale = _excess(constraint, values)
    if (met := np.less_equal(excess, 0)).all():
        return 0.0
    share = excess / (terms := scale())
    if isinstance(constraint, _PLAIN) and np.any(beyond_rounding := share > FEASIBLE):
        constant = np.abs(_constant_of(constraint.args[0]) - sum(map(_constant_of, constraint.args[1:])))
        against = (excess - FEASIBLE * terms) / (_CANCELLING * constant)
        share = np.where(beyond_rounding & (constant > 0), np.maximum(share, against), share)
    return largest_size(np.where(met, 0.0, share).ravel())


def worth_of_excess(constraint: cp.Constraint, price: Any) -> float:
    """What breaking it by more than rounding buys, at these dual values. An exponential cone's are of z."""
    if price is None or not isinstance(constraint, (*_PLAIN, kinds.ExpCone)):
        return 0.0
    if isinstance(constraint, kinds.ExpCone):
        x, y, z = _sides(constraint)
        beyond = np.where(y > 0, y * np.exp(x / y) - z - ROUNDING * np.abs(z), 0.0)
    else:
        excess, scale = _excess(constraint, _sides(constraint))
        beyond = excess - FEASIBLE * scale()
    return float(np.nansum(np.abs(price) * np.nan_to_num(beyond, posinf=0.0).clip(0)))


def _sides(constraint: cp.Constraint) -> list[Any]:
    values = [np.asarray(value_of(side)) for side in constraint.args]
    return [value.real for value in values] if isinstance(constraint, kinds.Inequality) else values


def excess(constraint: cp.Constraint) -> float:
    """The largest violation, in the constraint's own unit."""
    values = _sides(constraint)
    if isinstance(constraint, kinds.PSD):
        return float(-np.linalg.eigvalsh(_hermitian_part(values[0])).min())
    if isinstance(constraint, kinds.ExpCone):
        x, y, z = values
        short = np.where(y > 0, y * np.exp(x / y) - z, np.inf)
        return float(np.max(np.fmin(short, np.abs(x) + np.abs(y) - np.minimum(z, 0))))
    return float(np.max(_excess(constraint, values)[0]))


def _constant_of(expression: cp.Expression) -> Any:
    if not expression.variables():
        return value_of(expression)
    if isinstance(expression, Sum | Negation | Promote):
        return expression.numeric([np.asarray(_constant_of(part)) for part in expression.args])
    has_factor = isinstance(expression, Product | Quotient) and not all(
        a.variables() for a in expression.args
    )
    if has_factor:
        return dense(expression.numeric([np.broadcast_to(_constant_of(a), a.shape) for a in expression.args]))
    return np.zeros(expression.shape)


def _hermitian_part(matrix: Any) -> Any:
    return (matrix + matrix.conj().swapaxes(-1, -2)) / 2


def structure_violation(variable: cp.Variable, value: Any) -> float:
    """How far a value is from being symmetric, sparse or the like, as the variable is declared."""
    value, declared = np.asarray(value), variable.attributes
    stray, size = np.abs(value.real) * declared["imag"], np.abs(value)
    if variable.sparse_idx is not None:
        stray = np.abs(value)
        stray[variable.sparse_idx] = 0.0
    elif any(declared[kind] for kind in ("symmetric", "hermitian", "PSD", "NSD", "diag")):
        root = np.sqrt(np.abs(np.diagonal(value, axis1=-2, axis2=-1)))
        size = np.maximum(size, root[..., None] * root[..., None, :])
        off_diagonal = value * (1 - np.eye(value.shape[-1]))
        stray = np.abs(off_diagonal if declared["diag"] else 2 * (value - _hermitian_part(value)))
    share = np.atleast_1d(np.where(stray > 0, stray / np.maximum(size, stray), 0.0))
    for places, ends in ((variable.boolean_idx, (0, 1)), (variable.integer_idx, (-np.inf, np.inf))):
        if len(places):
            entries = np.atleast_1d(value.real)[tuple(places)]
            share = np.append(share, np.abs(entries - entries.round().clip(*ends)))
    return float(np.max(share, initial=0.0))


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
            matrix = _hermitian_part(values[0])
            root = np.sqrt(np.diagonal(sizes()[0], axis1=-2, axis2=-1))
            root = np.where(root > 0, root, root.max() or 1.0)
            balanced = matrix / (root[..., None] * root[..., None, :])
            return -np.linalg.eigvalsh(balanced) if np.isfinite(balanced).all() else np.inf, lambda: 1.0
        case kinds.FiniteSet():
            nearest = np.abs(values[0][..., None] - np.ravel(values[1])).min(axis=-1)
            return nearest, lambda: np.maximum(sizes()[0], np.abs(values[1]).max())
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


def swing(expression: cp.Expression, share: float = _NUDGE) -> Array:
    """How far those terms move in all, when each variable moves by this share."""
    return _added_up(expression, lambda term: _movement(term, value_of(term), share))


def resolution(objective: cp.Expression) -> tuple[float, float]:
    """How far rounding moves it, and the smallest of its terms that is more than its own rounding."""
    smallest = np.inf
    for values, rounding in _summands(objective):
        smallest = np.min(values, where=values > _LIVE * rounding, initial=smallest)
    return float(np.sum(swing(objective, _EVALUATION))), float(smallest)


def _summands(expression: cp.Expression) -> list[tuple[Array, Array]]:
    """The size and the rounding of what it adds up, entry by entry."""
    if isinstance(expression, Sum | Negation | cp.Sum):
        return [pair for part in expression.args for pair in _summands(part)]
    if isinstance(expression, Product) and expression.variables():
        factor, rest = sorted(expression.args, key=lambda part: bool(part.variables()))
        if np.all((weights := np.abs(value_of(factor))) == np.max(weights, initial=0.0)):
            return [
                (np.max(weights) * size, np.max(weights) * rounding) for size, rounding in _summands(rest)
            ]
        if factor.shape == rest.shape and (isinstance(expression, cp.multiply) or rest.ndim == 1):
            return [(weights * np.abs(value_of(rest)), weights * swing(rest, _EVALUATION))]
    return [(np.abs(value_of(expression)), swing(expression, _EVALUATION))]


def _added_up(expression: cp.Expression, measure: Callable[[cp.Expression], Array]) -> Array:
    if not expression.variables():
        return np.zeros(expression.shape)
    if not isinstance(expression, AffineAtom):
        return measure(expression)
    if isinstance(expression, cp.real | cp.imag):
        return _added_up(expression.args[0], measure)
    has_factors = isinstance(expression, Product | Quotient | cp.kron | cp.convolve)
    parts = [
        abs(raw_value(part)) if has_factors and not part.variables() else _added_up(part, measure)
        for part in expression.args
    ]
    return np.abs(dense(expression.numeric(parts)))


def _magnitude(term: cp.Expression) -> Array:
    value = value_of(term)
    return np.maximum(np.abs(value), _movement(term, value)) if isinstance(term, Atom) else np.abs(value)


def _movement(term: cp.Expression, value: Any, share: float = _NUDGE) -> Array:
    if not isinstance(term, Atom) or isinstance(
        term, cp.perspective | cp.von_neumann_entr | cp.quantum_rel_entr
    ):
        return share * np.abs(value)
    values, steps = [value_of(part) for part in term.args], [swing(part, share) for part in term.args]
    outward = [v + np.where(np.real(v) < 0, -step, step) for v, step in zip(values, steps, strict=True)]
    moved = np.abs(term.numeric(outward) - value)
    if isinstance(term, cp.QuadForm):  # its own sum cancels too
        moved = moved + share * term.numeric([np.abs(each) for each in values])
    return np.where(np.isfinite(moved), moved, 0.0)
