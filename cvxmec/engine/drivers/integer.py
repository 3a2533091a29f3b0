"""Boolean and integer variables, by branch and bound."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvxmec.base.arrays import Array, Indices
from cvxmec.base.tree import Tree, Visit
from cvxmec.engine.cones.form import Form
from cvxmec.engine.drivers.findings import Findings, Judge
from cvxmec.engine.drivers.relaxation import Relaxed, relax, search_pinned
from cvxmec.engine.presolve.fixing import Pins
from cvxmec.engine.presolve.guess import first_guess
from cvxmec.engine.refine.answer import Bound, solve_once
from cvxmec.engine.solvers.caller import Caller
from cvxmec.engine.verify import duality

_NODE_SHARE = 0.25  # of the tolerance, to which each subproblem is solved
_WHOLE = 1e-6  # distance from a whole number
_ROUND_EVERY = 8  # nodes, at which the relaxed point is rounded and tried
_LEAST_SIZE = 0.03  # of a variable's guessed size, which its value in the parent does not go under
_MOST_BLIND = 200  # nodes in a row with no bound. An endless range could be split for ever.
_LEAST_GAIN = 1e-3  # of the usual gain, so that a side that gains nothing does not hide the other's


class _Box(NamedTuple):
    low: Array
    high: Array
    sizes: Array
    # The variable that was branched on, upwards or not, how far that moved it, and the parent's bound.
    origin: tuple[int, bool, float, float] | None = None


class Branching:
    def __init__(
        self, form: Form, caller: Caller, judge: Judge, booleans: Indices, integers: Indices
    ) -> None:
        self.caller, self.judge, self.tolerance = caller.within(_NODE_SHARE), judge, caller.tolerance
        self.columns = columns = np.union1d(booleans, integers)
        is_boolean = np.isin(columns, booleans)
        self.form, self._first_limit = form.with_limits(columns), form.cones.linear
        low, high = np.where(is_boolean, 0.0, -np.inf), np.where(is_boolean, 1.0, np.inf)
        self.guess = first_guess(self._limited(low, high))
        self.guess[columns] = np.where(is_boolean, 1.0, np.maximum(self.guess[columns], 1.0))
        self.root = _Box(low, high, self.guess)
        self.tree = Tree[_Box](self.tolerance, self._visit)
        self.costs_whole = not np.delete(form.c, columns).any() and not (form.c % 1).any()
        # Of the bound for a unit's move, summed and counted, down and up.
        self.gains = np.zeros((2, 2, len(columns)))
        self.tried: dict[bytes, float] = {}
        self.best: Findings | None = None
        self.ray: Array | None = None
        self.blind = 0

    def run(self) -> Findings:
        tree = self.tree
        tree.run(self.root, self._may_go_on, self.judge.floor)
        if (found := self.best) is None:
            answer = solve_once(self._limited(self.root.low, self.root.high), self.guess, self.caller)
            found = Findings(self.form, self.tolerance, answer.call, answer, is_empty=tree.bound == math.inf)
        bound = min(tree.bound, tree.best)
        if found.bound is None or found.bound.value > bound or not found.optimal:
            found.bound = Bound(bound, None, None) if math.isfinite(bound) else None
        found.known_rounding = tree.rounding
        return replace(found, tolerance=self.tolerance, nodes=tree.nodes, interrupted=tree.interrupted)

    def _may_go_on(self) -> bool:
        stopped = bool(self.caller.calls) and self.caller.is_barred
        return not (stopped or self.blind > _MOST_BLIND or (self.best is not None and self.best.unbounded))

    def _limited(self, low: Array, high: Array) -> Form:
        """An infinite limit becomes 1 >= 0."""
        limits, form = np.column_stack([-low, high]).ravel(), self.form
        b, rows = form.b.copy(), self._first_limit + np.arange(len(limits))
        b[rows] = np.where(np.isfinite(limits), limits, 1.0)
        return replace(form, A=form.A.only(~np.isin(form.A.rows, rows[~np.isfinite(limits)])), b=b)

    def _pinned(self, low: Array, high: Array) -> tuple[Form | None, Pins]:
        form, values = self._limited(low, high), np.full(len(self.form.c), np.nan)
        values[self.columns] = np.where(low == high, low, np.nan)
        pins = Pins(form, values)
        return pins.apply(form), pins

    def _visit(self, box: _Box) -> Visit[_Box]:
        if (box.low == box.high).all():
            return Visit(self._try(box.low), [])
        form, pins = self._pinned(box.low, box.high)
        cutoff = self.tree.cutoff - self.costs_whole * (1 - _WHOLE)
        relaxed = Relaxed(math.inf) if form is None else relax(form, self.caller, box.sizes, cutoff)
        bound = self._rounded_up(relaxed.bound)
        self._learn(box, relaxed.bound)
        if bound >= self.tree.cutoff:
            return Visit(bound, [])
        self.ray = relaxed.ray if self.ray is None else self.ray
        self.blind = 0 if math.isfinite(bound) else self.blind + 1
        x = pins.invert(np.zeros(len(box.sizes)) if relaxed.answer is None else relaxed.answer.x)
        values = x[self.columns].clip(box.low, box.high)
        is_whole = np.abs(values - values.round()).max() <= _WHOLE
        if is_whole or self.tree.nodes % _ROUND_EVERY == 0 or self.best is None:
            self._try(values.round())
        return Visit(
            bound, self._split(box, values, np.maximum(np.abs(x), _LEAST_SIZE * self.guess), relaxed.bound)
        )

    def _rounded_up(self, bound: float) -> float:
        """Whole costs of whole variables add up to a whole number."""
        if not (self.costs_whole and math.isfinite(bound)):
            return bound
        return max(
            bound,
            self.form.d + math.ceil(bound - self.form.d - duality.ROUNDING * (abs(bound) + abs(self.form.d))),
        )

    def _learn(self, box: _Box, bound: float) -> None:
        if box.origin is not None and math.isfinite(gain := bound - box.origin[3]) and box.origin[2] > _WHOLE:
            k, upwards, distance, _ = box.origin
            self.gains[:, int(upwards), k] += max(gain, 0.0) / distance, 1

    def _split(self, box: _Box, values: Array, sizes: Array, bound: float) -> list[_Box]:
        """On the variable that has raised the bound most so far, both ways. The nearer side comes first."""
        total, count = self.gains
        usual = total.sum() / count.sum() if total.any() else 1.0
        below = np.minimum(np.floor(values), box.high - 1)
        distances = np.array([values - below, below + 1 - values])
        promise = (
            np.maximum(np.where(count > 0, total / np.maximum(count, 1), usual), _LEAST_GAIN * usual)
            * distances
        )
        k = int(np.where(box.low < box.high, promise.prod(axis=0), -1.0).argmax())
        low, high = box.low.copy(), box.high.copy()
        high[k], low[k] = below[k], below[k] + 1
        down = _Box(box.low, high, sizes, (k, False, distances[0, k], bound))
        up = _Box(low, box.high, sizes, (k, True, distances[1, k], bound))
        return [up, down] if distances[0, k] < distances[1, k] else [down, up]

    def _try(self, values: Array) -> float:
        """Solve with every whole variable fixed, and keep the point if it is the best. Returns that bound."""
        if (key := (values + 0.0).tobytes()) not in self.tried:
            form, pins = self._pinned(values, values)
            self.tried[key] = math.inf if form is None else self._solve_leaf(form, pins)
        return self.tried[key]

    def _solve_leaf(self, form: Form, pins: Pins) -> float:
        found = search_pinned(form, pins, self.caller, self.judge)
        if found.certificate is not None:
            return math.inf
        if (
            found.feasible
            and (point := found.point)
            and (point.appraisal.value < self.tree.best or found.unbounded)
        ):
            self.tree.best, self.best = point.appraisal.value, found
            is_zero = found.optimal and found.gap == 0 and found.bound is not None
            self.tree.rounding = duality.ZERO * found.resolution.rounding if is_zero else 0.0
            if self.ray is not None and (ray := self._whole_ray(self.ray)) is not None:
                found.follow(ray, self.judge)
        return -math.inf if found.bound is None else found.bound.value

    def _whole_ray(self, ray: Array) -> Array | None:
        """The relaxation's ray, in steps that keep whole variables whole."""
        steps = np.abs(ray[self.columns])
        ray = ray / steps[steps > 0].min(initial=np.abs(ray).max())
        ray[self.columns] = ray[self.columns].round()
        return ray if duality.is_improving_ray(self._limited(self.root.low, self.root.high), ray) else None
