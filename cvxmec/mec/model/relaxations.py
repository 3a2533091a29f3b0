"""What a bound on a Model rests on: the paper's own problem, and for a free split, secants.

All that is not convex is √x, in fτ/B >= (√x)², and 1/x, in f² <= E_comp/(δBx). On an interval of the nats x,
their secants give a relaxation that is exact at both ends. Drawn from a point to itself, the same formulas
are their tangents, and give a restriction.
"""

from dataclasses import replace

import cvxpy as cp
import numpy as np
from cvxpy import multiply as times

from cvxmec import engine
from cvxmec.base.arrays import Array
from cvxmec.engine import Bound, Box, Form, Origin, Ray, bounds, exact
from cvxmec.mec.conic import blocks
from cvxmec.mec.model.draft import Draft
from cvxmec.mec.system.result import Result


def papers_bound(draft: Draft, papers: Result, origin: Origin) -> Bound | None:
    """The dual solver's. Added constraints cannot lower the paper's optimum, or make its problem feasible."""
    value = np.inf if papers.status == "infeasible" else papers.lower_bound
    return (
        bounds.cited(value, origin.after(exact.DUAL_FUNCTION))
        if draft.is_restriction and value is not None
        else None
    )


class Secants:
    """`problem` is convex, and `origin` is that of the Model as it stands."""

    def __init__(self, draft: Draft, origin: Origin) -> None:
        self._origin, self._d = origin, draft.statement.d
        p, d = draft.statement, draft.statement.d
        self._slope, self._offset, self._ends, self._reach, self._low, self._high = (
            cp.Parameter(len(p.senders), nonneg=True) for _ in range(6)
        )
        self.root, self.spacing = Box(np.zeros(len(d.R)), d.R), d.R * draft.binary
        self.of_root = times(self._slope, p.x) + self._offset <= p.root
        self.least_clock = times(d.B / d.D, p.x) <= p.f
        ties = [
            self.of_root,
            blocks.square_over(p.root, p.τ / d.B, p.f),
            blocks.square_over(times(self._reach, p.f), self._ends - p.x, p.e),
            self._low <= p.x,
            p.x <= self._high,
        ]
        if draft.keeps("latency"):  # τ <= D, which the secants of a wide interval do not make use of
            ties.append(self.least_clock)
            ties += [times(d.δ * d.B**3 * (d.R / d.D) ** 2, p.x) <= p.e] * draft.binary
        self.problem = draft.stated(ties)

    def relax(self, box: Box) -> None:
        self._draw(box, box.low, np.where(box.high > 0, box.high, self._d.R))

    def restrict(self, box: Box, x: Array) -> None:
        """Where x is 0 the box must hold it there."""
        self._draw(box, x, np.where(x > 0, x, self._d.R))

    def relaxed_form(self, box: Box, backend: str | None) -> Form:
        self.relax(box)
        form = engine.conic_form(self.problem, backend)
        return replace(form, origin=self._on(box).after(*form.origin.steps))

    def bound(self, bound: Bound | None, box: Box) -> Bound | None:
        """From `problem`, as it is relaxed on this box."""
        return bounds.carried(bound, Origin(engine.passed(self.problem)), self._on(box))

    def ray(self, ray: Ray | None) -> Ray | None:
        """From `problem`, as it is restricted."""
        return bounds.carried(ray, Origin(engine.passed(self.problem)), self._origin.after(exact.TANGENTS))

    def _on(self, box: Box) -> Origin:
        return self._origin.after(exact.SECANTS)._replace(box=(box.low, box.high))

    def _draw(self, box: Box, left: Array, right: Array) -> None:
        d, slope = self._d, 1 / (np.sqrt(left) + np.sqrt(right))
        self._slope.value, self._offset.value = slope, np.sqrt(left * right) * slope
        self._ends.value, self._reach.value = left + right, np.sqrt(d.δ * d.B * left * right)
        self._low.value, self._high.value = box.low, box.high
