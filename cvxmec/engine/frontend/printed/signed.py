"""The signs that a problem implies, declared to CVXPY, whose rules for `qcp` and `gp` need them."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxmec.engine.frontend import internals, validation
from cvxmec.engine.frontend.evaluation import data_value
from cvxmec.engine.frontend.printed.convexifying import Convexifying
from cvxmec.engine.frontend.printed.data import ONE
from cvxmec.engine.frontend.printed.terms import Terms, Unfit
from cvxmec.engine.frontend.printed.work import Work
from cvxmec.engine.intervals.implied_ranges import ImpliedRanges, facts_of
from cvxmec.engine.intervals.tape import Tape

_ENTRYWISE = (
    internals.Elementwise,
    cp.multiply,
    internals.Quotient,
    internals.Sum,
    internals.Negation,
    internals.Wrap,
)


@np.errstate(all="ignore")
def quasiconvex(problem: cp.Problem, granted: tuple[str, ...] = ()) -> Convexifying:
    """What is convex as printed is restated, and the rest gets its signs. The problem has no Parameter."""
    parts = validation.parts_in(problem)
    found = Convexifying(problem, [part.is_dqcp() for part in parts], granted)
    for place in list(found.unfit):
        part = parts[place]
        if isinstance(part, cp.Minimize | cp.Maximize | cp.constraints.Inequality):
            ways = (-1,) if isinstance(part, cp.Maximize) else (1, -1)
            signed = part.copy(
                [_signed(found.work, side, way) for side, way in zip(part.args, ways, strict=False)]
            )
            varying = [
                (side, way) for side, way in zip(signed.args, ways, strict=False) if not side.is_constant()
            ]
            if signed.is_dcp() or (len(varying) == 1 and _has_level_sets(*varying[0])):
                found.parts[place] = [signed]
                del found.unfit[place]
    found.problem = found.stated()
    return found


def _signed(work: Work, typed: Any, way: int) -> cp.Expression:
    """Quasiconvex if `way` is 1 and quasiconcave if it is -1, where signs can make it so."""
    if typed.is_constant():
        return typed

    def by_its_arguments() -> cp.Expression:
        probe = typed.copy([work.with_sign(part, part) for part in typed.args])
        ways = [
            way * (1 if probe.is_incr(k) else -1 if probe.is_decr(k) else 0) for k in range(len(typed.args))
        ]
        return _checked(
            typed.copy([_signed(work, *each) for each in zip(typed.args, ways, strict=True)]), way
        )

    def as_one_ratio() -> cp.Expression:
        c, product = work.algebra.whole(typed).as_product()
        one = work.algebra.whole(cp.Constant(1.0), typed.shape)
        top = one.like(c, *((base, p) for base, p in product if p > 0))
        side, bottom = work.oriented(one.like(ONE, *((base, -p) for base, p in product if p < 0)))
        top = top if side > 0 else -top
        sign = work.signs.of(top)
        ratio = _with_sign(work, top, way) / _with_sign(work, bottom, -way * sign)
        return _checked(
            cp.reshape(ratio, typed.shape, order="F") if ratio.shape != typed.shape else ratio, way
        )

    try:
        options = [
            lambda: work.expression(typed, way),
            *[by_its_arguments, as_one_ratio] * bool(way and typed.args),
        ]
        return work.with_sign(work.first(map(work.afresh, options)), typed)
    except Unfit:
        return typed


def _with_sign(work: Work, terms: Terms, way: int) -> cp.Expression:
    return internals.with_sign(work.form(terms, way), work.signs.of(terms))


def _checked(form: cp.Expression, way: int) -> cp.Expression:
    if not _has_level_sets(form, way):
        raise Unfit
    return form


def _has_level_sets(f: Any, way: int) -> bool:
    """CVXPY's rules, but with monotone functions of vectors too."""
    if f.is_quasiconvex() if way > 0 else f.is_quasiconcave():
        return True
    if isinstance(f, (cp.max, cp.maximum) if way > 0 else (cp.min, cp.minimum)):
        return all(_has_level_sets(part, way) for part in f.args)
    k, *others = (k for k, part in enumerate(f.args) if not part.is_constant())
    if (
        others
        or not isinstance(f, _ENTRYWISE)
        or f.size != f.args[k].size
        or not (f.is_incr(k) or f.is_decr(k))
    ):
        return False
    return _has_level_sets(f.args[k], way if f.is_incr(k) else -way)


def geometric(problem: cp.Problem) -> cp.Problem:
    """With each variable declared positive that cannot be 0 or less."""
    parts = validation.parts_in(problem)
    ranges = ImpliedRanges(facts_of(problem.variables(), parts), Tape())
    twins = {
        id(v): internals.positive(v)
        for v in problem.variables()
        if not (v.is_pos() or v.is_complex()) and (ranges.range(v).low > 0).all()
    }
    objective, *constraints = (internals.substituted(part, twins) for part in parts)
    return cp.Problem(objective, constraints)


def is_a_sign(constraint: cp.Constraint) -> bool:
    """Whether it only asks the sign of what is positive in any case."""
    if not isinstance(constraint, cp.constraints.Inequality) or (low := constraint.args[0]).variables():
        return False
    return bool(np.all(internals.dense(data_value(low)) <= 0)) and constraint.args[1].is_log_log_convex()
