"""Rules that only take apart, multiply out and collect, so that another rule can apply."""

import itertools
from collections import defaultdict
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from cvxmec.base.arrays import Indices
from cvxmec.engine.frontend import incidence, internals
from cvxmec.engine.frontend.printed.data import ONE
from cvxmec.engine.frontend.printed.terms import Base, Group, Leaf, Product, Terms, Unfit
from cvxmec.engine.frontend.printed.work import Work, has_curvature


def lone_leaf(work: Work, term: Terms, way: int) -> cp.Expression:
    """One that is DCP, or is so with its arguments restated."""
    (leaf, exponent), *others = term.only[1]
    if others or exponent != 1 or not isinstance(leaf, Leaf):
        raise Unfit
    if has_curvature(atom := leaf.expression, way):
        return term.plain()
    if isinstance(atom, internals.AffineAtom):
        raise Unfit
    return incidence.picked(work.composed(atom, way), leaf.places)


def multiplied_out(work: Work, term: Terms, way: int) -> cp.Expression:
    """a (b + c) = ab + ac, for a sum in brackets or inside a leaf."""

    def over(base: Base) -> cp.Expression:
        if isinstance(base, Group):
            return work.form(base.arguments[0].times_each(term.like(ONE, *term.only[1], (base, -1))), way)
        if not isinstance(base, Leaf) or (pieces := work.spread(term, base)) is None:
            raise Unfit
        return work.total(pieces, term.size, way)

    return work.first(partial(over, base) for base, exponent in term.only[1] if exponent == 1)


def defined(work: Work, term: Terms, way: int) -> cp.Expression:
    """With an atom's definition in its place, so that ‖x‖² is Σx²."""

    def with_definition(leaf: Leaf, exponent: Any) -> cp.Expression:
        if not (pieces := work.algebra.pieces(leaf)):
            raise Unfit
        return work.form(term.like(ONE, *term.only[1], (leaf, -exponent)) * pieces[0][1] ** exponent, way)

    curved = ((b, e) for b, e in term.only[1] if isinstance(b, Leaf) and e != 1)
    return work.first(
        partial(with_definition, b, e)
        for b, e in curved
        if not isinstance(b.expression, internals.AffineAtom)
    )


def unstacked(work: Work, terms: Terms, way: int) -> cp.Expression:
    """Entries that were typed one by one, and then stacked, are restated one by one."""
    return work.total([(rows, terms.take(rows)) for rows in stacked_rows(work, terms)], terms.size, way)


def stacked_rows(work: Work, terms: Terms) -> list[Indices]:
    for base in terms.bases():
        if isinstance(base, Leaf) and isinstance(base.expression, internals.MOVING):
            rows = [rows for rows, _ in work.algebra.pieces(base) or ()]
            rest = np.setdiff1d(np.arange(terms.size), np.concatenate([[], *rows]))
            if len(rows := rows + [rest] * bool(len(rest))) > 1:
                return rows
    raise Unfit


def by_zeros(work: Work, terms: Terms, way: int) -> cp.Expression:
    """Entries that lack a term, since its coefficient is 0, are restated apart from the rest."""
    for inner in (argument for base in terms.bases() for argument in base.arguments):
        for is_zero in (work.premises.signs(c) == 0 for c in inner.of.values()):
            if is_zero.any() and not is_zero.all():
                parts = map(np.flatnonzero, (is_zero, ~is_zero))
                return work.total([(rows, terms.take(rows)) for rows in parts], terms.size, way)
    raise Unfit


def expanded(work: Work, terms: Terms, way: int) -> cp.Expression:
    """With the brackets that hold a function multiplied out in all terms, so that like terms can cancel."""

    def opened(term: Terms) -> Terms:
        c, product = term.only
        group = next(
            (b for b, p in product if p == 1 and isinstance(b, Group) and not b.arguments[0].is_affine), None
        )
        return term if group is None else group.arguments[0].times_each(term.like(c, *product, (group, -1)))

    parts = [*map(opened, terms)]
    if len((total := work.algebra.total(terms.size, parts)).of) >= sum(len(part.of) for part in parts):
        raise Unfit
    return work.form(total, way)


def logarithms_merged(work: Work, terms: Terms, way: int) -> cp.Expression:
    return work.form(with_logarithms_merged(work, terms), way)


def with_logarithms_merged(work: Work, terms: Terms) -> Terms:
    """t log a - t log b = t log(a/b), and t log a + t log(b/a) = t log b."""
    by_cofactor: dict[Product, list[tuple[Base, Terms]]] = defaultdict(list)
    for term in terms:
        if (
            len(logarithms := [pair for pair in term.only[1] if pair[0].name == "log"])
            == 1
            == logarithms[0][1]
        ):
            by_cofactor[tuple(f for f in term.only[1] if f != logarithms[0])].append((logarithms[0][0], term))
    merged, used = terms, set[Base]()
    for cofactor, alike in by_cofactor.items():
        for (a, first), (b, second) in itertools.combinations(alike, 2):
            if (
                not {a, b} & used
                and (x := _one_argument(work, a, b, first, second, len(alike) == 2)) is not None
            ):
                used |= {a, b}
                one = terms.like(first.only[0], *cofactor) * work.algebra.call("log", x)
                merged = merged - first - second + one
                work.note("Two logarithms as one", "$# = #$", first + second, one)
    if not used:
        raise Unfit
    return merged


def _one_argument(work: Work, a: Base, b: Base, first: Terms, second: Terms, are_alone: bool) -> Terms | None:
    """For the two terms that have these logarithms, if they have enough in common."""
    (x,), (y,) = a.arguments, b.arguments
    if work.premises.are_equal(first.only[0], -second.only[0]):
        return x / y if are_alone or set(x.bases()) & set(y.bases()) else None
    for own, other in ((x, y), (y, x)) if work.premises.are_equal(first.only[0], second.only[0]) else ():
        if any((base, -p) in product for base, p in own.as_product()[1] for product in other.of):
            return other.times_each(own)
    return None


def collected(work: Work, terms: Terms, way: int) -> cp.Expression:
    """ab + cb = (a + c) b, where b is a function or a denominator, and a + c is affine."""
    holding: dict[Any, list[Terms]] = defaultdict(list)
    for term in terms:
        for factor in term.only[1]:
            if factor[0].name or factor[1] < 0:
                holding[factor].append(term)

    def by(base: Base, exponent: Any, own: list[Terms]) -> cp.Expression:
        total, factor = work.algebra.total(terms.size, own), terms.like(ONE, (base, exponent))
        if not (cofactor := total.times_each(factor**-1)).is_affine:
            raise Unfit
        return work.form(terms - total + cofactor * factor, way)

    return work.first(partial(by, base, p, own) for (base, p), own in holding.items() if len(own) > 1)


def summed_together(work: Work, terms: Terms, way: int) -> cp.Expression:
    """Σa + Σb = Σ(a + b)."""
    by_rows: dict[bytes, list[Any]] = defaultdict(list)
    for rows, term in work.summands(terms):
        by_rows[rows.tobytes()].append((rows, term))
    if not any(
        len(alike) > 1 and not incidence.is_identity(alike[0][0], terms.size) for alike in by_rows.values()
    ):
        raise Unfit
    pieces = [
        (alike[0][0], work.algebra.total(len(alike[0][0]), (t for _, t in alike)))
        for alike in by_rows.values()
    ]
    return work.total(pieces, terms.size, way)
