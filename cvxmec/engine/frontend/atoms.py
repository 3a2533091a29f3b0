"""Exact stand-ins for the atoms whose exponents or weights CVXPY rounds, and its fits to others."""

import functools
from fractions import Fraction
from typing import Any

import cvxpy as cp
import numpy as np

from cvxmec.engine.frontend import internals
from cvxmec.engine.frontend.internals import GeoMean, Pnorm, Power, dense

_FITS = (cp.log_normcdf, cp.loggamma)  # these leave no atom of their own, so their constants give them away
_SHORT_FRACTION = 8  # up to this denominator, a few second-order cones do better than one power cone
_SAME = 1e-15  # 1/3 is meant by 0.3333333333333333
_SAME_WEIGHT = 4 * _SAME  # a weight is divided by their sum, which rounds it more


def fit_of(constant: cp.Constant) -> str | None:
    """The name of the fitted function that this constant comes from."""
    marks = _marks()
    return marks.get(_mark(constant)) if constant.size <= max(map(len, marks)) else None


def _mark(constant: cp.Constant) -> tuple[float, ...]:
    return tuple(np.ravel(dense(constant.value)).tolist())


@functools.cache
def _marks() -> dict[tuple[float, ...], str]:
    """Each fit's constant with the most digits."""
    return {max(map(_mark, fit(cp.Variable()).constants()), key=_digits): fit.__name__ for fit in _FITS}


def _digits(mark: tuple[float, ...]) -> tuple[int, float]:
    return len(repr(mark)), min(mark)


def as_typed(atom: Any, arguments: list[cp.Expression]) -> cp.Expression:
    """The atom on these arguments, with the exponent or the weights that were typed."""
    if isinstance(atom, Power) and atom.p_used is not None and not _is_short(atom.p_used, atom.p.value):
        return Power(arguments[0], float(atom.p.value))
    if isinstance(atom, Pnorm) and not _is_short(atom.p, atom.original_p):
        return Pnorm(arguments[0], atom.original_p, atom.axis, atom.keepdims)
    if isinstance(atom, GeoMean):
        typed = np.array(atom.p, float)
        if np.abs(np.array(atom.w, float) * typed.sum() / typed - 1).max() > _SAME_WEIGHT:
            return GeoMean(arguments[0], internals.weights_of(atom), axis=atom.axis, keepdims=atom.keepdims)
    return internals.with_arguments(atom, arguments)


def _is_short(used: Any, typed: Any) -> bool:
    simple = Fraction(used).limit_denominator(_SHORT_FRACTION)
    return bool(abs(float(used) - typed) <= _SAME * abs(typed) and float(simple) == float(used))


class Perspective(cp.perspective):
    """s f(x/s), whose variables can be replaced. CVXPY's own would keep those of f."""

    def copy(self, args: Any = None, id_objects: Any = None) -> "Perspective":
        if args is None:
            return self
        f = internals.substituted(self.f, dict(zip(map(id, self.args[1:]), args[1:], strict=True)))
        twin = object.__new__(Perspective)
        twin.__dict__.update(f=f, f_recession=None, args=list(args), id=self.id, _shape=self.shape)
        return twin
