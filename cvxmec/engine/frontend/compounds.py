"""Compound atoms by their definitions, in sums, products, powers, exp, log, abs and max."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy import multiply as times

from cvxmec.engine.frontend import internals


def definition_of(atom: Any) -> cp.Expression | None:
    """It equals the atom on the atom's domain. None if there is no such definition."""
    rule = _RULES.get(type(atom).__name__.removesuffix("Approx"))
    found = rule and rule(atom, *atom.args)
    return found if found is None or found.shape == atom.shape else cp.reshape(found, atom.shape, order="F")


def squared_modulus(x: cp.Expression) -> cp.Expression:
    return cp.square(cp.real(x)) + cp.square(cp.imag(x)) if x.is_complex() else cp.square(x)


def _along(atom: Any, reduction: Callable[..., cp.Expression], x: cp.Expression) -> cp.Expression:
    return reduction(x, axis=atom.axis, keepdims=atom.keepdims)


def _pnorm(atom: Any, x: cp.Expression) -> cp.Expression:
    p = float(atom.original_p)
    powers = squared_modulus(x) if p == 2 else internals.Power(cp.abs(x) if p > 1 else x, p)
    return internals.Power(_along(atom, cp.sum, powers), 1 / p)


def _product(factors: list[cp.Expression]) -> cp.Expression:
    half = len(factors) // 2
    return times(_product(factors[:half]), _product(factors[half:])) if half else factors[0]


def _slices(atom: Any, x: cp.Expression) -> list[cp.Expression]:
    """Along its axis."""
    if atom.axis is not None:
        axes = np.atleast_1d(atom.axis).tolist()
        x = cp.moveaxis(x, axes, range(len(axes)))
    table = cp.reshape(x, (x.size // atom.size, atom.size), order="F")
    return [table[k] for k in range(table.shape[0])]


def _geo_mean(atom: Any, x: cp.Expression) -> cp.Expression:
    weights = internals.weights_of(atom)
    pairs = zip(_slices(atom, x), weights / weights.sum(), strict=True)
    return _product([internals.Power(entry, float(weight)) for entry, weight in pairs if weight])


def _quad_form(_: Any, x: cp.Expression, P: cp.Expression) -> cp.Expression:
    x = cp.vec(x, order="F")
    value = cp.sum(times(cp.conj(x), P @ x if P.shape else P * x))
    return cp.real(value) if value.is_complex() else value


def _huber(atom: Any, x: cp.Expression) -> cp.Expression:
    return cp.square(cp.minimum(cp.abs(x), atom.M)) + 2 * atom.M * cp.pos(cp.abs(x) - atom.M)


_RULES: dict[str, Callable[..., cp.Expression | None]] = {
    "entr": lambda _, x: -times(x, cp.log(x)),
    "rel_entr": lambda _, x, y: times(x, cp.log(x / y)),
    "kl_div": lambda _, x, y: times(x, cp.log(x / y)) - x + y,
    "xexp": lambda _, x: times(x, cp.exp(x)),
    "logistic": lambda _, x: cp.log1p(cp.exp(x)),
    "log_sum_exp": lambda atom, x: cp.log(_along(atom, cp.sum, cp.exp(x))),
    "huber": _huber,
    "abs": lambda _, x: cp.sqrt(squared_modulus(x)) if x.is_complex() else None,
    "norm1": lambda atom, x: _along(atom, cp.sum, cp.abs(x)),
    "norm_inf": lambda atom, x: _along(atom, cp.max, cp.abs(x)),
    "Pnorm": _pnorm,
    "quad_over_lin": lambda atom, x, y: _along(atom, cp.sum, squared_modulus(x)) / cp.sum(y),
    "QuadForm": _quad_form,
    "GeoMean": _geo_mean,
    "Prod": lambda atom, x: _product(_slices(atom, x)),
    "one_minus_pos": lambda _, x: 1 - x,
    "dist_ratio": lambda _, x, a, b: cp.norm(cp.vec(x - a, order="F")) / cp.norm(cp.vec(x - b, order="F")),
}
