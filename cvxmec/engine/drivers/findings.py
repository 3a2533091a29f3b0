"""What a search has found so far, and what that amounts to."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from cvxmec.base.answers import relative_gap
from cvxmec.base.arrays import Array
from cvxmec.engine.cones.form import Form
from cvxmec.engine.refine.answer import Answer, Bound
from cvxmec.engine.solvers.contract import Call
from cvxmec.engine.verify import duality
from cvxmec.engine.verify.duality import Resolution

_RAY_STEPS = (0, 1, 1000)  # whole, so that whole variables stay so


class Appraisal(NamedTuple):
    """A point, judged by the problem as the user wrote it."""

    value: float  # to be minimised
    violation: float
    resolution: Callable[[], Resolution]


class Judge(Protocol):
    """The user's own expressions, which have the last word on every claim."""

    floor: float  # a lower bound that the objective's sign gives, or minus infinity

    def __call__(self, x: Array) -> Appraisal: ...


@dataclass(frozen=True)
class Point:
    """`outside` and `price` are those of `Placed`."""

    x: Array
    appraisal: Appraisal
    in_cones: bool  # up to rounding
    outside: float
    price: float
    answer: Answer

    def is_feasible(self, tolerance: float) -> bool:
        """A small violation will not do, since a problem that is just infeasible has such points too."""
        return self.in_cones and self.appraisal.violation <= tolerance and math.isfinite(self.appraisal.value)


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
    follows_ray: bool = False  # whether the user's objective improves along it
    # Of branch and bound:
    nodes: int = 0
    is_pinned: bool = False  # whether the answers lack some fixed variables
    is_empty: bool = False  # whether every node was proved so
    interrupted: bool = False
    known_rounding: float = 0.0  # of the bound, where no multipliers tell

    @property
    def feasible(self) -> bool:
        return self.point is not None and self.point.is_feasible(self.tolerance)

    @property
    def gap(self) -> float | None:
        if self.point is None or self.bound is None:
            return None
        return self.gap_of(self.point.appraisal, self.point.price)

    def gap_of(self, appraisal: Appraisal, price: float = 0.0) -> float:
        """It is 0 where the value and the bound are both 0 up to rounding."""
        assert self.bound is not None
        gap = relative_gap(appraisal.value, self.bound.value, price)
        # A value that is 0 up to rounding is at least as far from a bound of 0 or less as from 0.
        if abs(gap) > self.tolerance and self.bound.value <= 0 and math.isfinite(appraisal.value):
            resolution = self._resolution_of(appraisal)
            return 0.0 if duality.is_zero(appraisal.value, self.bound.value, price, resolution) else gap
        return gap

    def _resolution_of(self, appraisal: Appraisal) -> Resolution:
        own = appraisal.resolution()
        return own._replace(rounding=max(own.rounding, self.rounding, self.known_rounding / duality.ZERO))

    @property
    def resolution(self) -> Resolution:
        assert self.point is not None
        return self._resolution_of(self.point.appraisal)

    @property
    def infeasible(self) -> bool:
        return self.certificate is not None or self.is_empty

    @property
    def rounding(self) -> float:
        """What the data's rounding takes off the bound."""
        if self.bound is None or self.point is None or self.bound.multipliers is None:
            return 0.0
        return duality.rounding_of(self.form, self.bound.multipliers, self.point.x)

    @property
    def optimal(self) -> bool:
        return self.feasible and (gap := self.gap) is not None and abs(gap) <= self.tolerance

    @property
    def discredits_form(self) -> bool:
        """Whether the point is feasible in CVXPY's conic form, yet not as typed, or better than the bound."""
        assert self.point is not None
        beyond = -(self.gap or 0.0) * (self.point.price == 0)
        return self.point.in_cones and max(beyond, self.point.appraisal.violation) > self.tolerance

    def follow(self, ray: Array, judge: Judge) -> None:
        """Take a checked ray, and see whether the user's own objective improves along it from the point."""
        self.ray, self.follows_ray = ray, False
        if self.feasible and self.point is not None:
            seen = [judge(self.point.x + step * ray) for step in _RAY_STEPS]
            values = [each.value for each in seen]
            falls = values[-1] < values[0] and values[-1] <= values[1]
            self.follows_ray = falls and all(each.violation <= self.tolerance for each in seen)

    @property
    def unbounded(self) -> bool:
        return self.ray is not None and self.feasible and self.follows_ray

    @property
    def settled(self) -> bool:
        return self.infeasible or self.optimal or self.unbounded
