"""Rules for t f(x) with t >= 0 affine. It is the perspective of f at (tx, t), and has its limit at t = 0.

With t = 1 they are the rules for f itself.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from cvxmec.engine.frontend import incidence, internals
from cvxmec.engine.frontend.printed.data import ONE
from cvxmec.engine.frontend.printed.products import logarithm_of
from cvxmec.engine.frontend.printed.terms import Base, Leaf, Terms, Unfit
from cvxmec.engine.frontend.printed.work import Work, added, has_curvature, new_variable

_NAME = "A perspective"


def perspective(work: Work, term: Terms, way: int) -> cp.Expression:
    def of(f: Base) -> cp.Expression:
        if not (t := term.like(ONE, *term.only[1], (f, -1))).is_affine:
            raise Unfit
        sign, t = work.oriented(t)
        rules = _OF_ANY_ATOM if isinstance(f, Leaf) else _RULES[f.name]
        form = work.first(partial(rule, work, t, f, sign * way) for rule in rules)
        return form if sign > 0 else -form

    curved = (b for b, p in term.only[1] if p == 1 and (b.name or isinstance(b, Leaf)))
    return work.first(partial(of, base) for base in curved if way or base.name == "abs")


def _exponential(work: Work, t: Terms, f: Base, way: int) -> cp.Expression:
    if way < 0:
        raise Unfit
    x = f.arguments[0].times_each(t)
    if not t.is_constant:
        work.note(_NAME, "$# ≤ @ ⇔ (#, #, @) ∈ K_exp$, for $# ≥ 0$", t * t.like(ONE, (f, 1)), x, t, t)
    return _t_exp(work, work.form(x, 1), t)


def _t_exp(work: Work, x: cp.Expression, t: Terms) -> cp.Expression:
    """t exp(x/t)."""
    if t.is_constant:
        return cp.exp(x)
    work.record.append(cp.ExpCone(work.stand_in(x, 1), t.plain(), u := new_variable(t.size)))
    return u


def _concave_logarithm(work: Work, t: Terms, f: Base, way: int) -> cp.Expression:
    if way > 0:
        raise Unfit
    x = f.arguments[0].times_each(t)
    if t.is_constant:
        return cp.log(work.form(x, -1))
    work.note(_NAME, "$# = -rel_entr(#, #)$, for $# ≥ 0$", t * t.like(ONE, (f, 1)), t, x, t)
    return -cp.rel_entr(t.plain(), work.form(x, -1))


def _of_the_reciprocal(work: Work, t: Terms, f: Base, way: int) -> cp.Expression:
    """log x = -log(1/x), so that x log(x/y) is a perspective too."""
    if way < 0:
        raise Unfit
    flipped = t * work.algebra.call("log", f.arguments[0] ** -1)
    work.note("The logarithm of a reciprocal", "$# = #$", t * t.like(ONE, (f, 1)), -flipped)
    return -work.form(flipped, -1)


def _of_a_product(work: Work, t: Terms, f: Base, way: int) -> cp.Expression:
    if len(f.arguments[0].of) != 1:
        raise Unfit
    logarithms = logarithm_of(work, f.arguments[0])
    work.note("The logarithm of a product", "$# = #$", t.like(ONE, (f, 1)), logarithms)
    return work.form(logarithms.times_each(t), way)


def _of_a_sum(work: Work, t: Terms, f: Base, way: int) -> cp.Expression:
    """t log Σxᵢ <= u is Σ t exp((t log xᵢ - u)/t) <= t."""
    summands = work.summands(f.arguments[0]) if way > 0 else []
    if sum(len(rows) for rows, _ in summands) <= t.size:
        raise Unfit
    u, parts = new_variable(t.size), []
    for rows, x in summands:
        work.require_nonnegative(x)
        exponent = work.form(t.take(rows) * work.algebra.call("log", x), 1)
        parts.append((rows, _t_exp(work, exponent - incidence.picked(u, rows), t.take(rows))))
    work.record.append(added(parts, t.size) <= t.plain())
    logarithms = [work.algebra.call("log", x) for _, x in summands]
    work.note("The logarithm of a sum", "$# = log_sum_exp(#)$", t.like(ONE, (f, 1)), logarithms)
    return u


def _extreme(work: Work, t: Terms, f: Base, way: int) -> cp.Expression:
    """t max(x, y) = max(tx, ty)."""
    if way != (1 if f.name == "maximum" else -1):
        raise Unfit
    parts = [x.times_each(t) for x in f.arguments]
    if not t.is_constant:
        work.note(_NAME, f"$# = {f.name[:3]}(#)$, for $# ≥ 0$", t * t.like(ONE, (f, 1)), parts, t)
    return getattr(cp, f.name)(*(work.form(x, way) for x in parts))


def _magnitude(work: Work, t: Terms, f: Base, way: int) -> cp.Expression:
    x = f.arguments[0].times_each(t)
    is_affine = way > 0 and x.is_affine
    form = cp.abs(x.plain()) if is_affine else work.form(work.oriented(f.arguments[0])[1].times_each(t), way)
    work.note("An absolute value", "$# = |#|$", t * t.like(ONE, (f, 1)), x)
    return form


def quadratic_over(work: Work, term: Terms, way: int) -> cp.Expression:
    """xᵀPx/t is t (x/t)ᵀP(x/t)."""
    forms = (
        b for b, p in term.only[1] if p == 1 and isinstance(b, Leaf) and isinstance(b.expression, cp.QuadForm)
    )
    if (f := next(forms, None)) is None or not (t := term.like(ONE, *term.only[1], (f, -1)) ** -1).is_affine:
        raise Unfit
    work.require_nonnegative(t)
    return _by_its_conic_form(work, term, f.expression, t, way, t.like(ONE))


def _of_an_atom(work: Work, t: Terms, f: Base, way: int) -> cp.Expression:
    """Any scalar atom, such as log_det, of arguments that are affine once they are multiplied by t."""
    assert isinstance(f, Leaf)
    return _by_its_conic_form(work, t * t.like(ONE, (f, 1)), f.expression, t, way, t)


def _by_its_conic_form(
    work: Work, term: Terms, atom: Any, t: Terms, way: int, factor: Terms
) -> cp.Expression:
    """The term is t atom(x/t), where x is the factor times the atom's arguments."""
    is_curved = isinstance(atom, internals.Atom) and not isinstance(
        atom, internals.AffineAtom | cp.perspective
    )
    if t.is_constant or t.size > 1 or atom.size > 1 or not is_curved:
        raise Unfit
    arguments, products = [], []
    for part in atom.args:
        if part.variables():
            products.append(work.algebra.whole(part).times_each(factor.take(np.zeros(part.size, int))))
            x = cp.reshape(work.form(products[-1], 0), part.shape, order="F")
            part = (
                cp.Variable(x.shape) + 1j * cp.Variable(x.shape) if x.is_complex() else cp.Variable(x.shape)
            )
            work.record.append(part == x)
        arguments.append(part)
    if not has_curvature(inner := cp.sum(atom.copy(arguments)), way):
        raise Unfit
    work.record.append((s := cp.Variable(nonneg=True)) == t.plain())
    work.note(_NAME, "$#$ is that of its function at $(#, #)$, for $# ≥ 0$", term, products, t, t)
    return cp.perspective(inner, s)


_OF_ANY_ATOM = [_of_an_atom]
_RULES: dict[str, list[Callable[[Work, Terms, Base, int], cp.Expression]]] = {
    "exp": [_exponential],
    "log": [_concave_logarithm, _of_a_sum, _of_the_reciprocal, _of_a_product],
    "maximum": [_extreme],
    "minimum": [_extreme],
    "abs": [_magnitude],
}
