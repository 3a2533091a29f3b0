"""A nearby point that meets the constraints as they were typed, convex or not, by Gauss-Newton steps."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxmec.engine.frontend import internals
from cvxmec.engine.intervals.enclosure import Enclosure
from cvxmec.engine.intervals.tape import Tape
from cvxmec.engine.verify.point import Point

_MOST_STEPS, _MOST_ENTRIES = 12, 500
_OVERSHOOT = 1.01  # of the miss of an inequality, so that the step ends inside it


def restored(point: Point, tape: Tape) -> Point:
    """Each entry moves in proportion to its size, so that units do not matter. It may fail to be feasible."""
    variables = point.passed.problem.variables()
    equations = [c for _, c in point.conditions if isinstance(c.constraint, cp.constraints.Equality)]
    for _ in range(_MOST_STEPS * (sum(v.size for v in variables) <= _MOST_ENTRIES)):
        broken = [c for _, c in point.broken if isinstance(c.constraint, cp.constraints.Inequality)]
        if point.is_feasible or not broken + equations:
            break
        rows = [row for c in broken + equations for row in _linearised(point, c, variables, tape)]
        slopes, misses = (np.concatenate(each) for each in zip(*rows, strict=True))
        sizes = np.concatenate(
            [np.ravel(np.abs(point.values[v.id]) * ~internals.integer_entries(v)) for v in variables]
        )
        lengths = np.linalg.norm(slopes := slopes * sizes, axis=1) + np.finfo(float).tiny
        if not (np.isfinite(lengths).all() and np.isfinite(misses / lengths).all()):
            break
        slopes /= lengths[:, None]
        step = sizes * (np.linalg.lstsq((slopes @ slopes.conj().T).real, -misses / lengths)[0] @ slopes)
        steps = np.split(step, np.cumsum([v.size for v in variables]))
        moves = {
            v.id: (s if v.is_complex() else s.real).reshape(v.shape)
            for v, s in zip(variables, steps, strict=False)
        }
        point = Point(point.passed, {id_: point.values[id_] + move for id_, move in moves.items()})
    return point


def _linearised(
    point: Point, condition: Any, variables: list[cp.Variable], tape: Tape
) -> list[tuple[Any, Any]]:
    """The slopes and the misses of the entries that are to be mended."""
    excess, found = condition.constraint.expr, []
    is_equation = isinstance(condition.constraint, cp.constraints.Equality)
    for part in (cp.real(excess), cp.imag(excess)) if excess.is_complex() else (excess,):
        misses = np.ravel(point.at.value(part), "F")
        if count := len(chosen := np.flatnonzero(is_equation | (misses > 0))):
            boxes = {v.id: (np.broadcast_to(point.values[v.id], (count, *v.shape)),) * 2 for v in variables}
            slopes = Enclosure(boxes, tape).gradient(part, variables, np.arange(part.size)[:, None] == chosen)
            middles = np.hstack([(low + high).reshape(count, -1) / 2 for low, high in slopes])
            found.append((middles, misses[chosen] * (1 if is_equation else _OVERSHOOT)))
    return found
