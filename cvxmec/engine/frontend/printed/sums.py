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


def logarithms_merged(work: Work, terms: Terms, way: int) -> cp.Expression:
    return work.form(with_logarithms_merged(work, terms), way)


def with_logarithms_merged(work: Work, terms: Terms) -> Terms:
    """t log a - t log b = t log(a/b)."""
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
            is_related = len(alike) == 2 or set(a.arguments[0].bases()) & set(b.arguments[0].bases())
            if is_related and not {a, b} & used and work.premises.are_equal(first.only[0], -second.only[0]):
                used |= {a, b}
                ratio = work.algebra.call("log", a.arguments[0] / b.arguments[0])
                merged = merged - first - second + (one := terms.like(first.only[0], *cofactor) * ratio)
                work.note("A difference of logarithms", "$# = #$", first + second, one)
    if not used:
        raise Unfit
    return merged


def collected(work: Work, terms: Terms, way: int) -> cp.Expression:
    """ab + cb = (a + c) b, where b is a function or a denominator."""
    holding: dict[Any, list[Terms]] = defaultdict(list)
    for term in terms:
        for factor in term.only[1]:
            if factor[0].name or factor[1] < 0:
                holding[factor].append(term)

    def by(base: Base, exponent: Any, own: list[Terms]) -> cp.Expression:
        total, factor = work.algebra.total(terms.size, own), terms.like(ONE, (base, exponent))
        return work.form(terms - total + total.times_each(factor**-1) * factor, way)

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
