"""Two feasible points whose midpoint shows that a problem is not convex.

The search draws points of the problem's convex part. The verifier then judges each pair.
"""

import itertools
from collections.abc import Iterator
from time import perf_counter

import cvxpy as cp
import numpy as np

from cvxmec.base.errors import InputError
from cvxmec.engine.drivers.completion import searched
from cvxmec.engine.frontend import internals, validation
from cvxmec.engine.frontend.compiling import compiled, conic_form
from cvxmec.engine.frontend.internals import ById, dense
from cvxmec.engine.frontend.passed import Passed
from cvxmec.engine.frontend.printed.convexifying import Convexifying
from cvxmec.engine.intervals.implied_ranges import ImpliedRanges, facts_of
from cvxmec.engine.intervals.tape import Tape
from cvxmec.engine.presolve.guess import first_guess
from cvxmec.engine.solvers.caller import Caller
from cvxmec.engine.verify.convexity import Witness, witness_in
from cvxmec.engine.verify.point import Point

_DRAWS, _MOST_PAIRED, _HALVINGS = 150, 8, 60
_TOLERANCE = 1e-4  # of a projection, which only has to be feasible
_DECADES = 30  # on either side, over which a size is sought where nothing suggests one


def find_witness(source: Passed, found: Convexifying, seconds: float) -> Witness | None:
    if source.inner:
        return None
    end, rng = perf_counter() + seconds, np.random.default_rng(0)
    sampler = _Sampler(source, found, rng, Caller(None, _TOLERANCE, time_limit=seconds))
    kept: dict[bool, list[Point]] = {True: [], False: []}
    for values in itertools.islice(sampler.points(), _DRAWS):
        if values is not None:
            point = Point(source, values)
            fresh = [point] * point.is_feasible
            for other in kept[not point.is_feasible][-1:] + kept[False][-1:] * sampler.has_equations:
                fresh += _on_the_edge(point, other, sampler)
            kept[False] += [point] * (not point.is_feasible)
            for new in fresh:
                for old in kept[True][-_MOST_PAIRED:]:
                    if witness := witness_in(new, old):
                        return witness
                kept[True].append(new)
            if sampler.has_integers and not (fresh or kept[True]):
                sampler.release_integers()
                kept[False].clear()
        if perf_counter() > end:
            break
    return None


def _on_the_edge(first: Point, second: Point, sampler: "_Sampler") -> list[Point]:
    """Between two points on different sides of a constraint. Pairs on the edge show its curvature best."""

    def at(share: float) -> Point:
        return Point(first.passed, {k: v + share * (second.values[k] - v) for k, v in first.values.items()})

    def side(point: Point) -> bool:
        equation = sampler.equation
        return (
            point.is_feasible
            if equation is None
            else bool(point.at.difference(*equation.args).real.sum() > 0)
        )

    low, high, own = 0.0, 1.0, side(first)
    if own == side(second):
        return []
    for _ in range(_HALVINGS if sampler.has_equations else 6):
        low, high = (middle, high) if side(at(middle := (low + high) / 2)) == own else (low, middle)
    return [point for point in map(at, (low, high)) if point.is_feasible][:1]


class _Sampler:
    """Random targets, each projected on the constraints that are convex. Integers keep their first values."""

    def __init__(self, source: Passed, found: Convexifying, rng: np.random.Generator, caller: Caller) -> None:
        typed, self._rng, self._caller = source.problem, rng, caller
        self._variables, parts = typed.variables(), validation.parts_in(typed)
        unfit = [parts[place] for place in found.unfit]
        equations = [c for c in unfit if isinstance(c, cp.constraints.Equality)]
        halves = [
            h for c in equations if not c.expr.is_complex() for h in (c.expr <= 0, c.expr >= 0) if h.is_dcp()
        ]
        self.equation = next((c for c in equations if c.size == 1), None)
        self.has_equations = self.equation is not None
        self._integers = [v for v in self._variables if internals.has_integers(v)]
        self.has_integers, self._fixed = bool(self._integers), list[cp.Constraint]()
        domains = [c for part in unfit for side in part.args for c in side.domain if c.is_dcp()]
        self._limits = (
            [c for c in found.problem.constraints if not any(c is each for each in unfit)] + halves + domains
        )
        ranges = ImpliedRanges(facts_of(self._variables, parts), Tape())
        self._ranges = {
            v: [end.reshape(v.shape, order="F") for end in ranges.range(v)] for v in self._variables
        }
        self._sizes, self._targets = (
            self._suggested(),
            {v: cp.Parameter(v.shape, complex=v.is_complex()) for v in self._variables},
        )
        self._weights = {v: cp.Parameter(v.shape, nonneg=True) for v in self._variables}
        self._problem: cp.Problem | None = None

    def release_integers(self) -> None:
        self._fixed, self._problem = [], None

    def points(self) -> Iterator[ById | None]:
        """Most differ from the one before in few entries, so that one term's curvature is not hidden by others."""
        rng, last = self._rng, None
        for count in itertools.count():
            if last is None or count % _MOST_PAIRED == 0:
                spread = 10 ** rng.uniform(-1, 1) * count / _DRAWS
                sizes = {
                    v: size * 10 ** (spread * rng.normal() * (1 if is_known else _DECADES / 6))
                    for v, (size, is_known) in self._sizes.items()
                }
                share = 1.0
            target = {v: self._drawn(v, size) for v, size in sizes.items()}
            if last is not None and share < 1:
                target = {v: np.where(rng.random(v.shape) < share, x, last[v.id]) for v, x in target.items()}
            share = rng.choice([1.0, 0.5, min(1.0, 2 / sum(v.size for v in target))])
            last = self._projected(target, sizes)
            yield last

    def _suggested(self) -> dict[cp.Variable, tuple[np.ndarray, bool]]:
        """Each variable's size, and whether anything suggests it."""
        problem, sizes = cp.Problem(cp.Minimize(0), self._limits), {}
        try:
            guess = first_guess(conic_form(problem))
            guessed = compiled(problem).sizes(guess)
        except InputError:
            guessed = {}
        for v, (low, high) in self._ranges.items():
            ends = np.abs(np.nan_to_num([low, high], posinf=0.0, neginf=0.0)).max(axis=0)
            own = np.nan_to_num(guessed.get(v.id, 1.0), posinf=1.0)
            sizes[v] = np.where(ends > 0, ends, own), bool(np.all((ends > 0) | (own != 1)))
        return sizes

    def _drawn(self, v: cp.Variable, size: np.ndarray) -> np.ndarray:
        rng, (low, high) = self._rng, self._ranges[v]
        if v.is_complex():
            return size * (rng.normal(size=v.shape) + 1j * rng.normal(size=v.shape))
        step = np.fmin(3 * size, high - low) * rng.random(v.shape) ** rng.choice([1, 1, 4])
        return np.where(
            low > -np.inf,
            low + step,
            np.where(high < np.inf, high - step, step * rng.choice([-1, 1], v.shape)),
        )

    def _projected(
        self, target: dict[cp.Variable, np.ndarray], sizes: dict[cp.Variable, np.ndarray]
    ) -> ById | None:
        if self._problem is None:
            gaps = (cp.multiply(self._weights[v], v) - self._targets[v] for v in self._variables)
            self._problem = cp.Problem(
                cp.Minimize(1 + sum(map(cp.sum_squares, gaps))), self._limits + self._fixed
            )
        for v in self._variables:
            self._weights[v].save_value(1 / sizes[v])
            self._targets[v].save_value(target[v] / sizes[v])
        found = searched(self._problem, self._caller)
        if found is None or found.values is None:
            return None
        values = {v.id: np.asarray(dense(found.values[v.id])) for v in self._variables}
        if self._integers and not self._fixed:
            self._fixed = [
                cp.multiply(internals.integer_entries(v), v - values[v.id]) == 0 for v in self._integers
            ]
            self._problem = None
        return values
