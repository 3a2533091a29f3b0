"""Solve, check, rescale and solve again, until something is proved or nothing more can be tried."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cvxmec.base.arrays import Array
from cvxmec.engine.data.form import Form
from cvxmec.engine.feasibility import certificate_from, seek_feasibility
from cvxmec.engine.proof import checks, repair
from cvxmec.engine.reductions.guess import first_guess
from cvxmec.engine.rounds import Answer, Bound, Placed, solve_once
from cvxmec.engine.solvers.caller import Caller
from cvxmec.engine.solvers.calls import Call

_ROUNDS = 8
_AS_TYPED = 4  # the round that leaves scaling to the solver, so that we lose nothing that it could solve


class Appraisal(NamedTuple):
    """A point, judged by the problem as the user wrote it."""

    value: float  # to be minimised
    violation: float
    swing: Callable[[], float]  # how far the objective's terms move when each variable moves by 0.1%


@dataclass(frozen=True)
class Point:
    """`outside` and `price` are those of `Placed`."""

    x: Array
    appraisal: Appraisal
    outside: float
    price: float
    answer: Answer

    def excess(self, tolerance: float) -> float:
        """Over 1 unless it counts as feasible. A point that stays outside the cones must be very near them,
        since a problem that is just infeasible has points of small violation too.
        """
        return max(1e3 * self.outside, self.appraisal.violation) / tolerance


@dataclass
class Findings:
    """The best of all rounds. The point and the bound need not come from the same one."""

    form: Form
    tolerance: float
    call: Call  # the one that the findings rest on
    first: Answer
    point: Point | None = None
    bound: Bound | None = None
    certificate: Array | None = None  # of infeasibility
    ray: Array | None = None

    @property
    def feasible(self) -> bool:
        return self.point is not None and self.point.excess(self.tolerance) <= 1

    @property
    def gap(self) -> float | None:
        if self.point is None or self.bound is None:
            return None
        return self.gap_of(self.point.x, self.point.appraisal, self.point.price)

    def gap_of(self, x: Array, appraisal: Appraisal, price: float = 0.0) -> float:
        """(value - bound)/|value|, made larger by the price of any violation.

        An optimum of 0 has no size of its own. So where 0 lies between bound and value, the gap is measured
        against the objective's swing, or against the rounding of the constraints that hold it at 0.
        """
        assert self.bound is not None
        value, bound = appraisal.value, self.bound.value
        distance, size = value - bound + math.copysign(price, value - bound), abs(value)
        if not math.isfinite(distance):
            return math.inf
        if bound <= 0 and abs(distance) > self.tolerance * size:
            swing = appraisal.swing()
            if value + 1e-12 * swing + price >= 0:
                size = max(size, swing, 1e-7 * _pinned_size(self.form, x))
        return distance / size if size else distance and distance * math.inf

    @property
    def optimal(self) -> bool:
        return self.feasible and (gap := self.gap) is not None and abs(gap) <= self.tolerance

    @property
    def unbounded(self) -> bool:
        return self.ray is not None and self.feasible and self.point is not None and self.point.price == 0

    @property
    def settled(self) -> bool:
        return self.certificate is not None or self.optimal or self.unbounded


def _pinned_size(form: Form, x: Array) -> float:
    """The objective's size, if each variable counts as large as the tight linear rows that it is in."""
    terms, rows = form.row_terms(x), form.A.rows
    tight = (np.abs(form.slack(x)) < 1e-6 * terms)[rows] & (rows < form.cones.linear)
    sizes = np.full(len(x), np.inf)
    np.minimum.at(sizes, form.A.columns[tight], terms[rows[tight]] / np.abs(form.A.values[tight]))
    return float(np.abs(form.c) @ np.where(np.isfinite(sizes), sizes, 0.0))


class Search:
    def __init__(self, form: Form, caller: Caller, appraise: Callable[[Array], Appraisal]) -> None:
        self.form, self.caller, self.appraise, self.tolerance = form, caller, appraise, caller.tolerance
        self.sought_feasibility = 0
        self.put_aside: list[Answer] = []  # too rough to be worth repairing, unless nothing better comes

    def run(self, known: Array | None = None) -> Findings:
        """`known` may give the sizes of some variables, with zero for the others."""
        sizes, previous = first_guess(self.form, known), None
        for retry in range(_ROUNDS):
            as_typed = retry == _AS_TYPED or not self.caller.scales
            answer = solve_once(self.form, None if as_typed else sizes, self.caller, retry, previous)
            if not retry:
                self.found = Findings(self.form, self.tolerance, answer.call, answer)
            suggested = self._learn(answer, retry)
            if self.found.settled or self.caller.stopped:
                break
            if not as_typed:
                sizes, previous = answer.sizes if suggested is None else suggested, answer
        for answer in self.put_aside[:-4:-1]:
            if not self.found.settled:
                self._consider(answer)
        return self.found

    def _learn(self, answer: Answer, retry: int) -> Array | None:
        """Add what the answer proves to the findings. Returns sizes, if it finds better than the answer's."""
        found = self.found
        if answer.call.claim == "unbounded":
            return self._follow_ray(answer)
        if answer.has_point:
            if answer.is_promising(self.tolerance):
                self._consider(answer)
            else:
                self.put_aside.append(answer)
        if not found.feasible and (answer.looks_infeasible or retry in (2, 5)):
            return self._doubt_feasibility(answer)
        return None

    def _consider(self, answer: Answer) -> None:
        self._consider_bound(answer.bound(self.tolerance))
        self._consider_point(answer)
        if not self.found.optimal:
            self._consider_zeros(answer)

    def _consider_bound(self, bound: Bound | None) -> None:
        if bound is not None and (self.found.bound is None or bound.value > self.found.bound.value):
            self.found.bound = bound

    def _consider_point(self, answer: Answer, placed: Placed | None = None) -> None:
        x, outside, price = placed or answer.feasible_point(self.tolerance)
        point = Point(x, self.appraise(x), outside, price, answer)
        if self.found.point is None or self._rank(point) < self._rank(self.found.point):
            self.found.point, self.found.call = point, answer.call

    def _rank(self, point: Point) -> tuple[float, float]:
        value = point.appraisal.value
        if not math.isfinite(value):
            return np.inf, np.inf
        floor = -np.inf if self.found.bound is None else self.found.bound.value
        # A value under the bound is as wrong as one over it.
        return max(point.excess(self.tolerance), 1.0), max(value, 2 * floor - value) + point.price

    def _consider_zeros(self, answer: Answer) -> None:
        """An optimum on a face needs exact zeros, which no interior-point method gives."""
        found, x = self.found, answer.call.x
        assert x is not None and found.point is not None
        at_zero = found.bound is not None and found.bound.value <= 0 <= found.point.appraisal.value
        for negligible in (1e-7, 1e-2) if at_zero else () if found.feasible else (1e-7,):
            if (small := np.abs(x) < negligible).any():
                rounded = repair.repair_zeros(answer.scaled, np.where(small, 0.0, x))
                self._consider_point(answer, answer.place(rounded))
        if found.bound is None or at_zero:
            self._consider_bound(answer.bound(self.tolerance, sparse=True, near=found.point.x))

    def _doubt_feasibility(self, answer: Answer) -> Array:
        """A wrong guess at the sizes can look infeasible, so a claim is either proved or learnt from."""
        found, sizes = self.found, answer.sizes
        if self.sought_feasibility < 2 and not self.caller.stopped:
            self.sought_feasibility += 1
            sought = seek_feasibility(self.form, sizes, self.caller)
            found.certificate, sizes = sought.certificate, sought.sizes
            if sought.answer is not None and (answer.call.claim == "unbounded" or found.point is None):
                self._consider_point(sought.answer)
                found.call = answer.call
        if found.certificate is None and answer.looks_infeasible:
            found.certificate = certificate_from(answer)
        if found.certificate is not None:
            found.call = answer.call
        return sizes

    def _follow_ray(self, answer: Answer) -> Array:
        found, ray = self.found, answer.call.x
        if ray is None or not ray.any():
            return answer.sizes
        for negligible in (1e-7, 1e-4):
            exact = answer.scaling.invert_point(repair.repair_ray(answer.scaled, ray, negligible))
            if checks.is_improving_ray(self.form, exact):
                found.ray, found.call = exact, answer.call
                return answer.sizes if found.unbounded else self._doubt_feasibility(answer)
        # A ray that does not hold shows which variables are larger than was thought.
        return answer.sizes * np.maximum(1e6 * np.abs(ray) / np.abs(ray).max(), 1.0)
