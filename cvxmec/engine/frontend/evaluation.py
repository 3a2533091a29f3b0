"""Expressions at given values of their variables, and what small moves of the values and data are worth.

A sum keeps what its additions round away, so 1e-12 + M - M z is 1e-12 at z = 1, whatever M is.
"""

from collections.abc import Callable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from cvxmec.base.arrays import EPSILON
from cvxmec.engine.frontend import definitions, internals, noise
from cvxmec.engine.frontend.internals import AffineAtom, Negation, Product, Promote, Quotient, Sum, dense

FEW_ROUNDINGS = 4 * EPSILON  # what is left of 0.1 + 0.2 - 0.3 is under this share of its terms
_HIDDEN = 1e-7  # of a sum's smallest term. Rounding excuses no more, so that no term can hide in it.
_BILINEAR = (Product, cp.kron, cp.convolve, cp.conv)
_SIGNLESS = (Negation, cp.real, cp.imag, cp.conj)  # these leave a size as it is
Spread = Callable[[cp.Expression], Any]


class Evaluation:
    """`values` are by the variables' ids. Parameters have their present values."""

    def __init__(self, values: Mapping[int, Any]) -> None:
        self._values = values
        self._known: dict[int, tuple[Any, Any, Any]] = {}

    def value(self, expression: cp.Expression) -> Any:
        return _joined(*self._parts(expression)[:2])

    def stored(self, expression: cp.Expression) -> Any:
        """The same, but sparse if its data are."""
        high, low, _ = self._parts(expression)
        return high if low is None else _joined(high, low)

    def difference(self, left: cp.Expression, right: cp.Expression) -> Any:
        (high, low, _), (other_high, other_low, _) = self._parts(left), self._parts(right)
        if other_low is not None:
            low = -other_low if low is None else low - other_low
        return _joined(high - other_high, low)

    def settled(self, expression: cp.Expression) -> Any:
        """Its value, with 0 where that is only what the rounding of its constants has left."""
        value = self.value(expression)
        return np.where(np.abs(value) < self.rounding(expression), 0, value)

    def move(self, share: float, *sides: cp.Expression) -> Any:
        """How far these move in all, when each continuous entry of a variable moves by this share of itself."""

        def of(part: cp.Expression) -> Any:
            if isinstance(part, cp.Variable):
                return share * np.abs(self.value(part)) * ~internals.integer_entries(part)
            return self._carried(part, of) if part.variables() else None

        return sum((moved for side in sides if (moved := of(side)) is not None), np.float64(0))

    def rounding(self, *sides: cp.Expression) -> Any:
        """What a few roundings of each number are worth to the sum of these."""
        least: Any = np.inf
        for side in sides:
            for term, weight in self.terms(side):
                size = np.abs(weight) * np.fmax(
                    np.abs(self.value(term)), self._rounding(term) / FEW_ROUNDINGS
                )
                least = np.fmin(least, np.where(size > 0, size, np.inf))
        return np.fmin(sum(map(self._rounding, sides)), _HIDDEN * least)

    def terms(self, expression: cp.Expression, weight: Any = 1.0) -> list[tuple[cp.Expression, Any]]:
        """What it adds up, each with its factor. A factor times a sum with no continuous variable is one term."""
        if isinstance(expression, Sum | Negation | Promote):
            weight = -weight if isinstance(expression, Negation) else weight
            return [term for part in expression.args for term in self.terms(part, weight)]
        if isinstance(expression, cp.multiply | Quotient):
            first, second = expression.args
            if internals.is_continuous(first) and not second.variables():
                factor = self.value(second)
                return self.terms(
                    first, weight / factor if isinstance(expression, Quotient) else weight * factor
                )
            if internals.is_continuous(second) and not (
                first.variables() or isinstance(expression, Quotient)
            ):
                return self.terms(second, weight * self.value(first))
        return [(expression, weight)]

    def _rounding(self, part: cp.Expression) -> Any:
        if not part.args:
            return abs(value := self._parts(part)[0]) * FEW_ROUNDINGS + noise.size_in(value)
        carried = self._carried(part, self._rounding)
        if isinstance(part, Sum):  # terms that cancel exactly, as in M (1 - z), excuse nothing
            return np.where(self.value(part) == 0, 0.0, carried)
        if isinstance(part, cp.QuadForm):  # its own sum cancels too
            return carried + FEW_ROUNDINGS * part.numeric([abs(self._parts(a)[0]) for a in part.args])
        is_exact = isinstance(part, (AffineAtom, *definitions.STEPS))
        return carried if is_exact else carried + FEW_ROUNDINGS * np.abs(self.value(part))

    def _carried(self, atom: Any, spread: Spread) -> Any:
        """How far the atom moves when its arguments move by their spreads. None stands for no move."""
        moves = [*map(spread, atom.args)]
        if not atom.size or isinstance(atom, definitions.STEPS):
            return np.zeros(atom.shape)
        if isinstance(atom, _SIGNLESS):
            return moves[0]
        if isinstance(atom, Sum):
            return sum((dense(move) for move in moves if move is not None), np.zeros(atom.shape))
        if _is_linear(atom):
            filled = (
                np.zeros(a.shape) if m is None else dense(m) for a, m in zip(atom.args, moves, strict=True)
            )
            return dense(atom.numeric([*filled]))
        total = np.zeros(atom.shape)
        for k, move in enumerate(moves):
            if move is not None:
                total = total + self._by_one_argument(atom, k, move)
        return total

    def _by_one_argument(self, atom: Any, k: int, move: Any) -> Any:
        values = [self._parts(part)[0] for part in atom.args]
        if isinstance(atom, _BILINEAR):
            return dense(atom.numeric([move if j == k else abs(v) for j, v in enumerate(values)]))
        at, move, value = dense(values[k]), dense(move), self.value(atom)
        if isinstance(atom, Quotient):
            return move * np.abs((value if k else 1.0) / dense(values[1]))
        steps = [np.where(at.real < 0, -move, move)]  # outwards, so away from a pole
        if (
            at.ndim == 2 and len(at) == at.shape[1] and not atom.shape
        ):  # that leaves an eigenvalue of 0 as it is
            steps.append(np.diag(np.diag(move)))
        moved = (
            self._atom(atom, [at + step if j == k else v for j, v in enumerate(values)]) for step in steps
        )
        change = np.max([np.abs(each - value) for each in moved], axis=0)
        return np.where(np.isfinite(change), change, 0.0)

    def _parts(self, part: cp.Expression) -> tuple[Any, Any, Any]:
        """Its value, what sums have rounded away from that or None, and itself, which keeps its id in use."""
        if (known := self._known.get(id(part))) is None:
            known = self._known[id(part)] = (*self._worked_out(part), part)
        return known

    def _worked_out(self, part: cp.Expression) -> tuple[Any, Any]:
        if isinstance(part, cp.Variable):
            return np.asarray(dense(self._values[part.id])), None
        if not part.args or not part.size:
            value = internals.raw_value(part)
            return value if hasattr(value, "nnz") else np.asarray(value), None
        parts = [self._parts(argument) for argument in part.args]
        if isinstance(part, Sum):
            return _added(parts)
        highs, lossy = [each[0] for each in parts], [k for k, each in enumerate(parts) if each[1] is not None]
        if lossy and _is_linear(part):
            lows = [np.zeros(np.shape(high)) if low is None else low for high, low, _ in parts]
        elif len(lossy) == 1 and (
            isinstance(part, _BILINEAR) or (isinstance(part, Quotient) and lossy == [0])
        ):
            lows = [high if low is None else low for high, low, _ in parts]
        else:
            return self._atom(part, [_joined(*each[:2]) for each in parts] if lossy else highs), None
        return self._atom(part, highs), self._atom(part, lows)

    def _atom(self, atom: Any, arguments: list[Any]) -> Any:
        if isinstance(atom, Promote):
            return np.full(atom.shape, dense(arguments[0]).item())
        if isinstance(atom, cp.perspective):
            return _perspective(atom, arguments)
        if isinstance(atom, AffineAtom):
            value = atom.numeric(arguments)
            return value if hasattr(value, "nnz") and not atom.variables() else np.asarray(dense(value))
        is_quadratic = isinstance(atom, cp.QuadForm)  # whose matrix may be large and sparse
        return np.asarray(definitions.value(atom, arguments if is_quadratic else [*map(dense, arguments)]))


def _is_linear(atom: Any) -> bool:
    """Whether it only moves and adds up entries, or changes their sign."""
    return isinstance(atom, AffineAtom) and not isinstance(atom, (*_BILINEAR, Quotient, cp.cumprod))


def _joined(high: Any, low: Any) -> Any:
    return dense(high) if low is None else np.where(np.isfinite(low), high + low, high)


def _added(parts: list[tuple[Any, Any, Any]]) -> tuple[Any, Any]:
    """By Knuth's error-free sum."""
    if all(hasattr(high, "nnz") for high, _, _ in parts):
        return sum((high for high, _, _ in parts[1:]), parts[0][0]), None
    total, lost = dense(parts[0][0]), 0.0 if parts[0][1] is None else parts[0][1]
    for high, low, _ in parts[1:]:
        before, term = total, dense(high)
        total = before + term
        taken = total - before
        lost = lost + ((before - (total - taken)) + (term - taken))
        lost = lost if low is None else lost + low
    return np.asarray(total), np.asarray(lost)


def _perspective(atom: cp.perspective, arguments: list[Any]) -> Any:
    """s f(x/s). CVXPY's own takes any s under 1e-8 for 0."""
    s, values = float(arguments[0].item()), [*map(dense, arguments[1:])]
    f = atom.f if s > 0 else atom.f_recession
    if f is None or s < 0:
        return np.full(atom.shape, 0.0 if s == 0 and not any(map(np.any, values)) else np.nan)
    inner = Evaluation({v.id: x / (s or 1.0) for v, x in zip(atom.f.variables(), values, strict=True)})
    return (s or 1.0) * np.reshape(inner.value(cp.Expression.cast(f)), atom.shape)
