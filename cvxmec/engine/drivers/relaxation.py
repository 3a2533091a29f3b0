"""A proved bound on a subproblem. It needs no feasible point, and so is cheaper than a whole proof."""

import math
from dataclasses import replace
from typing import NamedTuple

from cvxmec.base import clock
from cvxmec.base.arrays import Array
from cvxmec.engine.cones.form import Form
from cvxmec.engine.drivers.convex import Search
from cvxmec.engine.drivers.feasibility import certificate_from
from cvxmec.engine.drivers.findings import Appraisal, Findings, Judge
from cvxmec.engine.presolve.fixing import Pins
from cvxmec.engine.refine.answer import Answer, Bound, solve_once
from cvxmec.engine.solvers.caller import Caller
from cvxmec.engine.verify.duality import Resolution


class Relaxed(NamedTuple):
    bound: float  # infinite if no point exists, and minus infinity if nothing was proved
    answer: Answer | None = None  # with the solver's point, if it has one
    ray: Array | None = None


class ConicJudge:
    """For a subproblem, which no user typed."""

    floor = -math.inf

    def __init__(self, form: Form) -> None:
        self.form = form

    def __call__(self, x: Array) -> Appraisal:
        return Appraisal(self.form.objective(x), 0.0, lambda: Resolution(0.0, math.inf))


def relax(form: Form, caller: Caller, sizes: Array, cutoff: float = math.inf, insist: bool = True) -> Relaxed:
    """The bound is near the optimum, or over the cutoff. Only with `insist` is the solver called again."""
    answer, best = solve_once(form, sizes if caller.scales else None, caller), -math.inf

    def will_do(bound: Bound | None, value: float) -> bool:
        nonlocal best
        best = best if bound is None else max(best, bound.value)
        is_near = value - best <= caller.tolerance * abs(value) < math.inf
        return best >= cutoff or (is_near and value < cutoff)

    with clock.until(caller.deadline):
        if answer.looks_infeasible and certificate_from(answer) is not None:
            return Relaxed(math.inf)
        if answer.has_point and will_do(
            answer.bound(caller.tolerance, thorough=False), form.objective(answer.x)
        ):
            return Relaxed(best, answer)
        refined = answer.refined() if answer.has_point and caller.may_help else None
        if refined and will_do(refined.sharp_bound(), form.objective(refined.x)):
            return Relaxed(best, refined)
    if not insist or caller.stopped:
        return Relaxed(best, answer if answer.has_point else None)
    found = Search(form, caller, ConicJudge(form)).run()
    if found.certificate is not None:
        return Relaxed(math.inf)
    best = best if found.bound is None else max(best, found.bound.value)
    return Relaxed(best, found.point.answer if found.point else None, found.ray)


class _PinnedJudge:
    def __init__(self, judge: Judge, pins: Pins) -> None:
        self.judge, self.pins, self.floor = judge, pins, judge.floor

    def __call__(self, x: Array) -> Appraisal:
        return self.judge(self.pins.invert(x))


def search_pinned(
    form: Form, pins: Pins, caller: Caller, judge: Judge, known: Array | None = None
) -> Findings:
    """The whole search on `form`, to which the pins were applied. Rows that pin a variable get no price."""
    found = Search(form, caller, _PinnedJudge(judge, pins)).run(known)
    found.point, found.is_pinned = found.point and replace(found.point, x=pins.invert(found.point.x)), True
    return found
