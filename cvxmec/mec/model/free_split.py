"""A changed Model with a free or binary split, to its global optimum, by branch and bound on the nats x.

All that is not convex is √x, in fτ/B >= (√x)², and 1/x, in f² <= E_comp/(δBx). On an interval, their secants
give a relaxation that is exact at both ends. At a point, the same formulas are their tangents, and give a
restriction.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy import multiply as times

from cvxmec import engine
from cvxmec.base.answers import relative_gap, verdict
from cvxmec.base.arrays import Array, Indices
from cvxmec.base.tree import Tree, Visit
from cvxmec.engine import (
    Answer,
    Caller,
    Pins,
    Relaxed,
    Solution,
    compiled,
    conic_form,
    first_guess,
    from_scipy,
    relax,
    solve_and_keep,
    solve_problem,
)
from cvxmec.mec.conic import blocks
from cvxmec.mec.conic.hints import sizes_at
from cvxmec.mec.model.assignment import tighten
from cvxmec.mec.model.draft import Draft
from cvxmec.mec.system.result import Result

_SOLVE_SHARE = 0.1  # of the tolerance, to which each convex problem is solved
_END_TOLERANCE = 1e-3  # of an interval's width, to which its new ends are found
_CUTOFF_ROOM = 0.02  # of the gap, that is added to the best value, so that what lies under it has an interior
_LOCAL = 1e-6  # of a task. A user who would offload less stays local.
_NARROWEST = 1e-9  # of a task, under which an interval is not split
_LEAST_SIZE = 1 / 30  # of a variable's last size, under which its next does not go
# With no time_limit: the calls up to that size, and calls × users beyond.
_PROVED_USERS, _CALLS, _WORK = 10, 3000, 6000
_WORTH_NARROWING = 0.8  # of some interval's width, that is left after a round that calls for another
_EARLY_GAIN = 1e-3  # of the value. A new best point is improved while a step gains that much.
_MOST_STEPS = 60  # of drawing the tangents again, which converges only linearly
_SETTLED = 1e-11  # of a task, a move that leaves the point polished
_TELLING = 0.1  # of a user's share of the tolerance, from which its secants' error is worth narrowing for
_INWARDS = 0.25  # from the relaxation's x to the middle, so that no cut is at an interval's end


class _Box(NamedTuple):
    low: Array
    high: Array
    is_closing: bool = True  # False once narrowing has stopped paying


class _Kept(NamedTuple):
    solution: Solution
    x: Array
    restore: Any


class FreeSplit:
    """Below, every value is signed so that it is minimised."""

    def __init__(self, draft: Draft, caller: Caller) -> None:
        self.draft, self.p, self.outer = draft, draft.statement, caller
        self.caller, p, d = caller.within(_SOLVE_SHARE), self.p, draft.statement.d
        self.seeker = caller.within(_SOLVE_SHARE)
        self.caller.polish = self.seeker.polish = False
        self.seeker.seeks_point = True
        self.slope, self.offset, self.ends, self.reach, self.low, self.high = (
            cp.Parameter(len(p.senders), nonneg=True) for _ in range(6)
        )
        self.secant = times(self.slope, p.x) + self.offset <= p.root
        self.least_clock = times(d.B / d.D, p.x) <= p.f
        ties = [
            self.secant,
            blocks.square_over(p.root, p.τ / d.B, p.f),
            blocks.square_over(times(self.reach, p.f), self.ends - p.x, p.e),
            self.low <= p.x,
            p.x <= self.high,
        ]
        if draft.keeps("latency"):  # τ <= D, which the secants of a wide interval do not make use of
            ties.append(self.least_clock)
            ties += [times(d.δ * d.B**3 * (d.R / d.D) ** 2, p.x) <= p.e] * draft.binary
        self.problem = draft.stated(ties)
        self.has_whole_variables = self.problem.is_mixed_integer()  # of the user's own
        self.sizes = sizes_at(p, draft.scenario, None, draft.centre)
        self.usual = dict(self.sizes)
        self.tree = Tree[_Box](caller.tolerance, self._visit)
        self.kept: _Kept | None = None
        self.tried: set[bytes] = set()
        users = len(p.senders)
        self.root = _Box(np.zeros(users), d.R)
        self.most_calls = math.inf if caller.is_timed else _CALLS if users <= _PROVED_USERS else _WORK / users

    @np.errstate(all="ignore")
    def solve(self, unchanged: Result | None) -> Solution:
        """If constraints were only added, the paper's answer is a bound, and a place to look first."""
        p, tree, floor = self.p, self.tree, -math.inf
        if unchanged is not None and unchanged.allocation is not None and unchanged.lower_bound is not None:
            floor = unchanged.lower_bound
            self._restrict((1 - unchanged.allocation.local_fraction[p.senders]) * p.d.R)
        tree.run(self.root, self._may_go_on, floor)
        if self.kept is not None and not (tree.interrupted or self.draft.binary) and tree.bound < tree.cutoff:
            self._settle(self.caller.tolerance)
        if self.kept is not None and self.outer.polish and tree.bound >= tree.cutoff:
            self._polish()
        return self._conclude()

    def _may_go_on(self) -> bool:
        return (
            not self.caller.is_barred
            and len(self.caller.calls) < self.most_calls
            and self.tree.best > -math.inf
        )

    def _set(self, box: _Box, left: Array, right: Array) -> None:
        """x is held in the box, and the secants are drawn from `left` to `right`."""
        d, slope = self.p.d, 1 / (np.sqrt(left) + np.sqrt(right))
        self.slope.value, self.offset.value = slope, np.sqrt(left * right) * slope
        self.ends.value, self.reach.value = left + right, np.sqrt(d.δ * d.B * left * right)
        self.low.value, self.high.value = box.low, box.high

    def _relax(self, box: _Box) -> Relaxed:
        """Its point and prices, if it has any, are left in the problem."""
        self._set(box, box.low, np.where(box.high > 0, box.high, self.p.d.R))
        form, program = conic_form(self.problem, self.caller.canon_backend), compiled(self.problem)
        if self.has_whole_variables:
            solution, found = solve_and_keep(self.problem, self.caller)
            bound = math.inf if found.infeasible else -math.inf if found.bound is None else found.bound.value
            return Relaxed(bound, None if solution.violation is None else found.first)
        if (pinned := (pins := Pins(form)).apply(form)) is None:
            return Relaxed(math.inf)
        sizes = first_guess(pinned, program.known_sizes(form, self.sizes))
        relaxed = relax(pinned, self.caller, sizes, self.tree.cutoff)
        if relaxed.answer is not None:
            x, y = pins.invert(relaxed.answer.x), relaxed.answer.y
            engine.fill(self.problem, None, None, program.values(x), program.multipliers(y))
            for variable in self.sizes.keys() & set(self.problem.variables()):
                self.sizes[variable] = np.maximum(np.abs(variable.value), _LEAST_SIZE * self.usual[variable])
        return relaxed._replace(bound=-math.inf) if program.doubts else relaxed

    def _visit(self, box: _Box) -> Visit[_Box]:
        p, tree = self.p, self.tree
        bound, answer, _ = self._relax(box)
        if bound >= tree.cutoff:
            return Visit(bound, [])
        x, errors = (box.low + box.high) / 2, (box.high - box.low) / p.d.R
        if answer is not None:
            x, errors = p.x.value.clip(box.low, box.high), self._errors()
        if self.draft.binary:
            self._restrict(np.where(x > p.d.R / 2, p.d.R, 0.0))
        elif (self._restrict(x) and bound < tree.cutoff) or (
            self.kept is None and self._restrict(self._towards_the_middle(x, box))
        ):
            self._settle(_EARLY_GAIN)
        gap = tree.best - bound
        if (
            bound >= tree.cutoff
            or not (wide := box.high - box.low > _NARROWEST * p.d.R).any()
            or not self._may_go_on()
        ):
            return Visit(bound, [])
        if self.draft.binary:
            user = int(np.where(wide, np.minimum(x, p.d.R - x) / p.d.R, -1.0).argmax())
            return Visit(bound, _halves(box, user, 0.0, p.d.R[user]))
        if answer is not None and not self.has_whole_variables and box.is_closing:
            users = np.flatnonzero(wide & (errors > _TELLING * tree.tolerance * abs(bound) / len(x)))
            if len(self.caller.calls) + 2 * len(users) > self.most_calls:
                return Visit(bound, [])
            if len(users):
                narrower = self._narrowed(box, users, answer, tree.best + _CUTOFF_ROOM * max(gap, 0.0))
                return Visit(bound, [narrower]) if narrower else Visit(tree.best, [])
        user = int(np.lexsort((-(box.high - box.low), -errors, ~wide))[0])
        cut = x[user] + _INWARDS * ((box.low[user] + box.high[user]) / 2 - x[user])
        return Visit(bound, _halves(box, user, cut, cut))

    def _towards_the_middle(self, x: Array, box: _Box) -> Array:
        """Under tight caps no feasible point is near the relaxation's x. A narrowed box centres on one."""
        return np.where((box.low > 0) | (box.high < self.p.d.R), (box.low + box.high) / 2, x)

    def _errors(self) -> Array:
        """What each user's secants let the relaxation gain, about."""
        p, x = self.p, np.maximum(self.p.x.value, 0)
        of_root, of_clock = (
            np.abs(0.0 if (y := c.dual_value) is None else y) for c in (self.secant, self.least_clock)
        )
        too_slow = np.nan_to_num(np.maximum(p.d.B * x / p.τ.value - p.f.value, 0), posinf=0.0)
        unpaid = np.maximum(p.d.δ * p.d.B * x * p.f.value**2 - p.e.value, 0)
        return of_root * np.maximum(np.sqrt(x) - p.root.value, 0) + of_clock * too_slow + unpaid

    def _narrowed(self, box: _Box, users: Indices, answer: Answer, cutoff: float) -> _Box | None:
        """Each x minimised and maximised over the relaxation's points under the cutoff.

        None if there are none.
        """
        form = answer.form
        sizes = np.maximum(np.abs(answer.x), _LEAST_SIZE * answer.scaling.sizes)
        first = compiled(self.problem).column_of(self.p.x).start
        if cutoff < math.inf:
            form = form.with_inequalities(from_scipy(-form.c[None]), np.array([cutoff - form.d]))
        rough = self.caller.within(_END_TOLERANCE / self.caller.tolerance)
        ends = np.array([box.low, -box.high])
        for user in users:
            width = -ends[:, user].sum()
            for side, way in enumerate((1.0, -1.0)):
                if not self._may_go_on():
                    break
                cost = np.zeros(len(form.c))
                cost[first + user] = way
                shift = width - ends[side, user]  # so that the tolerance is a share of the width
                end = relax(replace(form, c=cost, d=shift), rough, sizes, insist=False).bound - shift
                ends[side, user] = max(ends[side, user], end)
        left = -ends.sum(axis=0)[users] / (box.high - box.low)[users]
        return _Box(ends[0], -ends[1], bool(left.min() < _WORTH_NARROWING)) if (left >= 0).all() else None

    def _restrict(self, x: Array) -> bool:
        """Look for a feasible point near x, and keep it if it is the best so far."""
        R, tree = self.p.d.R, self.tree
        x = np.where(sends := x > _LOCAL * R, x, 0.0)
        if x.tobytes() in self.tried:
            return False
        self.tried.add(x.tobytes())
        box = _Box(x, x) if self.draft.binary else _Box(np.zeros(len(R)), R * sends)
        self._set(box, x, np.where(sends, x, R))
        solution = solve_problem(self.problem, self.seeker, self.sizes)
        if solution.status == "unbounded":
            tree.best, self.kept = -math.inf, _Kept(solution, x, engine.results_of(self.problem))
        if solution.violation is None:
            return False
        if not solution.is_feasible:
            if (violation := self._with_all_heat_cooled()) > engine.FEASIBLE:
                return False
            solution = replace(solution, violation=violation)
        tighten(self.draft)
        value = self.draft.sign * float(self.draft.objective.value)
        if is_kept := value < tree.best or self.seeker.polish:
            tree.best, self.kept = value, _Kept(solution, self.p.x.value, engine.results_of(self.problem))
        return is_kept

    def _with_all_heat_cooled(self) -> float:
        """If nobody offloads, the heat and its cooling vanish together, and no margin fits between them."""
        p = self.p
        if not self.draft.keeps("cooling") or self.has_whole_variables or compiled(self.problem).doubts:
            return math.inf
        p.water.save_value(np.maximum(p.water.value, p.heat.value - p.air.value))
        domains = [
            rule for part in (self.problem.objective.expr, *self.problem.variables()) for rule in part.domain
        ]
        return engine.worst_violation([*self.problem.constraints, *domains])

    def _settle(self, share: float) -> None:
        """Draw the tangents at the best point again, while that gains more than this share."""
        for _ in range(_MOST_STEPS):
            assert self.kept is not None
            before = self.tree.best
            if (
                self.caller.is_barred
                or not self._restrict(self.kept.x)
                or before - self.tree.best <= share * abs(before)
            ):
                return

    def _polish(self) -> None:
        """The tangents add curvature of their own, so only a point that they leave in place is polished."""
        kept, best, self.seeker.polish = self.kept, self.tree.best, True
        for _ in range(_MOST_STEPS):
            assert self.kept is not None
            self.tried.clear()
            if not self._restrict(x := self.kept.x) or self.tree.best > best + self.caller.tolerance * abs(
                best
            ):
                break
            if (np.abs(self.kept.x - x) <= _SETTLED * self.p.d.R).all():
                return
        self.kept, self.tree.best = kept, best

    def _conclude(self) -> Solution:
        caller, tree, sign = self.caller, self.tree, self.draft.sign
        effort: dict[str, Any] = caller.effort | {"nodes": tree.nodes, "raw_gap": None, "work": None}
        stopped = "It was interrupted." if tree.interrupted else caller.limit_reached
        if self.kept is None:
            engine.clear(self.problem)
            if tree.bound < math.inf:
                message = f"No feasible split was found, nor a proof that there is none. {stopped}".strip()
                return Solution("failed", message, caller.name, caller.calls[-1].status, **effort)
            if tree.nodes == 1:
                self._set(self.root, self.root.low, self.root.high)
                return solve_problem(self.problem, caller)  # for the names of the conflicts
            message = "It is proved that no split leaves a feasible point."
            return Solution("infeasible", message, caller.name, caller.calls[-1].status, **effort)
        self.kept.restore()
        solution = replace(self.kept.solution, **effort)
        if (violation := solution.violation) is None:
            return solution
        bound = min(tree.bound, tree.best)
        gap = relative_gap(tree.best, bound)
        status, message = verdict(gap, violation, self.outer.tolerance)
        solution = replace(solution, value=sign * tree.best, bound=None, gap=None)
        proved = "No bound could be proved."
        if bound > -math.inf:
            solution = replace(solution, bound=sign * bound, gap=gap)
            proved = f"It is within {gap:.1e} of the global optimum."
        if status != "optimal":
            message = f"A feasible point of a problem that is not convex. {proved} "
            message += stopped or "Give a time_limit to let the search go on for longer."
        return replace(
            solution, status=status, message=message, polished=solution.polished and not self.draft.binary
        )


def _halves(box: _Box, user: int, top: float, bottom: float) -> list[_Box]:
    """One with that user's x up to `top`, and one with it from `bottom`."""
    low, high = box.low.copy(), box.high.copy()
    low[user], high[user] = bottom, top
    return [_Box(box.low, high), _Box(low, box.high)]
