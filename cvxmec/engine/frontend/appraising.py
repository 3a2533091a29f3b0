"""A conic point, judged by the expressions that the user meant."""

import math

import numpy as np

from cvxmec.base.arrays import Array
from cvxmec.engine.drivers.findings import Appraisal
from cvxmec.engine.frontend import internals, terms
from cvxmec.engine.frontend.compiling import Compiled
from cvxmec.engine.verify.duality import Resolution


class ExpressionJudge:
    def __init__(self, program: Compiled) -> None:
        self.program, goal = program, program.meant.objective.expr
        signed = goal.is_nonneg() if program.sign > 0 else goal.is_nonpos()
        self.floor = 0.0 if signed else -math.inf

    def __call__(self, x: Array) -> Appraisal:
        self.program.assign(x)
        return appraise(self.program, terms.worst_violation(self.program.constraints))


def appraise(program: Compiled, violation: float) -> Appraisal:
    """The objective at the variables' present values, as something to be minimised."""
    value = np.asarray(internals.value_of(program.objective)).item().real
    if not math.isfinite(value):
        return Appraisal(math.inf, math.inf, lambda: Resolution(0.0, 0.0))
    go_back, goal = internals.snapshot(program.variables), program.meant.objective.expr
    known: list[Resolution] = []

    def resolution() -> Resolution:
        if not known:
            with internals.restoring(internals.snapshot(program.variables)):
                go_back()
                known.append(Resolution(*terms.resolution(goal)))
        return known[0]

    return Appraisal(program.sign * value, violation, resolution)
