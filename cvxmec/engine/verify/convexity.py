"""Whether two points show that a problem is not convex."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from cvxmec.engine.frontend import internals
from cvxmec.engine.verify.conditions import SHARE
from cvxmec.engine.verify.point import Point

_CLEAR = 1e-6  # violation or share of the objective, by which the midpoint must show it
_SAFETY = 100  # times what rounding is worth to the objective


class Witness(NamedTuple):
    """Both are feasible. Their midpoint `breaks` this constraint, or else is worse than their mean."""

    first: Point
    second: Point
    middle: Point
    breaks: str


def witness_in(first: Point, second: Point) -> Witness | None:
    """Integers do not count against convexity, so the two must agree in them."""
    problem = first.passed.problem
    agree = all(
        np.all((first.values[v.id] == second.values[v.id]) | ~internals.integer_entries(v))
        for v in problem.variables()
    )
    if not (agree and first.is_feasible and second.is_feasible):
        return None
    middle = Point(first.passed, {k: value / 2 + second.values[k] / 2 for k, value in first.values.items()})
    if any(isinstance(condition.constraint, cp.FiniteSet) for _, condition in middle.broken):
        return None
    if middle.broken:
        name, worst = max(middle.broken, key=lambda each: each[1].violation(middle.at))
        return Witness(first, second, middle, name) if worst.violation(middle.at) > _CLEAR else None
    goal, points = problem.objective.expr, (first, second, middle)
    rounding = sum(float(np.sum(p.at.move(SHARE, goal) + p.at.rounding(goal))) for p in points)
    least = _CLEAR * max(abs(first.value), abs(second.value)) + _SAFETY * rounding
    return (
        Witness(first, second, middle, "")
        if middle.value - (first.value + second.value) / 2 > least
        else None
    )
